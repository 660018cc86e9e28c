"""All outbound HTTP: httpx's interface on aiohttp's engine, whose pool stays fast under load."""

import functools
import io
import os
import ssl
import urllib.request
from collections.abc import AsyncIterator
from pathlib import Path

import aiohttp
import certifi
import httpx
from yarl import URL

_LARGE_BODY = 2**20  # past this, aiohttp wants a file, which it sends in pieces
_SET_BY_ENGINE = (b"content-length", b"transfer-encoding")


class AiohttpTransport(httpx.AsyncBaseTransport):
    """Follows no redirect and keeps no cookie. Bodies come back decompressed.

    It honours httpx's `timeout` extension for connecting and reading, and an `ssl_context` extension.
    """

    def __init__(self) -> None:
        self._session: aiohttp.ClientSession | None = None
        # aiohttp's own `trust_env` would look these up in a thread on every request.
        self._proxy_for = functools.lru_cache(maxsize=1024)(_proxy_for)

    async def handle_async_request(self, request: httpx.Request) -> httpx.Response:
        if self._session is None:
            self._session = aiohttp.ClientSession(
                connector=aiohttp.TCPConnector(limit=0, keepalive_timeout=30),
                cookie_jar=aiohttp.DummyCookieJar(),
                max_line_size=2**16,
                max_field_size=2**16,
            )
        url = _engine_url(str(request.url))
        body = await request.aread()
        timeouts = request.extensions.get("timeout", {})
        try:
            response = await self._session.request(
                request.method,
                url,
                data=io.BytesIO(body) if len(body) > _LARGE_BODY else body or None,
                headers=[
                    (name.decode(), value.decode(errors="replace"))
                    for name, value in request.headers.raw
                    if name.lower() not in _SET_BY_ENGINE
                ],
                allow_redirects=False,
                proxy=self._proxy_for(url.scheme, url.raw_host, url.port),
                ssl=request.extensions.get("ssl_context") or url.scheme != "https" or _default_context(),
                timeout=_engine_timeout(timeouts.get("connect"), timeouts.get("read")),
            )
        except (aiohttp.ClientError, OSError) as error:
            raise _translate(error) from None
        headers = response.raw_headers
        if response.headers.get("content-encoding", "").lower() in ("gzip", "deflate", "br", "zstd"):
            stale = (b"content-encoding", b"content-length")
            headers = tuple(header for header in headers if header[0].lower() not in stale)
        return httpx.Response(response.status, headers=headers, stream=_Body(response))

    async def aclose(self) -> None:
        if self._session is not None:
            await self._session.close()
            self._session = None


class _Body(httpx.AsyncByteStream):
    def __init__(self, response: aiohttp.ClientResponse) -> None:
        self._response = response

    async def __aiter__(self) -> AsyncIterator[bytes]:
        content = self._response.content
        try:
            while data := await content.readany():
                yield data
        except (aiohttp.ClientError, aiohttp.http.HttpProcessingError, OSError) as error:
            # aiohttp reports a lost connection ahead of the bytes that arrived before it.
            if arrived := b"".join(getattr(content, "_buffer", ())):
                yield arrived
            raise _translate(error) from None

    async def aclose(self) -> None:
        # A body that was read to its end has already given its connection back to the pool.
        self._response.close()


def tls_context(ca_file: Path | None = None) -> ssl.SSLContext:
    """Trusts the system's authorities, or `SSL_CERT_FILE` where that is set, and those in `ca_file`."""
    context = ssl.create_default_context()
    if not os.environ.get("SSL_CERT_FILE"):
        context.load_verify_locations(certifi.where())  # some Pythons come with no authorities at all
    if ca_file is not None:
        context.load_verify_locations(ca_file)
    return context


_default_context = functools.cache(tls_context)


@functools.lru_cache(maxsize=1024)
def _engine_url(text: str) -> URL:
    return URL(text, encoded=True)


@functools.lru_cache(maxsize=64)
def _engine_timeout(connect: float | None, read: float | None) -> aiohttp.ClientTimeout:
    return aiohttp.ClientTimeout(total=None, connect=connect, sock_read=read)


def _proxy_for(scheme: str, host: str | None, port: int | None) -> str | None:
    proxies = urllib.request.getproxies_environment()
    proxy = proxies.get(scheme) or proxies.get("all")
    if not proxy or urllib.request.proxy_bypass(f"{host}:{port}"):
        return None
    return proxy if "://" in proxy else f"http://{proxy}"


def _translate(error: Exception) -> httpx.TransportError:
    """In our own words, since aiohttp's can quote an address with its credentials."""
    if isinstance(error, aiohttp.ConnectionTimeoutError):
        return httpx.ConnectTimeout("connecting took too long")
    if isinstance(error, TimeoutError):
        return httpx.ReadTimeout("it stayed silent for too long")
    if isinstance(error, aiohttp.ClientHttpProxyError):
        return httpx.ProxyError(f"the proxy answered {error.status}")
    if isinstance(error, aiohttp.ClientProxyConnectionError):
        return httpx.ProxyError("the proxy cannot be reached")
    if isinstance(error, aiohttp.ClientConnectorCertificateError):
        reason = getattr(error.certificate_error, "verify_message", "unknown reason")
        return httpx.ConnectError(f"its certificate is not trusted ({reason}); see `ca_file`")
    if isinstance(error, aiohttp.ClientSSLError):
        return httpx.ConnectError("the TLS handshake failed")
    if isinstance(error, aiohttp.ClientConnectorDNSError):
        return httpx.ConnectError("its host name is unknown")
    if isinstance(error, aiohttp.ClientConnectorError):
        return httpx.ConnectError(os.strerror(error.errno).lower() if error.errno else "cannot connect")
    if isinstance(error, aiohttp.ClientResponseError | aiohttp.InvalidURL):
        return httpx.RemoteProtocolError("its answer is not valid HTTP")
    return httpx.ReadError("the connection was lost")
