"""A streamed answer on its way through the chain."""

from collections.abc import AsyncIterator, Callable

from ...basics import jsonio
from ...basics.jsonio import Json
from .sse import ERROR, FILLER, Event

# Events travel as the network delivered them, so that a burst costs one write and not one for each.
Batches = AsyncIterator[list[Event]]

_MAX_HELD = 2**20


class Stream:
    """Batches of events. The last batch, and no other, holds an event of kind ERROR or END.

    A stream that is not `sse` carries plain bytes, such as audio, as events with only `raw` set.
    """

    def __init__(self, batches: Batches, *, sse: bool = True) -> None:
        self.batches = batches
        self.sse = sse
        # Names the client's protocol while each `raw` is already in it, and only `json` is a chat chunk.
        self.raw_protocol: str | None = None

    @classmethod
    def of(cls, events: list[Event]) -> "Stream":
        return cls(_resume([events], None))

    async def first_content(self) -> Event | None:
        """Waits for the first event that matters, or gives up after 1 MiB of filler. Nothing is consumed."""
        held: list[list[Event]] = []
        size, found = 0, None
        async for batch in self.batches:
            held.append(batch)
            for event in batch:
                if event.kind is not FILLER:
                    found = event
                    break
                size += len(event.raw)
            if found or size > _MAX_HELD:
                break
        self.batches = _resume(held, self.batches)
        return found

    def edit(self, change: Callable[[Json], object]) -> None:
        self.raw_protocol = None
        self.batches = _edited(self.batches, change)

    def hide_usage(self) -> None:
        """A chunk that holds only usage still reaches the filters, but sends the client no bytes."""
        self.batches = _usage_hidden(self.batches)


async def _usage_hidden(batches: Batches) -> Batches:
    async for batch in batches:
        for event in batch:
            if event.kind is FILLER and _is_only_usage(event.json):
                event.raw = b""
        yield batch


def _is_only_usage(chunk: Json | None) -> bool:
    return bool(chunk and chunk.get("usage") and not chunk.get("choices"))


async def _resume(held: list[list[Event]], rest: Batches | None) -> Batches:
    for batch in held:
        yield batch
    if rest is not None:
        async for batch in rest:
            yield batch


async def _edited(batches: Batches, change: Callable[[Json], object]) -> Batches:
    async for batch in batches:
        yield [_edit_event(event, change) for event in batch]


def _edit_event(event: Event, change: Callable[[Json], object]) -> Event:
    if event.json is None or event.kind is ERROR or not event.raw:
        return event
    before = jsonio.dumps(event.json)
    change(event.json)
    edited = Event.of(event.json, event.kind, event.name)
    return event if edited.data == before else edited
