"""Whether a capital letter makes a name of a word in one text only: "a Ram" and "a ram".

`normalise` has lowered most capitals, so this looks at the texts as they were written.
"""

import re
from typing import NamedTuple

from .lexicon import Lexicon
from .refusal import Refusal, Rule
from .spelling import HAN

_LISTS = Lexicon("capitals")
ONLY_NAMES = _LISTS.words("only_names")
_NAMES_AND_WORDS = _LISTS.words("names_and_words")

_WORD_OR_STOP = re.compile(rf"[{HAN}]+|[^\W{HAN}]+[+#]*|[.?!:\n。？！]")
_ARTICLES = frozenset(("a", "an", "the"))
# A name before one of these only says which: "the Pro plan".
_KINDS = _LISTS.words("kinds")
_TOOLS_AND_WORDS = _LISTS.words("tools_and_words")
_ABOUT_PROGRAMS = _LISTS.words("about_programs")
_BEFORE_IDENTIFIERS = tuple(_LISTS.words("before_identifiers"))


class _Use(NamedTuple):
    has_a_capital: bool
    before: str
    after: str


class _Spelling(NamedTuple):
    uses: dict[str, list[_Use]]  # by the word in lower case. A sentence's first word is left out.
    is_careful: bool  # its writer chose where to put capitals


def differ_in_capitals(first: str, second: str) -> Refusal | None:
    ours, theirs = _spelling_of(first), _spelling_of(second)
    for named, other in ((ours, theirs), (theirs, ours)):
        if not named.is_careful:
            continue
        for word, uses in named.uses.items():
            if _is_a_name_only_here(word, uses, other):
                return Refusal(Rule.CAPITALS, (word,))
    return None


def may_hide_a_name(text: str) -> bool:
    """Whether it has a word that would be another in the other case."""
    return any(
        word in _NAMES_AND_WORDS or (use.has_a_capital and use.before in _ARTICLES)
        for word, uses in _spelling_of(text).uses.items()
        for use in uses
    )


def _spelling_of(text: str) -> _Spelling:
    tokens = [".", *_WORD_OR_STOP.findall(text), "."]
    uses: dict[str, list[_Use]] = {}
    for before, word, after in zip(tokens, tokens[1:], tokens[2:], strict=False):
        if word.isalpha() and before.isalpha() and word != "I":
            use = _Use(word[0].isupper(), before.lower(), after.lower())
            uses.setdefault(word.lower(), []).append(use)
    capitals = [use.has_a_capital for each in uses.values() for use in each]
    is_all_capitals = len(capitals) > 2 and all(capitals)  # A Title Or SHOUTING
    is_all_lower = not any(token[0].isupper() for token in tokens if token != "I")
    return _Spelling(uses, is_careful=not is_all_capitals and not is_all_lower)


def _is_a_name_only_here(word: str, uses: list[_Use], other: _Spelling) -> bool:
    others = other.uses.get(word, [])
    if word == "the" and not others:
        return any(use.has_a_capital for use in uses)  # "The Batman"
    for use, theirs in zip(uses, others, strict=False):
        if not use.has_a_capital:
            continue
        if not theirs.has_a_capital and use.before.endswith(_BEFORE_IDENTIFIERS):
            return True
        if other.is_careful:
            if not theirs.has_a_capital and not _is_always_a_name(word, use):
                return True
        elif _may_be_a_common_word(word, use, other):
            return True
    return False


def _is_always_a_name(word: str, use: _Use) -> bool:
    is_an_animal = word == "python" and use.before == "a" and use.after not in _KINDS | _ABOUT_PROGRAMS
    return word in ONLY_NAMES and not is_an_animal


def _may_be_a_common_word(word: str, use: _Use, other: _Spelling) -> bool:
    """The other text's case says nothing, so the word and its company must decide."""
    if _is_always_a_name(word, use) or use.after in _KINDS:
        return False
    if word in _TOOLS_AND_WORDS:
        return _ABOUT_PROGRAMS.isdisjoint(other.uses)
    return word in _NAMES_AND_WORDS or use.before in _ARTICLES
