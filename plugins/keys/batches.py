"""Gathers the entries of a few turns of the event loop, for one visit to the store."""

import asyncio
from collections.abc import Awaitable, Callable
from typing import Any

from gateway import StoreUnavailable

from .entries import Entry, Result

MOST_ENTRIES = 64  # in one batch, since the store does nothing else meanwhile
_TURNS_TO_FILL = 2

Answer = asyncio.Future[Any]  # what the entry's caller waits for
_Batch = dict[Answer, Entry]


class Batches:
    """A lone entry leaves in the loop's next turn, and several a little later. No batch waits for another.

    Each entry goes to `on_result` with its result and its answer, even if its caller has left.
    """

    _loop: asyncio.AbstractEventLoop  # kept, since asking for it takes a system call

    def __init__(
        self,
        enter: Callable[[list[Entry]], Awaitable[list[Result]]],
        on_result: Callable[[Entry, Result, Answer], None],
        *,
        mixes_flags: bool,
    ) -> None:
        self._enter = enter
        self._on_result = on_result
        self._mixes_flags = mixes_flags
        self._open: dict[str, _Batch] = {}
        self._tasks: set[asyncio.Task[None]] = set()

    def add(self, entry: Entry, answer: Answer | None = None) -> Answer:
        group = "" if self._mixes_flags else entry.hold.terms.flag_name
        batch = self._open.get(group)
        if batch is None or len(batch) >= MOST_ENTRIES:
            batch = self._open[group] = {}
            self._loop = asyncio.get_running_loop()
            # In a task of its own, so that a caller who is cancelled takes no other with it.
            self._tasks.add(self._loop.create_task(self._send(batch, group)))
        if answer is None:
            answer = self._loop.create_future()
        batch[answer] = entry
        return answer

    async def finish(self) -> None:
        """Waits until every entry has its result."""
        while pending := [task for task in self._tasks if not task.done()]:
            await asyncio.wait(pending)

    async def _send(self, batch: _Batch, group: str) -> None:
        # Several at once mean that more are on their way, and a visit costs far more than an entry.
        for _ in range(_TURNS_TO_FILL):
            if 1 < len(batch) < MOST_ENTRIES:
                await asyncio.sleep(0)
        if self._open.get(group) is batch:
            del self._open[group]
        try:
            results = await self._results_of(list(batch.values()))
        except asyncio.CancelledError:
            for answer in batch:
                answer.cancel()
            raise
        finally:
            self._tasks.discard(asyncio.current_task(self._loop))  # a callback would cost a turn of the loop
        for (answer, entry), result in zip(batch.items(), results, strict=True):
            self._on_result(entry, result, answer)

    async def _results_of(self, entries: list[Entry]) -> list[Result]:
        try:
            return await self._enter(entries)
        except StoreUnavailable:
            return [StoreUnavailable() for _ in entries]
        except Exception as error:
            if len(entries) == 1:
                return [error]
        # One of them is faulty, and must fail alone.
        return [result for entry in entries for result in await self._results_of([entry])]
