"""Quick looks at a conversation, by which a step sees that it has nothing to do."""

from itertools import chain, repeat

from ...basics.jsonio import Json

_OF_TOOL_TURNS = frozenset(("tool_calls", "tool_call_id"))


def has_role(messages: list[Json], role: str) -> bool:
    return role in map(dict.get, messages, repeat("role"))


def has_tool_turns(messages: list[Json]) -> bool:
    return not _OF_TOOL_TURNS.isdisjoint(chain.from_iterable(messages))


def are_plain_texts(messages: list[Json]) -> bool:
    """Whether each is only a role and one text."""
    contents = map(dict.get, messages, repeat("content"))
    return set(map(len, messages)) == {2} and set(map(type, contents)) == {str}
