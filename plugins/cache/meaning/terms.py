"""What a text is read into."""

import enum
from dataclasses import dataclass

OWNER = "of-the"  # a role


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
    belongs_to: frozenset[str] = frozenset()  # of an article: the forms of the word after it
    opens_a_question: bool = False
    joint: str = ""  # the "and" or comma before it, where the order of a list cannot matter


def exact(word: str) -> Term:
    return Term(word, frozenset([word]))
