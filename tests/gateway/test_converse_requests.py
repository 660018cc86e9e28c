"""What Bedrock is sent. Each request has passed the checks of a strict mock."""

import json

import pytest

from support import assistant, system, text_of, user
from support.converse import CLAUDE, GPT_OSS, LLAMA, NOVA, answer, answering, bedrock_and_openai, tool_use

SCHEMA = {"type": "object", "properties": {"q": {"type": "string"}}}
TOOLS = [{"type": "function", "function": {"name": "lookup", "description": "", "parameters": SCHEMA}}]
PNG, PDF = "iVBORw0KGgo=", "JVBERi0x"
MARK = {"cache_control": {"type": "ephemeral", "ttl": "1h"}}
OWN = "additionalModelRequestFields"


@pytest.fixture
def gateway(start, provider):
    provider.script = answering(answer({"text": "hello"}))
    return start(**bedrock_and_openai(provider))


@pytest.fixture
def sent(gateway, provider):
    def sent(*messages, model=CLAUDE, adapted=None, **fields):
        reply = gateway.post({"model": model, "messages": list(messages) or [user("hi")], **fields})
        assert reply.status_code == 200, reply.text
        if adapted is not None:
            assert set(reply.headers.get("x-gateway-adapted", "").replace(",", "").split()) == adapted
        return provider.last.json

    return sent


def calling(*ids):
    function = {"name": "lookup", "arguments": '{"q": "a"}'}
    return assistant(None, tool_calls=[{"id": id, "type": "function", "function": function} for id in ids])


def result(id, content="found"):
    return {"role": "tool", "tool_call_id": id, "content": content}


def image(url):
    return {"type": "image_url", "image_url": {"url": url}}


def pdf(name):
    return {"type": "file", "file": {"filename": name, "file_data": f"data:application/pdf;base64,{PDF}"}}


def marked(text):
    return [{"type": "text", "text": text, **MARK}]


def kinds(body):
    return [[next(iter(block)) for block in message["content"]] for message in body["messages"]]


def test_a_plain_chat(sent):
    body = sent(
        system("Be brief."), user("hi"), model=NOVA, max_tokens=9, top_p=0.5, stop="END", adapted=set()
    )
    assert body == {
        "system": [{"text": "Be brief."}],
        "messages": [{"role": "user", "content": [{"text": "hi"}]}],
        "inferenceConfig": {"maxTokens": 9, "topP": 0.5, "stopSequences": ["END"]},
    }


def test_hints_are_dropped_or_clamped_and_named(sent):
    body = sent(model=NOVA, seed=1, temperature=1.5, n=1, presence_penalty=0, adapted={"seed", "temperature"})
    assert body["inferenceConfig"] == {"temperature": 1}


def test_turns_begin_with_the_user_alternate_and_are_not_blank(sent):
    body = sent(
        system(" "), assistant("Hello."), user("a"), assistant(""), user("b"), assistant("c"), user("")
    )
    assert kinds(body) == [["text"], ["text"], ["text", "text"], ["text"], ["text"]]


def test_parallel_results_share_a_turn_and_odd_ids_are_replaced(sent):
    long = "call|" * 20
    body = sent(user("hi"), calling("t1", long), result("t1", ""), result(long), user("and?"), tools=TOOLS)
    assert kinds(body)[1:] == [["toolUse", "toolUse"], ["toolResult", "toolResult", "text"]]
    assert body["messages"][1]["content"][0] == tool_use("t1", q="a")


@pytest.mark.parametrize(("model", "after"), [(LLAMA, "and?"), (CLAUDE, [pdf("a.pdf")])])
def test_what_may_not_join_results_gets_a_turn_of_its_own(sent, model, after):
    body = sent(user("hi"), calling("t1"), result("t1"), user(after), tools=TOOLS, model=model)
    assert kinds(body)[2:4] == [["toolResult"], ["text"]]


@pytest.mark.parametrize("fields", [{}, {"tools": TOOLS, "tool_choice": "none"}])
def test_a_history_of_tools_is_told_as_text_where_none_may_be_called(sent, fields):
    body = sent(user("hi"), calling("t1"), result("t1"), model=NOVA, **fields)
    assert "toolConfig" not in body
    assert "lookup" in body["messages"][1]["content"][0]["text"]
    assert {"text": "found"} in body["messages"][2]["content"]


def test_a_call_without_its_result_and_a_result_without_its_call_are_mended(sent):
    body = sent(
        user("hi"), calling("t1", "t2"), user("wait"), result("t1"), result("t9", "stray"), tools=TOOLS
    )
    assert kinds(body)[2][0] == "toolResult"
    assert "stray" in json.dumps(body)


def test_a_model_without_a_system_prompt_hears_it_from_the_user(sent):
    wanted = {"type": "json_object"}
    body = sent(system("Be brief."), user("hi"), model="amazon.titan-text-express-v1", response_format=wanted)
    assert "system" not in body
    assert all(words in json.dumps(body["messages"][0]) for words in ("Be brief.", "JSON", "hi"))


def test_tool_choices(sent):
    named = {"type": "function", "function": {"name": "lookup"}}
    assert sent(tools=TOOLS, tool_choice="required")["toolConfig"]["toolChoice"] == {"any": {}}
    assert sent(tools=TOOLS, tool_choice=named)["toolConfig"]["toolChoice"] == {"tool": {"name": "lookup"}}
    assert sent(tools=TOOLS, tool_choice="none")[OWN] == {"tool_choice": {"type": "none"}}
    unforced = sent(tools=TOOLS, tool_choice=named, model=LLAMA, adapted={"tool_choice"})
    assert "toolChoice" not in unforced["toolConfig"]


def test_images_and_documents(sent):
    body = sent(user([image(f"data:image/jpeg;base64,{PNG}"), pdf("q1_é  plan.pdf"), pdf("q1 plan.pdf")]))
    picture, first, second, _ = body["messages"][0]["content"]
    assert picture == {"image": {"format": "png", "source": {"bytes": PNG}}}
    assert first == {"document": {"format": "pdf", "name": "q1 plan", "source": {"bytes": PDF}}}
    assert second["document"]["name"] == "q1 plan (2)"


def test_the_latest_cache_marks_are_kept_where_the_model_has_a_cache(sent):
    messages = [system(marked("rules")), *(user(marked(f"turn {at}")) for at in range(5))]
    body = sent(*messages)
    assert body["system"][1] == {"cachePoint": {"type": "default", "ttl": "1h"}}
    assert kinds(body) == [["text", "text", *["text", "cachePoint"] * 3]]
    assert sent(*messages, model=NOVA)["system"][1] == {"cachePoint": {"type": "default"}}
    assert "cachePoint" not in json.dumps(sent(*messages, model=LLAMA, adapted={"cache_control"}))


def test_structured_output(sent):
    wanted = {"type": "json_schema", "json_schema": {"name": "found", "schema": SCHEMA}}
    structure = sent(model=GPT_OSS, response_format=wanted)["outputConfig"]["textFormat"]["structure"]
    assert json.loads(structure["jsonSchema"]["schema"]) == {**SCHEMA, "additionalProperties": False}
    assert '"properties"' in sent(model=LLAMA, response_format=wanted)["system"][0]["text"]
    assert "JSON" in sent(response_format={"type": "json_object"})["system"][0]["text"]


@pytest.mark.parametrize(
    ("model", "effort", "fields"),
    [
        (CLAUDE, "medium", {"thinking": {"type": "enabled", "budget_tokens": 4096}}),
        (
            "anthropic.claude-sonnet-4-6",
            "low",
            {"thinking": {"type": "adaptive"}, "output_config": {"effort": "low"}},
        ),
        (GPT_OSS, "none", {"reasoning_effort": "low"}),
        ("qwen.qwen3-32b-v1:0", "xhigh", {"reasoning_config": "high"}),
        (
            "amazon.nova-2-lite-v1:0",
            "low",
            {"reasoningConfig": {"type": "enabled", "maxReasoningEffort": "low"}},
        ),
        (NOVA, "high", None),
        (LLAMA, "high", None),
    ],
)
def test_each_vendor_is_asked_to_think_in_its_own_words(sent, model, effort, fields):
    assert sent(model=model, reasoning_effort=effort, temperature=0.2).get(OWN) == fields


@pytest.mark.parametrize("fields", [{"tools": TOOLS, "tool_choice": "required"}, {"max_tokens": 500}])
def test_thinking_gives_way_to_a_forced_tool_and_to_a_low_limit(sent, fields):
    assert OWN not in sent(reasoning_effort="low", adapted={"reasoning_effort"}, **fields)


def test_a_loop_that_another_vendor_began_goes_on_without_thinking(sent):
    turn = calling("t1") | {"reasoning_details": [{"type": "reasoning.encrypted", "data": "theirs"}]}
    body = sent(user("hi"), turn, result("t1"), tools=TOOLS, reasoning_effort="low")
    assert OWN not in body
    assert kinds(body)[1] == ["toolUse"]


def test_what_was_written_for_an_older_claude_is_fitted_to_a_newer(sent):
    older = {"thinking": {"type": "enabled", "budget_tokens": 2000}}
    assert sent(**older)[OWN] == older
    assert sent(user("hi"), assistant("It is "))["messages"][-1]["content"] == [{"text": "It is"}]
    body = sent(user("hi"), assistant("It is "), model="global.anthropic.claude-opus-5-5", **older)
    assert (body[OWN], body["messages"][-1]["role"]) == ({"thinking": {"type": "adaptive"}}, "user")


def test_converses_own_options_are_passed_to_bedrock_alone(sent, gateway):
    options = {OWN: {"anthropic_beta": ["x"]}, "performanceConfig": {"latency": "optimized"}}
    guardrail = {"guardrailConfig": {"guardrailIdentifier": "abc", "guardrailVersion": "1"}}
    assert sent(**options, **guardrail).items() >= (options | guardrail).items()
    assert sent(model="gpt", **options).keys().isdisjoint(options)
    assert gateway.ask(model="gpt", **guardrail).json()["error"]["code"] == "untranslatable"


@pytest.mark.parametrize(
    ("path", "fields"),
    [("/v1/messages", {"messages": [user("hi")], "max_tokens": 9}), ("/v1/responses", {"input": "hi"})],
)
def test_a_guardrail_is_not_lost_on_the_other_routes(gateway, provider, path, fields):
    guardrail = {"guardrailIdentifier": "abc", "guardrailVersion": "1"}
    reply = gateway.post({"model": CLAUDE, "guardrailConfig": guardrail, **fields}, path=path)
    assert reply.status_code == 200, reply.text
    assert provider.last.json["guardrailConfig"] == guardrail


@pytest.mark.parametrize(
    ("fields", "code"),
    [
        ({"n": 2}, "untranslatable"),
        ({"logprobs": True}, "untranslatable"),
        ({"messages": [user([image("s3://bucket/a.png")])]}, "untranslatable"),
        ({"messages": [user([image("https://example.com/a.png")])]}, "untranslatable"),
        (
            {"messages": [user([{"type": "file", "file": {"file_data": "s3://bucket/a.pdf"}}])]},
            "untranslatable",
        ),
        ({OWN: {"max_tokens": 10**5}}, "invalid_field"),
        ({OWN: {"inferenceConfig": {"max_new_tokens": 10**5}}}, "invalid_field"),
        ({OWN: {"messages": []}}, "invalid_field"),
        ({OWN: "text"}, "invalid_field"),
        ({"messages": [user([{"type": "text", "text": 5}])]}, "invalid_field"),
        ({"tools": [{"type": "function"}]}, "invalid_field"),
        ({"thinking": "yes"}, "invalid_field"),
    ],
)
def test_what_cannot_be_sent_is_refused(gateway, provider, fields, code):
    reply = gateway.ask(model=CLAUDE, **fields)
    assert (reply.status_code, reply.json()["error"]["code"]) == (400, code)
    assert not provider.turns


def test_a_messages_client_keeps_its_cache_marks_and_thinking(gateway, provider):
    use = {"type": "tool_use", "id": "t1", "name": "lookup", "input": {}}
    request = {
        "model": CLAUDE,
        "max_tokens": 4000,
        "system": [{"type": "text", "text": "fixed", **MARK}, {"type": "text", "text": "changing"}],
        "tools": [{"name": "lookup", "input_schema": SCHEMA, **MARK}],
        "messages": [
            user("hi"),
            assistant([{**use, **MARK}]),
            user([{"type": "tool_result", "tool_use_id": "t1", "content": "found", **MARK}]),
            assistant("so"),
            user("and?"),
        ],
        "thinking": {"type": "enabled", "budget_tokens": 3000},
    }
    assert gateway.post(request, path="/v1/messages").is_success
    body = provider.last.json
    assert [next(iter(block)) for block in body["system"]] == ["text", "cachePoint", "text"]
    marked = [body["toolConfig"]["tools"], *(turn["content"] for turn in body["messages"][1:3])]
    assert all("cachePoint" in blocks[-1] for blocks in marked)
    assert body[OWN]["thinking"] == request["thinking"]

    assert gateway.post({**request, "thinking": {"type": "disabled"}}, path="/v1/messages").is_success
    assert provider.last.json[OWN]["thinking"] == {"type": "disabled"}


def test_a_model_that_streams_no_tools_is_asked_for_a_whole_answer(gateway, provider):
    assert text_of(gateway.chat(model=LLAMA, tools=TOOLS, stream=True)) == "hello"
    assert provider.last.path.endswith("/converse")
    assert gateway.chat(model=LLAMA).model == LLAMA


@pytest.mark.parametrize(
    ("path", "kind", "fields"),
    [
        ("/v1/messages", "anthropic", {"messages": [user("hi")], "max_tokens": 9}),
        ("/v1/responses", "openai", {"input": "hi"}),
    ],
)
def test_options_do_not_follow_a_call_to_a_provider_of_its_own_protocol(start, provider, path, kind, fields):
    config = bedrock_and_openai(provider)
    config["providers"]["b"]["kind"] = kind
    gateway = start(**config, plugins={"fallback": {"retry_delays": []}})
    provider.script = lambda turn: turn.send({"message": "Down."}, 503)

    guardrail = {"guardrailIdentifier": "abc", "guardrailVersion": "1"}
    assert gateway.post({"model": "ab", "guardrailConfig": guardrail, **fields}, path=path).is_error
    assert provider.order == "a"

    gateway.post({"model": "ab", "performanceConfig": {"latency": "optimized"}, **fields}, path=path)
    assert (provider.last.path, provider.last.json) == (f"/b{path}", {"model": "gpt", **fields})


def test_a_profile_says_that_claude_is_behind_an_arn(start, provider):
    provider.script = lambda turn: turn.send(answer({"text": "hello"}))
    arn = "arn:aws:bedrock:us-east-1:123456789012:application-inference-profile/"
    profiles = [
        {"models": "*/older", "thinking": {"needs_signature": True, "control": "budget"}},
        {"models": "*/newer", "thinking": {"needs_signature": True}},
    ]
    gateway = start(**bedrock_and_openai(provider), profiles=profiles)
    for name, fields in [
        ("older", {"thinking": {"type": "enabled", "budget_tokens": 1024}}),
        ("newer", {"thinking": {"type": "adaptive"}, "output_config": {"effort": "low"}}),
        ("unknown", None),
    ]:
        assert gateway.ask(model=arn + name, messages=[user(marked("hi"))], reasoning_effort="low").is_success
        assert provider.last.json.get(OWN) == fields
        assert kinds(provider.last.json) == [["text", "cachePoint"] if fields else ["text"]]


def test_nova_gets_no_cache_point_on_a_tool_or_its_result(sent):
    messages = [user(marked("hi")), calling("c1"), result("c1", marked("found"))]
    body = sent(*messages, model=NOVA, tools=[{**TOOLS[0], **MARK}])
    assert kinds(body) == [["text", "cachePoint"], ["toolUse"], ["toolResult"]]
    assert len(body["toolConfig"]["tools"]) == 1


def test_a_profile_says_which_parts_of_converse_a_model_takes(start, provider):
    provider.script = lambda turn: turn.send(answer({"text": "hello"}))
    arn = "arn:aws:bedrock:us-east-1:123456789012:application-inference-profile/"
    rules = {
        "converse": {"effort_field": "reasoning_config", "cache": "5m"},
        "tools": {"can_be_strict": True},
    }
    gateway = start(**bedrock_and_openai(provider), profiles=[{"models": "*/known", **rules}])
    tool = {"type": "function", "function": {"name": "f", "strict": True}}
    for name, is_known in [("known", True), ("unknown", False)]:
        gateway.ask(model=arn + name, messages=[user(marked("hi"))], reasoning_effort="low", tools=[tool])
        body = provider.last.json
        assert body.get(OWN) == ({"reasoning_config": "low"} if is_known else None)
        assert ("cachePoint" in kinds(body)[0]) == is_known
        assert ("strict" in body["toolConfig"]["tools"][0]["toolSpec"]) == is_known


def test_a_prefill_with_a_cache_mark_loses_its_trailing_space_too(sent):
    assert sent(user("hi"), assistant(marked("It is ")))["messages"][-1]["content"][0] == {"text": "It is"}


def test_what_is_mended_or_only_asked_for_in_words_is_named(sent):
    cut = calling("t1")
    cut["tool_calls"][0]["function"]["arguments"] = '{"q'
    sent(user("hi"), cut, result("t1"), tools=TOOLS, adapted={"messages"})
    sent(user("hi"), calling("t1"), result("t1"), adapted={"messages"})
    sent(user(" "), adapted={"messages"})
    sent(response_format={"type": "json_object"}, adapted={"response_format"})
    sent(model=NOVA, tools=TOOLS, tool_choice="none", adapted={"tool_choice"})
    sent(user("hi"), calling("t1"), result("t1"), tools=TOOLS, adapted=set())


WITH_A_MAP = {
    "type": "object",
    "properties": {"labels": {"type": "object", "additionalProperties": {"type": "string"}}},
}


def json_schema(schema, **more):
    return {"type": "json_schema", "json_schema": {"name": "out", "schema": schema, **more}}


@pytest.mark.parametrize("model", [NOVA, "us.anthropic.claude-3-7-sonnet-20250219-v1:0"])
@pytest.mark.parametrize("strict", [False, True])
def test_a_schema_that_is_sent_as_a_tool_may_have_free_keys(sent, model, strict):
    body = sent(model=model, response_format=json_schema(WITH_A_MAP, strict=strict), adapted=set())
    assert body["toolConfig"]["tools"][0]["toolSpec"]["inputSchema"]["json"] == WITH_A_MAP


def test_only_output_config_needs_closed_objects(gateway, sent):
    wanted = json_schema(WITH_A_MAP)
    assert "labels" in sent(model=LLAMA, response_format=wanted)["system"][0]["text"]
    assert gateway.ask(model=GPT_OSS, response_format=wanted).json()["error"]["code"] == "untranslatable"


def test_nova_gets_no_reference_in_the_answers_schema(sent):
    schema = {"type": "object", "properties": {"a": {"$ref": "#/$defs/a"}}, "$defs": {"a": SCHEMA}}
    [tool] = sent(model=NOVA, response_format=json_schema(schema))["toolConfig"]["tools"]
    assert tool["toolSpec"]["inputSchema"]["json"] == {"type": "object", "properties": {"a": SCHEMA}}


def test_a_profile_says_whether_a_model_streams_tools(start, provider):
    provider.script = answering(answer({"text": "hello"}))
    profiles = [{"models": "*nova*", "converse": {"streams_tools": False}}]
    gateway = start(**bedrock_and_openai(provider), profiles=profiles)
    assert text_of(gateway.chat(model=NOVA, tools=TOOLS, stream=True)) == "hello"
    assert provider.last.path.endswith("/converse")
