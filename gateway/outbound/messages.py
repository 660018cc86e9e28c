"""Requests and responses as the gateway passes them. httpx's own cost more to make than to send."""

import ssl
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

import httpx

FRAMING_HEADERS = frozenset({"content-length", "transfer-encoding"})


class Address:
    """A URL and whom to trust there, with what every request to it needs worked out once."""

    __slots__ = ("server", "target", "tls", "url")

    def __init__(self, url: httpx.URL, tls: ssl.SSLContext | None = None) -> None:
        """`tls` takes the place of `dialing.tls_context()`."""
        self.url = url
        self.tls = tls
        self.target = url.raw_path.decode()  # the path and the query
        self.server = (url.scheme, url.raw_host, url.port, tls)  # equal where connections can be shared


@dataclass(slots=True)
class Request:
    method: str
    address: Address
    headers: Collection[tuple[str, str]]  # in Latin-1, and without `FRAMING_HEADERS`
    body: bytes
    is_repeatable: bool  # a second copy would cost money, but do no other harm
    connect_timeout: float | None
    read_timeout: float | None = None  # the longest silence
    # The transport sets it while it connects, and so after a cancellation it says that nothing was sent.
    is_awaiting_connection: bool = False

    def set_headers(self, headers: Mapping[str, str]) -> None:
        """Each replaces those of its name, however they are spelled."""
        names = {name.lower() for name in headers}
        kept = [(name, value) for name, value in self.headers if name.lower() not in names]
        self.headers = [*kept, *headers.items()]


@dataclass(slots=True)
class Response:
    status: int
    headers: dict[str, str]  # as from `header_dict`. A `content-encoding` is one that was not undone.
    body: bytes | httpx.AsyncByteStream  # bytes if it is all there. A stream must be closed.
    raw_headers: Sequence[tuple[bytes, bytes]] = ()  # as they came from the network, if they did


class Sender(Protocol):
    async def send(self, request: Request) -> Response:
        """Returns once the response has its headers. Raises `httpx.RequestError`."""
