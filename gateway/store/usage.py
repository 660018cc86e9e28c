"""Counters by hour. Totals go by flag and model, and details also by key, end user and template."""

import operator
import secrets
import sqlite3
from collections.abc import AsyncIterator, Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ..basics import jsonio
from .base import Store
from .redis import RedisStore
from .sqlite import SqliteStore

COUNTERS = (
    *("calls", "errors", "cache_hits", "input_tokens", "output_tokens", "cached_tokens", "cost"),
    *("saved_tokens", "saved_cost", "unpriced_calls", "estimated_calls"),
)
STORED_COUNTERS = (*COUNTERS, "timed_calls", "microseconds", "own_calls")
KEPT_DAYS = 400

_ROWS_PER_READ = 500


class Key(NamedTuple):
    hour: int  # since 1970
    flag: str
    model: str
    key: str = ""
    user: str = ""
    template: str = ""


Rows = list[tuple[Key, list[int]]]


class _Sheet(NamedTuple):
    table: str
    redis_prefix: str
    columns: tuple[str, ...]  # the part of `Key` that it goes by


_PREFIX = "promptway:{usage}:"
# What 0.1 wrote, and its workers still write during an upgrade. It is read beside either of the others.
_EARLIER = _Sheet("usage", _PREFIX, Key._fields[:3])
# Each call is in both, so a report that needs no details is as quick with any number of keys and users.
_TOTALS = _Sheet("usage_totals", f"{_PREFIX}totals:", Key._fields[:3])
_DETAILS = _Sheet("usage_details", f"{_PREFIX}details:", Key._fields)

_EARLIER_MIGRATIONS = [
    """
    CREATE TABLE usage (
        hour INTEGER, flag TEXT, model TEXT,
        calls INTEGER, errors INTEGER, cache_hits INTEGER,
        input_tokens INTEGER, output_tokens INTEGER, cached_tokens INTEGER, cost INTEGER,
        saved_tokens INTEGER, saved_cost INTEGER, unpriced_calls INTEGER,
        PRIMARY KEY (hour, flag, model)
    ) WITHOUT ROWID
    """,
    "ALTER TABLE usage ADD COLUMN estimated_calls INTEGER NOT NULL DEFAULT 0",
]
_FIRST_COUNTERS = """
    calls INTEGER, errors INTEGER, cache_hits INTEGER,
    input_tokens INTEGER, output_tokens INTEGER, cached_tokens INTEGER, cost INTEGER,
    saved_tokens INTEGER, saved_cost INTEGER, unpriced_calls INTEGER, estimated_calls INTEGER,
    timed_calls INTEGER, microseconds INTEGER
"""
_MIGRATIONS = [
    f"""
    CREATE TABLE usage_totals (
        hour INTEGER, flag TEXT, model TEXT, {_FIRST_COUNTERS},
        PRIMARY KEY (hour, flag, model)
    ) WITHOUT ROWID;
    CREATE TABLE usage_details (
        hour INTEGER, flag TEXT, model TEXT, key TEXT, user TEXT, template TEXT, {_FIRST_COUNTERS},
        PRIMARY KEY (hour, flag, model, key, user, template)
    ) WITHOUT ROWID;
    """,
    """
    ALTER TABLE usage_totals ADD COLUMN own_calls INTEGER NOT NULL DEFAULT 0;
    ALTER TABLE usage_details ADD COLUMN own_calls INTEGER NOT NULL DEFAULT 0;
    """,
]
_UPSERT = "INSERT INTO {table} VALUES ({values}) ON CONFLICT DO UPDATE SET " + ", ".join(
    f"{name} = {name} + excluded.{name}" for name in STORED_COUNTERS
)
_SWEEP = "DELETE FROM {table} WHERE ({key}) IN (SELECT {key} FROM {table} WHERE hour < ? LIMIT ?)"
_SELECT_PAGE = "SELECT * FROM {table} WHERE ({key}) > ({values}) AND hour < ? ORDER BY {key} LIMIT ?"

# A batch whose answer was lost comes again, and is known by its id.
_ADD = """
if not redis.call('SET', KEYS[1], 1, 'NX', 'EX', 3600) then return end
for at = 2, #ARGV, 3 do redis.call('HINCRBY', KEYS[tonumber(ARGV[at])], ARGV[at + 1], ARGV[at + 2]) end
for at = 2, #KEYS do redis.call('EXPIRE', KEYS[at], ARGV[1]) end
"""


@dataclass(frozen=True, slots=True)
class Batch:
    rows: Rows
    id: str = field(default_factory=lambda: secrets.token_hex(8))


class UsageTable:
    def __init__(self, store: Store) -> None:
        assert isinstance(store, SqliteStore | RedisStore)
        self._store = store

    async def start(self) -> None:
        await self._store.use_format("usage", _EARLIER_MIGRATIONS)
        await self._store.use_format("usage_details", _MIGRATIONS)

    async def add(self, batch: Batch) -> None:
        sheets = {_TOTALS: _totals_of(batch.rows), _DETAILS: batch.rows}
        if isinstance(self._store, SqliteStore):
            await self._store.write(lambda db: _add_to_sqlite(db, sheets))
        else:
            await _add_to_redis(self._store, batch.id, sheets)

    async def of_day(self, day: int, *, in_detail: bool) -> AsyncIterator[Rows]:
        """A page at a time. One key may come in several rows, which add up."""
        for sheet in (_EARLIER, _DETAILS if in_detail else _TOTALS):
            if isinstance(self._store, SqliteStore):
                pages = _pages_in_sqlite(self._store, sheet, day)
            else:
                pages = _pages_in_redis(self._store, sheet, day)
            async for page in pages:
                yield page


def no_counts() -> list[int]:
    return [0] * len(STORED_COUNTERS)


def add_counts(sums: list[int], counts: Iterable[int]) -> None:
    sums[:] = map(operator.add, sums, counts)


def _totals_of(rows: Rows) -> Rows:
    totals: dict[Key, list[int]] = {}
    for key, counts in rows:
        add_counts(totals.setdefault(Key(key.hour, key.flag, key.model), no_counts()), counts)
    return [*totals.items()]


def _marks(count: int) -> str:
    return ", ".join("?" * count)


def _add_to_sqlite(db: sqlite3.Connection, sheets: dict[_Sheet, Rows]) -> None:
    details = sheets[_DETAILS]
    oldest_hour = details[0][0].hour - KEPT_DAYS * 24
    for sheet in (_EARLIER, *sheets):
        sweep = _SWEEP.format(table=sheet.table, key=", ".join(sheet.columns))
        db.execute(sweep, [oldest_hour, 2 * len(details)])
    for sheet, rows in sheets.items():
        width = len(sheet.columns)
        upsert = _UPSERT.format(table=sheet.table, values=_marks(width + len(STORED_COUNTERS)))
        db.executemany(upsert, [(*key[:width], *counts) for key, counts in rows])


async def _add_to_redis(store: RedisStore, batch_id: str, sheets: dict[_Sheet, Rows]) -> None:
    keys = [f"{_PREFIX}batch:{batch_id}"]
    arguments: list[Any] = [KEPT_DAYS * 86_400]
    for sheet, rows in sheets.items():
        for key, counts in rows:
            its_day = f"{sheet.redis_prefix}{key.hour // 24}"
            if its_day not in keys:
                keys.append(its_day)
            for name, count in zip(STORED_COUNTERS, counts, strict=True):
                if count:
                    counter = jsonio.dumps([*key[: len(sheet.columns)], name])
                    arguments += [keys.index(its_day) + 1, counter, count]
    await store.script(_ADD, keys, arguments)


async def _pages_in_sqlite(store: SqliteStore, sheet: _Sheet, day: int) -> AsyncIterator[Rows]:
    width = len(sheet.columns)
    query = _SELECT_PAGE.format(table=sheet.table, key=", ".join(sheet.columns), values=_marks(width))

    async def read_after(key: tuple[Any, ...]) -> list[Any]:
        arguments = [*key[:width], (day + 1) * 24, _ROWS_PER_READ]
        return await store.in_thread(lambda db: db.execute(query, arguments).fetchall())

    found = await read_after((day * 24, *[0] * width))  # numbers sort before any text
    while found:
        # The earlier sheet lacks the last counters.
        yield [(Key(*row[:width]), [*row[width:], *no_counts()][: len(STORED_COUNTERS)]) for row in found]
        found = await read_after(found[-1]) if len(found) == _ROWS_PER_READ else []


async def _pages_in_redis(store: RedisStore, sheet: _Sheet, day: int) -> AsyncIterator[Rows]:
    async def read_from(cursor: int) -> Any:
        return await store.run(
            lambda redis: redis.hscan(f"{sheet.redis_prefix}{day}", cursor, count=_ROWS_PER_READ)
        )

    seen: set[bytes] = set()  # a scan may give a field twice
    cursor = 0
    while True:
        cursor, fields = await read_from(cursor)
        rows: dict[Key, list[int]] = {}
        for name in fields.keys() - seen:
            *key, counter = jsonio.loads(name)
            rows.setdefault(Key(*key), no_counts())[STORED_COUNTERS.index(counter)] = int(fields[name])
        seen.update(fields)
        yield [*rows.items()]
        if cursor == 0:
            return
