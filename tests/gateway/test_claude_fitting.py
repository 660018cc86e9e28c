"""Requests fitted to each generation of Claude, against a mock that refuses what Anthropic does."""

import json

import pytest

from gateway.providers.profiles import Profiles, Subject
from support import assistant, failure, system, user
from support.anthropic import BINDING_BETA, claude, text, tool_use, two_vendors

OLD, MIDDLE, LATEST = "claude-sonnet-4-5", "claude-sonnet-4-6", "claude-opus-5-5"
SCHEMA = {"type": "object", "properties": {"q": {"type": "string"}}}
FUNCTION = {"type": "function", "function": {"name": "lookup", "parameters": SCHEMA}}
TOOL = {"name": "lookup", "input_schema": SCHEMA}
BUDGET = {"type": "enabled", "budget_tokens": 1024}
TALK = {"x-conversation-id": "c"}


@pytest.fixture
def serve(start, provider):
    """The model `backup/NAME` goes to NAME once its first choice has failed."""

    def serve(settings=None, **plugins):
        provider.by_provider(a=claude(), b=lambda turn: turn.send(failure(), 503))
        config = two_vendors(provider)
        config["providers"]["a"] |= settings or {}
        backups = {f"backup/{model}": ["b/gpt", f"a/{model}"] for model in (OLD, MIDDLE, LATEST)}
        config["models"] = backups | config["models"]
        return start(**config, plugins={"fallback": {"retry_delays": []}, **plugins})

    return serve


def send(gateway, model, headers=None, **fields):
    body = {"model": model, "max_tokens": 2000, "messages": [user("hi")], **fields}
    return gateway.post(body, {"anthropic-version": "2023-06-01", **(headers or {})}, path="/v1/messages")


def adapted(reply):
    assert reply.status_code == 200, reply.text
    return set(filter(None, reply.headers.get("x-gateway-adapted", "").split(", ")))


def result(id):
    return user([{"type": "tool_result", "tool_use_id": id, "content": "rain"}])


@pytest.mark.parametrize(
    ("model", "control", "can_be_off", "can_be_forced", "takes_sampling", "ceiling"),
    [
        ("claude-3-5-haiku-20241022", "none", True, True, True, 8192),
        ("claude-3-7-sonnet-latest", "budget", True, True, True, 64_000),
        ("claude-opus-4@20250514", "budget", True, True, True, 32_000),
        ("claude-sonnet-4-5@20250929", "budget", True, True, True, 64_000),
        ("us.anthropic.claude-sonnet-4-5-20250929-v1:0", "budget", True, True, True, 64_000),
        ("anthropic.claude-opus-4-6-v1", "effort", True, True, True, 128_000),
        ("claude-opus-4.7", "effort", True, True, False, 128_000),
        ("global.anthropic.claude-opus-5-v1:0", "effort", True, True, False, 128_000),
        ("claude-fable-5", "effort", False, True, False, 128_000),
        ("claude-haiku-5-5", "effort", True, True, False, 128_000),
        ("claude-fable-5-1", "effort", False, False, False, 128_000),
        ("claude-opus-5-5", "effort", False, False, False, 128_000),
        ("claude-opus-6", "effort", False, False, False, 128_000),
        ("claude-sonnet-6-4", "effort", False, False, False, 128_000),
    ],
)
def test_a_name_tells_the_generation(model, control, can_be_off, can_be_forced, takes_sampling, ceiling):
    for protocol in ("messages", "converse"):
        rules = Profiles([]).rules_for(Subject("p", "any", "host", protocol, None, model))
        assert (rules.thinking.control, rules.thinking.can_be_off) == (control, can_be_off)
        assert (rules.tools.can_be_forced, rules.token_limit.max) == (can_be_forced, ceiling)
        assert ("top_k" not in rules.fields) == takes_sampling


@pytest.mark.parametrize("model", [OLD, MIDDLE, "claude-opus-4-7", LATEST, "claude-sonnet-5-5"])
def test_every_generation_answers_any_chat(serve, model):
    gateway = serve()
    for fields in [
        {"temperature": 1.5, "top_p": 0.5, "top_k": 3},
        {"reasoning_effort": "none"},
        {"reasoning_effort": "xhigh", "temperature": 0.2},
        {"reasoning_effort": "minimal", "max_tokens": 100},
        {"reasoning_effort": "high", "tools": [FUNCTION], "tool_choice": "required"},
        {"max_completion_tokens": 1_000_000, "service_tier": "priority", "user": "ann@example.com"},
        {"stop": ["\n", "END"]},
        {"messages": [{"role": "tool", "tool_call_id": "cut_off", "content": "rain"}, user("So?")]},
        {"tools": [{"type": "function", "function": {"name": "weather.lookup"}}]},
        {"messages": [system(" "), user(""), assistant(" "), user(" ")]},
        {"messages": [user("Count"), assistant("1, 2, ")], "reasoning_effort": "low"},
    ]:
        reply = gateway.ask(model=model, **fields)
        assert reply.status_code == 200, (fields, reply.text)


def test_hints_are_named_or_refused(serve):
    hints = {"seed": 1, "store": True, "metadata": {"a": "b"}, "presence_penalty": 1, "temperature": 2}
    assert adapted(serve().ask(model=OLD, verbosity="low", n=1, **hints)) == {"verbosity", *hints}
    strict = serve({"adapt": "never"})
    for name, value in hints.items():
        assert strict.ask(model=OLD, **{name: value}).json()["error"]["param"] == name
    reply = strict.ask(model=OLD, verbosity="low", reasoning_effort="low", temperature=0)
    assert adapted(reply) == {"verbosity", "temperature"}


def test_the_default_limit_and_a_budget_stay_under_the_ceiling(serve, provider):
    adapted(serve({"default_max_tokens": 60_000}).ask(model=OLD, reasoning_effort="high"))
    assert (provider.last.json["max_tokens"], provider.last.json["thinking"]["budget_tokens"]) == (
        64_000,
        16_000,
    )


def test_a_schema_is_put_in_the_subset(serve, provider):
    schema = {"type": "object", "properties": {"age": {"type": "integer", "minimum": 0}}}
    wanted = {"type": "json_schema", "json_schema": {"name": "person", "schema": schema}}
    adapted(serve().ask(model=LATEST, response_format=wanted))
    sent = provider.last.json["output_config"]["format"]["schema"]
    assert sent["additionalProperties"] is False
    assert sent["properties"]["age"] == {"type": "integer", "description": '{"minimum":0}'}


@pytest.mark.parametrize(
    ("model", "fields", "name"),
    [
        (LATEST, {"temperature": 0.2}, "temperature"),
        (LATEST, {"thinking": BUDGET}, "thinking"),
        (LATEST, {"thinking": {"type": "disabled"}}, "thinking"),
        (LATEST, {"tools": [TOOL], "tool_choice": {"type": "tool", "name": "lookup"}}, "tool_choice"),
        (LATEST, {"messages": [user("Count"), assistant("1,")]}, "messages"),
        (MIDDLE, {"output_config": {"effort": "xhigh"}}, "output_config.effort"),
        (OLD, {"thinking": {"type": "adaptive"}, "output_config": {"effort": "high"}}, "thinking"),
        (OLD, {"max_tokens": 128_000, "thinking": {**BUDGET, "budget_tokens": 100_000}}, "max_tokens"),
    ],
)
def test_messages_are_fitted_to_a_backup_and_not_to_the_first_choice(serve, provider, model, fields, name):
    gateway = serve()
    assert send(gateway, model, **fields).status_code == 400
    assert provider.last.json.items() >= fields.items()
    assert name in adapted(send(gateway, f"backup/{model}", **fields))


def test_a_templates_sampling_is_fitted_to_the_api_version(serve, provider):
    template = {"model": MIDDLE, "temperature": 0.2, "messages": [user("Hello")]}
    gateway = serve(templates={"templates": [{"name": "t", "template": template}]})
    assert adapted(send(gateway, "template/t")) == set()
    assert adapted(send(gateway, "template/t", {"anthropic-version": "2026-10-21"})) == {"temperature"}


def test_a_templates_settings_give_way_to_the_callers_own_sampling(serve, provider):
    template = {"model": OLD, "messages": [user("Hello")]}
    templates = [
        {"name": "warm", "template": {**template, "temperature": 0.9}},
        {"name": "deep", "template": {**template, "reasoning_effort": "low"}},
    ]
    gateway = serve(templates={"templates": templates})
    assert adapted(send(gateway, "template/warm", top_p=0.5)) == {"temperature"}
    assert adapted(send(gateway, "template/deep", temperature=0.5)) == {"thinking"}
    assert provider.last.json["temperature"] == 0.5
    assert adapted(gateway.ask(model=OLD, temperature=0.5, top_p=0.5)) == {"top_p"}


def test_json_is_fenced_in_where_claude_takes_a_prefill(serve, provider):
    gateway = serve()
    wanted = {"type": "json_object"}
    assert adapted(gateway.ask(model=OLD, response_format=wanted)) == {"response_format"}
    sent = provider.last.json
    assert (sent["messages"][-1], sent["stop_sequences"]) == (assistant("```json"), ["\n```"])
    for fields in ({"model": LATEST}, {"model": OLD, "tools": [FUNCTION]}):
        adapted(gateway.ask(response_format=wanted, **fields))
        assert provider.last.json["messages"] == [user("hi")]
        assert "JSON" in provider.last.json["system"][-1]["text"]


def test_another_vendors_history_is_repaired_in_the_callers_own_request(serve, provider):
    unsigned = {"type": "thinking", "thinking": "Hm.", "signature": ""}
    asked = assistant([unsigned, text(""), tool_use("functions.lookup:0")])
    history = [user("hi"), asked, result("functions.lookup:0"), asked, result("functions.lookup:0")]
    edits = {"edits": [{"type": "clear_thinking_20251015"}]}
    reply = send(serve(), OLD, messages=history, thinking=BUDGET, context_management=edits)
    assert adapted(reply) == {"tool_call_id", "thinking_blocks", "thinking", "content"}
    assert len(provider.turns) == 1
    turns = provider.last.json["messages"]
    assert [turns[at]["content"][0]["id"] for at in (1, 3)] == [
        turns[at]["content"][0]["tool_use_id"] for at in (2, 4)
    ]
    assert provider.last.json["context_management"] == {"edits": []}


def test_a_paused_turn_is_sent_back_to_be_resumed(serve, provider):
    search = {**tool_use("s1", "web_search"), "type": "server_tool_use"}
    gateway = serve()
    provider.script = claude(text("Searching."), search, stop="pause_turn")
    paused = gateway.ask(model=LATEST).json()["choices"][0]["message"]
    adapted(gateway.ask(model=LATEST, messages=[user("hi"), paused]))
    assert provider.last.json["messages"][-1]["content"][-1] == search


def test_claudes_own_history_goes_byte_for_byte(serve, provider):
    gateway = serve()
    provider.script = claude(text("\n\n"), tool_use("toolu_1"), stop="tool_use")
    said = send(gateway, LATEST).json()["content"]
    body = {"model": LATEST, "max_tokens": 9, "messages": [user("hi"), assistant(said), result("toolu_1")]}
    raw = json.dumps(body, indent=3).encode()
    assert adapted(gateway.http.post("/v1/messages", content=raw)) == set()
    assert provider.last.raw == raw


@pytest.mark.parametrize("stream", [False, True])
@pytest.mark.parametrize("path", ["chat/completions", "messages", "responses"])
def test_a_conversation_outlives_a_changed_prompt(serve, provider, path, stream):
    gateway = serve(memory={})
    for day in range(3):
        prompt = f"It is day {day}."
        fields = {
            "chat/completions": {"messages": [system(prompt), user("hi")]},
            "messages": {"system": prompt, "messages": [user("hi")], "max_tokens": 99},
            "responses": {"instructions": prompt, "input": "hi"},
        }[path]
        headers = {**TALK, "anthropic-beta": "callers-own"}
        adapted(gateway.post({"model": LATEST, "stream": stream, **fields}, headers, path=f"/v1/{path}"))
    assert len(provider.turns) == 3
    assert provider.last.json["messages"][3]["content"][0]["type"] == "thinking"
    assert provider.last.headers["anthropic-beta"] == f"callers-own,{BINDING_BETA}"


def test_a_server_without_the_beta_is_asked_again_without_the_blocks(serve, provider):
    gateway = serve({"headers": {"anthropic-beta": "operators"}}, memory={})
    knows_the_beta = provider.script
    betas = []

    def lacks_the_beta(turn):
        betas.append(turn.headers.pop("anthropic-beta"))
        knows_the_beta(turn)

    provider.script = lacks_the_beta
    replies = [gateway.ask("hi", TALK, model=LATEST) for _ in range(2)]
    assert betas == ["operators", f"operators,{BINDING_BETA}", "operators"]
    assert adapted(replies[1]) == {"thinking_blocks"}
    assert provider.last.json["messages"][1] == assistant([text("hello")])


def test_a_refused_signature_costs_one_retry_and_no_other_conversation_its_thinking(serve, provider):
    gateway = serve()
    said = send(gateway, OLD).json()["content"]
    foreign = [{**said[0], "signature": "from-another-vendor"}, text("hello")]
    reply = send(gateway, OLD, messages=[user("hi"), assistant(foreign), user("And?")])
    assert (adapted(reply), len(provider.turns)) == ({"thinking_blocks"}, 3)
    assert adapted(send(gateway, OLD, messages=[user("hi"), assistant(said), user("And?")])) == set()


def test_a_caller_who_asks_for_the_binding_error_gets_it(serve):
    gateway = serve()
    said = send(gateway, LATEST).json()["content"]
    thinking = {"type": "adaptive", "block_binding": {"prefix_mismatch_behavior": "error"}}
    edited = [user("edited"), assistant(said), user("And?")]
    reply = send(gateway, LATEST, {"anthropic-beta": BINDING_BETA}, messages=edited, thinking=thinking)
    assert (reply.status_code, "signature" in reply.text) == (400, True)


def test_anthropics_hints_are_named_for_other_vendors(serve, provider):
    gateway = serve()
    provider.script = lambda turn: turn.say()
    reply = send(gateway, "gpt", speed="fast", thinking={"type": "disabled"})
    assert adapted(reply) == {"speed", "thinking"}


def test_a_cut_call_and_a_clients_own_fields_do_not_stop_a_conversation(serve, provider):
    cut = {"id": "a", "type": "function", "function": {"name": "lookup", "arguments": '{"q": "'}}
    result = {"role": "tool", "tool_call_id": "a", "content": "not JSON"}
    messages = [{**user("hi"), "id": "m1"}, assistant(None, tool_calls=[cut]), result]
    reply = serve().ask(model=OLD, messages=messages, tools=[FUNCTION])
    assert adapted(reply) == {"messages.other_fields", "tool_calls.arguments"}
    first, second, _ = provider.last.json["messages"]
    assert (first, second["content"][0]["input"]) == (user("hi"), {"INVALID_JSON": '{"q": "'})


@pytest.mark.parametrize("stream", [False, True])
def test_the_gateway_stops_claude_at_a_line_break(serve, provider, stream):
    gateway = serve({"adapt": "never"})
    provider.by_provider(a=claude(text("one\nrest")), b=lambda turn: turn.send(failure(), 503))
    for reply in (
        gateway.ask(model=OLD, stop="\n", stream=stream),
        send(gateway, f"backup/{OLD}", stop_sequences=["\n", "END"], stream=stream),
    ):
        assert adapted(reply) == {"stop"}
        assert ("one" in reply.text, "rest" in reply.text) == (True, False)
    assert provider.last.json["stop_sequences"] == ["END"]
    assert send(gateway, OLD, stop_sequences=["\n"]).status_code == 400


def test_options_that_were_written_for_google_do_not_stop_claude(serve):
    reply = serve().ask(model=f"backup/{OLD}", extra_body={"google": {"labels": {"team": "a"}}})
    assert adapted(reply) == {"extra_body"}
