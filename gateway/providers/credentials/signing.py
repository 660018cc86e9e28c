"""The sender that puts a cloud's credentials on each request, and keeps them out of its errors."""

import asyncio
from collections.abc import Iterable

from ...basics.limits import LARGE_TEXTS
from ...outbound.messages import Request, Response, Sender
from ..keyring import Redactor
from ..whole_bodies import body_of, with_body
from .renewal import Credentials


class SigningSender:
    def __init__(self, inner: Sender, credentials: Credentials) -> None:
        self._inner = inner
        self._credentials = credentials

    async def send(self, request: Request) -> Response:
        grant = await self._credentials.grant()
        if len(request.body) > LARGE_TEXTS:  # a signature covers the body
            await asyncio.to_thread(grant.sign, request)
        else:
            grant.sign(request)
        response = await self._inner.send(request)
        if response.status < 400:
            return response
        if response.status in (401, 403):
            self._credentials.refused(grant)
        # AWS quotes the session's token when it finds fault with a signature.
        return with_body(response, Redactor(grant.secrets).data(await body_of(response)))


class GrantRedactor(Redactor):
    """For an error that comes under a 200, as in a stream, which the sender does not read."""

    def __init__(self, secrets: Iterable[str], credentials: Credentials) -> None:
        super().__init__(secrets)
        self._credentials = credentials

    def text(self, text: str) -> str:
        return Redactor(self._credentials.recent_secrets).text(super().text(text))
