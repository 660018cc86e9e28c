"""Pairing tool calls with their results, in a history that was cut or that another vendor put up with."""

from collections import deque
from dataclasses import dataclass, field

from ...basics.jsonio import Json
from ...protocols.fit import Fit
from .content import joined, with_messages
from .glance import has_role, has_tool_turns
from .step import step_if

_NO_RESULT = "No result was recorded for this call."
_ORPHAN = "The result of an earlier tool call:"


@dataclass(slots=True)
class _Turn:
    message: Json
    results: list[Json] = field(default_factory=list)
    unanswered: dict[int, Json] = field(default_factory=dict)  # its calls, by their place


@dataclass(slots=True)
class _Waiting:
    """The calls that have one id, in the latest turn that used it."""

    turn: _Turn
    places: deque[int] = field(default_factory=deque)


@step_if(lambda rules: not rules.messages.unpaired_tool_calls)
def fit_tool_results(chat: Json, fit: Fit) -> Json:
    if not fit.may_change("messages"):
        return chat
    if not has_tool_turns(chat["messages"]) and not has_role(chat["messages"], "tool"):
        return chat
    messages = []
    for turn in _turns_in(chat["messages"]):
        messages.append(turn.message)
        messages += turn.results
        for call in turn.unanswered.values():
            messages.append({"role": "tool", "tool_call_id": call.get("id") or "", "content": _NO_RESULT})
    return with_messages(chat, messages, "messages.tool_results", fit)


def _turns_in(messages: list[Json]) -> list[_Turn]:
    turns = []
    by_id: dict[str, _Waiting] = {}
    for message in messages:
        if message["role"] != "tool":
            turns.append(_Turn(message))
            _await_results(turns[-1], by_id)
        elif (waiting := by_id.get(message.get("tool_call_id") or "")) and waiting.places:
            del waiting.turn.unanswered[waiting.places.popleft()]
            waiting.turn.results.append(message)
        else:
            turns.append(_Turn({"role": "user", "content": joined([_ORPHAN, message.get("content")])}))
    return turns


def _await_results(turn: _Turn, by_id: dict[str, _Waiting]) -> None:
    for place, call in enumerate(turn.message.get("tool_calls") or ()):
        id = call.get("id") or ""
        if id not in by_id or by_id[id].turn is not turn:
            by_id[id] = _Waiting(turn)
        by_id[id].places.append(place)
        turn.unanswered[place] = call
