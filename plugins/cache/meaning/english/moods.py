"""What a clause does: it asks, is a keyword query, tells a story, or none of these."""

import enum

from . import frames, words
from .inflection import GERUND, analyses
from .tools import MARK

WHETHER = "WHETHER"

_QUESTION_OPENERS = words.QUESTION_WORDS | {WHETHER}
_PERSONAL = words.POSSESSIVES | {"i", "me", "you", "we", "us"}
_ADDRESSING = _PERSONAL | {"what", "how", "why", "if", "should", "must"}
_BEFORE_AN_OBJECT = words.ARTICLES | {"this", "that", "these", "those", "all", "every", "some", "us"}
_OPEN_A_PHRASE = words.PREPOSITIONS | {"when", "after", "while", "although"}
_BEFORE_A_THING = words.ARTICLES | {"my"}
_SHORTEST_NARRATIVE = 8
_SHORTEST_QUERY = 2
_LONGEST_TOPIC = 5


class Mood(enum.Enum):
    QUESTION = enum.auto()
    TOPIC = enum.auto()  # a few words with no verb: "return policy"
    NARRATIVE = enum.auto()  # a longer sentence about others
    OTHER = enum.auto()  # an order, or something about the caller


def with_opener(clause: list[str]) -> list[str]:
    """Names the question that a clause asks without a question word."""
    if clause[0] in words.AUXILIARIES and clause[:2] != ["do", "not"]:
        return [WHETHER, *clause]
    plain = [word for word in clause if not word.startswith(MARK)]
    names_a_tool = len(plain) < len(clause)
    if names_a_tool and _is_a_conversion(plain):
        return [frames.HOW, "convert", *clause]
    if _is_a_task_in_keywords(plain, names_a_tool=names_a_tool):
        return [frames.HOW, *clause]
    return clause


def mood_of(clause: list[str]) -> Mood:
    if clause[0] in _QUESTION_OPENERS or clause[0] in frames.names():
        return Mood.QUESTION
    if _narrates(clause):
        return Mood.NARRATIVE
    is_impersonal = (_PERSONAL | words.POINTING | words.AUXILIARIES | words.ARTICLES).isdisjoint(clause)
    is_a_topic = is_impersonal and _SHORTEST_QUERY <= len(clause) <= _LONGEST_TOPIC
    return Mood.TOPIC if is_a_topic else Mood.OTHER


def _is_a_conversion(plain: list[str]) -> bool:
    """As in "string to int"."""
    return len(plain) == 3 and plain[1] == "to" and words.DATA_TYPES.issuperset((plain[0], plain[2]))


def _is_a_task_in_keywords(plain: list[str], *, names_a_tool: bool) -> bool:
    """As in "reset password". "Reset my password" and "sort this list" are orders."""
    if plain and plain[0] in words.MOVABLE_ADVERBS:
        plain = plain[1:]
    if (
        len(plain) < _SHORTEST_QUERY
        or plain[-1] in words.END_A_TOPIC
        or not words.AUXILIARIES.isdisjoint(plain)
    ):
        return False
    if any(each.ending == GERUND and each.base in words.TASKS for each in analyses(plain[0])):
        return (names_a_tool or plain[1] in _BEFORE_A_THING) and "not" not in plain  # "mounting a volume"
    if plain[0] not in words.TASKS:
        return False
    if not (_PERSONAL | words.POINTING | words.GRAVE_OBJECTS).isdisjoint(plain):
        return False
    if names_a_tool:
        return not {"function", "program", "script", "app", "game", "class"}.intersection(plain)
    has_figures = any(not word.isalpha() for word in plain if word != "2fa")
    is_an_order = plain[0] in words.TASKS_THAT_THE_MODEL_DOES or not words.ARTICLES.isdisjoint(plain)
    return not has_figures and not is_an_order


def _narrates(clause: list[str]) -> bool:
    """It has a verb that no order or question of the caller's would have."""
    if len(clause) < _SHORTEST_NARRATIVE or not _ADDRESSING.isdisjoint(clause):
        return False
    is_verb_and_object = clause[1] in _BEFORE_AN_OBJECT and clause[0] not in _OPEN_A_PHRASE
    if clause[0] in words.COMMANDS or is_verb_and_object:
        return False
    return any(
        word in words.AUXILIARIES or word in words.IRREGULAR_PASTS or word.endswith("ed") for word in clause
    )
