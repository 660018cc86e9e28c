"""An answer as the cache keeps it."""

from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from gateway import dump_json, load_json

_GOOD_ENDINGS = ("stop", "length", "tool_calls", "function_call", "eos", "end_turn", "stop_sequence")
_SUBSTANCE = ("content", "refusal", "tool_calls", "function_call", "audio")


@dataclass(frozen=True)
class Entry:
    """Its fields' names are the stored format."""

    answer: dict[str, Any]
    context: str
    texts: list[str]
    target: str
    tokens: int
    created_at: float

    @classmethod
    def decode(cls, body: bytes) -> "Entry":
        return cls(**load_json(body))

    def encode(self) -> bytes:
        return dump_json(vars(self))


class Hit(NamedTuple):
    kind: Literal["exact", "semantic"]
    key: str
    entry: Entry
    similarity: float = 1.0
    is_judged: bool = False  # the verifier refused it, and the judge said yes


def is_whole(answer: dict[str, Any]) -> bool:
    """An answer that is empty or was broken off would greet every retry too."""
    choices = answer.get("choices")
    if answer.get("error") or not choices or not isinstance(choices, list):
        return False
    return all(map(_is_whole_choice, choices))


def _is_whole_choice(choice: Any) -> bool:
    match choice:
        case {"finish_reason": str(reason), "message": dict(message)} if not choice.get("error"):
            return reason.lower() in _GOOD_ENDINGS and any(map(message.get, _SUBSTANCE))
    return False
