"""An attempt's time limit takes back its own cancellation, and no other."""

import asyncio

import pytest
import uvloop

from promptway_plugins.fallback.time_share import ShareUsedUp, TimeShare


@pytest.mark.parametrize("earlier_cancellations", [0, 1])
def test_it_ends_the_block_and_leaves_the_task_as_it_was(earlier_cancellations):
    async def scenario():
        task = asyncio.current_task()
        for _ in range(earlier_cancellations):
            task.cancel()
            with pytest.raises(asyncio.CancelledError):
                await asyncio.Future()
        with pytest.raises(ShareUsedUp), TimeShare(0):
            await asyncio.Future()
        assert task.cancelling() == earlier_cancellations

    uvloop.run(scenario())


def test_a_cancellation_at_the_same_moment_goes_on():
    async def scenario():
        with pytest.raises(asyncio.CancelledError), TimeShare(0):
            try:
                await asyncio.Future()
            finally:
                asyncio.current_task().cancel()

    with pytest.raises(asyncio.CancelledError):
        uvloop.run(scenario())


def test_a_block_that_ends_in_time_is_not_interrupted_later():
    async def scenario():
        with TimeShare(0):
            pass
        await asyncio.sleep(0.01)
        assert not asyncio.current_task().cancelling()

    uvloop.run(scenario())
