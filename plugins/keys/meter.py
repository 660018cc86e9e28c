"""One worker's holds: keeping them alive, and settling each even if the store is away just then."""

import asyncio
import contextlib
import itertools
import logging
import time
from collections import deque
from collections.abc import Awaitable, Callable
from dataclasses import dataclass

from gateway import Store, StoreUnavailable

from .batches import MOST_ENTRIES
from .config import Flag
from .ledger import LEASE_MS, Balance, Balances, Hold, KeyRecord, Ledger, Moment, Spent

logger = logging.getLogger("promptway")

_TICK_SECONDS = 0.25
_RENEW_SECONDS = LEASE_MS / 1000 / 4
_MOST_OWED = 100_000
_now = time.time

# Gets the flag's name and config, the key, and then the flag's and the key's balance. It must not block.
OnSettled = Callable[[str, Flag, KeyRecord, Balance, Balance], object]


@dataclass(slots=True)
class _Charge:
    hold: Hold
    flag: Flag
    key: KeyRecord
    spent: Spent
    is_in_the_ledger: bool = True  # its hold is


@dataclass(slots=True)
class _Kept:
    """A hold that outlasts its call."""

    last_charge: _Charge
    is_needed: Callable[[], bool]
    is_due: bool = False


def moment(flag: Flag) -> Moment:
    now = _now()
    return Moment(int(now * 1000), flag.period_at(now)[0])


class Meter:
    """One for each store and worker. It outlasts a reload."""

    def __init__(self, ledger: Ledger, store: Store) -> None:
        self.on_settled: OnSettled | None = None  # called after each charge, also one that had to wait
        self._store = store
        self._ledger = ledger
        self._live: dict[Hold, Flag] = {}
        self._kept: list[_Kept] = []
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
        while self._kept:
            self._let_go(self._kept.pop())
        with contextlib.suppress(StoreUnavailable):
            await self._pay_what_is_owed()
        if unpaid := sum(charge.spent.calls for charge in self._owed):
            logger.error("%d calls were served but never charged, because the store is unavailable.", unpaid)

    async def balance(self, name: str, flag: Flag) -> Balance:
        return await self._ledger.adjust(name, [], moment(flag))

    async def balances(self, key: KeyRecord, flag: Flag) -> Balances:
        return await self._ledger.balances(key.flag, key.id, moment(flag))

    async def reserve(self, hold: Hold, flag: Flag, key: KeyRecord) -> tuple[bool, Balances]:
        if self._owed and not self._paying.locked():
            await self._pay_what_is_owed(most=100)  # or holds that lapsed in an outage would be spent again
        store_was_up = self._store.down_since is None
        try:
            admitted, balances = await self._ledger.reserve(hold, flag, moment(flag), key.limits)
        except (StoreUnavailable, asyncio.CancelledError) as error:
            if store_was_up or isinstance(error, asyncio.CancelledError):  # the hold may be there even so
                self._owed.append(_Charge(hold, flag, key, Spent()))
            raise
        if admitted:
            self._live[hold] = flag
        return admitted, balances

    def settle(self, hold: Hold, key: KeyRecord, spent: Spent) -> Awaitable[Balances | None]:
        """None if the charge has to wait for the store."""
        return self._pay_or_owe(_Charge(hold, self._live.pop(hold), key, spent))

    def settle_later(self, hold: Hold, key: KeyRecord, spent: Spent, is_needed: Callable[[], bool]) -> None:
        """The hold stays, and is renewed, for as long as it `is_needed`."""
        self._kept.append(_Kept(_Charge(hold, self._live[hold], key, spent), is_needed))

    async def charge_without_hold(self, receipt: Hold, flag: Flag, key: KeyRecord, spent: Spent) -> None:
        """For work that is done already, so no limit can refuse it."""
        await self._pay_or_owe(_Charge(receipt, flag, key, spent, is_in_the_ledger=False))

    async def _pay_or_owe(self, charge: _Charge) -> Balances | None:
        try:
            return await self._pay(charge)
        except StoreUnavailable:
            self._owed.append(charge)
            return None
        except asyncio.CancelledError:
            self._owed.append(charge)
            raise

    async def _pay(self, charge: _Charge) -> Balances:
        """Safe to repeat: only a hold can be settled, and only once."""
        at = moment(charge.flag)
        if not charge.is_in_the_ledger:
            await self._ledger.add_lapsed_hold(charge.hold, at)
            charge.is_in_the_ledger = True
        balances = await self._ledger.settle(charge.hold, charge.spent, at)
        if self.on_settled is not None and any(charge.spent):
            try:
                self.on_settled(charge.hold.flag, charge.flag, charge.key, balances.flag, balances.key)
            except Exception:  # the charge is made, and neither its call nor later charges may fail for this
                logger.exception("A charge could not be checked for alerts.")
        return balances

    async def _pay_what_is_owed(self, most: int = _MOST_OWED) -> None:
        async with self._paying:
            count = min(most, len(self._owed))
            for start in range(0, count, MOST_ENTRIES):
                await self._pay_the_oldest(min(count - start, MOST_ENTRIES))

    async def _pay_the_oldest(self, count: int) -> None:
        """Side by side, to share a batch. One that fails goes to the back, and holds up no other."""
        charges = list(itertools.islice(self._owed, count))
        results = await asyncio.gather(*map(self._pay, charges), return_exceptions=True)
        for charge, result in zip(charges, results, strict=True):
            self._owed.popleft()
            if isinstance(result, StoreUnavailable | asyncio.CancelledError):
                self._owed.append(charge)
            elif isinstance(result, Exception):
                logger.error("A charge to the key %s could not be made.", charge.key.id, exc_info=result)
        if self._store.down_since is not None:
            raise StoreUnavailable

    async def _keep_up(self) -> None:
        renewed = time.monotonic()
        while True:
            await asyncio.sleep(_TICK_SECONDS)
            self._review_kept_holds()
            with contextlib.suppress(StoreUnavailable):
                if time.monotonic() - renewed > _RENEW_SECONDS:
                    await self._renew()
                    renewed = time.monotonic()
                await self._pay_what_is_owed()

    def _review_kept_holds(self) -> None:
        """Each waits one tick more than it is needed, since the charge for its work is then on its way."""
        reviewed, self._kept = self._kept, []
        for kept in reviewed:
            if kept.is_due:
                self._let_go(kept)
            else:
                kept.is_due = not kept.is_needed()
                self._kept.append(kept)

    def _let_go(self, kept: _Kept) -> None:
        del self._live[kept.last_charge.hold]
        self._owed.append(kept.last_charge)

    async def _renew(self) -> None:
        by_flag: dict[str, tuple[Flag, list[Hold]]] = {}
        for hold, flag in self._live.items():
            by_flag.setdefault(hold.flag, (flag, []))[1].append(hold)
        for name, (flag, holds) in by_flag.items():
            await self._ledger.renew(name, holds, moment(flag))
