"""The ledger in SQLite."""

import sqlite3
from collections.abc import Awaitable, Callable
from sqlite3 import Connection, DatabaseError
from typing import Any, TypeVar

from gateway import SqliteStore

from . import sqlite_balances, sqlite_entries
from .config import BILLION, NO_LIMITS, KeyLimits
from .entries import Entry, Hold, Refused, Result
from .ledger import LimitChange
from .records import (
    ALERT_KEPT_SECONDS,
    LAPSED_FOR_MS,
    LEASE_MS,
    Adjustment,
    Balance,
    Balances,
    KeyRecord,
    Moment,
    decode_graces,
    decode_limits,
    encode_graces,
    encode_limits,
    fingerprint,
)

T = TypeVar("T")

MIGRATIONS = (
    """
    CREATE TABLE proxy_keys (
        flag TEXT, id TEXT, digest TEXT, name TEXT,
        created_at INTEGER, expires_at INTEGER, revoked_at INTEGER, calls INTEGER, tokens INTEGER,
        PRIMARY KEY (flag, id)
    ) WITHOUT ROWID;
    CREATE TABLE flag_seeds (flag TEXT PRIMARY KEY, seed TEXT) WITHOUT ROWID;
    CREATE TABLE flag_balances (
        flag TEXT PRIMARY KEY, period INTEGER, calls INTEGER, tokens INTEGER,
        extra_calls INTEGER, extra_tokens INTEGER, window INTEGER, window_calls INTEGER, window_tokens INTEGER
    ) WITHOUT ROWID;
    CREATE TABLE flag_holds (
        flag TEXT, id TEXT, expires INTEGER, tokens INTEGER, PRIMARY KEY (flag, id)
    ) WITHOUT ROWID
    """,
    # Only new tables, so that a gateway of format 1 that is still running can go on until it is replaced.
    """
    CREATE TABLE former_keys (
        flag TEXT, created_at INTEGER, id TEXT, PRIMARY KEY (flag, created_at, id)
    ) WITHOUT ROWID;
    INSERT INTO former_keys SELECT flag, created_at, id FROM proxy_keys;
    CREATE TABLE key_aliases (flag TEXT, alias TEXT, id TEXT, PRIMARY KEY (flag, alias)) WITHOUT ROWID;
    CREATE TABLE key_graces (flag TEXT, id TEXT, graces TEXT, PRIMARY KEY (flag, id)) WITHOUT ROWID
    """,
    # Again only new tables. `key_balances` and `key_holds` take over from `flag_balances` and `flag_holds`.
    """
    CREATE TABLE key_balances (
        flag TEXT, key_id TEXT, period INTEGER, calls INTEGER, tokens INTEGER,
        extra_calls INTEGER, extra_tokens INTEGER, window INTEGER, window_calls INTEGER,
        window_tokens INTEGER, cost TEXT, extra_cost TEXT, PRIMARY KEY (flag, key_id)
    ) WITHOUT ROWID;
    INSERT INTO key_balances
    SELECT flag, '', period, calls, tokens, extra_calls, extra_tokens, window, window_calls, window_tokens,
           '0', '0'
    FROM flag_balances;
    CREATE TABLE key_holds (
        flag TEXT, id TEXT, key_id TEXT, expires INTEGER, tokens INTEGER,
        cost_units INTEGER, cost_part INTEGER, PRIMARY KEY (flag, id)
    ) WITHOUT ROWID;
    CREATE TABLE key_limits (flag TEXT, id TEXT, limits TEXT, PRIMARY KEY (flag, id)) WITHOUT ROWID;
    CREATE TABLE key_costs (
        flag TEXT, id TEXT, units INTEGER, part INTEGER, PRIMARY KEY (flag, id)
    ) WITHOUT ROWID;
    CREATE TABLE flag_alerts (
        flag TEXT, period INTEGER, name TEXT, PRIMARY KEY (flag, period, name)
    ) WITHOUT ROWID
    """,
)

_ADD_KEY = """
    INSERT INTO proxy_keys
    VALUES (:flag, :id, :digest, :name, :created_at, :expires_at, :revoked_at, :calls, :tokens)
"""
_KEYS = """
    SELECT proxy_keys.*, graces, limits, coalesce(units, 0), coalesce(part, 0) FROM proxy_keys
    LEFT JOIN key_graces USING (flag, id)
    LEFT JOIN key_limits USING (flag, id)
    LEFT JOIN key_costs USING (flag, id)
"""
_SET_LIMITS = "INSERT OR REPLACE INTO key_limits SELECT flag, id, ? FROM proxy_keys WHERE flag = ? AND id = ?"
_SET_SEED = "INSERT OR REPLACE INTO flag_seeds VALUES (?, ?)"


# What is wrong with some rows, and not with the store. To take it for an outage would fail everyone's calls.
_REFUSALS = (
    sqlite3.SQLITE_CONSTRAINT,
    sqlite3.SQLITE_CORRUPT,
    sqlite3.SQLITE_ERROR,
    sqlite3.SQLITE_MISMATCH,
    sqlite3.SQLITE_TOOBIG,
)


class SqliteLedger:
    mixes_flags = True

    def __init__(self, store: SqliteStore) -> None:
        self._store = store

    async def start(self) -> None:
        await self._store.use_format("keys", MIGRATIONS)

    async def add_key(self, record: KeyRecord) -> None:
        def add(db: Connection) -> None:
            db.execute(_ADD_KEY, record._asdict())
            if record.limits != NO_LIMITS:
                db.execute(_SET_LIMITS, (encode_limits(record.limits), record.flag, record.id))

        await self._store.write(add)

    async def change_limits(self, flag: str, key_id: str, change: LimitChange) -> KeyLimits:
        def read_and_write(db: Connection) -> KeyLimits:
            row = db.execute(f"{_KEYS} WHERE flag = ? AND id = ?", (flag, key_id)).fetchone()
            limits = change(_key_in(row).limits if row else NO_LIMITS)
            db.execute(_SET_LIMITS, (encode_limits(limits), flag, key_id))
            return limits

        return await self._store.write(read_and_write)

    async def get_key(self, flag: str, key_id: str) -> KeyRecord | None:
        query = f"{_KEYS} WHERE flag = ? AND id = ?"
        rows = await self._store.read(lambda db: db.execute(query, (flag, key_id)).fetchall())
        return _key_in(rows[0]) if rows else None

    async def resolve_alias(self, flag: str, alias: str) -> str | None:
        query = "SELECT id FROM key_aliases WHERE flag = ? AND alias = ?"
        rows = await self._store.read(lambda db: db.execute(query, (flag, alias)).fetchall())
        return rows[0][0] if rows else None

    async def list_keys(self, flag: str, after: str, limit: int) -> list[KeyRecord]:
        query = f"{_KEYS} WHERE flag = ? AND id > ? ORDER BY id LIMIT ?"
        rows = await self._store.read(lambda db: db.execute(query, (flag, after, limit)).fetchall())
        return [_key_in(row) for row in rows]

    async def former_key_ids(self, flag: str) -> list[str]:
        query = "SELECT id FROM former_keys WHERE flag = ? ORDER BY created_at DESC, id DESC"
        return await self._store.in_thread(lambda db: [key_id for (key_id,) in db.execute(query, (flag,))])

    async def revoke_key(self, flag: str, key_id: str, now: int) -> None:
        update = "UPDATE proxy_keys SET revoked_at = ? WHERE flag = ? AND id = ? AND revoked_at = 0"
        await self._store.write(lambda db: db.execute(update, (now, flag, key_id)))

    async def rotate_key(self, rotated: KeyRecord, old_digest: str, new_seed: str | None) -> bool:
        flag, key_id = rotated.flag, rotated.id

        def rotate(db: Connection) -> bool:
            update = (
                "UPDATE proxy_keys SET digest = ? WHERE flag = ? AND id = ? AND digest = ? AND revoked_at = 0"
            )
            if not db.execute(update, (rotated.digest, flag, key_id, old_digest)).rowcount:
                return False
            db.execute(
                "INSERT INTO key_aliases VALUES (?, ?, ?)", (flag, fingerprint(rotated.digest), key_id)
            )
            graces = encode_graces(rotated.graces)
            db.execute("INSERT OR REPLACE INTO key_graces VALUES (?, ?, ?)", (flag, key_id, graces))
            if new_seed is not None:
                db.execute(_SET_SEED, (flag, new_seed))
            return True

        return await self._store.write(rotate)

    async def get_seed(self, flag: str) -> str | None:
        return await self._store.read(lambda db: _seed_of(db, flag))

    async def swap_seed(self, old: str, old_key_id: str, new: str, new_key: KeyRecord) -> str:
        flag = new_key.flag

        def swap(db: Connection) -> str:
            seed = _seed_of(db, flag)
            if seed is not None and seed != old:
                return seed
            db.execute(_SET_SEED, (flag, new))
            db.execute("DELETE FROM proxy_keys WHERE flag = ? AND id = ?", (flag, old_key_id))
            db.execute(_ADD_KEY, new_key._asdict())
            return new

        return await self._store.write(swap)

    def enter(self, entries: list[Entry], now: float) -> Awaitable[list[Result]]:
        return self._write_or_refuse(lambda db: sqlite_entries.enter(db, entries, now))

    async def renew(self, flag: str, holds: list[Hold], at: Moment) -> None:
        def renew(db: Connection) -> None:
            rows = [(at.now_ms + LEASE_MS, flag, hold.id) for hold in holds]
            db.executemany("UPDATE key_holds SET expires = ? WHERE flag = ? AND id = ?", rows)
            db.execute(
                "DELETE FROM key_holds WHERE flag = ? AND expires < ?", (flag, at.now_ms - LAPSED_FOR_MS)
            )

        await self._write_or_refuse(renew)

    async def adjust(self, flag: str, adjustments: list[Adjustment], at: Moment) -> Balance:
        run = self._store.write if adjustments else self._store.read
        return await run(lambda db: sqlite_balances.adjust(db, flag, adjustments, at))

    async def balances(self, flag: str, key_id: str, at: Moment) -> Balances:
        return await self._store.read(lambda db: sqlite_balances.load_both(db, flag, key_id, at))

    async def claim_alert(self, flag: str, name: str, period: int) -> bool:
        def claim(db: Connection) -> bool:
            forget = "DELETE FROM flag_alerts WHERE flag = ? AND period BETWEEN 1 AND ?"
            db.execute(forget, (flag, period - ALERT_KEPT_SECONDS))
            add = "INSERT OR IGNORE INTO flag_alerts VALUES (?, ?, ?)"
            return bool(db.execute(add, (flag, period, name)).rowcount)

        return await self._store.write(claim)

    def _write_or_refuse(self, work: Callable[[Connection], T]) -> Awaitable[T]:
        def write(db: Connection) -> T:
            try:
                return work(db)
            except DatabaseError as error:
                if getattr(error, "sqlite_errorcode", 0) & 0xFF in _REFUSALS:
                    raise Refused(str(error)) from error
                raise
            except (TypeError, ValueError) as error:  # a column of numbers takes text too
                raise Refused(f"a stored amount is no number: {error}") from error

        return self._store.write(write)


def _key_in(row: tuple[Any, ...]) -> KeyRecord:
    *fields, graces, limits, cost_units, cost_part = row
    return KeyRecord(*fields)._replace(
        graces=decode_graces(graces), limits=decode_limits(limits), cost=cost_units * BILLION + cost_part
    )


def _seed_of(db: Connection, flag: str) -> str | None:
    rows = db.execute("SELECT seed FROM flag_seeds WHERE flag = ?", (flag,)).fetchall()
    return rows[0][0] if rows else None
