"""One row of usage, while a worker adds to it."""

import operator
from dataclasses import dataclass

from ..core.charge import ChargeItem
from ..core.pricing import BILLION
from ..store.usage import STORED_COUNTERS
from .prices import Bill
from .record import Record

_in_stored_order = operator.attrgetter(*STORED_COUNTERS)


@dataclass(slots=True)
class Tally:
    """Money is counted in whole billionths, so that sums are exact."""

    calls: int = 0
    errors: int = 0
    cache_hits: int = 0
    input_tokens: int = 0
    output_tokens: int = 0
    cached_tokens: int = 0
    cost: int = 0
    saved_tokens: int = 0
    saved_cost: int = 0
    unpriced_calls: int = 0
    estimated_calls: int = 0
    microseconds: int = 0
    own_calls: int = 0  # a part of `calls`

    @property
    def timed_calls(self) -> int:
        """All of them. Only what 0.1 stored has calls without a duration."""
        return self.calls

    def add_call(self, record: Record, bill: Bill) -> None:
        self.calls += 1
        self.microseconds += int(record.duration * 10**6)
        if record.ending == "failed":
            self.errors += 1
        if record.is_own:
            self.own_calls += 1
        if record.saved is not None:
            self.cache_hits += 1
            self.saved_tokens += record.saved.total
            self.saved_cost += round((bill.saved_cost or 0) * BILLION)

    def add_work(self, record: Record, item: ChargeItem) -> None:
        tokens = item.tokens
        self.input_tokens += tokens.input
        self.output_tokens += tokens.output
        self.cached_tokens += tokens.cached
        if item.cost is None:
            self.unpriced_calls += 1
        else:
            self.cost += item.cost
        if item.is_estimate:
            self.estimated_calls += 1
        if record.reduces_savings:
            self.saved_tokens -= tokens.total
            self.saved_cost -= item.cost or 0

    def counts(self) -> list[int]:
        return list(_in_stored_order(self))
