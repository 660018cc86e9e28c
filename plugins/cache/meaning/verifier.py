"""The rules that two texts must pass, in order."""

import functools
import re
from collections.abc import Sequence

from .capitals import differ_in_capitals, in_the_case_of
from .english import rule_for_unpaired
from .hard import hard_difference
from .order import Pair, structure_refusal
from .pairing import is_too_repetitive, pair_up
from .reading import SENTENCE_END, is_hasty, read
from .refusal import Refusal, Rule
from .spelling import is_about_form, is_code, normalise
from .synonyms import Synonyms

MAX_LENGTH = 600  # of what differs between two texts, in whole sentences
LONGEST_JUDGED = 2000  # characters on either side. In more, a model overlooks the one word that differs.
_MOST_OPENING_QUOTES = 200  # past this, the work would grow with the square of a text's length

_LAST_MARK = re.compile(r"\w\w([.?])$")
_PAUSE_AFTER_NO = re.compile(r"[不别没]\s+\w")

# A question is compared with several candidates in a row, and need not be read again for each.
# What these return is shared, so nothing may change it.
_remembering = functools.lru_cache(maxsize=64)
_is_about_form = _remembering(is_about_form)
_is_code = _remembering(is_code)
_normalise = _remembering(normalise)
_read = _remembering(read)


class Verifier:
    def __init__(self, synonyms: Sequence[Sequence[str]] = ()) -> None:
        self.synonyms = Synonyms(synonyms)

    def refusal(self, first: str, second: str) -> Refusal | None:
        """Why two texts are not wordings of one question. None if they are."""
        if first == second:
            return None
        if _is_about_form(first) or _is_about_form(second):
            return Refusal(Rule.WORDING)
        if _has_too_many_quotes(first) or _has_too_many_quotes(second):
            return Refusal(Rule.CODE)
        is_too_long_to_judge = max(len(first), len(second)) > LONGEST_JUDGED
        if not _is_code(first) and not _is_code(second):
            first, second = self.synonyms.unified(first), self.synonyms.unified(second)
        refusal = _rewording_refusal(first, second)
        if refusal is None:
            return respelling_refusal(first, second)
        if refusal.is_hard or is_too_long_to_judge:
            return refusal
        return hard_difference(first, second) or respelling_refusal(first, second) or refusal


def respelling_refusal(first: str, second: str) -> Refusal | None:
    """What `normalise` evens out although it can matter. The exact layer asks this too."""
    if len(_PAUSE_AFTER_NO.findall(first)) != len(_PAUSE_AFTER_NO.findall(second)):
        return Refusal(Rule.NEGATION)  # a space serves as a comma: 不 要退款 is "no, refund it"
    return differ_in_capitals(first, second)


def _rewording_refusal(first: str, second: str) -> Refusal | None:
    ours, theirs = _normalise(first), _normalise(second)
    if not _is_code(ours) and not _is_code(theirs):
        ours, theirs = in_the_case_of(second, ours), in_the_case_of(first, theirs)
    if ours == theirs:
        return None
    ours_alone, theirs_alone = _differing_sentences(ours, theirs)
    if _is_code(ours_alone) or _is_code(theirs_alone):
        return Refusal(Rule.CODE)
    if max(len(ours_alone), len(theirs_alone)) > MAX_LENGTH:
        return Refusal(Rule.LENGTH)
    left = _read(ours_alone, beside_haste=is_hasty(second))
    right = _read(theirs_alone, beside_haste=is_hasty(first))
    if is_too_repetitive(left, right):
        return Refusal(Rule.LENGTH)
    pairs, unpaired = pair_up(left, right)
    if unpaired or not pairs:
        words = tuple(dict.fromkeys(term.word.replace("\0", " ") for term in unpaired))
        return Refusal(rule_for_unpaired(words), words)
    if _only_one_asks(ours, theirs, pairs[0]):
        return Refusal(Rule.MOOD)
    return structure_refusal(pairs)


def _has_too_many_quotes(text: str) -> bool:
    return sum(map(text.count, "«《「")) > _MOST_OPENING_QUOTES


def _differing_sentences(first: str, second: str) -> tuple[str, str]:
    """What both begin or end with proves nothing, however long it is. One sentence of each always stays."""
    left, right = SENTENCE_END.split(first), SENTENCE_END.split(second)
    most_shared = min(len(left), len(right)) - 1
    head = 0
    while head < most_shared and left[head] == right[head]:
        head += 1
    tail = 0
    while head + tail < most_shared and left[-1 - tail] == right[-1 - tail]:
        tail += 1
    return "\n".join(left[head : len(left) - tail]), "\n".join(right[head : len(right) - tail])


def _only_one_asks(first: str, second: str, opening: Pair) -> bool:
    """As in "The store is open." and "The store is open?"."""
    last_marks = {*_LAST_MARK.findall(first), *_LAST_MARK.findall(second)}
    return last_marks == {".", "?"} and not opening.left.opens_a_question
