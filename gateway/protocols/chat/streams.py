"""A chat's stream, from that of a provider whose dialect has read each event as a chat chunk."""

from ...basics.jsonio import Json
from ..wire.faults import error_in
from ..wire.shapes import only
from ..wire.sse import CONTENT, DONE, END, ERROR, FILLER, Event
from ..wire.stream import Batches


async def as_chat_stream(batches: Batches, *, shows_usage: bool) -> Batches:
    """Each event's `json` is a chunk, an error or None. A chunk's usage becomes an event of its own."""
    has_given_usage = False
    async for batch in batches:
        events = []
        for event in batch:
            if event.kind is ERROR:
                events.append(error_event_of(event))
                break
            chunk = event.json
            if chunk is None:
                continue
            is_last = event.kind is END
            usage = chunk.pop("usage", None)
            if chunk["choices"]:
                events.append(Event.of(chunk, CONTENT if is_last else event.kind))
            # The first report lets a Messages stream open with the prompt's true size.
            if usage and (is_last or not has_given_usage):
                has_given_usage = True
                events.append(_usage_event(chunk, usage, is_shown=shows_usage and is_last))
            if is_last:
                events.append(DONE)
        if events:
            yield events


def error_event_of(event: Event) -> Event:
    """An error of any protocol, as a chat's stream reports one."""
    return Event.of_error(event.status, {"error": error_in(event.json)})


def _usage_event(chunk: Json, usage: Json, *, is_shown: bool) -> Event:
    head = only(chunk, "id", "object", "created", "model")
    event = Event.of({**head, "choices": [], "usage": usage}, FILLER)
    if not is_shown:
        event.raw = b""  # for the filters alone
    return event
