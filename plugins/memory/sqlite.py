"""Conversations in SQLite."""

import time
from collections.abc import Collection, Mapping
from sqlite3 import Connection
from typing import TYPE_CHECKING

from gateway import SqliteStore

from .config import MemoryConfig
from .storage import Change

if TYPE_CHECKING:
    from ..embedding.vectors import Vector

MIGRATIONS = (
    """
    CREATE TABLE conversations (
        id TEXT PRIMARY KEY, expires_at REAL, turns INTEGER, size INTEGER
    ) WITHOUT ROWID;
    CREATE INDEX conversations_by_expiry ON conversations (expires_at);
    CREATE TABLE turns (number INTEGER PRIMARY KEY, conversation TEXT, body BLOB);
    CREATE INDEX turns_by_conversation ON turns (conversation);
    CREATE TABLE message_vectors (conversation TEXT, id TEXT, vector BLOB, PRIMARY KEY (conversation, id))
    """,
)

_LARGE = 2**20  # more than this is not moved on the event loop
_SWEEP_BATCH = 20
_LAST = """
    SELECT CASE WHEN size <= :most THEN body END FROM conversations JOIN turns ON conversation = id
    WHERE id = :id AND expires_at > :now ORDER BY number DESC LIMIT :count
"""


class SqliteConversations:
    def __init__(self, store: SqliteStore) -> None:
        self._store = store

    async def start(self, *, with_vectors: bool) -> None:
        await self._store.use_format("memory", MIGRATIONS)

    async def last(self, conversation: str, count: int) -> list[bytes]:
        def read(db: Connection, most: float) -> list[bytes]:
            values = {"id": conversation, "count": count, "now": time.time(), "most": most}
            return [row[0] for row in reversed(db.execute(_LAST, values).fetchall())]

        bodies = await self._store.read(lambda db: read(db, _LARGE))
        return bodies if all(bodies) else await self._store.in_thread(lambda db: read(db, float("inf")))

    async def apply(self, change: Change, config: MemoryConfig) -> None:
        if sum(map(len, change.add)) <= _LARGE:
            await self._store.write(lambda db: _apply(db, change, config))
        else:
            await self._store.in_thread(lambda db: _apply(db, change, config), write=True)

    async def clear(self, conversation: str) -> None:
        await self._store.in_thread(lambda db: _delete(db, [(conversation,)]), write=True)

    async def sweep(self) -> bool:
        def expired(db: Connection) -> list[tuple[str]]:
            query = "SELECT id FROM conversations WHERE expires_at <= ? LIMIT ?"
            return db.execute(query, (time.time(), _SWEEP_BATCH)).fetchall()

        if found := bool(await self._store.read(expired)):
            await self._store.in_thread(lambda db: _delete(db, expired(db)), write=True)
        return found

    async def similarities(self, conversation: str, query: "Vector") -> dict[str, float]:
        from ..embedding.vectors import similarities

        select = "SELECT id, vector FROM message_vectors WHERE conversation = ?"
        return await self._store.in_thread(
            lambda db: similarities(dict(db.execute(select, (conversation,))), query)
        )

    async def keep_vectors(
        self, conversation: str, new: Mapping[str, "Vector"], ids: Collection[str]
    ) -> None:
        def keep(db: Connection) -> None:
            if not db.execute("SELECT 1 FROM conversations WHERE id = ?", (conversation,)).fetchall():
                return
            held = db.execute(
                "SELECT conversation, id FROM message_vectors WHERE conversation = ?", (conversation,)
            )
            stale = [row for row in held.fetchall() if row[1] not in ids]
            db.executemany("DELETE FROM message_vectors WHERE conversation = ? AND id = ?", stale)
            rows = [(conversation, name, vector.tobytes()) for name, vector in new.items()]
            db.executemany("INSERT OR REPLACE INTO message_vectors VALUES (?, ?, ?)", rows)

        await self._store.write(keep)


def _apply(db: Connection, change: Change, config: MemoryConfig) -> None:
    name, now = change.conversation, time.time()
    rows = db.execute("SELECT expires_at, turns, size FROM conversations WHERE id = ?", (name,)).fetchall()
    if rows and rows[0][0] <= now:
        _delete(db, [(name,)])
        rows = []
    _, count, size = rows[0] if rows else (0, 0, 0)
    remove = "DELETE FROM turns WHERE conversation = ? AND length(body) = ? AND body = ?"
    removed = [body for body in change.remove if db.execute(remove, (name, len(body), body)).rowcount]
    if change.is_undo and not removed:
        return
    db.executemany("INSERT INTO turns VALUES (NULL, ?, ?)", [(name, body) for body in change.add])
    count += len(change.add) - len(removed)
    size += sum(map(len, change.add)) - sum(map(len, removed))
    while count > 1 and (count > config.max_turns or size > config.max_size):
        oldest = "SELECT number, length(body) FROM turns WHERE conversation = ? ORDER BY number LIMIT 1"
        ((number, length),) = db.execute(oldest, (name,)).fetchall()
        db.execute("DELETE FROM turns WHERE number = ?", (number,))
        count, size = count - 1, size - length
    db.execute(
        "INSERT OR REPLACE INTO conversations VALUES (?, ?, ?, ?)", (name, now + config.ttl, count, size)
    )


def _delete(db: Connection, conversations: list[tuple[str]]) -> None:
    db.executemany("DELETE FROM turns WHERE conversation = ?", conversations)
    db.executemany("DELETE FROM message_vectors WHERE conversation = ?", conversations)
    db.executemany("DELETE FROM conversations WHERE id = ?", conversations)
