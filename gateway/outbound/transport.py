"""The transport: it sends a request on a pooled connection, and once more if that was stale."""

import asyncio
from collections.abc import Hashable

import httpx

from .adapters import HttpxSender, request_from_httpx, response_to_httpx
from .bodies import COMPRESSIONS, Body, InflatedBody
from .connection import Connection
from .dialing import Origin
from .messages import Address, Request, Response, Sender
from .pool import Pool
from .proxies import Proxy

_SWEEP_SECONDS = 5
_IDEMPOTENT_METHODS = frozenset({"GET", "HEAD", "OPTIONS", "TRACE", "PUT", "DELETE"})  # RFC 9110, 9.2.2
_METHODS_WITH_BODY = frozenset({"POST", "PUT", "PATCH"})
_ENCODING_HEADERS = frozenset({"content-length", "content-encoding"})


class PooledTransport(httpx.AsyncBaseTransport):
    """A `Sender` that follows no redirect and keeps no cookie. It reads these extensions of an httpx request:

    - `timeout`: httpx's own, for `connect` and `read`.
    - `ssl_context`: whom to trust, in place of `dialing.tls_context()`.
    - `repeatable`: true if a second copy of the request would cost money but do no other harm.
    """

    def __init__(self) -> None:
        self._pools: dict[Hashable, Pool] = {}
        self._sweeper: asyncio.TimerHandle | None = None

    async def handle_async_request(self, request: httpx.Request) -> httpx.Response:
        return response_to_httpx(await self.send(await request_from_httpx(request)))

    async def send(self, request: Request) -> Response:
        pool = self._pools.get(request.address.server) or self._new_pool(request.address)
        proxy = pool.origin.forwarding_proxy
        head = _head_of(request, proxy)

        connection = pool.take()
        request.is_awaiting_connection = connection is None
        if connection is not None:
            try:
                await connection.exchange(head, request.body, request.read_timeout)
            except httpx.ReadError:
                if not _may_send_again(request, connection):
                    raise
                connection = None
        if connection is None:
            connection = await pool.origin.dial(request.connect_timeout)
            request.is_awaiting_connection = False
            await connection.exchange(head, request.body, request.read_timeout)

        if proxy is not None and connection.response.status == httpx.codes.PROXY_AUTHENTICATION_REQUIRED:
            connection.close()
            raise proxy.refusal(httpx.codes.PROXY_AUTHENTICATION_REQUIRED.value)
        return _response_on(connection, pool, request.read_timeout)

    async def aclose(self) -> None:
        if self._sweeper is not None:
            self._sweeper.cancel()
            self._sweeper = None
        for pool in self._pools.values():
            pool.close()
        self._pools.clear()

    def _new_pool(self, address: Address) -> Pool:
        pool = Pool(Origin(address.url, address.tls))
        self._pools[address.server] = pool
        if self._sweeper is None:
            self._sweep()
        return pool

    def _sweep(self) -> None:
        for key, pool in list(self._pools.items()):
            pool.close_stale()
            if pool.is_unused:
                pool.close()
                del self._pools[key]
        self._sweeper = asyncio.get_running_loop().call_later(_SWEEP_SECONDS, self._sweep)


def sender_on(transport: httpx.AsyncBaseTransport) -> Sender:
    return transport if isinstance(transport, PooledTransport) else HttpxSender(transport)


def _may_send_again(request: Request, lost: Connection) -> bool:
    """Whether a request may go out on a new connection, after the reused one that carried it was lost."""
    if lost.response.has_begun:
        return False
    if request.method in _IDEMPOTENT_METHODS:
        return True
    # A server that had the request for a while may have worked on it, and will charge for that.
    return request.is_repeatable and lost.close_crossed_request()


def _head_of(request: Request, proxy: Proxy | None) -> bytes:
    target = request.address.target
    if proxy is not None:
        target = f"http://{request.address.url.netloc.decode()}{target}"
    lines = [f"{request.method} {target} HTTP/1.1", *map(": ".join, request.headers)]
    if request.body or request.method in _METHODS_WITH_BODY:
        lines.append(f"content-length: {len(request.body)}")
    unbroken = "".join(lines)
    if "\n" in unbroken or "\r" in unbroken:
        raise httpx.LocalProtocolError("a header holds a line break")
    head = "\r\n".join(lines).encode("latin-1")
    return b"%b\r\n%b\r\n" % (head, b"" if proxy is None else proxy.authorization_line)


def _response_on(connection: Connection, pool: Pool, timeout: float | None) -> Response:
    parsed = connection.response
    headers = parsed.headers
    encoding = headers.get("content-encoding", "").lower()
    body: bytes | httpx.AsyncByteStream
    if encoding in COMPRESSIONS:
        body = InflatedBody(Body(connection, pool, timeout), encoding)
        headers = {name: value for name, value in headers.items() if name not in _ENCODING_HEADERS}
    elif parsed.is_complete:
        body = parsed.take_body()
        pool.give_back(connection)
    else:
        body = Body(connection, pool, timeout)
    return Response(parsed.status, headers, body, parsed.raw_headers)
