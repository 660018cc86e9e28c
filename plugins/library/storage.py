"""What the library needs of a store."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

from gateway import GatewayError, quoted

from .records import Record

KEPT_VERSIONS = 50
MOST_PER_OWNER = 20_000


@dataclass(frozen=True, slots=True)
class Change:
    """It applies only while `before` is the prompt's latest version, or with None while there is none."""

    before: Record | None
    versions: Sequence[Record]  # to add, oldest first; none deletes the prompt

    @property
    def subject(self) -> Record:
        record = self.versions[-1] if self.versions else self.before
        assert record is not None
        return record


class Stale(GatewayError):
    def __init__(self) -> None:
        super().__init__(409, "The prompt was changed meanwhile. Read it again.", param="version")


def name_taken(record: Record) -> GatewayError:
    return GatewayError(409, f"This owner already has a prompt named {quoted(record.name)}.", param="name")


def too_many() -> GatewayError:
    return GatewayError(409, f"An owner may have {MOST_PER_OWNER:,} prompts at most.")


class Storage(Protocol):
    async def start(self) -> None: ...

    async def get(self, id: str, version: int | None = None) -> Record | None: ...

    async def versions(self, id: str) -> list[Record]:
        """Newest first."""

    async def page(self, owner: str, search: str, skip: int, count: int) -> tuple[list[Record], int]:
        """The latest updated first, and how many have the folded `search` in their names."""

    async def ids(self, owner: str | None) -> list[str]:
        """Of one owner's prompts, or of all."""

    async def commit(self, changes: Sequence[Change]) -> None:
        """All or none. No two may share an id, or an owner and a name."""
