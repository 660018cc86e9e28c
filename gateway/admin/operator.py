"""Calls that the operator makes through /admin, with no proxy key."""

import asyncio
from collections.abc import Awaitable, Callable
from typing import Any

from pydantic import Field
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import BaseRoute, Route
from starlette.types import Receive, Scope, Send

from ..basics import jsonio
from ..basics.errors import GatewayError, quoted
from ..basics.headers import header_dict
from ..basics.paths import destination_at
from ..config.settings import Settings
from ..core.call import Call
from ..core.caller import Caller
from ..core.catalog import Catalog, Prompt
from ..inbound.body import read_body
from ..inbound.calls import ModelCalls
from ..inbound.client import Client
from ..inbound.parsing import fill_model_call, parse_object
from ..inbound.routes import validated
from ..protocols.chat.dialect import CHAT
from ..protocols.endpoints import ENDPOINTS
from .explain import Explanation
from .trial import Trial, with_model, without_prompt_filters

_NO_CACHE = {"cache-control": "no-store"}
_NEARBY_VERSIONS = 20


class _Wanted(Settings):
    body: dict[str, Any]
    path: str = CHAT
    headers: dict[str, str] = Field(default_factory=dict)
    flag: str = ""
    model: str = ""  # in place of the template's own


def operator_routes(calls: ModelCalls, catalog: Catalog, max_body_size: int) -> list[BaseRoute]:
    async def explain(request: Request) -> Response:
        raw = await read_body(request.receive, request.headers, max_body_size)
        given = await asyncio.to_thread(parse_object, raw)
        wanted = validated(given if "body" in given else {"body": given}, _Wanted)
        destination = destination_at(wanted.path)
        endpoint = destination.endpoint
        if not calls.serves(endpoint):
            raise GatewayError(400, f"{quoted(wanted.path)} is no route that calls a model.", param="path")
        chain = with_model(calls.filters_for(endpoint), wanted.model)
        lines = [
            (name.encode(errors="replace"), value.encode(errors="replace"))
            for name, value in wanted.headers.items()
        ]
        call = _as_operator(calls.new_call(endpoint, header_dict(lines)), wanted.flag)
        await fill_model_call(call, jsonio.dumps(wanted.body), destination.deployment)
        return _json(await Explanation(call, calls.upstreams).run(chain))

    async def playground(scope: Scope, receive: Receive, send: Send) -> None:
        call = _as_operator(calls.new_call(CHAT, dict(_NO_CACHE)))
        await calls.serve(call, Client(call, receive, send), calls.chain_for(CHAT), fill_model_call)

    async def trial(scope: Scope, receive: Receive, send: Send) -> None:
        query = Request(scope).query_params
        endpoint = query.get("endpoint", CHAT)
        if endpoint not in ENDPOINTS:
            raise GatewayError(400, f"{quoted(endpoint)} is no route that calls a model.", param="endpoint")
        chain = calls.filters_for(endpoint)
        if query.get("as_written") == "true":
            chain = without_prompt_filters(chain)
        call = _as_operator(calls.new_call(endpoint, dict(_NO_CACHE)))
        await Trial(call, calls, with_model(chain, query.get("model", "")))(scope, receive, send)

    async def choices(request: Request) -> Response:
        versions = await _versions_of(request.query_params.get("id", ""), catalog, calls.new_call(CHAT, {}))
        return _json({"models": calls.upstreams.router.names(), "versions": [*map(_form_of, versions)]})

    async def prompts(request: Request) -> Response:
        found = await catalog.list(calls.new_call(CHAT, {}))
        return _json({"data": [_described(prompt) for prompt in found]})

    return [
        Route("/admin/explain", explain, methods=["POST"]),
        Route("/admin/playground", _Asgi(playground), methods=["POST"]),
        Route("/admin/prompts", prompts),
        # These serve the playground and `promptway test`, and are no part of the API.
        Route("/admin/console/trial", _Asgi(trial), methods=["POST"]),
        Route("/admin/console/choices", choices),
    ]


class _Asgi:
    """Starlette takes a bare function for a request handler."""

    def __init__(self, app: Callable[[Scope, Receive, Send], Awaitable[None]]) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        await self._app(scope, receive, send)


def _as_operator(call: Call, flag: str = "") -> Call:
    call.is_operator = True
    call.caller = Caller("operator", flag)
    return call


async def _versions_of(name: str, catalog: Catalog, call: Call) -> list[Prompt]:
    """A source lists one version of each prompt, so this asks for the first few and for those around it."""
    served = await catalog.find(name, call)
    if served is None:
        return []
    around = range(max(1, served.version - _NEARBY_VERSIONS), served.version + _NEARBY_VERSIONS + 1)
    numbers = sorted({*range(1, _NEARBY_VERSIONS + 1), *around})
    found = [await catalog.find(f"{served.id}@{number}", call) for number in numbers]
    return [prompt for prompt in found if prompt is not None]


def _described(prompt: Prompt) -> jsonio.Json:
    return {
        "id": prompt.id,
        "version": prompt.version,
        "description": prompt.description,
        "parameters": dict(prompt.parameter_types),
    }


def _form_of(prompt: Prompt) -> jsonio.Json:
    """The playground's fields, each with its type or None. Templates and the shell name untyped ones too."""
    untyped = dict.fromkeys(getattr(prompt, "property_names", ()))
    return {"version": prompt.version, "parameters": {**untyped, **prompt.parameter_types}}


def _json(value: Any) -> Response:
    return Response(jsonio.dumps(value), headers={"cache-control": "no-store"}, media_type="application/json")
