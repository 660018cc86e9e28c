"""From tokens to money, which is a whole number of billionths. Each item's cost is rounded up, once."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from urllib.parse import unquote

from ..basics.jsonio import Json
from ..config.providers import ProviderConfig
from ..config.schema import GatewayConfig
from ..core.charge import Charge, ChargeItem
from ..core.pricing import BILLION
from ..core.routing import Target
from ..protocols.wire.tokens import Tokens
from .rates import Tariff
from .reach import kinds_out_of_reach, tiers_within_reach
from .record import Record
from .stated_prices import StatedTariff
from .tariffs import Tariffs

_LONG_CALL = timedelta(minutes=30)  # a dearer time of day may begin before a call ends
# A provider's figure above this many dollars, and so many for each token, is in some other unit.
_CREDIBLE_FOR_A_CALL = 10
_CREDIBLE_FOR_A_TOKEN = Decimal("0.001")
_NO_TOKENS = Tokens()


@dataclass(slots=True)
class Bill:
    """A record's charge, added up for showing. Money is in whole units here, and exact in the charge."""

    tokens: Tokens  # for a cache hit, those that it saved
    is_estimate: bool
    cost: float | None  # None if nothing in the charge has a price
    saved_cost: float | None = None


def target_from_header(value: str) -> Target:
    """From `x-gateway-target`, which is all that a cache hit says of who once answered."""
    provider, _, model = unquote(value).partition("/")
    return Target(provider, model)


class PriceList:
    """The operator's price comes first, then the provider's own figure, then the built-in price."""

    def __init__(self, config: GatewayConfig, providers: Mapping[str, ProviderConfig]) -> None:
        self.currency = config.currency or ("" if config.prices else "USD")
        self._is_in_dollars = self.currency == "USD"
        self.tariffs = Tariffs(config.prices, providers, uses_list=self._is_in_dollars)

    async def prepare_for(self, charge: Charge) -> None:
        """Finds the rates that `priced` needs. It waits only the first time that a target is seen."""
        for item in charge.items:
            if self.tariffs.begin_finding(item.target):
                await self.tariffs.find(item.target)
            for side in item.billing.side_work:
                await self.tariffs.find(Target(item.target.provider, side.model))

    def priced(self, charge: Charge) -> Charge:
        items = []
        has_changed = False
        for item in charge.items:
            if (cost := self._cost(item)) != item.cost:
                item = ChargeItem(item.target, item.tokens, item.is_estimate, cost, item.billing)
                has_changed = True
            items.append(item)
        return Charge(charge.calls, tuple(items), charge.may_grow) if has_changed else charge

    async def most_cost(
        self, target: Target, prompt_tokens: int, output_tokens: int, request: Json | None = None
    ) -> int | None:
        tariff = await self.tariffs.find(target)
        if tariff is None:
            return None
        tokens = Tokens(prompt_tokens, output_tokens)
        out_of_reach = kinds_out_of_reach(request, is_claude=self.tariffs.is_claude(target))
        now = datetime.now(UTC)
        costs = [
            tariff.rates(moment, tier).most_cost(tokens, out_of_reach)
            for moment in (now, now + _LONG_CALL)
            for tier in tiers_within_reach(request, tariff.tiers)
        ]
        return _in_billionths(max(costs))

    def bill(self, record: Record) -> Bill:
        tokens, is_estimate, cost = _NO_TOKENS, False, record.charge.cost
        for item in record.charge.items:
            tokens = item.tokens if tokens is _NO_TOKENS else tokens.plus(item.tokens)
            is_estimate |= item.is_estimate
        bill = Bill(tokens, is_estimate, None if cost is None else cost / BILLION)
        if record.saved is not None:
            bill.tokens = record.saved._replace(cached=bill.tokens.cached)
            bill.saved_cost = self._saved_cost(record.saved, record.target or "")
        return bill

    def _saved_cost(self, saved: Tokens, target: str) -> float | None:
        if not saved.total:
            return None
        cost = self._cost(ChargeItem(target_from_header(target), saved, is_estimate=False))
        return None if cost is None else cost / BILLION

    def _cost(self, item: ChargeItem) -> int | None:
        tariff = self.tariffs.at_hand(item.target)
        if tariff is None and item.billing.dollars is None:
            return None
        if not isinstance(tariff, StatedTariff):
            if self._is_in_dollars and (figure := _credible_figure(item)) is not None:
                return _in_billionths(figure)
            if item.billing.is_countless:
                return None
        return None if tariff is None else _in_billionths(self._cost_by(tariff, item))

    def _cost_by(self, tariff: Tariff, item: ChargeItem) -> Decimal:
        now = datetime.now(UTC)
        cost, own_tokens = Decimal(0), item.tokens
        for side in item.billing.side_work:
            # An adviser with no price of its own is not free.
            side_tariff = self.tariffs.at_hand(Target(item.target.provider, side.model)) or tariff
            cost += side_tariff.rates(now, side.billing.tier).cost(side.tokens, side.billing)
            own_tokens = own_tokens.minus(side.tokens)
        return cost + tariff.rates(now, item.billing.tier).cost(own_tokens, item.billing)


def _credible_figure(item: ChargeItem) -> Decimal | None:
    dollars = item.billing.dollars
    if dollars is None or dollars > _CREDIBLE_FOR_A_CALL + item.tokens.total * _CREDIBLE_FOR_A_TOKEN:
        return None
    return round(dollars, 12)  # it was worked out in floats, whose noise must not be rounded up


def _in_billionths(amount: Decimal) -> int:
    return math.ceil(amount * BILLION)
