"""Conversations in each kind of store. One is a list of exchanges, each an opaque run of bytes."""

from typing import Protocol

from gateway import PostgresStore, RedisStore, SqliteStore, Store

from .config import MemoryConfig
from .postgres import PostgresConversations
from .redis import RedisConversations
from .sqlite import SqliteConversations


class Conversations(Protocol):
    async def start(self) -> None: ...

    async def last(self, conversation: str, count: int) -> list[bytes]:
        """Up to `count` exchanges, oldest first."""

    async def append(self, conversation: str, exchange: bytes, config: MemoryConfig) -> None:
        """Atomically adds one, renews the lifetime, and drops older ones that pass the bounds."""

    async def clear(self, conversation: str) -> None: ...

    async def sweep(self) -> bool:
        """Deletes some expired conversations. Returns whether there may be more."""


def conversations_in(store: Store) -> Conversations:
    if isinstance(store, SqliteStore):
        return SqliteConversations(store)
    if isinstance(store, RedisStore):
        return RedisConversations(store)
    assert isinstance(store, PostgresStore)
    return PostgresConversations(store)
