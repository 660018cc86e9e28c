"""The registry's keys in Redis: reading them all, a little at a time, and writing some."""

import asyncio
import re
from collections.abc import Mapping
from typing import Any

from gateway import RedisStore

from .config import KINDS, Prefixes

MAX_ENTRIES = 200_000
_BATCH = 250

# By kind and id. None stands for a key that holds no string.
Values = dict[tuple[str, str], bytes | None]


class Mirror:
    """One for each Redis and set of prefixes. It outlasts a reload, as the last good reading must."""

    def __init__(self, store: RedisStore, prefixes: Prefixes) -> None:
        self.values: Values = {}
        self.has_read = False
        self._store = store
        self._prefixes = {kind: str(getattr(prefixes, kind)) for kind in KINDS}
        self._longest_first = sorted(
            ((prefix.encode(), kind) for kind, prefix in self._prefixes.items()), reverse=True
        )

    async def start(self) -> None:
        await self._store.connect()

    async def read(self) -> None:
        """Replaces `values`, or raises `StoreUnavailable` and leaves them."""
        shared = _shared_start(*self._prefixes.values())
        values: Values = {}
        async for keys in self._store.scan(re.sub(r"([*?\[\]\\])", r"\\\1", shared) + "*"):
            named = [(key, name) for key in keys if (name := self._name_of(key))]
            for start in range(0, len(named), _BATCH):
                batch = dict(named[start : start + _BATCH])
                for key, value in zip(batch, await self._store.get_many(list(batch)), strict=True):
                    # The same object as before, so that an unchanged entry is known at a glance.
                    values[batch[key]] = old if (old := self.values.get(batch[key])) == value else value
                await asyncio.sleep(0)
            if len(values) > MAX_ENTRIES:
                raise ValueError(f"Redis holds more than {MAX_ENTRIES:,} entries")
        self.values, self.has_read = values, True

    async def write(self, values: Mapping[tuple[str, str], bytes], ttl: float | None) -> None:
        async def write_batch(client: Any) -> None:
            pipeline = client.pipeline(transaction=False)
            for (kind, name), value in batch:
                key = self._prefixes[kind] + name.replace(".", ":")
                pipeline.set(key, value, px=ttl and max(int(ttl * 1000), 1))
            await pipeline.execute()

        items = list(values.items())
        for start in range(0, len(items), _BATCH):
            batch = items[start : start + _BATCH]
            await self._store.run(write_batch)

    def _name_of(self, key: bytes) -> tuple[str, str] | None:
        for prefix, kind in self._longest_first:
            if key.startswith(prefix):
                return kind, key[len(prefix) :].decode(errors="replace").replace(":", ".")
        return None


def _shared_start(first: str, *others: str) -> str:
    """One scan serves all four kinds, since each scan walks the whole of Redis."""
    while not all(other.startswith(first) for other in others):
        first = first[:-1]
    return first
