"""One worker's holds: keeping them alive, and settling each even if the store is away just then."""

import asyncio
import contextlib
import logging
import time
from collections import defaultdict, deque
from collections.abc import Awaitable, Callable
from dataclasses import dataclass

from gateway import Store, StoreUnavailable

from .batches import MOST_ENTRIES, Answer, Batches
from .config import Flag
from .debts import Debts
from .entries import Entry, Hold, Refused, Result, Terms
from .ledger import Ledger
from .records import LEASE_MS, Balance, Balances, KeyRecord, Moment, Spent

logger = logging.getLogger("promptway")

_TICK_SECONDS = 0.25
_RENEW_SECONDS = LEASE_MS / 1000 / 4
_RETRY_REFUSED_SECONDS = 60.0
_MOST_PAID_BY_A_CALL = 100
_now = time.time

OnSettled = Callable[[Terms, Balances], object]  # it must not block


@dataclass(slots=True)
class _Kept:
    """A hold that outlasts its call."""

    last_charge: Entry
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
        self._batches = Batches(self._enter, self._conclude, mixes_flags=ledger.mixes_flags)
        self._live: dict[str, Hold] = {}  # by id
        self._kept: list[_Kept] = []
        self._debts = Debts()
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
        await self._batches.finish()
        with contextlib.suppress(StoreUnavailable):
            await self._pay_what_is_owed()
            await self._pay(self._debts.refused)
        if not self._users:  # a new config may have taken it meanwhile
            self._debts.write_off_all()

    async def balance(self, name: str, flag: Flag) -> Balance:
        return await self._ledger.adjust(name, [], moment(flag))

    async def balances(self, key: KeyRecord, flag: Flag) -> Balances:
        return await self._ledger.balances(key.flag, key.id, moment(flag))

    async def reserve(self, hold: Hold) -> Balances:
        """Raises `NoRoom`. After `StoreUnavailable` or a cancellation, its id must not be used again."""
        if self._debts.owed and not self._paying.locked():
            # First, or holds that lapsed in an outage would be spent again.
            await self._pay_what_is_owed(_MOST_PAID_BY_A_CALL)
        store_was_up = self._store.down_since is None
        try:
            balances: Balances = await self._batches.add(Entry("reserve", hold))
        except (StoreUnavailable, asyncio.CancelledError) as error:
            if store_was_up or isinstance(error, asyncio.CancelledError):  # the hold may be there even so
                self._debts.owe(Entry("settle", hold))
            raise
        self._live[hold.id] = hold
        return balances

    def settle(self, hold: Hold, spent: Spent) -> Awaitable[Balances | None]:
        """None if the charge has to wait. It is made even if its caller is cancelled."""
        del self._live[hold.id]
        return self._batches.add(Entry("settle", hold, spent))

    def settle_later(self, hold: Hold, spent: Spent, is_needed: Callable[[], bool]) -> None:
        """The hold stays, and is renewed, for as long as it `is_needed`."""
        self._kept.append(_Kept(Entry("settle", hold, spent), is_needed))

    def charge_without_hold(self, receipt: Hold, spent: Spent) -> Awaitable[Balances | None]:
        """As `settle`, for work that is done already, so no limit can refuse it."""
        return self._batches.add(Entry("prepare", receipt, spent))

    # What becomes of each entry.

    def _enter(self, entries: list[Entry]) -> Awaitable[list[Result]]:
        return self._ledger.enter(entries, _now())

    def _conclude(self, entry: Entry, result: Result, answer: Answer) -> None:
        if entry.step == "reserve":
            self._conclude_reservation(entry.hold, result, answer)
        elif not isinstance(result, Balances):
            self._debts.add_failed(entry, result)
            if not answer.cancelled():
                answer.set_result(None)
        elif entry.step == "prepare":
            entry.step = "settle"
            self._batches.add(entry, answer)
        else:
            try:
                if self.on_settled is not None and any(entry.spent):
                    self.on_settled(entry.hold.terms, result)
            except Exception:  # the charge is made, and neither its call nor later charges may fail for this
                logger.exception("A charge could not be checked for alerts.")
            if not answer.cancelled():
                answer.set_result(result)

    def _conclude_reservation(self, hold: Hold, result: Result, answer: Answer) -> None:
        if answer.cancelled():
            if not isinstance(result, Exception):
                # Its caller has left. Only now is it sure that a release cannot overtake the hold.
                self._batches.add(Entry("settle", hold))
        elif isinstance(result, Balances):
            answer.set_result(result)
        elif isinstance(result, Refused):
            logger.error("The store refused a reservation for the key %s: %.200s", hold.terms.key_id, result)
            answer.set_exception(StoreUnavailable())
        else:
            answer.set_exception(result)

    # Upkeep.

    async def _pay_what_is_owed(self, most: int | None = None) -> None:
        async with self._paying:
            await self._pay(self._debts.owed, most)

    async def _pay(self, debts: deque[Entry], most: int | None = None) -> None:
        """Tries each once, a batch at a time. One that fails goes to the back, and holds up no other."""
        left = len(debts) if most is None else min(most, len(debts))
        while count := min(left, len(debts), MOST_ENTRIES):
            left -= count
            await asyncio.gather(*[self._batches.add(debts.popleft()) for _ in range(count)])
            if self._store.down_since is not None:
                raise StoreUnavailable

    async def _keep_up(self) -> None:
        renewed = retried = time.monotonic()
        while True:
            await asyncio.sleep(_TICK_SECONDS)
            self._review_kept_holds()
            with contextlib.suppress(StoreUnavailable):
                if time.monotonic() - renewed > _RENEW_SECONDS:
                    await self._renew()
                    renewed = time.monotonic()
            with contextlib.suppress(StoreUnavailable):
                await self._pay_what_is_owed()
                if time.monotonic() - retried > _RETRY_REFUSED_SECONDS:
                    retried = time.monotonic()
                    await self._pay(self._debts.refused)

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
        del self._live[kept.last_charge.hold.id]
        self._debts.owe(kept.last_charge)

    async def _renew(self) -> None:
        """The hold of a refused call stays too, or its place in the quota would be given out again."""
        # Other work, such as an embedder's, had no place, and would take one if it were renewed.
        of_refused_calls = [entry.hold for entry in self._debts.refused if entry.spent.calls]
        by_flag: dict[str, list[Hold]] = defaultdict(list)
        for hold in (*self._live.values(), *of_refused_calls):
            by_flag[hold.terms.flag_name].append(hold)
        for name, holds in by_flag.items():
            with contextlib.suppress(Refused):  # its charges will say so
                await self._ledger.renew(name, holds, moment(holds[0].terms.flag))
