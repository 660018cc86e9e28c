"""Marking the language or program that a task is done in.

"Reverse a list in Python", "python reverse list" and "reverse a Python list" all get the word "@python",
which may stand anywhere. In "install Python" it is the object, and stays a plain word.
"""

from ..names import SYSTEMS, TOOLS
from . import words

MARK = "@"

_KNOWN = TOOLS | SYSTEMS
_SHORTEST_QUERY = 3
_WITH_AN_OBJECT = frozenset(("replace", "compare", "combine", "wrong"))


def with_tools_marked(clause: str) -> str:
    parts = clause.split()
    places = [at for at, word in enumerate(parts) if word.lower() in _KNOWN]
    is_the_only_tool = len(places) == 1
    result: list[str] = []
    for at, word in enumerate(parts):
        if at not in places:
            result.append(word)
            continue
        name = words.TOOL_ALIASES.get(word.lower(), word.lower())
        if _follows_its_preposition(parts, at, is_the_only_tool=is_the_only_tool):
            result[-1] = MARK + name
        elif is_the_only_tool and _stands_bare(parts, at):  # not "a Python script in Bash"
            result.append(MARK + name)
        else:
            result.append(name if word.islower() else word)
    return " ".join(result)


def _follows_its_preposition(parts: list[str], at: int, *, is_the_only_tool: bool) -> bool:
    ends_its_phrase = at == len(parts) - 1 or parts[at + 1] in words.FUNCTION_WORDS
    if at < 2 or not ends_its_phrase or parts[at - 2] in words.PHRASAL_VERBS:
        return False
    if parts[at + 1 : at + 2] in (["and"], ["or"], ["vs"], ["than"], ["to"]):
        return False  # it is one of several, and which is which may matter
    match parts[at - 1]:
        case "in" | "using":
            return True
        case "on":
            return parts[at].lower() in SYSTEMS  # "a book on Python" is about it
        case "with":
            is_a_means = parts[at].lower() in TOOLS and _WITH_AN_OBJECT.isdisjoint(parts)
            return is_the_only_tool and is_a_means
    return False


def _stands_bare(parts: list[str], at: int) -> bool:
    if len(parts) < _SHORTEST_QUERY:
        return False
    before = parts[at - 1] if at else ""
    after = parts[at + 1] if at + 1 < len(parts) else ""
    if not before and after in words.QUESTION_WORDS:
        return True
    if (
        after.isalpha()
        and after not in words.FUNCTION_WORDS
        and before not in words.AUXILIARIES - {"is", "are"}
    ):
        return after.removesuffix("s") not in words.NAMED_AFTER_A_TOOL and after.lower() not in _KNOWN
    is_an_object = before in words.TASKS - words.DATA_TYPES or before in words.FUNCTION_WORDS
    return bool(before) and not after and not is_an_object and not words.TASKS.isdisjoint(parts[: at - 1])
