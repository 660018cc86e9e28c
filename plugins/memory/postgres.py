"""Conversations in PostgreSQL."""

from typing import Any

from gateway import PostgresStore

from .config import MemoryConfig

# The body is bytes, not jsonb, which refuses the NUL character and reorders keys.
MIGRATIONS = (
    """
    CREATE TABLE promptway_conversations (id text PRIMARY KEY, expires_at timestamptz NOT NULL);
    CREATE INDEX ON promptway_conversations (expires_at);
    CREATE TABLE promptway_exchanges (
        conversation text REFERENCES promptway_conversations ON DELETE CASCADE,
        number bigint GENERATED ALWAYS AS IDENTITY,
        body bytea NOT NULL,
        PRIMARY KEY (conversation, number)
    )
    """,
)

_LAST = """
    SELECT body FROM promptway_conversations JOIN promptway_exchanges ON conversation = id
    WHERE id = %s AND expires_at > now() ORDER BY number DESC LIMIT %s
"""
_APPEND = (
    "DELETE FROM promptway_conversations WHERE id = %(id)s AND expires_at <= now()",
    # This locks the conversation's row, so parallel calls append and trim one after the other.
    """INSERT INTO promptway_conversations VALUES (%(id)s, now() + %(ttl)s * interval '1 second')
       ON CONFLICT (id) DO UPDATE SET expires_at = excluded.expires_at""",
    "INSERT INTO promptway_exchanges (conversation, body) VALUES (%(id)s, %(body)s)",
    """DELETE FROM promptway_exchanges WHERE conversation = %(id)s AND number IN (
           SELECT number FROM (
               SELECT number, row_number() OVER newest AS count, sum(length(body)) OVER newest AS size
               FROM promptway_exchanges WHERE conversation = %(id)s WINDOW newest AS (ORDER BY number DESC)
           ) AS running WHERE count > 1 AND (count > %(max_turns)s OR size > %(max_size)s))""",
)
_SWEEP = """
    DELETE FROM promptway_conversations WHERE id IN (
        SELECT id FROM promptway_conversations WHERE expires_at <= now() LIMIT 100 FOR UPDATE SKIP LOCKED)
"""


class PostgresConversations:
    def __init__(self, store: PostgresStore) -> None:
        self._store = store

    async def start(self) -> None:
        await self._store.use_format("memory", MIGRATIONS)

    async def last(self, conversation: str, count: int) -> list[bytes]:
        async def read(db: Any) -> list[bytes]:
            cursor = await db.execute(_LAST, (conversation, count), binary=True)
            return [row[0] for row in reversed(await cursor.fetchall())]

        return await self._store.run(read)

    async def append(self, conversation: str, exchange: bytes, config: MemoryConfig) -> None:
        values = {
            "id": conversation,
            "body": exchange,
            **config.model_dump(include={"ttl", "max_turns", "max_size"}),
        }

        async def append(db: Any) -> None:
            async with db.transaction():
                for statement in _APPEND:
                    await db.execute(statement, values)

        await self._store.run(append)

    async def clear(self, conversation: str) -> None:
        delete = "DELETE FROM promptway_conversations WHERE id = %s"
        await self._store.run(lambda db: db.execute(delete, (conversation,)))

    async def sweep(self) -> bool:
        return bool((await self._store.run(lambda db: db.execute(_SWEEP))).rowcount)
