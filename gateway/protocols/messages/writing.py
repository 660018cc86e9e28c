"""A chat stream for a Messages client: which block each piece of a chunk belongs to."""

from typing import Any, NamedTuple

from ...basics import jsonio
from ...basics.errors import GatewayError
from ...basics.jsonio import Json, objects_in
from ...basics.limits import check_reply_size
from ..chat.assembler import Assembler, index_of, starts_another_call
from ..chat.dialect import size_said_in
from ..chat.repeats import Pattern, Repeat
from ..wire.faults import error_in
from ..wire.shapes import WRONG_SHAPE, listed, text_in, without
from ..wire.sse import END, ERROR, Event
from ..wire.stream import Batches
from ..wire.tokens import count_in, tokens_for_size
from .answers import messages_head, messages_usage, tool_opening, unreadable
from .block_writer import Block, BlockWriter, event_bytes
from .endings import Finish
from .errors import error_event
from .turns import original_blocks, reasoning_in, signature_for


async def as_messages_stream(batches: Batches, request: Json, estimated_prompt: int) -> Batches:
    """Each event keeps its chunk for the filters, and gets the bytes that the client expects."""
    writer = _MessageWriter(request, estimated_prompt)
    async for batch in batches:
        writer.note_usage(batch)
        events = []
        for event in batch:
            translated = _translated(event, writer)
            events.append(translated)
            if translated.kind is ERROR:
                yield events
                return
        yield events


def _translated(event: Event, writer: "_MessageWriter") -> Event:
    if event.kind is ERROR:
        return error_event(event.status, error_in(event.json))
    try:
        raw = writer.bytes_for(event)
    except GatewayError as error:
        return error_event(error.status, error.envelope()["error"])
    except (*WRONG_SHAPE, ValueError) as fault:
        return error_event(502, {"message": unreadable(fault)})
    if type(event) is Repeat:  # it stays one, so that those who read on need not parse it either
        event.raw = raw
        return event
    translated = Event(raw, event.data, kind=event.kind)
    translated.json = event.json
    return translated


class _ToolCall(NamedTuple):
    first_fragment: Json
    block: Block


class _MessageWriter:
    """Follows one stream. Only its first choice is written."""

    def __init__(self, request: Json, estimated_prompt: int) -> None:
        self._request = request
        self._estimated_prompt = estimated_prompt
        self._output: list[bytes] = []
        self._blocks = BlockWriter(self._output)
        self._last_block: Block | None = None
        self._growing_block: Block | None = None  # the one that the last chunk added to
        self._pattern: Pattern | None = None  # a repeat of it only continues the block that is being sent
        self._calls: dict[int, _ToolCall] = {}
        # Another vendor's reasoning is handed back to it through the signature, which holds these two.
        self._reasoning_field: str | None = None
        self._reasoning_details = Assembler()
        self._has_started = False
        self._has_refused = False
        self._finish = Finish({}, {})
        self._reported_usage: Any = None
        self._size_read = 0
        self._size_said = 0

    def note_usage(self, batch: list[Event]) -> None:
        """Before the batch is written, so that a cached answer starts with its true count."""
        for event in batch:
            if type(event) is Repeat or event.kind is ERROR:
                continue
            if event.json and event.json.get("usage"):
                self._reported_usage = event.json["usage"]

    def bytes_for(self, event: Event) -> bytes:
        """Raises `GatewayError`, `ValueError` or one of `WRONG_SHAPE`."""
        if type(event) is Repeat and event.pattern is self._pattern:
            self._count_read(event.data)
            self._size_said += event.size_said
            return self._blocks.continue_with(event.text)

        self._growing_block = None
        if event.json is not None:
            self._count_read(event.data or b"")
            self._take_chunk(event.json)
        if event.kind is END:
            self._end()
        self._pattern = None
        if type(event) is Repeat and self._blocks.is_sending(self._growing_block):
            self._pattern = event.pattern
        written = b"".join(self._output)
        self._output.clear()
        return written

    # The message

    def _count_read(self, data: bytes) -> None:
        self._size_read += len(data)
        check_reply_size(self._size_read)

    def _take_chunk(self, chunk: Json) -> None:
        for choice in objects_in(chunk.get("choices")):
            if index_of(choice) != 0:
                continue
            self._start(chunk)
            self._take_delta(choice.get("delta") or {})
            self._size_said += size_said_in(choice)
            if choice.get("finish_reason"):
                self._finish = Finish(choice, chunk)
        self._blocks.flush()

    def _start(self, chunk: Json) -> None:
        if self._has_started:
            return
        self._has_started = True
        message: Json = {**messages_head(chunk), "content": [], "stop_reason": None, "stop_sequence": None}
        message["usage"] = {**self._usage(), "output_tokens": 0}
        self._output.append(event_bytes("message_start", message=message))

    def _end(self) -> None:
        self._finish.check()
        self._start({})
        has_broken_call = any(block.has_broken_arguments() for block in self._blocks.open_blocks)
        if has_broken_call and not self._finish.is_out_of_tokens:
            raise ValueError("a tool call's arguments are not a JSON object")
        self._sign_thinking()
        self._blocks.close_all()
        stop = self._finish.stop_fields(
            self._request, has_calls=bool(self._calls), has_refused=self._has_refused
        )
        self._output.append(event_bytes("message_delta", delta=stop, usage=self._usage()))
        self._output.append(event_bytes("message_stop"))

    def _usage(self) -> Json:
        """Clients compact their history by these counts, so an estimate serves them better than a zero."""
        usage = messages_usage(self._reported_usage)
        if not count_in(self._reported_usage, "prompt_tokens"):
            usage["input_tokens"] = self._estimated_prompt
        if not usage["output_tokens"]:
            usage["output_tokens"] = tokens_for_size(self._size_said)
        return usage

    # Its blocks

    def _take_delta(self, delta: Json) -> None:
        # A cached answer of Anthropic's comes in one delta, with the blocks that it was made of.
        if self._last_block is None and (blocks := original_blocks(delta)):
            for block in blocks:
                self._add(Block.of(block))
            return

        if signed := listed(delta.get("thinking_blocks")):
            self._take_signed_thinking(signed)
        else:
            self._take_reasoning(delta)
        refusal = delta.get("refusal") or ""
        if refusal:
            self._has_refused = True
        if text := text_in(delta.get("content")) + refusal:
            self._append("text", text)
        for fragment in objects_in(delta.get("tool_calls")):
            self._take_tool_call(fragment, delta)

    def _take_signed_thinking(self, blocks: list[Json]) -> None:
        unsigned = self._unfinished("thinking")
        if unsigned is not None and blocks[0].get("signature"):  # its text came before it
            unsigned.signature = blocks[0]["signature"]
            blocks = blocks[1:]
        for block in blocks:
            self._add(Block.of(without(block, "index")))

    def _take_reasoning(self, delta: Json) -> None:
        thought, field = reasoning_in(delta)
        details = delta.get("reasoning_details")
        if not (thought or details):
            return
        self._reasoning_field = field or self._reasoning_field
        self._append("thinking", thought)
        if details:
            self._reasoning_details.add({"choices": [{"delta": {"reasoning_details": details}}]})

    def _take_tool_call(self, fragment: Json, delta: Json) -> None:
        call = self._calls.get(index_of(fragment))
        if call is None or starts_another_call(call.first_fragment, fragment):
            # What the message itself carries goes with its first call.
            opening = tool_opening(fragment, {} if self._calls else delta)
            call = self._calls[index_of(fragment)] = _ToolCall(fragment, Block(opening))
            self._add(call.block)
        function = fragment.get("function") or {}
        if not call.block.opening["name"]:
            call.block.opening["name"] = function.get("name") or ""
        if piece := function.get("arguments"):
            call.block.pieces.append(piece if isinstance(piece, str) else jsonio.dumps(piece).decode())
            self._growing_block = call.block

    def _append(self, kind: str, piece: str) -> None:
        """`kind` is `text` or `thinking`."""
        if (block := self._unfinished(kind)) is not None:
            block.pieces.append(piece)
        else:
            self._add(Block.of({"type": kind, kind: piece}))
        self._growing_block = self._last_block

    def _unfinished(self, kind: str) -> Block | None:
        """The last block, if it is of this type and no signature has sealed it."""
        block = self._last_block
        return block if block is not None and block.type == kind and not block.signature else None

    def _add(self, block: Block) -> None:
        self._sign_thinking()
        self._blocks.add(block)
        self._last_block = block

    def _sign_thinking(self) -> None:
        """Thinking that is over, and that its vendor did not sign, gets the gateway's signature."""
        block = self._unfinished("thinking")
        if block is None:
            return
        choices = self._reasoning_details.result()["choices"]
        details = choices[0]["message"].get("reasoning_details") if choices else None
        block.signature = signature_for(self._reasoning_field, details)
