"""Opening a connection: directly or through a proxy, with or without TLS."""

import asyncio
import base64
import functools
import os
import socket
import ssl
import urllib.request
from pathlib import Path

import aiohappyeyeballs
import certifi
import httpx

from .connection import Connection

_PORTS = {"http": 80, "https": 443}


class Origin:
    """A server, and the way to it."""

    def __init__(self, url: httpx.URL, tls: ssl.SSLContext | None) -> None:
        if url.scheme not in _PORTS or not url.raw_host:
            raise httpx.UnsupportedProtocol("its address is not an http or https URL")
        self._url = url
        self._tls = (tls or _default_tls()) if url.scheme == "https" else None
        self._proxy = _proxy_for(url)
        # A proxy tunnels TLS blindly, but plain HTTP is addressed to the proxy itself.
        forwarded = self._proxy is not None and self._tls is None
        self.target_prefix = b"http://" + url.netloc if forwarded else b""
        self.extra_lines = self._proxy_credentials() if forwarded else b""

    async def dial(self, timeout: float | None) -> Connection:
        connection = Connection()
        try:
            async with asyncio.timeout(timeout):
                if self._proxy is None:
                    await _connect(connection, self._url, self._tls)
                else:
                    await self._through_proxy(connection, self._proxy)
        except OSError as error:
            raise _explain(error) from None
        return connection

    async def _through_proxy(self, connection: Connection, proxy: httpx.URL) -> None:
        try:
            await _connect(connection, proxy, _default_tls() if proxy.scheme == "https" else None)
        except OSError as error:
            raise httpx.ProxyError(f"the proxy cannot be reached ({_explain(error)})") from None
        if self._tls is None:
            return
        server = self._url.netloc if self._url.port else self._url.netloc + b":443"
        head = b"CONNECT %b HTTP/1.1\r\nhost: %b\r\n%b\r\n" % (server, server, self._proxy_credentials())
        try:
            await connection.exchange(head, b"", None)
            if connection.status >= 300:
                raise httpx.ProxyError(f"the proxy answered {connection.status}")
            connection.start_afresh()
            secured = await asyncio.get_running_loop().start_tls(
                connection.transport, connection, self._tls, server_hostname=self._url.raw_host.decode()
            )
            connection.connection_made(secured)
        except BaseException:
            connection.close()
            raise

    def _proxy_credentials(self) -> bytes:
        if self._proxy is None or not self._proxy.userinfo:
            return b""
        pair = f"{self._proxy.username}:{self._proxy.password}".encode()
        return b"proxy-authorization: Basic %b\r\n" % base64.b64encode(pair)


def tls_context(ca_file: Path | None = None) -> ssl.SSLContext:
    """Trusts the system's authorities, or `SSL_CERT_FILE` where that is set, and those in `ca_file`."""
    context = ssl.create_default_context()
    if not os.environ.get("SSL_CERT_FILE"):
        context.load_verify_locations(certifi.where())  # some Pythons come with no authorities at all
    if ca_file is not None:
        context.load_verify_locations(ca_file)
    context.set_alpn_protocols(["http/1.1"])
    return context


_default_tls = functools.cache(tls_context)


async def _connect(connection: Connection, url: httpx.URL, tls: ssl.SSLContext | None) -> None:
    loop, host = asyncio.get_running_loop(), url.raw_host.decode()
    addresses = await loop.getaddrinfo(host, url.port or _PORTS[url.scheme], type=socket.SOCK_STREAM)
    sock = await aiohappyeyeballs.start_connection(addresses, happy_eyeballs_delay=0.25)
    sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    sock.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
    await loop.create_connection(
        lambda: connection, sock=sock, ssl=tls, server_hostname=host if tls else None
    )


def _proxy_for(url: httpx.URL) -> httpx.URL | None:
    proxies = urllib.request.getproxies_environment()
    text = proxies.get(url.scheme) or proxies.get("all")
    if not text or urllib.request.proxy_bypass(f"{url.host}:{url.port or _PORTS[url.scheme]}"):
        return None
    try:
        proxy = httpx.URL(text if "://" in text else f"http://{text}")
    except httpx.InvalidURL:
        proxy = httpx.URL()
    if proxy.scheme not in _PORTS or not proxy.host:
        raise httpx.ProxyError("the proxy in the environment is not an http or https URL")
    return proxy


def _explain(error: OSError) -> httpx.TransportError:
    """In our own words, which name no address."""
    if isinstance(error, TimeoutError):
        return httpx.ConnectTimeout("connecting took longer than `connect_timeout`")
    if isinstance(error, ssl.SSLCertVerificationError):
        return httpx.ConnectError(f"its certificate is not trusted ({error.verify_message}); see `ca_file`")
    if isinstance(error, ssl.SSLError):
        return httpx.ConnectError("the TLS handshake failed")
    if isinstance(error, socket.gaierror):
        return httpx.ConnectError("its host name is unknown")
    return httpx.ConnectError(os.strerror(error.errno).lower() if error.errno else "cannot connect")
