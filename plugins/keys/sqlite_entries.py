"""A batch of entries in SQLite, inside one transaction.

Each entry writes only its hold. Each balance is loaded once, kept up in memory, and saved once.
"""

from collections import defaultdict
from sqlite3 import Connection

from . import sqlite_balances
from .config import BILLION
from .entries import Entry, Hold, NoRoom, Result, Terms, moment_of
from .records import LEASE_MS, NO_BALANCE, Balance, Balances, Spent, total_of
from .sqlite_balances import WHOLE_FLAG

_ADD_HOLD = "INSERT OR IGNORE INTO key_holds VALUES (?, ?, ?, ?, ?, ?, ?)"
_DROP_HOLD = "DELETE FROM key_holds WHERE flag = ? AND id = ?"
_DROP_LIVE_HOLD = f"{_DROP_HOLD} AND expires > ?"
_CHARGE_KEY = "UPDATE proxy_keys SET calls = calls + ?, tokens = tokens + ? WHERE flag = ? AND id = ?"
_ADD_LIFETIME_COST = """
    INSERT INTO key_costs VALUES (?, ?, ?, ?)
    ON CONFLICT (flag, id) DO UPDATE SET units = units + excluded.units, part = part + excluded.part
"""


def enter(db: Connection, entries: list[Entry], now: float) -> list[Result]:
    by_flag: dict[str, list[Terms]] = defaultdict(list)
    for terms in {entry.hold.terms for entry in entries}:
        by_flag[terms.flag_name].append(terms)
    sheets = {flag: _Sheet(db, flag, its_terms, now) for flag, its_terms in by_flag.items()}
    results = [sheets[entry.hold.terms.flag_name].enter(entry) for entry in entries]
    for sheet in sheets.values():
        sheet.save()
    return results


class _Sheet:
    """The balances of one flag that a batch touches."""

    def __init__(self, db: Connection, flag: str, all_terms: list[Terms], now: float) -> None:
        self._db = db
        self._execute = db.cursor().execute  # `db.execute` would make a cursor each time
        self._flag = flag
        self._at = at = moment_of(all_terms, now)
        self._of_flag = sqlite_balances.load(db, flag, WHOLE_FLAG, at)
        self._of_keys: dict[str, Balance] = {}  # of those that have limits
        for terms in all_terms:
            if terms.key_has_limits:
                self._of_keys[terms.key_id] = sqlite_balances.load(db, flag, terms.key_id, at)
        # What `save` has to write.
        self._charges: dict[str, list[Spent]] = defaultdict(list)  # by the key's id
        self._changed: dict[str, Balance] = {}  # by the key's id, or `WHOLE_FLAG`

    def enter(self, entry: Entry) -> Result:
        hold = entry.hold
        of_key = self._of_keys.get(hold.terms.key_id)
        is_made = True
        if entry.step == "reserve":
            is_made = self._reserve(hold, of_key)
        elif entry.step == "settle":
            self._settle(hold, of_key, entry.spent)
        else:
            self._insert(hold, expires=self._at.now_ms - LEASE_MS)
        balances = Balances(self._of_flag.copy(), of_key.copy() if of_key else NO_BALANCE)
        return balances if is_made else NoRoom(balances)

    def save(self) -> None:
        for key_id, charges in self._charges.items():
            self._changed[WHOLE_FLAG] = self._of_flag
            self._charge_key(key_id, total_of(charges))
        for key_id, balance in self._changed.items():
            sqlite_balances.save(self._db, self._flag, key_id, balance)

    def _reserve(self, hold: Hold, of_key: Balance | None) -> bool:
        terms, quote, of_flag = hold.terms, hold.quote, self._of_flag
        expires = self._at.now_ms + LEASE_MS
        lacking = of_flag.lacking(terms.of_flag, quote) or (of_key and of_key.lacking(terms.of_key, quote))
        if not lacking and self._insert(hold, expires):
            if "requests_per_minute" in terms.of_flag:
                self._count_request(WHOLE_FLAG, of_flag)
            if of_key and "requests_per_minute" in terms.of_key:
                self._count_request(terms.key_id, of_key)
        elif self._drop(hold, of_key):  # it was admitted before
            self._insert(hold, expires)
        else:
            return False
        of_flag.count_hold(1, hold.tokens, quote.cost)
        if of_key:
            of_key.count_hold(1, hold.tokens, quote.cost)
        return True

    def _settle(self, hold: Hold, of_key: Balance | None, spent: Spent) -> None:
        if self._drop(hold, of_key) and any(spent):
            self._charges[hold.terms.key_id].append(spent)
            self._of_flag.charge(spent)
            if of_key:
                of_key.charge(spent)

    def _insert(self, hold: Hold, expires: int) -> bool:
        """False if it is there already."""
        cost_units, cost_part = divmod(hold.quote.cost, BILLION)
        row = (self._flag, hold.id, hold.terms.key_id, expires, hold.tokens, cost_units, cost_part)
        return self._execute(_ADD_HOLD, row).rowcount > 0

    def _drop(self, hold: Hold, of_key: Balance | None) -> bool:
        """False if it was not there. One that has lapsed holds nothing, so it gives nothing back."""
        if not self._execute(_DROP_LIVE_HOLD, (self._flag, hold.id, self._at.now_ms)).rowcount:
            return self._execute(_DROP_HOLD, (self._flag, hold.id)).rowcount > 0
        self._of_flag.count_hold(-1, hold.tokens, hold.quote.cost)
        if of_key:
            of_key.count_hold(-1, hold.tokens, hold.quote.cost)
        return True

    def _charge_key(self, key_id: str, total: Spent) -> None:
        flag = self._flag
        if not self._execute(_CHARGE_KEY, (total.calls, total.tokens, flag, key_id)).rowcount:
            return  # the key is gone
        if total.cost:
            self._execute(_ADD_LIFETIME_COST, (flag, key_id, *divmod(total.cost, BILLION)))
        balance = self._of_keys.get(key_id)
        if balance is None:  # it has no limits, but what it spends counts if it is given some
            balance = sqlite_balances.load_spent(self._db, flag, key_id, self._at)
            balance.charge(total)
        self._changed[key_id] = balance

    def _count_request(self, key_id: str, balance: Balance) -> None:
        balance.window_calls += 1
        self._changed[key_id] = balance
