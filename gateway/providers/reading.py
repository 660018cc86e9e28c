"""Reading a provider's body in time, and turning every way it can break into an error."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import suppress

import httpx

from ..call import Attempt
from ..config.schema import ProviderConfig
from ..errors import GatewayError
from ..wire.dialects import Dialect
from ..wire.faults import error_in
from ..wire.sse import Event, EventReader, Kind
from ..wire.stream import Batches
from .keyring import Redactor

MAX_REPLY_SIZE = 128 * 2**20
# How long an ended stream may take to close, so that its connection can serve another call.
_GRACE = 0.25

BROKEN = (TimeoutError, httpx.RequestError, ValueError)


class Clock:
    """The deadlines of one attempt."""

    def __init__(self, config: ProviderConfig, *, stream: bool) -> None:
        self._now = asyncio.get_running_loop().time
        self._config = config
        started = self._now()
        self._total = (started + config.timeout, "timeout")
        self._limit = self._current = self._total
        if stream and config.first_token_timeout:
            self._limit = min(self._total, (started + config.first_token_timeout, "first_token_timeout"))

    def for_headers(self) -> asyncio.Timeout:
        self._current = self._limit
        return asyncio.timeout_at(self._current[0])

    def for_more(self) -> asyncio.Timeout:
        self._current = min(self._limit, (self._now() + self._config.idle_timeout, "idle_timeout"))
        return asyncio.timeout_at(self._current[0])

    def content_arrived(self) -> None:
        self._limit = self._total

    def explain(self) -> str:
        setting = self._current[1]
        return f"it passed its `{setting}` of {getattr(self._config, setting):g}s"


def failure(attempt: Attempt, clock: Clock, cause: Exception) -> GatewayError:
    """Records `cause` on the attempt, and says it in words that are safe for the caller."""
    reason = clock.explain() if isinstance(cause, TimeoutError) else str(cause) or type(cause).__name__
    if isinstance(cause, TimeoutError | httpx.TimeoutException):
        attempt.fault, attempt.status, code = "timeout", 504, "upstream_timeout"
    elif isinstance(cause, httpx.TransportError):
        attempt.fault, attempt.status, code = "connection", 502, "upstream_connection_error"
    else:
        attempt.status, code = 502, "upstream_invalid_reply"
    message = f"The provider '{attempt.target.provider}' failed: {reason}."
    return GatewayError(attempt.status, message, code=code)


class BodyReader:
    def __init__(self, response: httpx.Response, attempt: Attempt, clock: Clock, redactor: Redactor) -> None:
        self._response = response
        self._attempt = attempt
        self._clock = clock
        self._redactor = redactor
        self._pieces = _pieces_of(response)

    async def whole(self) -> bytes:
        pieces, size = [], 0
        while piece := await self._next():
            pieces.append(piece)
            if (size := size + len(piece)) > MAX_REPLY_SIZE:
                raise ValueError(f"its answer is larger than {MAX_REPLY_SIZE // 2**20} MiB")
        return b"".join(pieces)

    async def plain_bytes(self) -> Batches:
        try:
            while piece := await self._next():
                self._clock.content_arrived()
                yield [Event(piece, kind=Kind.CONTENT)]
        except BROKEN as cause:
            event = Event(b"", kind=Kind.ERROR)
            event.json = failure(self._attempt, self._clock, cause).envelope()
            yield [event]
        else:
            yield [Event(b"", kind=Kind.END)]

    async def events(self, dialect: Dialect) -> Batches:
        """Never raises: whatever goes wrong, the stream ends in an event that says so."""
        reader = EventReader()
        batch: list[Event] = []
        try:
            while True:
                piece = await self._next()
                arrived = reader.feed(piece) if piece else reader.finish()
                for position, event in enumerate(arrived):
                    try:
                        dialect.classify(event)
                    except ValueError:
                        if piece:
                            raise
                        break  # cut in the middle of its last event
                    if event.kind is Kind.ERROR:
                        if batch:
                            yield batch
                        tail = [*arrived[position + 1 :], *await self._rest(reader)]
                        yield self._reported(event, tail, dialect)
                        return
                    batch.append(event)
                    if event.kind is Kind.CONTENT:
                        self._clock.content_arrived()
                    elif event.kind is Kind.END:
                        yield batch
                        await self._rest(reader)
                        return
                if not piece:
                    closing = None if arrived and not batch else dialect.closing_event()
                    if closing is None:
                        raise httpx.ReadError("its stream ended before the answer did")
                    yield [*batch, closing]
                    return
                if batch:
                    yield batch
                    batch = []
        except BROKEN as cause:
            yield [
                *batch,
                dialect.error_event(failure(self._attempt, self._clock, cause).envelope()["error"]),
            ]

    def _reported(self, event: Event, tail: list[Event], dialect: Dialect) -> list[Event]:
        """The provider's own error and what follows it, in a form that the SDK raises on."""
        events = EventReader().feed(self._redactor.data(b"".join(each.raw for each in (event, *tail))))
        dialect.classify(events[0])
        if not events[0].json.get("error") and "response" not in events[0].json:
            events[0] = dialect.error_event(error_in(events[0].json))
        return events

    async def _next(self) -> bytes:
        async with self._clock.for_more():
            return await anext(self._pieces, b"")

    async def _rest(self, reader: EventReader) -> list[Event]:
        events: list[Event] = []
        with suppress(*BROKEN):
            async with asyncio.timeout(_GRACE):
                async for piece in self._pieces:
                    events += reader.feed(piece)
                    if len(events) > 100:
                        break
        return events


def _pieces_of(response: httpx.Response) -> AsyncIterator[bytes]:
    encoding = response.headers.get("content-encoding", "identity").lower()
    if encoding not in ("identity", "gzip", "deflate"):
        raise ValueError("its answer is compressed in a way that was not asked for")
    if encoding == "identity" and isinstance(response.stream, httpx.AsyncByteStream):
        return aiter(response.stream)  # spares the layers of httpx's own decoding
    return response.aiter_bytes()
