"""What a text is read into."""

import enum
from dataclasses import dataclass


class Weight(enum.Enum):
    HARD = enum.auto()  # needs a partner in the other text
    SPARE = enum.auto()  # may be added, but not exchanged for another: "quickly", a repeated "she"
    LIGHT = enum.auto()  # may come and go: "thing", "really"


@dataclass(slots=True)
class Term:
    """Two terms are partners if they share a form."""

    word: str  # as a refusal shows it
    forms: frozenset[str]
    weight: Weight = Weight.HARD
    role: str = ""  # the preposition before it, if it opens a phrase
    floats: bool = False  # it may stand anywhere, as an adverb may
    placeless: bool = False  # it needs a partner, but where it stands says nothing
    in_narrative: bool = False  # its sentence tells something, and neither asks nor orders
    may_be_a_title: bool = False  # a plain word of a narrative, which negates or dates nothing
    opens_a_question: bool = False
    joint: str = ""  # the "and" or comma before it, where the order of a list cannot matter


def exact(word: str) -> Term:
    return Term(word, frozenset([word]))


def word_set(text: str) -> frozenset[str]:
    return frozenset(text.split())


def thesaurus(text: str) -> dict[str, frozenset[str]]:
    """From groups like `buy purchase, car automobile` to the groups that each word is in."""
    groups: dict[str, frozenset[str]] = {}
    for group in map(str.split, text.split(",")):
        for word in group:
            groups[word] = groups.get(word, frozenset()) | {f"={group[0]} {group[-1]}"}
    return groups
