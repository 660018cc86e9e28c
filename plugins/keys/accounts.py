"""A flag's or a key's limits and balance, as the routes and the alerts report them."""

from typing import Any, Literal, NamedTuple

from .amounts import money_in_json
from .config import Limits
from .records import Balance


class Account(NamedTuple):
    """What was spent of one quota or budget in this period. Money is in billionths."""

    unit: Literal["calls", "tokens", "budget"]
    setting: Literal["quota", "token_quota", "budget"]
    limit: int | None  # with top-ups
    used: int
    held: int

    def in_json(self, amount: int) -> float:
        return money_in_json(amount) if self.unit == "budget" else amount


def accounts_of(limits: Limits, balance: Balance) -> list[Account]:
    calls = _plus(limits.quota, balance.extra_calls)
    tokens = _plus(limits.token_quota, balance.extra_tokens)
    budget = _plus(limits.budget_billionths, balance.extra_cost)
    return [
        Account("calls", "quota", calls, balance.calls, balance.held_calls),
        Account("tokens", "token_quota", tokens, balance.tokens, balance.held_tokens),
        Account("budget", "budget", budget, balance.cost, balance.held_cost),
    ]


def has_used(percent: int, limits: Limits, balance: Balance) -> bool:
    """Whether any of `accounts_of` has reached this share of its limit. It is much quicker than they are."""
    calls, tokens, budget = limits.quota, limits.token_quota, limits.budget_billionths
    return (
        (calls is not None and balance.calls * 100 >= (calls + balance.extra_calls) * percent)
        or (tokens is not None and balance.tokens * 100 >= (tokens + balance.extra_tokens) * percent)
        or (budget is not None and balance.cost * 100 >= (budget + balance.extra_cost) * percent)
    )


def described_balance(limits: Limits, balance: Balance) -> dict[str, Any]:
    return {account.unit: _described(account) for account in accounts_of(limits, balance)}


def described_limits(limits: Limits) -> dict[str, Any]:
    """Only those that are set, and none of a flag's other settings."""
    described = limits.model_dump(include=set(Limits.model_fields), exclude_none=True)
    if limits.budget_billionths is not None:
        described["budget"] = money_in_json(limits.budget_billionths)
    return described


def _described(account: Account) -> dict[str, float | None]:
    remaining = None if account.limit is None else max(account.limit - account.used - account.held, 0)
    parts = {"limit": account.limit, "used": account.used, "held": account.held, "remaining": remaining}
    return {name: None if amount is None else account.in_json(amount) for name, amount in parts.items()}


def _plus(limit: int | None, extra: int) -> int | None:
    return None if limit is None else limit + extra
