"""The index finds the same neighbours whether the event loop or a thread does its work."""

import asyncio

import numpy as np
import pytest

from promptway_plugins.cache.index import LocalIndex
from promptway_plugins.cache.storage import BATCH, Embedded
from promptway_plugins.embedding.vectors import from_bytes, unit

SMALL, LARGE, ABSENT = "a" * 32, "b" * 32, "c" * 32


class Log:
    """A store's vectors, of which it keeps the newest `most_kept`."""

    def __init__(self, most_kept):
        self.rows = []
        self._most_kept = most_kept

    def add(self, group, vector):
        number = len(self.rows) + 1
        self.rows.append(Embedded(number, f"key {number}", group, vector.tobytes()))
        return self.rows[-1].key

    def nearest(self, group, vector, count):
        rows = [row for row in self.rows if row.group == group]
        rows.sort(key=lambda row: -float(from_bytes(row.vector) @ vector))
        return [row.key for row in rows[:count]]

    async def vectors_after(self, number):
        return [row for row in self.rows[-self._most_kept :] if row.number > number][:BATCH]


def index_of(most_entries):
    log = Log(most_entries)
    index = LocalIndex(log)
    index.most_entries = most_entries
    return log, index


@pytest.mark.parametrize("stored_at_a_time", [7, 150])
def test_searches_side_by_side_find_the_nearest_of_their_group(stored_at_a_time):
    rng = np.random.default_rng(0)
    log, index = index_of(1000)

    async def check():
        while len(log.rows) < 450:
            for number in range(stored_at_a_time):
                log.add(LARGE if number % 7 else SMALL, unit(rng.normal(size=256)))
            vector, groups = unit(rng.normal(size=256)), [LARGE, SMALL, ABSENT] * 2
            found = await asyncio.gather(*(index.nearest(group, vector, 3) for group in groups))
            for group, nearest in zip(groups, found, strict=True):
                assert [key for key, _ in nearest] == log.nearest(group, vector, 3)

    asyncio.run(check())


def test_the_newest_entry_is_found_however_often_the_index_has_started_over():
    rng = np.random.default_rng(0)
    log, index = index_of(5)

    async def check():
        for number in range(3 * BATCH):
            group, vector = f"{number // 2:015x}", unit(rng.normal(size=16))
            key = log.add(group, vector)
            assert await index.nearest(group, vector, 1) == [(key, pytest.approx(1))]

    asyncio.run(check())
