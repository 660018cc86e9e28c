"""A provider's response as a chat completion, whole or streamed."""

import secrets
import time
from typing import Any

from ...basics.jsonio import Json
from ...basics.limits import check_reply_size
from ..chat.assembler import Assembler
from ..chat.streams import error_event_of
from ..wire.faults import error_in
from ..wire.shapes import WRONG_SHAPE, listed, only, without
from ..wire.sse import CONTENT, DONE, END, ERROR, FILLER, Event
from ..wire.stream import Batches
from ..wire.tokens import count_in
from .provider_output import OutputReader


def chat_answer(response: Json) -> Json:
    """Raises `ValueError`, or one of `WRONG_SHAPE`."""
    if not isinstance(response["output"], list):
        raise TypeError
    if response.get("status") in ("queued", "in_progress", "cancelled"):
        raise ValueError(f"its response is {response['status']}")
    # By way of chunks, so that a whole answer and a streamed one cannot differ.
    assembler = Assembler()
    for chunk in _Chunks().closing(response):
        assembler.add(chunk)
    answer = assembler.result()
    choice = answer["choices"][0]
    message = choice["message"]
    if message.get("tool_calls") or message.get("refusal"):
        message["content"] = message["content"] or None
    message.setdefault("refusal", None)
    choice.setdefault("logprobs", None)
    return answer


async def as_chat_stream(batches: Batches, *, shows_usage: bool) -> Batches:
    chunks = _Chunks()
    async for batch in batches:
        events = []
        for event in batch:
            if event.kind is ERROR:
                events.append(error_event_of(event))
                break
            try:
                events += [_event_of(chunk, shows_usage) for chunk in chunks.of(event)]
            except (*WRONG_SHAPE, ValueError) as fault:
                yield [*events, _unreadable(fault)]
                return
            if event.kind is END:
                events.append(DONE)
        if events:
            yield events


class _Chunks:
    """Follows one response."""

    def __init__(self) -> None:
        self._head: Json = {}
        self._output = OutputReader()
        self._size_of_items = 0

    def of(self, event: Event) -> list[Json]:
        value = event.json
        if value is None:
            return []
        if event.kind is END:
            return self.closing(value["response"], is_cut=value["type"] == "response.incomplete")
        if "item" in value:  # some of which is kept until the end
            self._size_of_items += len(event.raw)
            check_reply_size(self._size_of_items)
        self._output.take(value)
        if not (value.get("response") or self._output.deltas):
            return []
        return [*self._opening(value.get("response") or {}), *self._new_deltas()]

    def closing(self, response: Json, *, is_cut: bool = False) -> list[Json]:
        chunks = self._opening(response)
        self._output.take_whole(listed(response.get("output")))
        chunks += self._new_deltas()
        self._head |= only(response, "service_tier", "moderation")
        # All at once, since the SDK cannot add to a list whose entries have no index.
        delta = {"annotations": self._output.annotations} if self._output.annotations else {}
        chunks.append(self._chunk(delta, self._finish_reason(response, is_cut)))
        if response.get("usage"):
            chunks.append({**self._head, "choices": [], "usage": _chat_usage(response["usage"])})
        return chunks

    def _opening(self, response: Json) -> list[Json]:
        if self._head:
            return []
        self._head = {
            "id": response.get("id") or f"chatcmpl-{secrets.token_hex(12)}",
            "object": "chat.completion.chunk",
            "created": count_in(response, "created_at") or int(time.time()),
            "model": response.get("model") or "",
        }
        return [self._chunk({"role": "assistant", "content": ""})]

    def _new_deltas(self) -> list[Json]:
        chunks = [self._chunk(delta) for delta in self._output.deltas]
        self._output.deltas.clear()
        return chunks

    def _chunk(self, delta: Json, finish_reason: str | None = None) -> Json:
        choice: Json = {"index": 0, "delta": delta, "finish_reason": finish_reason}
        if logprobs := delta.pop("logprobs", None):
            choice["logprobs"] = {"content": logprobs, "refusal": None}
        return {**self._head, "choices": [choice]}

    def _finish_reason(self, response: Json, is_cut: bool) -> str:
        if is_cut or response.get("status") == "incomplete":
            reason = (response.get("incomplete_details") or {}).get("reason")
            return "content_filter" if reason == "content_filter" else "length"
        return "tool_calls" if self._output.call_ids else "stop"


def _chat_usage(usage: Any) -> Json:
    read, written = count_in(usage, "input_tokens"), count_in(usage, "output_tokens")
    counted: Json = {
        "prompt_tokens": read,
        "completion_tokens": written,
        "total_tokens": count_in(usage, "total_tokens") or read + written,
    }
    if details := usage.get("input_tokens_details"):
        counted["prompt_tokens_details"] = without(details)
    if details := usage.get("output_tokens_details"):
        counted["completion_tokens_details"] = without(details)
    return counted


def _event_of(chunk: Json, shows_usage: bool) -> Event:
    is_usage = not chunk["choices"]
    is_filler = is_usage or "role" in chunk["choices"][0]["delta"]
    event = Event.of(chunk, FILLER if is_filler else CONTENT)
    if is_usage and not shows_usage:
        event.raw = b""  # for the filters alone
    return event


def _unreadable(fault: Exception) -> Event:
    reason = fault if isinstance(fault, ValueError) else "an event does not follow the Responses protocol"
    error = {"message": f"The provider's answer cannot be read: {reason}.", "code": "upstream_invalid_reply"}
    return Event.of_error(502, {"error": error_in(error)})
