"""What is stored about keys and their spending, whatever the store."""

import hmac
import operator
from dataclasses import dataclass, fields
from typing import Literal, NamedTuple

from gateway import dump_json, load_json

from .config import NO_LIMITS, KeyLimits, Limits

WINDOW_MS = 60_000
# A worker renews its holds, so only those of a dead worker lapse and give their calls back.
LEASE_MS = 20_000
# A lapsed hold can still be settled for this long, by a worker that was only cut off from the store.
LAPSED_FOR_MS = 86_400_000
# An alert is remembered for longer than any period that ends.
ALERT_KEPT_SECONDS = 62 * 86400

Limit = Literal["quota", "token_quota", "budget", "requests_per_minute", "tokens_per_minute"]
Amounts = dict[Limit, int]  # of the limits that are set, rates last


def amounts_of(limits: Limits) -> Amounts:
    amounts: dict[Limit, int | None] = {
        "quota": limits.quota,
        "token_quota": limits.token_quota,
        "budget": limits.budget_billionths,
        "requests_per_minute": limits.requests_per_minute,
        "tokens_per_minute": limits.tokens_per_minute,
    }
    return {limit: amount for limit, amount in amounts.items() if amount is not None}


class Grace(NamedTuple):
    """A secret that was replaced, and still works for a while."""

    digest: str
    until: float


def encode_graces(graces: tuple[Grace, ...]) -> str:
    return dump_json(dict(graces)).decode()


def decode_graces(stored: str | bytes | None) -> tuple[Grace, ...]:
    return tuple(Grace(*pair) for pair in load_json(stored).items()) if stored else ()


def encode_limits(limits: KeyLimits) -> str:
    return limits.model_dump_json(exclude_none=True)


def decode_limits(stored: str | bytes | None) -> KeyLimits:
    given = load_json(stored) if stored else None
    return KeyLimits.model_validate(given) if given else NO_LIMITS


def fingerprint(digest: str) -> str:
    """What a secret is looked up by. That of a key's first secret is its id, and later ones are aliases."""
    return digest[:16]


class KeyRecord(NamedTuple):
    flag: str
    id: str
    digest: str  # of the current secret
    name: str
    created_at: int
    expires_at: int  # 0 for never
    revoked_at: int = 0
    calls: int = 0
    tokens: int = 0
    graces: tuple[Grace, ...] = ()
    limits: KeyLimits = NO_LIMITS
    cost: int = 0  # in billionths, over its lifetime like `calls` and `tokens`

    def status(self, now: float) -> str:
        if self.revoked_at:
            return "revoked"
        return "expired" if 0 < self.expires_at <= now else "active"

    def accepts(self, digest: str, now: float) -> bool:
        """Whether this is the current secret, or one within its grace period. `status` is judged apart."""
        if hmac.compare_digest(self.digest, digest):
            return True
        return any(hmac.compare_digest(grace.digest, digest) and now < grace.until for grace in self.graces)


class Quote(NamedTuple):
    """What a call holds of a budget."""

    cost: int = 0  # in billionths
    is_bounded: bool = False  # it is the most that the call can cost, so all of it must fit

    @property
    def needed(self) -> int:
        """What must be left of a budget to admit the call."""
        return max(self.cost, 1) if self.is_bounded else 1


NO_QUOTE = Quote()


class Spent(NamedTuple):
    calls: int = 0
    tokens: int = 0
    cost: int = 0  # in billionths


NOTHING = Spent()


def total_of(charges: list[Spent]) -> Spent:
    return Spent(*map(sum, zip(*charges, strict=True)))


class Moment(NamedTuple):
    now_ms: int
    period: int  # when the quota's current period began


@dataclass(slots=True)
class Balance:
    """One flag's or key's spending. Costs are in billionths.

    `extra` is what the operator added to the configured quota or budget, or took from it.
    """

    period: int = 0
    calls: int = 0
    tokens: int = 0
    extra_calls: int = 0
    extra_tokens: int = 0
    window: int = 0
    window_calls: int = 0
    window_tokens: int = 0
    held_calls: int = 0
    held_tokens: int = 0
    cost: int = 0
    extra_cost: int = 0
    held_cost: int = 0

    def copy(self) -> "Balance":
        return Balance(*_values_of(self))

    def count_hold(self, sign: int, tokens: int, cost: int) -> None:
        """Adds a hold, or with a `sign` of -1, takes it away."""
        self.held_calls += sign
        self.held_tokens += sign * tokens
        self.held_cost += sign * cost

    def charge(self, spent: Spent) -> None:
        calls, tokens, cost = spent
        self.calls += calls
        self.tokens += tokens
        self.window_tokens += tokens
        self.cost += cost

    def left(self, limit: Limit, amount: int) -> int:
        """What remains of a limit that is set to `amount`."""
        if limit == "quota":
            return amount + self.extra_calls - self.calls - self.held_calls
        if limit == "token_quota":
            return amount + self.extra_tokens - self.tokens - self.held_tokens
        if limit == "budget":
            return amount + self.extra_cost - self.cost - self.held_cost
        if limit == "requests_per_minute":
            return amount - self.window_calls
        return amount - self.window_tokens - self.held_tokens

    def lacking(self, amounts: Amounts, quote: Quote) -> list[Limit]:
        """The limits that have no room for a call with this quote."""
        lacking: list[Limit] = []
        for limit, amount in amounts.items():
            if self.left(limit, amount) < (quote.needed if limit == "budget" else 1):
                lacking.append(limit)
        return lacking


_values_of = operator.attrgetter(*(field.name for field in fields(Balance)))
NO_BALANCE = Balance()  # stands in for that of a key without limits. It is shared, so nothing may change it.


@dataclass(slots=True)
class Balances:
    flag: Balance
    key: Balance


class Adjustment(NamedTuple):
    """Add `amount` to the unit's extra, or with `quota`, make `amount` what is left.

    For `cost`, both are in billionths, and `quota` is the budget.
    """

    unit: Literal["calls", "tokens", "cost"]
    amount: int
    quota: int | None = None
