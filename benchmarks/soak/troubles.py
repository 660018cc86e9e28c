"""What happens to the gateway while the calls run: outages, reloads and new templates."""

import asyncio
import time

from .books import Books
from .growth import Sample
from .stack import Stack

_CALLS_PER_RELOAD = 2500
_CALLS_PER_EDITION = 15_000
_OUTAGES_AT = (30, 60)  # in hundredths of the run
_EDITION_SECONDS = 2  # within which docs/templates-in-redis.md says that every worker has it


class Troubles:
    def __init__(self, stack: Stack, books: Books, calls: int) -> None:
        self._stack, self._books, self._calls = stack, books, calls
        self._store_is_spared = asyncio.Lock()
        self.samples: list[Sample] = []
        self.edits: list[float] = []  # when each good config was written

    async def run(self) -> None:
        await asyncio.gather(self._sample(), self._restart_store(), self._reload(), self._republish())

    async def _until_sent(self, count: int) -> None:
        while self._books.sent < count:
            await asyncio.sleep(0.02)

    async def _sample(self) -> None:
        for hundredth in range(1, 101):
            count = self._calls * hundredth // 100
            await self._until_sent(count)
            now = self._stack.footprint()
            self.samples.append(Sample(time.monotonic(), count, now))
            if hundredth % 10 == 0:
                print(f"{hundredth}%: {now.resident / 1e6:.0f} MB, {now.sockets} sockets", flush=True)

    async def _restart_store(self) -> None:
        for hundredth in _OUTAGES_AT:
            await self._until_sent(self._calls * hundredth // 100)
            async with self._store_is_spared:
                self._stack.kill("store")
                await asyncio.sleep(1)
                self._stack.start_store()
                await self._stack.until_ready()

    async def _reload(self) -> None:
        step = min(_CALLS_PER_RELOAD, self._calls // 5)
        for edition, count in enumerate(range(step, self._calls, step), 1):
            await self._until_sent(count)
            is_faulty = edition % 4 == 3
            self._stack.write_config(edition, faulty=is_faulty)
            if not is_faulty:
                self.edits.append(time.monotonic())

    async def _republish(self) -> None:
        step = min(_CALLS_PER_EDITION, self._calls // 3)
        for edition, count in enumerate(range(step // 2, self._calls, step), 1):
            await self._until_sent(count)
            async with self._store_is_spared:
                self._books.newest_edition = edition
                await self._stack.publish(edition)
                await asyncio.sleep(_EDITION_SECONDS)
                self._books.due_edition = edition
