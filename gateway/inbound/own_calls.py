"""Calls that no client makes, such as a plugin's to its embedder. They skip the chain, but not the books."""

import time
from dataclasses import replace

from ..basics.jsonio import Json
from ..books.bookkeeper import Bookkeeper
from ..config.node import ConfigNode
from ..core.call import Call
from ..core.charge import Charge, Payer
from ..core.outcome import CLIENT_LEFT, Ending, Outcome
from ..core.plugin import Next
from ..core.reply import Reply
from ..core.routing import Target
from ..core.upstream import Upstream
from ..providers.upstreams import Upstreams
from .recording import record_of


class OwnCalls:
    def __init__(self, upstreams: Upstreams, books: Bookkeeper) -> None:
        self._upstreams = upstreams
        self._books = books

    def upstream(self, name: str, node: ConfigNode) -> Upstream:
        target = self._upstreams.target_named(name, node)
        address = self._upstreams.providers[target.provider].config.base_url
        return Upstream(target, f"{address} {target.model}", self._post)

    def new_call(self, endpoint: str, body: Json, payer: Payer | None, method: str = "POST") -> Call:
        call = Call(endpoint, body, {}, self._upstreams.router, method=method)
        call.caller = payer.caller if payer else None
        return call

    async def run(self, call: Call, step: Next, payer: Payer | None) -> Reply:
        """The payer is charged for the tokens, and for no further call."""
        began_at = time.perf_counter()
        reply = None
        try:
            reply = await step(call)
            return reply
        finally:
            await call.internals.close_upstreams()
            charge = await call.final_charge(was_abandoned=False)
            try:
                await self._books.prices.prepare_for(charge)
            finally:
                await self._settle(call, reply, self._books.prices.priced(charge), payer, began_at)

    async def _settle(
        self, call: Call, reply: Reply | None, charge: Charge, payer: Payer | None, began_at: float
    ) -> None:
        status = reply.status if reply else CLIENT_LEFT
        ending: Ending = "complete" if status < 400 else "failed"
        record = record_of(call, Outcome(ending, status, None, charge), reply, None, began_at)
        record.is_own = True
        record.made_for = payer.request_id if payer else None
        record.reduces_savings = payer is not None and payer.reduces_savings
        self._books.report(record)
        if payer and payer.account and charge.items:
            await payer.account.add(replace(charge, calls=0))

    async def _post(self, target: Target, endpoint: str, body: Json, payer: Payer | None) -> Reply:
        call = self.new_call(endpoint, body, payer)
        call.target = target
        return await self.run(call, self._upstreams.send, payer)
