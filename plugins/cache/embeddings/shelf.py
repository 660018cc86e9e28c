"""Reading and writing many vectors among the cache's entries, a slice at a time."""

import asyncio
import contextlib
import time
from collections.abc import Callable, Iterator
from typing import TypeVar, TypeVarTuple

from gateway import StoreUnavailable, Target

from ..config import CacheConfig
from ..entry import Entry
from ..finder import MAX_ENTRY_SIZE
from ..records import Records
from ..storage import Entries, NewEntry
from .batch import Batch
from .vector import Vector

T = TypeVar("T")
Arguments = TypeVarTuple("Arguments")

_SLICE = 128  # vectors in one round trip, which is 8 MiB for 3,072 floats each
_USES_AT_ONCE = 512  # so that a large batch leaves room for the uses of other calls
_MOST_ON_THE_LOOP = 4  # vectors
_LONGEST_SHOWN = 200  # characters of an input, for /admin/cache/entries
# A vector's last use is dated three centuries back. So every vector is evicted before any answer, which
# costs far more to get again, and among themselves the least recently used still go first.
_BACKDATING = 1e10


async def compute(vector_count: int, work: Callable[[*Arguments], T], *arguments: *Arguments) -> T:
    """At once for a few vectors, and in a thread for more. A short request may have a very long answer."""
    if vector_count > _MOST_ON_THE_LOOP:
        return await asyncio.to_thread(work, *arguments)
    return work(*arguments)


class Shelf:
    """Vectors go by the digests of their inputs. While the store is down, none is found and none kept."""

    def __init__(self, config: CacheConfig, entries: Entries, records: Records) -> None:
        self._config = config
        self._entries = entries
        self._records = records

    async def find(self, batch: Batch, target: Target) -> dict[str, Vector]:
        """Those that `target` made of the batch's inputs, all of one space."""
        found: dict[str, Vector] = {}
        with contextlib.suppress(StoreUnavailable):
            for digests in _slices(list(batch.inputs), _SLICE):
                bodies = await self._entries.get([batch.key(target, each) for each in digests])
                stored = {each: body for each, body in zip(digests, bodies, strict=True) if body}
                found |= await compute(len(stored), self._fresh, stored)
        if not found:
            return found
        newest = max(found.values(), key=lambda vector: vector.created_at).space
        return {each: vector for each, vector in found.items() if vector.space == newest}

    def _fresh(self, bodies: dict[str, bytes]) -> dict[str, Vector]:
        """The store knows the `ttl` that an entry was made with. A shorter one applies at once."""
        oldest = time.time() - self._config.ttl
        vectors = {each: Vector.of(Entry.decode(body)) for each, body in bodies.items()}
        return {each: vector for each, vector in vectors.items() if vector.created_at > oldest}

    async def note_use(self, batch: Batch, target: Target, digests: list[str]) -> None:
        used_at = time.time() - _BACKDATING
        with contextlib.suppress(StoreUnavailable):
            for some in _slices(digests, _USES_AT_ONCE):
                for each in some:
                    self._records.note_use_of_key(batch.key(target, each), used_at)
                if len(some) > _SLICE:
                    await self._records.flush()

    async def keep(self, batch: Batch, target: Target, vectors: dict[str, Vector]) -> None:
        with contextlib.suppress(StoreUnavailable):
            await self._records.flush(only_for_eviction=True)
            for digests in _slices(list(vectors), _SLICE):
                some = {each: vectors[each] for each in digests}
                entries = await compute(len(some), self._entries_for, batch, target, some)
                if entries:
                    await self._entries.put_many(entries, time.time() - _BACKDATING, self._config)

    def _entries_for(self, batch: Batch, target: Target, vectors: dict[str, Vector]) -> list[NewEntry]:
        entries = []
        for each, vector in vectors.items():
            given = batch.inputs[each]
            texts = [given[-_LONGEST_SHOWN:]] if isinstance(given, str) else []
            body = vector.as_entry(batch.context, texts, str(target)).encode()
            if len(body) <= min(MAX_ENTRY_SIZE, self._config.max_size):
                entries.append(NewEntry(batch.key(target, each), body, vector.created_at + self._config.ttl))
        return entries


def _slices(digests: list[str], size: int) -> Iterator[list[str]]:
    for start in range(0, len(digests), size):
        yield digests[start : start + size]
