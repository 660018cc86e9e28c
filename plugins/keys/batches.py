"""Gathers the reservations and settlements of one turn of the event loop, for one visit to the store."""

import asyncio
import operator
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass
from typing import Any

from gateway import StoreUnavailable

from .config import Limits
from .ledger import Hold, Moment, Spent

MOST_ENTRIES = 64  # in one batch, since the store does nothing else meanwhile
_by_time = operator.attrgetter("at.period", "at.now_ms")


@dataclass(slots=True)
class Reservation:
    hold: Hold
    at: Moment
    flag: Limits
    key: Limits


@dataclass(slots=True)
class Settlement:
    hold: Hold
    at: Moment
    spent: Spent


Entry = Reservation | Settlement
# Makes the entries in order, and gives for each what the ledger answers, or the exception to raise.
# If it raises anything but `StoreUnavailable`, the entries must be safe to repeat.
Enter = Callable[[list[Entry]], Awaitable[Sequence[Any]]]


_Batch = dict[asyncio.Future[Any], Entry]  # by where its answer goes


def moment_of(entries: list[Entry]) -> Moment:
    """The latest, which stands for all entries of one flag."""
    return max(entries, key=_by_time).at


class Batches:
    """A batch leaves in the loop's next turn, however small it is, and waits for no other."""

    def __init__(self, enter: Enter) -> None:
        self._enter = enter
        self._open: dict[str, _Batch] = {}
        self._tasks: set[asyncio.Task[None]] = set()

    def add(self, entry: Entry, group: str = "") -> asyncio.Future[Any]:
        """The answer comes once the entry is stored. Only entries of one `group` share a batch."""
        batch = self._open.get(group)
        if batch is None or len(batch) >= MOST_ENTRIES:
            batch = self._open[group] = {}
            # In a task of its own, so that a caller who is cancelled takes no other with it.
            task = asyncio.create_task(self._send(batch, group))
            self._tasks.add(task)
        answer: asyncio.Future[Any] = asyncio.Future()
        batch[answer] = entry
        return answer

    async def _send(self, batch: _Batch, group: str) -> None:
        if self._open.get(group) is batch:
            del self._open[group]
        try:
            results = await self._results_of(list(batch.values()))
        except asyncio.CancelledError:
            for answer in batch:
                answer.cancel()
            raise
        finally:
            self._tasks.discard(asyncio.current_task())  # a callback would cost a turn of the loop
        for answer, result in zip(batch, results, strict=True):
            if isinstance(result, Exception):
                if not answer.cancelled():
                    answer.set_exception(result)
            elif not answer.cancelled():
                answer.set_result(result)
            elif isinstance(entry := batch[answer], Reservation):
                # Its caller has left. Only now is it sure that a release cannot overtake the hold.
                self.add(Settlement(entry.hold, entry.at, Spent()), group).cancel()

    async def _results_of(self, entries: list[Entry]) -> Sequence[Any]:
        try:
            return await self._enter(entries)
        except StoreUnavailable:
            return [StoreUnavailable() for _ in entries]
        except Exception as error:
            if len(entries) == 1:
                return [error]
        # One of them is faulty, and must fail alone.
        return [result for entry in entries for result in await self._results_of([entry])]
