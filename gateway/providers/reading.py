"""Reading a provider's body in time, and turning every way it can break into an error."""

import httpx

from ..basics.errors import GatewayError
from ..basics.limits import check_reply_size
from ..core.attempt import Attempt
from .clock import Clock
from .failures import note_break
from .headers import header_dict

BROKEN = (TimeoutError, httpx.RequestError, ValueError)


def failure(attempt: Attempt, clock: Clock, cause: Exception, *, in_a_stream: bool = False) -> GatewayError:
    """Records `cause` on the attempt, and says it in words that are safe for the caller."""
    reason = clock.explain() if isinstance(cause, TimeoutError) else str(cause) or type(cause).__name__
    if isinstance(cause, TimeoutError | httpx.TimeoutException):
        attempt.fault, attempt.status, code = "timeout", 504, "upstream_timeout"
    elif isinstance(cause, httpx.TransportError):
        attempt.fault, attempt.status, code = "connection", 502, "upstream_connection_error"
    else:
        attempt.status, code = 502, "upstream_invalid_reply"
    note_break(attempt, in_a_stream=in_a_stream)
    message = f"The provider '{attempt.target.provider}' failed: {reason}."
    attempt.error_message = message
    return GatewayError(attempt.status, message, code=code)


class BodyReader:
    """Whoever makes one must have it closed."""

    def __init__(self, response: httpx.Response, clock: Clock) -> None:
        self.status = response.status_code
        self.headers = header_dict(response.headers.raw)
        self.clock = clock
        self._encoding = self.headers.get("content-encoding", "identity").lower()
        assert isinstance(response.stream, httpx.AsyncByteStream)
        self._body = response.stream
        # httpx's decoding layers are slow, and our own transport has decompressed already.
        self._pieces = aiter(self._body) if self._encoding == "identity" else response.aiter_bytes()

    async def aclose(self) -> None:
        self.clock.stop()
        await self._body.aclose()

    async def whole(self) -> bytes:
        pieces, size = [], 0
        while piece := await self.next_piece():
            pieces.append(piece)
            size += len(piece)
            check_reply_size(size)
        return b"".join(pieces)

    async def next_piece(self) -> bytes:
        if self._encoding not in ("identity", "gzip", "deflate"):
            raise ValueError("its answer is compressed in a way that was not asked for")
        with self.clock:
            return await anext(self._pieces, b"")
