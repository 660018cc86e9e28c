"""One call's account with its flag and key: a hold before it spends, and a charge once it has."""

import asyncio
import contextlib
import secrets
from collections.abc import AsyncIterator
from dataclasses import dataclass, replace

from gateway import Call, Caller, Charge, GatewayError, Outcome, StoreUnavailable

from .alerts import Alerts
from .entries import Hold, NoRoom, Terms
from .limits import Allowance
from .meter import Meter
from .records import NO_QUOTE, NOTHING, Balances, Quote, Spent

_WAIT_FOR_TURN_SECONDS = 0.002


@dataclass(frozen=True, slots=True)
class Standing:
    """What follows from a key's record and the config, and so is the same for each of the key's calls."""

    caller: Caller
    terms: Terms
    allowance: Allowance
    meter: Meter
    alerts: Alerts
    fail_open: bool


class Tab:
    """It is the call's `account`, and may be kept after the call has ended."""

    def __init__(self, call: Call, standing: Standing) -> None:
        self.standing = standing
        self._call: Call | None = call
        self._hold_id = call.id
        self._is_admitted = False
        self._is_being_admitted = False
        self._hold: Hold | None = None
        self._balances: Balances | None = None

    async def admit(self, quote: Quote | None = None) -> None:
        """Holds the call's place in every limit. However often it is asked, it is one call.

        Under a budget it only checks them until it has a `quote`, since the place is not known before.
        """
        # One at a time, or one that is cancelled would release the hold that they share.
        while self._is_being_admitted:  # so rare that a lock is not worth its cost to every call
            await asyncio.sleep(_WAIT_FOR_TURN_SECONDS)
        if self._hold is not None or (self._is_admitted and quote is None):
            return
        call, standing = self._call, self.standing
        allowance = standing.allowance
        self._is_being_admitted = True
        try:
            if call is None or (quote is None and allowance.budget_holder):
                await self._check_for_room()
            else:
                tokens = await call.estimate_prompt() if allowance.limits_tokens else 0
                hold = Hold(self._hold_id, standing.terms, tokens, quote or NO_QUOTE)
                self._balances = await standing.meter.reserve(hold)
                self._hold = hold
                allowance.show(self._balances, call.reply_headers)
        except NoRoom as lack:
            if call is not None:
                allowance.show(lack.balances, call.reply_headers)
            raise self._refusal(lack.balances, quote or NO_QUOTE) from None
        except (StoreUnavailable, asyncio.CancelledError) as error:
            self._hold_id = _new_hold_id()  # that hold is to be released, which must not end a later one
            if not (standing.fail_open and isinstance(error, StoreUnavailable)):
                raise
        finally:
            self._is_being_admitted = False
        self._is_admitted = True

    @contextlib.asynccontextmanager
    async def hold(self, tokens: int, most_cost: int | None) -> AsyncIterator[None]:
        """A hold of its own, which must fit beside the call's. It is no further call, so none is counted."""
        standing = self.standing
        quote = NO_QUOTE
        if holder := standing.allowance.budget_holder:
            if most_cost is None:
                raise GatewayError(403, f"{holder} has a budget, and this work has no price.")
            quote = Quote(most_cost, is_bounded=True)
        terms = Terms(standing.terms.flag, standing.terms.key, is_a_call=False)
        hold = Hold(_new_hold_id(), terms, tokens, quote)
        try:
            await standing.meter.reserve(hold)
        except NoRoom as lack:
            raise standing.allowance.refusal(lack.balances, quote) from None
        try:
            yield
        finally:
            await standing.meter.settle(hold, NOTHING)

    async def add(self, charge: Charge) -> None:
        spent = Spent(charge.calls, charge.tokens, charge.cost or 0)
        if any(spent):
            await self.standing.meter.charge_without_hold(Hold(_new_hold_id(), self.standing.terms), spent)

    def show_as_free(self) -> None:
        """A stream's headers leave before the call is settled, and must not count it if it will be free."""
        if self._balances is not None and self._call is not None:
            balances = Balances(self._balances.flag.copy(), self._balances.key.copy())
            balances.flag.held_calls -= 1
            balances.key.held_calls -= 1
            self.standing.allowance.show(balances, self._call.reply_headers)
            self._balances = None

    async def settle(self, outcome: Outcome) -> None:
        call, hold, charge, standing = self._call, self._hold, outcome.charge, self.standing
        try:
            if call is None or hold is None:
                await self.add(charge)
            elif charge.may_grow and hold.quote.is_bounded and charge.may_grow():
                # The hold stands for the call until then, so the call is counted only when the hold ends.
                standing.meter.settle_later(hold, Spent(calls=charge.calls), charge.may_grow)
                await self.add(replace(charge, calls=0))
            elif balances := await standing.meter.settle(hold, _spent_under(hold, charge)):
                standing.allowance.show(balances, call.reply_headers)
        finally:
            self._call = None  # or whoever keeps the tab would keep the prompt

    async def _check_for_room(self) -> None:
        standing = self.standing
        balances = await standing.meter.balances(standing.terms.key, standing.terms.flag)
        if standing.allowance.lacks_room(balances, NO_QUOTE):
            raise self._refusal(balances, NO_QUOTE)

    def _refusal(self, balances: Balances, quote: Quote) -> GatewayError:
        self.standing.alerts.check_refusal(self.standing.terms, balances, quote.needed)
        return self.standing.allowance.refusal(balances, quote)


def _new_hold_id() -> str:
    return f"extra_{secrets.token_hex(12)}"


def _spent_under(hold: Hold, charge: Charge) -> Spent:
    """A priced model may send a picture or a transcript with no usage. That costs what was held."""
    cost = charge.cost or 0
    if hold.quote.cost and any(item.cost is None for item in charge.items):
        cost = max(cost, hold.quote.cost)
    return Spent(charge.calls, charge.tokens, cost)
