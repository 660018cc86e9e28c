"""What a call costs, and who pays. Quotas, usage, logs and metrics all read the same `Charge`."""

from collections.abc import Callable, Sequence
from contextlib import AbstractAsyncContextManager
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

from ..protocols.wire.billing import PLAIN, Billing
from ..protocols.wire.tokens import Tokens
from .attempt import Attempt
from .caller import Caller
from .routing import Target


class ChargeItem(NamedTuple):
    """The work of one target."""

    target: Target
    tokens: Tokens
    is_estimate: bool
    cost: int | None = None  # in billionths of the currency, or None if the work has no price
    billing: Billing = PLAIN


@dataclass(frozen=True, slots=True)
class Charge:
    calls: int = 0  # 1 at most, however many attempts it took
    items: tuple[ChargeItem, ...] = ()
    # For a background response: says whether more may yet be charged for it, through `Account.add`.
    may_grow: Callable[[], bool] | None = field(default=None, compare=False, repr=False)

    @property
    def tokens(self) -> int:
        total = 0
        for item in self.items:
            total += item.tokens.total
        return total

    @property
    def cost(self) -> int | None:
        """In billionths of the currency, or None if nothing in it has a price."""
        total = None
        for item in self.items:
            if item.cost is not None:
                total = (total or 0) + item.cost
        return total

    @property
    def is_estimate(self) -> bool:
        return any(item.is_estimate for item in self.items)


NO_CHARGE = Charge()


def charge_for(attempts: Sequence[Attempt], *, was_abandoned: bool) -> Charge:
    """Each attempt that gave content is charged, and so is one that its caller walked out on."""
    items = []
    for attempt in attempts:
        work = attempt.work
        was_left = was_abandoned and attempt is attempts[-1]
        if work.has_content or (was_left and not attempt.has_failed and not attempt.was_never_sent):
            items.append(ChargeItem(attempt.target, work.tokens, work.is_estimate, None, work.billing))
    return Charge(1, tuple(items)) if items else NO_CHARGE


class Account(Protocol):
    """One call's limits, from the plugin that keeps them. It may be used after the call has ended."""

    async def admit(self) -> None:
        """Raises `GatewayError` if the caller may spend nothing now. Once it has passed, it always does."""

    def hold(self, tokens: int, most_cost: int | None) -> AbstractAsyncContextManager[None]:
        """Keeps room for work beside the call's own, or raises `GatewayError`. `add` its charge inside."""

    async def add(self, charge: Charge) -> None:
        """Charges for work that was done beside the call's own attempts."""


@dataclass(frozen=True, slots=True)
class Payer:
    """The call that a plugin's own model call is made for. It holds no prompt, so it is cheap to keep."""

    request_id: str
    caller: Caller | None
    account: Account | None
    reduces_savings: bool = False  # the work is the price of cache hits
