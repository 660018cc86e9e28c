"""The HTTP face of one configuration: which request goes where."""

import functools
from collections.abc import Awaitable, Sequence
from dataclasses import dataclass

from starlette.middleware.cors import CORSMiddleware
from starlette.routing import BaseRoute, Match
from starlette.types import ASGIApp, Receive, Scope, Send

from ..basics.errors import GatewayError
from ..basics.headers import header_dict
from ..basics.paths import FOR_OPERATORS, Destination, destination_of
from ..core.call import Call, new_request_id
from ..core.catalog import Catalog
from ..core.chain import UP_TO_AUTH
from ..core.payload import Payload
from ..core.plugin import Next
from ..protocols.registry import protocol_of_client
from ..providers.headers import without_parameters
from .account_routes import account_route, without_tokens
from .calls import ModelCalls
from .client import Client
from .exchange import Fill
from .gate import Gate
from .models import ModelList
from .parsing import fill_account_call, fill_model_call
from .refusals import app_of, refuse
from .routes import MODEL_CALLS
from .unserved_headers import UnservedHeaders
from .welcome import welcome

_HOLD_STORED_STATE = ("responses", "conversations")


@dataclass(slots=True)
class _Routed:
    call: Call
    chain: Next
    fill: Fill


class Front:
    def __init__(
        self,
        gate: Gate,
        calls: ModelCalls,
        catalog: Catalog,
        routes: Sequence[BaseRoute],
        origins: Sequence[str],
    ) -> None:
        self._gate = gate
        self._calls = calls
        self._vitals = calls.books.vitals
        self._router = calls.upstreams.router
        self._to_model_list = calls.chain.ending_in(ModelList(calls.upstreams, catalog).answer, UP_TO_AUTH)
        self._unserved_headers = UnservedHeaders({entry.name for entry in calls.chain.filters})
        self._routes = routes
        self._other_routes = app_of(routes)
        self._with_cors = CORSMiddleware(
            self._serve, origins, allow_methods=["*"], allow_headers=["*"], expose_headers=["*"]
        )
        self.app: ASGIApp = self._serve_with_cors if origins else self._serve

    async def _serve_with_cors(self, scope: Scope, receive: Receive, send: Send) -> None:
        is_listed = self._with_cors.is_allowed_origin(header_dict(scope["headers"]).get("origin", ""))
        await (self._with_cors if is_listed else self._serve)(scope, receive, send)

    async def _serve(self, scope: Scope, receive: Receive, send: Send) -> None:
        destination = destination_of(scope)
        if destination.area in FOR_OPERATORS:
            await self._dispatch(destination, scope, receive, send)
            return
        vitals = self._vitals
        vitals.in_flight += 1
        try:
            await self._dispatch(destination, scope, receive, send)
        finally:
            vitals.in_flight -= 1

    def _dispatch(
        self, destination: Destination, scope: Scope, receive: Receive, send: Send
    ) -> Awaitable[None]:
        endpoint = destination.endpoint
        headers = header_dict(scope["headers"])
        if not endpoint and self._is_for_welcome(scope):
            return welcome(scope, headers, new_request_id())(scope, receive, send)
        try:
            self._gate.check(destination, headers, scope)
            routed = self._route(destination, headers, scope)
        except GatewayError as error:
            label = endpoint if self._calls.serves(endpoint) else "other"
            self._vitals.metrics.count_refusal(label, error.status)
            return refuse(error, new_request_id(), scope, receive, send)
        self._unserved_headers.note(headers)
        if routed is None:
            return self._other_routes({**scope, MODEL_CALLS: self._calls}, receive, send)
        client = Client(routed.call, receive, send, protocol_of_client(endpoint, headers).client)
        return self._calls.serve(routed.call, client, routed.chain, routed.fill)

    def _is_for_welcome(self, scope: Scope) -> bool:
        """A plugin may have a page of its own at `/`."""
        if scope["method"] not in ("GET", "HEAD"):
            return False
        return all(route.matches(scope)[0] is not Match.FULL for route in self._routes)

    def _route(self, destination: Destination, headers: dict[str, str], scope: Scope) -> _Routed | None:
        """None for a request that is no call. Raises `GatewayError`."""
        calls, endpoint, method = self._calls, destination.endpoint, scope["method"]
        query = scope["query_string"].decode("latin-1")
        if destination.is_azure:
            query = without_parameters(query, "api-version")  # an Azure provider has its own
        if calls.serves(endpoint):
            _allow("POST", method)
            fill: Fill = fill_model_call
            if destination.deployment is not None:
                fill = functools.partial(fill_model_call, deployment=destination.deployment)
            return _Routed(calls.new_call(endpoint, headers, query), calls.chain_for(endpoint), fill)

        if destination.area == "models":
            _allow("GET", method)
            call = Call(endpoint, {}, headers, self._router, method=method)
            return _Routed(call, self._to_model_list, _ignore_body)

        route = account_route(endpoint, calls.upstreams.account_routes)
        if route is None:
            return None
        call = Call(endpoint, {}, headers, self._router, method=method, query=query)
        call.internals.account_provider = route.provider
        call.internals.payload = Payload(is_opaque=True)
        if destination.area in _HOLD_STORED_STATE:
            return _Routed(call, calls.to_stored_state, fill_account_call)
        if method != "POST":
            call.internals.reconcile = without_tokens
        return _Routed(call, calls.to_provider, fill_account_call)


def _allow(allowed: str, method: str) -> None:
    if method != allowed:
        message = f"This route takes {allowed}, not {method}."
        raise GatewayError(405, message, code="method_not_allowed", headers={"allow": allowed})


async def _ignore_body(call: Call, raw: bytes) -> None:
    pass
