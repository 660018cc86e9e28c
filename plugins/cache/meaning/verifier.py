"""Pairing up the terms of two texts."""

import itertools
import re
from collections import Counter

from .hard import hard_difference
from .order import Pair, same_structure
from .reading import SENTENCE_END, Reading, read
from .refusal import Refusal, Rule
from .spelling import is_about_form, is_code, normalise
from .terms import Weight

MAX_LENGTH = 600  # of what differs between two texts, in whole sentences
# Past these, the work would grow with the square of a text's length.
_MOST_OPENING_QUOTES = 200
_MOST_POSSIBLE_PAIRS = 10_000

_NAME = re.compile(r"(?<=[a-z,] )[A-Z][a-z]+")
_BEFORE_A_NAME = re.compile(r"\b(\w+) (?=[A-ZА-Я])")
_LAST_MARK = re.compile(r"\w\w([.?])$")


class Verifier:
    def refusal(self, first: str, second: str) -> Refusal | None:
        """Why two texts are not wordings of one question. None if they are."""
        if agree(first, second):
            return None
        return hard_difference(first, second) or Refusal(Rule.WORD)


def agree(first: str, second: str) -> bool:
    """Whether two texts are wordings of one question. In doubt, False."""
    if any(is_about_form(text) or _has_too_many_quotes(text) for text in (first, second)):
        return first == second
    ours, theirs = normalise(first), normalise(second)
    if ours == theirs:
        return True
    ours_alone, theirs_alone = _differing_sentences(ours, theirs)
    if max(len(ours_alone), len(theirs_alone)) > MAX_LENGTH or is_code(ours_alone) or is_code(theirs_alone):
        return False
    left, right = read(ours_alone), read(theirs_alone)
    if (ours_alone, theirs_alone) == (ours, theirs) and "?" not in ours + theirs:
        _excuse_a_title(left, right, first, second)
    pairs = _pair_up(left, right)
    if not pairs or _differ_in_a_name(first, second):
        return False
    only_one_asks = {*_LAST_MARK.findall(ours), *_LAST_MARK.findall(theirs)} == {".", "?"}
    return (pairs[0].left.opens_a_question or not only_one_asks) and same_structure(pairs)


def _has_too_many_quotes(text: str) -> bool:
    return sum(map(text.count, "«《「")) > _MOST_OPENING_QUOTES


def _differ_in_a_name(first: str, second: str) -> bool:
    """A capital inside a sentence marks a name, whose last s is no plural."""
    ours, theirs = (set(_NAME.findall(text)) for text in (first, second))
    return any(
        f"{name}s" in others - names
        for names, others in ((ours, theirs), (theirs, ours))
        for name in names - others
    )


def _excuse_a_title(left: Reading, right: Reading, *texts: str) -> None:
    """In a text that only tells something, one word may be added before a name: "the poet Keats"."""
    extra = _uncovered(left, right) + _uncovered(right, left)
    # As written, so a word with a capital is part of the name and matches no form.
    titles = _BEFORE_A_NAME.findall("\n".join(texts))
    if len(extra) == 1 and extra[0].may_be_a_title and not extra[0].forms.isdisjoint(titles):
        extra[0].weight = Weight.LIGHT


def _differing_sentences(first: str, second: str) -> tuple[str, str]:
    """What both begin or end with proves nothing, however long it is."""
    left, right = SENTENCE_END.split(first), SENTENCE_END.split(second)
    shortest = min(len(left), len(right)) - 1
    head = next((n for n in range(shortest) if left[n] != right[n]), shortest)
    tail = next((n for n in range(shortest - head) if left[-1 - n] != right[-1 - n]), shortest - head)
    return "\n".join(left[head : len(left) - tail]), "\n".join(right[head : len(right) - tail])


def _pair_up(left: Reading, right: Reading) -> list[Pair] | None:
    """None if a term that needs a partner has none."""
    if _uncovered(left, right) or _uncovered(right, left) or _is_too_repetitive(left, right):
        return None
    partners = _partners(left, right)
    spare_left = {term.weight for index, term in enumerate(left) if index not in partners}
    spare_right = {term.weight for place, term in enumerate(right) if place not in partners.values()}
    if Weight.HARD in spare_left | spare_right or Weight.SPARE in spare_left & spare_right:
        return None
    pairs = (Pair(left[index], right[place], place) for index, place in sorted(partners.items()))
    return [pair for pair in pairs if _has_a_place(pair)]


def _is_too_repetitive(left: Reading, right: Reading) -> bool:
    counts = Counter(form for term in right for form in term.forms)
    possible_pairs = sum(max((counts[form] for form in term.forms), default=0) for term in left)
    return possible_pairs > _MOST_POSSIBLE_PAIRS


def _has_a_place(pair: Pair) -> bool:
    is_light = pair.left.weight is Weight.LIGHT and pair.right.weight is Weight.LIGHT
    return not is_light and not (pair.left.placeless and pair.right.placeless)


def _uncovered(terms: Reading, others: Reading) -> Reading:
    forms = {form for other in others for form in other.forms}
    return [term for term in terms if term.weight is Weight.HARD and term.forms.isdisjoint(forms)]


def _partners(left: Reading, right: Reading) -> dict[int, int]:
    """Longest runs first, so that a word that comes twice is paired in its own company."""
    partners: dict[int, int] = {}
    for weights in ((Weight.HARD,), tuple(Weight)):  # a light term must not take a hard term's partner
        taken = set(partners.values())
        ours = [index for index, term in enumerate(left) if term.weight in weights and index not in partners]
        theirs = [place for place, term in enumerate(right) if term.weight in weights and place not in taken]
        runs: dict[tuple[int, int], int] = {}
        for a, b in itertools.product(range(len(ours) - 1, -1, -1), range(len(theirs))):
            if not left[ours[a]].forms.isdisjoint(right[theirs[b]].forms):
                runs[a, b] = 1 + runs.get((a + 1, b + 1), 0)
        for a, b in sorted(runs, key=lambda start: (-runs[start], abs(start[0] - start[1]))):
            for step in range(runs[a, b]):
                if ours[a + step] in partners or theirs[b + step] in taken:
                    break
                partners[ours[a + step]] = theirs[b + step]
                taken.add(theirs[b + step])
    return partners
