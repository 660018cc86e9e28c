"""Cached answers in SQLite."""

import time
from sqlite3 import Connection

from gateway import SqliteStore

from .config import CacheConfig
from .storage import BATCH, MOST_MATCHES, MOST_REFUSALS, Activity, Embedded, NewEntry

# Bodies have a table of their own, so that counting a hit rewrites a few bytes and not the answer.
MIGRATIONS = (
    """
    CREATE TABLE cache_entries (
        number INTEGER PRIMARY KEY AUTOINCREMENT, key TEXT UNIQUE,
        expires_at REAL, used_at REAL, hits INTEGER, size INTEGER
    );
    CREATE INDEX cache_entries_by_expiry ON cache_entries (expires_at);
    CREATE INDEX cache_entries_by_use ON cache_entries (used_at);
    CREATE TABLE cache_bodies (number INTEGER PRIMARY KEY, grouping TEXT, vector BLOB, body BLOB);
    CREATE TABLE cache_counts (name TEXT PRIMARY KEY, count INTEGER) WITHOUT ROWID;
    CREATE TABLE cache_matches (number INTEGER PRIMARY KEY, body BLOB);
    INSERT INTO cache_counts VALUES ('entries', 0), ('size', 0);
    CREATE TRIGGER cache_entry_added AFTER INSERT ON cache_entries BEGIN
        UPDATE cache_counts SET count = count + iif(name = 'size', new.size, 1)
        WHERE name IN ('entries', 'size');
    END;
    CREATE TRIGGER cache_entry_removed AFTER DELETE ON cache_entries BEGIN
        UPDATE cache_counts SET count = count - iif(name = 'size', old.size, 1)
        WHERE name IN ('entries', 'size');
        DELETE FROM cache_bodies WHERE number = old.number;
    END
    """,
)
# A format of its own, so that a release that knows no refusals can still open the entries.
REFUSAL_MIGRATIONS = ("CREATE TABLE cache_refusals (number INTEGER PRIMARY KEY, body BLOB)",)

_JOINED = "cache_entries JOIN cache_bodies USING (number)"
_MOST_ON_THE_LOOP = 16  # entries read or written at once. More go to the store's thread.


class SqliteEntries:
    def __init__(self, store: SqliteStore) -> None:
        self._store = store

    async def start(self, *, with_vectors: bool) -> None:
        await self._store.use_format("cache", MIGRATIONS)
        await self._store.use_format("cache-refusals", REFUSAL_MIGRATIONS)

    async def get(self, keys: list[str]) -> list[bytes | None]:
        def get(db: Connection) -> list[bytes | None]:
            query, now = f"SELECT body FROM {_JOINED} WHERE key = ? AND expires_at > ?", time.time()
            return [
                rows[0][0] if (rows := db.execute(query, (key, now)).fetchall()) else None for key in keys
            ]

        if len(keys) > _MOST_ON_THE_LOOP:
            return await self._store.in_thread(get)
        return await self._store.read(get)

    async def put(self, entry: NewEntry, config: CacheConfig) -> None:
        await self.put_many([entry], time.time(), config)

    async def put_many(self, entries: list[NewEntry], used_at: float, config: CacheConfig) -> None:
        def put(db: Connection) -> None:
            for entry in entries:
                _insert(db, entry, used_at)
            _evict(db, config, most=BATCH + len(entries))

        if len(entries) > _MOST_ON_THE_LOOP:
            await self._store.in_thread(put, write=True)
        else:
            await self._store.write(put)

    async def delete_some(self, expiring_before: float) -> int:
        expired = f"SELECT number FROM cache_entries WHERE expires_at <= ? LIMIT {BATCH}"
        if not await self._store.read(lambda db: db.execute(expired, (expiring_before,)).fetchall()):
            return 0
        delete = f"DELETE FROM cache_entries WHERE number IN ({expired})"
        return await self._store.in_thread(
            lambda db: db.execute(delete, (expiring_before,)).rowcount, write=True
        )

    async def record(self, activity: Activity) -> None:
        def record(db: Connection) -> None:
            add = "INSERT INTO cache_counts VALUES (?, ?) ON CONFLICT (name) DO UPDATE SET count = count + ?"
            db.executemany(add, [(name, count, count) for name, count in activity.counts.items()])
            uses = [(*use, key) for key, use in activity.uses.items()]
            db.executemany("UPDATE cache_entries SET hits = hits + ?, used_at = ? WHERE key = ?", uses)
            _append(db, "cache_matches", activity.matches, MOST_MATCHES)
            _append(db, "cache_refusals", activity.refusals, MOST_REFUSALS)

        await self._store.write(record)

    async def statistics(self) -> dict[str, int]:
        return await self._store.read(lambda db: dict(db.execute("SELECT * FROM cache_counts")))

    async def most_used(self, count: int) -> list[tuple[int, bytes]]:
        best = "SELECT number, hits FROM cache_entries WHERE expires_at > ? ORDER BY hits DESC LIMIT ?"
        query = f"SELECT hits, body FROM ({best}) JOIN cache_bodies USING (number) ORDER BY hits DESC"
        return await self._store.in_thread(lambda db: db.execute(query, (time.time(), count)).fetchall())

    async def matches(self, *, clear: bool = False) -> list[bytes]:
        return await self._recent("cache_matches", clear)

    async def refusals(self, *, clear: bool = False) -> list[bytes]:
        return await self._recent("cache_refusals", clear)

    async def _recent(self, table: str, clear: bool) -> list[bytes]:
        if clear:
            await self._store.write(lambda db: db.execute(f"DELETE FROM {table}"))
        query = f"SELECT body FROM {table} ORDER BY number DESC"
        return await self._store.read(lambda db: [row[0] for row in db.execute(query)])

    async def vectors_after(self, number: int) -> list[Embedded]:
        query = f"""SELECT number, key, grouping, vector FROM {_JOINED}
                    WHERE number > ? AND vector IS NOT NULL ORDER BY number LIMIT {BATCH}"""
        return await self._store.read(lambda db: [Embedded(*row) for row in db.execute(query, (number,))])


def _insert(db: Connection, entry: NewEntry, used_at: float) -> None:
    db.execute("DELETE FROM cache_entries WHERE key = ?", (entry.key,))
    row = (entry.key, entry.expires_at, used_at, len(entry.body))
    number = db.execute("INSERT INTO cache_entries VALUES (NULL, ?, ?, ?, 0, ?)", row).lastrowid
    body_row = (number, entry.group, entry.vector, entry.body)
    db.execute("INSERT INTO cache_bodies VALUES (?, ?, ?, ?)", body_row)


def _evict(db: Connection, config: CacheConfig, most: int) -> None:
    for _ in range(most):
        totals = dict(db.execute("SELECT * FROM cache_counts WHERE name IN ('entries', 'size')"))
        if totals["entries"] <= config.max_entries and totals["size"] <= config.max_size:
            break
        oldest = "SELECT number FROM cache_entries ORDER BY used_at LIMIT 1"
        db.execute(f"DELETE FROM cache_entries WHERE number = ({oldest})")


def _append(db: Connection, table: str, bodies: list[bytes], most_kept: int) -> None:
    if bodies:
        db.executemany(f"INSERT INTO {table} VALUES (NULL, ?)", [(body,) for body in bodies])
        db.execute(f"DELETE FROM {table} WHERE number <= (SELECT max(number) FROM {table}) - {most_kept}")
