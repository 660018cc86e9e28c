"""Personal prompts in SQLite."""

import sqlite3
from collections.abc import Sequence

from gateway import SqliteStore

from .records import Record, folded
from .storage import KEPT_VERSIONS, MOST_PER_OWNER, Change, Stale, name_taken, too_many

_MIGRATIONS = [
    """
    CREATE TABLE library_prompts (
        id TEXT PRIMARY KEY,
        owner TEXT NOT NULL,
        name TEXT NOT NULL,
        folded BLOB NOT NULL,
        stamp INTEGER NOT NULL,
        version INTEGER NOT NULL,
        UNIQUE (owner, name)
    ) WITHOUT ROWID;
    CREATE INDEX library_by_update ON library_prompts (owner, stamp, id, version, folded);
    CREATE TABLE library_versions (
        id TEXT NOT NULL,
        version INTEGER NOT NULL,
        record BLOB NOT NULL,
        PRIMARY KEY (id, version)
    );
    """
]

_GET = """
SELECT record FROM library_versions WHERE id = :id AND (:version IS NULL OR version = :version)
ORDER BY version DESC LIMIT 1
"""
_MATCHING = """
FROM library_prompts INDEXED BY library_by_update WHERE owner = :owner AND instr(folded, :search)
"""
_PAGE = f"""
SELECT record
FROM (SELECT id, version, stamp {_MATCHING} ORDER BY stamp DESC, id DESC LIMIT :count OFFSET :skip)
JOIN library_versions USING (id, version) ORDER BY stamp DESC, id DESC
"""


class SqliteStorage:
    def __init__(self, store: SqliteStore) -> None:
        self._store = store

    async def start(self) -> None:
        await self._store.use_format("library", _MIGRATIONS)

    async def get(self, id: str, version: int | None = None) -> Record | None:
        rows = await self._store.read(lambda db: db.execute(_GET, {"id": id, "version": version}).fetchall())
        return Record.decode(rows[0][0]) if rows else None

    async def versions(self, id: str) -> list[Record]:
        query = "SELECT record FROM library_versions WHERE id = ? ORDER BY version DESC"
        return await self._store.in_thread(lambda db: [Record.decode(r) for (r,) in db.execute(query, [id])])

    async def page(self, owner: str, search: str, skip: int, count: int) -> tuple[list[Record], int]:
        values = {"owner": owner, "search": search.encode(), "skip": skip, "count": count}

        def read(db: sqlite3.Connection) -> tuple[list[Record], int]:
            records = [Record.decode(record) for (record,) in db.execute(_PAGE, values).fetchall()]
            return records, db.execute(f"SELECT count(*) {_MATCHING}", values).fetchone()[0]

        return await self._store.in_thread(read)

    async def ids(self, owner: str | None) -> list[str]:
        query = "SELECT id FROM library_prompts" + ("" if owner is None else " WHERE owner = :owner")
        return await self._store.in_thread(lambda db: [id for (id,) in db.execute(query, {"owner": owner})])

    async def commit(self, changes: Sequence[Change]) -> None:
        def write(db: sqlite3.Connection) -> None:
            for change in changes:  # all of them first, since two may swap their names
                _withdraw(db, change)
            for change in changes:
                if change.versions:
                    _add(db, change)
            for owner in {change.subject.owner for change in changes if change.before is None}:
                counted = db.execute("SELECT count(*) FROM library_prompts WHERE owner = ?", [owner])
                if counted.fetchone()[0] > MOST_PER_OWNER:
                    raise too_many()

        await self._store.in_thread(write, write=True)


def _withdraw(db: sqlite3.Connection, change: Change) -> None:
    record = change.subject
    found = db.execute("DELETE FROM library_prompts WHERE id = ? RETURNING version", [record.id]).fetchall()
    if found != ([(change.before.version,)] if change.before else []):
        raise Stale
    if change.before:
        last_dropped = record.version - (KEPT_VERSIONS if change.versions else 0)
        db.execute("DELETE FROM library_versions WHERE id = ? AND version <= ?", [record.id, last_dropped])


def _add(db: sqlite3.Connection, change: Change) -> None:
    record = change.subject
    row = [record.id, record.owner, record.name, folded(record.name).encode(), record.stamp, record.version]
    if not db.execute("INSERT OR IGNORE INTO library_prompts VALUES (?, ?, ?, ?, ?, ?)", row).rowcount:
        raise name_taken(record)
    rows = [(each.id, each.version, each.encode()) for each in change.versions]
    db.executemany("INSERT INTO library_versions VALUES (?, ?, ?)", rows)
