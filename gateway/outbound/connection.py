"""One HTTP/1.1 connection, carrying one exchange at a time."""

import asyncio
from typing import Any, cast

import httptools
import httpx

_MAX_HEAD = 256 * 2**10
_HIGH_WATER = 256 * 2**10  # past this many unread bytes, the server is made to wait
_SMALL_BODY = 64 * 2**10


class Connection(asyncio.Protocol):
    transport: asyncio.Transport

    def __init__(self) -> None:
        self.status = 0
        self.headers: list[tuple[bytes, bytes]] = []
        self.is_open = True
        self.is_complete = True
        self.idle_since = 0.0
        self._parser = httptools.HttpResponseParser(cast(Any, self))
        self._pieces: list[bytes] = []
        self._unread = 0
        self._paused = False
        self._has_body = True
        self._keeps_alive = False
        self._error: httpx.TransportError | None = None
        self._waiter: asyncio.Future[None] | None = None

    async def exchange(self, head: bytes, body: bytes, timeout: float | None) -> None:
        """Sends a request, and returns once `status` and `headers` are there."""
        self.status, self.headers, self.is_complete, self._unread = 0, [], False, 0
        self._has_body = not head.startswith((b"HEAD ", b"CONNECT "))
        if not self.is_open:
            raise httpx.ReadError("the connection was lost")
        if len(body) <= _SMALL_BODY:
            self.transport.write(head + body)
        else:
            self.transport.writelines((head, body))
        while not self.status:
            await self._wait(timeout)

    async def read(self, timeout: float | None) -> bytes:
        """All of the body that has arrived, or b"" at its end. An error comes after the bytes before it."""
        while not self._pieces and not self.is_complete:
            await self._wait(timeout)
        data = b"".join(self._pieces)
        self._pieces.clear()
        self._unread = 0
        if self._paused and self.is_open:
            self._paused = False
            self.transport.resume_reading()
        return data

    @property
    def is_reusable(self) -> bool:
        """Only after a whole exchange, or the next caller would read the rest of this one's answer."""
        is_drained = self.is_complete and not self._pieces and not self._paused
        return (
            self.is_open and is_drained and self._keeps_alive and not self.transport.get_write_buffer_size()
        )

    def start_afresh(self) -> None:
        """After a proxy has opened its tunnel."""
        self._parser = httptools.HttpResponseParser(cast(Any, self))

    def close(self) -> None:
        if self.is_open:
            self.is_open = False
            self.transport.abort()

    async def _wait(self, timeout: float | None) -> None:
        if self._error is not None:
            raise self._error
        self._waiter = asyncio.get_running_loop().create_future()
        try:
            await (self._waiter if timeout is None else asyncio.wait_for(self._waiter, timeout))
        except TimeoutError:
            raise httpx.ReadTimeout("it stayed silent for too long") from None

    def _wake(self) -> None:
        if self._waiter is not None and not self._waiter.done():
            self._waiter.set_result(None)

    def _fail(self, reason: str) -> None:
        self._error = self._error or httpx.RemoteProtocolError(reason)
        self.close()

    # The event loop calls these three.

    def connection_made(self, transport: Any) -> None:
        self.transport = transport

    def data_received(self, data: bytes) -> None:
        if self.is_complete:
            self._fail("it spoke out of turn")
            return
        try:
            self._parser.feed_data(data)
        except (httptools.HttpParserError, httptools.HttpParserUpgrade):
            self._fail("its answer is not valid HTTP")
        self._unread += len(data)
        if not self.status and self._unread > _MAX_HEAD:
            self._fail("its headers are too large")
        elif self._pieces and self._unread > _HIGH_WATER and self.is_open and not self._paused:
            self._paused = True
            self.transport.pause_reading()
        self._wake()

    def connection_lost(self, error: Exception | None) -> None:
        names = {name.lower() for name, _ in self.headers}
        ends_by_closing = self.status and not names & {b"content-length", b"transfer-encoding"}
        if ends_by_closing and error is None and self.is_open:
            self.is_complete = True
        self.is_open = False
        self._error = self._error or httpx.ReadError("the connection was lost")
        self._wake()

    # The parser calls the rest. Raising in one stops it.

    def on_message_begin(self) -> None:
        if self.is_complete:
            raise ValueError("a second answer to one request")

    def on_header(self, name: bytes, value: bytes) -> None:
        if not self.status:  # else it is a trailer
            self.headers.append((name, value.strip()))

    def on_headers_complete(self) -> None:
        if (status := self._parser.get_status_code()) < 200:
            self.headers.clear()
            return
        self.status = status
        self.is_complete = not self._has_body
        self._keeps_alive = self._has_body and self._parser.should_keep_alive()

    def on_body(self, body: bytes) -> None:
        self._pieces.append(body)

    def on_message_complete(self) -> None:
        self.is_complete = bool(self.status)
