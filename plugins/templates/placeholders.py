"""The plain syntax: `{{name}}`, filled in one pass."""

import re

from gateway import ConfigNode

from .rendering import Rendering, Text

_PLACEHOLDER = re.compile(r"(\\{0,2})(\{\{([^{}\"\n]{1,200})\}\})")
_NAME = re.compile(r"[^\W\d][\w.-]*")


class _Slot:
    """One placeholder, which may be a whole text."""

    def __init__(self, name: str, written: str) -> None:
        self.lone_name = name
        # `{{first name}}` may be just braces, so it is filled only if such a property is given.
        self.names = [name] if _NAME.fullmatch(name) else []
        self._written = written

    def fill(self, rendering: Rendering) -> str:
        name = self.lone_name
        if name in rendering.values:
            value = rendering.values[name]
            text = value if isinstance(value, str) else rendering.text_of(name)
            rendering.charge(len(text))
            return text
        if rendering.template.is_optional(name):
            return ""
        if self.names:
            rendering.note_missing(name)
        return self._written


class _Pieces:
    lone_name = None

    def __init__(self, pieces: list[str | _Slot]) -> None:
        self._pieces = pieces
        self.names = [name for piece in pieces if isinstance(piece, _Slot) for name in piece.names]

    def fill(self, rendering: Rendering) -> str:
        return "".join([piece if isinstance(piece, str) else piece.fill(rendering) for piece in self._pieces])


def compile_placeholders(text: str, node: ConfigNode) -> Text | str:
    r"""`\{{name}}` is the literal `{{name}}`, and `\\{{name}}` is one backslash and then the value."""
    pieces: list[str | _Slot] = []
    position = 0
    for match in _PLACEHOLDER.finditer(text):
        backslashes, written, name = match[1], match[2], match[3].strip()
        pieces.append(text[position : match.start()] + backslashes[1:])
        pieces.append(written if backslashes == "\\" else _Slot(name, written))
        position = match.end()
    pieces = [piece for piece in (*pieces, text[position:]) if piece]
    literals = [piece for piece in pieces if isinstance(piece, str)]
    if len(literals) == len(pieces):
        return "".join(literals)
    return pieces[0] if len(pieces) == 1 else _Pieces(pieces)
