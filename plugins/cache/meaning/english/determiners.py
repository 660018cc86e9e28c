"""When an article or a "my" may be missing from the other text. It may never be exchanged for another."""

from itertools import takewhile

from ..terms import Weight
from . import frames, words
from .moods import Mood

DETERMINERS = words.ARTICLES | words.POSSESSIVES

_LONGEST_PHRASE = 4
_ALWAYS_DEFINITE = frozenset(
    ("best", "most", "worst", "same", "USA", "US", "UK", "uk", "usa", "eu", "internet")
)
_SELF_IMPROVEMENT = frozenset(("improve", "increase", "enhance", "boost", "develop", "reduce", "overcome"))


def determiner_weight(clause: list[str], at: int, mood: Mood, *, beside_haste: bool) -> Weight:
    following = clause[at + 1 : at + 1 + _LONGEST_PHRASE]
    phrase = list(takewhile(lambda word: word not in words.FUNCTION_WORDS, following))
    if not phrase or phrase[0] in ("few", "little", "lot"):
        return Weight.HARD  # "vitamin a", "a few"
    after_phrase = clause[at + 1 + len(phrase) : at + 2 + len(phrase)]
    if clause[at] == "the" and _is_definite_anyway(phrase, after_phrase):
        return Weight.SPARE
    if clause[at] in words.POSSESSIVES and clause[0] == frames.HOW and clause[at - 1] in _SELF_IMPROVEMENT:
        return Weight.SPARE
    if phrase[-1] in words.TWO_SENSES or (
        phrase[0] in words.TWO_SENSES and phrase[-1] not in words.COUNTABLE
    ):
        return Weight.HARD
    if mood is Mood.NARRATIVE or clause[at] in ("a", "an"):
        return Weight.SPARE
    if _asks_what_it_is(clause, at, phrase):
        return Weight.HARD
    if clause[at] == "your" and clause[0] != "what":
        return Weight.HARD
    # "The dogs" are not any dogs.
    is_plain_anyway = (
        beside_haste
        or clause[0] == frames.DIFFERENCE
        or (clause[0], clause[at]) == ("why", "my")
        or phrase[-1] in words.COUNTABLE
    )
    return Weight.SPARE if is_plain_anyway else Weight.HARD


def _is_definite_anyway(phrase: list[str], after_phrase: list[str]) -> bool:
    """As in "the best", "the tallest" and "the capital of"."""
    if phrase[0] in _ALWAYS_DEFINITE or (phrase[0].endswith("est") and len(phrase) > 1):
        return True
    if phrase[0].isupper() and len(phrase[0]) > 2:
        return True  # the BBC
    return after_phrase == ["of"]


def _asks_what_it_is(clause: list[str], at: int, phrase: list[str]) -> bool:
    """Unlike "what is balance", "what is my balance" asks for no definition."""
    is_all_that_is_asked = clause[0] in ("what", "who") and at == 2 and len(clause) == at + 1 + len(phrase)
    if not is_all_that_is_asked:
        return False
    return clause[at] == "my" or len(phrase) == 1
