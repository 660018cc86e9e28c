"""OpenTelemetry spans: one for each call, and one inside it for each upstream attempt."""

from __future__ import annotations

import asyncio
import os
import re
import threading
import time
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, TypeGuard

from pydantic import AfterValidator, Field

from gateway import Call, Context, Filter, Next, Outcome, Plugin, Reply, Settings, Stage, Target, parse_url

try:
    from opentelemetry.context import Context as SpanParent
    from opentelemetry.exporter.otlp.proto.http.trace_exporter import OTLPSpanExporter
    from opentelemetry.sdk.resources import Resource
    from opentelemetry.sdk.trace import TracerProvider
    from opentelemetry.sdk.trace.export import BatchSpanProcessor
    from opentelemetry.sdk.trace.sampling import ParentBased, TraceIdRatioBased
    from opentelemetry.trace import Span, SpanKind, StatusCode, Tracer, get_current_span, set_span_in_context
    from opentelemetry.trace.propagation.tracecontext import TraceContextTextMapPropagator
except ImportError:
    _HAS_EXTRA = False
else:
    _HAS_EXTRA = True

_FLUSH_SECONDS = 2
_LONGEST_TEXT = 512
_OPERATIONS = {"chat/completions": "chat", "responses": "chat", "completions": "text_completion"}
_PARAMETERS = {
    "temperature": "gen_ai.request.temperature",
    "top_p": "gen_ai.request.top_p",
    "frequency_penalty": "gen_ai.request.frequency_penalty",
    "presence_penalty": "gen_ai.request.presence_penalty",
    "seed": "gen_ai.request.seed",
    "n": "gen_ai.request.choice.count",
    "max_tokens": "gen_ai.request.max_tokens",
    "max_completion_tokens": "gen_ai.request.max_tokens",
    "max_output_tokens": "gen_ai.request.max_tokens",
}
_FRACTIONS = ("temperature", "top_p", "frequency_penalty", "presence_penalty")
_USAGE = {
    "prompt_tokens": "gen_ai.usage.input_tokens",
    "input_tokens": "gen_ai.usage.input_tokens",
    "completion_tokens": "gen_ai.usage.output_tokens",
    "output_tokens": "gen_ai.usage.output_tokens",
    "prompt_tokens_details.cached_tokens": "gen_ai.usage.cache_read.input_tokens",
    "input_tokens_details.cached_tokens": "gen_ai.usage.cache_read.input_tokens",
    "completion_tokens_details.reasoning_tokens": "gen_ai.usage.reasoning.output_tokens",
    "output_tokens_details.reasoning_tokens": "gen_ai.usage.reasoning.output_tokens",
}


def _traces_url(text: str) -> str:
    url = parse_url(text, example="http://localhost:4318")
    return str(url.copy_with(path="/v1/traces") if url.path == "/" else url)


def _headers(given: dict[str, str]) -> dict[str, str]:
    # Caught here, because the exporter would fail on every batch and log the value.
    for name, value in given.items():
        if not (re.fullmatch(r"[\w.-]+", name, re.ASCII) and re.fullmatch(r"[ -~]*", value.strip())):
            raise ValueError("a header is a plain name and one line of ASCII")
    return {name: value.strip() for name, value in given.items()}


class TracingConfig(Settings):
    endpoint: Annotated[str, AfterValidator(_traces_url)] | None = None
    headers: Annotated[dict[str, str], AfterValidator(_headers)] = Field(default_factory=dict, repr=False)
    service_name: str | None = None
    sample: Annotated[float, Field(ge=0, le=1)] | None = None


@dataclass
class _SharedProvider:
    """Reloads share one while its settings stay, since each registers fork hooks that are never freed."""

    provider: TracerProvider
    users: int = 0


class Tracing(Plugin):
    Config = TracingConfig
    config: TracingConfig

    def __init__(self, config: TracingConfig, context: Context) -> None:
        super().__init__(config, context)
        if not _HAS_EXTRA:
            raise context.section.fault("tracing needs an extra: pip install 'promptway[otel]'")
        self._propagator = TraceContextTextMapPropagator()
        self._tracer: Tracer | None = None  # commands run the chain without starting it
        self._providers: dict[Hashable, _SharedProvider] = context.keep("providers", dict)

    def filters(self) -> Sequence[Filter]:
        name = self.context.name
        return [
            Filter(name, Stage.AUTH - 50, self._trace_call, reads_body=False),
            Filter(f"{name} attempts", Stage.FALLBACK + 1, self._trace_attempt),
        ]

    async def start(self) -> None:
        # The SDK takes settings from the environment too, which a reload of .env may change.
        self._settings = (self.config.model_dump_json(), frozenset(os.environ.items()))
        if self._settings not in self._providers:
            # Not the global provider: that one can be set only once, and belongs to whoever embeds us.
            self._providers[self._settings] = _SharedProvider(await asyncio.to_thread(self._new_provider))
        shared = self._providers[self._settings]
        shared.users += 1
        self._tracer = shared.provider.get_tracer("promptway")

    async def close(self) -> None:
        shared = self._providers[self._settings]
        shared.users -= 1
        if shared.users:
            return
        del self._providers[self._settings]
        # The SDK waits 30 s for a silent collector. A daemon thread can be left behind.
        flusher = threading.Thread(target=shared.provider.shutdown, daemon=True)
        flusher.start()
        await asyncio.to_thread(flusher.join, _FLUSH_SECONDS)

    def _new_provider(self) -> TracerProvider:
        """For each setting that is None, the SDK reads its own variables."""
        config = self.config
        named_outside = os.environ.get("OTEL_SERVICE_NAME") or re.search(
            r"(^|,)\s*service\.name\s*=", os.environ.get("OTEL_RESOURCE_ATTRIBUTES", "")
        )
        name = config.service_name or (None if named_outside else "promptway")
        provider = TracerProvider(
            sampler=None if config.sample is None else ParentBased(TraceIdRatioBased(config.sample)),
            resource=Resource.create({"service.name": name} if name else {}),
            shutdown_on_exit=False,
        )
        exporter = OTLPSpanExporter(config.endpoint, headers=config.headers or None)
        provider.add_span_processor(BatchSpanProcessor(exporter))
        return provider

    async def _trace_call(self, call: Call, proceed: Next) -> Reply:
        if self._tracer is None or call.is_dry_run:
            return await proceed(call)
        # Without `tracestate`: it is the caller's free text, which the SDK would log and export.
        parent = self._propagator.extract({"traceparent": call.headers.get("traceparent", "")}, SpanParent())
        if not get_current_span(parent).get_span_context().is_valid:
            call.headers.pop("tracestate", None)  # it describes a trace that is not being continued
        trace = call.state[self.context.name] = _CallTrace(call, self._tracer, parent)

        async def end(outcome: Outcome) -> None:
            del call.state[self.context.name]  # the two refer to each other, and would keep the body alive
            await trace.end(outcome)

        call.on_end(end)
        return await proceed(call)

    async def _trace_attempt(self, call: Call, proceed: Next) -> Reply:
        trace: _CallTrace | None = call.state.get(self.context.name)
        if trace is None:
            return await proceed(call)
        attempt = trace.begin_attempt(call.target or call.targets()[0])
        self._propagator.inject(call.headers, set_span_in_context(attempt.span, SpanParent()))
        call.needs_usage = True
        call.on_end(attempt.end_with_call)
        try:
            reply = await proceed(call)
        except BaseException:
            attempt.interrupted_at = time.time_ns()  # only later is it known whose patience ran out
            raise
        # Audio and files are relayed as streams, whether or not the call asked for one.
        if reply.status >= 400 or reply.json is not None:
            attempt.end(reply.json)
        return reply


class _CallTrace:
    """The server span of one call."""

    def __init__(self, call: Call, tracer: Tracer, parent: SpanParent) -> None:
        self._call = call
        self._tracer = tracer
        self._attempt: _AttemptTrace | None = None
        endpoint = _endpoint(call)
        attributes = {
            "http.request.method": call.method,
            "promptway.endpoint": endpoint,
            "promptway.request_id": call.id,
        }
        self._span = tracer.start_span(f"{call.method} {endpoint}", parent, SpanKind.SERVER, attributes)

    def begin_attempt(self, target: Target) -> _AttemptTrace:
        if self._attempt is not None:
            self._attempt.end(None)
        call, endpoint = self._call, _endpoint(self._call)
        operation = _OPERATIONS.get(endpoint, endpoint)
        attributes = {
            "gen_ai.operation.name": operation,
            "gen_ai.provider.name": target.provider,
            "gen_ai.request.model": _text(target.model),
            "gen_ai.request.stream": call.stream or None,
            "promptway.attempt": len(call.attempts) + 1,
            **_parameters(call.body),
            **_prompt(call),
        }
        span = self._tracer.start_span(
            f"{operation} {target.model}".strip(),
            set_span_in_context(self._span, SpanParent()),
            SpanKind.CLIENT,
            _present(attributes),
        )
        self._attempt = _AttemptTrace(call, span)
        return self._attempt

    async def end(self, outcome: Outcome) -> None:
        call, span = self._call, self._span
        attributes = {
            "http.response.status_code": outcome.status,
            "promptway.ending": outcome.ending,
            "promptway.attempts": len(call.attempts),
            "promptway.flag": _text(call.caller.group) if call.caller else None,
            "promptway.cache": call.reply_headers.get("x-gateway-cache"),
            **_prompt(call),
        }
        span.set_attributes(_present(attributes))
        # By the HTTP conventions, a 4xx is no error of the server's.
        if outcome.status >= 500:
            _fail(span, str(outcome.status))
        elif outcome.ending == "failed" and outcome.status < 400:
            _fail(span, "no_answer")
        span.end()


class _AttemptTrace:
    """The client span of one attempt. A stream's stays open until the next attempt or the call's end."""

    def __init__(self, call: Call, span: Span) -> None:
        self.span = span
        self.interrupted_at: int | None = None
        self._call = call
        self._index = len(call.attempts)
        self._is_over = False

    async def end_with_call(self, outcome: Outcome) -> None:
        self.end(outcome.answer, has_failed=outcome.ending == "failed")

    def end(self, answer: Any, *, has_failed: bool = False) -> None:
        was_over, self._is_over = self._is_over, True
        # A request that was refused before it left is no attempt, and a span never ended is never sent.
        if was_over or len(self._call.attempts) <= self._index or not self.span.is_recording():
            return
        attempt = self._call.attempts[self._index]
        if attempt.fault or (attempt.status or 0) >= 400:
            _fail(self.span, attempt.fault or str(attempt.status))
        else:
            if self._call.is_repeatable:  # an account route answers with a stored object, not a model's work
                self.span.set_attributes(_present(_response(answer)))
            if has_failed:
                _fail(self.span, "no_answer")
        self.span.end(self.interrupted_at)


def _endpoint(call: Call) -> str:
    """Without the ids in its path, which may be private and would make every span's name unique."""
    has_ids = not call.is_repeatable or call.endpoint.startswith("models/")
    return call.endpoint.partition("/")[0] if has_ids else call.endpoint.removeprefix("v1/")


def _prompt(call: Call) -> dict[str, Any]:
    if (template := call.template) is None:
        return {}
    return {"gen_ai.prompt.name": _text(template.id), "gen_ai.prompt.version": str(template.version)}


def _parameters(body: dict[str, Any]) -> dict[str, Any]:
    return {
        name: float(value) if key in _FRACTIONS else value
        for key, name in _PARAMETERS.items()
        if _is_number(value := body.get(key))
    }


def _response(answer: Any) -> dict[str, Any]:
    choices = _at(answer, "choices")
    reasons = [_text(_at(choice, "finish_reason")) for choice in choices] if isinstance(choices, list) else []
    usage = _at(answer, "usage")
    return {
        "gen_ai.response.id": _text(_at(answer, "id")),
        "gen_ai.response.model": _text(_at(answer, "model")),
        "gen_ai.response.finish_reasons": [reason for reason in reasons[:128] if reason] or None,
        **{name: int(count) for path, name in _USAGE.items() if _is_number(count := _at(usage, path))},
    }


def _at(value: Any, path: str) -> Any:
    for key in path.split("."):
        value = value.get(key) if isinstance(value, dict) else None
    return value


def _is_number(value: Any) -> TypeGuard[float]:
    """One that OTLP can carry. A value that it cannot would cost other calls their spans too."""
    return type(value) in (int, float) and abs(value) < 2**63


def _text(value: Any) -> str | None:
    return (
        value if isinstance(value, str) and 0 < len(value) <= _LONGEST_TEXT and value.isprintable() else None
    )


def _present(attributes: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in attributes.items() if value is not None}


def _fail(span: Span, kind: str) -> None:
    """With no description, since a provider's error may quote the prompt."""
    span.set_attribute("error.type", kind)
    span.set_status(StatusCode.ERROR)
