"""Why two texts may not share an answer."""

import enum
from dataclasses import dataclass

_MOST_WORDS_SHOWN = 5
_LONGEST_WORD_SHOWN = 40


class Rule(enum.Enum):
    """Its name is shown to the operator, and its value explains it."""

    NUMBER = "the numbers differ"
    NEGATION = "only one is negated, or not in the same place"
    NAME = "the names differ"
    OPERATOR = "the symbols differ"
    CAPITALS = "a word is a name in one and may be a common word in the other"
    WORDING = "the wording itself is what is asked about"
    CODE = "they differ in code"
    LENGTH = "too much differs to compare"
    ARTICLE = "an article differs where it can change the meaning"
    PLURAL = "one is singular and the other plural"
    PREPOSITION = "a preposition differs"
    COMMA = "a comma groups the words differently"
    ADVERB = "only one says how it is to be done"
    WORD = "a word has no partner in the other"
    ORDER = "the words stand in another order"
    MOOD = "one asks and the other tells"


_HARD_RULES = frozenset(
    (Rule.NUMBER, Rule.NEGATION, Rule.NAME, Rule.OPERATOR, Rule.CAPITALS, Rule.WORDING, Rule.CODE)
)


@dataclass(frozen=True, slots=True)
class Refusal:
    rule: Rule
    words: tuple[str, ...] = ()  # the callers' own, so they stay out of the log

    @property
    def name(self) -> str:
        return self.rule.name.lower()

    @property
    def is_hard(self) -> bool:
        """No judge may overrule it."""
        return self.rule in _HARD_RULES

    def __str__(self) -> str:
        shown = ", ".join(word[:_LONGEST_WORD_SHOWN] for word in self.words[:_MOST_WORDS_SHOWN])
        return f"{self.rule.value}: {shown}" if shown else self.rule.value
