"""The limits of a flag and of a key as the caller sees them: refusals and headers."""

import enum
import math
import time
from dataclasses import replace
from typing import NamedTuple

from gateway import Call, GatewayError, quoted

from .config import Flag, Limits, from_billionths
from .records import WINDOW_MS, Amounts, Balance, Balances, KeyRecord, Limit, Quote, amounts_of

_THE_KEY = "This key"
_SHOWN: tuple[Limit, ...] = ("quota", "requests_per_minute", "tokens_per_minute")  # in headers


class _Obstacle(enum.IntEnum):
    """Why a limit refuses a call. The caller is told of the one that lasts longest, which is first here."""

    SPENT = enum.auto()
    TOO_DEAR = enum.auto()
    RATE = enum.auto()
    HELD = enum.auto()


class _Scope(NamedTuple):
    """The flag, or the key."""

    subject: str  # as a sentence starts
    amounts: Amounts
    balance: Balance


class Allowance:
    """All that one caller is held to. Only the operator can call as a flag without a key."""

    def __init__(self, name: str, flag: Flag, key: KeyRecord | None, currency: str) -> None:
        self.name = name
        self.flag = flag
        self.key = key
        self._currency = currency
        self._all_limits: list[Limits] = [flag] if key is None else [flag, key.limits]
        self._of_flag = amounts_of(flag)
        self._of_key = {} if key is None else amounts_of(key.limits)
        self._shown = [limit for limit in _SHOWN if limit in self._of_flag or limit in self._of_key]
        self.limits_tokens = any(limits.limits_tokens for limits in self._all_limits)
        self.limits_models = any(limits.models is not None for limits in self._all_limits)
        budgeted = (limits for limits in self._all_limits if limits.budget is not None)
        self.budget_holder = next(map(self._subject, budgeted), None)  # as a sentence starts

    def allows(self, model: str) -> bool:
        return all(limits.allows(model) for limits in self._all_limits)

    def check_model(self, call: Call) -> None:
        for limits in self._all_limits:
            if limits.models is None:
                continue
            for model in (call.model, *other_models(call)):
                if not limits.allows(model):
                    what = f"use the model {quoted(model)}" if model else "make a call that names no model"
                    allowed = ", ".join(limits.models) or "none"
                    message = f"{self._subject(limits)} may not {what}. It may use: {allowed}."
                    raise GatewayError(403, message, code="model_not_allowed", param="model")

    def lacks_room(self, balances: Balances, quote: Quote) -> bool:
        return any(scope.balance.lacking(scope.amounts, quote) for scope in self._scopes(balances))

    def show(self, balances: Balances, headers: dict[str, str]) -> None:
        """Sets the headers. Where the flag and the key both have a limit, of the one that has less left."""
        for limit in self._shown:
            balance, amount = balances.flag, self._of_flag.get(limit)
            if limit in self._of_key:
                own = self._of_key[limit]
                if amount is None or balances.key.left(limit, own) < balance.left(limit, amount):
                    balance, amount = balances.key, own
            assert amount is not None
            remaining = str(max(balance.left(limit, amount), 0))
            if limit == "quota":
                headers["x-quota-remaining"] = remaining
            else:
                unit = limit.removesuffix("_per_minute")
                headers[f"x-ratelimit-limit-{unit}"] = str(amount)
                headers[f"x-ratelimit-remaining-{unit}"] = remaining
                headers[f"x-ratelimit-reset-{unit}"] = f"{_seconds_to_reset(balance)}s"

    def refusal(self, balances: Balances, quote: Quote) -> GatewayError:
        """For a call that some limit has no room for."""
        needed = quote.needed
        lacking = [
            (_obstacle(scope, limit, needed), scope, limit)
            for scope in self._scopes(balances)
            for limit in scope.balance.lacking(scope.amounts, quote)
        ]
        obstacle, scope, limit = min(lacking, key=lambda entry: entry[0])
        words = limit.replace("_", " ")
        if obstacle is _Obstacle.SPENT:
            return self._insufficient(f"{scope.subject} has spent its {words}.")
        if obstacle is _Obstacle.TOO_DEAR:
            return self._insufficient(
                f"{scope.subject} has {self.money(_unspent(scope, limit))} of its budget left, and this call "
                f"could cost {self.money(needed)}. Set a lower token limit, or send a shorter prompt."
            )
        if limit in ("token_quota", "budget"):
            owner = scope.subject[0].lower() + scope.subject[1:]
            return _try_again(f"Calls in flight hold the rest of the {words} of {owner}.", 1)
        # Tokens that are only held may be given back at any moment.
        wait = 1 if obstacle is _Obstacle.HELD else _seconds_to_reset(scope.balance)
        rate = scope.amounts[limit]
        return _try_again(f"{scope.subject} has reached its {rate:,} {words}. Try again in {wait}s.", wait)

    def _scopes(self, balances: Balances) -> list[_Scope]:
        of_flag = _Scope(self._subject(self.flag), self._of_flag, balances.flag)
        return [of_flag, _Scope(_THE_KEY, self._of_key, balances.key)]

    def _subject(self, limits: Limits) -> str:
        return f"The flag {quoted(self.name)}" if limits is self.flag else _THE_KEY

    def money(self, billionths: int) -> str:
        return f"{from_billionths(billionths):f} {self._currency}".rstrip()

    def _insufficient(self, message: str) -> GatewayError:
        if self.flag.quota_period != "none":
            message += f" It renews each {self.flag.quota_period}, at midnight UTC."
        code = "insufficient_quota"
        return GatewayError(429, message, code=code, type=code, headers={"x-should-retry": "false"})


def other_models(call: Call) -> list[str]:
    """Some servers read field names in any case, and OpenRouter takes a list of other `models`."""
    names = []
    for key, value in call.body.items():
        if key != "model" and key.lower() in ("model", "models"):
            names += value if isinstance(value, list) else [value]
    return [str(name) for name in names if name is not None]


def _obstacle(scope: _Scope, limit: Limit, needed: int) -> _Obstacle:
    unspent = _unspent(scope, limit)
    if unspent <= 0:
        return _Obstacle.RATE if limit.endswith("_per_minute") else _Obstacle.SPENT
    return _Obstacle.TOO_DEAR if limit == "budget" and unspent < needed else _Obstacle.HELD


def _unspent(scope: _Scope, limit: Limit) -> int:
    """What would be left if the calls in flight gave back their tokens and money. A call stays a call."""
    return replace(scope.balance, held_tokens=0, held_cost=0).left(limit, scope.amounts[limit])


def _try_again(message: str, seconds: int) -> GatewayError:
    return GatewayError(429, message, code="rate_limit_exceeded", headers={"retry-after": str(seconds)})


def _seconds_to_reset(balance: Balance) -> int:
    return min(max(math.ceil((balance.window + WINDOW_MS) / 1000 - time.time()), 1), WINDOW_MS // 1000)
