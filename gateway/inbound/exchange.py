"""Carrying one call to its end, however it ends: the chain, then the books, then the last bytes."""

import asyncio
import functools
import time
from collections.abc import Awaitable, Callable
from dataclasses import replace
from typing import cast

from starlette.requests import ClientDisconnect

from ..basics.errors import GatewayError
from ..basics.jsonio import Json
from ..books.bookkeeper import Bookkeeper
from ..books.logs import log_crash
from ..books.prices import target_from_header
from ..config.schema import GatewayConfig
from ..core.call import Call
from ..core.charge import Charge
from ..core.outcome import CLIENT_LEFT, Ending, Outcome
from ..core.plugin import Next
from ..core.pricing import as_decimal
from ..core.reply import Reply
from .body import read_body
from .client import Client
from .recording import record_of
from .relay import Relay

# Gives a call its body, from the request's bytes.
Fill = Callable[[Call, bytes], Awaitable[None]]

_UNWATCHED_SECONDS = 0.1  # a quick call is done sooner, even under load, and is spared two tasks
_WAIT_FOR_USAGE = 1.0


class Exchange:
    # Most calls leave these as they are.
    _relay: Relay | None = None
    _has_bad_body = False
    _has_given_up = False  # on a client that has left, by cancelling the call's task
    _client_left = False
    _was_cancelled = False

    def __init__(self, call: Call, client: Client, config: GatewayConfig, books: Bookkeeper) -> None:
        self._call = call
        self._client = client
        self._config = config
        self._books = books
        self._task = cast("asyncio.Task[None]", asyncio.current_task())
        self._began_at = time.perf_counter()
        self._reply: Reply | None = None
        self._watchers: list[asyncio.TimerHandle | asyncio.Task[None]] = []

    async def run(self, chain: Next, fill: Fill) -> None:
        internals = self._call.internals
        internals.body_reader = functools.partial(self._read_body, fill)
        try:
            ending = await self._answer_unless_interrupted(chain)
            if self._client_left:
                await internals.close_upstreams()
            await self._settle(ending)
            if not self._client_left:
                await self._send_the_end()
        finally:
            if internals.upstream_closers:  # few calls have any, and a coroutine costs more than this test
                await internals.close_upstreams()
        # Our own server cancels only to stop. Another may be waiting to see its cancellation come back.
        if self._was_cancelled and not self._books.vitals.is_stopping:
            raise asyncio.CancelledError

    # Answering

    async def _answer_unless_interrupted(self, chain: Next) -> Ending:
        try:
            return await self._answer(chain)
        except ClientDisconnect:
            return self._ending_without_a_client()
        except asyncio.CancelledError:
            if self._has_given_up and self._task.cancelling() == 1:
                return self._ending_without_a_client()
            self._was_cancelled = True
            message = "The gateway is stopping. Try again."
            self._fail(GatewayError(503, message, code="gateway_stopping", headers={"retry-after": "1"}))
            return "failed"
        finally:
            if self._has_given_up:
                self._task.uncancel()
            # A cancelled task refers back to the call, whose body would stay until a garbage collection.
            while self._watchers:
                self._watchers.pop().cancel()

    def _ending_without_a_client(self) -> Ending:
        self._client_left = True
        had_it_all = self._relay is not None and self._relay.has_sent_the_whole_answer()
        is_real = self._reply is not None and not self._reply.is_stand_in
        return "complete" if had_it_all and is_real else "abandoned"

    async def _answer(self, chain: Next) -> Ending:
        try:
            reply = await chain(self._call)
            if not isinstance(reply, Reply):
                raise TypeError(f"a filter returned {type(reply).__name__}, not a Reply")
            self._reply = reply
            if reply.content.stream is None:
                is_whole = reply.status < 400 and not self._client.has_head
            else:
                self._books.expect_stream(self._call)
                self._relay = Relay(self._call, reply, reply.content.stream, self._client)
                is_whole = await self._relay.send_all_but_the_end()
        except ClientDisconnect:
            raise
        except Exception as error:
            self._fail(error)
            return "failed"
        return "complete" if is_whole and not reply.is_stand_in else "failed"

    async def _read_body(self, fill: Fill, limit: int | None) -> None:
        call = self._call
        largest = self._config.max_body_size
        try:
            raw = await read_body(self._client.receive, call.headers, min(limit or largest, largest))
            self._began_at = time.perf_counter()
            await fill(call, raw)
        except GatewayError:
            self._has_bad_body = True
            raise
        self._watchers.append(self._task.get_loop().call_later(_UNWATCHED_SECONDS, self._watch))

    def _watch(self) -> None:
        self._watchers.append(asyncio.create_task(self._stop_when_the_client_leaves()))
        if self._call.stream:
            self._watchers.append(asyncio.create_task(self._client.keep_alive(self._config.heartbeat)))

    async def _stop_when_the_client_leaves(self) -> None:
        await self._client.wait_until_it_leaves()
        # A client that stops at the finish reason has had everything, and the usage is a moment away.
        if self._call.needs_usage and self._relay and self._relay.has_sent_the_whole_answer():
            await asyncio.sleep(_WAIT_FOR_USAGE)
        self._has_given_up = True
        self._task.cancel()

    def _fail(self, error: Exception) -> None:
        if not isinstance(error, GatewayError):
            error = log_crash(self._call.id, error)
        self._reply = Reply.from_error(error)

    # Ending

    async def _settle(self, ending: Ending) -> None:
        """Tells the filters and the books. A filter that fails changes the ending, and never the charge."""
        call = self._call
        callbacks = call.internals.end_callbacks
        charge = await call.final_charge(was_abandoned=self._client_left)
        charge = await self._priced(charge)
        outcome = Outcome(ending, self._status(ending), self._answer_so_far() if callbacks else None, charge)
        while callbacks:
            try:
                await callbacks.pop()(outcome)
            except asyncio.CancelledError:
                self._was_cancelled = True  # the others still run, since one of them takes the payment
            except Exception as error:
                self._fail(error)
                ending = "abandoned" if ending == "abandoned" else "failed"
                outcome = replace(outcome, ending=ending, status=self._status(ending))

        record = record_of(call, outcome, self._reply, self._relay, self._began_at)
        if self._has_bad_body:
            record.counts_as_a_call = False
        self._books.report(record)

    async def _priced(self, charge: Charge) -> Charge:
        """Also puts the cost in the headers, for a reply whose head has not left."""
        prices, headers = self._books.prices, self._call.reply_headers
        is_free = False
        try:
            await prices.prepare_for(charge)
            if not charge.items and headers.get("x-gateway-cache") in ("exact", "semantic"):
                spared = target_from_header(headers.get("x-gateway-target", ""))
                is_free = await prices.tariffs.find(spared) is not None
        except asyncio.CancelledError:
            self._was_cancelled = True  # the filters must still hear of the end
        charge = prices.priced(charge)
        if (cost := charge.cost) is not None or is_free:
            headers["x-gateway-cost"] = as_decimal(cost or 0)
        return charge

    def _answer_so_far(self) -> Json | None:
        if self._relay is not None:
            return self._relay.answer_so_far()
        reply = self._reply
        return reply.json if reply and reply.status < 400 and isinstance(reply.json, dict) else None

    def _status(self, ending: Ending) -> int:
        return CLIENT_LEFT if ending == "abandoned" or self._reply is None else self._reply.status

    def _send_the_end(self) -> Awaitable[None]:
        assert self._reply is not None
        if self._relay is not None and self._reply.content.stream is not None:
            return self._relay.send_the_end()
        return self._client.send_whole(self._reply, self._relay.collector if self._relay else None)
