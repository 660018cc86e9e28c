"""Nearest neighbours in this process, over a copy of the store's vectors."""

import asyncio
import threading

import numpy as np

from ..embedding.vectors import Vector, from_bytes
from .storage import BATCH, Embedded, VectorLog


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
                await asyncio.to_thread(self._clear)
            while rows := await self._log.vectors_after(self._read_up_to):
                await asyncio.to_thread(self._add, rows)
                self._read_up_to = rows[-1].number
                if len(rows) < BATCH:
                    break

    async def nearest(self, group: str, vector: Vector, count: int) -> list[tuple[str, float]]:
        def search() -> list[tuple[str, float]]:
            with self._changing:
                table = self._tables.get(len(vector))
                return table.nearest(group, vector, count) if table else []

        await self.catch_up()
        return await asyncio.to_thread(search)

    async def forget(self, keys: list[str]) -> None:
        for table in list(self._tables.values()):
            for key in keys:
                if (row := table.rows.get(key)) is not None:
                    table.groups[row] = -1

    def _clear(self) -> None:
        """Tables in use keep their arrays. Grown anew, they would leave megabytes in each thread's heap."""
        with self._changing:
            self._tables = {size: table for size, table in self._tables.items() if table.keys}
            for table in self._tables.values():
                table.keys, table.rows = [], {}

    def _add(self, rows: list[Embedded]) -> None:
        with self._changing:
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

    def add(self, key: str, group: str, vector: Vector) -> None:
        if (row := self.rows.get(key)) is None:
            row = len(self.keys)
            if row == len(self.groups):
                self.groups = np.concatenate([self.groups, np.zeros_like(self.groups[: row // 2])])
                self._vectors = np.concatenate([self._vectors, np.zeros_like(self._vectors[: row // 2])])
            self.keys.append(key)
            self.rows[key] = row
        self.groups[row], self._vectors[row] = _number(group), vector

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
