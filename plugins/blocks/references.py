"""Telling `$name` and `@name` from text."""

import re
from typing import NamedTuple

from .request import MAX_NAME
from .rows import canonical

COMMON_AGENT = "<<common>>"

_REFERENCE = re.compile(rf"[$@]\S{{1,{MAX_NAME}}}")
_AMOUNT = re.compile(r"\$[-+]?[.,]?\d[\d.,]*")
_ESCAPED = re.compile(r"\\++[$@]")


class Reference(NamedTuple):
    sign: str
    name: str

    def __str__(self) -> str:
        return self.sign + self.name


def parse_block(block: str) -> Reference | str:
    """The reference that the whole block is, or else its text less any escape."""
    # `${{$price}}` must mean the same as `${{ $price }}`.
    if _REFERENCE.fullmatch(block) and not _AMOUNT.fullmatch(block) and "{{" not in block:
        return Reference(block[0], canonical(block[1:]))
    return block[1:] if _ESCAPED.match(block) else block
