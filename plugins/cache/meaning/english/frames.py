"""Giving each way of opening a question one name. The frames are in `words/english_frames.yaml`."""

import functools
import re
from typing import NamedTuple

from ..lexicon import read_word_file
from ..names import SYSTEMS, TOOLS
from . import words
from .typing_habits import any_of

HOW = "HOW"
DEFINE = "DEFINE"
DIFFERENCE = "DIFFERENCE"
MEANING = "MEANING"
RECOMMEND = "RECOMMEND"

_PLACEHOLDER = re.compile(r"<(\w+)>")


class Frame(NamedTuple):
    example: str  # which the tests hold it to
    pattern: re.Pattern[str]
    replacement: str


def framed(clause: str) -> str:
    for frame in all_frames():
        if frame.pattern.search(clause):  # few match, and `sub` prepares its replacement before it looks
            clause = frame.pattern.sub(frame.replacement, clause, count=1)
    return clause


@functools.cache
def names() -> frozenset[str]:
    return frozenset(name for frame in all_frames() for name in re.findall("^[A-Z-]+", frame.replacement))


@functools.cache
def all_frames() -> list[Frame]:
    """Compiled at first use, so that a cache that is only exact never pays for it."""
    file = read_word_file("english_frames")
    return [
        Frame(example, re.compile(_filled(pattern, file["parts"])), replacement)
        for group in file["frames"].values()
        for example, pattern, replacement in group
    ]


def _filled(pattern: str, parts: dict[str, str]) -> str:
    def filling(placeholder: re.Match[str]) -> str:
        name = placeholder[1]
        if name in parts:
            return f"(?:{_filled(parts[name], parts)})"
        return any_of(TOOLS | SYSTEMS if name == "tool" else words.LISTS.words(name))

    return _PLACEHOLDER.sub(filling, pattern)
