"""Reads the keys that are in use again and again, so that their calls need not wait for Redis to be asked."""

import asyncio
import contextlib
import time
from collections import defaultdict

from gateway import RedisStore, StoreUnavailable

from .records import KeyRecord
from .redis import RedisLedger
from .registry import FRESH_SECONDS, Registry

_IN_USE_SECONDS = 60.0
_MOST_KEYS = 200  # any other is read by the call that finds it stale


class Refresher:
    def __init__(self, ledger: RedisLedger, store: RedisStore, registry: Registry, flags: list[str]) -> None:
        self._ledger = ledger
        self._store = store
        self._registry = registry
        self._flags = flags
        self._used_at: dict[tuple[str, str], float] = {}  # by flag and id
        self._task: asyncio.Task[None] | None = None

    def start(self) -> None:
        self._task = asyncio.create_task(self._keep_fresh())

    def close(self) -> None:
        task, self._task = self._task, None
        if task is not None:
            task.cancel()

    def note_use(self, key: KeyRecord) -> None:
        name = (key.flag, key.id)
        if name in self._used_at or len(self._used_at) < _MOST_KEYS:
            self._used_at[name] = time.monotonic()

    async def _keep_fresh(self) -> None:
        with contextlib.suppress(StoreUnavailable):  # then a flag's first call reads them
            for flag in self._flags:
                await self._registry.former_key_ids(flag)
        while self._task is not None:
            await asyncio.sleep(FRESH_SECONDS / 2)
            if self._store.down_since is None:
                with contextlib.suppress(StoreUnavailable):
                    await self._refresh()

    async def _refresh(self) -> None:
        now = time.monotonic()
        self._used_at = {name: at for name, at in self._used_at.items() if now - at < _IN_USE_SECONDS}
        by_flag = defaultdict(list)
        for flag, key_id in self._used_at:
            by_flag[flag].append(key_id)
        for records in await asyncio.gather(*map(self._ledger.get_keys, by_flag, by_flag.values())):
            for record in records:
                self._registry.remember(record, now)
