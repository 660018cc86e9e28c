"""From stored exchanges and a request to the messages that go upstream, and to those worth storing.

An exchange is what one call added: its new messages and the answer. A turn is an exchange together
with those that carried on from it with tool results.
"""

import json
from bisect import bisect_left
from collections.abc import Hashable, Iterable, Sequence
from typing import Any, NamedTuple

from gateway import estimate_tokens

Message = dict[str, Any]
Turn = list[Message]

INSTRUCTIONS = ("system", "developer")
_RESULTS = ("tool", "function")


class Window(NamedTuple):
    turns: int
    tokens: int | None


def continues_a_turn(messages: Sequence[Message]) -> bool:
    return bool(messages) and messages[0].get("role") in _RESULTS


def turns_of(exchanges: Iterable[list[Message]]) -> list[Turn]:
    """Results join the turn that called for them, even if a parallel call ended in between."""
    turns: list[Turn] = []
    for exchange in exchanges:
        if not continues_a_turn(exchange):
            # A first call may bring a whole history with it.
            turns.append([])
            for message in exchange:
                if message.get("role") == "user" and turns[-1] and turns[-1][-1].get("role") != "user":
                    turns.append([])
                turns[-1].append(message)
        elif (turn := _take_awaiting(turns, exchange[0])) is not None:
            turns.append(turn + exchange)
    return turns


def weave(stored: list[Turn], sent: list[Message], window: Window) -> tuple[list[Message], list[Message]]:
    """The messages for the provider, and those of `sent` that are not stored yet.

    Whatever the client sent goes upstream as it is. Stored turns that it did not repeat go around
    the part that it did.
    """
    first, last, repeated = _overlap(stored, sent)
    own, new = sent[:repeated], sent[repeated:]
    earlier = stored[: first[0]] if repeated else []
    later = stored[last[0] + 1 :] if repeated else list(stored)
    if repeated:
        own = stored[first[0]][: first[1]] + own  # the client began in the middle of a turn
        if len(later) == 1 and new and _identity(later[0][0]) == _identity(new[0]):
            later = []  # it is asking for another answer to its last question
    open_turn: Turn = []
    if continues_a_turn(new) and _awaits(own, new[0]):
        earlier, later = earlier + later, []  # nothing may come between a call and its results
    elif continues_a_turn(new):
        open_turn = _take_awaiting(later, new[0]) or []
    taken = [*own, *open_turn]
    room = Window(window.turns - sum(m.get("role") == "user" for m in taken), _less(window.tokens, taken))
    kept = _newest(earlier + later, room)
    split = max(len(kept) - len(later), 0)
    return [message for turn in (*kept[:split], own, *kept[split:], open_turn, new) for message in turn], new


def storable_answer(answer: dict[str, Any] | None) -> Message | None:
    """The first choice's message, less the empty fields that providers send but do not accept."""
    match answer:
        case {"choices": [{"message": dict(message)}, *_]}:
            pass
        case _:
            return None
    kept = {"role": "assistant", "content": None} | {k: v for k, v in message.items() if v not in (None, [])}
    if kept["content"] is None and not _calls_in(kept):
        kept["content"] = kept.get("refusal", "")
    return kept


def text_of(message: Message) -> str:
    content = message.get("content")
    if isinstance(content, list):
        return "".join(str(part.get("text") or "") for part in content if isinstance(part, dict))
    return content if isinstance(content, str) else ""


def _less(tokens: int | None, messages: list[Message]) -> int | None:
    return None if tokens is None else tokens - estimate_tokens(messages)


def _newest(turns: list[Turn], window: Window) -> list[Turn]:
    kept: list[Turn] = []
    tokens = window.tokens
    for turn in reversed(turns):
        turn = _without_open_calls(turn)
        tokens = _less(tokens, turn)
        if len(kept) >= window.turns or (tokens is not None and tokens < 0):
            break
        kept.append(turn)
    return kept[::-1]


def _without_open_calls(turn: Turn) -> Turn:
    """Providers refuse a tool call that no result follows."""
    return turn[:-1] if turn and _calls_in(turn[-1]) else turn


def _calls_in(message: Message) -> list[Any]:
    calls = message.get("tool_calls")
    if isinstance(calls, list) and calls:
        return [call.get("id") or None for call in calls if isinstance(call, dict)]
    return [None] if message.get("function_call") else []


def _awaits(turn: Turn, result: Message) -> bool:
    return bool(turn) and (result.get("tool_call_id") or None) in _calls_in(turn[-1])


def _take_awaiting(turns: list[Turn], result: Message) -> Turn | None:
    """Removes the turn that called for `result`, and gives it up to that call."""
    for index in range(len(turns) - 1, -1, -1):
        for end in range(len(turns[index]), 0, -1):
            # Not only at a turn's end: a client may send a result again, for another answer.
            if _awaits(turns[index][end - 1 : end], result):
                return turns.pop(index)[:end]
    return None


Place = tuple[int, int]  # of a stored message: its turn, and its position there


def _overlap(stored: list[Turn], sent: list[Message]) -> tuple[Place, Place, int]:
    """Where the stored messages that `sent` repeats begin and end, and how many of `sent` they cover.

    Only an answer proves a repeat: anyone may say "yes" twice.
    """
    nothing = ((0, 0), (0, 0), 0)
    if not any(message.get("role") == "assistant" for message in sent):
        return nothing
    places = [(number, position) for number, turn in enumerate(stored) for position in range(len(turn))]
    known = [_identity(message) for turn in stored for message in turn]
    given = [_identity(message) for message in sent]
    latest = {pair: at for at, pair in enumerate(zip([None, *known], known, strict=False))}
    positions: dict[Hashable, list[int]] = {}
    for at, identity in enumerate(known):
        positions.setdefault(identity, []).append(at)
    for index in range(len(sent) - 1, -1, -1):
        if sent[index].get("role") != "assistant":
            continue
        end = latest.get((given[index - 1], given[index])) if index else positions.get(given[0], [None])[-1]
        if end is None:
            continue
        start = end
        for identity in reversed(given[:index]):
            if before := bisect_left(positions.get(identity, ()), start):
                start = positions[identity][before - 1]
        return places[start], places[end], index + 1
    return nothing


def _identity(message: Message) -> Hashable:
    """What stays the same when a client echoes a message, though it drops or adds other fields."""
    content = message.get("content")
    parts = content if isinstance(content, list) and message.get("role") != "assistant" else []
    media = [part for part in parts if not isinstance(part, dict) or "text" not in part]
    details = [message.get("role"), message.get("tool_call_id"), _calls_in(message), media]
    return text_of(message).strip(), json.dumps(details, sort_keys=True)
