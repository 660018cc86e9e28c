"""The calls that have ended in this turn of the event loop, and are not in the books yet.

The same work is much quicker for many calls in a row than between the other steps of each.
"""

import asyncio
from collections.abc import Callable

from .record import Record

_MOST_WAITING = 256


class Backlog:
    def __init__(self, enter: Callable[[list[Record]], None]) -> None:
        self._enter = enter
        self._records: list[Record] = []

    def add(self, record: Record) -> None:
        if not self._records:
            asyncio.get_running_loop().call_soon(self.clear)
        elif len(self._records) >= _MOST_WAITING:
            self.clear()
        self._records.append(record)

    def clear(self) -> None:
        records, self._records = self._records, []
        if records:
            self._enter(records)


async def let_the_books_catch_up() -> None:
    """For a reader. Callbacks run in order, so every backlog is cleared first, even a retired config's."""
    await asyncio.sleep(0)
