"""An Anthropic provider's stream: what each event means, and the chat chunk that it stands for."""

from typing import Any

from ...basics import jsonio
from ...basics.jsonio import Json
from ...basics.limits import check_reply_size
from ..chat.arguments import parsed_arguments
from ..chat.dialect import size_said_in
from ..wire.billing import Billing
from ..wire.dialect import Dialect
from ..wire.shapes import WRONG_SHAPE, only, without
from ..wire.sse import CONTENT, END, ERROR, FILLER, Event, Kind
from .answers import chat_head, chat_usage
from .billing import billing_of
from .endings import finish_of
from .errors import error_event
from .turns import message_of, tool_call_of

_TEXT_FIELDS = {"text": "content", "thinking": "reasoning_content"}


class Messages(Dialect):
    """Follows one stream. Once an event is classified, its `json` is a chat chunk or None."""

    def __init__(self, request: Json) -> None:
        super().__init__(request)
        self._head: Json = {}
        self._usage: Json = {}
        self._blocks: dict[int, Json] = {}
        self._pieces: dict[int, dict[str, list[str]]] = {}  # of the open blocks, by field
        self._calls: dict[int, int] = {}  # from a block's index to its tool call's
        self._size = 0

    def classify(self, event: Event) -> None:
        super().classify(event)
        if event.json is None or event.kind is ERROR:
            return
        self._size += len(event.raw)
        check_reply_size(self._size)
        try:
            event.json = self._chunk_of(event.json)
        except WRONG_SHAPE:
            raise ValueError("an event does not follow the Messages protocol") from None

    def closing_event(self) -> Event | None:
        if not self._looks_whole:
            return None
        event = Event.of({"type": "message_stop"}, END, b"message_stop")
        event.json = self._chunk_of(event.json)
        return event

    def billing_at(self, chunk: Json) -> Billing:
        return billing_of(self._usage)

    def error_event(self, status: int, error: Json) -> Event:
        return error_event(status, error)

    def _accepts_done(self) -> bool:
        return False

    def _kind_of(self, value: Json) -> Kind:
        if value.get("type") == "message_stop":
            if not self._looks_whole:
                raise ValueError("it ended before the answer did")
            return END
        return CONTENT if value.get("type") in ("content_block_delta", "message_delta") else FILLER

    def _chunk_of(self, event: Json) -> Json | None:
        delta: Json = {}
        finish: Json = {"finish_reason": None}
        match event["type"]:
            case "message_start":
                self._head = {**chat_head(event["message"]), "object": "chat.completion.chunk"}
                self._usage = without(event["message"].get("usage") or {})
                delta = {"role": "assistant", "content": ""}
            case "content_block_start":
                delta = self._open(event["index"], event["content_block"])
            case "content_block_delta":
                delta = self._extend(event["index"], event["delta"])
            case "content_block_stop":
                delta = self._close(event["index"])
            case "message_delta":
                self._usage |= without(event.get("usage") or {})
                if event["delta"].get("stop_reason") and not self._looks_whole:
                    self._looks_whole = True
                    finish = finish_of(event["delta"])
                    delta = only(message_of([*self._blocks.values()]), "content_blocks")
            case "message_stop":
                return {**self._head, "choices": [], "usage": chat_usage(self._usage)}
        if not (delta or finish["finish_reason"]):
            return None
        choice = {"index": 0, "delta": delta, **finish}
        if delta.keys().isdisjoint(("thinking_blocks", "content_blocks")):  # these repeat what was said
            self.content_size += size_said_in(choice)
        chunk = {**self._head, "choices": [choice]}
        # So that a caller who leaves early is still charged for what was read.
        if event["type"] == "message_start":
            chunk["usage"] = chat_usage(self._usage)
        return chunk

    def _open(self, index: int, block: Json) -> Json:
        self._blocks[index] = dict(block)
        self._pieces[index] = {}
        if block["type"] != "tool_use":
            return {name: block[field] for field, name in _TEXT_FIELDS.items() if block.get(field)}
        self._calls[index] = len(self._calls)
        call = tool_call_of(block)
        call["function"]["arguments"] = ""
        return {"tool_calls": [{"index": self._calls[index], **call}]}

    def _extend(self, index: int, delta: Json) -> Json:
        if "citation" in delta:
            block = self._blocks[index]
            block["citations"] = [*(block.get("citations") or ()), delta["citation"]]
        for field in ("text", "thinking", "signature", "partial_json"):
            if piece := delta.get(field):
                self._pieces[index].setdefault(field, []).append(piece)
                if field in _TEXT_FIELDS:
                    return {_TEXT_FIELDS[field]: piece}
                if field == "partial_json" and index in self._calls:
                    return self._arguments(index, piece)
        return {}

    def _close(self, index: int) -> Json:
        block = self._blocks[index]
        texts = {field: "".join(pieces) for field, pieces in self._pieces.pop(index).items()}
        arguments = texts.pop("partial_json", None)
        if arguments is not None:
            block["input"] = parsed_arguments(arguments) or {}
        for field, text in texts.items():
            block[field] = (block.get(field) or "") + text
        if block["type"].endswith("thinking"):
            number = sum(each["type"].endswith("thinking") for each in self._blocks.values()) - 1
            return {"thinking_blocks": [{"index": number, **without(block)}]}
        if index in self._calls and arguments is None:  # clients parse them, even if there are none
            return self._arguments(index, jsonio.dumps(block.get("input") or {}).decode())
        return {}

    def _arguments(self, index: int, piece: Any) -> Json:
        return {"tool_calls": [{"index": self._calls[index], "function": {"arguments": piece}}]}
