"""Reading a request's bytes, within `max_body_size`."""

import asyncio
from collections.abc import Mapping

from starlette.requests import ClientDisconnect
from starlette.types import Receive

from ..basics.errors import GatewayError
from .compression import decompress


async def read_body(receive: Receive, headers: Mapping[str, str], limit: int) -> bytes:
    """The whole body, decompressed. Raises `ClientDisconnect` if the client leaves first."""
    declared = headers.get("content-length", "")
    if declared.isdecimal() and int(declared) > limit:
        raise _too_large(limit)
    pieces = []
    size = 0
    has_more = True
    while has_more:
        message = await receive()
        if message["type"] == "http.disconnect":
            raise ClientDisconnect
        piece = message.get("body", b"")
        pieces.append(piece)
        size += len(piece)
        if size > limit:
            raise _too_large(limit)
        has_more = message.get("more_body", False)
    raw = b"".join(pieces)
    return await _inflated(raw, headers["content-encoding"], limit) if "content-encoding" in headers else raw


async def _inflated(raw: bytes, encoding: str, limit: int) -> bytes:
    encoding = encoding.strip().lower()
    if encoding == "identity":
        return raw
    plain = await asyncio.to_thread(decompress, raw, encoding, limit + 1)
    if len(plain) > limit:
        raise _too_large(limit)
    return plain


def _too_large(limit: int) -> GatewayError:
    message = f"The request body is larger than the gateway's limit of {limit:,} bytes."
    return GatewayError(413, message, code="request_too_large")
