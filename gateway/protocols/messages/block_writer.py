"""The events of a message's content blocks, in the order that the protocol demands."""

from collections import deque
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ...basics import jsonio
from ...basics.jsonio import Json
from ..chat.arguments import parsed_arguments


class _Delta(NamedTuple):
    type: str
    field: str


_DELTA_OF_BLOCK = {
    "text": _Delta("text_delta", "text"),
    "thinking": _Delta("thinking_delta", "thinking"),
    "tool_use": _Delta("input_json_delta", "partial_json"),
}


@dataclass(slots=True)
class Block:
    opening: Json  # the block as `content_block_start` shows it
    pieces: list[str] = field(default_factory=list)  # of its text, its thinking or its arguments
    signature: str | None = None
    has_started: bool = False
    pieces_sent: int = 0

    @classmethod
    def of(cls, whole: Json) -> "Block":
        """For a block that arrived in one piece."""
        match whole["type"]:
            case "text":
                return cls({**whole, "text": ""}, [whole["text"]])
            case "thinking":
                opening = {**whole, "thinking": "", "signature": ""}
                return cls(opening, [whole["thinking"]], whole.get("signature"))
            case "tool_use":
                return cls({**whole, "input": {}}, [jsonio.dumps(whole["input"]).decode()])
        return cls(whole)

    @property
    def type(self) -> str:
        return str(self.opening["type"])

    def has_broken_arguments(self) -> bool:
        return self.type == "tool_use" and parsed_arguments("".join(self.pieces)) is None

    def may_grow(self) -> bool:
        """Whether more of it may come, though a later block has begun."""
        if self.type != "tool_use":
            return False
        looks_closed = bool(self.pieces) and self.pieces[-1].rstrip().endswith("}")
        return not looks_closed or self.has_broken_arguments()


def event_bytes(kind: str, **fields: Any) -> bytes:
    return b"event: %b\ndata: %b\n\n" % (kind.encode(), jsonio.dumps({"type": kind, **fields}))


def _delta_format(index: int, block_type: str) -> bytes:
    """The event that adds to a block, with `%b` for its text as JSON. Nearly every event is one of these."""
    delta = _DELTA_OF_BLOCK[block_type]
    event = event_bytes("content_block_delta", index=index, delta={"type": delta.type, delta.field: ""})
    return event.replace(b'""', b"%b")


class BlockWriter:
    """Chat may interleave its tool calls, while blocks come one after another. So later blocks wait."""

    def __init__(self, output: list[bytes]) -> None:
        """Events are appended to `output`."""
        self.open_blocks: deque[Block] = deque()  # the first is being sent
        self._output = output
        self._index = 0  # of that first block, in the message
        self._delta_format = b""  # for it too, once it has text

    def add(self, block: Block) -> None:
        while self.open_blocks and not self.open_blocks[0].may_grow():
            self._close_first()
        self.open_blocks.append(block)

    def flush(self) -> None:
        """Writes what is new in the first open block."""
        if not self.open_blocks:
            return
        block = self.open_blocks[0]
        if block.opening.get("name") == "":  # a tool call whose name is yet to come
            return
        if not block.has_started:
            block.has_started = True
            self._write("content_block_start", content_block=block.opening)

        text = "".join(block.pieces[block.pieces_sent :])
        if not block.pieces_sent and block.type == "tool_use" and not text.strip():
            block.pieces.clear()  # the SDK cannot parse white space alone
            return
        block.pieces_sent = len(block.pieces)
        if text:
            self._delta_format = self._delta_format or _delta_format(self._index, block.type)
            self._output.append(self._delta_format % jsonio.dumps(text))

    def is_sending(self, block: Block | None) -> bool:
        """Whether it is the first open block, and some of its text has been written."""
        blocks = self.open_blocks
        return bool(blocks) and blocks[0] is block and bool(self._delta_format)

    def continue_with(self, text: str) -> bytes:
        """Adds to the block that is being sent, after a `flush`. The event is returned, and not appended."""
        block = self.open_blocks[0]
        block.pieces.append(text)
        block.pieces_sent += 1
        return self._delta_format % jsonio.dumps(text)

    def close_all(self) -> None:
        while self.open_blocks:
            self._close_first()

    def _close_first(self) -> None:
        self.flush()
        block = self.open_blocks.popleft()
        if not block.has_started:
            raise ValueError("a tool call has no name")
        if block.signature:
            self._write(
                "content_block_delta", delta={"type": "signature_delta", "signature": block.signature}
            )
        self._write("content_block_stop")
        self._index += 1
        self._delta_format = b""

    def _write(self, kind: str, **fields: Any) -> None:
        self._output.append(event_bytes(kind, index=self._index, **fields))
