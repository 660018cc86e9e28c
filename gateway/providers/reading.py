"""Reading a provider's body in time, and turning every way it can break into an error."""

import httpx

from ..basics.errors import GatewayError
from ..basics.limits import check_reply_size
from ..core.attempt import Attempt
from ..outbound.messages import Response
from .clock import Clock
from .failures import note_break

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

    def __init__(self, response: Response, clock: Clock) -> None:
        self.status = response.status
        self.headers = response.headers
        self.clock = clock
        self._is_readable = response.headers.get("content-encoding", "identity").lower() == "identity"
        self._arrived = b""  # the whole body, if it came with the headers
        self._stream: httpx.AsyncByteStream | None = None
        if isinstance(response.body, bytes):
            self._arrived = response.body
        else:
            self._stream = response.body
            self._pieces = aiter(response.body)

    async def aclose(self) -> None:
        if self._stream is not None:
            await self._stream.aclose()

    async def whole(self) -> bytes:
        if self._stream is None and self._is_readable:
            check_reply_size(len(self._arrived))
            return self._arrived
        pieces, size = [], 0
        while piece := await self.next_piece():
            pieces.append(piece)
            size += len(piece)
            check_reply_size(size)
        return b"".join(pieces)

    async def next_piece(self) -> bytes:
        """Returns b"" at the end of the body."""
        if not self._is_readable:
            raise ValueError("its answer is compressed in a way that was not asked for")
        if self._stream is None:
            piece, self._arrived = self._arrived, b""
            return piece
        with self.clock:
            return await anext(self._pieces, b"")
