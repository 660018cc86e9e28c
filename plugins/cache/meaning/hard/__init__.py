"""Differences that no rewording explains: a number, a negation, a name or an operator.

The verifier refuses whatever it does not know. These rules do the opposite, and name only what they are
sure of, since a judge never sees what they name.
"""

import functools
import re
from itertools import pairwise

from ..refusal import Refusal, Rule
from .names import name_difference, quotation_difference
from .numbers import is_number, number_difference
from .tokens import WORDS, Token, meanings, tokens_in, word_at

_NEGATIONS = WORDS.words("negations")
_NEGATING_PREFIXES = sorted(WORDS.words("negating_prefixes"))
_NEGATIVE_WORDS = WORDS.words("negative_words")
_COMMON = WORDS.words("common_words")
_AFTER_A_SENTENCE = re.compile(r"(?<=\w\w[.?!] )|(?<=[\n。？])")
_SHORTEST_STEM = 3
_REACH = 4  # tokens, from a negation to what it negates and from a comparison to its number

_SIGNS = frozenset(
    ("+", "*", "×", "÷", "^", "=", "==", "!=", "<", ">", "<=", ">=", "≤", "≥", "≠", "|", "√", "\\")
)
_SIGNS_IN_PROSE_TOO = frozenset("-/&")
_OPERATORS_AFTER_A_NUMBER = meanings("operators_after_a_number")
_COMPARISONS = meanings("comparisons")
_CONJUNCTIONS = meanings("conjunctions")

# One question meets several candidates in a row. The lists are shared, so nothing may change them.
_tokens_in = functools.lru_cache(maxsize=16)(tokens_in)


def hard_difference(first: str, second: str) -> Refusal | None:
    """For two texts as they were written, which the verifier has refused."""
    ours, theirs = map(_tokens_in, _without_shared_ends(first, second))
    if words := number_difference(ours, theirs):
        return Refusal(Rule.NUMBER, tuple(words))
    if words := _negation_difference(ours, theirs):
        return Refusal(Rule.NEGATION, tuple(words))
    if words := quotation_difference(first, second) or name_difference(ours, theirs):
        return Refusal(Rule.NAME, tuple(dict.fromkeys(words)))
    if words := _operator_difference(ours, theirs):
        return Refusal(Rule.OPERATOR, tuple(words))
    return None


def _without_shared_ends(first: str, second: str) -> tuple[str, str]:
    """A long passage that both hold would cost time, and could hide a name that only one asks about."""
    ours, theirs = _AFTER_A_SENTENCE.split(first), _AFTER_A_SENTENCE.split(second)
    for _ in ("from the end", "from the start"):
        while ours and theirs and ours[-1] == theirs[-1]:
            del ours[-1], theirs[-1]
        ours.reverse()
        theirs.reverse()
    return "".join(ours), "".join(theirs)


# Negation


def _negation_difference(ours: list[Token], theirs: list[Token]) -> list[str]:
    our_words, their_words = {token.word for token in ours}, {token.word for token in theirs}
    only_ours, only_theirs = our_words - their_words, their_words - our_words
    if opposites := _negated_by_affix(only_ours, their_words) + _negated_by_affix(only_theirs, our_words):
        return opposites
    left, right = _negations(ours), _negations(theirs)
    if len(left) != len(right):
        unmatched = only_ours if len(left) < len(right) else only_theirs
        is_made_up_for = abs(len(left) - len(right)) == 1 and not unmatched.isdisjoint(_NEGATIVE_WORDS)
        return (
            [] if is_made_up_for else [ours[at].written for at in left] + [theirs[at].written for at in right]
        )
    # "tea without sugar" and "sugar without tea": each negates a word that the other has and does not.
    we_negate, they_negate = {_negated(ours, at) for at in left}, {_negated(theirs, at) for at in right}
    here, there = (we_negate - they_negate) & their_words, (they_negate - we_negate) & our_words
    return sorted(here | there) if here and there else []


def _negations(tokens: list[Token]) -> list[int]:
    return [at for at, token in enumerate(tokens) if token.word in _NEGATIONS or token.word.endswith("n't")]


def _negated(tokens: list[Token], at: int) -> str:
    following = (token.word for token in tokens[at + 1 : at + 1 + _REACH])
    return next((word for word in following if word.isalnum() and word not in _COMMON), "")


def _negated_by_affix(words: set[str], others: set[str]) -> list[str]:
    """Such as "unopened" where the other text has "opened"."""
    found = []
    for word in words - _NEGATIONS:
        stems = [word.removeprefix(prefix) for prefix in _NEGATING_PREFIXES] + [word.removesuffix("less")]
        if any(stem in others and len(stem) >= _SHORTEST_STEM for stem in stems):
            found.append(word)
    return sorted(found)


# Operators


def _operator_difference(ours: list[Token], theirs: list[Token]) -> list[str]:
    left, right = _operators(ours), _operators(theirs)
    if left != right:
        return left + right
    left, right = _comparisons(ours), _comparisons(theirs)
    if left and right and left != right:
        return left + right
    our_joints, their_joints = _conjunctions(ours), _conjunctions(theirs)
    if any(their_joints.get(place, joint) != joint for place, joint in our_joints.items()):
        return ["and", "or"]
    return []


def _operators(tokens: list[Token]) -> list[str]:
    found = []
    for at, token in enumerate(tokens):
        word, before, after = token.word, word_at(tokens, at - 1), word_at(tokens, at + 1)
        if word in _SIGNS or (word in _SIGNS_IN_PROSE_TOO and not _is_prose(tokens, at)):
            found.append(_OPERATORS_AFTER_A_NUMBER.get(word, word))
        elif word.isalpha() and word in _OPERATORS_AFTER_A_NUMBER and is_number(before):
            if word not in ("times", "x") or is_number(after):  # not "three times a day"
                found.append(_OPERATORS_AFTER_A_NUMBER[word])
        elif word == "!" and token.is_attached and before.isdigit():
            found.append(word)
        elif word in ("minus", "negative", "минус", "负") and is_number(after):
            found.append("-")
    return found


def _is_prose(tokens: list[Token], at: int) -> bool:
    """As in "two-factor", "and/or" and "Help - it broke", but not in "x-y", "-5" and "rm -r"."""
    before, after = word_at(tokens, at - 1), word_at(tokens, at + 1)
    opens_a_word = bool(after) and tokens[at + 1].is_attached and not tokens[at].is_attached
    is_doubled = tokens[at].word in (before, after)
    stands_by_a_word = any(len(word) > 1 and word[0].isalpha() for word in (before, after))
    return stands_by_a_word and not opens_a_word and not is_doubled


def _comparisons(tokens: list[Token]) -> list[str]:
    """Only those beside a number: "more than 5", "within 30 days"."""
    return [
        _COMPARISONS[token.word]
        for at, token in enumerate(tokens)
        if token.word in _COMPARISONS
        and any(is_number(near.word) for near in tokens[max(at - 2, 0) : at + _REACH])
    ]


def _conjunctions(tokens: list[Token]) -> dict[tuple[str, str], str]:
    """By the words on either side."""
    return {
        (before.word, word_at(tokens, at + 2)): _CONJUNCTIONS[token.word]
        for at, (before, token) in enumerate(pairwise(tokens))
        if token.word in _CONJUNCTIONS
    }
