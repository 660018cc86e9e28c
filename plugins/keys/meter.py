"""One worker's holds: keeping them alive, and settling each even if the store is away just then."""

import asyncio
import contextlib
import logging
import time
from collections import deque
from typing import NamedTuple

from gateway import StoreUnavailable

from .config import Flag
from .ledger import LEASE_MS, Balance, Hold, Ledger, Moment

logger = logging.getLogger("promptway")

_TICK_SECONDS = 0.25
_RENEW_SECONDS = LEASE_MS / 1000 / 4
_MOST_OWED = 100_000
_now = time.time


class _Charge(NamedTuple):
    hold: Hold
    flag: Flag
    calls: int
    tokens: int


def moment(flag: Flag) -> Moment:
    now = _now()
    return Moment(int(now * 1000), flag.period_at(now)[0])


class Meter:
    """One for each store and worker. It outlasts a reload."""

    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        self._live: dict[Hold, Flag] = {}
        self._owed: deque[_Charge] = deque(maxlen=_MOST_OWED)
        self._paying = asyncio.Lock()
        self._upkeep: asyncio.Task[None] | None = None
        self._users = 0

    def start(self) -> None:
        self._users += 1
        self._upkeep = self._upkeep or asyncio.create_task(self._keep_up())

    async def close(self) -> None:
        self._users -= 1
        if self._users or self._upkeep is None:
            return
        self._upkeep.cancel()
        self._upkeep = None
        with contextlib.suppress(StoreUnavailable):
            await self._pay_what_is_owed()
        if unpaid := sum(charge.calls for charge in self._owed):
            logger.error("%d calls were served but never charged, because the store is unavailable.", unpaid)

    async def reserve(self, hold: Hold, flag: Flag, *, store_is_up: bool) -> tuple[bool, Balance]:
        if self._owed and not self._paying.locked():
            await self._pay_what_is_owed(most=100)  # or holds that lapsed in an outage would be spent again
        try:
            admitted, balance = await self._ledger.reserve(hold, flag, moment(flag))
        except (StoreUnavailable, asyncio.CancelledError):
            if store_is_up:  # the hold may have been made all the same
                self._owed.append(_Charge(hold, flag, 0, 0))
            raise
        if admitted:
            self._live[hold] = flag
        return admitted, balance

    async def settle(self, hold: Hold, calls: int, tokens: int) -> Balance | None:
        """None if the charge has to wait for the store."""
        flag = self._live.pop(hold)
        try:
            return await self._ledger.settle(hold, calls, tokens, moment(flag))
        except (StoreUnavailable, asyncio.CancelledError) as error:
            self._owed.append(_Charge(hold, flag, calls, tokens))
            if isinstance(error, StoreUnavailable):
                return None
            raise

    async def _pay_what_is_owed(self, most: int = _MOST_OWED) -> None:
        async with self._paying:
            for _ in range(min(most, len(self._owed))):
                hold, flag, calls, tokens = self._owed[0]
                await self._ledger.settle(hold, calls, tokens, moment(flag))
                self._owed.popleft()

    async def _keep_up(self) -> None:
        renewed = time.monotonic()
        while True:
            await asyncio.sleep(_TICK_SECONDS)
            with contextlib.suppress(StoreUnavailable):
                if time.monotonic() - renewed > _RENEW_SECONDS:
                    await self._renew()
                    renewed = time.monotonic()
                await self._pay_what_is_owed()

    async def _renew(self) -> None:
        by_flag: dict[str, tuple[Flag, list[Hold]]] = {}
        for hold, flag in self._live.items():
            by_flag.setdefault(hold.flag, (flag, []))[1].append(hold)
        for name, (flag, holds) in by_flag.items():
            await self._ledger.renew(name, holds, moment(flag))
