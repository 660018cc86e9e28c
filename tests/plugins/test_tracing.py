import json
import os
import signal
import threading
from dataclasses import dataclass

import pytest
from opentelemetry.proto.collector.trace.v1.trace_service_pb2 import ExportTraceServiceRequest
from opentelemetry.proto.trace.v1.trace_pb2 import Span, Status

from gateway import ConfigError, create_app
from support import OPENING, PROVIDER_KEY, completion, delta, failure, sse, text_of, user, wait_until
from support.gateway import config_for, run_command, write_yaml
from support.provider import ScriptedProvider, Turn

TRACE, PARENT = "4bf92f3577b34da6a3ce929d0e0e4736", "00f067aa0ba902b7"
CONTEXT = {"traceparent": f"00-{TRACE}-{PARENT}-01", "tracestate": "vendor=opaque, other=1"}


def plain(value):
    kind = value.WhichOneof("value")
    return (
        [plain(each) for each in value.array_value.values] if kind == "array_value" else getattr(value, kind)
    )


def as_dict(attributes):
    return {each.key: plain(each.value) for each in attributes}


@dataclass
class Seen:
    span: Span
    resource: dict

    @property
    def attributes(self):
        return as_dict(self.span.attributes)

    @property
    def error(self):
        assert (self.span.status.code == Status.STATUS_CODE_ERROR) == ("error.type" in self.attributes)
        return self.attributes.get("error.type")


class Collector(ScriptedProvider):
    """An OTLP/HTTP receiver."""

    def __init__(self):
        super().__init__()
        self.script = lambda turn: turn.send(b"", content_type="application/x-protobuf")

    def spans(self, kind):
        return [
            Seen(span, as_dict(group.resource.attributes))
            for turn in list(self.turns)
            for group in ExportTraceServiceRequest.FromString(turn.raw).resource_spans
            for scope in group.scope_spans
            for span in scope.spans
            if span.kind == kind
        ]

    def calls(self, count=1):
        """A call's own span is its last, so its attempts have arrived by then."""
        wait_until(lambda: len(self.spans(Span.SPAN_KIND_SERVER)) >= count)
        return self.spans(Span.SPAN_KIND_SERVER)

    def attempts(self, calls=1):
        self.calls(calls)
        return self.spans(Span.SPAN_KIND_CLIENT)


@pytest.fixture
def collector(cleanup, monkeypatch):
    for name in os.environ:
        if name.startswith("OTEL_"):
            monkeypatch.delenv(name)
    monkeypatch.setenv("OTEL_BSP_SCHEDULE_DELAY", "20")
    return cleanup.enter_context(Collector())


@pytest.fixture
def traced(collector, start):
    def traced(plugins=None, top=None, **config):
        tracing = {"endpoint": collector.url, **config}
        return start(plugins={"tracing": tracing, **(plugins or {})}, **(top or {}))

    return traced


def test_without_the_plugin_the_callers_context_goes_upstream_unchanged(start, provider):
    start().ask(headers=CONTEXT)
    assert CONTEXT.items() <= provider.last.headers.items()


@pytest.mark.parametrize("stream", [False, True])
def test_a_call_continues_the_callers_trace(traced, collector, provider, stream):
    reply = traced().ask(headers=CONTEXT, stream=stream, temperature=1, max_completion_tokens=9)
    [call], [attempt] = collector.calls(), collector.attempts()
    assert (call.span.name, attempt.span.name) == ("POST chat/completions", "chat m")
    assert call.span.trace_id.hex() == attempt.span.trace_id.hex() == TRACE
    assert (call.span.parent_span_id.hex(), attempt.span.parent_span_id) == (PARENT, call.span.span_id)
    assert provider.last.headers["traceparent"] == f"00-{TRACE}-{attempt.span.span_id.hex()}-01"
    assert provider.last.headers["tracestate"] == CONTEXT["tracestate"]
    assert call.attributes == {
        "http.request.method": "POST",
        "http.response.status_code": 200,
        "promptway.endpoint": "chat/completions",
        "promptway.request_id": reply.headers["x-request-id"],
        "promptway.ending": "complete",
        "promptway.attempts": 1,
    }
    assert attempt.attributes == {
        "gen_ai.operation.name": "chat",
        "gen_ai.provider.name": "a",
        "gen_ai.request.model": "m",
        "gen_ai.request.temperature": 1.0,
        "gen_ai.request.max_tokens": 9,
        **({"gen_ai.request.stream": True} if stream else {}),
        "gen_ai.response.id": "chatcmpl-1",
        "gen_ai.response.model": "served",
        "gen_ai.response.finish_reasons": ["stop"],
        "gen_ai.usage.input_tokens": 7,
        "gen_ai.usage.output_tokens": 3,
        "promptway.attempt": 1,
    }
    assert (call.resource["service.name"], collector.last.path) == ("promptway", "/v1/traces")
    assert ("usage" in reply.text) != stream


@pytest.mark.parametrize("headers", [{}, {**CONTEXT, "traceparent": "nonsense"}])
def test_a_call_without_a_valid_context_starts_a_trace(traced, collector, provider, headers):
    traced().ask(headers=headers)
    [call] = collector.calls()
    assert not call.span.parent_span_id
    assert provider.last.headers["traceparent"].split("-")[1] == call.span.trace_id.hex()
    assert "tracestate" not in provider.last.headers


@pytest.mark.parametrize(
    ("script", "error"),
    [
        (lambda turn: turn.send(failure(), 503), "503"),
        (lambda turn: turn.stream(OPENING, sse(failure(code=500))), "500"),
        (Turn.die, "connection"),
        (Turn.hang, "timeout"),
    ],
)
def test_each_attempt_has_its_own_span(traced, collector, provider, script, error):
    provider.by_provider(a=script)
    gateway = traced({"fallback": {"retry_delays": [], "deadline": "4s"}})
    assert text_of(gateway.chat(model="pair", stream=True)) == "b"
    attempts = collector.attempts()
    assert [(each.span.name, each.error) for each in attempts] == [
        ("chat first", error),
        ("chat second", None),
    ]
    sent = [turn.headers["traceparent"].split("-")[2] for turn in provider.turns]
    assert sent == [each.span.span_id.hex() for each in attempts]
    assert ["gen_ai.usage.input_tokens" in each.attributes for each in attempts] == [False, True]
    assert collector.calls()[0].error is None


def test_a_cut_stream_is_an_error_and_an_abandoned_one_is_not(traced, collector, provider):
    gateway = traced()
    provider.script = lambda turn: (turn.open_stream(OPENING, delta(content="so")), turn.die())
    gateway.ask(stream=True)
    assert (collector.calls()[0].error, collector.attempts()[0].error) == ("no_answer", "connection")

    provider.script = Turn.hang
    with gateway.connect(json.dumps({"model": "m", "messages": [user("hi")]}).encode()):
        wait_until(lambda: len(provider.turns) == 2)
    call, attempt = collector.calls(2)[1], collector.attempts()[1]
    assert (call.attributes["promptway.ending"], call.error, attempt.error) == ("abandoned", None, None)


def test_refusals_and_cache_hits_have_no_attempt(traced, collector):
    gateway = traced({"keys": {"flags": {"team": {}}}, "cache": {}}, {"admin_key": "root"})
    gateway.ask()
    gateway.use_key(gateway.new_key("team"))
    gateway.ask()
    gateway.ask()
    names = ("http.response.status_code", "promptway.flag", "promptway.cache", "error.type")
    assert [tuple(map(call.attributes.get, names)) for call in collector.calls(3)] == [
        (401, None, None, None),
        (200, "team", "miss", None),
        (200, "team", "exact", None),
    ]
    assert len(collector.attempts()) == 1


def test_spans_hold_no_text_and_no_secret(traced, collector, provider):
    plugins = {"keys": {"flags": {"team": {}}}, "memory": {}}
    gateway = traced(plugins, {"admin_key": "root", "account_routes": {"files": "a"}})
    gateway.use_key(gateway.new_key("team"))
    headers = {**CONTEXT, "tracestate": "a=private", "x-conversation-id": "private"}
    provider.script = lambda turn: turn.send(completion("private"))
    gateway.ask("private", headers, stop=["private"], user="private", temperature="private")
    provider.script = lambda turn: turn.send(failure("private", code="private"), 500)
    gateway.ask("private")
    provider.script = lambda turn: turn.send({"id": "private"})
    for path in ("memory/private", "models/private", "files/private?name=private"):
        gateway.http.get(f"/v1/{path}")
    assert [call.error for call in collector.calls(5)] == [None, "500", None, None, None]
    exported = b"".join(turn.raw for turn in collector.turns)
    assert not [secret for secret in ("private", PROVIDER_KEY, gateway.key) if secret.encode() in exported]


def test_odd_values_cost_no_span(traced, collector, provider):
    odd = '{"id": "\\ud800", "choices": [1, {"message": {"content": "hi"}}], "usage": %s}'
    odd %= '{"prompt_tokens": 1e30, "completion_tokens": "3"}'
    provider.script = lambda turn: turn.send(odd.encode())
    assert traced().ask(seed=2**63, n=True).is_success
    [attempt] = collector.attempts()
    assert not [
        name for name in attempt.attributes if "usage" in name or "seed" in name or "response" in name
    ]


def test_a_dry_run_makes_no_span(traced, collector, tmp_path):
    (tmp_path / "dry.py").write_text(
        "from gateway import Plugin\n"
        "class Dry(Plugin):\n"
        "    stage = 0\n"
        "    async def handle(self, call, proceed):\n"
        "        call.is_dry_run = call.model == 'dry'\n"
        "        return await proceed(call)\n"
    )
    gateway = traced({"dry.py": {}})
    gateway.ask(model="dry")
    real = gateway.ask().headers["x-request-id"]
    assert [call.attributes["promptway.request_id"] for call in collector.calls()] == [real]
    assert [attempt.span.name for attempt in collector.attempts()] == ["chat m"]


def test_sampling_follows_the_caller_and_context_still_goes_upstream(traced, collector, provider):
    gateway = traced(sample=0)
    gateway.ask()
    assert not int(provider.last.headers["traceparent"][-2:], 16) & 1
    gateway.ask(headers=CONTEXT)
    assert [call.span.trace_id.hex() for call in collector.calls()] == [TRACE]


@pytest.mark.parametrize("in_config", [False, True])
def test_the_standard_variables_are_the_fallback(collector, start, monkeypatch, in_config):
    monkeypatch.setenv("OTEL_EXPORTER_OTLP_ENDPOINT", f"{collector.url}/outside")
    monkeypatch.setenv("OTEL_EXPORTER_OTLP_HEADERS", "x-team=outside")
    monkeypatch.setenv("OTEL_SERVICE_NAME", "outside")
    config = {
        "endpoint": f"{collector.url}/own/v1/traces",
        "headers": {"x-team": "own"},
        "service_name": "own",
    }
    start(plugins={"tracing": config if in_config else {}}).ask()
    [call] = collector.calls()
    found = {call.resource["service.name"], collector.last.headers["x-team"], collector.last.provider}
    assert found == {"own" if in_config else "outside"}


def test_forked_workers_send_their_last_spans_when_they_stop(collector, provider, launch, tmp_path):
    plugins = {"tracing": {"endpoint": collector.url}}
    write_yaml(tmp_path / "gateway.yaml", config_for(provider, plugins=plugins))
    gateway = launch("--workers", 2, env={"OTEL_BSP_SCHEDULE_DELAY": "600000"})
    for _ in range(10):
        gateway.ask(headers={"connection": "close"})
    gateway.process.send_signal(signal.SIGTERM)
    assert gateway.process.wait(30) == 0
    assert len({call.span.trace_id for call in collector.calls(10)}) == 10


def test_a_silent_collector_holds_up_neither_calls_nor_shutdown(collector, provider, launch, tmp_path):
    collector.script = Turn.hang
    plugins = {"tracing": {"endpoint": collector.url}}
    write_yaml(tmp_path / "gateway.yaml", config_for(provider, plugins=plugins))
    small = {"OTEL_BSP_MAX_QUEUE_SIZE": "4", "OTEL_BSP_MAX_EXPORT_BATCH_SIZE": "4"}
    gateway = launch(env={**small, "OTEL_EXPORTER_OTLP_TIMEOUT": "600"})
    gateway.ask()
    wait_until(lambda: collector.turns)
    assert {gateway.ask().status_code for _ in range(20)} == {200}
    gateway.process.send_signal(signal.SIGTERM)
    assert gateway.process.wait(20) == 0
    assert len(collector.turns) == 1  # the first export never ended


@pytest.mark.parametrize(
    ("config", "complaint"),
    [
        ({"endpoint": "collector:4318"}, "full address"),
        ({"endpoint": "http://me:hunter2@localhost"}, "password"),
        ({"headers": {"authorization": "hunter2\nmore"}}, "one line"),
        ({"sample": 2}, "sample"),
    ],
)
def test_faulty_settings_are_named(config, complaint):
    with pytest.raises(ConfigError, match=complaint) as raised:
        create_app({"plugins": {"tracing": config}})
    assert "hunter2" not in str(raised.value)


def test_a_reload_makes_a_new_exporter_only_if_its_settings_change(
    collector, provider, start, tmp_path, monkeypatch
):
    def exporters():
        return {each for each in threading.enumerate() if each.name.startswith("OtelBatch")} - others

    def reload_with(model, **tracing):
        plugins = {"tracing": {"endpoint": collector.url, **tracing}}
        config = config_for(provider, plugins=plugins, models={model: "a/m"})
        write_yaml(tmp_path / "gateway.yaml", config)
        wait_until(lambda: model in gateway.http.get("/v1/models").text)

    def service_that_traced(model):
        earlier = len(collector.spans(Span.SPAN_KIND_CLIENT))
        gateway.ask(model=model)
        [attempt] = wait_until(lambda: collector.spans(Span.SPAN_KIND_CLIENT)[earlier:])
        return attempt.resource["service.name"]

    others = set(threading.enumerate())
    gateway = start(plugins={"tracing": {"endpoint": collector.url}})
    [first] = exporters()
    fork_hooks = []
    monkeypatch.setattr(os, "register_at_fork", lambda **hooks: fork_hooks.append(hooks))

    reload_with("second")
    assert service_that_traced("second") == "promptway"
    assert exporters() == {first}
    assert not fork_hooks

    reload_with("third", service_name="renamed")
    assert service_that_traced("third") == "renamed"
    wait_until(lambda: not first.is_alive())


def test_a_missing_extra_is_named(tmp_path):
    (tmp_path / "opentelemetry.py").write_text("raise ImportError")
    write_yaml(tmp_path / "gateway.yaml", "plugins: {tracing: {}}")
    done = run_command("check", cwd=tmp_path, env={"PYTHONPATH": str(tmp_path)})
    assert done.returncode == 1
    assert (
        "gateway.yaml:1: plugins.tracing: tracing needs an extra: pip install 'promptway[otel]'"
        in done.stderr
    )
