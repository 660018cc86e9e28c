import json
import random
import re

import pytest

from gateway import ConfigError, create_app
from promptway_plugins.blocks import Resolver
from support import assistant, system, text_of, user, wait_until
from support.gateway import run_command, write_yaml

TABLE = """agent_name,name,prompt
ada,role,Be {{ $$TONE }} with {{$who}}.
ada,alias,@rules
bob,role,Be Bob.
<<common>>,rules,Obey.
"""
BOT = {"TONE": "calm", "RAW": "${HOME}"}
SECTIONS = {"system": ["$role", "@rules"], "user": "Context.", "last": "Briefly."}
FIELDS = {"blocks": SECTIONS, "agentName": "ada", "lead": {"who": "Kim"}}
OPENING = system("Be calm with Kim.\n\nObey.")
ASK = {
    "name": "ask",
    "parameters": {"q": "string", "who": {"default": "Kim"}},
    "template": {
        "model": "m",
        "agentName": "ada",
        "blocks": {"system": ["$role", "@rules"], "user": "{{ $q }}"},
    },
}


@pytest.fixture
def serve(start, tmp_path):
    (tmp_path / "prompts.csv").write_text(TABLE)

    def serve(config=None, **others):
        blocks = {"table": "prompts.csv", "bot": BOT, **(config or {})}
        return start(plugins={"blocks": blocks, **others}, admin_key="root")

    return serve


def build(gateway, block, **fields):
    return gateway.post({"blocks": {"user": block}, **fields}, path="/api/blocks")


def refusal(reply, status=400):
    assert reply.status_code == status, reply.text
    return reply.json()["error"]["message"]


def test_the_route_shows_the_sections_and_calls_no_model(serve, provider):
    blocks = {"last": 7, "system": ["$role", None, {"é": True}], "user": None}
    opening = ["Be calm with Kim.", '{"é":true}']
    assert serve().post({**FIELDS, "blocks": blocks}, path="/api/blocks").json() == {
        "system": opening,
        "user": [],
        "last": ["7"],
        "all": [*opening, "7"],
        "text": 'Be calm with Kim.\n\n{"é":true}\n\n7',
    }
    assert not provider.turns


def test_the_route_needs_a_key_when_keys_are_on(serve):
    assert build(serve(keys={}), "@rules").status_code == 401


def test_only_a_whole_block_is_a_reference(serve):
    gateway = serve()
    texts = ["$100", "$9.99", "$1,000", "$", "@", " $role", "$role ", "@rules\n", "see @rules", r"\n", ""]
    changed = {
        r"\$role": "$role",
        r"\@kim hi": "@kim hi",
        r"\\$x": r"\$x",
        "${{$n}}": "$5",
        "$alias": "@rules",
    }
    reply = build(gateway, [*texts, *changed], agentName="ada", lead={"n": 5})
    assert reply.json()["all"] == [*texts, *changed.values()]
    assert build(gateway, "$role", agentName="bob").json()["text"] == "Be Bob."


def test_missing_prompts_agents_and_tables(serve):
    gateway = serve()
    assert re.search(r"'\$rol'.*'ada'.*mean 'role'", refusal(build(gateway, "$rol", agentName="ada")))
    assert "'$rules'" in refusal(build(gateway, "$rules", agentName="ada"))
    assert re.match(r"\[Warning.*'@gone'", build(gateway, "@gone", strict=False).json()["text"])
    assert "agentName" in refusal(build(gateway, "$role", strict=False))
    assert "'other'" in refusal(build(gateway, "@rules", promptTable="other", strict=False))
    assert build(gateway, "No reference.", promptTable="other").is_success
    lenient = serve({"strict": False})
    assert build(lenient, "@gone").is_success
    assert build(lenient, "@gone", strict=True).status_code == 400


def test_macros(serve):
    gateway = serve()
    lead = {
        "a": "{{ $$TONE }}",
        "ref": "@rules",
        "j": {"я": [1, None]},
        "no": False,
        "nil": None,
        "TONE": "x",
    }
    expected = {
        "{{$a}}": "{{ $$TONE }}",
        "{{ $ref }}": "@rules",
        "{{ $j }} {{$no}}": '{"я":[1,null]} false',
        "<{{ $nil }}{{ $gone }}{{ $$a }}>": "<>",
        "{{{TONE}}} {{{ TONE }}} {{$$TONE}} {{$TONE}} {{{$TONE}}}": "calm calm calm x {x}",
        "{{ $$RAW }}": "${HOME}",
        '{{a}} {{{"a":1}}} {{ $a b }}': '{{a}} {{{"a":1}}} {{ $a b }}',
    }
    assert build(gateway, list(expected), lead=lead).json()["all"] == list(expected.values())
    assert build(gateway, list(expected), lead=lead, applyMacros=False).json()["all"] == list(expected)


def test_random_macros_insert_each_value_once():
    chance = random.Random(1)
    noise = ["{", "}", "{{", "}}", "$", " ", "\n", "\\1", "я", "{{$a}}", "{{{a}}}"]
    for _ in range(1000):
        lead, bot = ({"a": "".join(chance.choices(noise, k=4))} for _ in range(2))
        macros = {"{{$a}}": lead["a"], "{{\n$a }}": lead["a"], "{{ $$a}}": bot["a"], "{{{a}}}": bot["a"]}
        pieces = chance.choices([*macros, '{"', "}", '{{"', "$a", " ", '{{ $a "'], k=8)
        filled = Resolver({}, bot, strict=True).apply_macros("".join(pieces), lead)
        assert filled == "".join(macros.get(piece, piece) for piece in pieces)


def test_bad_and_oversized_requests_name_the_cause(serve, provider):
    gateway = serve()
    for fields, complaint in (
        ({"blocks": "text"}, "`blocks` must be an object"),
        ({"blocks": {"sytem": "x"}}, "Did you mean 'system'"),
        ({"blocks": {"user": "{{ $gone }}"}}, "no text"),
        ({"lead": []}, "`lead`"),
        ({"agentName": ["ada"]}, "`agentName`"),
        ({"promptTable": "t" * 201}, "`promptTable`"),
        ({"strict": "false"}, "`strict`"),
        ({"applyMacros": 0}, "`applyMacros`"),
        ({"messages": "hi"}, "`messages`"),
        ({"blocks": {"user": ["x"] * 1001}}, "1,000 blocks"),
        ({"blocks": {"user": "{{$a}}" * 100_001}}, "100,000 macros"),
        ({"blocks": {"user": "{{$a}}" * 50_000}, "lead": {"a": "x" * 2**20}}, "16,777,216 characters"),
    ):
        assert complaint in refusal(gateway.post({"model": "m", **FIELDS, **fields}))
    assert "`blocks`" in refusal(gateway.post({}, path="/api/blocks"))
    assert "'embeddings'" in refusal(gateway.post({"model": "m", **FIELDS}, path="/v1/embeddings"))
    assert "`prompt`" in refusal(gateway.post({**FIELDS, "prompt": ["a"]}, path="/v1/completions"))
    assert not provider.turns
    unclosed = "{{" + " " * 500_000 + "{" * 500_000 + "{{$a" * 100_000
    assert build(gateway, unclosed).json()["text"] == unclosed


def test_each_endpoint_gets_the_blocks_and_none_of_their_fields(serve, provider):
    gateway = serve()
    fields = {**FIELDS, "promptTable": "gpt_prompts", "strict": True, "applyMacros": True}
    messages = [OPENING, user("Context."), user("@rules {{$who}}"), user("Briefly.")]
    assert text_of(gateway.chat("@rules {{$who}}", stream=True, extra_body=fields)) == "hello"
    assert provider.last.json == {"model": "m", "stream": True, "messages": messages}
    gateway.post({"model": "m", "input": "@rules {{$who}}", **fields}, path="/v1/responses")
    assert provider.last.json == {"model": "m", "input": messages}
    gateway.sdk.images.generate(model="m", prompt="A fox.", extra_body=fields)
    prompt = "Be calm with Kim.\n\nObey.\n\nContext.\n\nA fox.\n\nBriefly."
    assert provider.last.json == {"model": "m", "prompt": prompt}
    gateway.post({"model": "m", **fields}, path="/v1/completions")
    assert provider.last.json == {"model": "m", "prompt": prompt.replace("A fox.\n\n", "")}
    for blocks in (None, {"system": ["", " "]}):
        gateway.ask(blocks=blocks, lead={})
        assert provider.last.json == {"model": "m", "messages": [user("hi")]}


def test_a_request_without_blocks_goes_byte_for_byte(serve, provider):
    raw = b'{"model": "m",  "strict": 1, "lead": "x", "messages": []}'
    serve().http.post("/v1/chat/completions", content=raw)
    assert provider.last.raw == raw


@pytest.mark.parametrize(
    ("blocks", "own", "question"),
    [
        (SECTIONS, [user("Mine.")], "Mine."),
        (SECTIONS, [], "Context."),
        ({"last": "Go."}, [system("s")], "Go."),
    ],
)
def test_memory_stores_the_question_alone(serve, blocks, own, question):
    gateway = serve(memory={}, decorate={"prepend": [user("Before.")], "append": [user("After.")]})
    for _ in range(2):
        gateway.post({"model": "m", **FIELDS, "blocks": blocks, "messages": own, "conversation_id": "c"})
    assert gateway.http.get("/v1/memory/c").json()["messages"] == [user(question), assistant("hello")] * 2


def test_a_saved_table_is_reloaded(serve, tmp_path):
    gateway = serve()
    (tmp_path / "prompts.csv").write_text(TABLE.replace("Obey.", "Think."))
    wait_until(lambda: build(gateway, "@rules").json()["text"] == "Think.")


def test_redis_is_read_on_each_use_and_only_then(serve, _servers):
    redis = _servers("redis")
    redis.reset()
    gateway = serve({"tables": {"live": redis.url}})

    def live(block, **fields):
        return build(gateway, block, promptTable="live", **fields)

    redis.client.hset("promptway:blocks:live:<<common>>", "rules", "Общие.")
    for text in ("One.", "Two."):
        redis.client.hset("promptway:blocks:live:ada", mapping={"role": text, "bytes": b"\xff"})
        assert live(["$role", "@rules"], agentName="ada").json()["all"] == [text, "Общие."]
    assert "'@gone'" in refusal(live("@gone"))
    assert "not UTF-8" in refusal(live("$bytes", agentName="ada"), 500)
    redis.client.set("promptway:blocks:live:bob", "text")
    assert "not a hash" in refusal(live("$role", agentName="bob"), 500)
    half_a_pair = json.dumps({"blocks": {"user": "@\ud83d"}, "promptTable": "live"})
    assert gateway.http.post("/api/blocks", content=half_a_pair).status_code == 400
    with redis.stopped():
        assert live("Plain.").is_success
        assert live("@rules", strict=False).status_code == 503
    wait_until(lambda: live("@rules").is_success)


def test_another_plugin_can_use_the_resolver(serve, tmp_path):
    (tmp_path / "a.py").write_text("""
from gateway import Plugin, Reply

class A(Plugin):
    async def handle(self, call, proceed):
        resolver = self.context.shared["blocks"]
        return Reply.from_json([
            resolver.to_array(1),
            await resolver.resolve_one("$role", agent_name="ada"),
            await resolver.resolve_many(["@rules", "x"]),
            resolver.apply_macros("{{$a}} {{$$TONE}}", {"a": 1}),
            (await resolver.build_blocks({"last": "{{$a}}"}, apply_macros=False))["last"],
            await resolver.build_text({"system": "@rules", "user": "{{$a}}"}, lead={"a": 1}),
        ])
""")
    expected = [["1"], "Be {{ $$TONE }} with {{$who}}.", ["Obey.", "x"], "1 calm", ["{{$a}}"], "Obey.\n\n1"]
    assert serve(**{"a.py": {}}).ask().json() == expected


@pytest.mark.parametrize("syntax", ["plain", "jinja", "go"])
def test_a_property_never_becomes_a_reference_or_a_macro(serve, provider, syntax):
    gateway = serve(templates=[{**ASK, "syntax": syntax}])
    for text in ("@rules", "{{ $$TONE }} {{who}}", r"\$role"):
        gateway.post({"model": "template/ask", "properties": {"q": text}, "agentName": "bob"})
        assert provider.last.json == {"model": "m", "messages": [OPENING, user(text)]}
    assert "'q'" in refusal(gateway.post({"model": "template/ask"}))


def test_templates_of_blocks_extend_and_serve_responses(serve, provider):
    child = {"name": "bob", "extends": "ask", "template": {"agentName": "bob", "max_tokens": 5}}
    base = {"name": "base", "template": {"model": "m", "agentName": "{{agent}}"}}
    on_base = {"name": "on", "extends": "base", "template": {"blocks": {"user": "$role"}}}
    gateway = serve(templates=[ASK, child, base, on_base])
    gateway.post({"model": "template/bob", "properties": {"q": "Why?"}}, path="/v1/responses")
    messages = [system("Be Bob.\n\nObey."), user("Why?")]
    assert provider.last.json == {"model": "m", "input": messages, "max_output_tokens": 5}
    assert "'{{agent}}'" in refusal(gateway.post({"model": "template/on", "properties": {"agent": "bob"}}))


@pytest.mark.parametrize(
    ("others", "fields", "complaint"),
    [
        ({}, {}, "needs the blocks plugin"),
        ({"blocks": {}}, {"blocks": {"usr": "x"}}, "Did you mean 'user'"),
        ({"blocks": {}}, {"blocks": {"user": [{"Tone": "calm"}]}}, "Quote it"),
        ({"blocks": {}}, {"strict": "no"}, "true or false"),
        ({"blocks": {}}, {"lead": {}}, "`parameters`"),
    ],
)
def test_a_faulty_template_is_found_at_load(tmp_path, others, fields, complaint):
    entry = {**ASK, "template": {**ASK["template"], **fields}}
    with pytest.raises(ConfigError, match=rf"gateway.yaml:\d+: .*{complaint}"):
        create_app(write_yaml(tmp_path / "gateway.yaml", {"plugins": {"templates": [entry], **others}}))


def test_render_prints_the_messages(tmp_path):
    (tmp_path / "prompts.csv").write_text(TABLE)
    plugins = {"blocks": {"table": "prompts.csv", "bot": BOT}, "templates": [ASK]}
    write_yaml(tmp_path / "gateway.yaml", {"plugins": plugins})
    done = run_command("render", "ask", "q=Why?", cwd=tmp_path)
    assert json.loads(done.stdout) == {"model": "m", "messages": [OPENING, user("Why?")]}
