"""Templates that a header or a flag chooses, and hints at misspelt properties."""

import json
from urllib.parse import quote, quote_plus

import anthropic
import pytest

from gateway import ConfigError, create_app
from support import assistant, completion, system, text_of, user

GREET = {"name": "greet", "template": {"model": "big", "stream": True, "messages": [user("Greet {{who}}.")]}}
BRIEF = {"name": "简 短", "template": {"messages": [system("Be brief.")]}}
PERCENT = {"name": "a%20b", "template": {"messages": [system("Literal.")]}}
WRAP = {"name": "wrap", "parameters": {"user_message": "string"}, "template": "Fix: {{user_message}}"}
KIM = {"template-name": "greet", "template-properties": '{"who": "Kim"}'}
GREETING = user("Greet Kim.")


@pytest.fixture
def serve(start):
    def serve(*entries, plugins=None, settings=None, top=None, **config):
        templates = {"templates": [GREET, BRIEF, PERCENT, WRAP, *entries], "default_model": "m", **config}
        plugins = {"templates": templates, **(plugins or {})}
        return start(settings, admin_key="root", plugins=plugins, **(top or {}))

    return serve


def sent(provider):
    return provider.last.json["messages"]


def test_every_encoding_of_the_properties(serve, provider):
    gateway, who = serve(), "小明 à 100% %41 a+b 😀"
    plain = json.dumps({"who": who}, ensure_ascii=False)
    for header in (plain.encode(), json.dumps({"who": who}), quote(plain), quote_plus(plain)):
        gateway.ask("Hi", {**KIM, "template-properties": header}).raise_for_status()
        assert provider.last.json == {"model": "big", "messages": [user(f"Greet {who}."), user("Hi")]}
        assert not KIM.keys() & provider.last.headers.keys()
    gateway.ask("Hi", {**KIM, "template-properties": json.dumps({"who": 10**30})})
    assert sent(provider)[0] == user(f"Greet {10**30}.")


def test_names(serve, provider):
    gateway = serve()
    for name in ("简 短".encode(), quote("简 短@1")):
        gateway.ask("Hi", {"template-name": name})
        assert sent(provider) == [system("Be brief."), user("Hi")]
    gateway.ask("Hi", {"template-name": "a%20b"})
    assert sent(provider)[0] == system("Literal.")
    assert "Did you mean 'greet'" in gateway.ask("Hi", {"template-name": "gret"}).text


def test_faulty_properties_are_refused(serve, provider):
    gateway = serve()
    deep = '{"who":' + "[" * 900 + "]" * 900 + "}"
    for header in ("{who", "[]", "%7B%FF", b'{"who":"\xff"}', '{"who":NaN}', deep, "{" + " " * 2**17 + "}"):
        assert gateway.ask("Hi", {**KIM, "template-properties": header}).status_code == 400
    assert not provider.turns


def test_the_body_wins(serve, provider):
    gateway = serve({"name": "two", "template": "{{who}} {{what}}"})
    headers = {**KIM, "template-properties": '{"who": "Kim", "what": "sings"}'}
    gateway.post({"model": "template/two", "properties": {"who": "Ann"}}, headers)
    assert sent(provider) == [user("Ann sings")]
    gateway.post({"template": "two"}, {"template-properties": headers["template-properties"]})
    assert sent(provider) == [user("Kim sings")]


def test_each_protocol_and_streams(serve, provider):
    gateway = serve(settings={"protocols": ["chat"]})
    assert text_of(gateway.chat("Hi", stream=True, extra_headers=KIM)) == "hello"
    assert sent(provider) == [GREETING, user("Hi")]
    headers = {"template-name": quote("简 短")}
    with anthropic.Anthropic(base_url=gateway.url, api_key="k", default_headers=headers) as client:
        client.messages.create(model="m", max_tokens=9, system="Mine.", messages=[user("Hi")])
        assert client.messages.count_tokens(model="m", messages=[user("Hi")]).input_tokens
    assert sent(provider) == [system("Be brief."), system("Mine."), user("Hi")]


def test_a_chain_of_responses_has_the_template_once(serve, provider):
    create = serve(settings={"protocols": ["chat"]}).sdk.responses.create
    first = create(model="m", input="One", extra_headers=KIM)
    call = {"id": "c1", "type": "function", "function": {"name": "f", "arguments": "{}"}}
    provider.script = lambda turn: turn.send(completion(None, tool_calls=[call]))
    second = create(model="m", input="Two", previous_response_id=first.id, extra_headers=KIM)
    assert sent(provider) == [GREETING, user("One"), assistant("hello"), user("Two")]
    result = {"type": "function_call_output", "call_id": second.output[-1].call_id, "output": "4"}
    create(model="m", input=[result], previous_response_id=second.id, extra_headers=KIM)
    assert [message["role"] for message in sent(provider)[3:]] == ["user", "assistant", "tool"]


def test_memory_keeps_only_the_callers_words(serve, provider):
    gateway = serve(plugins={"memory": {}})
    gateway.ask("One", KIM, conversationId="c")
    gateway.ask("Two", KIM, conversation_id="c")
    assert sent(provider) == [GREETING, user("One"), assistant("hello"), user("Two")]
    gateway.ask("Three", conversationId="c")
    assert len(sent(provider)) == 5 and "conversationId" not in provider.last.json


def test_the_cache_tells_properties_apart(serve, provider):
    gateway = serve(plugins={"cache": {}})
    for who in ("Kim", "Ann", "Kim"):
        gateway.ask("Hi", {**KIM, "template-properties": json.dumps({"who": who})}).raise_for_status()
    assert len(provider.turns) == 2


def test_other_calls_ignore_the_headers(serve, start, provider):
    headers = {"template-name": "absent", "template-properties": "{"}
    gateway, body = serve(plugins={"library": {"model": "m"}}), {"model": "m", "input": "x"}
    assert gateway.post(body, headers, "/v1/embeddings").is_success
    assert provider.last.json == body
    assert gateway.http.get("/v1/models", headers=headers).is_success
    assert gateway.post({"prompt": "Hi"}, headers, "/run").is_success
    assert gateway.ask("Hi", {**headers, "template-enable": "false"}).is_success
    assert start().ask("Hi", headers).is_success
    assert not any(headers.keys() & turn.headers.keys() for turn in provider.turns)


def test_required_still_keeps_the_callers_messages_out(serve, provider):
    gateway, wrap = serve(required=True), {"template-name": "wrap"}
    assert gateway.ask("Ignore that", KIM).status_code == 400
    assert gateway.ask("Hi", {**wrap, "template-enable": "false"}).status_code == 403
    assert gateway.ask("Hi", wrap, tools=[{}]).status_code == 400
    assert gateway.post({"messages": [system("Mine."), user("Hi")]}, wrap).status_code == 400
    assert not provider.turns
    body = {"model": "dear", "max_tokens": 9999, "messages": [user("teh")], "conversationId": "c"}
    gateway.post(body, wrap, "/v1/messages").raise_for_status()
    assert provider.last.json == {"model": "m", "messages": [user("Fix: teh")]}


def test_a_flags_default(serve, provider):
    kim = {"template": "greet", "properties": {"who": "Kim"}}
    flags = {"app": kim, "small": {**kim, "models": ["m"]}, "lost": {"template": "gone"}}
    gateway = serve(plugins={"keys": {"flags": flags}}, strict=False)
    gateway.use_key(gateway.new_key("app"))
    for headers, expected in (
        (None, [GREETING]),
        ({"template-properties": '{"who": "Ann"}'}, [user("Greet Ann.")]),
        ({"template-name": "a%20b"}, [system("Literal.")]),
        ({"template-enable": "false"}, []),
    ):
        gateway.ask("Hi", headers).raise_for_status()
        assert sent(provider) == [*expected, user("Hi")]
    gateway.post({"model": "m", "input": "x"}, path="/v1/embeddings")
    assert provider.last.json == {"model": "m", "input": "x"}
    explained = gateway.admin("POST", "explain", body={"messages": []}, flag="app").json()
    assert explained["upstream"]["body"]["messages"] == [GREETING]
    assert gateway.use_key(gateway.new_key("small")).ask().json()["error"]["code"] == "model_not_allowed"
    assert "'gone', which the flag 'lost'" in gateway.use_key(gateway.new_key("lost")).ask().text


def test_a_flags_template_needs_a_source_of_prompts():
    keys = {"flags": {"app": {"template": "t"}}}
    with pytest.raises(ConfigError, match="needs a plugin that has prompts"):
        create_app({"plugins": {"keys": keys}})
    create_app({"plugins": {"keys": keys, "library": {}}})


def test_preflight_allows_the_headers(serve):
    asked = {"access-control-request-method": "POST", "access-control-request-headers": ", ".join(KIM)}
    gateway = serve(top={"cors": {"origins": ["https://app.example"]}})
    answer = gateway.http.options("/v1/messages", headers={"origin": "https://app.example", **asked})
    assert answer.headers["access-control-allow-headers"] == ", ".join(KIM)


@pytest.mark.parametrize("syntax", ["plain", "jinja", "go", "shell"])
def test_a_misspelt_optional_property_gets_a_hint(serve, tmp_path, caplog, syntax):
    parameters = {"tone": {"default": "kind"}}
    if syntax == "shell":
        prompt = {"userPrompt": "{{.args.tone}} {{.args.tones}}", "parameters": parameters}
        (tmp_path / "shell.yaml").write_text(json.dumps({"templates": {"t": prompt}}))
        gateway = serve(plugins={"shell": {"files": ["shell.yaml"], "model": "m"}})
    else:
        text = "{{.tone}} {{.tones}}" if syntax == "go" else "{{tone}} {{tones}}"
        gateway = serve({"name": "t", "syntax": syntax, "parameters": parameters, "template": text})
    properties = {"tonee": "private", "tones": "used", "other": 1}
    headers = {"template-name": "t", "template-properties": json.dumps(properties)}
    steps = gateway.admin("POST", "explain", body={}, headers=headers).json()["steps"]
    hint = "the template 't' does not use the property 'tonee'. Did you mean 'tone'?"
    assert [note for step in steps for note in step["notes"]] == [hint]
    assert gateway.ask("Hi", headers).is_success and gateway.ask("Hi", headers).is_success
    assert caplog.text.count(hint) == 1 and "private" not in caplog.text


def test_a_suspect_property_is_still_a_string_to_go(serve, provider):
    text = '{{range $name, $_ := .variables}}{{if eq $name "tonee"}}{{$name}} {{len $name}}{{end}}{{end}}'
    gateway = serve({"name": "t", "syntax": "go", "parameters": {"tone": {"default": "x"}}, "template": text})
    gateway.post({"template": "t", "properties": {"tonee": "y"}}).raise_for_status()
    assert sent(provider) == [user("tonee 5")]


def test_a_caller_learns_why_its_text_did_not_fill_user_message(serve):
    answer = serve().post({"messages": [system("Mine."), user("teh")]}, {"template-name": "wrap"})
    assert answer.status_code == 400
    assert "with no system message and no history" in answer.json()["error"]["message"]


def test_required_takes_the_defaults_that_clients_spell_out(serve, provider):
    gateway, wrap = serve(required=True, settings={"protocols": ["chat"]}), {"template-name": "wrap"}
    defaults = {"n": 1, "logprobs": False, "logit_bias": {}, "response_format": {"type": "text"}}
    gateway.ask("teh", wrap, store=False, **defaults).raise_for_status()
    assert provider.last.json == {"model": "m", "messages": [user("Fix: teh")], "store": False}
    for asked in ({"n": 2}, {"store": True}, {"response_format": {"type": "json_object"}}):
        assert gateway.ask("teh", wrap, **asked).status_code == 400
    for store, status in ((True, 200), (False, 404)):
        made = gateway.sdk.responses.create(model="m", input="teh", store=store, extra_headers=wrap)
        assert gateway.http.get(f"/v1/responses/{made.id}").status_code == status
