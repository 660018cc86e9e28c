"""Reading one English sentence, in four steps.

1. `typing_habits` writes out short forms and drops courtesy: "hi, whats ur price" is "what is your price".
2. `tools` marks the language or program that a task is done in: "in Python" is "@python".
3. `frames` gives each way of opening a question one name: "how can i" and "i want to" are HOW.
4. `clauses` makes terms of the words.
"""

import re
from collections.abc import Sequence

from ..names import SYSTEMS, TOOLS
from ..refusal import Rule
from ..terms import Term
from . import words
from .clauses import read_clause
from .determiners import DETERMINERS
from .inflection import PLURAL, Inflected, analyses
from .tools import with_tools_marked
from .typing_habits import written_out

_SIGNS_OF_ENGLISH = words.MARKERS | TOOLS | SYSTEMS
_ANOTHER_QUESTION = re.compile(r" (?:, )?and (?=(?:what|how|why|where|who) )")


def is_english(tokens: list[str]) -> bool:
    """Also true of a few plain words that no English rule could misread, as a keyword query is."""
    if any(token in _SIGNS_OF_ENGLISH or "'" in token for token in tokens):
        return True
    if tokens and tokens[0] in words.TASKS:
        return True
    return all(token.isascii() and token not in words.FALSE_FRIENDS for token in tokens)


def read_english(tokens: list[str], *, beside_haste: bool) -> list[Term]:
    """`beside_haste` says that the other text was typed with no capital and no article."""
    sentence = written_out(tokens)
    asks = sentence.partition(" ")[0] in words.QUESTION_WORDS
    clauses = _ANOTHER_QUESTION.split(sentence) if asks else [sentence]
    terms = []
    for clause in clauses:
        terms += read_clause(with_tools_marked(clause), beside_haste=beside_haste)
    return terms


def rule_for_unpaired(unpaired: Sequence[str]) -> Rule:
    """Which rule to name when these words have no partner."""
    others = [word for word in unpaired if word not in DETERMINERS]
    if not others:
        return Rule.ARTICLE if unpaired else Rule.WORD
    if all(word == "," for word in others):
        return Rule.COMMA
    if len(others) == 2 and _is_a_plural_of(*sorted(others, key=len)):
        return Rule.PLURAL
    if all(word.endswith("ly") or word in words.ADVERBS_WITHOUT_LY for word in others):
        return Rule.ADVERB
    return Rule.WORD


def _is_a_plural_of(singular: str, word: str) -> bool:
    return word == f"{singular}s" or Inflected(singular, PLURAL) in analyses(word)
