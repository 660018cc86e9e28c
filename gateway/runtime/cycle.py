"""One request and its response on a client's connection, as ASGI sees them."""

import asyncio
import http
import logging
import re
from collections.abc import Iterable
from typing import Protocol

from starlette.types import ASGIApp, Message, Scope

from ..basics.outbox import Outbox

logger = logging.getLogger("promptway")

_MOST_UNREAD = 256 * 2**10  # bytes of a body. Past this, the client is made to wait.
_PHRASES = {status.value: status.phrase for status in http.HTTPStatus}
_STATUS_LINES = {
    status: f"HTTP/1.1 {status} {_PHRASES.get(status, '')}\r\n".encode() for status in range(100, 600)
}
_HEADER_LINES = re.compile(rb"(?:\r\n[-!#$%&'*+.^_`|~0-9A-Za-z]+: [\t\x20-\x7e\x80-\xff]*)*")
_FRAMING_HEADER = re.compile(rb"\n(content-length|transfer-encoding|connection): ([^\r]*)")
_STATUSES_WITHOUT_BODY = (204, 304)


class Link(Protocol):
    """What a cycle needs of its connection."""

    loop: asyncio.AbstractEventLoop
    outbox: Outbox
    writable: asyncio.Future[None] | None  # while the client is behind with its reading

    def date_line(self) -> bytes: ...

    def pause_reading(self) -> None: ...

    def resume_reading(self) -> None: ...

    def response_ended(self, cycle: "Cycle") -> None: ...


class Cycle:
    """The connection calls `feed`, `end_request` and `disconnect`. The app calls `receive` and `send`."""

    # Most requests leave these as they are.
    has_begun_response = False
    is_answered = False
    expects_continue = False
    is_full = False  # the app must take some of the body before more is read
    _has_whole_request = False
    _has_given_whole_request = False
    _is_disconnected = False
    _news: asyncio.Future[None] | None = None
    _unread_size = 0
    _bytes_due: int | None = None  # by the content-length. Without one, the body is sent in chunks.
    _has_body = True

    def __init__(self, link: Link, scope: Scope, *, keeps_alive: bool) -> None:
        self.keeps_alive = keeps_alive
        self._link = link
        self._scope = scope
        self._unread: list[bytes] = []

    async def run(self, app: ASGIApp) -> None:
        try:
            await app(self._scope, self.receive, self.send)
        except Exception as error:
            logger.error("A request failed.", exc_info=error)
        finally:
            if not self.is_answered:
                self._give_up()

    def _give_up(self) -> None:
        """A response that has begun is cut off, which is how the client learns that it is not whole."""
        if not self.has_begun_response:
            self._link.outbox.write(last_response(500, "text/plain", b"Internal Server Error"))
        self._link.outbox.close()

    # The request

    def feed(self, data: bytes) -> None:
        if self.is_answered:
            return
        self._unread.append(data)
        self._unread_size += len(data)
        if self._unread_size > _MOST_UNREAD:
            self.is_full = True
            self._link.pause_reading()
        self._wake()

    def end_request(self) -> None:
        self._has_whole_request = True
        self._wake()

    def disconnect(self) -> None:
        self._is_disconnected = True
        self._wake()

    def _wake(self) -> None:
        if self._news is not None:
            news, self._news = self._news, None
            news.set_result(None)

    async def receive(self) -> Message:
        while not (self._is_disconnected or self.is_answered):
            if self._unread or (self._has_whole_request and not self._has_given_whole_request):
                body = b"".join(self._unread)
                self._unread = []
                self._unread_size = 0
                self.is_full = False
                self._has_given_whole_request = self._has_whole_request
                return {"type": "http.request", "body": body, "more_body": not self._has_whole_request}
            await self._wait_for_the_client()
        return {"type": "http.disconnect"}

    async def _wait_for_the_client(self) -> None:
        link = self._link
        if self.expects_continue and not self.has_begun_response:
            self.expects_continue = False
            link.outbox.write(b"HTTP/1.1 100 Continue\r\n\r\n")
        link.resume_reading()
        if self._news is None:
            self._news = link.loop.create_future()
        await asyncio.shield(self._news)  # two tasks may be waiting, and one be cancelled

    # The response

    async def send(self, message: Message) -> None:
        if self._link.writable is not None:
            await asyncio.shield(self._link.writable)
        if self._is_disconnected:
            return
        expected = "http.response.body" if self.has_begun_response else "http.response.start"
        if message["type"] != expected or self.is_answered:
            raise RuntimeError(f"the ASGI message {message['type']} is out of turn")
        if self.has_begun_response:
            self._write_body(message.get("body", b""), is_last=not message.get("more_body"))
        else:
            self._begin(message["status"], message.get("headers", ()))

    def _begin(self, status: int, headers: Iterable[tuple[bytes, bytes]]) -> None:
        lines = _header_lines(headers)
        framing = dict(_FRAMING_HEADER.findall(lines.lower()))
        self._has_body = self._scope["method"] != "HEAD" and status not in _STATUSES_WITHOUT_BODY
        if b"content-length" in framing:
            self._bytes_due = int(framing[b"content-length"])
        elif self._has_body and b"transfer-encoding" not in framing:
            # Even under HTTP/1.0, which nginx speaks by default: it could not otherwise tell a cut stream.
            lines += b"\r\ntransfer-encoding: chunked"
        if self.expects_continue and not self._has_whole_request:
            self.keeps_alive = False  # there is no telling whether the body will still come
        if b"close" in framing.get(b"connection", b""):
            self.keeps_alive = False
        elif not self.keeps_alive:
            lines += b"\r\nconnection: close"
        link = self._link
        link.outbox.write(b"".join((_STATUS_LINES[status], link.date_line(), lines, b"\r\n\r\n")))
        self.has_begun_response = True

    def _write_body(self, body: bytes, *, is_last: bool) -> None:
        if not self._has_body:
            body = b""
        elif self._bytes_due is None:
            body = _chunk_of(body, is_last=is_last)
        else:
            self._bytes_due -= len(body)
            if self._bytes_due < 0 or (is_last and self._bytes_due):
                raise RuntimeError("a response's body does not match its content-length")
        self._link.outbox.write(body)
        if is_last:
            self.is_answered = True
            self._unread = []
            self.is_full = False
            self._wake()
            self._link.response_ended(self)


def last_response(status: int, content_type: str, body: bytes) -> bytes:
    """A whole response, after which the connection closes."""
    headers = f"content-type: {content_type}\r\ncontent-length: {len(body)}\r\nconnection: close\r\n\r\n"
    return _STATUS_LINES[status] + headers.encode() + body


def _header_lines(headers: Iterable[tuple[bytes, bytes]]) -> bytes:
    """Each begins with a line break. Raises `RuntimeError` for a header that could forge another."""
    lines = [b"", *map(b": ".join, headers)]
    joined = b"\r\n".join(lines)
    if joined.count(b"\n") != len(lines) - 1 or not _HEADER_LINES.fullmatch(joined):
        raise RuntimeError("a response's header holds a character that HTTP forbids")
    return joined


def _chunk_of(data: bytes, *, is_last: bool) -> bytes:
    chunk = b"%x\r\n%b\r\n" % (len(data), data) if data else b""
    return chunk + b"0\r\n\r\n" if is_last else chunk
