"""Reading a provider's stream. However it breaks, it ends in an event that says so."""

import asyncio
from collections.abc import Iterator
from contextlib import suppress

import httpx

from ..basics.jsonio import Json
from ..core.attempt import Attempt, Work
from ..protocols.wire.dialect import Dialect
from ..protocols.wire.faults import error_in
from ..protocols.wire.sse import CONTENT, END, ERROR, Event, EventReader
from ..protocols.wire.stream import Batches
from ..protocols.wire.tokens import usage_in
from .failures import note_error
from .keyring import Redactor
from .reading import BROKEN, BodyReader, failure

# How long an ended stream may take to close, so that its connection can serve another call.
_GRACE = 0.25
_MOST_TRAILING_EVENTS = 100
_CUT_SHORT = "its stream ended before the answer did"


def _note_usage(chunk: Json, dialect: Dialect, work: Work) -> None:
    if usage := usage_in(chunk):
        work.note_usage(usage, dialect.content_size)
        work.reported_billing = dialect.billing_at(chunk)


class StreamReader:
    def __init__(self, body: BodyReader, attempt: Attempt, redactor: Redactor) -> None:
        self._body = body
        self._clock = body.clock
        self._attempt = attempt
        self._redactor = redactor

    async def plain_bytes(self) -> Batches:
        work = self._attempt.work
        try:
            while piece := await self._body.next_piece():
                self._clock.content_arrived()
                work.has_content = True
                yield [Event(piece, kind=CONTENT)]
        except BROKEN as cause:
            error = failure(self._attempt, self._clock, cause, in_a_stream=True)
            event = Event.of_error(error.status, error.envelope())
            event.raw = b""  # plain bytes have no room for it
            yield [event]
        else:
            work.has_content = work.is_whole = True
            yield [Event(b"", kind=END)]

    async def events(self, dialect: Dialect, work: Work) -> Batches:
        """Never raises: whatever goes wrong, the stream ends in an event that says so."""
        reader = dialect.new_reader()
        batch: list[Event] = []
        try:
            while True:
                piece = await self._body.next_piece()
                if piece:
                    arrived = dialect.read(reader, piece)
                    last = self._take(arrived, batch, dialect, work)
                else:
                    arrived = iter(reader.finish())
                    last = self._take_the_last(arrived, batch, dialect, work)
                if last is not None:
                    break
                if batch:
                    yield batch
                    batch = []
        except BROKEN as cause:
            error = failure(self._attempt, self._clock, cause, in_a_stream=True)
            yield [*batch, dialect.error_event(error.status, error.envelope()["error"])]
            return
        if last.kind is END:
            work.has_content = work.is_whole = True
            yield [*batch, last]
            await self._rest(reader)
        else:
            tail = [*arrived, *await self._rest(reader)]
            yield [*batch, *self._reported(last, tail, dialect)]

    def _take(
        self, arrived: Iterator[Event], batch: list[Event], dialect: Dialect, work: Work
    ) -> Event | None:
        """Moves events into `batch` until one ends the stream, and returns that one."""
        try:
            for event in arrived:
                if event.kind is not CONTENT:
                    dialect.classify(event)
                    chunk = event.json
                    if chunk and (chunk.get("usage") or "response" in chunk):  # few have either
                        _note_usage(chunk, dialect, work)
                    if event.kind >= ERROR:
                        return event
                batch.append(event)
            return None
        finally:
            work.content_size = dialect.content_size
            if dialect.has_content:
                work.has_content = True
                self._clock.content_arrived()

    def _take_the_last(
        self, arrived: Iterator[Event], batch: list[Event], dialect: Dialect, work: Work
    ) -> Event:
        """The provider has hung up. That ends the stream well only if the answer looks whole."""
        try:
            last = self._take(arrived, batch, dialect, work) or dialect.closing_event()
        except ValueError:
            last = None
        if last is None:
            raise httpx.ReadError(_CUT_SHORT)
        if last.json:
            _note_usage(last.json, dialect, work)
        return last

    def _reported(self, event: Event, tail: list[Event], dialect: Dialect) -> list[Event]:
        """The provider's own error and what follows it, in a form that the SDK raises on."""
        redacted = self._redactor.data(b"".join(each.raw for each in (event, *tail)))
        report, *tail = EventReader().feed(redacted)
        dialect.classify(report)
        self._note_error(report)
        if report.json.get("error"):
            return [report, *tail]
        raised = dialect.error_event(report.status, error_in(report.json))
        # A failed response or choice stays, for clients that read on. A bare error is replaced.
        is_bare = report.json.keys().isdisjoint(("response", "choices"))
        return [raised, *tail] if is_bare else [raised, report, *tail]

    def _note_error(self, report: Event) -> None:
        attempt = self._attempt
        attempt.status = report.status
        note_error(attempt, report.status, error_in(report.json), {})  # the headers were those of a success
        if attempt.report_to_keys is not None:
            attempt.has_spare_key = attempt.report_to_keys(attempt) and attempt.may_change_keys

    async def _rest(self, reader: EventReader) -> list[Event]:
        events: list[Event] = []
        with suppress(*BROKEN):
            async with asyncio.timeout(_GRACE):
                while piece := await self._body.next_piece():
                    events += reader.feed(piece)
                    if len(events) > _MOST_TRAILING_EVENTS:
                        break
        return events
