"""Whether a capital letter makes a name of a word in one text only: "a Ram" and "a ram".

`normalise` has lowered most capitals, so this looks at the texts as they were written.
"""

import re
from typing import NamedTuple

from .lexicon import Lexicon
from .names import NEVER_COMMON_WORDS
from .refusal import Refusal, Rule
from .spelling import HAN, QUOTED

_LISTS = Lexicon("capitals")
ONLY_NAMES = _LISTS.words("only_names") | NEVER_COMMON_WORDS
_NAMES_AND_WORDS = _LISTS.words("names_and_words")
_ACRONYMS_AND_WORDS = _LISTS.words("acronyms_and_words")

_WORD_OR_STOP = re.compile(rf"[{HAN}]+|[^\W{HAN}]+[+#]*|[.?!:\n。？！]")
# Not a unit after a number, nor part of a path or a file's name.
_ACRONYM = re.compile(r"(?<![\w./$-])(?<!\d )(?=\w{3})[A-Za-z]+[A-Z][A-Za-z]*(?![\w/]|\.\w)")
_LONG_WORD = 10
_ARTICLES = frozenset(("a", "an", "the"))
_AFTER_AN_ANIMAL = frozenset(("eat", "cost", "live", "weigh", "grow", "bite", "need", "in", "at", "as", "to"))
# A name before one of these only says which: "the Pro plan".
_KINDS = _LISTS.words("kinds")
_TOOLS_AND_WORDS = _LISTS.words("tools_and_words")
_ABOUT_PROGRAMS = _LISTS.words("about_programs")
_BEFORE_IDENTIFIERS = tuple(_LISTS.words("before_identifiers"))


class _Use(NamedTuple):
    as_written: str
    before: str
    after: str
    is_beside_a_capital: bool

    @property
    def has_a_capital(self) -> bool:
        return self.as_written[0].isupper()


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


def in_the_case_of(other: str, text: str) -> str:
    """Beside a text in lower case, the acronyms of this one are lowered too: SIM, eSIM, VLOOKUP."""
    if not other.islower():
        return text

    def lowered(match: re.Match[str]) -> str:
        word = match[0].lower()
        return match[0] if word in _NAMES_AND_WORDS or word in _ACRONYMS_AND_WORDS else word

    pieces = QUOTED.split(text)
    pieces[::2] = [_ACRONYM.sub(lowered, piece) for piece in pieces[::2]]
    return "".join(pieces)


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
    for at in range(1, len(tokens) - 1):
        before, word, after = tokens[at - 1 : at + 2]
        if word.isalpha() and before.isalpha() and word != "I":
            follows_a_name = before.istitle() and before != "I" and tokens[at - 2].isalpha()
            precedes_a_name = after.istitle() and after != "I"
            use = _Use(word, before.lower(), after.lower(), follows_a_name or precedes_a_name)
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
            if not theirs.has_a_capital and not _is_plainly_a_name(word, use, theirs):
                return True
        elif _may_be_a_common_word(word, use, other):
            return True
    return False


def _is_plainly_a_name(word: str, use: _Use, in_lower_case: _Use) -> bool:
    is_part_of_one = use.is_beside_a_capital and in_lower_case.is_beside_a_capital  # "the Nobel prize"
    is_too_long_for_two_senses = len(word) >= _LONG_WORD and use.before not in _ARTICLES  # "Scandinavian"
    if is_part_of_one or is_too_long_for_two_senses:
        return word not in _NAMES_AND_WORDS
    return _is_always_a_name(word, use)


def _is_always_a_name(word: str, use: _Use) -> bool:
    is_an_animal = (
        word == "python" and use.before == "a" and (not use.after.isalpha() or use.after in _AFTER_AN_ANIMAL)
    )
    return word in ONLY_NAMES and not is_an_animal


def _may_be_a_common_word(word: str, use: _Use, other: _Spelling) -> bool:
    """The other text's case says nothing, so the word and its company must decide."""
    if _is_always_a_name(word, use) or use.after in _KINDS:
        return False
    if word in _TOOLS_AND_WORDS:
        return use.before != "in" and _ABOUT_PROGRAMS.isdisjoint(other.uses)
    return word in _NAMES_AND_WORDS or (use.before in _ARTICLES and use.as_written.istitle())
