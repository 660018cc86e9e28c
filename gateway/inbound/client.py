"""The client's end of one call: what has been written to it, and in which shape it wants an error."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Mapping
from typing import Any

from starlette.types import Receive, Send

from ..basics import jsonio
from ..basics.jsonio import Json
from ..core.call import Call
from ..core.reply import SSE_HEADERS, Reply
from ..protocols.faces import ClientFace
from ..protocols.registry import PIVOT
from ..protocols.wire.dialect import Dialect
from ..protocols.wire.faults import error_in
from ..protocols.wire.sse import HEARTBEAT

Envelope = Callable[[int, Json], Any]


class Client:
    def __init__(
        self,
        call: Call,
        receive: Receive,
        send: Send,
        face: ClientFace = PIVOT.client,
        envelope: Envelope | None = None,
    ) -> None:
        """`envelope` words the errors of a plugin's route, in place of the face."""
        self.receive = receive
        self.has_head = False
        self.takes_events = True  # plain bytes have no room for a comment or an error event
        self._call = call
        self._send = send
        self._face = face
        self._envelope = envelope or face.error_body
        self._last_write = time.perf_counter()

    def send_head(self, status: int, headers: Mapping[str, str]) -> Awaitable[None]:
        call = self._call
        merged = {**self._face.reply_headers(call.id), **headers, **call.reply_headers}
        encoded = [(name.encode(), value.encode("latin-1", "replace")) for name, value in merged.items()]
        self.has_head = True
        return self._send({"type": "http.response.start", "status": status, "headers": encoded})

    def write(self, data: bytes, *, is_last: bool = False) -> Awaitable[None]:
        self._last_write = time.perf_counter()
        return self._send({"type": "http.response.body", "body": data, "more_body": not is_last})

    async def send_whole(self, reply: Reply, follower: Dialect | None) -> None:
        """Once a 200 has left, the reply can only be an error, and goes as the stream's last event.

        `follower` has seen the stream so far, as the chain has it.
        """
        if not self.has_head:
            body = self._body_of(reply)
            await self.send_head(reply.status, {**reply.headers, "content-length": str(len(body))})
            await self.write(body, is_last=True)
        elif self.takes_events:
            protocol = self._call.internals.protocol
            is_as_in_the_chain = protocol is PIVOT or protocol.endpoint == self._call.endpoint
            dialect = (follower or self._call.new_dialect()) if is_as_in_the_chain else protocol.dialect({})
            await self.write(dialect.error_event(reply.status, error_in(reply.json)).raw, is_last=True)
        # Otherwise the server drops the connection, which is how a client learns that plain bytes were cut.

    async def wait_until_it_leaves(self) -> None:
        while (await self.receive())["type"] != "http.disconnect":
            pass

    async def keep_alive(self, interval: float) -> None:
        """Breaks each silence of a stream with a comment. The first commits the call to a 200."""
        while self.takes_events:
            silence = time.perf_counter() - self._last_write
            if silence < interval * 0.9:
                await asyncio.sleep(interval - silence)
            elif self.has_head:
                await self.write(HEARTBEAT)
            elif self._expects_events():
                await self.send_head(200, SSE_HEADERS)
            else:
                await asyncio.sleep(min(interval, 1))

    def _expects_events(self) -> bool:
        """A stream of audio may turn out to be plain bytes, so for that the provider must speak first."""
        call = self._call
        return call.new_dialect().answers_in_text or any(attempt.streams_events for attempt in call.attempts)

    def _body_of(self, reply: Reply) -> bytes:
        content = reply.content
        if reply.status < 400 or content.body is content.native_body:
            return content.body
        enveloped = self._envelope(reply.status, error_in(reply.json))
        return content.body if enveloped is None else jsonio.dumps(enveloped)
