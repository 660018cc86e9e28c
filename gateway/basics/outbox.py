"""Writing to sockets once the event loop has served everything that was ready."""

import asyncio

_MOST_WAITING = 64 * 2**10  # more leaves at once, so that the transport's own flow control sees it


class Outbox:
    """The writing end of one connection.

    Under load, this makes the writes of many calls leave one after another. The processor then keeps first
    Python's code and then the kernel's at hand, and a peer is woken once for many. Alone, a write waits
    for one turn of an idle loop.
    """

    __slots__ = ("_loop", "_transport", "waiting")

    def __init__(self, transport: asyncio.WriteTransport, loop: asyncio.AbstractEventLoop) -> None:
        self.waiting = b""
        self._transport = transport
        self._loop = loop

    def write(self, data: bytes) -> None:
        if len(self.waiting) + len(data) > _MOST_WAITING:
            self.flush()
            self._send(data)
            return
        if not self.waiting:
            self._loop.call_soon(self.flush)
        self.waiting += data

    def flush(self) -> None:
        data, self.waiting = self.waiting, b""
        self._send(data)

    def close(self) -> None:
        """Hangs up once all that was written has left."""
        self.flush()
        self._transport.close()

    def _send(self, data: bytes) -> None:
        if data and not self._transport.is_closing():
            self._transport.write(data)
