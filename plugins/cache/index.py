"""Nearest neighbours in this process, over a copy of the store's vectors."""

import asyncio
import threading
from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import TypeVar

import numpy as np

from ..embedding.vectors import Vector, from_bytes
from .storage import BATCH, Embedded, VectorLog

T = TypeVar("T")

# Work within these takes less time than handing it to a thread would, so the event loop does it.
_MOST_ADDED_ON_THE_LOOP = 64  # vectors
_MOST_SCANNED_ON_THE_LOOP = 100_000  # rows of a table
_MOST_MULTIPLIED_ON_THE_LOOP = 2**16  # numbers, in all the vectors of a group


class LocalIndex:
    """It reads what is new in the store before each search, so it knows what any worker has stored."""

    def __init__(self, log: VectorLog) -> None:
        self.most_entries = 0
        self._log = log
        self._read_up_to = 0
        self._tables: dict[int, _Table] = {}  # by the size of their vectors
        self._reading = asyncio.Lock()
        self._changing = threading.Lock()

    async def catch_up(self) -> None:
        async with self._reading:
            # Evicted entries pile up here, as the store does not announce them.
            if sum(len(table.keys) for table in self._tables.values()) > 2 * self.most_entries + BATCH:
                self._read_up_to = 0
                await asyncio.to_thread(self._with_lock, self._clear)
            while rows := await self._log.vectors_after(self._read_up_to):
                await self._run(partial(self._add, rows), is_quick=self._is_quick_to_add(len(rows)))
                self._read_up_to = rows[-1].number
                if len(rows) < BATCH:
                    break

    async def nearest(self, group: str, vector: Vector, count: int) -> list[tuple[str, float]]:
        await self.catch_up()
        table = self._tables.get(len(vector))
        if table is None or not table.may_hold(group):
            return []
        search = partial(table.nearest, group, vector, count)
        return await self._run(search, is_quick=table.is_quick_to_search(group))

    async def forget(self, keys: list[str]) -> None:
        for table in list(self._tables.values()):
            for key in keys:
                if (row := table.rows.get(key)) is not None:
                    table.groups[row] = -1

    async def _run(self, work: Callable[[], T], *, is_quick: bool) -> T:
        """Runs `work` with the lock, for which the event loop never waits."""
        if is_quick and self._changing.acquire(blocking=False):
            try:
                return work()
            finally:
                self._changing.release()
        return await asyncio.to_thread(self._with_lock, work)

    def _with_lock(self, work: Callable[[], T]) -> T:
        with self._changing:
            return work()

    def _clear(self) -> None:
        """Tables in use keep their arrays. Grown anew, they would leave megabytes in each thread's heap."""
        self._tables = {size: table for size, table in self._tables.items() if table.keys}
        for table in self._tables.values():
            table.clear()

    def _is_quick_to_add(self, count: int) -> bool:
        """A table that has to grow is copied."""
        tables = list(self._tables.values())  # a thread may be adding one
        return count <= _MOST_ADDED_ON_THE_LOOP and all(table.has_room_for(count) for table in tables)

    def _add(self, rows: list[Embedded]) -> None:
        for row in rows:
            vector = from_bytes(row.vector)
            if len(vector) not in self._tables:
                self._tables[len(vector)] = _Table(len(vector))
            self._tables[len(vector)].add(row.key, row.group, vector)


class _Table:
    def __init__(self, dimensions: int) -> None:
        self.keys: list[str] = []
        self.rows: dict[str, int] = {}
        self.groups = np.zeros(64, dtype=np.int64)
        self._vectors = np.zeros((64, dimensions), dtype=np.float32)
        self._added: Counter[int] = Counter()  # by group, which holds no more than that

    def clear(self) -> None:
        self.keys, self.rows, self._added = [], {}, Counter()

    def has_room_for(self, count: int) -> bool:
        return len(self.keys) + count <= len(self.groups)

    def add(self, key: str, group: str, vector: Vector) -> None:
        if (row := self.rows.get(key)) is None:
            row = len(self.keys)
            if row == len(self.groups):
                self.groups = np.concatenate([self.groups, np.zeros_like(self.groups[: row // 2])])
                self._vectors = np.concatenate([self._vectors, np.zeros_like(self._vectors[: row // 2])])
            self.keys.append(key)
            self.rows[key] = row
        number = _number(group)
        self.groups[row], self._vectors[row] = number, vector
        self._added[number] += 1

    def may_hold(self, group: str) -> bool:
        """Every turn of a conversation has a new context, and so a group with nothing to search."""
        return _number(group) in self._added

    def is_quick_to_search(self, group: str) -> bool:
        numbers = self._added[_number(group)] * int(self._vectors.shape[1])
        return numbers <= _MOST_MULTIPLIED_ON_THE_LOOP and len(self.keys) <= _MOST_SCANNED_ON_THE_LOOP

    def nearest(self, group: str, vector: Vector, count: int) -> list[tuple[str, float]]:
        used = len(self.keys)
        rows = np.flatnonzero(self.groups[:used] == _number(group))
        # Copying a large share of the rows out costs more than multiplying them all.
        scores = (
            self._vectors[rows] @ vector if len(rows) < used / 4 else (self._vectors[:used] @ vector)[rows]
        )
        best = np.argpartition(-scores, count)[:count] if len(rows) > count else np.arange(len(rows))
        return [(self.keys[rows[at]], float(scores[at])) for at in best[np.argsort(-scores[best])]]


def _number(group: str) -> int:
    """Part of the digest is enough to search by, since the finder checks each candidate's whole context."""
    return int(group[:15], 16)
