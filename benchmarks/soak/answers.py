"""One answer in each provider's protocol. It says which protocol it is in, and repeats the markers."""

import json
import struct
import zlib
from collections.abc import Callable
from typing import Any, NamedTuple

INPUT_TOKENS = 10
OUTPUT_TOKENS = 5
TOKENS = INPUT_TOKENS + OUTPUT_TOKENS

Json = dict[str, Any]


class Words(NamedTuple):
    id: str
    first: str
    rest: str

    @property
    def whole(self) -> str:
        return self.first + self.rest


class Events(NamedTuple):
    opening: list[bytes]  # up to the first content, where a stream may be cut
    closing: list[bytes]


class Voice(NamedTuple):
    plain: Callable[[Words], Json]
    streamed: Callable[[Words], Events]
    stream_type: bytes = b"text/event-stream"


def _data(value: Json) -> bytes:
    return f"data: {json.dumps(value)}\n\n".encode()


def _named(kind: str, **fields: object) -> bytes:
    return f"event: {kind}\n".encode() + _data({"type": kind, **fields})


_CHAT_USAGE = {"prompt_tokens": INPUT_TOKENS, "completion_tokens": OUTPUT_TOKENS, "total_tokens": TOKENS}


def _chat(words: Words) -> Json:
    choice = {"index": 0, "message": {"role": "assistant", "content": words.whole}, "finish_reason": "stop"}
    head = {"id": f"chatcmpl-{words.id}", "object": "chat.completion", "created": 1, "model": "m"}
    return {**head, "choices": [choice], "usage": _CHAT_USAGE}


def _chat_events(words: Words) -> Events:
    head = {"id": f"chatcmpl-{words.id}", "object": "chat.completion.chunk", "created": 1, "model": "m"}

    def chunk(delta: Json, finish: str | None = None) -> bytes:
        return _data({**head, "choices": [{"index": 0, "delta": delta, "finish_reason": finish}]})

    usage = _data({**head, "choices": [], "usage": _CHAT_USAGE})
    closing = [chunk({"content": words.rest}), chunk({}, "stop"), usage, b"data: [DONE]\n\n"]
    return Events([chunk({"role": "assistant", "content": words.first})], closing)


def _message(words: Words) -> Json:
    head = {"id": f"msg_{words.id}", "type": "message", "role": "assistant", "model": "m"}
    usage = {"input_tokens": INPUT_TOKENS, "output_tokens": OUTPUT_TOKENS}
    content = [{"type": "text", "text": words.whole}]
    return {**head, "content": content, "stop_reason": "end_turn", "usage": usage}


def _message_events(words: Words) -> Events:
    def delta(text: str) -> bytes:
        return _named("content_block_delta", index=0, delta={"type": "text_delta", "text": text})

    usage = {"input_tokens": INPUT_TOKENS, "output_tokens": 1}
    blank: Json = {**_message(words), "content": [], "stop_reason": None, "usage": usage}
    opening = [
        _named("message_start", message=blank),
        _named("content_block_start", index=0, content_block={"type": "text", "text": ""}),
        delta(words.first),
    ]
    closing = [
        delta(words.rest),
        _named("content_block_stop", index=0),
        _named("message_delta", delta={"stop_reason": "end_turn"}, usage={"output_tokens": OUTPUT_TOKENS}),
        _named("message_stop"),
    ]
    return Events(opening, closing)


def _response(words: Words) -> Json:
    part = {"type": "output_text", "text": words.whole, "annotations": []}
    item = {"type": "message", "id": f"msg_{words.id}", "role": "assistant", "status": "completed"}
    head = {"id": f"resp_{words.id}", "object": "response", "created_at": 1, "model": "m"}
    usage = {"input_tokens": INPUT_TOKENS, "output_tokens": OUTPUT_TOKENS, "total_tokens": TOKENS}
    return {**head, "status": "completed", "output": [{**item, "content": [part]}], "usage": usage}


def _response_events(words: Words) -> Events:
    whole = _response(words)
    (item,) = whole["output"]
    place = {"item_id": item["id"], "output_index": 0, "content_index": 0}
    opening = [
        _named("response.created", response={**whole, "status": "in_progress", "output": [], "usage": None}),
        _named("response.output_item.added", output_index=0, item={**item, "content": []}),
        _named("response.content_part.added", **place, part={**item["content"][0], "text": ""}),
        _named("response.output_text.delta", **place, delta=words.first),
    ]
    closing = [
        _named("response.output_text.delta", **place, delta=words.rest),
        _named("response.output_item.done", output_index=0, item=item),
        _named("response.completed", response=whole),
    ]
    return Events(opening, closing)


def _gemini(words: Words) -> Json:
    candidate = {"content": {"role": "model", "parts": [{"text": words.whole}]}, "finishReason": "STOP"}
    usage = {"promptTokenCount": INPUT_TOKENS, "candidatesTokenCount": OUTPUT_TOKENS}
    usage["totalTokenCount"] = TOKENS
    return {"candidates": [candidate], "usageMetadata": usage, "responseId": words.id}


def _gemini_events(words: Words) -> Events:
    first = {"candidates": [{"content": {"role": "model", "parts": [{"text": words.first}]}}]}
    return Events([_data(first)], [_data(_gemini(words._replace(first="")))])


_CONVERSE_USAGE = {"inputTokens": INPUT_TOKENS, "outputTokens": OUTPUT_TOKENS, "totalTokens": TOKENS}


def _converse(words: Words) -> Json:
    message = {"role": "assistant", "content": [{"text": words.whole}]}
    return {"output": {"message": message}, "stopReason": "end_turn", "usage": _CONVERSE_USAGE}


def _converse_events(words: Words) -> Events:
    def delta(text: str) -> bytes:
        return _frame("contentBlockDelta", contentBlockIndex=0, delta={"text": text})

    closing = [
        delta(words.rest),
        _frame("contentBlockStop", contentBlockIndex=0),
        _frame("messageStop", stopReason="end_turn"),
        _frame("metadata", usage=_CONVERSE_USAGE),
    ]
    return Events([_frame("messageStart", role="assistant"), delta(words.first)], closing)


def _frame(kind: str, **fields: object) -> bytes:
    """Of AWS's event stream. In a header, the type 7 is a string."""
    headers = b"\x0d:message-type\x07\x00\x05event\x0b:event-type\x07\x00%c%b" % (len(kind), kind.encode())
    payload = json.dumps(fields).encode()
    prelude = struct.pack(">II", 16 + len(headers) + len(payload), len(headers))
    checked = prelude + struct.pack(">I", zlib.crc32(prelude)) + headers + payload
    return checked + struct.pack(">I", zlib.crc32(checked))


VOICES = {
    "chat": Voice(_chat, _chat_events),
    "messages": Voice(_message, _message_events),
    "responses": Voice(_response, _response_events),
    "gemini": Voice(_gemini, _gemini_events),
    "converse": Voice(_converse, _converse_events, b"application/vnd.amazon.eventstream"),
}
