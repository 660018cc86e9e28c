"""What is stored about keys and their spending, whatever the store."""

import hmac
import operator
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, fields
from typing import Literal, NamedTuple, Protocol

from gateway import dump_json, load_json

from .config import NO_LIMITS, Flag, KeyLimits, Limits

WINDOW_MS = 60_000
# A worker renews its holds, so only those of a dead worker lapse and give their calls back.
LEASE_MS = 20_000
# A lapsed hold can still be settled for this long, by a worker that was only cut off from the store.
LAPSED_FOR_MS = 86_400_000
# An alert is remembered for longer than any period that ends.
ALERT_KEPT_SECONDS = 62 * 86400

Limit = Literal["quota", "token_quota", "budget", "requests_per_minute", "tokens_per_minute"]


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


class Hold(NamedTuple):
    """One call's reservation."""

    flag: str
    id: str
    key_id: str
    tokens: int
    quote: Quote = NO_QUOTE
    key_has_limits: bool = False  # so it takes a place in the key's balance too


class Spent(NamedTuple):
    calls: int = 0
    tokens: int = 0
    cost: int = 0  # in billionths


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

    def left(self, limits: Limits) -> dict[Limit, int]:
        """What remains of each limit that is set, rates last."""
        left: dict[Limit, int] = {}
        if limits.quota is not None:
            left["quota"] = limits.quota + self.extra_calls - self.calls - self.held_calls
        if limits.token_quota is not None:
            left["token_quota"] = limits.token_quota + self.extra_tokens - self.tokens - self.held_tokens
        if limits.budget_billionths is not None:
            left["budget"] = limits.budget_billionths + self.extra_cost - self.cost - self.held_cost
        if limits.requests_per_minute is not None:
            left["requests_per_minute"] = limits.requests_per_minute - self.window_calls
        if limits.tokens_per_minute is not None:
            left["tokens_per_minute"] = limits.tokens_per_minute - self.window_tokens - self.held_tokens
        return left

    def lacking(self, limits: Limits, needed: int = 1) -> list[Limit]:
        """The limits that have no room for a call that needs this much of a budget."""
        lacking: list[Limit] = []
        for limit, left in self.left(limits).items():
            if left < (needed if limit == "budget" else 1):
                lacking.append(limit)
        return lacking


_values_of = operator.attrgetter(*(field.name for field in fields(Balance)))
NO_BALANCE = Balance()  # stands in for that of a key without limits. It is shared, so nothing may change it.


class Balances(NamedTuple):
    flag: Balance
    key: Balance


class Adjustment(NamedTuple):
    """Add `amount` to the unit's extra, or with `quota`, make `amount` what is left.

    For `cost`, both are in billionths, and `quota` is the budget.
    """

    unit: Literal["calls", "tokens", "cost"]
    amount: int
    quota: int | None = None


LimitChange = Callable[[KeyLimits], KeyLimits]  # it may be called more than once


class Ledger(Protocol):
    """Each method is atomic across all workers and gateways.

    If one of the operator's changes raises `StoreUnavailable`, it is not made. The rest are safe to repeat.
    """

    async def start(self) -> None: ...

    async def add_key(self, record: KeyRecord) -> None: ...

    async def get_key(self, flag: str, key_id: str) -> KeyRecord | None: ...

    async def resolve_alias(self, flag: str, alias: str) -> str | None:
        """The id of the key that a rotation gave a secret with this fingerprint."""

    async def list_keys(self, flag: str, after: str, limit: int) -> list[KeyRecord]:
        """In the order of their ids."""

    async def former_key_ids(self, flag: str) -> list[str]:
        """The ids of all keys that were made in format 1, newest first, even if they are gone since."""

    async def revoke_key(self, flag: str, key_id: str, now: int) -> None: ...

    async def change_limits(self, flag: str, key_id: str, change: LimitChange) -> KeyLimits:
        """Stores and returns what `change` makes of the stored ones. Stores nothing if the key is gone."""

    async def rotate_key(self, rotated: KeyRecord, old_digest: str, new_seed: str | None) -> bool:
        """Stores the key's digest and graces, and any new self-service seed.

        Does nothing and returns False if the key is revoked, gone, or no longer has `old_digest`.
        """

    async def get_seed(self, flag: str) -> str | None: ...

    async def swap_seed(self, old: str, old_key_id: str, new: str, new_key: KeyRecord) -> str:
        """If the flag's self-service seed is `old` or absent, replaces it and its key. Returns the seed."""

    def reserve(
        self, hold: Hold, flag: Flag, at: Moment, key: KeyLimits = NO_LIMITS
    ) -> Awaitable[tuple[bool, Balances]]:
        """Whether every limit had room, and the balances afterwards. The key's is read only if it has limits.

        A hold that is there already is admitted again, and counts once.
        """

    def settle(self, hold: Hold, spent: Spent, at: Moment) -> Awaitable[Balances]:
        """Turns the hold into a charge, unless it is settled or was never made. Balances are as above."""

    async def add_lapsed_hold(self, hold: Hold, at: Moment) -> None:
        """A hold that takes no place, and is only there to be settled."""

    async def renew(self, flag: str, holds: list[Hold], at: Moment) -> None: ...

    async def adjust(self, flag: str, adjustments: list[Adjustment], at: Moment) -> Balance: ...

    async def balances(self, flag: str, key_id: str, at: Moment) -> Balances:
        """The flag's and one key's, for the period."""

    async def claim_alert(self, flag: str, name: str, period: int) -> bool:
        """True for only the first to ask, across all workers."""
