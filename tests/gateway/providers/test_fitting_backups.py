"""Requests that one target took, on their way to another."""

import json

import pytest

from gateway.protocols.fit import Fit, Profile
from gateway.providers.fitting.conversation import fit_conversation
from gateway.providers.fitting.conversation_lessons import lessons_in
from gateway.providers.profiles import Profiles, Subject
from support import DONE, OPENING, assistant, chunk_of, delta, failure, sse, system, user
from support.anthropic import answering, message, text, tool_use
from support.responses_client import response_in
from support.responses_provider import called, responding, said, thought

SCHEMA = {"type": "object", "properties": {"q": {"type": "string"}}}
FUNCTION = {"type": "function", "function": {"name": "f", "parameters": SCHEMA}}
ODD_NAME = "files.read"


@pytest.fixture
def serve(start, provider):
    """The model `first` goes to the target, and `backup` does once its first choice has failed."""

    def serve(model, script, **settings):
        provider.by_provider(a=script, down=lambda turn: turn.send(failure(), 503))
        providers = {
            "a": {"base_url": f"{provider.url}/a/v1", **settings},
            "down": {"base_url": f"{provider.url}/down/v1", "protocols": ["chat"]},
        }
        models = {"first": f"a/{model}", "backup": ["down/x", f"a/{model}"]}
        return start(providers=providers, models=models, plugins={"fallback": {"retry_delays": []}})

    return serve


def refusing(is_refused, words, otherwise=lambda turn: turn.say()):
    def script(turn):
        return turn.send({"error": {"message": words}}, 400) if is_refused(turn) else otherwise(turn)

    return script


def as_messages(gateway, model, turns, **fields):
    body = {"model": model, "max_tokens": 99, "messages": turns, **fields}
    return gateway.post(body, {"anthropic-version": "2023-06-01"}, path="/v1/messages")


@pytest.mark.parametrize(
    ("name", "host", "model"),
    [("groq", "proxy", "x"), ("p", "api.groq.com", "x"), ("p", "proxy", "llama-3.1-8b-instant")],
)
def test_groq_has_all_its_rules_however_it_is_known(name, host, model):
    rules = Profiles([]).rules_for(Subject(name, "openai", host, "chat", None, model))
    assert (rules.messages.other_fields, rules.fields["store"].drop) == (False, True)


def test_deepseeks_host_has_its_rules_for_messages():
    rules = Profiles([]).rules_for(Subject("p", "openai", "api.deepseek.com", "chat", None, "new"))
    assert not rules.messages.text_parts


@pytest.mark.parametrize(
    ("words", "rules"),
    [
        ("reasoning_content is not permitted", {"messages": {"fields": {"reasoning_content": False}}}),
        ("Unknown field: cache_control", {"messages": {"fields": {"cache_control": False}}}),
        ("multiple system messages are not supported", {"messages": {"system": "first"}}),
        ("content must not be null", {"messages": {"null_content": "never"}}),
        ("it must have a text parameter", {"messages": {"empty_content": False}}),
        ("tool call id is over 40 characters", {"tools": {"call_ids": {"max_length": 40}}}),
        ("tool_choice must be auto", {"tools": {"can_be_forced": False}}),
        ("$schema is not allowed", {"schemas": {"tools": {"keywords": {"$schema": False}}}}),
        ("reasoning is not supported", {}),
    ],
)
def test_plain_words_are_understood(words, rules):
    assert lessons_in({"message": words}) == rules


def test_one_callers_thinking_does_not_unforce_anothers_tool(serve, provider):
    def is_refused(turn):
        return "thinking" in turn.json and turn.json["tool_choice"] != "auto"

    gateway = serve(
        "m", refusing(is_refused, "tool_choice 'specified' is incompatible with thinking enabled")
    )
    forced = {"model": "backup", "tools": [FUNCTION], "tool_choice": "required"}
    assert gateway.ask(**forced, thinking={"type": "enabled"}).status_code == 200
    gateway.ask(**forced)
    assert provider.last.json["tool_choice"] == "required"


def test_one_callers_bad_cache_mark_does_not_cost_another_its_cache(serve, provider):
    words = "messages.0.content.0.text.cache_control.ephemeral.scope: Extra inputs are not permitted"
    gateway = serve("m", refusing(lambda turn: b"scope" in turn.raw, words))
    for mark in ({"type": "ephemeral", "scope": "global"}, {"type": "ephemeral"}):
        body = {"model": "backup", "messages": [user([text("hi", cache_control=mark)])]}
        assert gateway.post(body).status_code == 200
    assert b"cache_control" in provider.last.raw


def test_settings_for_no_tools_are_left_out_for_a_backup_only(serve, provider):
    gateway = serve("m", lambda turn: turn.say())
    idle = {"tools": [], "tool_choice": "auto", "parallel_tool_calls": True}
    gateway.ask(model="backup", **idle)
    assert not idle.keys() & provider.last.json.keys()
    gateway.ask(model="first", **idle)
    assert idle.keys() <= provider.last.json.keys()


def test_deepseek_gets_reasoning_once_tools_are_offered(serve, provider):
    gateway = serve("deepseek-v4-pro", lambda turn: turn.say())
    gateway.post({"model": "backup", "tools": [FUNCTION], "messages": [user("a"), assistant("b"), user("c")]})
    assert provider.last.json["messages"][1]["reasoning_content"] == " "


def test_messages_for_a_later_claude_get_results_and_schemas_that_it_takes(serve, provider):
    gateway = serve("claude-sonnet-4-5", answering(message(text("ok"))), kind="anthropic")
    turns = [user("hi"), assistant([tool_use("t1")]), user("Never mind.")]
    tools = [{"name": "lookup", "input_schema": {"type": "object", "anyOf": [SCHEMA]}}]
    as_messages(gateway, "backup", turns, tools=tools)
    sent = provider.last.json
    assert sent["messages"][2]["content"][0]["tool_use_id"] == "t1"
    assert "anyOf" not in sent["tools"][0]["input_schema"]
    as_messages(gateway, "first", turns, tools=tools)
    assert (provider.last.json["messages"], provider.last.json["tools"]) == (turns, tools)


def test_a_later_claude_that_refuses_a_system_turn_gets_it_from_the_user(serve, provider):
    def is_refused(turn):
        return any(each["role"] == "system" for each in turn.json["messages"])

    words = 'Unexpected role "system". The Messages API accepts a top-level `system` parameter'
    script = refusing(is_refused, words, answering(message(text("ok"))))
    gateway = serve("claude-sonnet-4-5", script, kind="anthropic")
    turns = [user("hi"), assistant("Hello."), user("And?"), {**system("Hurry."), "clear_at": "never"}]
    assert as_messages(gateway, "backup", turns, system="Be brief.").status_code == 200
    assert provider.last.json["system"] == "Be brief."
    assert provider.last.json["messages"][-1] == user([text("And?"), text("Hurry.")])


@pytest.mark.parametrize("stream", [False, True])
def test_a_tool_has_one_name_for_a_later_claude_and_its_own_in_the_answer(serve, provider, stream):
    def script(turn):
        answering(message(tool_use("t2", turn.json["tools"][0]["name"]), stop="tool_use"))(turn)

    gateway = serve("claude-sonnet-4-5", script, kind="anthropic")
    result = {"type": "tool_result", "tool_use_id": "t1", "content": "rain"}
    turns = [user("hi"), assistant([tool_use("t1", ODD_NAME), text("Wait.")]), user([result])]
    tools = [{"name": ODD_NAME, "input_schema": SCHEMA}]
    reply = as_messages(gateway, "backup", turns, tools=tools, stream=stream)
    assert ODD_NAME.encode() not in provider.last.raw
    assert f'"{ODD_NAME}"' in reply.text


@pytest.mark.parametrize("path", ["chat/completions", "messages", "responses"])
def test_a_renamed_tool_has_its_own_name_in_a_stream(serve, provider, path):
    def script(turn):
        function = {"name": turn.json["tools"][0]["function"]["name"], "arguments": "{}"}
        call = {"index": 0, "id": "c", "type": "function", "function": function}
        end = {**chunk_of(), "choices": [{"index": 0, "delta": {}, "finish_reason": "tool_calls"}]}
        turn.stream(OPENING, delta(tool_calls=[call]), sse(end), DONE)

    name = "1st_tool"
    function = {"name": name, "parameters": SCHEMA}
    bodies = {
        "chat/completions": {"messages": [user("hi")], "tools": [{**FUNCTION, "function": function}]},
        "messages": {"messages": [user("hi")], "tools": [{"name": name, "input_schema": SCHEMA}]},
        "responses": {"input": "hi", "tools": [{"type": "function", **function}]},
    }
    gateway = serve("gemini-2.5-flash", script, protocols=["chat"])
    reply = gateway.post({"model": "backup", "stream": True, **bodies[path]}, path=f"/v1/{path}")
    sent_name = provider.last.json["tools"][0]["function"]["name"]
    assert (json.dumps(name) in reply.text, sent_name in reply.text) == (True, False)
    if path == "responses":
        assert response_in(reply.content)["output"][0]["name"] == name


def test_a_relayed_response_gets_call_ids_that_openai_takes(serve):
    id = "call_" + "x" * 80
    items = [user("hi"), {**called("f"), "call_id": id}]
    items.append({"type": "function_call_output", "call_id": id, "output": "rain"})
    gateway = serve("gpt-5", responding(), protocols=["responses"])
    reply = gateway.post({"model": "first", "input": items}, path="/v1/responses")
    assert (reply.status_code, reply.headers["x-gateway-adapted"]) == (200, "tool_call_id")


@pytest.mark.parametrize(
    ("items", "words"),
    [
        ([thought("Hm.", id="foreign"), said("Hello.")], "The encrypted content could not be verified."),
        ([said("Hello.", id="foreign")], "Invalid 'input[1].id'. Expected an ID that begins with 'msg'."),
    ],
)
def test_the_first_choice_takes_a_conversation_back_from_its_backup(serve, items, words):
    script = refusing(lambda turn: b"foreign" in turn.raw, words, responding())
    gateway = serve("gpt-5", script, protocols=["responses"])
    reply = gateway.post({"model": "first", "input": [user("a"), *items, user("b")]}, path="/v1/responses")
    assert (reply.status_code, reply.headers["x-gateway-adapted"]) == (200, "input")


@pytest.mark.parametrize("stream", [False, True])
def test_a_relayed_response_gets_tools_that_its_backup_takes(serve, provider, stream):
    def script(turn):
        responding({**called("f"), "name": turn.json["tools"][0]["name"]}, tools=turn.json["tools"])(turn)

    schema = {"type": "object", "properties": {"paths": {"type": "array"}}}
    body = {
        "input": [user("hi"), {**called("f"), "name": ODD_NAME}, user("Try again.")],
        "tools": [{"type": "function", "name": ODD_NAME, "parameters": schema, "strict": False}],
        "tool_choice": {"type": "function", "name": ODD_NAME},
        "stream": stream,
    }
    gateway = serve("gpt-5", script, protocols=["responses"])
    reply = gateway.post({"model": "backup", **body}, path="/v1/responses")
    assert reply.headers["x-gateway-adapted"] == "tools.name, tools.parameters, messages.tool_results"
    assert ODD_NAME.encode() not in provider.last.raw
    assert ODD_NAME in reply.text
    assert provider.last.json["tools"][0]["name"] not in reply.text

    gateway.post({"model": "first", **body}, path="/v1/responses")
    assert provider.last.json == {"model": "gpt-5", **body}


def test_claude_gets_a_turn_where_a_chat_has_only_instructions(serve, provider):
    gateway = serve("claude-sonnet-4-5", answering(message(text("ok"))), kind="anthropic")
    reply = gateway.post({"model": "first", "messages": [system("Write a poem.")]})
    assert reply.headers["x-gateway-adapted"] == "messages.system"
    assert [turn["role"] for turn in provider.last.json["messages"]] == ["user"]


def test_a_first_choice_with_no_rule_for_history_has_its_messages_left_unread():
    class Unread(list):
        def __iter__(self):
            raise AssertionError("a step walked the messages")

    rules = Profiles([]).rules_for(Subject("p", "openai", "localhost", "chat", None, "m"))
    chat = {"model": "m", "messages": Unread([user("hi")])}
    assert fit_conversation(chat, Fit(Profile(rules), callers_own=frozenset(chat))) is chat
