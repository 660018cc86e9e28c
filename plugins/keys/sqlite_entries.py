"""A batch of reservations and settlements in SQLite, inside one transaction.

Each balance is loaded once and saved once. In between, the entries are made in memory, in their order.
"""

from collections import defaultdict
from sqlite3 import Connection

from gateway import dump_json

from . import sqlite_balances
from .batches import Entry, Reservation, Settlement, moment_of
from .config import BILLION
from .ledger import LEASE_MS, NO_BALANCE, Balance, Balances, Spent
from .sqlite_balances import WHOLE_FLAG, HoldRow

# A join, since `IN` would build a temporary table each time.
_FIND_HOLDS = """
    SELECT key_holds.* FROM json_each(?2) AS given
    CROSS JOIN key_holds ON flag = ?1 AND key_holds.id = given.value
"""
_PUT_HOLD = "INSERT OR REPLACE INTO key_holds VALUES (?, ?, ?, ?, ?, ?, ?)"
_DROP_HOLD = "DELETE FROM key_holds WHERE flag = ? AND id = ?"
_CHARGE_KEY = "UPDATE proxy_keys SET calls = calls + ?, tokens = tokens + ? WHERE flag = ? AND id = ?"
_ADD_LIFETIME_COST = """
    INSERT INTO key_costs VALUES (?, ?, ?, ?)
    ON CONFLICT (flag, id) DO UPDATE SET units = units + excluded.units, part = part + excluded.part
"""


def enter(db: Connection, entries: list[Entry]) -> list[tuple[bool, Balances] | Balances]:
    """What `Ledger.reserve` or `Ledger.settle` answers to each."""
    by_flag: dict[str, list[Entry]] = defaultdict(list)
    for entry in entries:
        by_flag[entry.hold.flag].append(entry)
    sheets = {flag: _Sheet(db, flag, its_entries) for flag, its_entries in by_flag.items()}
    results: list[tuple[bool, Balances] | Balances] = []
    for entry in entries:
        sheet = sheets[entry.hold.flag]
        results.append(sheet.reserve(entry) if isinstance(entry, Reservation) else sheet.settle(entry))
    for sheet in sheets.values():
        sheet.save()
    return results


class _Sheet:
    """The balances and holds of one flag that a batch touches."""

    def __init__(self, db: Connection, flag: str, entries: list[Entry]) -> None:
        self._db = db
        self._flag = flag
        self._at = at = moment_of(entries)
        self._of_flag = sqlite_balances.load(db, flag, WHOLE_FLAG, at)
        limited = {entry.hold.key_id for entry in entries if entry.hold.key_has_limits}
        self._of_keys = {key_id: sqlite_balances.load(db, flag, key_id, at) for key_id in limited}
        ids = dump_json([entry.hold.id for entry in entries]).decode()
        self._holds: dict[str, HoldRow] = {row[1]: row for row in db.execute(_FIND_HOLDS, (flag, ids))}
        # What `save` has to write.
        self._new_holds: dict[str, HoldRow] = {}
        self._dropped_holds: list[tuple[str, str]] = []
        self._charges: dict[str, list[Spent]] = defaultdict(list)  # by the key's id
        self._changed: dict[str, Balance] = {}  # by the key's id, or `WHOLE_FLAG`

    def reserve(self, entry: Reservation) -> tuple[bool, Balances]:
        hold = entry.hold
        of_key = self._of_keys[hold.key_id] if hold.key_has_limits else None
        if earlier := self._holds.get(hold.id):
            self._count(earlier, -1)
        else:
            needed = hold.quote.needed
            if self._of_flag.lacking(entry.flag, needed) or (of_key and of_key.lacking(entry.key, needed)):
                return False, self._snapshot(of_key)
            if entry.flag.requests_per_minute is not None:
                self._count_request(WHOLE_FLAG, self._of_flag)
            if of_key and entry.key.requests_per_minute is not None:
                self._count_request(hold.key_id, of_key)
        row = sqlite_balances.row_of(hold, expires=self._at.now_ms + LEASE_MS)
        self._holds[hold.id] = self._new_holds[hold.id] = row
        self._count(row, 1)
        return True, self._snapshot(of_key)

    def settle(self, entry: Settlement) -> Balances:
        hold, spent = entry.hold, entry.spent
        of_key = self._of_keys.get(hold.key_id)
        if row := self._holds.pop(hold.id, None):
            self._count(row, -1)
            self._new_holds.pop(hold.id, None)
            self._dropped_holds.append((self._flag, hold.id))
            if any(spent):
                self._charges[hold.key_id].append(spent)
                self._of_flag.charge(spent)
                if of_key:
                    of_key.charge(spent)
        return self._snapshot(of_key)

    def save(self) -> None:
        if self._dropped_holds:
            self._db.executemany(_DROP_HOLD, self._dropped_holds)
        if self._new_holds:
            self._db.executemany(_PUT_HOLD, self._new_holds.values())
        for key_id, charges in self._charges.items():
            self._changed[WHOLE_FLAG] = self._of_flag
            self._charge_key(key_id, Spent(*map(sum, zip(*charges, strict=True))))
        for key_id, balance in self._changed.items():
            sqlite_balances.save(self._db, self._flag, key_id, balance)

    def _charge_key(self, key_id: str, total: Spent) -> None:
        db, flag = self._db, self._flag
        if not db.execute(_CHARGE_KEY, (total.calls, total.tokens, flag, key_id)).rowcount:
            return  # the key is gone
        if total.cost:
            db.execute(_ADD_LIFETIME_COST, (flag, key_id, *divmod(total.cost, BILLION)))
        balance = self._of_keys.get(key_id)
        if balance is None:  # it has no limits, but what it spends counts if it is given some
            balance = sqlite_balances.load_spent(db, flag, key_id, self._at)
            balance.charge(total)
        self._changed[key_id] = balance

    def _count(self, row: HoldRow, sign: int) -> None:
        """Adds a hold to what is held, or takes it away. One that has lapsed holds nothing."""
        _, _, key_id, expires, tokens, cost_units, cost_part = row
        if expires > self._at.now_ms:
            cost = cost_units * BILLION + cost_part
            self._of_flag.count_hold(sign, tokens, cost)
            if key_id in self._of_keys:
                self._of_keys[key_id].count_hold(sign, tokens, cost)

    def _count_request(self, key_id: str, balance: Balance) -> None:
        balance.window_calls += 1
        self._changed[key_id] = balance

    def _snapshot(self, of_key: Balance | None) -> Balances:
        return Balances(self._of_flag.copy(), of_key.copy() if of_key else NO_BALANCE)
