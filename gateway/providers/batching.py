"""Sending an embeddings call in batches. To the rest of the gateway it is one request, and one attempt."""

import asyncio
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

from ..basics.limits import check_reply_size
from ..outbound.messages import Request, Response, Sender
from ..protocols.embeddings import Batch, EmbeddingJob
from .whole_bodies import body_of, with_body

_AT_ONCE = 8
_READ_AT_ONCE = 2**18  # a larger answer is read in a thread


@dataclass(slots=True)
class BatchedRequest(Request):
    """Its body is the first batch of its job."""

    job: EmbeddingJob = field(kw_only=True)


class BatchingSender:
    def __init__(self, inner: Sender) -> None:
        self._inner = inner

    async def send(self, request: Request) -> Response:
        if isinstance(request, BatchedRequest):
            return await _Run(self._inner, request).response()
        return await self._inner.send(request)


class _Refused(Exception):
    def __init__(self, response: Response) -> None:
        self.response = response


class _Run:
    def __init__(self, sender: Sender, request: BatchedRequest) -> None:
        self._sender = sender
        self._request = request
        self._job = request.job
        self._size = 0

    async def response(self) -> Response:
        """The whole answer, or the first failure."""
        first, *rest = self._job.batches
        try:
            # Alone, so that a call that will be refused is refused once.
            response = await self._send(first)
            await self._send_side_by_side(iter(rest), min(len(rest), _AT_ONCE))
        except _Refused as refusal:
            return refusal.response
        return with_body(response, self._job.answer())

    async def _send_side_by_side(self, waiting: Iterator[Batch], senders: int) -> None:
        async def send_in_turn() -> None:
            for batch in waiting:
                await self._send(batch)

        try:
            async with asyncio.TaskGroup() as tasks:
                for _ in range(senders):
                    tasks.create_task(send_in_turn())
        except ExceptionGroup as failures:
            raise failures.exceptions[0] from None

    async def _send(self, batch: Batch) -> Response:
        response = await self._sender.send(replace(self._request, body=batch.request))
        body = await body_of(response)
        if response.status >= 300:
            raise _Refused(with_body(response, body))
        if len(body) > _READ_AT_ONCE:
            await asyncio.to_thread(self._job.take, batch, body)
        else:
            self._job.take(batch, body)
        self._size += sum(map(len, batch.entries))
        check_reply_size(self._size)
        return response
