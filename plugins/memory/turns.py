"""From stored turns and a request to the messages that go upstream, and to what is stored afterwards.

A turn is a question with everything up to its final answer, tool calls and their results included.
"""

import json
from bisect import bisect_left
from collections.abc import Collection, Hashable
from typing import Any, NamedTuple

from gateway import estimate_tokens

Message = dict[str, Any]
Turn = list[Message]

INSTRUCTIONS = ("system", "developer")
_RESULTS = ("tool", "function")


class Window(NamedTuple):
    turns: int
    tokens: int | None
    recalled: Collection[int] = ()  # older turns to add, by their index


class Weave(NamedTuple):
    upstream: list[Message]
    unsaved: list[Message]  # to be stored, followed by the answer
    replaced: list[int]  # the stored turns that this supersedes


class _Overlap(NamedTuple):
    """The stored turns that a request repeats."""

    first: int
    skipped: int  # messages of the first turn that the request leaves out
    last: int
    kept: int  # messages of the last turn up to where the request stops repeating
    length: int  # messages of the request that are repeats


def weave(stored: list[Turn], sent: list[Message], window: Window) -> Weave:
    """Whatever the client sent goes upstream as it is. Turns that it did not repeat go around it."""
    own: list[Message] = []
    new, earlier, later = sent, [], list(range(len(stored)))
    resumed: list[Message] = []  # the stored start of the turn that this call carries on
    replaced = []
    if overlap := _overlap(stored, sent):
        own, new = stored[overlap.first][: overlap.skipped] + sent[: overlap.length], sent[overlap.length :]
        earlier, later = later[: overlap.first], later[overlap.last + 1 :]
        if new and new[0].get("role") in _RESULTS:
            resumed, replaced = stored[overlap.last][: overlap.kept], [overlap.last]
            earlier, later = earlier + later, []  # nothing may come between a call and its results
        elif new and all(_identity(stored[index][0]) == _identity(new[0]) for index in later):
            replaced, later = later, []  # it asks for another answer to its last question
        tail = new
    elif found := _awaiting(stored, sent):
        index, resumed, results = found
        replaced, new = [later.pop(index)], sent[results:]
        # A template puts its question before the results again.
        asked = {_identity(message) for message in resumed}
        tail = [*(message for message in sent[:results] if _identity(message) not in asked), *resumed, *new]
    else:
        tail = new
    chosen = _within(stored, earlier + later, window, taken=own + (resumed if not overlap else []))
    before, after = (
        [message for index in indexes if index in chosen for message in _without_open_call(stored[index])]
        for indexes in (earlier, later)
    )
    unsaved = [message for message in (*resumed, *new) if message.get("role") not in INSTRUCTIONS]
    return Weave([*before, *own, *after, *tail], unsaved, replaced)


def split_into_turns(messages: list[Message]) -> list[Turn]:
    """A first call may bring a whole history with it."""
    turns: list[Turn] = []
    for message in messages:
        if not turns or (message.get("role") == "user" and turns[-1][-1].get("role") == "assistant"):
            turns.append([])
        turns[-1].append(message)
    return turns


def storable_answer(answer: dict[str, Any] | None) -> Message | None:
    """The first choice's message, less the empty fields that providers send but do not accept."""
    match answer:
        case {"choices": [{"message": dict(message)}, *_]}:
            kept = {"role": "assistant", "content": None}
            kept |= {key: value for key, value in message.items() if value not in (None, [])}
            return (
                kept if kept["content"] or _calls_in(kept) else {**kept, "content": kept.get("refusal", "")}
            )
    return None


def text_of(message: Message) -> str:
    content = message.get("content")
    if isinstance(content, list):
        return "".join(str(part.get("text") or "") for part in content if isinstance(part, dict))
    return content if isinstance(content, str) else ""


def _within(stored: list[Turn], candidates: list[int], window: Window, taken: list[Message]) -> set[int]:
    """The newest turns that fit beside `taken`, then as many recalled ones as the tokens allow."""
    count = max(window.turns - sum(message.get("role") == "user" for message in taken), 0)
    wanted = sorted(candidates, reverse=True)[:count]
    wanted += [index for index in window.recalled if index in candidates and index not in wanted]
    if window.tokens is None:
        return set(wanted)
    chosen, tokens = set(), window.tokens - estimate_tokens(taken)
    for index in wanted:
        if (tokens := tokens - estimate_tokens(stored[index])) < 0:
            break
        chosen.add(index)
    return chosen


def _without_open_call(turn: Turn) -> Turn:
    """Providers refuse a tool call that no result follows."""
    return turn[:-1] if _calls_in(turn[-1]) else turn


def _calls_in(message: Message) -> list[Any]:
    calls = message.get("tool_calls")
    if isinstance(calls, list) and calls:
        return [call.get("id") or None for call in calls if isinstance(call, dict)]
    return [None] if message.get("function_call") else []


def _awaiting(stored: list[Turn], sent: list[Message]) -> tuple[int, Turn, int] | None:
    """For results sent without their call: its turn's index, that turn up to it, and where they start."""
    start = next(
        (at for at, message in enumerate(sent) if message.get("role") in (*_RESULTS, "assistant")), None
    )
    if start is None or sent[start].get("role") == "assistant":
        return None
    call_id = sent[start].get("tool_call_id") or None
    for index in reversed(range(len(stored))):
        # Not only at a turn's end: a client may send a result again, for another answer.
        for end in range(len(stored[index]), 0, -1):
            if call_id in _calls_in(stored[index][end - 1]):
                return index, stored[index][:end], start
    return None


def _overlap(stored: list[Turn], sent: list[Message]) -> _Overlap | None:
    """Only an answer proves a repeat, since anyone may say "yes" twice."""
    if not any(message.get("role") == "assistant" for message in sent):
        return None
    places = [(index, position) for index, turn in enumerate(stored) for position in range(len(turn))]
    known = [_identity(message) for turn in stored for message in turn]
    positions: dict[Hashable, list[int]] = {}
    for at, identity in enumerate(known):
        positions.setdefault(identity, []).append(at)
    dialogue = [at for at, message in enumerate(sent) if message.get("role") not in INSTRUCTIONS]
    given = [_identity(sent[at]) for at in dialogue]
    for index in reversed(range(len(dialogue))):
        if sent[dialogue[index]].get("role") != "assistant":
            continue
        if index:  # by what it answers, as clients and filters may trim an answer's text
            answers = [at + 1 for at in positions.get(given[index - 1], ()) if at + 1 < len(known)]
            ends = [at for at in answers if known[at] == given[index]] or [
                at for at in answers if places[at][1]
            ]
        else:
            ends = positions.get(given[0], [])
        if not ends:
            continue
        start = end = ends[-1]
        for identity in reversed(given[:index]):
            if before := bisect_left(positions.get(identity, ()), start):
                start = positions[identity][before - 1]
        return _Overlap(*places[start], places[end][0], places[end][1] + 1, dialogue[index] + 1)
    return None


def _identity(message: Message) -> Hashable:
    """What stays the same when a client echoes a message, though it drops or adds other fields."""
    content = message.get("content")
    parts = content if isinstance(content, list) and message.get("role") != "assistant" else []
    media = [part for part in parts if not isinstance(part, dict) or "text" not in part]
    details = [message.get("role"), message.get("tool_call_id"), _calls_in(message), media]
    return text_of(message).strip(), json.dumps(details, sort_keys=True)
