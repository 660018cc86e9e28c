"""What a call writes in the ledger, and what the ledger answers."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

from .config import Flag
from .records import NO_QUOTE, NOTHING, Amounts, Balances, KeyRecord, Moment, Quote, Spent, amounts_of

_LIMITS_OF_CALLS = ("quota", "requests_per_minute")


class Terms:
    """Whose a hold is, and the limits that it must fit. They are worked out once for many calls."""

    def __init__(self, flag: Flag, key: KeyRecord, *, is_a_call: bool = True) -> None:
        self.flag = flag
        self.key = key
        self.flag_name = key.flag
        self.key_id = key.id
        self.of_flag = amounts_of(flag)
        self.of_key = amounts_of(key.limits)
        self.key_has_limits = bool(self.of_key)  # so a hold takes a place in the key's balance too
        if not is_a_call:
            self.of_flag = _without_limits_of_calls(self.of_flag)
            self.of_key = _without_limits_of_calls(self.of_key)


@dataclass(slots=True)
class Hold:
    """One call's reservation."""

    id: str
    terms: Terms
    tokens: int = 0
    quote: Quote = NO_QUOTE


@dataclass(slots=True)
class Entry:
    """One step of a hold. Each is safe to repeat.

    - `reserve` makes the hold if every limit has room. One that is there already is admitted again.
    - `prepare` makes a hold that takes no place, and is only there to be settled.
    - `settle` turns the hold into a charge of `spent`, unless it is settled or was never made.
    """

    step: Literal["reserve", "prepare", "settle"]
    hold: Hold
    spent: Spent = NOTHING
    refused_since: float | None = None  # by `time.monotonic`


class NoRoom(Exception):
    """A limit has no room for the hold."""

    def __init__(self, balances: Balances) -> None:
        self.balances = balances


class Refused(Exception):
    """The store is up but will not take the entry, as when what it holds for the key is damaged."""


# The balances after an entry, or why it was not made. The key's is read only if it has limits.
Result = Balances | Exception


def moment_of(all_terms: Iterable[Terms], now: float) -> Moment:
    """For entries of one flag. Just after a reload they may differ in its period, and the latest counts."""
    period = 0
    for terms in all_terms:
        period = max(period, terms.flag.period_at(now)[0])
    return Moment(int(now * 1000), period)


def _without_limits_of_calls(amounts: Amounts) -> Amounts:
    return {limit: amount for limit, amount in amounts.items() if limit not in _LIMITS_OF_CALLS}
