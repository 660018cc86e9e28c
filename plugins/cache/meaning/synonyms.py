"""An operator's own synonyms."""

import re
from collections.abc import Sequence

from .spelling import HAN, QUOTED

_LETTER = rf"[^\W{HAN}]"  # Chinese has no spaces, so a word there may start anywhere


class Synonyms:
    def __init__(self, groups: Sequence[Sequence[str]]) -> None:
        self._first_of = {spelling_of(word): spelling_of(group[0]) for group in groups for word in group}
        longest_first = sorted(self._first_of, key=len, reverse=True)
        words = "|".join(map(re.escape, longest_first))
        self._pattern = re.compile(rf"(?<!{_LETTER})(?<![./@_-])({words})(s?)(?!{_LETTER}|[/@_]|\.\w)", re.I)

    def unified(self, text: str) -> str:
        """With the first word of each group in place of the others. Quotations stay as they are."""
        if not self._first_of:
            return text
        pieces = QUOTED.split(text)
        found = {match[1].lower() for piece in pieces[::2] for match in self._pattern.finditer(piece)}
        groups = [self._first_of.get(word, word) for word in found]
        if len(set(groups)) < len(groups):
            return text  # it uses two words of one group, so it tells them apart
        pieces[::2] = [self._pattern.sub(self._replacement, piece) for piece in pieces[::2]]
        return "".join(pieces)

    def _replacement(self, match: re.Match[str]) -> str:
        word, plural_ending = match.groups()
        return self._first_of.get(word.lower(), word) + plural_ending


def spelling_of(word: str) -> str:
    return " ".join(word.lower().split())
