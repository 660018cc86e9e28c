"""Conversations in SQLite."""

import time
from sqlite3 import Connection

from gateway import SqliteStore

from .config import MemoryConfig

MIGRATIONS = (
    """
    CREATE TABLE conversations (
        id TEXT PRIMARY KEY, expires_at REAL, first INTEGER, next INTEGER, size INTEGER
    ) WITHOUT ROWID;
    CREATE INDEX conversations_by_expiry ON conversations (expires_at);
    CREATE TABLE exchanges (conversation TEXT, number INTEGER, body BLOB, PRIMARY KEY (conversation, number))
    """,
)

_LARGE = 2**20  # more than this is not moved on the event loop
_SWEEP_BATCH = 20
_LAST = """
    FROM conversations JOIN exchanges ON conversation = id AND number >= next - :count
    WHERE id = :id AND expires_at > :now
"""


class SqliteConversations:
    def __init__(self, store: SqliteStore) -> None:
        self._store = store

    async def start(self) -> None:
        await self._store.use_format("memory", MIGRATIONS)

    async def last(self, conversation: str, count: int) -> list[bytes]:
        def read(db: Connection, most: float) -> list[bytes]:
            query = f"SELECT CASE WHEN size <= :most THEN body END {_LAST} ORDER BY number"
            values = {"id": conversation, "count": count, "now": time.time(), "most": most}
            return [row[0] for row in db.execute(query, values).fetchall()]

        bodies = await self._store.read(lambda db: read(db, _LARGE))
        return bodies if all(bodies) else await self._store.in_thread(lambda db: read(db, float("inf")))

    async def append(self, conversation: str, exchange: bytes, config: MemoryConfig) -> None:
        def append(db: Connection) -> None:
            now = time.time()
            query = "SELECT expires_at, first, next, size FROM conversations WHERE id = ?"
            expires_at, first, number, size = (
                db.execute(query, (conversation,)).fetchall() or [(0, 0, 0, 0)]
            )[0]
            db.execute("INSERT INTO exchanges VALUES (?, ?, ?)", (conversation, number, exchange))
            size += len(exchange)
            while first < number and (
                expires_at <= now or number - first >= config.max_turns or size > config.max_size
            ):
                oldest = "FROM exchanges WHERE conversation = ? AND number = ?"
                size -= db.execute(f"SELECT length(body) {oldest}", (conversation, first)).fetchall()[0][0]
                db.execute(f"DELETE {oldest}", (conversation, first))
                first += 1
            row = (conversation, now + config.ttl, first, number + 1, size)
            db.execute("INSERT OR REPLACE INTO conversations VALUES (?, ?, ?, ?, ?)", row)

        await (
            self._store.write(append)
            if len(exchange) <= _LARGE
            else self._store.in_thread(append, write=True)
        )

    async def clear(self, conversation: str) -> None:
        await self._store.in_thread(lambda db: _delete(db, [(conversation,)]), write=True)

    async def sweep(self) -> bool:
        def expired(db: Connection) -> list[tuple[str]]:
            query = "SELECT id FROM conversations WHERE expires_at <= ? LIMIT ?"
            return db.execute(query, (time.time(), _SWEEP_BATCH)).fetchall()

        if found := bool(await self._store.read(expired)):
            await self._store.in_thread(lambda db: _delete(db, expired(db)), write=True)
        return found


def _delete(db: Connection, conversations: list[tuple[str]]) -> None:
    db.executemany("DELETE FROM exchanges WHERE conversation = ?", conversations)
    db.executemany("DELETE FROM conversations WHERE id = ?", conversations)
