"""The limits of a flag and of a key as the caller sees them: refusals and headers."""

import enum
import math
import time
from dataclasses import replace
from typing import NamedTuple

from gateway import Call, GatewayError, quoted

from .config import Flag, Limits, from_billionths
from .ledger import WINDOW_MS, Balance, Balances, KeyRecord, Limit


class _Obstacle(enum.IntEnum):
    """Why a limit refuses a call. The caller is told of the one that lasts longest, which is first here."""

    SPENT = enum.auto()
    TOO_DEAR = enum.auto()
    RATE = enum.auto()
    HELD = enum.auto()


class _Scope(NamedTuple):
    """The flag, or the key."""

    subject: str  # as a sentence starts
    limits: Limits
    balance: Balance


class Allowance:
    """All that one caller is held to. Only the operator can call as a flag without a key."""

    def __init__(self, name: str, flag: Flag, key: KeyRecord | None, currency: str) -> None:
        self.name = name
        self.flag = flag
        self.key = key
        self._currency = currency
        self._all_limits: list[Limits] = [flag] if key is None else [flag, key.limits]
        self.is_metered = any(limits.is_metered for limits in self._all_limits)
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

    def lacks_room(self, balances: Balances, needed: int = 1) -> bool:
        return any(scope.balance.lacking(scope.limits, needed) for scope in self._scopes(balances))

    def check_balances(self, balances: Balances, needed: int) -> None:
        if self.lacks_room(balances, needed):
            raise self.refusal(balances, needed)

    def headers(self, balances: Balances) -> dict[str, str]:
        """Where the flag and the key both have a limit, of the one that has less left."""
        of_flag = balances.flag.left(self.flag)
        headers = _headers_for(of_flag, self.flag, balances.flag)
        if self.key is not None and self.key.limits.is_metered:
            of_key = balances.key.left(self.key.limits)
            tighter = {limit: left for limit, left in of_key.items() if left < of_flag.get(limit, left + 1)}
            headers.update(_headers_for(tighter, self.key.limits, balances.key))
        return headers

    def refusal(self, balances: Balances, needed: int) -> GatewayError:
        """For a call that needs this much of a budget, and that some limit has no room for."""
        lacking = [
            (_obstacle(scope, limit, needed), scope, limit)
            for scope in self._scopes(balances)
            for limit in scope.balance.lacking(scope.limits, needed)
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
        rate = getattr(scope.limits, limit)
        return _try_again(f"{scope.subject} has reached its {rate:,} {words}. Try again in {wait}s.", wait)

    def _scopes(self, balances: Balances) -> list[_Scope]:
        pairs = zip(self._all_limits, balances, strict=False)
        return [_Scope(self._subject(limits), limits, balance) for limits, balance in pairs]

    def _subject(self, limits: Limits) -> str:
        return f"The flag {quoted(self.name)}" if limits is self.flag else "This key"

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


def _headers_for(remaining: dict[Limit, int], limits: Limits, balance: Balance) -> dict[str, str]:
    headers = {}
    for limit, left in remaining.items():
        if limit == "quota":
            headers["x-quota-remaining"] = str(max(left, 0))
        elif limit.endswith("_per_minute"):
            unit = limit.removesuffix("_per_minute")
            headers[f"x-ratelimit-limit-{unit}"] = str(getattr(limits, limit))
            headers[f"x-ratelimit-remaining-{unit}"] = str(max(left, 0))
            headers[f"x-ratelimit-reset-{unit}"] = f"{_seconds_to_reset(balance)}s"
    return headers


def _obstacle(scope: _Scope, limit: Limit, needed: int) -> _Obstacle:
    unspent = _unspent(scope, limit)
    if unspent <= 0:
        return _Obstacle.RATE if limit.endswith("_per_minute") else _Obstacle.SPENT
    return _Obstacle.TOO_DEAR if limit == "budget" and unspent < needed else _Obstacle.HELD


def _unspent(scope: _Scope, limit: Limit) -> int:
    """What would be left if the calls in flight gave back their tokens and money. A call stays a call."""
    return replace(scope.balance, held_tokens=0, held_cost=0).left(scope.limits)[limit]


def _try_again(message: str, seconds: int) -> GatewayError:
    return GatewayError(429, message, code="rate_limit_exceeded", headers={"retry-after": str(seconds)})


def _seconds_to_reset(balance: Balance) -> int:
    return min(max(math.ceil((balance.window + WINDOW_MS) / 1000 - time.time()), 1), WINDOW_MS // 1000)
