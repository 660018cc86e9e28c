"""For the routes that plugins add."""

from collections.abc import Awaitable, Callable, Collection
from dataclasses import dataclass

from starlette.requests import Request
from starlette.routing import Route
from starlette.types import Receive, Scope, Send

from ..basics.errors import ConfigError, GatewayError
from ..basics.headers import header_dict
from ..basics.jsonio import Json
from ..config.node import ConfigNode, S
from ..core.call import Call
from ..core.chain import UP_TO_AUTH, Chain
from ..core.reply import Reply
from .body import read_body
from .calls import ModelCalls
from .client import Client, Envelope
from .parsing import fill_route_call, parse_object

Handler = Callable[[Call, Request], Awaitable[Reply]]
Recogniser = Callable[[Call], Awaitable[bool]]

MODEL_CALLS = "promptway.model_calls"  # in the scope: those of the config that serves the request
_LARGEST_JSON = 2**20
_LARGEST_FROM_A_STRANGER = 64 * 2**10


class CallerRoute(Route):
    """A route behind the chain's authentication. The `Call` has the `caller` and any JSON body."""

    def __init__(
        self,
        path: str,
        handler: Handler,
        methods: Collection[str] = ("GET",),
        *,
        errors: Envelope | None = None,
        strangers: Handler | None = None,
        recognises: Recogniser | None = None,
    ) -> None:
        """`errors` makes the body of another API's error from a status and an OpenAI error object.

        `strangers` answers those whom the chain refuses with 401. It must not call a model.
        `recognises` tells from the headers whether such a caller has another credential. If not, its
        body may have 64 KiB at most.
        """
        super().__init__(path, _Endpoint(handler, errors, strangers, recognises), methods=methods)


@dataclass(frozen=True, slots=True)
class _Endpoint:
    handler: Handler
    errors: Envelope | None
    strangers: Handler | None
    recognises: Recogniser | None

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        calls: ModelCalls = scope[MODEL_CALLS]
        # The route's pattern, not its path, since the path may name something private.
        endpoint = scope["route"].path.strip("/")
        call = Call(
            endpoint, {}, header_dict(scope["headers"]), calls.upstreams.router, method=scope["method"]
        )
        call.internals.has_fixed_route = True
        client = Client(call, receive, send, envelope=self.errors)
        await calls.serve(call, client, lambda call: self._answer(call, calls.chain, scope), fill_route_call)

    async def _answer(self, call: Call, chain: Chain, scope: Scope) -> Reply:
        is_admitted = False

        async def handle(call: Call) -> Reply:
            nonlocal is_admitted
            is_admitted = True
            return await self.handler(call, Request(scope))

        try:
            return await chain.ending_in(handle, UP_TO_AUTH)(call)
        except GatewayError as error:
            if is_admitted or error.status != 401 or self.strangers is None:
                raise
            await self._read_strangers_body(call, refusal=error)
        return await self.strangers(call, Request(scope))

    async def _read_strangers_body(self, call: Call, refusal: GatewayError) -> None:
        if self.recognises is None or await self.recognises(call):
            await call.internals.read_body()
            return
        try:
            await call.internals.read_body(_LARGEST_FROM_A_STRANGER)
        except GatewayError:
            raise refusal from None


async def read_json(request: Request, model: type[S]) -> S:
    """For any other route: its JSON body of up to 1 MiB, validated. Raises `GatewayError`."""
    raw = await read_body(request.receive, request.headers, _LARGEST_JSON)
    return validated(parse_object(raw), model)


def validated(body: Json, model: type[S]) -> S:
    """Raises a `GatewayError` that names the faulty field."""
    try:
        return ConfigNode(body, "The request body").parse(model)
    except ConfigError as error:
        raise GatewayError(400, str(error), code="invalid_field") from None
