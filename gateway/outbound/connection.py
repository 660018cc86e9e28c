"""One HTTP/1.1 connection, carrying one exchange at a time."""

import asyncio
import time
from collections.abc import Awaitable

import httpx

from .parser import ResponseParser
from .tcp import Stream, TcpStream

IDLE_SECONDS = 30
_KEEP_ALIVE_MARGIN_SECONDS = 1  # the last response and the next request both need time to travel
_SMALL_BODY = 64 * 2**10  # up to this size, a body is worth copying to leave in one write with its head

# A close that crosses a request arrives within one round trip, and dialing took at least that long.
_CROSSING_SLACK_SECONDS = 0.1
_LONGEST_CROSSING_SECONDS = 0.5


class Connection:
    """Call `exchange`, then `read_body` until `response.is_complete`."""

    def __init__(self, tcp: TcpStream, stream: Stream, dial_seconds: float = 0) -> None:
        """`stream` is `tcp` itself, or the TLS on top of it."""
        self.response = ResponseParser()
        self._tcp = tcp
        self._stream = stream
        self._crossing_seconds = min(dial_seconds + _CROSSING_SLACK_SECONDS, _LONGEST_CROSSING_SECONDS)
        self._sent_at = 0.0

    async def exchange(self, head: bytes, body: bytes, timeout: float | None) -> None:
        """Sends a request, and returns once `response` has its status and headers. A failure closes it.

        `timeout` is the longest silence. The upload is not waited for, since a server may answer early.
        """
        response = self.response
        response.expect_response(has_body=not head.startswith((b"HEAD ", b"CONNECT ")))
        self._sent_at = time.monotonic()
        try:
            if len(body) <= _SMALL_BODY:
                self._stream.write(head + body)
            else:
                self._stream.write(head)
                self._stream.write(body)
            while not response.status:
                if response.error is not None:
                    raise response.error
                response.feed(await self._read(timeout))
        except BaseException:
            self.close()
            raise

    async def read_body(self, timeout: float | None) -> bytes:
        """All of the body that has arrived, or b"" at its end. An error comes after the bytes before it."""
        response = self.response
        while not response.body and not response.is_complete:
            if response.error is not None:
                raise response.error
            response.feed(await self._read(timeout))
        return response.take_body()

    def is_reusable(self, now: float) -> bool:
        """Only with nothing left over, or the next caller would read what was not meant for it."""
        response = self.response
        if not (response.is_complete and response.keeps_alive and self._stream.is_idle()):
            return False
        # The server's idle time runs from its last byte, however late the caller read that.
        idle_seconds = now - self._tcp.last_arrival
        announced = response.keep_alive_timeout
        if announced is None:
            return idle_seconds < IDLE_SECONDS
        margin = min(_KEEP_ALIVE_MARGIN_SECONDS, announced / 2)
        return idle_seconds < min(announced - margin, IDLE_SECONDS)

    def close_crossed_request(self) -> bool:
        """Whether the server seems to have closed before the request reached it. Ask right after the loss.

        That is so if TCP never delivered the whole request. A proxy or load balancer confirms delivery
        in the server's place, so it also counts if the close came too soon for any work to be done.
        """
        return self._tcp.ended_undelivered or time.monotonic() - self._sent_at < self._crossing_seconds

    def close(self) -> None:
        self._tcp.close()

    def _read(self, timeout: float | None) -> Awaitable[bytes]:
        return self._stream.read() if timeout is None else self._read_within(timeout)

    async def _read_within(self, timeout: float) -> bytes:
        try:
            async with asyncio.timeout(timeout):
                return await self._stream.read()
        except TimeoutError:
            raise httpx.ReadTimeout("it stayed silent for too long") from None
