"""A client's HTTP/1.1 connection. The parsing is llhttp's, and uvicorn starts and stops it."""

import asyncio
import time
from collections import deque
from collections.abc import Callable
from typing import Any, cast
from urllib.parse import unquote

import httptools
import uvicorn
from starlette.types import ASGIApp, Scope
from uvicorn.server import ServerState

from ..basics import jsonio
from ..basics.errors import GatewayError
from ..basics.outbox import Outbox
from .cycle import Cycle, last_response
from .pace import Lapse, Pace

LARGEST_HEAD = 256 * 2**10  # it bounds trailers too
_MOST_UNANSWERED = 8  # pipelined requests. Past this, the client is made to wait.
_CHECKS_PER_TIMEOUT = 4
_LONGEST_BETWEEN_CHECKS = 15.0


def guarded_protocol(client_timeout: Callable[[], float]) -> type[asyncio.Protocol]:
    return type("Connection", (_Connection,), {"client_timeout": staticmethod(client_timeout)})


class _Connection(asyncio.Protocol):
    """It answers one request at a time, and hangs up on a client that is too slow to send or to read."""

    client_timeout: Callable[[], float]
    transport: asyncio.Transport
    outbox: Outbox

    def __init__(
        self, config: uvicorn.Config, server_state: ServerState, app_state: dict[str, Any], _loop: Any = None
    ) -> None:
        self.loop: asyncio.AbstractEventLoop = _loop or asyncio.get_running_loop()
        self.writable: asyncio.Future[None] | None = None
        self._app = cast(ASGIApp, config.loaded_app)
        self._server = server_state
        self._parser: httptools.HttpRequestParser | None = self._new_parser()
        self._pace = Pace()
        self._is_paused = False
        self._bytes_without_body = 0
        self._url = b""
        self._headers: list[tuple[bytes, bytes]] = []
        self._arriving: Cycle | None = None  # the one whose body is being read
        self._unanswered: deque[Cycle] = deque()  # the first is running, and any others were pipelined

    def _new_parser(self) -> httptools.HttpRequestParser:
        parser = httptools.HttpRequestParser(cast(Any, self))
        parser.set_dangerous_leniencies(lenient_data_after_close=True)  # such data is ignored
        return parser

    # The event loop calls these.

    def connection_made(self, transport: Any) -> None:
        self.transport = transport
        self.outbox = Outbox(transport, self.loop)
        self._server.connections.add(cast(Any, self))
        self._shared_scope: Scope = {
            "type": "http",
            "asgi": {"version": "3.0", "spec_version": "2.3"},
            "scheme": "http",
            "root_path": "",
            "server": _address(transport, "sockname"),
            "client": _address(transport, "peername"),
        }
        self._check_later()

    def connection_lost(self, error: Exception | None) -> None:
        self._server.connections.discard(cast(Any, self))
        self._timer.cancel()
        while self._unanswered:
            self._unanswered.pop().disconnect()
        self.resume_writing()
        self._parser = self._arriving = None  # each refers back to this

    def data_received(self, data: bytes) -> None:
        pace = self._pace
        pace.last_read = time.monotonic()
        self._bytes_without_body += len(data)
        self._parse(data)
        if pace.request_began is not None:
            pace.received += len(data)
            if self._bytes_without_body > LARGEST_HEAD:
                self._refuse(431, "Request Header Fields Too Large.", "headers_too_large")

    def eof_received(self) -> None:
        self.outbox.flush()  # the loop closes the connection next

    def pause_writing(self) -> None:
        self.writable = self.loop.create_future()

    def resume_writing(self) -> None:
        if self.writable is not None:
            self.writable.set_result(None)
            self.writable = None

    def _parse(self, data: bytes) -> None:
        while self._parser is not None:
            try:
                self._parser.feed_data(data)
                return
            except httptools.HttpParserError:
                self._refuse(400, "The request is not valid HTTP.", "invalid_http", is_a_fault=True)
                return
            except httptools.HttpParserUpgrade as stop:
                data = self._head_without_upgrade(self._parser) + data[stop.args[0] :]
                self._parser = self._new_parser()

    def _head_without_upgrade(self, parser: httptools.HttpRequestParser) -> bytes:
        """Java's client offers HTTP/2 in each request. We decline, but the parser would skip the body."""
        first = b"%b %b HTTP/%b" % (parser.get_method(), self._url, parser.get_http_version().encode())
        lines = [name + b": " + value for name, value in self._headers if name != b"upgrade"]
        return b"\r\n".join([first, *lines, b"\r\n"])

    # The parser calls these. Raising in one makes the request invalid.

    def on_message_begin(self) -> None:
        pace = self._pace
        pace.request_began = pace.last_read
        pace.received = 0
        pace.has_head = False
        self._url = b""
        self._headers = []

    def on_url(self, piece: bytes) -> None:
        self._url += piece

    def on_header(self, name: bytes, value: bytes) -> None:
        if self._arriving is None:  # or it is a trailer
            self._headers.append((name.lower(), value.rstrip(b" \t")))

    def on_headers_complete(self) -> None:
        parser = self._parser
        assert parser is not None
        if parser.should_upgrade():
            if parser.get_method() == b"CONNECT":
                raise ValueError("the gateway is no tunnel")
            return
        self._pace.has_head = True
        self._bytes_without_body = 0
        scope = self._scope(parser)
        cycle = Cycle(self, scope, keeps_alive=scope["http_version"] == "1.1" and parser.should_keep_alive())
        if expectation := dict(self._headers).get(b"expect"):
            cycle.expects_continue = expectation.lower() == b"100-continue"
        self._arriving = cycle
        self._unanswered.append(cycle)
        if len(self._unanswered) == 1:
            self._start(cycle)
        elif len(self._unanswered) > _MOST_UNANSWERED:
            self.pause_reading()

    def on_body(self, piece: bytes) -> None:
        assert self._arriving is not None
        self._bytes_without_body = 0
        self._arriving.feed(piece)

    def on_message_complete(self) -> None:
        if self._arriving is not None:
            self._pace.request_began = None
            self._arriving.end_request()
            self._arriving = None

    def _scope(self, parser: httptools.HttpRequestParser) -> Scope:
        url = httptools.parse_url(self._url)
        path = url.path.decode("ascii")
        return {
            **self._shared_scope,
            "http_version": parser.get_http_version(),
            "method": parser.get_method().decode(),
            "path": unquote(path) if "%" in path else path,
            "raw_path": url.path,
            "query_string": url.query or b"",
            "headers": self._headers,
        }

    def _start(self, cycle: Cycle) -> None:
        task = self.loop.create_task(cycle.run(self._app))
        self._server.tasks.add(task)
        task.add_done_callback(self._server.tasks.discard)

    # A cycle calls these.

    def date_line(self) -> bytes:
        headers = self._server.default_headers  # uvicorn renews them each second
        return b": ".join(headers[0]) if headers else b"server: promptway"

    def pause_reading(self) -> None:
        if not self._is_paused and not self.transport.is_closing():
            self._is_paused = True
            self.transport.pause_reading()

    def resume_reading(self) -> None:
        """As soon as there is room, since only a read shows that the client has left."""
        if self._is_paused and self._has_room() and not self.transport.is_closing():
            self._is_paused = False
            self.transport.resume_reading()

    def _has_room(self) -> bool:
        is_body_waiting = self._arriving is not None and self._arriving.is_full
        return len(self._unanswered) <= _MOST_UNANSWERED and not is_body_waiting

    def response_ended(self, cycle: Cycle) -> None:
        self._unanswered.popleft()
        self._pace.last_answered = time.monotonic()
        if not cycle.keeps_alive:
            self.outbox.close()
            return
        if self._is_paused:
            self.resume_reading()
        if self._unanswered and not self.transport.is_closing():
            self._start(self._unanswered[0])

    # Hanging up

    def shutdown(self) -> None:
        """uvicorn calls it when the gateway stops."""
        if self._unanswered:
            self._unanswered[0].keeps_alive = False
        else:
            self.outbox.close()

    def _check_later(self) -> None:
        seconds = min(self.client_timeout() / _CHECKS_PER_TIMEOUT, _LONGEST_BETWEEN_CHECKS)
        self._timer: asyncio.TimerHandle = self.loop.call_later(seconds, self._check)

    def _check(self) -> None:
        self._check_later()
        match self._pace.lapse(
            self.client_timeout(),
            unsent=self.transport.get_write_buffer_size(),
            is_held_up=self._is_paused or len(self._unanswered) > 1,
            is_answering=bool(self._unanswered),
        ):
            case Lapse.NOT_READING:
                self.transport.abort()
            case Lapse.NOT_SENDING:
                self._refuse(408, "Request Timeout.", "request_timeout")
            case Lapse.IDLE:
                self.outbox.close()

    def _refuse(self, status: int, message: str, code: str, *, is_a_fault: bool = False) -> None:
        """Closes the connection, and says why if those words cannot be taken for another answer."""
        arriving = self._arriving
        is_its_turn = all(cycle is arriving for cycle in self._unanswered)
        is_unanswered = arriving is None or not arriving.has_begun_response
        # An SDK would take words on a connection that it has not used yet for the answer to its next call.
        has_asked = is_a_fault or self._pace.received > 0
        if is_its_turn and is_unanswered and has_asked:
            body = jsonio.dumps(GatewayError(status, message, code=code).envelope())
            self.outbox.write(last_response(status, "application/json", body))
        self._pace.request_began = None
        self._parser = None
        self.outbox.close()


def _address(transport: asyncio.Transport, name: str) -> tuple[str, int] | None:
    address = transport.get_extra_info(name)
    return (str(address[0]), int(address[1])) if address else None
