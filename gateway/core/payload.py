"""A request's body as the client sent it, so that what no filter changed goes on byte for byte."""

from dataclasses import dataclass, field
from typing import Any

from ..basics import jsonio
from ..basics.jsonio import Json
from ..protocols.faces import Protocol
from ..protocols.wire.multipart import Form


@dataclass(frozen=True, slots=True)
class Original:
    """A request that enters the chain as a chat, and how that chat looked before any filter."""

    body: Json
    as_chat: bytes

    @classmethod
    def of(cls, body: Json, chat: Json) -> "Original":
        return cls(body, _without_model(chat))

    def still_says(self, chat: Json) -> bool:
        return _without_model(chat) == self.as_chat


@dataclass(slots=True, eq=False)
class Payload:
    """Parsing fills it in, and nothing changes it after that."""

    raw: bytes = b""
    content_type: str = "application/json"
    canonical: bytes | None = None  # how the parsed body encodes while no filter has changed it
    form: Form | None = None
    is_opaque: bool = False  # for an account route, whose body is not read
    original: Original | None = None
    borrowed_from: Protocol | None = None  # for a chat that came with some of another protocol's shapes
    written: Json = field(default_factory=dict)  # the call's fields before any filter, from `fields_of`

    def encode(self, body: Json) -> bytes:
        """`body` as bytes: the client's own, unless it differs from what the client sent."""
        if self.is_opaque:
            return self.raw
        if self.form is not None:
            is_unchanged = body.get("model") in (None, self.form.fields().get("model"))
            return self.raw if is_unchanged else self.form.with_model(body["model"])
        encoded = jsonio.dumps(body)
        # Of two `model` keys a provider might read the one that we did not, so such a body is written anew.
        if encoded != self.canonical or jsonio.repeats_a_key(self.raw, encoded):
            return encoded
        return self.raw


class StillAsWritten:
    """The names of the fields that no filter has added or changed. Each is compared when first asked for."""

    __slots__ = ("_answers", "_body", "_written")

    def __init__(self, written: Json, body: Json) -> None:
        self._written = written
        self._body = body
        self._answers: dict[object, bool] = {}

    def __contains__(self, name: Any) -> bool:
        if name not in self._answers:
            is_in_both = name in self._written and name in self._body
            self._answers[name] = is_in_both and self._written[name] == self._body[name]
        return self._answers[name]


def fields_of(body: Json) -> Json:
    """A copy two levels deep: enough to show a filter's changes, and quick for a long conversation."""
    fields = body.copy()
    for name, value in body.items():
        if isinstance(value, jsonio.CONTAINERS):
            fields[name] = value.copy()
    return fields


def _without_model(chat: Json) -> bytes:
    return jsonio.dumps({**chat, "model": None})
