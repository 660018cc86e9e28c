"""Files as people write them: each is read as meant, warned of, or refused with its line and the mend."""

import json
import random
import re
from pathlib import Path

import pytest
import redis
import yaml

from gateway import ConfigError, create_app
from gateway.config.yaml_reader import parse_yaml
from gateway.testing import FakeProvider, serve
from support.config import load
from support.gateway import run_command, write_yaml

PROVIDER = "providers: {a: {base_url: 'http://provider.test/v1'}}\n"
CALL = {"model": "m", "template": "t", "properties": {"thing": 'tea", "n": 2', "limit": 5}}
THING = CALL["properties"]["thing"]


def user(text):
    return {"role": "user", "content": text}


@pytest.fixture
def sent(tmp_path):
    def send(plugins, body=CALL, path="/v1/chat/completions"):
        provider = FakeProvider()
        config = write_yaml(tmp_path / "gateway.yaml", f"{PROVIDER}plugins:\n  {plugins}\n")
        with serve(config, provider) as client:
            client.post(client.base_url.join(path), json=body).raise_for_status()
        return provider.bodies[-1]

    return send


@pytest.mark.parametrize(
    "text",
    [
        "Be brief, and never quote a price.",
        "yes, no, no,maybe",
        "1,000",
        "Ünï 😀 中文, costs 1,000.50, true, null",
        'Say hi, "friend"',
        "Be brief, and note: no prices, ever",
    ],
)
@pytest.mark.parametrize("form", ["[{{role: user, content: {}}}]", "[{{content: {}, role: user,}}]"])
def test_a_comma_does_not_cut_a_text(text, form, caplog):
    assert parse_yaml("é: 😀\nm: " + form.format(text), "f")[0]["m"] == [user(text)]
    assert not caplog.messages


def test_any_words_and_commas_are_read_back():
    rng = random.Random(1)
    for _ in range(300):
        words = rng.choices(["a", "12", "é😀", "no", "it's", "b c", "1.50", "null"], k=4)
        text = "Go" + "".join(rng.choice([",", ", ", " , ", " "]) + word for word in words)
        value = parse_yaml(f"{{description: &d {text}, again: *d}}", "f")[0]
        assert value == {"description": text, "again": text}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("{text: string, limit}", {"text": "string", "limit": None}),
        ("{cache: , fallback}", {"cache": None, "fallback": None}),
        ("{default: 2, required}", {"default": 2, "required": None}),
        ("{rule: Hello, wide world}", {"rule": "Hello, wide world"}),
        ("{rule: Be brief, please}", {"rule": "Be brief, please"}),
        ("partials: {rule: Hello, world}", {"partials": {"rule": "Hello, world"}}),
        ("{content: one,\n  two\n  three}", {"content": "one, two three"}),
        ("{content: use // or /* here}", {"content": "use // or /* here"}),
        ('// ours\n{"a": "x // y", /* b\n */ "c": 1, // d\n}', {"a": "x // y", "c": 1}),
        ("model: gpt-4o # cheap\ndefault: 2 # words", {"model": "gpt-4o", "default": 2}),
        ("content: Hi  # a greeting\ntext: 'a' # b", {"content": "Hi", "text": "a"}),
    ],
)
def test_what_is_certain_gives_no_warning(text, expected, caplog):
    assert parse_yaml(text, "f")[0] == expected
    assert not caplog.messages


@pytest.mark.parametrize(
    "text",
    [
        "content: secret ticket #4",
        "replacement: #secret",
        "rule: use tag #secret",
        "partials: {a: secret #4\n}",
        "rule: Use # for secret headings",
        "contains: [secret #1\n]",
        "m: {smart: a/x, b/secret}",
        "m: {prompt: Be brief, and secret: x}",
    ],
)
def test_a_doubtful_cut_is_warned_of_without_its_text(text, caplog):
    parse_yaml(f"a: 1\n{text}\n", "f")
    (warning,) = caplog.messages
    assert re.match("f:2: .*quotes", warning)
    assert "secret" not in warning


def test_an_unclosed_comment_is_blamed_at_its_line():
    with pytest.raises(ConfigError, match=r"^f\.json:2: a comment opens"):
        parse_yaml("[\n/* a\n1]", "f.json")


HOLDERS = [
    "plugins:\n templates:\n  - name: t\n    template:\n     messages:\n",
    "plugins:\n\n\n decorate:\n     prepend:\n",
    "plugins:\n shell:\n  templates:\n    t:\n     messages:\n",
]


@pytest.mark.parametrize("holder", HOLDERS, ids=["templates", "decorate", "shell"])
class TestEveryHolderOfMessages:
    @pytest.mark.parametrize(
        ("lines", "mend"),
        [
            (["- role: user", "  contnet: Hi"], "Write `content` in place of 'contnet'"),
            (["- content: Hi", "  rol: user"], "Write `role` in place of 'rol'"),
            (["- role: user", "- content: Hi"], "Remove the dash"),
            (["- content: Hi", "  role: sytem"], "Write 'system'"),
            (["", "- {role: user, content:Hi there}"], "a colon and a space"),
            (["", "- user: Hi"], "needs `role` and `content`"),
        ],
    )
    def test_a_plain_fault_is_refused(self, tmp_path, holder, lines, mend):
        with pytest.raises(ConfigError, match=f"gateway.yaml:7: .*{mend}"):
            load(tmp_path, holder + "".join(f"      {line}\n" for line in lines))

    @pytest.mark.parametrize(
        "message", ["{role: user, content: Hi, nmae: x}", "{role: ipython, content: Hi}"]
    )
    def test_what_may_be_a_vendors_is_warned_of(self, tmp_path, holder, message, caplog):
        load(tmp_path, f"{holder}      - {message}\n")
        assert ["gateway.yaml:6: " in warning for warning in caplog.messages] == [True]


def as_string(text):
    return "templates: " + json.dumps([{"name": "t", "template": text}])


@pytest.mark.parametrize(
    ("text", "fields"),
    [
        ('{"prompt": "On {{thing}}"}', {"prompt": f"On {THING}"}),
        ('{"max_tokens": {{limit}}, "prompt": {{thing}},}', {"max_tokens": 5, "prompt": THING}),
        (
            "// c\n{'model': 'big', echo: True, /* d */ 'prompt': 'a \"b\\''}",
            {"model": "big", "echo": True, "prompt": "a \"b'"},
        ),
    ],
)
def test_a_request_as_loose_json_is_read(sent, text, fields):
    assert sent(as_string(text), path="/v1/completions") == {"model": "m", **fields}


@pytest.mark.parametrize(
    "text",
    [
        '{"name": "a"}',
        '{"input": "a", "label": 1}',
        '{"messages": []} is faulty. Why?',
        'Fix {"model": "a"}',
        "{",
    ],
)
def test_json_that_is_no_request_stays_words(sent, text):
    assert sent(as_string(text))["messages"] == [user(text)]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('{"model": "a"\n"messages": []}', "faulty on its line 2"),
        ('{"messages": {{history}}}', "cannot add fields or messages"),
        ('{"messages": [{"role": "user", "content": "a"}]', "faulty"),
        ('{"messages": ' + "[" * 5000, "levels deep"),
    ],
    ids=["comma", "placeholder", "brace", "depth"],
)
def test_a_request_that_cannot_be_read_is_refused(tmp_path, text, words):
    with pytest.raises(ConfigError, match=f"gateway.yaml:2: .*{words}"):
        load(tmp_path, f"plugins:\n  {as_string(text)}")


SHELL_PROMPT = {
    "messages": [{"role": "System", "content": "Team{{.team}}{{.org.name}}."}],
    "userPrompt": "Hi",
    "model": "big",
    "temperature": 0,
    "supports": ["chat"],
    "top_pp": 1,
}
SHELL_REQUEST = {
    "model": "big",
    "temperature": 0,
    "messages": [{"role": "system", "content": "Team."}, user("Hi")],
}
BLANKS = {"team": None, "org": {"name": None}}


@pytest.mark.parametrize(("path", "body"), [("/v1/chat/completions", CALL), ("/api/chat/prompts/t", {})])
def test_a_shell_prompt_keeps_its_settings_and_messages(sent, path, body, caplog):
    shell = {"templates": {"t": SHELL_PROMPT}, "environs": BLANKS}
    assert sent(f"shell: {json.dumps(shell)}", body, path) == SHELL_REQUEST
    assert "'top_pp' (did you mean 'top_p'?)" in caplog.text
    assert "supports" not in caplog.text


@pytest.mark.parametrize("store", ["redis"], indirect=True)
def test_a_shell_prompt_from_redis_keeps_its_settings(sent, store):
    with redis.Redis.from_url(store.url) as client:
        client.set("shenma:templates:t", json.dumps(SHELL_PROMPT))
    assert sent("shell: " + json.dumps({"redis": store.url, "environs": BLANKS})) == SHELL_REQUEST


def test_a_blank_shared_variable_is_nothing_in_jinja_too(sent):
    plugins = "shell: {environs: {team: }}\n  templates: [{name: t, syntax: jinja, template: 'A{{team}}.'}]"
    assert sent(plugins)["messages"] == [user("A.")]


@pytest.mark.parametrize("reference", ["$rule", "$$rule"])
def test_a_block_may_be_named_as_it_is_called(sent, tmp_path, reference):
    write_yaml(tmp_path / "t.yaml", "- {agent_name: desk, name: $rule, prompt: Be brief, please}")
    body = {"model": "m", "agentName": "desk", "blocks": {"user": reference}}
    assert sent("blocks: {table: t.yaml}", body)["messages"] == [user("Be brief, please")]


@pytest.mark.parametrize(
    ("text", "tool"),
    [
        ("model_list:\n- model_name: a\n", "LiteLLM"),
        ("apiVersion: v1\nkind: Secret\n---\nkind: WasmPlugin\n", "Higress"),
        ('_format_version: "3.0"\nplugins: []\n', "Kong"),
        ("routes:\n- uri: /a\n#END\n", "APISIX"),
        ("services:\n- name: s\n  routes:\n  - name: r\n    uris: [/a]\n", "APISIX"),
        ("apiVersion: apisix.apache.org/v2\nkind: ApisixRoute\nspec: {http: []}\n", "APISIX"),
        ("kind: Secret\n---\nkind: ApisixPluginConfig\n", "APISIX"),
        ('{"uri": "/a", "plugins": {}}', "APISIX"),
        ('[{"name": "a", "prompt": "b", "labels": []}]', "Langfuse"),
        ('act,prompt\n"a","Note: b"\n', "CSV"),
    ],
)
def test_another_tools_file_points_to_import(tmp_path, text, tool):
    with pytest.raises(ConfigError, match=f"{tool}.*promptway import .*gateway.yaml"):
        load(tmp_path, text)


def test_check_counts_warnings_and_refuses_an_emptied_config(tmp_path):
    write_yaml(tmp_path / "gateway.yaml", "plugins:\n templates:\n - name: t\n   template: Ticket #4\n")
    done = run_command("check", cwd=tmp_path)
    assert done.stdout.endswith("valid, with 1 warning above.\n")
    assert "gateway.yaml:4: " in done.stderr
    write_yaml(tmp_path / "gateway.yaml", "\ufeff\n")
    done = run_command("check", cwd=tmp_path)
    assert (done.returncode, "gateway.yaml:1: the file is empty" in done.stderr) == (1, True)
    assert create_app(tmp_path / "gateway.yaml").current.chain


def test_no_example_or_shipped_file_has_a_text_that_is_cut(caplog):
    root = Path(__file__).parents[2]
    pages = [root / "README.md", *root.glob("docs/*.md")]
    texts = [
        block for page in pages for block in re.findall(r"```yaml\n(.*?)```", page.read_text(), re.DOTALL)
    ]
    texts += [path.read_text() for top in ("gateway", "plugins") for path in (root / top).rglob("*.yaml")]
    for text in texts:
        parse_yaml(text, text[:60])
    assert not caplog.messages


@pytest.mark.parametrize(
    "text",
    [
        "environs: {team: core, region}",
        "environs: {vscode: {system: linux, theme}}",
        "properties: {city: New York, zip}",
        "properties: {n: 3, nickname}",
        "m: {role: assistant, name: Bob, content}",
    ],
)
def test_a_name_with_no_value_stays_a_key(text, caplog):
    assert parse_yaml(text, "f")[0] == yaml.safe_load(text)
    assert len(caplog.messages) == 1


@pytest.mark.parametrize(
    "text", ['[{"role": "user", "content": "Hi"}]', '{"mesages": [{"role": "user", "content": "Hi"}]}']
)
def test_messages_that_go_as_the_users_words_are_warned_of(sent, text, caplog):
    assert sent(f"templates: {{templates: [{{name: t, template: '{text}'}}]}}")["messages"] == [user(text)]
    assert "is sent as the user's words" in caplog.text


def test_a_shell_prompt_does_not_make_a_call_stream(sent, caplog):
    assert "stream" not in sent("shell: {templates: {t: {userPrompt: Hi, stream: true}}}")
    assert "`stream` is ignored" in caplog.text


def test_a_lone_dash_is_named(tmp_path):
    with pytest.raises(ConfigError, match=r"gateway.yaml:7: .*Remove the dash"):
        load(tmp_path, HOLDERS[0] + "      - {role: user, content: Hi}\n      -\n")
