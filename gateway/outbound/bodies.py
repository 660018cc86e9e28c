"""Response bodies, as streams for a caller to read."""

import zlib
from collections.abc import AsyncIterator, Iterator

import httpx

from .connection import Connection
from .pool import Pool

COMPRESSIONS = ("gzip", "deflate")  # those that are undone
_MOST_INFLATED = 2**20  # bytes at a time, so that a reader's own limit can stop a compression bomb
_MOST_COMPRESSED = 16 * 2**10  # bytes at a time, since zlib copies what is left of its input at each step
_GZIP_OR_ZLIB = zlib.MAX_WBITS | 32
_BARE_DEFLATE = -zlib.MAX_WBITS


class Body(httpx.AsyncByteStream):
    """It lets go of the connection exactly once, and never touches it again: by then it is another call's."""

    def __init__(self, connection: Connection, pool: Pool, timeout: float | None) -> None:
        self._connection: Connection | None = connection
        self._pool = pool
        self._timeout = timeout
        self._is_whole = False

    def __aiter__(self) -> AsyncIterator[bytes]:
        return self

    async def __anext__(self) -> bytes:
        if self._is_whole:
            raise StopAsyncIteration
        connection = self._connection
        if connection is None:
            raise httpx.ReadError("the connection was closed")
        try:
            data = await connection.read_body(self._timeout)
        except httpx.TransportError:
            self._release()
            raise
        if connection.response.is_complete:
            self._is_whole = True
            self._release()
        if not data:
            raise StopAsyncIteration
        return data

    async def aclose(self) -> None:
        self._release()

    def _release(self) -> None:
        connection = self._connection
        if connection is None:
            return
        self._connection = None
        if self._is_whole:
            self._pool.give_back(connection)
        else:
            connection.close()


class InflatedBody(httpx.AsyncByteStream):
    """A gzip or deflate body, decompressed. Unlike httpx's, it is an error if the data stops short."""

    def __init__(self, body: Body, encoding: str) -> None:
        self._body = body
        self._may_be_bare = encoding == "deflate"
        self._inflater = zlib.decompressobj(_GZIP_OR_ZLIB)
        self._has_begun = False

    async def __aiter__(self) -> AsyncIterator[bytes]:
        try:
            async for data in self._body:
                for start in range(0, len(data), _MOST_COMPRESSED):
                    for plain in self._inflate(data[start : start + _MOST_COMPRESSED]):
                        yield plain
        except zlib.error:
            await self._body.aclose()
            raise httpx.DecodingError("its answer cannot be decompressed") from None
        if self._has_begun and not self._inflater.eof:
            raise httpx.ReadError("its compressed answer was cut short")

    async def aclose(self) -> None:
        await self._body.aclose()

    def _inflate(self, data: bytes) -> Iterator[bytes]:
        if not self._has_begun and self._may_be_bare and not _starts_with_wrapper(data):
            self._inflater = zlib.decompressobj(_BARE_DEFLATE)
        self._has_begun = True
        while True:
            if self._inflater.eof:
                if not data:
                    return
                self._inflater = zlib.decompressobj(_GZIP_OR_ZLIB)  # gzip may come in several members
            plain = self._inflater.decompress(data, _MOST_INFLATED)
            if plain:
                yield plain
            data = self._inflater.unused_data if self._inflater.eof else self._inflater.unconsumed_tail
            if not plain and not data:
                return


def _starts_with_wrapper(data: bytes) -> bool:
    """`deflate` means zlib's format, but some servers leave out its wrapper, and some send gzip's."""
    is_zlib = data[0] & 0x0F == zlib.DEFLATED
    is_gzip = data[0] == 0x1F
    return is_zlib or is_gzip
