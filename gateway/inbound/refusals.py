"""Errors for requests that never become calls."""

from collections.abc import Sequence

from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.middleware import Middleware
from starlette.requests import ClientDisconnect, Request
from starlette.responses import Response
from starlette.routing import BaseRoute
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from ..basics import jsonio
from ..basics.errors import GatewayError, quoted
from ..basics.headers import header_dict
from ..basics.paths import endpoint_of
from ..books.logs import log_crash, log_refusal
from ..core.call import new_request_id
from ..protocols.registry import protocol_of_client


async def refuse(error: GatewayError, request_id: str, scope: Scope, receive: Receive, send: Send) -> None:
    face = protocol_of_client(endpoint_of(scope), header_dict(scope["headers"])).client
    envelope = error.envelope()
    body = face.error_body(error.status, envelope["error"]) or envelope
    headers = {**error.headers, **face.reply_headers(request_id), "x-request-id": request_id}
    await Response(jsonio.dumps(body), error.status, headers, "application/json")(scope, receive, send)
    log_refusal(request_id, scope["method"], scope["path"], error)


def app_of(routes: Sequence[BaseRoute]) -> ASGIApp:
    """Starlette's routing, with a request id on every answer and the gateway's envelope on every error."""
    app = Starlette(
        routes=routes,
        middleware=[Middleware(_WithIdAndEnvelope)],
        exception_handlers={HTTPException: _as_gateway_error},
    )
    app.router.redirect_slashes = False
    return app


class _WithIdAndEnvelope:
    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        request_id = new_request_id()
        has_started = False

        async def send_with_id(message: Message) -> None:
            nonlocal has_started
            if message["type"] == "http.response.start":
                has_started = True
                headers = message.get("headers", [])
                if all(name != b"x-request-id" for name, _ in headers):
                    message["headers"] = [*headers, (b"x-request-id", request_id.encode())]
            await send(message)

        try:
            await self._app(scope, receive, send_with_id)
        except ClientDisconnect:
            return
        except Exception as error:
            refusal = error if isinstance(error, GatewayError) else log_crash(request_id, error)
            if not has_started:
                await refuse(refusal, request_id, scope, receive, send)


async def _as_gateway_error(request: Request, error: Exception) -> Response:
    assert isinstance(error, HTTPException)
    message = f"{error.detail}: {request.method} {quoted(request.scope['path'])}."
    code = {404: "unknown_url", 405: "method_not_allowed"}.get(error.status_code)
    raise GatewayError(error.status_code, message, code=code, headers=error.headers)
