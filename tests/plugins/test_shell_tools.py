import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import parse_qsl, urlsplit

import grpc
import pytest
import uvicorn
from google.protobuf import descriptor_pb2, descriptor_pool, message_factory
from grpc_reflection.v1alpha import reflection
from mcp.server import MCPServer

from support import user, wait_until


def taking(*names, **more):
    return {"type": "object", "properties": {name: {} for name in names} | more}


@pytest.fixture
def say(start, provider):
    """Renders a text in some syntax. The tool `up` answers {"out": its argument in upper case}."""

    def upper(turn):
        turn.send({"out": str(turn.json["text"]).upper()})

    def say(text, syntax="shell", tools=None, status=200, **config):
        provider.script = provider.script if provider.script.__name__ != "say" else upper
        tools = {"up": {"url": f"{provider.url}/up", "parameters": taking("text")}, **(tools or {})}
        shell = {"tools": tools, "environs": {"env.name": "shared"}, "render_timeout": "20s", **config}
        plugins = {"shell": shell | {"templates": {"t": {"prompt": text}}}}
        if syntax != "shell":
            entry = {"name": "t", "syntax": syntax, "template": {"model": "m", "messages": [user(text)]}}
            plugins = {"shell": shell, "templates": {"templates": [entry], "partials": {"part": "P"}}}
        gateway = start(plugins=plugins, providers={"e": {"kind": "echo"}}, models={})
        reply = gateway.post({"template": "t", "properties": {"q": "why", "env": "mine"}})
        assert reply.status_code == status, reply.text
        say.gateway = gateway
        return (
            reply.json()["choices"][0]["message"]["content"].partition("user: ")[2] if status == 200 else None
        )

    return say


def asked(provider):
    return sorted(str(turn.json["text"]) for turn in provider.turns)


def test_yaml_templates_reach_shared_variables_and_tools(say):
    go = '{{.env.name}} {{.q}} {{.variables.q}} {{(up .args.q).out}} {{template "part"}}'
    assert say(go, "go") == "shared why why WHY P"
    assert say("{{ env.name }} {{ q }} {{ up(q).out }} {% include 'part' %}", "jinja") == "shared why WHY P"


@pytest.mark.parametrize(
    ("syntax", "text"),
    [
        ("shell", '{{$a := up "a"}}{{(up "b").out}}{{if (up "c").out}}{{$a.out}}{{end}}{{(up "b").out}}'),
        (
            "jinja",
            "{% set a = up('a') %}{{ up('b').out | trim }}"
            "{% if up('c').out %}{{ a.out }}{% endif %}{{ up('b').out }}",
        ),
    ],
)
def test_independent_calls_run_side_by_side_and_once(say, provider, syntax, text):
    all_three = threading.Barrier(3, timeout=10)
    provider.script = lambda turn: (all_three.wait(), turn.send({"out": turn.json["text"].upper()}))
    assert say(text, syntax) == "BAB"
    assert asked(provider) == ["a", "b", "c"]


@pytest.mark.parametrize(
    ("syntax", "text", "expected", "calls"),
    [
        ("shell", '{{if eq (up "a").out "A"}}{{(up "yes").out}}{{else}}{{up "no"}}{{end}}', "YES", "a yes"),
        ("shell", '{{(up (print (up "a").out "b")).out}}', "AB", "Ab a"),
        ("shell", '{{(or (up "a") (up "no")).out}}{{if and false (up "no")}}{{end}}', "A", "a"),
        ("shell", '{{$x := "no"}}{{with up "a"}}{{$x = "b"}}{{end}}{{(up $x).out}}', "B", "a b"),
        ("shell", '{{range 3}}{{if up .}}{{break}}{{end}}{{up "no"}}{{end}}{{(up "b").out}}', "B", "0 b"),
        (
            "shell",
            "{{$x := 7}}{{range 2}}{{if not (up .)}}{{continue}}{{end}}{{$x = 9}}{{end}}{{(up $x).out}}",
            "9",
            "0 1 9",
        ),
        (
            "shell",
            '{{define "d"}}{{if .}}{{(up .out).out}}{{else}}{{up "no"}}{{end}}{{end}}{{template "d" up "a"}}',
            "A",
            "A a",
        ),
        ("jinja", "{{ up('yes').out if up('a').out == 'A' else up('no') }}", "YES", "a yes"),
        ("jinja", "{{ up(up('a').out ~ 'b').out }}", "AB", "Ab a"),
        ("jinja", "{% set s %}{{ up('a').out }}b{% endset %}{{ up(s).out }}", "AB", "Ab a"),
        ("jinja", "{% if up('a').out is string %}s{% else %}{{ up('no') }}{% endif %}", "s", "a"),
        ("jinja", "{{ up([up('a').out]).out }}", "['A']", "['A'] a"),
    ],
)
def test_no_call_is_made_on_a_guess(say, provider, syntax, text, expected, calls):
    assert (say(text, syntax), asked(provider)) == (expected, calls.split())


def test_rest_arguments_and_addresses(say, provider):
    provider.script = lambda turn: turn.send(b"plain", content_type="text/plain")
    parameters = taking("z", "a", n={"default": 5})
    tools = {
        "My:get": {"restful": {"url": "/q?fixed=1", "method": "GET"}, "parameters": parameters},
        "post": {
            "url": provider.url.replace("//", "//me:pw@"),
            "headers": {"X-Token": "t"},
            "parameters": parameters,
        },
    }
    text = '{{My_get "http://x/ é&b=" true}}{{my_get "http://x/ é&b=" true}}{{post .args}}'
    assert (
        say(text, tools=tools, tool_base_url=f"{provider.url}/base/", tool_hosts=["127.0.0.1"]) == "plain" * 3
    )
    get, post = sorted(provider.turns, key=lambda turn: turn.method)
    assert (urlsplit(get.path).path, get.raw) == ("/base/q", b"")
    assert dict(parse_qsl(urlsplit(get.path).query)) == {
        "fixed": "1",
        "z": "http://x/ é&b=",
        "a": "true",
        "n": "5",
    }
    assert post.json == {"n": 5, "z": {"q": "why", "env": "mine"}}
    assert (post.headers["x-token"], post.headers["authorization"]) == ("t", "Basic bWU6cHc=")


def test_details_show_no_credentials(say):
    tool = {
        "restful": {"url": "http://me:hush@127.0.0.1:9/p?sig=hush", "headers": {"X-A": "hush"}},
        "api_key": "hush",
    }
    say("x", tools={"t": tool | {"parameters": taking("key")}})
    shown = say.gateway.http.get("/api/tools/t")
    assert "hush" not in shown.text
    assert (shown.json()["restful"]["url"], shown.json()["parameters"]) == (
        "http://***@127.0.0.1:9/p?sig=***",
        taking("key"),
    )


@pytest.mark.parametrize(
    ("script", "reason"),
    [
        (lambda turn: turn.send({}, 500), "answered 500"),
        (lambda turn: turn.send(b"", 302, location="/elsewhere"), "answered 302"),
        (lambda turn: turn.send(b"<html>", content_type="text/html"), "not JSON"),
        (lambda turn: turn.send("x" * 2000), "max_tool_reply"),
        (lambda turn: turn.die(), "connection was lost"),
        (lambda turn: turn.hang(), "within 300 ms"),
    ],
)
def test_a_failed_tool_is_logged_and_empty(say, provider, caplog, script, reason):
    provider.script = script
    text = '[{{up "private"}}{{(up "private").a.b}}{{range up "private"}}x{{end}}{{len (up "private")}}]'
    assert say(text, max_tool_reply=1000, tool_timeout="300ms") == "[0]"
    assert (len(provider.turns), reason in caplog.text, "private" in caplog.text) == (1, True, False)


def test_defaults_and_invalid_arguments(say, provider):
    strict = {"url": provider.url, "parameters": taking(text={"type": "string"}) | {"required": ["text"]}}
    returns = {"properties": {"out": {"default": "d"}}}
    tools = {"a": strict | {"default": "n/a"}, "b": strict | {"returns": returns}, "c": strict}
    assert say('{{a 1}} {{(b).out}}{{(b).other}} {{or (c "x" "y") "none"}}', tools=tools) == "n/a d none"
    jinja = "{{ a(1) }} {{ b().out }}{{ b().other }}{{ c().x.y }} {{ c() | default('none') }}"
    assert say(jinja, "jinja", tools) == "n/a d none"
    assert not provider.turns


def test_a_slow_tool_is_a_503_and_is_hung_up_on(say, provider, caplog):
    provider.script = lambda turn: turn.hang()
    say('{{up "a"}}', status=503, render_timeout="500ms")
    assert "waiting for the tool 'up'" in caplog.text
    assert provider.last.client_left.wait(10)


def test_calls_are_bounded(say, provider):
    say("{{range 500}}{{up .}}{{end}}", status=500)
    assert not provider.turns


@pytest.fixture
def mcp_url(cleanup):
    tools = MCPServer("tools")

    @tools.tool()
    def add(a: int, b: int) -> int:
        return a + b

    @tools.tool()
    def echo(name: str) -> dict[str, str]:
        return {"result": name}

    @tools.tool()
    def profile(name: str) -> dict[str, str]:
        return {"name": name, "filler": name * 1000}

    listener = cleanup.enter_context(socket.create_server(("127.0.0.1", 0)))
    server = uvicorn.Server(uvicorn.Config(tools.streamable_http_app(), log_config=None, ws="none"))
    thread = threading.Thread(target=server.run, args=([listener],))
    thread.start()
    cleanup.callback(lambda: (setattr(server, "should_exit", True), thread.join()))
    wait_until(lambda: server.started)
    return f"http://127.0.0.1:{listener.getsockname()[1]}/mcp"


def test_mcp(say, mcp_url):
    tools = {
        "mcp.calc.add": {"type": "mcp", "url": mcp_url, "parameters": taking("a", "b")},
        "who": {"type": "mcp", "mcp": {"url": mcp_url, "tool": "profile"}, "parameters": taking("name")},
        "echo": {"type": "mcp", "url": mcp_url, "parameters": taking("name")},
        "absent": {"type": "mcp", "url": mcp_url, "default": "none"},
    }
    text = '{{mcp_calc_add 2 3}} {{(who "a").name}} {{(echo "e").result}} {{absent}} '
    text += '[{{who "too large for the limit"}}]'
    assert say(text, tools=tools, max_tool_reply=10_000) == "5 a e none []"


@pytest.fixture
def grpc_address(cleanup):
    def message(name, **fields):
        return {
            "name": name,
            "field": [{"name": k, "number": n, "type": t} for n, (k, t) in enumerate(fields.items(), 1)],
        }

    pool, proto = descriptor_pool.DescriptorPool(), descriptor_pb2.FileDescriptorProto
    types = [
        message("Ask", the_text="TYPE_STRING", times="TYPE_INT32"),
        message("Told", the_text="TYPE_STRING", n="TYPE_INT64"),
    ]
    service = {
        "name": "Echo",
        "method": [{"name": "Repeat", "input_type": ".demo.Ask", "output_type": ".demo.Told"}],
    }
    pool.Add(proto(name="types.proto", package="demo", syntax="proto3", message_type=types))
    pool.Add(
        proto(
            name="echo.proto", package="demo", syntax="proto3", dependency=["types.proto"], service=[service]
        )
    )
    ask, told = (
        message_factory.GetMessageClass(pool.FindMessageTypeByName(f"demo.{name}"))
        for name in ("Ask", "Told")
    )
    repeat = grpc.unary_unary_rpc_method_handler(
        lambda request, context: told(the_text=request.the_text * request.times),
        ask.FromString,
        told.SerializeToString,
    )
    server = grpc.server(cleanup.enter_context(ThreadPoolExecutor(4)))
    server.add_generic_rpc_handlers([grpc.method_handlers_generic_handler("demo.Echo", {"Repeat": repeat})])
    reflection.enable_server_reflection(["demo.Echo"], server, pool)
    port = server.add_insecure_port("127.0.0.1:0")
    server.start()
    cleanup.callback(lambda: server.stop(0).wait())
    return f"127.0.0.1:{port}"


def test_grpc(say, grpc_address, caplog):
    parameters = taking("the_text", "times")
    tools = {
        "a": {
            "type": "grpc",
            "grpc": {"url": grpc_address, "method": "demo.Echo/Repeat"},
            "parameters": parameters,
        },
        "b": {
            "type": "grpc",
            "url": f"grpc://{grpc_address}",
            "module": "demo.Echo",
            "name": "Repeat",
            "parameters": parameters,
        },
        "c": {"type": "grpc", "url": grpc_address, "method": "demo.Echo/Absent"},
    }
    text = (
        '{{a "x" 2}} {{(b "y" 3).the_text}}{{if (b "y" 3).n}}!{{end}} [{{c}}{{a "x" "many"}}{{a "x" 99999}}]'
    )
    assert say(text, tools=tools, max_tool_reply=10_000) == "map[n:0 the_text:xx] yyy []"
    for reason in ("no such method", "does not fit", "RESOURCE_EXHAUSTED"):
        assert reason in caplog.text


def test_an_empty_answer_has_empty_fields(say, provider):
    provider.script = lambda turn: turn.send(b"null")
    assert say('<{{(up "a").out}}>') == "<>"


def test_secrets_in_paths_and_defaults_stay_hidden(say, caplog):
    hook = {"url": "http://localhost/hook/hidden0123456789ab?hidden", "author": "ann"}
    say("x", tools={"a.b_c": {**hook, "parameters": taking(api_key={"default": "hidden"})}, "a_b.c": hook})
    shown = say.gateway.http.get("/api/tools/a.b_c").text
    assert ("hidden" in shown, "ann" in shown) == (False, True)
    assert "has the same function name" in caplog.text


def test_a_tool_does_not_hide_a_property(say):
    assert say("{{ q }}", "jinja", tools={"q": {"url": "http://localhost/q"}}) == "why"
