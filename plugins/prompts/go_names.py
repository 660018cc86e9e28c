"""The properties that a text in Go's syntax seems to read, for a form that offers a field for each."""

import re

_UNDER_PREFIX = re.compile(r"(?<![\w)])\.(?:variables|args)\.(\w++)")
_ON_TOP = re.compile(r"\{\{-? *+(?:if ++)?\.(?!(?:variables|args)\b)(\w++)")
_MOVES_THE_DOT = re.compile(r"\{\{-? *+(?:range|with|define|block)\b")


def names_in_go(text: str, *, also_on_top: bool = False) -> list[str]:
    """`also_on_top` is for templates, where `.name` is `.variables.name` until a block moves the dot."""
    names = _UNDER_PREFIX.findall(text)
    if also_on_top:
        before_blocks = _MOVES_THE_DOT.split(text, maxsplit=1)[0]
        names += _ON_TOP.findall(before_blocks)
    return names
