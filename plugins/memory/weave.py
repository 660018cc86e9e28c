"""Laying a request beside the stored turns: what goes where upstream, and what is saved afterwards."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from operator import attrgetter
from typing import NamedTuple

from gateway import Message, Origin

from .messages import (
    Fields,
    call_answered_by,
    calls_in,
    fingerprint_of,
    is_answer,
    is_result,
    joined_text,
    text_of,
)
from .repeats import Repeat, find_repeat
from .request import Request, is_spoken, spoken_in
from .turns import Turn, without_blanks


@dataclass(slots=True)
class Excerpt:
    """Stored messages that a call can do without: a whole turn, or the start of one that it resends."""

    turn: int
    messages: list[Fields]


class _Resent(NamedTuple):
    """The history that a request repeats, and the start of its first turn if the request leaves that out."""

    messages: list[Message]
    lead_in: Excerpt | None  # None if there is none, or it is needed and so is among `messages`


@dataclass(slots=True)
class Weave:
    """Upstream go the earlier turns, `repeated`, the later turns and `current`, in that order."""

    request: Request
    other_turns: list[int]  # the stored turns that the request neither repeats nor supersedes, oldest first
    current: list[Message]  # from the new question on
    unsaved: list[Fields]  # to be stored, followed by the answer
    repeated: list[Message] = field(default_factory=list)
    first_later_turn: int | None = None  # None if every other turn is an earlier one
    lead_in: Excerpt | None = None  # the start of the turn in whose middle the request begins
    resumed: list[Fields] = field(default_factory=list)  # the stored messages within `current`
    replaced: list[int] = field(default_factory=list)  # the stored turns that saving supersedes
    resumes_answer: bool = False  # the prefill is the last stored answer

    def messages(self, excerpts: Iterable[Excerpt]) -> list[Message]:
        earlier: list[Fields] = []
        later: list[Fields] = []
        for excerpt in sorted(excerpts, key=attrgetter("turn")):
            is_later = self.first_later_turn is not None and excerpt.turn >= self.first_later_turn
            (later if is_later else earlier).extend(excerpt.messages)
        history = [*_remembered(earlier), *self.repeated, *_remembered(later)]
        opening, _, prefill, closing = self.request
        return [*opening, *history, *self.current, *prefill, *closing]

    def history_within(self) -> list[Fields]:
        """The past messages that go upstream whichever other turns do. They use up some of the window."""
        lead_in = self.lead_in.messages if self.lead_in else []
        return [*lead_in, *(message.fields for message in self.repeated), *self.resumed]


def weave(stored: list[Turn], request: Request) -> Weave:
    """The request's messages keep their order, and no stored turn goes after its question."""
    if repeat := find_repeat(stored, request.dialogue):
        return _around_repeat(stored, request, repeat)
    return _resume_tool_call(stored, request) or _resume_answer(stored, request) or _append(stored, request)


def _append(stored: list[Turn], request: Request) -> Weave:
    return Weave(request, list(range(len(stored))), request.dialogue, spoken_in(request.dialogue))


def _around_repeat(stored: list[Turn], request: Request, repeat: Repeat) -> Weave:
    """For a client that resends some of its history."""
    current = request.dialogue[repeat.length :]
    new = spoken_in(current)
    if is_result(new[0]):
        return _results_after_repeat(stored, request, repeat)

    earlier = list(range(repeat.first_turn))
    later = list(range(repeat.last_turn + 1, len(stored)))
    wants_another_answer = _all_begin_with(new[0], (stored[turn] for turn in later))
    resent = _resent(stored, request, repeat, replaces_first_turn=False)
    return Weave(
        request,
        other_turns=earlier if wants_another_answer else earlier + later,
        current=current,
        unsaved=new,
        repeated=resent.messages,
        first_later_turn=repeat.last_turn + 1,
        lead_in=resent.lead_in,
        replaced=later if wants_another_answer else [],
    )


def _results_after_repeat(stored: list[Turn], request: Request, repeat: Repeat) -> Weave:
    """The results join the turn of their call. Nothing may come between the two, so other turns go first."""
    current = request.dialogue[repeat.length :]
    up_to_call = stored[repeat.last_turn][: repeat.last_turn_end]
    resent = _resent(stored, request, repeat, replaces_first_turn=repeat.first_turn == repeat.last_turn)
    return Weave(
        request,
        other_turns=[*range(repeat.first_turn), *range(repeat.last_turn + 1, len(stored))],
        current=current,
        unsaved=[*up_to_call, *spoken_in(current)],
        repeated=resent.messages,
        lead_in=resent.lead_in,
        replaced=[repeat.last_turn],
    )


def _resent(stored: list[Turn], request: Request, repeat: Repeat, *, replaces_first_turn: bool) -> _Resent:
    """The start that was left out is needed if its turn is still going on, or holds a result's call."""
    messages = request.dialogue[: repeat.length]
    first_turn = stored[repeat.first_turn]
    left_out = without_blanks(first_turn[: repeat.first_turn_start])
    if not left_out:
        return _Resent(messages, lead_in=None)
    begins_with_result = is_result(first_turn[repeat.first_turn_start])
    if replaces_first_turn or begins_with_result:
        return _Resent([*_remembered(left_out), *messages], lead_in=None)
    return _Resent(messages, lead_in=Excerpt(repeat.first_turn, left_out))


def _all_begin_with(question: Fields, turns: Iterable[Turn]) -> bool:
    fingerprint = fingerprint_of(question)
    return all(fingerprint_of(turn[0]) == fingerprint for turn in turns)


def _resume_tool_call(stored: list[Turn], request: Request) -> Weave | None:
    """For results that are sent without their call."""
    dialogue = request.dialogue
    start = _start_of_results_without_call(dialogue)
    if start is None:
        return None
    caller = _find_call(stored, call_answered_by(dialogue[start].fields))
    if caller is None:
        return None
    results = dialogue[start:]
    resumed = without_blanks(caller.messages)
    return Weave(
        request,
        other_turns=[turn for turn in range(len(stored)) if turn != caller.turn],
        current=[*_not_in_turn(dialogue[:start], caller.messages), *_remembered(resumed), *results],
        unsaved=[*caller.messages, *spoken_in(results)],
        resumed=resumed,
        replaced=[caller.turn],
    )


def _start_of_results_without_call(dialogue: list[Message]) -> int | None:
    for at, message in enumerate(dialogue):
        if calls_in(message.fields):
            return None
        if is_result(message.fields):
            return at
    return None


def _find_call(stored: list[Turn], call_id: str) -> Excerpt | None:
    """The latest turn that makes the call, up to that call."""
    for number in reversed(range(len(stored))):
        turn = stored[number]
        # Not only at a turn's end: a client may send a result again, for another answer.
        for at in reversed(range(len(turn))):
            if call_id in calls_in(turn[at]):
                return Excerpt(number, turn[: at + 1])
    return None


def _not_in_turn(messages: list[Message], turn: Turn) -> list[Message]:
    """A template puts its question and its prefill before the results again."""
    known = {fingerprint_of(fields) for fields in turn}
    first_answer = next((text_of(fields).strip() for fields in turn if is_answer(fields)), "")

    def is_in_turn(fields: Fields) -> bool:
        was_prefill = is_answer(fields) and first_answer.startswith(text_of(fields).strip())
        return was_prefill or fingerprint_of(fields) in known

    return [message for message in messages if not (is_spoken(message) and is_in_turn(message.fields))]


def _resume_answer(stored: list[Turn], request: Request) -> Weave | None:
    """For a prefill that is the last stored answer, which was paused or cut short and is to go on."""
    if not stored or not request.prefill:
        return None
    before = _before_answer(stored[-1], [message.fields for message in request.prefill])
    if before is None:
        return None
    asked = spoken_in(request.dialogue)
    if list(map(fingerprint_of, asked)) != list(map(fingerprint_of, before[: len(asked)])):
        return None
    left_out = before[len(asked) :]
    if asked and not all(map(is_answer, left_out)):
        return None
    resumed = without_blanks(left_out, is_continued=True)
    return Weave(
        request,
        other_turns=list(range(len(stored) - 1)),
        current=[*request.dialogue, *_remembered(resumed)],
        unsaved=[*asked, *left_out],
        resumed=resumed,
        replaced=[len(stored) - 1],
        resumes_answer=True,
    )


def _before_answer(turn: Turn, prefill: list[Fields]) -> Turn | None:
    """The turn up to `prefill`, if that is its whole answer or the last pieces of it."""
    if _with_plain_text(turn[-len(prefill) :]) == _with_plain_text(prefill):
        return turn[: -len(prefill)]
    start = len(turn)
    while start > 0 and is_answer(turn[start - 1]) and not calls_in(turn[start - 1]):
        start -= 1
    is_whole_answer = start < len(turn) and joined_text(turn[start:]).strip() == joined_text(prefill).strip()
    return turn[:start] if is_whole_answer else None


def _with_plain_text(messages: list[Fields]) -> list[Fields]:
    """For comparing, since the same text may be a string, a list of parts or null."""
    return [{**fields, "content": text_of(fields)} for fields in messages]


def _remembered(messages: list[Fields]) -> list[Message]:
    origin = Origin.MEMORY  # looking up a member is slow, and this runs for every message of a history
    return [Message(fields, origin) for fields in messages]
