"""Charges that are not made yet, because the store was away or refused them. None is dropped in silence."""

import logging
import time
from collections import defaultdict, deque
from collections.abc import Iterable

from gateway import StoreUnavailable

from .config import from_billionths
from .entries import Entry
from .records import Spent, total_of

logger = logging.getLogger("promptway")

_MOST_OWED = 100_000
_MOST_REFUSED = 1000
_REFUSED_FOR_SECONDS = 86400


class Debts:
    def __init__(self) -> None:
        self.owed: deque[Entry] = deque()  # to be made as soon as the store answers
        # Apart, since only an operator can mend these, and no call or other charge is to wait for them.
        self.refused: deque[Entry] = deque()

    def owe(self, entry: Entry) -> None:
        if len(self.owed) >= _MOST_OWED:
            _write_off([self.owed.popleft()], "too many charges wait for the store")
        self.owed.append(entry)

    def add_failed(self, entry: Entry, error: Exception) -> None:
        if isinstance(error, StoreUnavailable):
            self.owe(entry)
        elif any(entry.spent):  # a hold that costs nothing is left to lapse
            self._add_refused(entry, f"{type(error).__name__}: {str(error)[:200]}")

    def write_off_all(self) -> None:
        # Redis may yet run a script that it was sent before it fell silent.
        doubt = "unless the store took it without answering"
        _write_off(self.owed, f"the gateway stopped while the store was unavailable ({doubt})")
        _write_off(self.refused, "the gateway stopped while the store refused it")
        self.owed.clear()
        self.refused.clear()

    def _add_refused(self, entry: Entry, fault: str) -> None:
        now = time.monotonic()
        if entry.refused_since is None:
            if len(self.refused) >= _MOST_REFUSED:
                _write_off([entry], f"the store refuses too many charges ({fault})")
                return
            entry.refused_since = now
            terms = entry.hold.terms
            charge = _described(terms.flag_name, terms.key_id, entry.spent)
            logger.error("The store refused a charge, which will be tried again: %s (%s)", charge, fault)
        if now - entry.refused_since < _REFUSED_FOR_SECONDS:
            self.refused.append(entry)
        else:
            _write_off([entry], f"the store has refused it for a day ({fault})")


def _write_off(entries: Iterable[Entry], reason: str) -> None:
    """One line for each key, with all that the operator needs to charge it by hand."""
    by_key: dict[tuple[str, str], list[Spent]] = defaultdict(list)
    for entry in entries:
        if any(entry.spent):
            by_key[entry.hold.terms.flag_name, entry.hold.terms.key_id].append(entry.spent)
    for (flag, key_id), charges in by_key.items():
        charge = _described(flag, key_id, total_of(charges))
        logger.error("Served but never charged, because %s: %s", reason, charge)


def _described(flag: str, key_id: str, spent: Spent) -> str:
    cost = from_billionths(spent.cost)
    return f"flag={flag} key={key_id} calls={spent.calls} tokens={spent.tokens} cost={cost:f}"
