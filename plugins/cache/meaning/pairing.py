"""Finding each term's partner in the other text."""

import itertools
from collections import Counter
from typing import NamedTuple

from .order import Pair
from .terms import Term, Weight

_MOST_POSSIBLE_PAIRS = 10_000  # past this, the work would grow with the square of a text's length


class Pairing(NamedTuple):
    pairs: list[Pair]  # those whose place says something
    unpaired: list[Term]  # those that needed a partner and have none


def is_too_repetitive(left: list[Term], right: list[Term]) -> bool:
    counts = Counter(form for term in right for form in term.forms)
    possible_pairs = sum(max((counts[form] for form in term.forms), default=0) for term in left)
    return possible_pairs > _MOST_POSSIBLE_PAIRS


def pair_up(left: list[Term], right: list[Term]) -> Pairing:
    strangers = _strangers(left, right) + _strangers(right, left)
    if strangers:
        return Pairing([], strangers)
    partners = _partners(left, right)
    taken = set(partners.values())
    alone_left = [term for at, term in enumerate(left) if at not in partners]
    alone_right = [term for at, term in enumerate(right) if at not in taken]
    unpaired = _weighing(Weight.HARD, alone_left + alone_right)
    for one, other in itertools.product(
        _weighing(Weight.SPARE, alone_left), _weighing(Weight.SPARE, alone_right)
    ):
        if _is_an_exchange(one, other):
            unpaired += (one, other)
    pairs = [Pair(left[at], right[place], place) for at, place in sorted(partners.items())]
    return Pairing([pair for pair in pairs if _has_a_place(pair)], unpaired)


def _strangers(terms: list[Term], others: list[Term]) -> list[Term]:
    """Most candidates end here, before the slower search for partners."""
    forms = {form for other in others for form in other.forms}
    return [term for term in _weighing(Weight.HARD, terms) if term.forms.isdisjoint(forms)]


def _is_an_exchange(one: Term, other: Term) -> bool:
    """Not of two articles that belong to different words."""
    if one.belongs_to or other.belongs_to:
        return not one.belongs_to.isdisjoint(other.belongs_to)
    return True


def _weighing(weight: Weight, terms: list[Term]) -> list[Term]:
    return [term for term in terms if term.weight is weight]


def _has_a_place(pair: Pair) -> bool:
    is_light = pair.left.weight is Weight.LIGHT and pair.right.weight is Weight.LIGHT
    return not is_light and not (pair.left.placeless and pair.right.placeless)


def _partners(left: list[Term], right: list[Term]) -> dict[int, int]:
    """From places on the left to places on the right."""
    partners: dict[int, int] = {}
    for weights in ((Weight.HARD,), tuple(Weight)):  # a light term must not take a hard term's partner
        taken = set(partners.values())
        ours = [at for at, term in enumerate(left) if term.weight in weights and at not in partners]
        theirs = [at for at, term in enumerate(right) if term.weight in weights and at not in taken]
        found = _longest_runs_first([left[at] for at in ours], [right[at] for at in theirs])
        partners.update({ours[one]: theirs[other] for one, other in found.items()})
    return partners


def _longest_runs_first(left: list[Term], right: list[Term]) -> dict[int, int]:
    """So that a word that comes twice is paired in its own company."""
    run_from: dict[tuple[int, int], int] = {}  # how many terms match from these two places on
    for one, other in itertools.product(reversed(range(len(left))), range(len(right))):
        if not left[one].forms.isdisjoint(right[other].forms):
            run_from[one, other] = 1 + run_from.get((one + 1, other + 1), 0)
    partners: dict[int, int] = {}
    taken = set()
    for one, other in sorted(run_from, key=lambda start: (-run_from[start], abs(start[0] - start[1]))):
        for step in range(run_from[one, other]):
            if one + step in partners or other + step in taken:
                break
            partners[one + step] = other + step
            taken.add(other + step)
    return partners
