"""Server-sent events: the one reader and the one writer."""

import enum
from typing import Any

from ...basics import jsonio

MAX_EVENT_SIZE = 32 * 2**20
_BOM = b"\xef\xbb\xbf"
_CR, _LF = b"\r\n"  # as numbers, which `in` finds several times as fast


class Kind(enum.IntEnum):
    """What an event means for the call. The last two end a stream."""

    FILLER = 0  # a comment, a role, usage: nothing that a reader would miss
    CONTENT = 1
    ERROR = 2
    END = 3


# Looking a member up on its enum is slow enough to show, once for every chunk.
FILLER, CONTENT, ERROR, END = Kind


class Event:
    """`raw` is what goes to the client. `data` is None for a comment, and `json` is a parsed copy.

    An event of kind ERROR has the HTTP `status` that it stands for, given by whoever met the fault.
    """

    __slots__ = ("data", "json", "kind", "name", "raw", "status")

    def __init__(
        self, raw: bytes, data: bytes | None = None, name: bytes | None = None, kind: Kind = FILLER
    ) -> None:
        self.raw = raw
        self.data = data
        self.name = name
        self.kind = kind
        self.json: Any = None
        self.status = 200

    @classmethod
    def of(cls, value: Any, kind: Kind, name: bytes | None = None) -> "Event":
        data = jsonio.dumps(value)
        head = b"event: " + name + b"\n" if name else b""
        event = cls(head + b"data: " + data + b"\n\n", data, name, kind)
        event.json = value
        return event

    @classmethod
    def of_error(cls, status: int, value: Any, name: bytes | None = None) -> "Event":
        event = cls.of(value, ERROR, name)
        event.status = status
        return event


DONE = Event(b"data: [DONE]\n\n", b"[DONE]", kind=END)
HEARTBEAT = b": keep-alive\n\n"


class EventTooLarge(ValueError):
    pass


class EventReader:
    """Cuts bytes into events, with the same result wherever the network cut them.

    Line ends become LF. `id` and `retry` lines and events with empty data are dropped: a relayed
    stream cannot be resumed, and the OpenAI SDK crashes on each of them.
    """

    def __init__(self) -> None:
        self._pending = bytearray()
        self._after_cr = False

    def feed(self, data: bytes) -> list[Event]:
        return [event for block in self.cut(data) if (event := event_in(block))]

    def cut(self, data: bytes) -> list[bytes]:
        """The blocks of lines that `data` completes, each without its blank line."""
        if self._after_cr and data:
            data = data.removeprefix(b"\n")
            self._after_cr = False
        if _CR in data:
            self._after_cr = data.endswith(b"\r")
            data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        if pending := self._pending:
            searched = len(pending) - 1
            pending += data
            if pending.find(b"\n\n", searched) < 0:
                if len(pending) > MAX_EVENT_SIZE:
                    raise EventTooLarge(f"an event is larger than {MAX_EVENT_SIZE // 2**20} MiB")
                return []
            data = bytes(pending)
            pending.clear()
        blocks = data.split(b"\n\n")
        pending += blocks.pop()
        return blocks

    def finish(self) -> list[Event]:
        """The last event, if the stream ended without its blank line."""
        event = event_in(bytes(self._pending))
        self._pending.clear()
        return [event] if event else []


def event_in(block: bytes) -> Event | None:
    if block.startswith(b"data: {") and _LF not in block:
        return Event(block + b"\n\n", block[6:])
    name = None
    kept, comments, values = [], [], []
    for line in block.removeprefix(_BOM).split(b"\n"):
        field, colon, value = line.partition(b":")
        if field == b"data":
            values.append(value.removeprefix(b" "))
        elif field == b"event":
            name = value.strip()
        elif colon and not field:
            comments.append(line)
        else:
            continue
        kept.append(line)
    data = b"\n".join(values)
    if data.strip():
        return Event(b"\n".join(kept) + b"\n\n", data, name)
    return Event(b"\n".join(comments) + b"\n\n") if comments else None
