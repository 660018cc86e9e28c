"""The plain syntax: `{{name}}`, filled in one pass."""

import re
from typing import NamedTuple

from gateway import ConfigNode

from .rendering import Rendering

_PLACEHOLDER = re.compile(r"(\\{0,2})(\{\{([^{}\"\n]{1,200})\}\})")
_NAME = re.compile(r"[^\W\d][\w.-]*")


class _Slot(NamedTuple):
    name: str
    written: str
    # `{{first name}}` may be a placeholder or just braces, so it is filled only if such a property is given.
    needed: bool


class Placeholders:
    def __init__(self, pieces: list[str | _Slot]) -> None:
        self._pieces = pieces
        self._lone_slot = pieces[0] if len(pieces) == 1 and isinstance(pieces[0], _Slot) else None
        self.lone_name = self._lone_slot.name if self._lone_slot else None
        self.names = [piece.name for piece in pieces if isinstance(piece, _Slot) and piece.needed]

    def fill(self, rendering: Rendering) -> str:
        if self._lone_slot is not None:
            return _value(self._lone_slot, rendering)
        return "".join(
            [piece if isinstance(piece, str) else _value(piece, rendering) for piece in self._pieces]
        )


def compile_placeholders(text: str, node: ConfigNode) -> Placeholders | str:
    r"""`\{{name}}` is the literal `{{name}}`, and `\\{{name}}` is one backslash and then the value."""
    pieces: list[str | _Slot] = []
    position = 0
    for match in _PLACEHOLDER.finditer(text):
        backslashes, written, name = match[1], match[2], match[3].strip()
        pieces.append(text[position : match.start()] + backslashes[1:])
        pieces.append(written if backslashes == "\\" else _Slot(name, written, bool(_NAME.fullmatch(name))))
        position = match.end()
    pieces = [piece for piece in (*pieces, text[position:]) if piece]
    literals = [piece for piece in pieces if isinstance(piece, str)]
    return "".join(literals) if len(literals) == len(pieces) else Placeholders(pieces)


def _value(slot: _Slot, rendering: Rendering) -> str:
    if slot.name in rendering.values:
        text = rendering.text_of(slot.name)
        rendering.charge(len(text))
        return text
    if rendering.template.is_optional(slot.name):
        return ""
    if slot.needed:
        rendering.note_missing(slot.name)
    return slot.written
