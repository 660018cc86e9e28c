"""A TCP connection as a stream of bytes, which loses nothing that arrived before its end."""

import asyncio
import socket
import sys
import time
from typing import Protocol, cast

import httpx

from ..basics.outbox import Outbox

if sys.platform == "linux":
    import fcntl
    import termios

CONNECTION_LOST = "the connection was lost"
_HIGH_WATER = 256 * 2**10  # past this many unread bytes, the server is made to wait


class Stream(Protocol):
    """What HTTP runs on: TCP, or TLS over another stream."""

    def is_idle(self) -> bool:
        """Whether it is open, with nothing waiting to be read or sent."""

    def write(self, data: bytes) -> None:
        """Queues `data` without waiting. If it cannot be sent, `read` reports that."""

    async def read(self) -> bytes:
        """Waits for bytes and returns all that have arrived, or b"" once the server has closed.

        If the connection broke, it raises `httpx.ReadError` after the bytes that came before.
        """


class TcpStream(asyncio.Protocol):
    """A `Stream` on a connected socket. All back-pressure is applied here."""

    _transport: asyncio.Transport
    _outbox: Outbox

    def __init__(self, sock: socket.socket) -> None:
        self.last_arrival = 0.0  # on the monotonic clock
        self.ended_undelivered = False  # whether it is known to have ended before all we wrote got across
        self._socket = sock
        self._loop = asyncio.get_running_loop()
        self._unread: list[bytes] = []
        self._unread_size = 0
        self._is_paused = False
        self._has_ended = False
        self._is_broken = False
        self._waiter: asyncio.Future[None] | None = None

    def is_idle(self) -> bool:
        has_unsent = self._outbox.waiting or self._transport.get_write_buffer_size()
        return not (self._has_ended or self._unread or has_unsent)

    def write(self, data: bytes) -> None:
        self._outbox.write(data)

    async def read(self) -> bytes:
        while not self._unread:
            if self._is_broken:
                raise httpx.ReadError(CONNECTION_LOST)
            if self._has_ended:
                return b""
            self._waiter = self._loop.create_future()
            await self._waiter
        data = b"".join(self._unread)
        self._unread.clear()
        self._unread_size = 0
        if self._is_paused and not self._transport.is_closing():
            self._is_paused = False
            self._transport.resume_reading()
        return data

    def close(self) -> None:
        """Hangs up at once. A reader gets an error, since what it has may not be everything."""
        if not self._has_ended:
            self._is_broken = True
            self._end()

    def _end(self) -> None:
        self._has_ended = True
        self.ended_undelivered = bool(self._outbox.waiting) or _has_unacknowledged_bytes(self._socket)
        self._transport.abort()
        self._wake_reader()

    def _wake_reader(self) -> None:
        if self._waiter is not None and not self._waiter.done():
            self._waiter.set_result(None)

    def _drain_socket(self) -> None:
        """Takes what the kernel still holds, which its receive buffer bounds.

        An event loop stops reading when a write fails, although a server that refuses an upload has
        often said why. And uvloop may report a reset as an orderly close.
        """
        try:
            while data := self._socket.recv(_HIGH_WATER):
                self._unread.append(data)
        except OSError:
            self._is_broken = True

    # The event loop calls the rest.

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        self._outbox = Outbox(self._transport, self._loop)

    def data_received(self, data: bytes) -> None:
        self.last_arrival = time.monotonic()
        self._unread.append(data)
        self._unread_size += len(data)
        if self._unread_size > _HIGH_WATER and not self._is_paused:
            self._is_paused = True
            self._transport.pause_reading()
        self._wake_reader()

    def eof_received(self) -> None:
        # Left alone, the loop would first try to finish an upload that nobody may be reading.
        self.connection_lost(None)

    def connection_lost(self, error: Exception | None) -> None:
        if self._has_ended:
            return
        # A broken pipe means that the server closed in good order, and our write came after that.
        wrote_too_late = isinstance(error, BrokenPipeError)
        self._is_broken = error is not None and not wrote_too_late
        self._drain_socket()
        self._end()
        self.ended_undelivered |= wrote_too_late


def _has_unacknowledged_bytes(sock: socket.socket) -> bool:
    """Whether the peer has yet to confirm some of what was sent. Only Linux is asked."""
    if sys.platform == "linux":
        try:
            count = fcntl.ioctl(sock, termios.TIOCOUTQ, bytes(4))
        except (OSError, ValueError):  # the socket is closed already
            return False
        return int.from_bytes(count, sys.byteorder) > 0
    return False
