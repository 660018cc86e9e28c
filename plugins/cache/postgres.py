"""Cached answers in PostgreSQL, searched there by pgvector."""

import array
import logging
import time
from typing import Any

from gateway import PostgresStore

from .config import CacheConfig
from .storage import BATCH, MOST_MATCHES, MOST_REFUSALS, Activity, NewEntry

logger = logging.getLogger("promptway")

MIGRATIONS = (
    """
    CREATE TABLE promptway_cache (
        key text PRIMARY KEY, expires_at float8, used_at float8, hits bigint, body bytea
    );
    CREATE INDEX ON promptway_cache (expires_at);
    CREATE INDEX ON promptway_cache (used_at);
    CREATE TABLE promptway_cache_counts (name text PRIMARY KEY, count bigint);
    INSERT INTO promptway_cache_counts VALUES ('entries', 0), ('size', 0);
    CREATE TABLE promptway_cache_matches (number bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY, body bytea)
    """,
)
# A format of its own, so that a release that knows no refusals can still open the entries.
REFUSAL_MIGRATIONS = (
    """
    CREATE TABLE promptway_cache_refusals (number bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY, body bytea)
    """,
)
# Apart from the entries, so that counting a hit does not touch the HNSW index.
VECTOR_MIGRATIONS = (
    """
    CREATE EXTENSION IF NOT EXISTS vector;
    CREATE TABLE promptway_cache_vectors (
        key text PRIMARY KEY REFERENCES promptway_cache ON DELETE CASCADE,
        grouping text, dimensions int, embedding halfvec
    );
    ALTER TABLE promptway_cache_vectors ALTER embedding SET STORAGE MAIN;
    CREATE INDEX ON promptway_cache_vectors (grouping)
    """,
)

MOST_INDEXED_DIMENSIONS = 4000  # pgvector's limit
# A group of fewer is searched exactly. The index would wade through other groups to find them.
_SMALL_GROUP = 500

_INSUFFICIENT_PRIVILEGE = "42501"  # an SQLSTATE

# LOCAL, because behind a pooler the session is not ours after the transaction.
_TUNE_INDEX_SCAN = "SET LOCAL hnsw.iterative_scan = strict_order; SET LOCAL hnsw.ef_search = 40"
_TOTALS = "promptway_cache_counts WHERE name IN ('entries', 'size')"
_ADJUST = """
    UPDATE promptway_cache_counts SET count = count + CASE name WHEN 'size' THEN %s ELSE %s END
    WHERE name IN ('entries', 'size') RETURNING name, count
"""
# The least recently used entries that must go to be rid of so many entries and so many bytes.
_IS_IN_EXCESS = f"""key IN (
    SELECT key FROM (
        SELECT key, row_number() OVER so_far AS place, sum(size) OVER so_far - size AS freed_before
        FROM (
            SELECT key, used_at, length(body) AS size FROM promptway_cache ORDER BY used_at LIMIT {2 * BATCH}
        ) AS oldest
        WINDOW so_far AS (ORDER BY used_at, key)
    ) AS ranked WHERE place <= %s OR freed_before < %s
)"""


def _index_name(dimensions: int) -> str:
    return f"promptway_cache_hnsw_{dimensions}"


def index_statement(dimensions: int) -> str:
    return f"""
        CREATE INDEX IF NOT EXISTS {_index_name(dimensions)} ON promptway_cache_vectors
        USING hnsw ((embedding::halfvec({dimensions})) halfvec_ip_ops) WHERE dimensions = {dimensions}
    """


class PostgresEntries:
    def __init__(self, store: PostgresStore) -> None:
        self._store = store
        self._indexed: set[int] = set()

    async def start(self, *, with_vectors: bool) -> None:
        await self._store.use_format("cache", MIGRATIONS)
        await self._store.use_format("cache-refusals", REFUSAL_MIGRATIONS)
        if with_vectors:
            await self._store.use_format("cache-vectors", VECTOR_MIGRATIONS)

    async def get(self, keys: list[str]) -> list[bytes | None]:
        query = "SELECT key, body FROM promptway_cache WHERE key = ANY(%s) AND expires_at > %s"
        found = dict(await self._store.rows(query, (keys, time.time())))
        return [found.get(key) for key in keys]

    async def put(self, entry: NewEntry, config: CacheConfig) -> None:
        async def put(db: Any) -> None:
            vector = array.array("f", entry.vector or b"")
            async with db.transaction():
                await _lock_totals(db)
                await _delete(db, "key = %s", entry.key)
                row = (entry.key, entry.expires_at, time.time(), entry.body)
                await db.execute("INSERT INTO promptway_cache VALUES (%s, %s, %s, 0, %s)", row)
                totals = dict(await (await db.execute(_ADJUST, (len(entry.body), 1))).fetchall())
                if 0 < len(vector) <= MOST_INDEXED_DIMENSIONS and len(vector) not in self._indexed:
                    await _ensure_index(db, len(vector))
                if vector:
                    values = (entry.key, entry.group, len(vector), str(vector.tolist()))
                    await db.execute(
                        "INSERT INTO promptway_cache_vectors VALUES (%s, %s, %s, %s::halfvec)", values
                    )
                for _ in range(BATCH):
                    if totals["entries"] <= config.max_entries and totals["size"] <= config.max_size:
                        break
                    _, totals = await _delete(
                        db, "key = (SELECT key FROM promptway_cache ORDER BY used_at LIMIT 1)"
                    )
            self._indexed.add(len(vector))

        await self._store.run(put)

    async def put_many(self, entries: list[NewEntry], used_at: float, config: CacheConfig) -> None:
        keys = [entry.key for entry in entries]
        expiries = [float(entry.expires_at) for entry in entries]
        bodies = [entry.body for entry in entries]
        insert = """INSERT INTO promptway_cache SELECT key, expires_at, %s, 0, body
                    FROM unnest(%s::text[], %s::float8[], %b::bytea[]) AS new (key, expires_at, body)"""

        async def put(db: Any) -> None:
            async with db.transaction():
                await _lock_totals(db)
                await _delete(db, "key = ANY(%s)", keys)
                await db.execute(insert, (used_at, keys, expiries, bodies))
                adjusted = await db.execute(_ADJUST, (sum(map(len, bodies)), len(entries)))
                totals = dict(await adjusted.fetchall())
                excess_entries = totals["entries"] - config.max_entries
                excess_size = totals["size"] - config.max_size
                if excess_entries > 0 or excess_size > 0:
                    await _delete(db, _IS_IN_EXCESS, excess_entries, excess_size)

        await self._store.run(put)

    async def delete_some(self, expiring_before: float) -> int:
        async def delete(db: Any) -> int:
            expired = f"key IN (SELECT key FROM promptway_cache WHERE expires_at <= %s LIMIT {BATCH})"
            async with db.transaction():
                await _lock_totals(db)
                return (await _delete(db, expired, expiring_before))[0]

        return await self._store.run(delete)

    async def record(self, activity: Activity) -> None:
        async def record(db: Any) -> None:
            add = """INSERT INTO promptway_cache_counts AS held VALUES (%s, %s)
                     ON CONFLICT (name) DO UPDATE SET count = held.count + excluded.count"""
            use = "UPDATE promptway_cache SET hits = hits + %s, used_at = %s WHERE key = %s"
            async with db.transaction(), db.cursor() as cursor:
                await _lock_totals(db)
                await cursor.executemany(add, activity.counts.items())
                await cursor.executemany(use, [(*counted, key) for key, counted in activity.uses.items()])
                await _append(cursor, "promptway_cache_matches", activity.matches, MOST_MATCHES)
                await _append(cursor, "promptway_cache_refusals", activity.refusals, MOST_REFUSALS)

        await self._store.run(record)

    async def statistics(self) -> dict[str, int]:
        return dict(await self._store.rows("SELECT * FROM promptway_cache_counts"))

    async def most_used(self, count: int) -> list[tuple[int, bytes]]:
        query = "SELECT hits, body FROM promptway_cache WHERE expires_at > %s ORDER BY hits DESC LIMIT %s"
        return await self._store.rows(query, (time.time(), count))

    async def matches(self, *, clear: bool = False) -> list[bytes]:
        return await self._recent("promptway_cache_matches", clear)

    async def refusals(self, *, clear: bool = False) -> list[bytes]:
        return await self._recent("promptway_cache_refusals", clear)

    async def _recent(self, table: str, clear: bool) -> list[bytes]:
        if clear:
            await self._store.rows(f"DELETE FROM {table}")
        return [row[0] for row in await self._store.rows(f"SELECT body FROM {table} ORDER BY number DESC")]

    async def nearest(self, group: str, vector: Any, count: int) -> list[tuple[str, float]]:
        size = len(vector)
        in_group = f"promptway_cache_vectors WHERE grouping = %(group)s AND dimensions = {size}"
        distance = f"embedding::halfvec({size}) <#> %(vector)s::halfvec({size})"
        values = {"group": group, "vector": str(vector.astype(float).round(5).tolist()), "count": count}

        async def ordered_by(db: Any, order: str) -> list[tuple[str, float]]:
            query = f"SELECT key, -({distance}) FROM {in_group} ORDER BY {order} LIMIT %(count)s"
            cursor = await db.execute(query, values)
            return list(await cursor.fetchall())

        async def nearest(db: Any) -> list[tuple[str, float]]:
            counted = await db.execute(
                f"SELECT count(*) FROM (SELECT FROM {in_group} LIMIT {_SMALL_GROUP}) AS few", values
            )
            (members,) = await counted.fetchone()
            if not members:
                return []
            if members < _SMALL_GROUP:
                return await ordered_by(db, f"0 + ({distance})")  # an expression that the index cannot serve
            async with db.transaction():
                await db.execute(_TUNE_INDEX_SCAN)
                return await ordered_by(db, distance)

        return await self._store.run(nearest)

    async def forget(self, keys: list[str]) -> None:
        """A vector goes with its entry."""


async def _ensure_index(db: Any, dimensions: int) -> None:
    """Makes the index for vectors of this size. A role that may not do so searches without it."""
    # Even with IF NOT EXISTS, only the table's owner may ask for an index.
    cursor = await db.execute("SELECT to_regclass(%s) IS NOT NULL", [_index_name(dimensions)])
    (exists,) = await cursor.fetchone()
    if exists:
        return
    statement = index_statement(dimensions)
    try:
        async with db.transaction():  # a savepoint, so that a refusal does not undo the entry
            await db.execute(statement)
    except Exception as error:
        if getattr(error, "sqlstate", None) != _INSUFFICIENT_PRIVILEGE:
            raise
        logger.warning(
            "The cache's role may not make an index, so a large cache is slow to search. "
            "Have the tables' owner run: %s",
            " ".join(statement.split()),
        )


async def _append(cursor: Any, table: str, bodies: list[bytes], most_kept: int) -> None:
    if bodies:
        await cursor.executemany(f"INSERT INTO {table} (body) VALUES (%s)", [(body,) for body in bodies])
        newest = f"SELECT max(number) FROM {table}"
        await cursor.execute(f"DELETE FROM {table} WHERE number <= ({newest}) - {most_kept}")


async def _lock_totals(db: Any) -> None:
    """Every change takes this lock first, so the totals stay true and no two changes deadlock."""
    await db.execute(f"SELECT FROM {_TOTALS} ORDER BY name FOR UPDATE")


async def _delete(db: Any, condition: str, *values: Any) -> tuple[int, dict[str, int]]:
    """How many entries went, and the totals afterwards."""
    deleted = await db.execute(
        f"DELETE FROM promptway_cache WHERE {condition} RETURNING length(body)", values
    )
    sizes = [row[0] for row in await deleted.fetchall()]
    return len(sizes), dict(await (await db.execute(_ADJUST, (-sum(sizes), -len(sizes)))).fetchall())
