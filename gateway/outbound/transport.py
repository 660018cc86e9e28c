"""The transport: it writes requests, pools connections and decompresses answers."""

import asyncio
import time
import zlib
from collections import deque
from collections.abc import AsyncIterator, Hashable

import httpx

from .connection import Connection
from .dialing import Origin

_IDLE_SECONDS = 30
_MOST_IDLE = 2048  # connections to one server
_MOST_INFLATED = 2**20  # bytes at a time, so that a reader's own limit can stop a compression bomb
_FRAMING = (b"content-length", b"transfer-encoding")


class PooledTransport(httpx.AsyncBaseTransport):
    """Follows no redirect, keeps no cookie and repeats no request.

    It honours httpx's `timeout` extension for connecting and reading, and an `ssl_context` extension.
    """

    def __init__(self) -> None:
        self._pools: dict[Hashable, _Pool] = {}
        self._sweeper: asyncio.TimerHandle | None = None

    async def handle_async_request(self, request: httpx.Request) -> httpx.Response:
        url, timeouts = request.url, request.extensions.get("timeout", {})
        tls = request.extensions.get("ssl_context")
        key = (url.scheme, url.netloc, tls)
        pool = self._pools.get(key) or self._new_pool(key, Origin(url, tls))
        body = await request.aread()
        head = _head_of(request, pool.origin, len(body))
        connection = pool.take() or await pool.origin.dial(timeouts.get("connect"))
        try:
            await connection.exchange(head, body, timeouts.get("read"))
        except BaseException:
            connection.close()
            raise
        headers, stream = connection.headers, _Body(connection, pool, timeouts.get("read"))
        encoding = next((value for name, value in headers if name.lower() == b"content-encoding"), b"")
        if encoding.lower() not in (b"gzip", b"deflate"):
            return httpx.Response(connection.status, headers=headers, stream=stream)
        headers = [
            pair for pair in headers if pair[0].lower() not in (b"content-encoding", b"content-length")
        ]
        return httpx.Response(connection.status, headers=headers, stream=_Inflated(stream))

    async def aclose(self) -> None:
        if self._sweeper is not None:
            self._sweeper.cancel()
        self._sweeper = None
        while self._pools:
            self._pools.popitem()[1].close()

    def _new_pool(self, key: Hashable, origin: Origin) -> "_Pool":
        pool = self._pools[key] = _Pool(origin)
        if self._sweeper is None:
            self._sweep()
        return pool

    def _sweep(self) -> None:
        stale = time.monotonic() - _IDLE_SECONDS
        for key, pool in list(self._pools.items()):
            while pool.idle and pool.idle[0].idle_since < stale:
                pool.idle.popleft().close()
            if pool.last_used < stale and not pool.idle:
                self._pools.pop(key).close()
        self._sweeper = asyncio.get_running_loop().call_later(_IDLE_SECONDS / 6, self._sweep)


class _Pool:
    def __init__(self, origin: Origin) -> None:
        self.origin = origin
        self.idle: deque[Connection] = deque()
        self.last_used = time.monotonic()
        self._room = _MOST_IDLE

    def take(self) -> Connection | None:
        """The connection used last, as the least likely to have been closed by the server."""
        self.last_used = time.monotonic()
        while self.idle:
            if (connection := self.idle.pop()).is_open:
                return connection
        return None

    def give_back(self, connection: Connection) -> None:
        if connection.is_reusable and len(self.idle) < self._room:
            connection.idle_since = time.monotonic()
            self.idle.append(connection)
        else:
            connection.close()

    def close(self) -> None:
        self._room = 0
        while self.idle:
            self.idle.pop().close()


class _Body(httpx.AsyncByteStream):
    """It lets go of the connection exactly once, and never touches it again: by then it is another call's."""

    def __init__(self, connection: Connection, pool: _Pool, timeout: float | None) -> None:
        self._connection: Connection | None = connection
        self._pool = pool
        self._timeout = timeout
        self._is_whole = False

    def __aiter__(self) -> AsyncIterator[bytes]:
        return self

    async def __anext__(self) -> bytes:
        if self._is_whole:
            raise StopAsyncIteration
        if (connection := self._connection) is None:
            raise httpx.ReadError("the connection was closed")
        data = await connection.read(self._timeout)
        if connection.is_complete:
            self._is_whole = True
            await self.aclose()
        if not data:
            raise StopAsyncIteration
        return data

    async def aclose(self) -> None:
        connection, self._connection = self._connection, None
        if connection is not None and self._is_whole:
            self._pool.give_back(connection)
        elif connection is not None:
            connection.close()


class _Inflated(httpx.AsyncByteStream):
    def __init__(self, body: _Body) -> None:
        self._body = body

    async def __aiter__(self) -> AsyncIterator[bytes]:
        inflater = None
        try:
            async for data in self._body:
                while data:
                    if inflater is None or inflater.eof:  # gzip may come in several members
                        inflater = zlib.decompressobj(zlib.MAX_WBITS | 32)
                    while plain := inflater.decompress(data, _MOST_INFLATED):
                        yield plain
                        if inflater.eof:
                            break
                        data = inflater.unconsumed_tail
                    data = inflater.unused_data
        except zlib.error:
            raise httpx.DecodingError("its answer cannot be decompressed") from None
        if inflater is not None and not inflater.eof:
            raise httpx.ReadError("its compressed answer was cut short")

    async def aclose(self) -> None:
        await self._body.aclose()


def _head_of(request: httpx.Request, origin: Origin, length: int) -> bytes:
    lines = [b"%b %b%b HTTP/1.1" % (request.method.encode(), origin.target_prefix, request.url.raw_path)]
    lines += [name + b": " + value for name, value in request.headers.raw if name.lower() not in _FRAMING]
    if length or request.method in ("POST", "PUT", "PATCH"):
        lines.append(b"content-length: %d" % length)
    head = b"\r\n".join(lines) + b"\r\n"
    if head.count(b"\n") != len(lines) or head.count(b"\r") != len(lines):
        raise httpx.LocalProtocolError("a header holds a line break")
    return head + origin.extra_lines + b"\r\n"
