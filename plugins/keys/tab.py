"""One call's account with its flag and key: a hold before it spends, and a charge once it has."""

import contextlib
import secrets
from collections.abc import AsyncIterator
from dataclasses import replace

from gateway import Call, Charge, GatewayError, Outcome, StoreUnavailable

from .alerts import Alerts
from .ledger import NO_QUOTE, Balances, Hold, KeyRecord, Quote, Spent
from .limits import Allowance
from .meter import Meter

_CALLS_UNLIMITED = {"quota": None, "requests_per_minute": None}


class Tab:
    """It is the call's `account`, and may be kept after the call has ended."""

    def __init__(
        self,
        call: Call,
        key: KeyRecord,
        allowance: Allowance,
        meter: Meter,
        alerts: Alerts,
        *,
        fail_open: bool,
    ) -> None:
        self.key = key
        self.flag = allowance.flag
        self._allowance = allowance
        self._call: Call | None = call
        self._meter = meter
        self._alerts = alerts
        self._fail_open = fail_open
        self._is_admitted = False
        self._hold: Hold | None = None
        self._balances: Balances | None = None

    async def admit(self) -> None:
        """Holds the call's place in every limit. However often it is asked, it is one call.

        Under a budget it only checks them, since the place is not known until `reserve` has a quote.
        """
        if not self._is_admitted:
            await self._admit(NO_QUOTE if self._allowance.budget_holder is None else None)

    async def reserve(self, quote: Quote) -> None:
        """For a call under a budget, once its prompt is complete."""
        if self._hold is None:
            await self._admit(quote)

    @contextlib.asynccontextmanager
    async def hold(self, tokens: int, most_cost: int | None) -> AsyncIterator[None]:
        """A hold of its own, which must fit beside the call's. It is no further call, so none is counted."""
        quote = NO_QUOTE
        if holder := self._allowance.budget_holder:
            if most_cost is None:
                raise GatewayError(403, f"{holder} has a budget, and this work has no price.")
            quote = Quote(most_cost, is_bounded=True)
        key = self.key
        hold = self._extra_hold(tokens, quote)
        flag_limits = self.flag.model_copy(update=_CALLS_UNLIMITED)
        key_limits = key.limits.model_copy(update=_CALLS_UNLIMITED)
        is_admitted, balances = await self._meter.reserve(hold, flag_limits, key._replace(limits=key_limits))
        if not is_admitted:
            raise self._allowance.refusal(balances, quote.needed)
        try:
            yield
        finally:
            await self._meter.settle(hold, key, Spent())

    async def add(self, charge: Charge) -> None:
        spent = _spent(charge)
        if any(spent):
            await self._meter.charge_without_hold(self._extra_hold(0, NO_QUOTE), self.flag, self.key, spent)

    def show_as_free(self) -> None:
        """A stream's headers leave before the call is settled, and must not count it if it will be free."""
        if self._balances is not None:
            balances = Balances(self._balances.flag.copy(), self._balances.key.copy())
            for balance in balances:
                balance.held_calls -= 1
            self._show(balances)
            self._balances = None

    async def settle(self, outcome: Outcome) -> None:
        hold, charge = self._hold, outcome.charge
        try:
            if hold is None:
                await self.add(charge)
            elif hold.quote.is_bounded and charge.may_grow and charge.may_grow():
                # The hold stands for the call until then, so the call is counted only when the hold ends.
                self._meter.settle_later(hold, self.key, Spent(calls=charge.calls), charge.may_grow)
                await self.add(replace(charge, calls=0))
            elif balances := await self._meter.settle(hold, self.key, _spent_under(hold, charge)):
                self._show(balances)
        finally:
            self._call = None  # or whoever keeps the tab would keep the prompt

    async def _admit(self, quote: Quote | None) -> None:
        try:
            if self._call is None or quote is None:
                balances = await self._meter.balances(self.key, self.flag)
                if self._allowance.lacks_room(balances):
                    raise self._refusal(balances, NO_QUOTE)
            else:
                await self._take_hold(self._call, quote)
        except StoreUnavailable:
            if not self._fail_open:
                raise
        self._is_admitted = True

    async def _take_hold(self, call: Call, quote: Quote) -> None:
        key = self.key
        prompt_tokens = await call.estimate_prompt() if self._allowance.limits_tokens else 0
        hold = Hold(key.flag, call.id, key.id, prompt_tokens, quote, key.limits.is_metered)
        is_admitted, balances = await self._meter.reserve(hold, self.flag, key)
        self._show(balances)
        if not is_admitted:
            raise self._refusal(balances, quote)
        self._hold = hold
        self._balances = balances

    def _extra_hold(self, tokens: int, quote: Quote) -> Hold:
        key = self.key
        return Hold(key.flag, f"extra_{secrets.token_hex(12)}", key.id, tokens, quote, key.limits.is_metered)

    def _refusal(self, balances: Balances, quote: Quote) -> GatewayError:
        self._alerts.check_refusal(self.flag, self.key, balances, quote.needed)
        return self._allowance.refusal(balances, quote.needed)

    def _show(self, balances: Balances) -> None:
        if self._call is not None and self._allowance.is_metered:
            self._call.reply_headers.update(self._allowance.headers(balances))


def _spent(charge: Charge) -> Spent:
    return Spent(charge.calls, charge.tokens, charge.cost or 0)


def _spent_under(hold: Hold, charge: Charge) -> Spent:
    """A priced model may send a picture or a transcript with no usage. That costs what was held."""
    spent = _spent(charge)
    if hold.quote.cost and any(item.cost is None for item in charge.items):
        return spent._replace(cost=max(spent.cost, hold.quote.cost))
    return spent
