"""Media that a request holds inline."""

import re
from typing import NamedTuple

_OPENING = re.compile(r"data:([\w.+/-]{0,100})(?:;[\w=.-]{1,100}){0,5};base64,")


class Inline(NamedTuple):
    media_type: str  # in lower case, and empty if none is given
    base64: str


def inline_in(url: str) -> Inline | None:
    """None unless it is a base64 data URL."""
    match = _OPENING.match(url)
    return Inline(match[1].lower(), url[match.end() :]) if match else None
