"""Cached answers, whatever the store."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

from .config import CacheConfig

MOST_MATCHES = 200  # recent ones, kept for the operator to judge
MOST_REFUSALS = 100  # likewise, in a list of their own, since they are many more
BATCH = 200  # entries deleted or read at a time


class NewEntry(NamedTuple):
    key: str
    body: bytes
    expires_at: float
    group: str = ""  # the context and the embedder: only vectors of one group are compared
    vector: bytes | None = None


class Embedded(NamedTuple):
    number: int  # rises with every entry stored
    key: str
    group: str
    vector: bytes


@dataclass
class Activity:
    """What one worker has seen since it last told the store."""

    counts: Counter[str] = field(default_factory=Counter)
    uses: dict[str, tuple[int, float]] = field(default_factory=dict)  # by key: how often, and when last
    matches: list[bytes] = field(default_factory=list)
    refusals: list[bytes] = field(default_factory=list)


class Entries(Protocol):
    async def start(self, *, with_vectors: bool) -> None: ...

    async def get(self, keys: list[str]) -> list[bytes | None]:
        """None for one that is absent or has expired."""

    async def put(self, entry: NewEntry, config: CacheConfig) -> None:
        """Stores or replaces it, then evicts the least recently used entries past the bounds."""

    async def put_many(self, entries: list[NewEntry], used_at: float, config: CacheConfig) -> None:
        """As `put`, in one transaction, for up to `BATCH` entries with distinct keys and no `vector`."""

    async def delete_some(self, expiring_before: float) -> int: ...

    async def record(self, activity: Activity) -> None: ...

    async def statistics(self) -> dict[str, int]:
        """The counts that were recorded, with `entries` and `size`."""

    async def most_used(self, count: int) -> list[tuple[int, bytes]]:
        """Hits and bodies."""

    async def matches(self, *, clear: bool = False) -> list[bytes]:
        """Newest first."""

    async def refusals(self, *, clear: bool = False) -> list[bytes]:
        """Newest first."""


class VectorLog(Protocol):
    """A store that keeps vectors, and leaves the searching to each worker."""

    async def vectors_after(self, number: int) -> list[Embedded]:
        """Up to `BATCH`, in order."""


class Neighbours(Protocol):
    async def nearest(self, group: str, vector: Any, count: int) -> list[tuple[str, float]]:
        """Keys with their cosines, best first. An entry that is gone may still be among them."""

    async def forget(self, keys: list[str]) -> None: ...
