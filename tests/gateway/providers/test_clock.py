"""Waits share one timer, and each must still end by its own deadline alone."""

import asyncio

from gateway.config.providers import ProviderConfig
from gateway.providers.clock import Clock


async def outcome(seconds, *, has_answered=False, **settings):
    clock = Clock(ProviderConfig(**settings), stream=True)
    if has_answered:
        with clock:
            pass
    try:
        with clock:
            await asyncio.sleep(seconds)
    except TimeoutError:
        return clock.explain()
    return "in time"


def test_each_wait_ends_by_its_own_deadline():
    async def side_by_side():
        return await asyncio.gather(
            outcome(0.2, timeout=600),  # the timer is first set for this one
            outcome(0, timeout=0.01),  # and rings for this one, which is over by then
            outcome(600, timeout=0.1),
            outcome(600, first_token_timeout=0.05),
            outcome(600, idle_timeout=0.02, has_answered=True),
            outcome(0.1, idle_timeout=0.02),
        )

    patient, _, *rest = asyncio.run(side_by_side())
    assert [patient, *rest] == [
        "in time",
        "it passed its `timeout` of 0.1s",
        "it passed its `first_token_timeout` of 0.05s",
        "it passed its `idle_timeout` of 0.02s",
        "in time",
    ]


def test_a_new_event_loop_gets_a_timer_of_its_own():
    for _ in range(2):
        assert asyncio.run(outcome(600, timeout=0.01)) == "it passed its `timeout` of 0.01s"


def test_a_cancellation_is_not_taken_for_a_timeout():
    async def cancelled():
        task = asyncio.create_task(outcome(600))
        await asyncio.sleep(0)
        task.cancel()
        await asyncio.wait([task])
        return task.cancelled()

    assert asyncio.run(cancelled())
