"""One caller's connection, which can be dropped at any point of a call."""

import asyncio
import json
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, cast

import httptools

from ..load import request

_PATIENCE = 30
_ERROR = re.compile(rb'"error"(?!: ?null)')
_CLOSING_EVENTS = (b"[DONE]", b"message_stop", b"response.completed")


@dataclass
class Answer:
    status: int = 0
    headers: dict[bytes, bytes] = field(default_factory=dict)
    body: bytes = b""
    is_whole: bool = False

    @property
    def succeeded(self) -> bool:
        if not (self.is_whole and self.status in (200, 201)):
            return False
        if not self.headers.get(b"content-type", b"").startswith(b"text/event-stream"):
            return True
        return not self.has_error and any(event in self.body for event in _CLOSING_EVENTS)

    @property
    def has_error(self) -> bool:
        return bool(_ERROR.search(self.body))

    @property
    def request_id(self) -> str:
        return self.headers.get(b"x-request-id", b"").decode()

    def json(self) -> Any:
        return json.loads(self.body)


class _Connection(asyncio.Protocol):
    def __init__(self) -> None:
        self._parser = httptools.HttpResponseParser(cast(Any, self))
        self.answer = Answer()
        self.ended = asyncio.Event()
        self.leave_at: bytes | None = None

    def connection_made(self, transport: Any) -> None:
        self.transport = cast(asyncio.Transport, transport)

    def data_received(self, data: bytes) -> None:
        self._parser.feed_data(data)

    def on_header(self, name: bytes, value: bytes) -> None:
        self.answer.headers[name.lower()] = value

    def on_headers_complete(self) -> None:
        self.answer.status = self._parser.get_status_code()

    def on_body(self, body: bytes) -> None:
        self.answer.body += body
        if self.leave_at and self.leave_at in self.answer.body:
            self.transport.close()

    def on_message_complete(self) -> None:
        self.answer.is_whole = True
        self.ended.set()

    def connection_lost(self, error: Exception | None) -> None:
        self.ended.set()


class Client:
    def __init__(self, port: int) -> None:
        self._port = port
        self._connection: _Connection | None = None

    async def send(
        self,
        path: str,
        key: str,
        body: Mapping[str, Any] | None = None,
        *,
        method: str | None = None,
        skips_cache: bool = False,
        leave_at: bytes | None = None,
        leave_after: float = _PATIENCE,
    ) -> Answer:
        if self._connection is None or self._connection.transport.is_closing():
            loop = asyncio.get_running_loop()
            _, self._connection = await loop.create_connection(_Connection, "127.0.0.1", self._port)
        connection = self._connection
        connection.answer, connection.leave_at = Answer(), leave_at
        connection.ended.clear()
        headers = {"authorization": f"Bearer {key}"} | ({"cache-control": "no-store"} if skips_cache else {})
        payload = request(path, body, headers)
        connection.transport.write(method.encode() + payload[payload.index(b" ") :] if method else payload)
        timer = asyncio.get_running_loop().call_later(leave_after, self.hang_up)
        await connection.ended.wait()
        timer.cancel()
        return connection.answer

    def hang_up(self) -> None:
        if self._connection:
            self._connection.transport.close()
