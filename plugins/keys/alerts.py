"""Tells the operator, once each period, that a flag or a key has used 80% or all of a quota or budget."""

import asyncio
import functools
import logging
from collections import OrderedDict
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import TYPE_CHECKING, Any, NamedTuple

import httpx

from gateway import StoreUnavailable

from .accounts import Account, accounts_of, has_used
from .amounts import spelled
from .config import Flag, Limits
from .entries import Terms
from .ledger import Ledger
from .records import Balance, Balances
from .webhook import Destination, Webhook

if TYPE_CHECKING:
    from prometheus_client import Counter

logger = logging.getLogger("promptway")

_WARNING_PERCENT = 80
_PERCENTS = (100, _WARNING_PERCENT)  # highest first: a call that passes both raises only the one
_EARLY_REFUSAL = 0  # in place of a percent: a call was too dear for a budget that has reached no mark
_MOST_REMEMBERED = 50_000
_MOST_WAITING = 1000
_CLAIM_PAUSES_SECONDS = (1, 2, 4, 8, 15, 30, 60, 60, 60, 60)
_CLOSING_SECONDS = 2


class AlertSettings(NamedTuple):
    destination: Destination | None
    currency: str


class _Mark(NamedTuple):
    """What makes two alerts the same one. A top-up makes a new limit, with marks of its own."""

    flag: str
    period: int
    key_id: str | None  # None for the flag's own limit
    setting: str
    limit: int
    percent: int

    @property
    def name(self) -> str:
        return f"{self.key_id or 'flag'}:{self.setting}:{self.limit}:{self.percent}"


@dataclass(frozen=True, slots=True)
class _Alert:
    mark: _Mark
    account: Account
    resets_at: int | None
    settings: AlertSettings

    def event(self) -> dict[str, Any]:
        mark = self.mark
        used, allowed = self.account.in_json(self.account.used), self.account.in_json(mark.limit)
        is_money = mark.setting == "budget"
        # Not the key's name, which is free text: Slack would read links and mentions in it.
        who = f"The key {mark.key_id} of the flag {mark.flag}" if mark.key_id else f"The flag {mark.flag}"
        unit = self.settings.currency if is_money else self.account.unit
        amounts = f"{spelled(used)} of {spelled(allowed)} {unit}".rstrip()
        text = f"{who} has used {mark.percent}% of its {mark.setting.replace('_', ' ')}: {amounts}."
        if self.account.used * 100 < mark.limit * mark.percent or mark.percent == _EARLY_REFUSAL:
            text = f"{who} was refused a call that could cost more than its budget has left: {amounts} used."
        return {
            "type": "limit.reached",
            "timestamp": f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%SZ}",
            "text": text,
            "data": {
                "flag": mark.flag,
                "key_id": mark.key_id,
                "limit": mark.setting,
                "percent": mark.percent,
                "used": used,
                "allowed": allowed,
                "currency": self.settings.currency,
                "resets_at": self.resets_at,
            },
        }


class Alerts:
    """One for each store and worker. It outlasts a reload, and so do the posts that it is retrying."""

    def __init__(self, ledger: Ledger, transport: httpx.AsyncBaseTransport) -> None:
        self._ledger = ledger
        self._webhook = Webhook(transport)
        self._settings: list[AlertSettings] = []  # of each running config, newest last
        self._seen: OrderedDict[_Mark, None] = OrderedDict()  # so the store is asked once for each
        self._claims: set[asyncio.Task[None]] = set()

    def start(self, settings: AlertSettings, flags: dict[str, Flag]) -> None:
        self._settings.append(settings)
        # Prometheus sees no increase in a series that first appears at 1.
        for name, flag in flags.items():
            for account in accounts_of(flag, Balance()):
                if account.limit is not None:
                    for percent in _PERCENTS:
                        _counter().labels(name, "flag", account.setting, percent)
            if flag.budget is not None:
                _counter().labels(name, "flag", "budget", _EARLY_REFUSAL)

    async def close(self, settings: AlertSettings) -> None:
        if settings not in self._settings:  # it never started
            return
        self._settings.remove(settings)
        if self._settings:
            return
        if self._claims:
            _, unfinished = await asyncio.wait(self._claims, timeout=_CLOSING_SECONDS)
            for claim in unfinished:
                claim.cancel()
        await self._webhook.close()

    def check(self, terms: Terms, balances: Balances) -> None:
        """Runs after every charge, on the balances that the charge returned. It does not wait."""
        flag = terms.flag
        if has_used(_WARNING_PERCENT, flag, balances.flag):
            self._check_limits(terms.flag_name, flag, None, flag, balances.flag)
        if terms.key_has_limits and has_used(_WARNING_PERCENT, terms.key.limits, balances.key):
            self._check_limits(terms.flag_name, flag, terms.key_id, terms.key.limits, balances.key)

    def check_refusal(self, terms: Terms, balances: Balances, needed: int) -> None:
        """For a refused call that needed so much of a budget. No charge may ever follow to raise an alert."""
        flag, key = terms.flag, terms.key
        self.check(terms, balances)  # a limit may have been lowered
        self._check_shortfall(key.flag, flag, None, flag, balances.flag, needed)
        self._check_shortfall(key.flag, flag, key.id, key.limits, balances.key, needed)

    def _check_shortfall(
        self, name: str, flag: Flag, key_id: str | None, limits: Limits, balance: Balance, needed: int
    ) -> None:
        """What calls in flight hold is left out, since they may give it back."""
        *_, budget = accounts_of(limits, balance)
        if not self._settings or budget.limit is None or not 0 < budget.limit - budget.used < needed:
            return
        # One outsized call early in the period must not use up the alert for a budget that is really gone.
        is_nearly_spent = budget.used * 100 >= budget.limit * _WARNING_PERCENT
        percent = 100 if is_nearly_spent else _EARLY_REFUSAL
        self._notice(_Mark(name, balance.period, key_id, "budget", budget.limit, percent), budget, flag)

    def _check_limits(
        self, name: str, flag: Flag, key_id: str | None, limits: Limits, balance: Balance
    ) -> None:
        if not self._settings:
            return
        for account in accounts_of(limits, balance):
            if account.limit is None or not account.used:
                continue
            for percent in _PERCENTS:
                if account.used * 100 >= account.limit * percent:
                    mark = _Mark(name, balance.period, key_id, account.setting, account.limit, percent)
                    self._notice(mark, account, flag)
                    break

    def _notice(self, mark: _Mark, account: Account, flag: Flag) -> None:
        if mark in self._seen or len(self._claims) >= _MOST_WAITING:
            return
        self._seen[mark] = None
        if len(self._seen) > _MOST_REMEMBERED:
            self._seen.popitem(last=False)
        alert = _Alert(mark, account, flag.period_at(mark.period)[1], self._settings[-1])
        claim = asyncio.create_task(self._claim(alert))
        self._claims.add(claim)
        claim.add_done_callback(self._claims.discard)

    async def _claim(self, alert: _Alert) -> None:
        """It waits out an outage, since no later charge follows the one that spends a quota."""
        mark = alert.mark
        for pause in _CLAIM_PAUSES_SECONDS:
            try:
                if await self._ledger.claim_alert(mark.flag, mark.name, mark.period):
                    self._announce(alert)
                return
            except StoreUnavailable:
                await asyncio.sleep(pause)
        self._announce(alert)  # better twice than never

    def _announce(self, alert: _Alert) -> None:
        mark, event = alert.mark, alert.event()
        logger.warning("%s", event["text"])
        _counter().labels(mark.flag, "key" if mark.key_id else "flag", mark.setting, mark.percent).inc()
        if alert.settings.destination is not None:
            self._webhook.post(alert.settings.destination, event)


@functools.cache
def _counter() -> "Counter":
    # Only now, since the library decides on import whether it counts in files that workers share.
    from prometheus_client import Counter

    about = "Quotas and budgets that reached a mark."
    return Counter("promptway_alerts", about, ("flag", "scope", "limit", "percent"))
