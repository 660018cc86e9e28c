"""Turns a connection's bytes into responses. The parsing is llhttp's, which uvicorn brings anyway."""

import re
from typing import Any, cast

import httptools
import httpx

from ..basics.headers import header_dict
from .tcp import CONNECTION_LOST

_MAX_HEAD = 256 * 2**10  # it also bounds trailers, and whatever else comes between pieces of a body
_TIMEOUT_HINT = re.compile(r'\btimeout\s*=\s*"?(\d+(?:\.\d+)?)', re.IGNORECASE | re.ASCII)


class ResponseParser:
    """Holds what is known so far of the current response. Interim (1xx) ones and trailers are dropped."""

    def __init__(self) -> None:
        self.body: list[bytes] = []  # the pieces that `take_body` has yet to take
        self.on_body = self.body.append  # for llhttp, so that a stream's many pieces run no Python
        self._llhttp = httptools.HttpResponseParser(cast(Any, self))
        self.expect_response(has_body=True)

    def expect_response(self, *, has_body: bool) -> None:
        """Forgets the last response. The one to HEAD or CONNECT has no body, whatever its headers say."""
        self.status = 0  # until the whole head is there
        self.raw_headers: list[tuple[bytes, bytes]] = []
        self.headers: dict[str, str] = {}
        self.has_begun = False
        self.is_complete = False
        self.keeps_alive = False
        self.keep_alive_timeout: float | None = None  # in seconds, if the server announced one
        self.error: httpx.TransportError | None = None
        self._has_body = has_body
        self._bytes_without_body = 0

    def feed(self, data: bytes) -> None:
        """Takes what `Stream.read` returned. A fault is left in `error`, to be raised after the body."""
        if not data:
            self._feed_eof()
            return
        self.has_begun = True
        self._bytes_without_body += len(data)
        pieces_before = len(self.body)
        try:
            self._llhttp.feed_data(data)
        except (httptools.HttpParserError, httptools.HttpParserUpgrade):
            self._fail("its answer is not valid HTTP")
        if len(self.body) > pieces_before:
            self._bytes_without_body = 0
        elif self._bytes_without_body > _MAX_HEAD:
            self._fail("its headers are too large")

    def take_body(self) -> bytes:
        """What has arrived of the body since this was last called."""
        data = b"".join(self.body)
        self.body.clear()
        return data if self._has_body else b""

    def _feed_eof(self) -> None:
        """The server has closed in good order, which completes a body that has no other framing."""
        self.keeps_alive = False
        if self.status and self._ends_at_close():
            self.is_complete = True
        else:
            self.error = httpx.ReadError(CONNECTION_LOST)

    def _ends_at_close(self) -> bool:
        if "transfer-encoding" in self.headers:
            return not self.headers["transfer-encoding"].lower().endswith("chunked")
        return "content-length" not in self.headers

    def _fail(self, reason: str) -> None:
        self.keeps_alive = False
        self.error = httpx.RemoteProtocolError(reason)

    # llhttp calls the rest. Raising in one stops it.

    def on_message_begin(self) -> None:
        if self.is_complete:
            raise ValueError("a second response to one request")

    def on_header(self, name: bytes, value: bytes) -> None:
        if not self.status:  # or it is a trailer
            self.raw_headers.append((name, value.strip()))

    def on_headers_complete(self) -> None:
        status = self._llhttp.get_status_code()
        if status < 200:
            self.raw_headers.clear()
            return
        self.status = status
        self.headers = headers = header_dict(self.raw_headers)
        if "keep-alive" in headers and (hint := _TIMEOUT_HINT.search(headers["keep-alive"])):
            self.keep_alive_timeout = float(hint[1])
        self._bytes_without_body = 0
        if self._has_body:
            self.keeps_alive = self._llhttp.should_keep_alive()
        else:
            # llhttp cannot be told this and goes on waiting for a body, so the connection is not kept.
            self.is_complete = True

    def on_message_complete(self) -> None:
        if self.status:
            self.is_complete = True
