"""A prompt's body as a row of pieces, and the messages that they make.

Roles are settled here, before any value is known, so no value can add a role or a message.
"""

import re
from dataclasses import dataclass, field
from typing import Any

from gateway import ConfigError

_OPENS_JINJA = re.compile(r"\{(?=[{%#]|\Z)")  # at the end, it would join the tag that follows


@dataclass(frozen=True, slots=True)
class Place:
    label: str
    line: int

    def __str__(self) -> str:
        return f"{self.label}:{self.line}"

    def below(self, lines: int) -> "Place":
        return Place(self.label, self.line + lines)

    def fault(self, message: str) -> ConfigError:
        return ConfigError(f"{self}: {message}")


@dataclass(frozen=True, slots=True)
class Text:
    text: str
    place: Place


@dataclass(frozen=True, slots=True)
class Code:
    jinja: str
    place: Place


@dataclass(frozen=True)
class _Marker:
    """It ends a run of text."""

    value: str
    place: Place


class Image(_Marker):
    """Its value is the address, as Jinja."""


class Role(_Marker):
    """Its value is the role of the message that begins here."""


class History(_Marker):
    """Where the caller's messages go. Its value is the marker as an error names it."""


Content = Text | Code | Image
Piece = Content | Role | History


@dataclass(frozen=True, slots=True)
class Message:
    role: str
    content: str | list[dict[str, Any]]
    place: Place


@dataclass(slots=True)
class _Turn:
    role: str
    pieces: list[Content] = field(default_factory=list)


def as_jinja(text: str) -> str:
    """Jinja that prints `text` as it is."""
    return _OPENS_JINJA.sub('{{ "{" }}', text)


def statement(code: str) -> str:
    """The plus signs keep the spaces and line ends around the tag, as other tools do."""
    return "{%+ " + code + " +%}"


def messages_of(pieces: list[Piece], first_role: str) -> list[Message]:
    turns = [_Turn(first_role)]
    history: History | None = None
    for piece in pieces:
        if isinstance(piece, Role):
            turns.append(_Turn(piece.value))
        elif isinstance(piece, History):
            history = piece
        elif history is None:
            turns[-1].pieces.append(piece)
        elif not _is_blank(piece):
            raise history.place.fault(
                f"{history.value} is supported only at the end, since the caller's messages follow the "
                "template's. Move it there, or remove it."
            )
    return [_message(turn) for turn in turns if not all(map(_is_blank, turn.pieces))]


def _is_blank(piece: Content) -> bool:
    return isinstance(piece, Text) and not piece.text.strip()


def _message(turn: _Turn) -> Message:
    parts: list[dict[str, Any]] = []
    run: list[Text | Code] = []
    for piece in turn.pieces:
        if not isinstance(piece, Image):
            run.append(piece)
            continue
        parts += _text_parts(run)
        parts.append({"type": "image_url", "image_url": {"url": piece.value}})
        run = []
    content = parts + _text_parts(run) if parts else joined(run)
    return Message(turn.role, content, turn.pieces[0].place)


def _text_parts(run: list[Text | Code]) -> list[dict[str, Any]]:
    text = joined(run)
    return [{"type": "text", "text": text}] if text else []


def joined(run: list[Text | Code]) -> str:
    return "".join(as_jinja(piece.text) if isinstance(piece, Text) else piece.jinja for piece in run).strip()
