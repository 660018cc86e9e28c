"""Conversations, whatever the store. One is a list of turns, each an opaque and unique run of bytes."""

from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING, NamedTuple, Protocol

from .config import MemoryConfig

if TYPE_CHECKING:
    from ..embedding.vectors import Vector


class Change(NamedTuple):
    conversation: str
    remove: list[bytes]
    add: list[bytes]
    is_undo: bool = False  # then nothing is added unless something was removed


class Conversations(Protocol):
    async def start(self, *, with_vectors: bool) -> None: ...

    async def last(self, conversation: str, count: int) -> list[bytes]:
        """Up to `count` turns, oldest first."""

    async def apply(self, change: Change, config: MemoryConfig) -> None:
        """Atomic. It renews the lifetime and drops the oldest turns past the bounds, never the newest."""

    async def clear(self, conversation: str) -> None: ...

    async def sweep(self) -> bool:
        """Deletes some expired conversations. Returns whether there may be more."""

    async def similarities(self, conversation: str, query: "Vector") -> dict[str, float]:
        """The cosine of `query` with each of the conversation's vectors of that size, by id."""

    async def keep_vectors(
        self, conversation: str, new: Mapping[str, "Vector"], ids: Collection[str]
    ) -> None:
        """Adds `new` and drops all that are not among `ids`, unless the conversation is gone."""
