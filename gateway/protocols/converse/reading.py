"""A Converse stream: what each event means, and the chat chunk that it stands for."""

import base64
from dataclasses import dataclass, field

from ...basics import jsonio
from ...basics.jsonio import Json
from ...basics.limits import check_reply_size
from ..chat.dialect import size_said_in
from ..wire.billing import Billing
from ..wire.dialect import Dialect
from ..wire.faults import error_in
from ..wire.shapes import WRONG_SHAPE, only
from ..wire.sse import CONTENT, END, ERROR, Event, EventReader
from .answers import (
    ANSWER_TOOL,
    EXTRAS,
    billing_of,
    chat_head,
    chat_usage,
    finish_of,
    is_for_the_caller,
    tool_call_of,
)
from .carried import Place, detail_of
from .errors import error_of
from .frames import Frame, FrameReader

_BROKEN = b":broken"  # the name of an event that stands for a fault in the framing


class _FramesAsEvents(EventReader):
    """No client reads frames, so only an error has `raw`, which is read again once keys are redacted."""

    def __init__(self) -> None:
        self._frames = FrameReader()

    def feed(self, data: bytes) -> list[Event]:
        return [*map(_event_of, self._frames.feed(data)), *self._fault()]

    def finish(self) -> list[Event]:
        self._frames.finish()
        return self._fault()

    def _fault(self) -> list[Event]:
        fault = self._frames.fault
        return [] if fault is None else [Event(b"", fault.encode(), _BROKEN)]


def _event_of(frame: Frame) -> Event:
    if (error := error_of(frame)) is not None:
        return Event.of({"error": error}, ERROR)
    return Event(b"", frame.payload or None, frame.headers.get(":event-type", "").encode())


@dataclass(slots=True)
class _OpenReasoning:
    place: Place
    text: list[str] = field(default_factory=list)
    signature: list[str] = field(default_factory=list)
    redacted: list[bytes] = field(default_factory=list)

    def whole(self) -> Json:
        if self.redacted:
            return {"redactedContent": base64.b64encode(b"".join(self.redacted)).decode()}
        return {"reasoningText": {"text": "".join(self.text), "signature": "".join(self.signature)}}


@dataclass(slots=True)
class _OpenCall:
    number: int | None  # among the caller's tool calls
    is_the_answer: bool
    has_input: bool = False


class Converse(Dialect):
    """Follows one stream. Once an event is classified, its `json` is a chat chunk, an error or None.

    The finish reason is held back until the usage has come too, and the two make the last event.
    """

    def __init__(self, request: Json) -> None:
        super().__init__(request)
        self._head = chat_head("chat.completion.chunk", str(request.get("model") or ""))
        self._open_reasoning: dict[int, _OpenReasoning] = {}  # by the block's index
        self._open_calls: dict[int, _OpenCall] = {}
        self._characters = 0
        self._calls = 0
        self._details = 0
        self._has_answer_call = False
        self._stop: Json | None = None
        self._metadata: Json | None = None
        self._size = 0

    def new_reader(self) -> EventReader:
        return _FramesAsEvents()

    def billing_at(self, chunk: Json) -> Billing:
        return billing_of(self._metadata or {})

    def classify(self, event: Event) -> None:
        if event.data is None:
            return
        if event.name == _BROKEN:
            raise ValueError(event.data.decode())
        if event.name is None:  # an error
            super().classify(event)
            return
        self._size += len(event.data)
        check_reply_size(self._size)
        try:
            delta = self._delta_of(event.name, jsonio.loads_leniently(event.data))
        except (*WRONG_SHAPE, ValueError):
            raise ValueError("an event does not follow the Converse protocol") from None

        if self._stop is not None and self._metadata is not None:
            self._make_last(event)
        elif delta:
            choice = {"index": 0, "delta": delta, "finish_reason": None}
            event.json = {**self._head, "choices": [choice]}
            if "role" not in delta:
                event.kind, self.has_content = CONTENT, True
            if "reasoning_details" not in delta:  # they repeat what was said
                self.content_size += size_said_in(choice)

    def closing_event(self) -> Event | None:
        if self._stop is None:
            return None
        event = Event(b"")
        self._make_last(event)
        return event

    def _make_last(self, event: Event) -> None:
        ending = (self._stop or {}) | (self._metadata or {})
        usage = {"usage": chat_usage(ending["usage"])} if ending.get("usage") else {}
        try:
            finish = finish_of(ending, has_calls=self._calls > 0)
        except (*WRONG_SHAPE, ValueError) as fault:
            message = f"The provider failed: {fault}."
            error = {"message": message, "code": "upstream_invalid_reply", "status": 502}
            event.raw = Event.of({"error": error_in(error)}, ERROR).raw
            event.kind, event.json = ERROR, usage  # the model has written, so the books need it
            return
        choice = {"index": 0, "delta": {}, **finish}
        event.kind, event.json = END, {**self._head, "choices": [choice], **only(ending, *EXTRAS), **usage}

    def _delta_of(self, name: bytes, event: Json) -> Json:
        match name:
            case b"contentBlockDelta":
                return self._extend(event.get("contentBlockIndex", 0), event["delta"])
            case b"contentBlockStart" if use := event["start"].get("toolUse"):
                return self._open_call(event.get("contentBlockIndex", 0), use)
            case b"contentBlockStop":
                return self._close(event.get("contentBlockIndex", 0))
            case b"messageStart":
                return {"role": "assistant", "content": ""}
            case b"messageStop":
                self._stop = only(event, "stopReason", *EXTRAS)
                return self._close_all()
            case b"metadata":
                self._metadata = only(event, "usage", *EXTRAS)
        return {}

    def _open_call(self, index: int, use: Json) -> Json:
        if not is_for_the_caller(use):
            is_the_answer = use["name"] == ANSWER_TOOL and not self._has_answer_call
            self._has_answer_call |= is_the_answer
            self._open_calls[index] = _OpenCall(None, is_the_answer)
            return {}
        number = self._calls
        self._calls += 1
        self._open_calls[index] = _OpenCall(number, is_the_answer=False)
        return {"tool_calls": [{"index": number, **tool_call_of(use, "")}]}

    def _extend(self, index: int, delta: Json) -> Json:
        if text := _text_at(delta, "text"):
            self._characters += len(text)
            return {"content": text}
        if "toolUse" in delta:
            return _input_delta(self._open_calls[index], _text_at(delta["toolUse"], "input"))
        if piece := delta.get("reasoningContent"):
            place = Place(self._characters, self._calls)
            reasoning = self._open_reasoning.setdefault(index, _OpenReasoning(place))
            reasoning.signature.append(_text_at(piece, "signature"))
            if redacted := _text_at(piece, "redactedContent"):
                reasoning.redacted.append(base64.b64decode(redacted))
            if thought := _text_at(piece, "text"):
                reasoning.text.append(thought)
                return {"reasoning_content": thought}
        return {}

    def _close(self, index: int) -> Json:
        if (call := self._open_calls.pop(index, None)) and not call.has_input:
            return _input_delta(call, "{}")  # clients parse the arguments, even if there are none
        reasoning = self._open_reasoning.pop(index, None)
        if reasoning and (detail := detail_of(reasoning.whole(), self._details, reasoning.place)):
            self._details += 1
            return {"reasoning_details": [detail]}
        return {}

    def _close_all(self) -> Json:
        """For the blocks that had no stop of their own."""
        delta: Json = {}
        for index in [*self._open_reasoning, *self._open_calls]:
            for name, value in self._close(index).items():
                if name in delta:
                    delta[name] += value
                else:
                    delta[name] = value
        return delta


def _text_at(holder: Json, name: str) -> str:
    text = holder.get(name) or ""
    if not isinstance(text, str):
        raise TypeError
    return text


def _input_delta(call: _OpenCall, piece: str) -> Json:
    if not piece:
        return {}
    call.has_input = True
    if call.number is not None:
        return {"tool_calls": [{"index": call.number, "function": {"arguments": piece}}]}
    return {"content": piece} if call.is_the_answer else {}
