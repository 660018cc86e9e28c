"""One input's vector, as a provider gave it and as the cache keeps it."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from ..entry import Entry
from ..texts import Json


class Space(NamedTuple):
    """What shows of the model behind a target. Vectors of different spaces cannot be compared."""

    model: Any  # as the provider's answer names it
    is_base64: bool
    length: int


@dataclass(frozen=True, slots=True)
class Vector:
    item: Json  # the provider's own object in `data`
    model: Any
    tokens: int  # its input's share of what the provider counted
    created_at: float

    @property
    def space(self) -> Space:
        embedding = self.item["embedding"]
        return Space(self.model, isinstance(embedding, str), len(embedding))

    @classmethod
    def of(cls, entry: Entry) -> "Vector":
        return cls(entry.answer["item"], entry.answer["model"], entry.tokens, entry.created_at)

    def as_entry(self, context: str, texts: list[str], target: str) -> Entry:
        """In the format of an answer, so that whatever lists entries can read it, an older release too."""
        answer = {"item": self.item, "model": self.model}
        return Entry(answer, context, texts, target, self.tokens, self.created_at)
