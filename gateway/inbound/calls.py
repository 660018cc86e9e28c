"""From a request for a model to its call, and to the chain that serves it."""

from collections.abc import Awaitable
from typing import NamedTuple

from ..books.bookkeeper import Bookkeeper
from ..config.schema import GatewayConfig
from ..core.call import Call
from ..core.chain import UP_TO_AUTH, Chain
from ..core.plugin import Next
from ..core.reply import Reply
from ..protocols.chat.dialect import CHAT
from ..protocols.endpoints import ENDPOINTS
from ..protocols.faces import Protocol
from ..protocols.registry import BY_ENDPOINT, PIVOT, WITH_CLIENTS
from ..protocols.responses.dialect import RESPONSES
from ..protocols.wire.tokens import estimate_tokens
from ..providers.upstreams import Upstreams
from .client import Client
from .exchange import Exchange, Fill
from .responses.state import StoredState


class _Route(NamedTuple):
    protocol: Protocol
    endpoint: str  # as the chain sees it
    chain: Next


class ModelCalls:
    def __init__(
        self, config: GatewayConfig, chain: Chain, upstreams: Upstreams, state: StoredState, books: Bookkeeper
    ) -> None:
        self.chain = chain
        self.upstreams = upstreams
        self.books = books
        self.to_provider = chain.ending_in(upstreams.send)
        self.to_stored_state = chain.ending_in(state.relay, UP_TO_AUTH)
        self._config = config
        self._with_state = Chain([*chain.filters, *state.filters()])

        self._routes = {
            endpoint: _Route(
                BY_ENDPOINT.get(endpoint, PIVOT),
                endpoint,
                self.filters_for(endpoint).ending_in(upstreams.send),
            )
            for endpoint in ENDPOINTS
        }
        for protocol in WITH_CLIENTS:
            if protocol.endpoint not in ENDPOINTS:
                self._routes[protocol.endpoint] = _Route(
                    protocol, CHAT, _answering_in(protocol, self.to_provider)
                )
            if counting := protocol.client.counting_endpoint:
                self._routes[counting] = _Route(protocol, CHAT, chain.ending_in(_count_tokens, UP_TO_AUTH))

    def serves(self, endpoint: str) -> bool:
        return endpoint in self._routes

    def new_call(self, endpoint: str, headers: dict[str, str], query: str = "") -> Call:
        """Its body is still empty."""
        route = self._routes[endpoint]
        call = Call(route.endpoint, {}, headers, self.upstreams.router, query=query)
        call.internals.protocol = route.protocol
        call.needs_usage = route.protocol.client.always_has_usage or bool(self._config.prices)
        return call

    def chain_for(self, endpoint: str) -> Next:
        return self._routes[endpoint].chain

    def filters_for(self, endpoint: str) -> Chain:
        return self._with_state if endpoint.startswith(RESPONSES) else self.chain

    def serve(self, call: Call, client: Client, chain: Next, fill: Fill) -> Awaitable[None]:
        if self._config.prices:  # also for a call that is not from `new_call`, as on an account route
            call.needs_usage = True
        return Exchange(call, client, self._config, self.books).run(chain, fill)


def _answering_in(protocol: Protocol, chain: Next) -> Next:
    """The chain answers in chat. This puts that in the client's protocol, unless it came so."""

    async def step(call: Call) -> Reply:
        reply = await chain(call)
        content = reply.content
        if content.stream is not None:
            if content.stream.raw_protocol != protocol.name:
                estimate = await _estimated_prompt(call)
                chunks = content.stream.batches
                content.stream.batches = protocol.client.stream_after_chain(chunks, call.body, estimate)
        elif content.native_body is not None:
            content.json = reply.json
            content.body = content.native_body
        elif reply.status < 400:
            reply.show(protocol.client.answer(reply.json, call.body))
        elif reply.is_context_overflow:
            reply.status = 400  # some servers say 500, which an SDK would try again in vain
        return reply

    return step


async def _estimated_prompt(call: Call) -> int:
    """An attempt has counted a large request already."""
    return call.attempts[-1].work.estimated_prompt if call.attempts else await call.estimate_prompt()


async def _count_tokens(call: Call) -> Reply:
    """An estimate, so that it costs no quota and works for every provider."""
    call.endpoint = call.internals.protocol.client.counting_endpoint or call.endpoint
    call.targets()  # refuses a model that is not configured
    count = await call.compute(estimate_tokens, [call.body.get("messages"), call.body.get("tools")])
    return Reply.from_json({"input_tokens": count})
