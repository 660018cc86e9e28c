"""Pairing up the terms of two texts."""

import itertools
import re
from collections.abc import Iterator

from .chinese import read_chinese
from .english import read_english
from .order import Pair, same_structure
from .russian import read_russian
from .spelling import HAN, QUOTED, is_about_form, is_code, normalise
from .terms import Term, Weight, exact

MAX_LENGTH = 600  # of what differs between two texts, in whole sentences
_SHORTEST_WITH_DETAIL = 4

_TOKEN = re.compile(
    rf"{QUOTED.pattern}|[{HAN}]+|[-+]?\d+(?:[.,:/-]\d+)*[^\W{HAN}]*!?"
    rf"|[^\W{HAN}]+(?:['./@:][^\W{HAN}]+)*[+#]*|(?<=[^\W\d])-(?=[^\W\d])|\S"
)
_SENTENCE_END = re.compile(r"(?<=[.?!]) +|\n+")
_PUNCTUATION = frozenset(".;:?!()—–'")
_OPERATOR = re.compile(r"[+*/×÷%=]|\d ?-|- ?\d")
_NEGATION = re.compile(r"\b(not|no|never|only|не|ни|только)\b|n't|[不没]")
_NAME = re.compile(r"(?<=[a-z,] )[A-Z][a-z]+")
_HAS_HAN = re.compile(f"[{HAN}]")
_HAS_CYRILLIC = re.compile("[а-яё]")

Reading = list[Term]


def agree(first: str, second: str) -> bool:
    """Whether two texts are wordings of one question. In doubt, False."""
    if is_about_form(first) or is_about_form(second):
        return first == second
    ours, theirs = normalise(first), normalise(second)
    if ours == theirs:
        return True
    ours_alone, theirs_alone = _differing_sentences(ours, theirs)
    if max(len(ours_alone), len(theirs_alone)) > MAX_LENGTH or is_code(ours_alone) or is_code(theirs_alone):
        return False
    left, right = _read(ours_alone), _read(theirs_alone)
    if (ours_alone, theirs_alone) == (ours, theirs) and "?" not in first + second:
        _excuse_one_detail(left, right, first, second)
    pairs = _pair_up(left, right)
    if pairs is None or len(pairs) < 2 or _differ_in_a_name(first, second):
        return False
    return same_structure(pairs)


def _differ_in_a_name(first: str, second: str) -> bool:
    """A capital inside a sentence marks a name, whose last s is no plural."""
    ours, theirs = (set(_NAME.findall(text)) for text in (first, second))
    return any(
        f"{name}s" in others - names
        for names, others in ((ours, theirs), (theirs, ours))
        for name in names - others
    )


def _excuse_one_detail(left: Reading, right: Reading, *texts: str) -> None:
    """A text that only tells something may have one more descriptive word than its twin.

    Never a question or an order, where one word changes the answer, and never a word in another's place.
    """
    extra = _uncovered(left, right) + _uncovered(right, left)
    if len(extra) == 1 and extra[0].is_detail and min(len(left), len(right)) >= _SHORTEST_WITH_DETAIL:
        written = set(re.findall(r"\w+", " ".join(texts)))
        if not extra[0].forms.isdisjoint(written):  # in lower case, so it is no name
            extra[0].weight = Weight.LIGHT


def _read(text: str) -> Reading:
    terms: Reading = []
    is_arithmetic = _OPERATOR.search(text) is not None
    for sentence in _SENTENCE_END.split(text.rstrip(".?").replace(" -- ", " - ")):
        tokens = list(_tokens(sentence, keep_brackets=is_arithmetic))
        if _HAS_HAN.search(sentence):
            for token in tokens:
                terms += (
                    read_chinese(token) if _HAS_HAN.match(token) else [exact(token)] * (token not in ",、")
                )
        else:
            terms += read_russian(tokens) if _HAS_CYRILLIC.search(sentence) else read_english(tokens)
    if _NEGATION.search(text):  # what it applies to depends on where things stand
        for term in terms:
            term.floats, term.joint = False, ""
    return terms


def _tokens(sentence: str, *, keep_brackets: bool) -> Iterator[str]:
    for match in _TOKEN.finditer(sentence):
        token, start, end = match[0], match.start(), match.end()
        is_hyphen = (
            token == "-" and sentence[start - 1 : start].isalpha() and sentence[end : end + 1].isalpha()
        )
        is_hyphen |= token == "-" and not keep_brackets and sentence[start - 1 : end + 1] == " - "
        if not is_hyphen and (token not in _PUNCTUATION or (keep_brackets and token in "()")):
            is_quotation = len(token) > 2 and token[0] in "\"'«"
            yield (f'"{token[1:-1].strip()}"' if is_quotation else token).replace(" ", "\0")


def _differing_sentences(first: str, second: str) -> tuple[str, str]:
    """What both begin or end with proves nothing, however long it is."""
    left, right = _SENTENCE_END.split(first), _SENTENCE_END.split(second)
    shortest = min(len(left), len(right)) - 1
    head = next((n for n in range(shortest) if left[n] != right[n]), shortest)
    tail = next((n for n in range(shortest - head) if left[-1 - n] != right[-1 - n]), shortest - head)
    return "\n".join(left[head : len(left) - tail]), "\n".join(right[head : len(right) - tail])


def _pair_up(left: Reading, right: Reading) -> list[Pair] | None:
    """None if a term that needs a partner has none."""
    if _uncovered(left, right) or _uncovered(right, left):
        return None
    partners = _partners(left, right)
    spare_left = {term.weight for index, term in enumerate(left) if index not in partners}
    spare_right = {term.weight for place, term in enumerate(right) if place not in partners.values()}
    if Weight.HARD in spare_left | spare_right or Weight.SPARE in spare_left & spare_right:
        return None
    pairs = (Pair(left[index], right[place], place) for index, place in sorted(partners.items()))
    return [pair for pair in pairs if _has_a_place(pair)]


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
