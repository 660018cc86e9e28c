"""Damaged streams, templates and configs give clear errors. FUZZ_SCALE multiplies the rounds."""

import asyncio
import functools
import importlib.metadata
import json
import logging
import re
from pathlib import Path

import httpx
import pytest
import yaml

from gateway import ConfigError, create_app
from gateway.protocols.responses.dialect import Responses
from support import anthropic, sse
from support.fuzz import ODD_VALUES, SCALE, assert_is_clear, client_of, mangled, mutated, rounds

HI = [{"role": "user", "content": "hi"}]


@pytest.fixture(autouse=True)
def _no_crash_is_logged(caplog, monkeypatch):
    # Looking up the installed plugins would be most of each round.
    monkeypatch.setattr(importlib.metadata, "entry_points", functools.cache(importlib.metadata.entry_points))
    caplog.set_level(logging.ERROR)
    yield
    assert not [record.exc_info for record in caplog.get_records("call") if record.exc_info]


def gateway_for(plugins, upstream, kind="openai"):
    """No socket is opened: `upstream` answers in this process."""
    provider = {"kind": kind, "base_url": "http://127.0.0.1:9/v1", "api_key": "k" * 40}
    if kind in ("chat", "responses"):
        provider |= {"kind": "openai", "protocols": [kind]}
    config = {"providers": {"a": provider}, "plugins": plugins}
    return create_app(config, transport=httpx.MockTransport(upstream))


def chat_chunks():
    call = {"index": 0, "id": "c", "type": "function", "function": {"name": "f", "arguments": '{"a":'}}
    deltas = [{"role": "assistant", "reasoning_content": "Hm"}, {"content": "Hi"}, {"tool_calls": [call]}]
    deltas += [{"tool_calls": [{"index": 0, "function": {"arguments": "1}"}}]}]
    choices = [{"delta": delta} for delta in deltas] + [{"delta": {}, "finish_reason": "tool_calls"}]
    usage = {"prompt_tokens": 1, "completion_tokens": 2, "prompt_tokens_details": {"cached_tokens": 1}}
    chunks = [{"id": "c", "model": "m", "choices": [{"index": 0, **choice}]} for choice in choices]
    return [*chunks, {"choices": [], "usage": usage}]


def messages_events():
    whole = anthropic.message(anthropic.THOUGHT, anthropic.text("Hello"), anthropic.tool_use("c", q="x"))
    return [json.loads(event.partition(b"data:")[2]) for event in anthropic.events_of(whole)]


def responses_events():
    dialect = Responses({})
    return [event.json for event in dialect.events_of(dialect.answer_saying("Hello", "m"))]


@pytest.mark.parametrize(
    ("path", "kind", "events"),
    [
        ("chat/completions", "openai", chat_chunks),
        ("chat/completions", "anthropic", messages_events),
        ("messages", "openai", chat_chunks),
        ("messages", "anthropic", messages_events),
        ("responses", "openai", responses_events),
        ("responses", "chat", chat_chunks),
        ("responses", "anthropic", messages_events),
        ("chat/completions", "responses", responses_events),
        ("messages", "responses", responses_events),
    ],
)
def test_a_damaged_stream_ends_whole_or_in_an_error(path, kind, events):
    pieces = []

    async def body():
        for piece in pieces:
            yield piece

    def upstream(request):
        return httpx.Response(200, headers={"content-type": "text/event-stream"}, content=body())

    async def fuzz():
        app = gateway_for({"keys": {"flags": {"f": {"self_service": True}}}, "memory": {}}, upstream, kind)
        good, whole = events(), 0
        async with app.running(), client_of(app) as client:
            for chance in rounds(150):
                damaged = mutated(good, chance)
                stream = b"".join(sse(each) for each in damaged)
                stream += b"data: [DONE]\n\n" * (events is chat_chunks)
                if chance.random() < 0.2:
                    stream = mangled(stream, chance, [b"\n", b"\r", b"\xff", b"\\ud800", b"\nevent: error\n"])
                cut = chance.randrange(1, len(stream))
                pieces[:] = stream[:cut], stream[cut:]
                question = {"input": HI} if path == "responses" else {"messages": HI, "max_tokens": 9}
                asked = {"model": "m", **question, "stream": chance.random() < 0.8}
                headers = {"x-ai-proxy-key": "f", "x-conversation-id": str(chance.random())}
                reply = await client.post(f"/v1/{path}", json=asked, headers=headers)
                assert "internal_error" not in reply.text and reply.status_code != 500, stream
                if not reply.is_success:
                    assert reply.json()["error"]["message"], stream
                elif asked["stream"] and not re.search(r'"error"(?!: ?null)', reply.text):
                    assert re.search(r"\[DONE\]|message_stop|response\.(completed|incomplete)", reply.text), (
                        stream
                    )
                    whole += 1
        assert whole > 20 * SCALE

    asyncio.run(fuzz())


TEXTS = {
    "plain": [r"Hi {{a}}, \{{b}} \\{{ b }} {{first name}} {{a.b}}"],
    "jinja": [
        "{% for x in b if x %}{{ loop.index }}{{ x | default('-') | upper }}{% else %}{{ a[0] }}{% endfor %}",
        "{% set n = 2 ** 3 %}{% if a is string and n > 1 %}{{ '%s' % a ~ n * 2 }}{% endif %}{# note #}",
        "{% macro m(x, y=1) %}{{ x | tojson }}{% endmacro %}{{ m(b) }}{% include 'p' %}{{ {'k': a}.k }}",
    ],
    "go": ['{{range $i, $x := .b}}{{printf "%d %v" $i $x}}{{end}}{{if .a}}{{template "p" .}}{{end}}'],
    "blocks": ["{{ $a }} {{$$a}} {{{ b }}} {{ $b }}", "$role", "@privacy", "\\$role"],
    "library": ['Say {a} and {b}, not {{a}} or {"json": {c}}'],
}
BITS = [*"{}%#()[]|.,$@'\"\\-*~=: \n\0é²", "", "{{", "}}", "{%", "%}", "1e999", "9" * 5000, "0x", " in "]
BITS += ["{% break %}", "{% block b %}{% endblock %}", "{% extends 'p' %}", " is x ", "|int", "/0", "\\N{x}"]


def call_with(syntax, text, values):
    """The plugins and the request that put `text` through one syntax."""
    if syntax == "blocks":
        return {"blocks": {"bot": values}}, {"model": "m", "blocks": {"user": text}, "lead": values}
    call = {"model": "template/t", "properties": values}
    if syntax == "library":
        prompt = {"id": "t", "name": "t", "description": "", "prompt": text}
        Path("prompts.json").write_text(json.dumps([prompt]))
        return {"library": {"recommended": "prompts.json", "model": "m", "mcp": False}}, call
    body = {"model": "m", "messages": [{"role": "user", "content": text}]}
    template = {"name": "t", "syntax": syntax, "template": body}
    return {"templates": {"templates": [template], "partials": {"p": "part"}}}, call


@pytest.mark.parametrize("syntax", TEXTS)
def test_a_damaged_template_is_rendered_or_refused(syntax):
    answer = {"choices": [{"index": 0, "message": {"content": "ok"}, "finish_reason": "stop"}]}

    async def fuzz():
        rendered = 0
        for chance in rounds(150):
            text = mangled(chance.choice(TEXTS[syntax]), chance, BITS)
            values = mutated({"a": "text", "b": ["x", 1, {"k": None}]}, chance)
            plugins, call = call_with(syntax, text, values)
            try:
                app = gateway_for(plugins, lambda request: httpx.Response(200, json=answer))
            except ConfigError as error:
                assert_is_clear(error, text)
                continue
            async with client_of(app) as client:
                reply = await client.post("/v1/chat/completions", json=call)
            is_explained = reply.status_code in (200, 400) or "template_error" in reply.text
            assert is_explained, (text, values, reply.text)
            rendered += reply.is_success
        assert rendered > 5 * SCALE

    asyncio.run(fuzz())


CORE = """
listen: 127.0.0.1:8080
store: redis://127.0.0.1:9/0
admin_key: ${FUZZ_UNSET:-root}
cors: {origins: ["http://localhost"]}
max_body_size: 1MiB
heartbeat: 5s
prices: {a/m: {input: 1, output: 2}}
providers:
  a: {base_url: "http://127.0.0.1:9/v1", api_key: [k1, k2], headers: {x-a: b}, timeout: 1m}
  b: {kind: azure, base_url: "http://127.0.0.1:9", api_key: k, api_version: "2024-10-21"}
models: {m: [a/m, b/m], "*": a/*}
account_routes: {files: a}
"""
SECTIONS = """
keys: {flags: {f: {quota: 5, quota_period: day, models: ["m*"], key_lifetime: 1d}}, fail_open: true}
templates:
  default_model: m
  partials: {p: part}
  templates:
    - {name: t, version: 1, weight: 1, parameters: {q: {type: string, default: x}}, template: {model: m}}
    - {name: u, extends: t, syntax: jinja, template: {messages: [{role: user, content: "{{ q }}"}]}}
blocks: {table: prompts.csv, tables: {r: "redis://127.0.0.1:9"}, bot: {A: b}, encoding: cp1251, prefix: p}
decorate:
  prepend: [{role: system, content: Hi}]
  replace: [{pattern: 'a(b)', replacement: $1, regex: true, on_role: user}]
memory: {turns: 2, tokens: 9, ttl: 1d, max_size: 1MiB, store: "sqlite:///m.db", recall: 1, embedder: a/e}
cache: {ttl: 1h, scope: key, semantic: true, embedder: a/e, store: "postgresql://u@127.0.0.1:9/d"}
fallback: {retry_on: [timeout, 429, 5xx], retry_delays: [1s], breaker: {failures: 1}, answer: Sorry}
shell:
  redis: redis://127.0.0.1:9/0
  prefixes: {tools: "t:"}
  tool_hosts: ["127.0.0.1:9"]
  tool_base_url: http://127.0.0.1:9
  environs: {a.b: c}
  templates: {t: {userPrompt: "{{.a.b}}", parameters: [{name: q, type: string, default: x}]}}
  extensions:
    e:
      name: e
      version: 1.0.0
      contributes:
        prompts: [{name: p, messages: [{role: user, content: Hi}]}]
        dependences: [{name: a, version: ^1.0.0, failStrategy: ignore}]
  tools:
    f: {type: restful, url: /f, headers: {a: b}, timeout: 1s, parameters: {properties: {q: {type: string}}}}
library: {jwt_secret: 0123456789abcdef0123456789abcdef, recommended: prompts.json, model: m, mcp: false}
tracing: {endpoint: "http://127.0.0.1:9", headers: {a: b}, service_name: s, sample: 0.5}
"""
ODD_SETTINGS = [*ODD_VALUES, float("nan"), float("inf"), {1: 2}, "${", "${FUZZ_UNSET}", "9" * 400 + "d", "."]
ODD_SETTINGS += [
    "http://[",
    "http://127.0.0.1:99999",
    "redis://127.0.0.1:x",
    "sqlite://",
    "hex",
    "a\nb",
    "~x-",
]


@pytest.mark.parametrize("plugin", [None, *yaml.safe_load(SECTIONS)])
def test_a_damaged_config_loads_or_names_its_fault(plugin, tmp_path):
    """Loaded and never started, since damage could make an address point anywhere."""
    (tmp_path / "prompts.csv").write_text("agent_name,name,prompt\na,role,Hi\n")
    (tmp_path / "prompts.json").write_text('[{"id": "r", "name": "r", "description": "", "prompt": "Hi"}]')
    path = tmp_path / "gateway.yaml"
    good = yaml.safe_load(SECTIONS)[plugin] if plugin else yaml.safe_load(CORE)

    def load(part, damage=str):
        around = {"providers": {"a": {"base_url": "http://127.0.0.1:9/v1"}}, "plugins": {plugin: part}}
        path.write_text(damage(yaml.safe_dump(around if plugin else part)), "utf-8")
        create_app(path)

    load(good)
    for chance in rounds(60):
        try:
            if chance.random() < 0.8:
                load(mutated(good, chance, ODD_SETTINGS))
            else:
                load(good, functools.partial(mangled, chance=chance, bits=[*"\t\n:{[&*!'\"%-|>?", "<<: "]))
        except ConfigError as error:
            assert re.match(r"(?s)[^:]+:\d+|.*: cannot be read", str(error)), path.read_text()
            assert_is_clear(error, path.read_text())


@pytest.mark.parametrize("name", ["a\0.yaml", "~no-such-user/a.yaml"])
def test_an_impossible_file_name_is_a_file_that_cannot_be_read(name):
    with pytest.raises(ConfigError, match="cannot be read"):
        create_app({"plugins": {"library": {"recommended": name}}})
    with pytest.raises(ConfigError, match=r"store: .*(NUL|home folder)"):
        create_app({"store": f"sqlite:///{name}"})


@pytest.mark.parametrize("number", ["9" * 5000, "0x" + "f" * 5000], ids=["decimal", "hexadecimal"])
def test_an_endless_number_in_jinja_is_a_fault_of_its_text(number):
    plugins, _ = call_with("jinja", "{{ a + " + number + " }}", {})
    with pytest.raises(ConfigError, match="number that is too long"):
        create_app({"plugins": plugins})
