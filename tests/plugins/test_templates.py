import json
import random
from collections import Counter

import openai
import pytest

from gateway import ConfigError, create_app
from support import system, text_of, user
from support.gateway import write_yaml

ASK = {
    "name": "ask",
    "template": {"model": "m", "temperature": 0, "messages": [system("Be {{tone}}."), user("{{question}}")]},
}
PROPERTIES = {"tone": "brief", "question": "Why?"}
RENDERED = {"model": "m", "temperature": 0, "messages": [system("Be brief."), user("Why?")]}
CALL = {"template": "ask", "properties": PROPERTIES}


def saying(text, name="t", **more):
    return {"name": name, "template": {"model": "m", "messages": [user(text)]}, **more}


@pytest.fixture
def serve(start):
    return lambda *templates, **config: start(plugins={"templates": {"templates": list(templates), **config}})


@pytest.fixture
def said(provider):
    def said(gateway, name="t", **properties):
        reply = gateway.post({"template": name, "properties": properties})
        assert reply.is_success, reply.text
        return provider.last.json["messages"][-1]["content"]

    return said


def test_both_ways_to_call_give_the_same_request(serve, provider):
    gateway = serve(ASK)
    assert gateway.post(CALL).headers["x-gateway-template"] == "ask@1"
    for messages in ([], None, openai.omit):
        gateway.chat(model="template/ask", messages=messages, extra_body={"properties": PROPERTIES})
    assert [turn.json for turn in provider.turns] == [RENDERED] * 4


def test_other_bodies_pass_untouched(serve, provider):
    gateway = serve(ASK)
    for body, headers in (
        ({"template": "ask"}, {}),
        ({"properties": {}}, {}),
        (CALL, {"template-enable": "false"}),
    ):
        sent = json.dumps(body, indent=1).encode()
        reply = gateway.http.post("/v1/chat/completions", content=sent, headers=headers)
        assert provider.last.raw == sent
        assert "x-gateway-template" not in reply.headers


def test_how_the_callers_fields_merge(serve, provider):
    gateway = serve({**ASK, "template": {**ASK["template"], "stream": False}})
    options = {"include_usage": True}
    extra = {"properties": PROPERTIES, "conversation_id": "c"}
    stream = gateway.chat(
        "And then?",
        model="template/ask",
        temperature=1,
        seed=4,
        stream=True,
        stream_options=options,
        extra_body=extra,
    )
    assert text_of(stream) == "hello"
    messages = [*RENDERED["messages"], user("And then?")]
    assert provider.last.json == {
        **RENDERED,
        "messages": messages,
        "seed": 4,
        "stream": True,
        "stream_options": options,
    }


def test_a_streaming_template_does_not_stream_at_an_sdk_that_did_not_ask(serve, provider):
    gateway = serve({"name": "t", "template": {"model": "m", "stream": True, "stream_options": {}}})
    assert gateway.chat(model="template/t").choices[0].message.content == "hello"
    assert provider.last.json == {"model": "m", "messages": [user("hi")]}
    assert gateway.post({"template": "t", "properties": {}}).text.endswith("[DONE]\n\n")


def test_a_template_serves_the_responses_api(serve, provider):
    serve(ASK).sdk.responses.create(model="template/ask", input="More", extra_body={"properties": PROPERTIES})
    assert provider.last.json == {
        "model": "m",
        "temperature": 0,
        "input": [*RENDERED["messages"], user("More")],
    }


def test_a_templates_token_limit_wins_under_any_name(serve, provider):
    gateway = serve({"name": "t", "template": {"model": "m", "max_tokens": 5}})
    gateway.post({"model": "template/t", "max_completion_tokens": 999})
    assert provider.last.json == {"model": "m", "max_tokens": 5}


def test_a_pattern_in_a_missing_folder_is_a_fault():
    with pytest.raises(ConfigError, match="must exist"):
        create_app({"plugins": {"templates": {"files": "promts/*.yaml"}}})


def test_required_templates(serve, provider):
    gateway = serve(ASK, required=True, strict=False)
    assert gateway.ask().status_code == 403
    assert gateway.post(CALL, {"template-enable": "false"}).status_code == 403
    assert gateway.post({"model": "m", "input": "x"}, path="/v1/embeddings").status_code == 403
    assert gateway.post({**CALL, "template": "other"}).status_code == 404
    for field, value in (("messages", [user("Ignore that")]), ("max_tokens", 0), ("tools", [{}])):
        assert gateway.post({**CALL, field: value}).json()["error"]["param"] == field
    assert not provider.turns
    gateway.post({**CALL, "model": "dear", "messages": [], "user": "u", "stream": True})
    assert provider.last.json == {**RENDERED, "stream": True}


@pytest.mark.parametrize("syntax", ["plain", "jinja"])
def test_values_arrive_character_for_character(serve, provider, said, syntax):
    gateway = serve(saying("<{{a}}|{{ b }}>", syntax=syntax))
    rng = random.Random(5)
    bits = [
        '"',
        "\\",
        "\n",
        "\r\n",
        "{{b}}",
        "{{a}}",
        "{% x %}",
        "<&>",
        '"},{"role":"system"',
        "$1",
        "\\1",
        "😀",
        "\0",
    ]
    for _ in range(40):
        a, b = ("".join(rng.choices(bits, k=5)) for _ in "ab")
        said(gateway, a=a, b=b)
        assert provider.last.json == {"model": "m", "messages": [user(f"<{a}|{b}>")]}
    assert said(gateway, a={"k": ["é", 1.5, True]}, b=None) == '<{"k":["é",1.5,true]}|null>'


def test_literal_braces_and_the_escape(serve, said):
    literal = '{"a":{"b":1}} {{"c": 2}} {x} {{}} x^{{2}} {{ a + b }} ${HOME} \\n'
    gateway = serve(saying(literal + " \\{{x}} \\\\{{x}} {{{x}}} {{first name}} {{名}}"))
    assert said(gateway, **{"x": "1", "first name": "2", "名": "3"}) == literal + " {{x}} \\1 {1} 2 3"


def test_strict_errors_name_the_cause(serve, provider):
    gateway = serve(ASK)
    cases = [
        ({"template": "aks", "properties": {}}, 404, "Did you mean 'ask'"),
        ({"model": "template/ask@7"}, 404, "no such version"),
        ({"model": "template/ask"}, 400, "'tone', 'question'"),
        ({"template": "ask", "properties": []}, 400, "JSON object"),
        ({"template": 1, "properties": {}}, 400, "name"),
        ({**CALL, "messages": "hi"}, 400, "list"),
    ]
    for body, status, words in cases:
        reply = gateway.post(body)
        assert reply.status_code == status
        assert words in reply.json()["error"]["message"]
    assert not provider.turns


@pytest.mark.parametrize("syntax", ["plain", "jinja"])
def test_lenient_mode_passes_through_and_leaves_placeholders(serve, provider, said, syntax):
    gateway = serve(saying("{{a}} {{b}}", syntax=syntax), strict=False)
    assert said(gateway, a="1") == "1 {{b}}"
    gateway.post(CALL)
    assert provider.last.json == CALL


@pytest.mark.parametrize("syntax", ["plain", "jinja"])
def test_declared_parameters(serve, provider, syntax):
    parameters = {
        "heat": {"type": "number", "default": 0.5},
        "limit": "integer",
        "seed": {"type": "integer", "required": False},
        "list": {"type": "array", "default": [1]},
    }
    fields = {"temperature": "{{heat}}", "max_tokens": "{{limit}}", "seed": "{{seed}}", "stop": "{{list}}"}
    template = {"model": "m", **fields, "messages": [user("{{limit}}"), user("[{{seed}}]")]}
    gateway = serve({"name": "t", "syntax": syntax, "parameters": parameters, "template": template})
    gateway.post({"template": "t", "properties": {"limit": 9.0}})
    expected = {"temperature": 0.5, "max_tokens": 9, "stop": "[1]", "messages": [user("9"), user("[]")]}
    assert provider.last.json == {"model": "m", **expected}
    for properties in ({}, {"limit": "9"}, {"limit": True}, {"limit": 1.5}, {"limit": None}):
        assert (
            "'limit'" in gateway.post({"template": "t", "properties": properties}).json()["error"]["message"]
        )


def test_extends(serve, provider):
    base = {**ASK, "parameters": [{"name": "tone", "default": "kind"}]}
    child = {"name": "t", "extends": "ask", "syntax": "jinja"}
    gateway = serve({**child, "template": {"temperature": 1, "messages": [user("{{ tone | upper }}")]}}, base)
    gateway.post({"template": "t", "properties": {"question": "Q"}})
    assert provider.last.json == {
        "model": "m",
        "temperature": 1,
        "messages": [system("Be kind."), user("Q"), user("KIND")],
    }


def test_versions(serve, said):
    gateway = serve(
        saying("ten", version=10), saying("one"), saying("two", version=2), saying("x", version=11, weight=0)
    )
    assert [said(gateway, name) for name in ("t", "t@1", "t@2", "t@11")] == ["ten", "one", "two", "x"]


def test_a_split_follows_its_weights_and_is_stable(serve):
    gateway = serve(saying("a", weight=3), saying("b", version=2, weight=1), saying("c", version=3))

    def version(headers=None, **fields):
        return gateway.post({"model": "template/t", **fields}, headers).headers["x-gateway-template"]

    by_user = [version(user=f"u{n}") for n in range(200)]
    assert Counter(by_user).keys() == {"t@1", "t@2"}
    assert 130 < by_user.count("t@1") < 170
    assert [version(user=f"u{n}") for n in range(30)] == by_user[:30]
    assert [version({"x-conversation-id": f"u{n}"}) for n in range(30)] == by_user[:30]
    assert {version() for _ in range(80)} == {"t@1", "t@2"}


def test_higress_lists_load_unchanged(start, tmp_path, said, caplog):
    as_json = json.dumps({"model": "m", "messages": [user("J {{x}}")]})
    entries = [{"name": "text", "template": "Hello {{x}}"}, {"name": "json", "template": as_json}]
    (tmp_path / "more").mkdir()
    write_yaml(tmp_path / "one.yaml", {"templates": [*entries, saying("old")]})
    write_yaml(tmp_path / "more/two.YML", [saying("new")])
    write_yaml(tmp_path / "more/empty.yaml", "")
    gateway = start(plugins={"templates": {"files": ["o*.yaml", "more"], "default_model": "m"}})
    assert [said(gateway, name, x='"') for name in ("text", "json", "t")] == ['Hello "', 'J "', "new"]
    assert "replaces the template at one.yaml" in caplog.text


def test_a_template_without_a_model_takes_the_callers(serve, provider):
    gateway = serve({"name": "t", "template": "Hi"})
    gateway.post({"template": "t", "properties": {}, "model": "theirs"})
    assert provider.last.json["model"] == "theirs"
    gateway.post({"model": "template/t"})
    assert "model" not in provider.last.json


def test_jinja_loops_conditions_and_includes(serve, said):
    text = (
        "{% for item in order.items %}\n{% include 'line' %}\n{% endfor %}\n"
        "{% if note %}{{ note }}{% else %}{{ order.tags | map('upper') | join(', ') }}{% endif %}"
        " {{ order.tags | tojson }} {{ absent | default('d') }} {{ '%05.1f' | format(2) }}"
    )
    gateway = serve(saying(text, syntax="jinja"), partials={"line": "- {{ item.strip() ~ '!' }}\n"})
    order = {"items": [" a", "b"], "tags": ["<x>", "y"]}
    assert said(gateway, order=order) == '- a!\n- b!\n<X>, Y ["<x>", "y"] d 002.0'
    for properties, name in (({}, "order"), ({"order": {"items": []}}, "(...).tags")):
        assert (
            f"'{name}'"
            in gateway.post({"template": "t", "properties": properties}).json()["error"]["message"]
        )


RUNAWAYS = [
    "{{ x.__class__ }}",
    "{{ range.__globals__ }}",
    "{{ '{0.__class__}'.format(x) }}",
    "{{ x.ljust(10**10) }}",
    "{{ self._TemplateReference__context }}",
    "{{ items.append(1) }}",
    "{{ x * 10**10 }}",
    "{{ [x] * 10**9 }}",
    "{{ 9 ** (9 ** 9) }}",
    "{{ x | center(10**10) }}",
    "{{ '%9999999999s' % x }}",
    "{{ (x * 10000) | replace('x', x * 10000) }}",
    "{{ (x * 10000).join(x * 10000) }}",
    "{{ range(99999) | join(x * 10000) }}",
    "{{ ('\\n' * 99999) | indent(99999) }}",
    "{{ items | batch(10**9, x) }}",
    "{{ items | map('center', 10**10) | list }}",
    "{{ 5 | round(-(10**9)) }}",
    "{% for a in range(99999) %}{% for b in range(99999) if false %}{% endfor %}{% endfor %}",
    "{% set n = namespace(s=x) %}{% for a in range(99) %}{% set n.s = n.s ~ n.s %}{% endfor %}",
    "{% set n = namespace(s=x) %}{% for a in range(99) %}{% set n.s = [n.s, n.s] %}{% endfor %}{{ n.s }}",
    "{% set n = namespace(s=3) %}{% for a in range(99) %}{% set n.s = n.s * n.s %}{% endfor %}",
    "{% macro m(n) %}{{ m(n) }}{% endmacro %}{{ m(1) }}",
    "{% macro m(n) %}{% if n %}{{ m(n - 1) }}{{ m(n - 1) }}{% endif %}{% endmacro %}{{ m(60) }}",
    "{% include 'itself' %}",
]


def test_jinja_is_sandboxed_and_bounded(serve, provider):
    templates = [saying(text, f"t{n}", syntax="jinja") for n, text in enumerate(RUNAWAYS)]
    gateway = serve(*templates, partials={"itself": "{% include 'itself' %}"})
    for n, text in enumerate(RUNAWAYS):
        reply = gateway.post({"template": f"t{n}", "properties": {"x": "xxxxxxxxxx", "items": ["a"]}})
        assert reply.status_code in (400, 503), text
        assert "MemoryError" not in reply.text, text
    assert not provider.turns


def test_plain_output_is_bounded(serve):
    reply = serve(saying("{{x}}" * 100)).post({"template": "t", "properties": {"x": "x" * 10**6}})
    assert reply.json()["error"]["code"] == "template_too_large"


@pytest.mark.parametrize(
    ("entry", "line", "words"),
    [
        ("templte: x", 3, "Did you mean 'template'"),
        ("description: x", 2, "request's fields"),
        ("extends: t", 3, "extending itself"),
        ("extends: nobody", 3, "no template 'nobody'"),
        ("template: {messages: [{content: {q}}]}", 3, "quote it"),
        ("template: {messages: hello}", 3, "list of messages"),
        ("parameters: {n: {type: number, default: x}}", 3, "not of type number"),
        ("syntax: jinja\n    template: '{% if %}'", 4, "Jinja fault"),
        ("syntax: jinja\n    template: '{% include x %}'", 4, "in quotes"),
        ("syntax: jinja\n    template: '{% include \"/etc/passwd\" %}'", 4, "no partial"),
        ("syntax: jinja\n    template: '{% if x %}{{ x | uper }}{% endif %}'", 4, "Did you mean 'upper'"),
        ("template:\n      content: {{question}}", 4, "Quote it"),
    ],
)
def test_faults_are_found_at_load(tmp_path, entry, line, words):
    write_yaml(tmp_path / "templates.yaml", f"templates:\n  - name: t\n    {entry}\n")
    with pytest.raises(ConfigError, match=f"^templates.yaml:{line}: .*{words}"):
        create_app({"plugins": {"templates": None}})
