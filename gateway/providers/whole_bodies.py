"""For a sender that must read a response before it passes it on."""

from ..basics.limits import check_reply_size
from ..outbound.messages import Response


async def body_of(response: Response) -> bytes:
    """Closes the response. Raises `ValueError` if it is too large."""
    if isinstance(response.body, bytes):
        check_reply_size(len(response.body))
        return response.body
    pieces, size = [], 0
    try:
        async for piece in response.body:
            pieces.append(piece)
            size += len(piece)
            check_reply_size(size)
    finally:
        await response.body.aclose()
    return b"".join(pieces)


def with_body(response: Response, body: bytes) -> Response:
    framing = ("content-length", "content-encoding", "transfer-encoding")
    headers = {name: value for name, value in response.headers.items() if name not in framing}
    return Response(response.status, headers, body)
