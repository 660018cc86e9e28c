"""To and from httpx, which plugins and an injected transport speak."""

from collections.abc import AsyncIterator

import httpx

from ..basics.headers import header_dict
from .bodies import COMPRESSIONS
from .messages import FRAMING_HEADERS, Address, Request, Response


class HttpxSender:
    """A `Sender` on any httpx transport."""

    def __init__(self, transport: httpx.AsyncBaseTransport) -> None:
        self._transport = transport

    async def send(self, request: Request) -> Response:
        response = await self._transport.handle_async_request(request_to_httpx(request))
        headers = header_dict(response.headers.raw)
        if headers.get("content-encoding", "").lower() in COMPRESSIONS:
            del headers["content-encoding"]
            return Response(response.status_code, headers, _DecodedBody(response))
        try:
            return Response(response.status_code, headers, response.content)
        except httpx.ResponseNotRead:
            assert isinstance(response.stream, httpx.AsyncByteStream)
            return Response(response.status_code, headers, response.stream)


class _DecodedBody(httpx.AsyncByteStream):
    def __init__(self, response: httpx.Response) -> None:
        self._response = response

    def __aiter__(self) -> AsyncIterator[bytes]:
        return self._response.aiter_bytes()

    async def aclose(self) -> None:
        assert isinstance(self._response.stream, httpx.AsyncByteStream)
        await self._response.stream.aclose()


def request_to_httpx(request: Request) -> httpx.Request:
    headers = [(name.encode("latin-1"), value.encode("latin-1")) for name, value in request.headers]
    if request.body:
        headers.append((b"content-length", b"%d" % len(request.body)))
    extensions = {
        "timeout": {"connect": request.connect_timeout, "read": request.read_timeout},
        "ssl_context": request.address.tls,
        "repeatable": request.is_repeatable,
    }
    stream = httpx.ByteStream(request.body)
    return httpx.Request(
        request.method, request.address.url, headers=headers, stream=stream, extensions=extensions
    )


async def request_from_httpx(request: httpx.Request) -> Request:
    headers = [(name.decode("latin-1"), value.decode("latin-1")) for name, value in request.headers.raw]
    timeouts = request.extensions.get("timeout", {})
    return Request(
        request.method,
        Address(request.url, request.extensions.get("ssl_context")),
        [(name, value) for name, value in headers if name.lower() not in FRAMING_HEADERS],
        await request.aread(),
        is_repeatable=bool(request.extensions.get("repeatable")),
        connect_timeout=timeouts.get("connect"),
        read_timeout=timeouts.get("read"),
    )


def response_to_httpx(response: Response) -> httpx.Response:
    """For a response from the network. Repeated headers stay apart, as `set-cookie` needs."""
    headers = [
        (name, value)
        for name, value in response.raw_headers
        if name.decode("latin-1").lower() in response.headers  # decompressing takes some away
    ]
    stream = httpx.ByteStream(response.body) if isinstance(response.body, bytes) else response.body
    return httpx.Response(response.status, headers=headers, stream=stream)
