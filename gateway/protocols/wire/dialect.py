"""What an endpoint's answers mean: where a stream's content starts, how it ends, how it reports an error."""

from collections.abc import Iterator
from typing import ClassVar

from ...basics import jsonio
from ...basics.jsonio import Json
from .billing import Billing, billing_in
from .faults import error_in, status_of
from .sse import CONTENT, END, ERROR, Event, EventReader, Kind
from .tokens import size_of


class Dialect:
    """Follows one stream. This base serves images and audio, whose events are all content."""

    answers_in_text: ClassVar[bool] = False  # then a stream and a whole answer can stand in for each other
    messages_field: ClassVar[str | None] = None  # where a request keeps its messages

    def __init__(self, request: Json) -> None:
        self._request = request
        self.has_content = False
        self.content_size = 0  # bytes so far, from which a missing usage is estimated
        self._looks_whole = False
        self._last: Json | None = None

    # Reading a provider's stream

    def new_reader(self) -> EventReader:
        """What cuts the stream's bytes into events."""
        return EventReader()

    def read(self, reader: EventReader, piece: bytes) -> Iterator[Event]:
        """The events that `piece` completes. Classify each before taking the next, unless it is CONTENT."""
        return iter(reader.feed(piece))

    def classify(self, event: Event) -> None:
        """Fills in `event.json` and `event.kind`. Raises `ValueError` if no client could read the event."""
        if event.data is None:
            return
        try:
            value = jsonio.loads_leniently(event.data)
        except ValueError:
            value = None
        if not isinstance(value, dict):
            self._classify_text(event, event.data.decode(errors="replace"))
        elif (
            value.get("error")
            or event.name == b"error"
            or "error" in (value.get("type"), value.get("object"))
        ):
            event.json, event.kind = value, ERROR
        else:
            event.json, event.kind = value, self._kind_of(value)

        if event.kind is CONTENT:
            self.has_content = True
        elif event.kind is ERROR:
            event.status = status_of(error_in(event.json))

    def billing_at(self, chunk: Json) -> Billing:
        """`chunk` is the event that was last classified, and has a usage."""
        return billing_in(chunk)

    def closing_event(self) -> Event | None:
        """What to send when the upstream hangs up politely here, or None if the answer is cut short."""
        return Event(b"", kind=END) if self._looks_whole else None

    def error_event(self, status: int, error: Json) -> Event:
        """An event that the official SDK raises on."""
        return Event.of_error(status, {"error": error})

    def _classify_text(self, event: Event, text: str) -> None:
        if event.name == b"error":
            event.kind, event.json = ERROR, {"message": text}
        elif not text.startswith("[DONE]"):
            raise ValueError("an event is not a JSON object")
        elif self._accepts_done():
            event.kind = END
        else:
            raise ValueError("it ended before the answer did")

    def _accepts_done(self) -> bool:
        return self.has_content

    def _kind_of(self, value: Json) -> Kind:
        """Also adds to `content_size`."""
        self._looks_whole = str(value.get("type")).endswith((".completed", ".done"))
        self.content_size += size_of({key: value[key] for key in ("delta", "b64_json") if key in value})
        return CONTENT

    # From a stream to a whole answer

    def collect(self, chunk: Json) -> None:
        self._last = chunk

    def collected(self) -> Json | None:
        """The answer so far, in the shape of a reply that was not streamed."""
        return self._last

    def has_collected_all(self) -> bool:
        """Whether the answer is whole, though its stream has not ended yet."""
        return False

    # Answers that the gateway makes

    def events_of(self, answer: Json) -> list[Event] | None:
        """`answer` as a whole stream, or None if this endpoint's answers cannot be turned into one."""
        return None

    def answer_saying(self, text: str, model: str) -> Json | None:
        """An answer that holds just `text`, or None if this endpoint does not answer in text."""
        return None

    # The request

    def is_pinned(self) -> bool:
        """Whether the request refers to state that only one provider holds."""
        return bool(self._request.get("previous_response_id") or self._request.get("conversation"))
