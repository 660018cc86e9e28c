"""A real call made to try a prompt, which also reports its tokens, cost and time."""

import time
from typing import Any

from starlette.datastructures import Headers
from starlette.responses import Response
from starlette.types import Message, Receive, Scope, Send

from ..basics import jsonio
from ..basics.jsonio import Json
from ..core.call import Call
from ..core.chain import Chain
from ..core.outcome import Outcome
from ..core.plugin import Filter, Next, Stage
from ..core.pricing import BILLION
from ..core.reply import Reply
from ..inbound.calls import ModelCalls
from ..inbound.client import Client
from ..inbound.parsing import fill_model_call

_WRITING_THE_PROMPT = range(Stage.PROMPTS, Stage.LIMITS)


def with_model(chain: Chain, model: str) -> Chain:
    """As if the call's template named `model`. A caller cannot do that, since a template's fields win."""
    if not model:
        return chain

    async def set_model(call: Call, proceed: Next) -> Reply:
        call.body["model"] = model
        return await proceed(call)

    return Chain([*chain.filters, Filter("chosen model", Stage.REWRITE - 1, set_model)])


def without_prompt_filters(chain: Chain) -> Chain:
    """For a prompt that must arrive as it was written, even where only templates are served."""
    return Chain(entry for entry in chain.filters if int(entry.stage) not in _WRITING_THE_PROMPT)


class Trial:
    """An ASGI app for one call.

    A stream passes through, and ends with one more event, `{"report": ...}`. Any other reply, an error
    too, becomes a 200 with `{"report": ..., "request": ..., "reply": ...}`.
    """

    def __init__(self, call: Call, calls: ModelCalls, chain: Chain) -> None:
        self._call = call
        self._calls = calls
        self._chain = chain.ending_in(calls.upstreams.send)
        self._report: Json = {}
        self._is_stream = False
        self._body = bytearray()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        call = self._call
        began_at = time.perf_counter()

        async def note_end(outcome: Outcome) -> None:
            self._report = self._report_of(outcome, time.perf_counter() - began_at)

        async def relay_or_hold(message: Message) -> None:
            if message["type"] == "http.response.start":
                content_type = Headers(raw=message["headers"]).get("content-type", "")
                self._is_stream = call.stream and content_type.startswith("text/event-stream")
            if self._is_stream:
                await send({**message, "more_body": True})
            else:
                self._body += message.get("body", b"")

        call.needs_usage = True
        call.on_end(note_end)
        await self._calls.serve(call, Client(call, receive, relay_or_hold), self._chain, fill_model_call)

        if self._is_stream:
            event = b"data: %b\n\n" % jsonio.dumps({"report": self._report})
            await send({"type": "http.response.body", "body": event})
        else:
            whole = jsonio.dumps({"report": self._report, "request": call.body, "reply": self._reply()})
            await Response(whole, media_type="application/json")(scope, receive, send)

    def _reply(self) -> Any:
        return Reply(200, bytes(self._body)).json

    def _report_of(self, outcome: Outcome, seconds: float) -> Json:
        items = outcome.charge.items
        is_priced = all(item.cost is not None for item in items)
        return {
            "status": outcome.status,
            "is_complete": outcome.ending == "complete",  # which a canned answer is not
            "template": self._call.reply_headers.get("x-gateway-template"),
            "target": str(items[-1].target) if items else None,
            "input_tokens": sum(item.tokens.input for item in items),
            "output_tokens": sum(item.tokens.output for item in items),
            "is_estimate": outcome.charge.is_estimate,
            "cost": (outcome.charge.cost or 0) / BILLION if is_priced else None,
            "seconds": seconds,
        }
