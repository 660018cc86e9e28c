"""Bounds on the names that callers choose: how long each is, and how many there are."""

import hashlib
import time
from collections.abc import Hashable

LONGEST_ID = 128
_DIGEST_LENGTH = 16
_MOST_READ = 4096


def bounded_id(name: str) -> str:
    """One short printable line. Any other name ends in a digest, so that two of them stay apart."""
    if len(name) <= LONGEST_ID and name.isprintable():
        return name
    digest = hashlib.sha256(name[:_MOST_READ].encode(errors="backslashreplace")).hexdigest()
    start = name[: LONGEST_ID - _DIGEST_LENGTH - 1]
    printable = "".join(character if character.isprintable() else "?" for character in start)
    return f"{printable}~{digest[:_DIGEST_LENGTH]}"


class DailyNames:
    """The names that were seen today, as far as usage has room for them."""

    def __init__(self, most: int) -> None:
        self._most = most
        self._day_ends_at = 0.0
        self._names: set[Hashable] = set()

    def admit(self, name: Hashable) -> bool:
        if time.time() >= self._day_ends_at:
            self._day_ends_at = (time.time() // 86_400 + 1) * 86_400
            self._names = set()
        if name in self._names:
            return True
        if has_room := len(self._names) < self._most:
            self._names.add(name)
        return has_room
