"""The streams of chat and text completions."""

import secrets
import time
from collections.abc import Iterator
from typing import Any, ClassVar

from ...basics.jsonio import Json
from ..wire.dialect import Dialect
from ..wire.sse import CONTENT, DONE, ERROR, FILLER, Event, EventReader, Kind, event_in
from ..wire.tokens import size_of
from .assembler import Assembler, chunks_of, index_of
from .repeats import Pattern, Repeat, pattern_of

CHAT = "chat/completions"

_MOST_MISSES = 16  # chunks of content in a row that repeat none, after which no pattern is looked for


class Chat(Dialect):
    answers_in_text = True
    messages_field: ClassVar[str | None] = "messages"

    def __init__(self, request: Json) -> None:
        super().__init__(request)
        self._finished: dict[int, bool] = {}
        self._assembler = Assembler()
        self._pattern: Pattern | None = None
        self._size_beside_text = 0  # what a repeat counts for, such as a tool call's framing
        self._misses = 0

    def read(self, reader: EventReader, piece: bytes) -> Iterator[Event]:
        for block in reader.cut(piece):
            pattern = self._pattern
            if pattern and (text := pattern.text_in(block)):
                size = len(text.encode()) + self._size_beside_text
                self.content_size += size
                self._misses = 0
                yield Repeat(block, pattern, text, size)
            elif event := event_in(block):
                yield event
                if event.kind is CONTENT and self._misses < _MOST_MISSES:  # classified meanwhile
                    self._expect_repeats_of(event)

    def _expect_repeats_of(self, event: Event) -> None:
        self._misses += 1
        if pattern := pattern_of(event):
            self._pattern = pattern
            self._size_beside_text = size_said_in(pattern.chunk_saying("")["choices"][0])

    def closing_event(self) -> Event | None:
        # Some servers never send [DONE]. The answer is whole all the same if every choice finished.
        enough = len(self._finished) >= self._choices_wanted()
        return DONE if enough and all(self._finished.values()) else None

    def collect(self, chunk: Json) -> None:
        self._assembler.add(chunk)

    def collected(self) -> Json:
        return self._assembler.result()

    def events_of(self, answer: Json) -> list[Event]:
        events = [Event.of(chunk, CONTENT) for chunk in chunks_of(answer)]
        if answer.get("usage") and not asks_for_usage(self._request):
            events[-1].raw = b""  # for the filters alone
        return [*events, DONE]

    def has_collected_all(self) -> bool:
        choices = self.collected()["choices"]
        return len(choices) >= self._choices_wanted() and all(choice["finish_reason"] for choice in choices)

    def is_pinned(self) -> bool:
        return False

    def _choices_wanted(self) -> int:
        wanted = self._request.get("n")
        return wanted if isinstance(wanted, int) and wanted > 0 else 1

    def answer_saying(self, text: str, model: str) -> Json:
        choice = {"message": {"role": "assistant", "content": text}}
        return _completion("chatcmpl", "chat.completion", model, choice)

    def _kind_of(self, value: Json) -> Kind:
        kind = FILLER
        choices = value.get("choices")
        for choice in choices if isinstance(choices, list) else ():
            if not isinstance(choice, dict):
                continue
            delta = choice.get("delta")
            text = delta.get("content") if isinstance(delta, dict) and len(delta) == 1 else None
            # Nearly every chunk is a little ASCII and nothing else.
            size = len(text) if isinstance(text, str) and text.isascii() else size_said_in(choice)
            self.content_size += size
            if finish_reason := choice.get("finish_reason"):
                if finish_reason == "error":
                    return ERROR
                self._finished[index_of(choice)] = True
                kind = CONTENT
            elif size:
                self._finished.setdefault(index_of(choice), False)
                kind = CONTENT
        return kind


class Completions(Chat):
    messages_field = None

    def answer_saying(self, text: str, model: str) -> Json:
        return _completion("cmpl", "text_completion", model, {"text": text, "logprobs": None})


def asks_for_usage(request: Json) -> bool:
    options = request.get("stream_options")
    return isinstance(options, dict) and bool(options.get("include_usage"))


def size_said_in(choice: Json) -> int:
    """The size of a chunk's text, reasoning and tool calls. It is 0 only if the chunk says nothing."""
    delta: Any = choice.get("delta")
    if not isinstance(delta, dict) or not delta:
        return size_of(choice.get("text"))
    return sum(max(size_of(value), 1) for key, value in delta.items() if value and key != "role")


def _completion(prefix: str, kind: str, model: str, choice: Json) -> Json:
    return {
        "id": f"{prefix}-{secrets.token_hex(12)}",
        "object": kind,
        "created": int(time.time()),
        "model": model,
        "choices": [{"index": 0, **choice, "finish_reason": "stop"}],
        "usage": {"prompt_tokens": 0, "completion_tokens": 0, "total_tokens": 0},
    }
