"""Opening a connection: directly or through a proxy, with or without TLS."""

import asyncio
import functools
import os
import socket
import ssl
import time
from pathlib import Path

import aiohappyeyeballs
import certifi
import httpx

from .connection import Connection
from .proxies import DEFAULT_PORTS, Proxy, host_and_port, port_of, proxy_for
from .tcp import Stream, TcpStream
from .tls import TlsStream

_NEXT_ADDRESS_SECONDS = 0.25  # how long one of a host's addresses is tried alone


def tls_context(ca_file: Path | None = None) -> ssl.SSLContext:
    """Trusts the system's authorities, or `SSL_CERT_FILE` where that is set, and those in `ca_file`."""
    context = ssl.create_default_context()
    if not os.environ.get("SSL_CERT_FILE"):
        context.load_verify_locations(certifi.where())  # some Pythons come with no authorities at all
    if ca_file is not None:
        context.load_verify_locations(ca_file)
    context.set_alpn_protocols(["http/1.1"])
    return context


_default_tls_context = functools.cache(tls_context)


def shared_tls_context(ca_file: Path) -> ssl.SSLContext:
    """The same one while the file is. Each takes about a megabyte, and connections are pooled by it."""
    return _tls_context_for(ca_file, ca_file.read_bytes(), os.environ.get("SSL_CERT_FILE"))


@functools.lru_cache(maxsize=32)
def _tls_context_for(ca_file: Path, *what_it_depends_on: object) -> ssl.SSLContext:
    return tls_context(ca_file)


class Origin:
    """A server, and the way to it."""

    def __init__(self, url: httpx.URL, context: ssl.SSLContext | None) -> None:
        if url.scheme not in DEFAULT_PORTS or not url.raw_host:
            raise httpx.UnsupportedProtocol("its address is not an http or https URL")
        self._url = url
        self._context = context
        self._proxy = proxy_for(url)
        # A proxy tunnels HTTPS blindly, but it reads and forwards each request of plain HTTP.
        self.forwarding_proxy = self._proxy if url.scheme == "http" else None

    async def dial(self, timeout: float | None) -> Connection:
        """`timeout` covers every step, from looking up the name to the last handshake."""
        try:
            async with asyncio.timeout(timeout):
                return await self._dial()
        except (OSError, ValueError) as error:
            raise _explain(error) from None

    async def _dial(self) -> Connection:
        started = time.monotonic()
        if self._proxy is None:
            tcp = await _open_tcp(self._url)
        else:
            tcp = await _open_tcp_to_proxy(self._proxy)
        try:
            stream: Stream = tcp
            if self._proxy is not None:
                stream = await self._enter_proxy(self._proxy, tcp)
            stream = await _secure(stream, self._url, self._context)
        except BaseException:
            tcp.close()
            raise
        return Connection(tcp, stream, dial_seconds=time.monotonic() - started)

    async def _enter_proxy(self, proxy: Proxy, tcp: TcpStream) -> Stream:
        """Returns the stream to the proxy, which for HTTPS has become a tunnel to the server."""
        try:
            stream = await _secure(tcp, proxy.url, None)
        except (OSError, ValueError) as error:
            raise _unreachable_proxy(error) from None
        if self.forwarding_proxy is not None:
            return stream

        server = host_and_port(self._url).encode()
        head = b"CONNECT %b HTTP/1.1\r\nhost: %b\r\n%b\r\n" % (server, server, proxy.authorization_line)
        to_proxy = Connection(tcp, stream)
        try:
            await to_proxy.exchange(head, b"", timeout=None)
        except httpx.TransportError as error:
            raise httpx.ProxyError(f"the proxy opened no tunnel ({error})") from None
        if not httpx.codes.is_success(to_proxy.response.status):
            raise proxy.refusal(to_proxy.response.status)
        return stream


async def _open_tcp(url: httpx.URL) -> TcpStream:
    loop = asyncio.get_running_loop()
    addresses = await loop.getaddrinfo(url.raw_host.decode(), port_of(url), type=socket.SOCK_STREAM)
    sock = await aiohappyeyeballs.start_connection(addresses, happy_eyeballs_delay=_NEXT_ADDRESS_SECONDS)
    sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    sock.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
    tcp = TcpStream(sock)
    await loop.create_connection(lambda: tcp, sock=sock)
    return tcp


async def _open_tcp_to_proxy(proxy: Proxy) -> TcpStream:
    try:
        return await _open_tcp(proxy.url)
    except (OSError, ValueError) as error:
        raise _unreachable_proxy(error) from None


async def _secure(stream: Stream, url: httpx.URL, context: ssl.SSLContext | None) -> Stream:
    """Adds TLS if `url` asks for it."""
    if url.scheme != "https":
        return stream
    secured = TlsStream(stream, context or _default_tls_context(), url.raw_host.decode())
    await secured.handshake()
    return secured


def _unreachable_proxy(error: OSError | ValueError) -> httpx.ProxyError:
    return httpx.ProxyError(f"the proxy cannot be reached ({_explain(error)})")


def _explain(error: OSError | ValueError) -> httpx.TransportError:
    """In our own words, which name no address."""
    if isinstance(error, TimeoutError):
        return httpx.ConnectTimeout("connecting took longer than `connect_timeout`")
    if isinstance(error, ssl.SSLCertVerificationError):
        return httpx.ConnectError(f"its certificate is not trusted ({error.verify_message}); see `ca_file`")
    if isinstance(error, ssl.SSLError):
        return httpx.ConnectError("the TLS handshake failed")
    if isinstance(error, socket.gaierror):
        return httpx.ConnectError("its host name is unknown")
    if isinstance(error, ValueError):
        return httpx.ConnectError("its host name is not valid")
    return httpx.ConnectError(os.strerror(error.errno).lower() if error.errno else "cannot connect")
