"""Passing a streamed reply on to the client, and keeping a copy for the filters that wait for its end."""

import time
from typing import Any

from ..basics.errors import GatewayError
from ..basics.jsonio import Json
from ..core.call import Call
from ..core.reply import Reply
from ..protocols.wire.faults import error_in
from ..protocols.wire.sse import CONTENT, END, ERROR, Event
from ..protocols.wire.stream import Stream
from ..protocols.wire.tokens import usage_in
from .client import Client
from .transcript import Transcript


class Relay:
    def __init__(self, call: Call, reply: Reply, stream: Stream, client: Client) -> None:
        self.first_content_at: float | None = None
        self.ended_at: float | None = None
        self.cached_usage: Any = None  # of an answer that no provider is giving now
        self._call = call
        self._reply = reply
        self._stream = stream
        self._client = client
        self.collector = call.new_dialect()
        self._transcript = Transcript(self.collector)
        self._last_bytes = b""

    async def send_all_but_the_end(self) -> bool:
        """The last batch waits until the filters know how it ended. Says whether the stream is whole."""
        client = self._client
        client.takes_events = self._stream.sse
        if not client.has_head:
            await client.send_head(self._reply.status, self._reply.headers)
        async for batch in self._stream.batches:
            self._note(batch)
            pieces, ending = [], None
            for event in batch:
                pieces.append(event.raw)
                if event.kind >= ERROR:
                    ending = ending or event
            data = b"".join(pieces)
            if ending:
                return self._end_with(ending, data)
            if data:
                await client.write(data)
        raise RuntimeError("a stream stopped without saying how")

    async def send_the_end(self) -> None:
        await self._client.write(self._last_bytes, is_last=True)
        async for _ in self._stream.batches:
            pass  # lets the upstream's connection end cleanly, to be used again

    def answer_so_far(self) -> Json | None:
        return self._transcript.answer()

    def has_sent_the_whole_answer(self) -> bool:
        """Many clients stop reading at the finish reason, before the stream's end."""
        return self._transcript.is_whole()

    def _note(self, batch: list[Event]) -> None:
        if self.first_content_at is None and any(event.kind is CONTENT for event in batch):
            self.first_content_at = time.perf_counter()
        if not self._call.attempts:
            for event in batch:
                self.cached_usage = usage_in(event.json or {}) or self.cached_usage
        if self._call.internals.end_callbacks:
            self._transcript.add(batch)

    def _end_with(self, ending: Event, last_bytes: bytes) -> bool:
        self.ended_at = time.perf_counter()
        self._last_bytes = last_bytes
        if ending.kind is ERROR and not self._stream.sse:
            raise GatewayError(502, error_in(ending.json)["message"])
        return ending.kind is END
