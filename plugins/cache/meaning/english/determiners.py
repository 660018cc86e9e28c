"""When an article or a "my" may be missing from the other text. It may never be exchanged for another."""

from itertools import takewhile
from typing import NamedTuple

from ..terms import Weight
from . import frames, words
from .moods import WHETHER, Mood

DETERMINERS = words.ARTICLES | words.POSSESSIVES

_LONGEST_PHRASE = 4
_ALWAYS_DEFINITE = frozenset(
    ("best", "most", "worst", "same", "USA", "US", "UK", "uk", "usa", "eu", "internet")
)
_SELF_IMPROVEMENT = frozenset(("improve", "increase", "enhance", "boost", "develop", "reduce", "overcome"))
_BEFORE_A_LETTER = frozenset(("vitamin", "hepatitis", "influenza"))


class _Determiner(NamedTuple):
    word: str
    opener: str  # of its clause
    before: str
    phrase: list[str]  # the noun and its adjectives
    rest: list[str]  # of the clause, after the phrase


def determiner_weight(clause: list[str], at: int, mood: Mood, *, beside_haste: bool) -> Weight:
    following = clause[at + 1 : at + 1 + _LONGEST_PHRASE]
    phrase = list(takewhile(lambda word: word not in words.FUNCTION_WORDS, following))
    determiner = _Determiner(
        word=clause[at],
        opener=clause[0],
        before=clause[at - 1] if at else "",
        phrase=phrase,
        rest=clause[at + 1 + len(phrase) :],
    )
    may_be_missing = _may_be_missing(determiner, clause, mood, beside_haste=beside_haste)
    return Weight.SPARE if may_be_missing else Weight.HARD


def _may_be_missing(it: _Determiner, clause: list[str], mood: Mood, *, beside_haste: bool) -> bool:
    if not it.phrase or _is_part_of_an_expression(it):
        return False
    if it.word == "the" and _is_definite_anyway(it):
        return True
    if it.word in words.POSSESSIVES and it.opener == frames.HOW and it.before in _SELF_IMPROVEMENT:
        return True
    if _has_two_senses(it.phrase):
        return False
    if mood is Mood.NARRATIVE:
        return True
    is_plain_anyway = beside_haste or it.phrase[-1] in words.COUNTABLE
    if it.word in ("a", "an"):
        return not _may_make_a_noun(it, clause) and (is_plain_anyway or not _may_be_an_idiom(it))
    if _asks_what_it_is(it, clause) or (it.word == "your" and it.opener != "what"):
        return False
    # "The dogs" are not any dogs.
    return is_plain_anyway or it.opener == frames.DIFFERENCE or (it.opener, it.word) == ("why", "my")


def _is_part_of_an_expression(it: _Determiner) -> bool:
    """As in "a few", "vitamin a", "a minor chord" and "in the front of"."""
    if it.before == "in" and it.phrase[0] in ("front", "charge", "case", "place"):
        return True
    is_a_letter = it.word == "a" and (it.before in _BEFORE_A_LETTER or it.phrase[0] in ("minor", "major"))
    return is_a_letter or it.phrase[0] in ("few", "little", "lot")


def _is_definite_anyway(it: _Determiner) -> bool:
    """As in "the best", "the tallest", "the BBC" and "the capital of"."""
    first = it.phrase[0]
    is_a_superlative = first.endswith("est") and first not in words.NOT_SUPERLATIVES and len(it.phrase) > 1
    is_an_acronym = first.isupper() and len(first) > 2
    return first in _ALWAYS_DEFINITE or is_a_superlative or is_an_acronym or it.rest[:1] == ["of"]


def _has_two_senses(phrase: list[str]) -> bool:
    first, last = phrase[0], phrase[-1]
    return last in words.TWO_SENSES or (first in words.TWO_SENSES and last not in words.COUNTABLE)


def _may_make_a_noun(it: _Determiner, clause: list[str]) -> bool:
    """Of an adjective: "is he a patient", "is he patient"."""
    asks_what_one_is = it.opener == WHETHER and clause[1] in ("is", "are", "am", "was", "were")
    return asks_what_one_is and len(it.phrase) == 1 and not it.rest


def _may_be_an_idiom(it: _Determiner) -> bool:
    """As in "get a tan" and "get tan"."""
    return it.before in words.LIGHT_VERBS and len(it.phrase) == 1


def _asks_what_it_is(it: _Determiner, clause: list[str]) -> bool:
    """Unlike "what is balance", "what is my balance" asks for no definition."""
    is_all_that_is_asked = it.opener in ("what", "who") and clause[2:] == [it.word, *it.phrase]
    return is_all_that_is_asked and (it.word == "my" or len(it.phrase) == 1)
