"""Large values in prompts: what is allowed comes out right, and what is not is refused with its cause."""

import json
import random
import re

import pytest

from promptway_plugins.blocks import macros
from promptway_plugins.prompts.text import as_text
from promptway_plugins.shell.patterns import matches
from support import user
from support.library import PROMPTS, SECRET, Owner

MANY = list(range(50_001))
WIDE_MAP = dict.fromkeys(map(str, MANY), 0)
ROWS = [{"id": number, "tags": ["a", "b"]} for number in range(1200)]
LONG = "a" * (4 * 2**20 + 1)
CONTROLS = "\x01" * 100_000  # six bytes each in JSON
SEEING = """
from gateway import Plugin

class Seeing(Plugin):
    async def handle(self, call, proceed):
        call.reply_headers["x-large"] = str(call.is_large)
        return await proceed(call)
"""


@pytest.fixture
def serve(start):
    """A gateway with the template `t`, and with time to spare on a busy machine."""

    def serve(text, syntax="plain", **entry):
        template = {"name": "t", "syntax": syntax, "template": {"model": "m", "messages": [user(text)]}}
        return start(plugins={"templates": [template | entry], "shell": {"render_timeout": "30s"}})

    return serve


def call(gateway, **properties):
    return gateway.post({"model": "template/t", "properties": properties})


def complaint(reply, status=400):
    assert reply.status_code == status, reply.text[:300]
    return reply.text


def nested(value, depth):
    for _ in range(depth):
        value = [value]
    return value


REFUSED = {
    "jinja": [
        ("{{ x | sort | first }}", MANY, "sorts more than 50,000"),
        ("{{ x | dictsort | first }}", WIDE_MAP, "sorts more than 50,000"),
        ("{{ x | string }}", MANY, "prints a list or an object"),
        ("{{ x | string }}", [10**300] * 2000, "prints a list or an object"),
        ("{{ [x] | join }}", MANY, "prints a list or an object"),
        ("{{ '%s' % [x] }}", MANY, "prints a list or an object"),
        ("{{ x is lower }}", MANY, "prints a list or an object"),
        ("{{ x | upper }}", LONG, "`upper` a text of more than 4,194,304"),
        ("{{ x.splitlines() | length }}", LONG, "`splitlines` a text"),
        ("{{ x.split() | length }}", "a " * 500_001, "500,000 words or lines"),
        ("{{ x | indent }}", "\u2028" * 500_001, "500,000 words or lines"),
        ("{{ x | max }}", "a" * 300_000, "`max` a text of more than 262,144"),
        ("{{ ''.join(x) }}", "a" * 300_000, "`join` a text"),
        ("{{ x | replace(new='', old='a') }}", LONG, "1,000,000 replacements"),
        ("{{ x.strip(x) }}", "a" * 100_000, "would build more"),
        ("{% for n in range(999) %}{% set y = x[1:] %}{% endfor %}", LONG, "would build more"),
        ("{{ x | tojson(8) }}", nested(MANY, 200), "would build more"),
        ("{{ x is even }}", "%999999999d", "needs a number"),
        ("{{ x % {'a(b)': 1} }}", "%(a(b))999999999d", "holds brackets"),
        ("{% for n in range(60) %}{{ x }}{% endfor %}", CONTROLS, "33,554,432 bytes"),
    ],
    "go": [
        ("{{range .x}}{{end}}", WIDE_MAP, "sorts more than 50,000"),
        ("{{.x}}", MANY, "prints a list or an object"),
        ("{{print .variables}}", MANY, "prints a list or an object"),
        ('{{printf "%v" .x}}', MANY, "prints a list or an object"),
        ('{{printf "%q" .x}}', LONG, "`%q` a text"),
        ("{{range 60}}{{$.x}}{{end}}", CONTROLS, "33,554,432 bytes"),
    ],
    "plain": [("{{x}}" * 60, CONTROLS, "33,554,432 bytes")],
}
ALLOWED = {
    "jinja": [
        ("{{ x | sort(reverse=true) | first }}", MANY[:-1], "49999"),
        ("{{ x }}", MANY, json.dumps(MANY, separators=(",", ":"))),
        ("{{ x | tojson }}", {"é": MANY}, json.dumps({"é": MANY}, ensure_ascii=False)),
        ("{{ x | tojson(2) }}", {"a": [1, {}]}, json.dumps({"a": [1, {}]}, indent=2)),
        ("{{ x | tojson }}", ROWS, json.dumps(ROWS)),
        ("{{ x | tojson(indent=2) }}", ROWS, json.dumps(ROWS, indent=2)),
        ("{{ x | tojson }}", [{}, WIDE_MAP, [], "a"], json.dumps([{}, WIDE_MAP, [], "a"])),
        ("{{ {1: x, none: ()} | tojson }}", MANY, json.dumps({1: MANY, None: ()})),
        ("{% for i in range(300) %}{{ x[i:][:1] }}{% endfor %}", "a" * 312_000, "a" * 300),
        ("{{ x | join(',') }}", MANY, ",".join(map(str, MANY))),
        ("{{ x | join('+', attribute='a') }}", [{"a": 1}, {"a": "b"}], "1+b"),
        ("{{ x | trim | replace('b', '') | truncate(9, true, '') }}", LONG, "a" * 9),
        ("{{ x | wordcount }} {{ x[:3] }}", "два words " * 20_000, "40000 два"),
        ("{{ x.split(' ', 1) | first }}", "a " * 500_001, "a"),
        ("{{ 50000 in x }} {{ x | length }}", MANY, "true 50001"),
    ],
    "go": [
        ("{{len .x}} {{index .x 50000}}", MANY, "50001 50000"),
        ("{{html .x}}", "<&" * 60_000, "&lt;&amp;" * 60_000),
        ("{{js .x}} {{urlquery .x}}", "<é" * 5000, "\\u003Cé" * 5000 + " " + "%3C%C3%A9" * 5000),
        ('{{printf "%q" .x}}', "a\n" * 5000, '"' + "a\\n" * 5000 + '"'),
    ],
    "plain": [("{{x}}{{x}}", MANY, json.dumps(MANY, separators=(",", ":")) * 2)],
}


def serve_each(start, syntax, cases):
    templates = [
        {"name": f"t{number}", "syntax": syntax, "template": {"model": "m", "messages": [user(text)]}}
        for number, (text, _, _) in enumerate(cases)
    ]
    gateway = start(plugins={"templates": templates, "shell": {"render_timeout": "30s"}})
    for number, (text, value, expected) in enumerate(cases):
        yield text, gateway.post({"template": f"t{number}", "properties": {"x": value}}), expected


@pytest.mark.parametrize("syntax", REFUSED)
def test_work_that_could_not_be_interrupted_is_refused(start, provider, syntax):
    for text, reply, words in serve_each(start, syntax, REFUSED[syntax]):
        assert (text, reply.status_code, words in reply.text) == (text, 400, True), reply.text[:300]
    assert not provider.turns


@pytest.mark.parametrize("syntax", ALLOWED)
def test_large_values_within_the_limits_come_out_whole(start, provider, syntax):
    for text, reply, expected in serve_each(start, syntax, ALLOWED[syntax]):
        assert reply.is_success, (text, reply.text)
        is_right = provider.last.json["messages"] == [user(expected)]
        assert is_right, text


def test_an_error_names_only_the_first_missing_properties(serve):
    gateway = serve("{% for key in keys %}{{ known[key] }}{% endfor %}", "jinja")
    assert len(complaint(call(gateway, known={}, keys=[f"key{n}" for n in range(5000)]))) < 2000


@pytest.mark.parametrize("odd_one", [1.5, 10**30, "\ud800"])
def test_a_large_value_is_the_same_json_as_a_small_one(odd_one):
    for value in ([odd_one, "é"], [odd_one, "é", *MANY]):
        assert as_text(value) == json.dumps(value, ensure_ascii=False, separators=(",", ":"))


def test_saved_prompts_bound_their_variables_and_what_those_become(serve, provider):
    gateway = serve("{{x}}" * 20, parameters={"x": {}, "items": {"type": "array", "required": False}})

    def respond(**variables):
        return gateway.post({"prompt": {"id": "t", "variables": variables}}, path="/v1/responses")

    assert "200,000 commas" in complaint(respond(x="", items=json.dumps([0] * 200_001)))
    assert "250 levels" in complaint(respond(x="", items="[" * 900 + "]" * 900))
    assert "repeats images" in complaint(respond(x={"type": "input_image", "image_url": "a" * 2**20}))
    assert not provider.turns


def test_blocks_are_bounded_in_bytes(start):
    body = {"blocks": {"user": "{{$x}}" * 60}, "lead": {"x": CONTROLS}}
    assert "33,554,432 bytes" in complaint(start(plugins={"blocks": {}}).post(body, path="/api/blocks"))


def test_a_small_request_that_builds_much_is_large_to_later_filters(start, tmp_path):
    (tmp_path / "seeing.py").write_text(SEEING)
    gateway = start(plugins={"blocks": {}, "seeing.py": {}})
    for repeats, is_large in ((1, "False"), (1000, "True")):
        reply = gateway.post(
            {"model": "m", "blocks": {"user": "{{$x}}" * repeats}, "lead": {"x": "a" * 1000}}
        )
        assert reply.headers["x-large"] == is_large


def test_macros_are_found_wherever_the_text_is_sliced(monkeypatch):
    rng = random.Random(1)
    filled = 0
    for _ in range(3000):
        text = "".join(rng.choices(["{{$a}}", "{{{a}}}", "{{  $$a }}", "{", "}", " ", "$a"], k=12))
        monkeypatch.setattr(macros, "_SLICE", 1000)
        whole = macros.Macros({"a": "L"}, {"a": "B"}).fill(text)
        monkeypatch.setattr(macros, "_SLICE", rng.randrange(1, 12))
        assert macros.Macros({"a": "L"}, {"a": "B"}).fill(text) == whole
        filled += whole != text
    assert filled > 2000


def test_the_shell_bounds_variables_schemas_and_tool_arguments(start, provider):
    parameters = {
        "any": {"type": "array", "required": False},
        "checked": {"items": {"type": "integer"}, "required": False},
        "words": {"pattern": r"^(\w+\s?)+$", "required": False},
        "named": {"patternProperties": {"^(a+)+$": {}}, "additionalProperties": False, "required": False},
    }
    templates = {"p": {"prompt": "ok", "parameters": parameters}, "tool": {"prompt": "{{send .args.x}}"}}
    tools = {"send": {"url": provider.url, "parameters": {"properties": {"x": {}}}}}
    gateway = start(plugins={"shell": {"templates": templates, "tools": tools, "render_timeout": "30s"}})

    def render(name, **variables):
        return gateway.post({"variables": variables}, path=f"/api/render/prompts/{name}")

    assert render("p", any=MANY, words="два слова", named={"aa": 1}).is_success
    assert "`type: array`" in complaint(render("p", any=WIDE_MAP))
    assert "50,000 values" in complaint(render("p", checked=MANY))
    # Backtracking would never finish either of these.
    assert "`pattern: " in complaint(render("p", words="a" * 100 + "!"))
    assert "`additionalProperties: " in complaint(render("p", named={"a" * 100 + "!": 1}))
    assert "10,000 entries" in complaint(render("p", **WIDE_MAP))
    assert "the tool 'send' more than" in complaint(render("tool", x=MANY))
    assert not provider.turns


def test_patterns_mean_what_they_mean_to_python():
    patterns = r"""^\w+$ ^[\w.-]+$ ^\W ^[^\W\d]+$ ^\d{,2}$ ^\D+\Z \s ^\S+$ ^[\s\S]{2}$ [$] \$ []a] [^]a] \bб
        ^(?!a) (.)\1 ^[\u4e00-\u9fff]+$ (?i)^Б ^[^\s]+$ ^.$ a$|^b"""
    texts = [
        "",
        "a",
        "a\n",
        "aa",
        "б",
        "aб",
        "中文",
        "٣",
        "123",
        "a b",
        "\u00a0",
        "$",
        "]",
        "a-b.c",
        "\ud800",
    ]
    for pattern in patterns.split():
        for text in texts:
            assert matches(pattern, text) == bool(re.search(pattern, text)), (pattern, text)


@pytest.fixture
def owner(start):
    return Owner(start(plugins={"library": {"jwt_secret": SECRET, "model": "m"}}), "ann")


def mcp(owner, method, **params):
    headers = {**owner.headers, "accept": "application/json, text/event-stream"}
    return owner.http.post(
        "/mcp", json={"jsonrpc": "2.0", "id": 1, "method": method, "params": params}, headers=headers
    )


def test_every_library_prompt_is_listed_however_many_variables_it_has(owner):
    text = "".join(f"{{v{number}}}" for number in range(150))
    prompts = [{"name": f"n{number}", "prompt": text} for number in range(60)]
    assert owner.send("POST", f"{PROMPTS}/import", prompts=prompts).is_success
    pages = [mcp(owner, "prompts/list").json()["result"]]
    while cursor := pages[-1].get("nextCursor"):
        pages.append(mcp(owner, "prompts/list", cursor=cursor).json()["result"])
    own = [each for page in pages for each in page["prompts"] if not each["name"].startswith("rec-")]
    assert len(pages) > 2
    assert [len(prompt["arguments"]) for prompt in own] == [100] * 60
    models = {model["id"] for model in owner.send("GET", "/v1/models").json()["data"]}
    assert {f"template/{prompt['name']}" for prompt in own} <= models
    filled = mcp(owner, "prompts/get", name=own[0]["name"], arguments={"v149": "last"}).json()["result"]
    assert filled["messages"][0]["content"]["text"].endswith("{v148}last")


def test_mcp_messages_and_filled_library_prompts_are_bounded(owner):
    id = owner.create("often", "{x}" * 60)
    assert "10,000 values" in complaint(mcp(owner, "prompts/get", name=id, arguments=WIDE_MAP), 413)
    assert "too large" in mcp(owner, "prompts/get", name=id, arguments={"x": "a" * 200_000}).text
    run = owner.send("POST", "/run", promptId=id, promptType="personal", mergeVars={"x": CONTROLS})
    assert "33,554,432 bytes" in complaint(run, 413)


def test_a_template_is_large_by_its_own_text_its_parents_and_its_values_together(start, tmp_path):
    (tmp_path / "seeing.py").write_text(SEEING)
    long = {"model": "m", "messages": [user("a" * 60_000 + "{{x}}")]}
    templates = [
        {"name": "repeats", "template": {"model": "m", "messages": [user("{{x}}" * 200)]}},
        {"name": "long", "template": long},
        {"name": "child", "extends": "long", "template": long},
        {"name": "many", "template": {"model": "m", "messages": [user("{{x}}")] * 700}},
        {"name": "loop", "syntax": "jinja", "template": "{% for n in range(200) %}{{ x }}{% endfor %}"},
    ]
    gateway = start(plugins={"templates": {"templates": templates, "default_model": "m"}, "seeing.py": {}})

    def is_large(name, length):
        reply = gateway.post({"model": f"template/{name}", "properties": {"x": "a" * length}})
        return reply.raise_for_status().headers["x-large"] == "True"

    assert [is_large("repeats", length) for length in (1, 499, 501)] == [False, False, True]
    assert [is_large("long", length) for length in (1, 41_000)] == [False, True]
    assert [is_large("loop", length) for length in (1, 501)] == [False, True]
    assert is_large("child", 1)
    assert is_large("many", 1)
