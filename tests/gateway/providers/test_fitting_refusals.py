"""Backups that refuse in the words of the real servers, and what is sent so that they need not."""

import json

import pytest

from gateway.config.profiles import Rules
from gateway.protocols.fit import Fit, Profile
from gateway.protocols.wire.shapes import Untranslatable
from gateway.providers.fitting.conversation import fit_conversation
from gateway.providers.fitting.conversation_lessons import lessons_in
from support import failure, user
from support.anthropic import answering, message, text
from support.responses_provider import responding

AGE = {"type": "object", "properties": {"age": {"type": "integer", "minimum": 0}}, "required": ["age"]}
GREEDY = "top_p must be 1 when using greedy sampling."
TOO_LONG = (
    "Invalid 'tools[0].function.description': string too long. "
    "Expected a string with maximum length 1024, but got a string with length 2000 instead."
)


@pytest.fixture
def serve(start, provider):
    """The model `first` goes to the target, and `backup` does once its first choice has failed."""

    def serve(target, is_refused, words, answer=lambda turn: turn.say(), profiles=(), **settings):
        def script(turn):
            return turn.send({"error": {"message": words}}, 400) if is_refused(turn.json) else answer(turn)

        name = target.partition("/")[0]
        provider.by_provider(**{name: script}, down=lambda turn: turn.send(failure(), 503))
        providers = {
            name: {"base_url": f"{provider.url}/{name}/v1", **settings},
            "down": {"base_url": f"{provider.url}/down/v1", "protocols": ["chat"]},
        }
        models = {"first": target, "backup": ["down/x", target]}
        plugins = {"fallback": {"retry_delays": []}}
        return start(providers=providers, models=models, plugins=plugins, profiles=list(profiles))

    return serve


def tools(**function):
    return [{"type": "function", "function": {"name": "f", **function}}]


def function_in(body):
    return body["tools"][0]["function"]


def is_greedy_with_top_p(body):
    return body.get("temperature") == 0 and body.get("top_p", 1) != 1


def adapted(reply):
    assert reply.status_code == 200, reply.text
    return reply.headers.get("x-gateway-adapted")


@pytest.mark.parametrize(
    ("target", "fields", "is_refused", "name"),
    [
        ("p/mistral-large-latest", {"temperature": 1.9}, lambda b: b["temperature"] > 1.5, "temperature"),
        ("p/mistral-large-latest", {"temperature": 0, "top_p": 0.5}, is_greedy_with_top_p, "top_p"),
        ("p/mistral-large-latest", {"temperature": 0.1, "top_p": 0.5}, is_greedy_with_top_p, None),
        ("mistral/mistral-large", {"user": "u"}, lambda b: "user" in b, "user"),
        ("mistral/open-mistral-7b", {"user": "u"}, lambda b: "user" in b, "user"),
        ("p/llama-3.3-70b-versatile", {"max_tokens": 64000}, lambda b: b["max_tokens"] > 32768, "max_tokens"),
        ("groq/qwen/qwen3-32b", {"max_tokens": 64000}, lambda b: b["max_tokens"] > 40960, "max_tokens"),
        ("p/qwen/qwen3-32b", {"max_tokens": 64000}, lambda b: False, None),
        (
            "p/gpt-4o",
            {"tools": tools(parameters={"type": "object"})},
            lambda b: "properties" not in function_in(b)["parameters"],
            "tools.parameters",
        ),
        (
            "gemini/gemini-2.5-flash",
            {"messages": [user([text("hi", cache_control={"type": "ephemeral"})])]},
            lambda b: "cache_control" in json.dumps(b),
            "messages.cache_control",
        ),
    ],
)
def test_a_known_target_is_fitted_without_being_told(serve, target, fields, is_refused, name):
    gateway = serve(target, is_refused, "No.")
    assert adapted(gateway.post({"model": "backup", "messages": [user("hi")], **fields})) == name


@pytest.mark.parametrize(
    ("fields", "is_refused", "words", "name"),
    [
        ({"temperature": 0, "top_p": 0.5}, is_greedy_with_top_p, GREEDY, "top_p"),
        (
            {"max_tokens": 99000},
            lambda b: b["max_tokens"] > 65536,
            "`max_tokens` must be less than or equal to `65536`, the maximum value for `max_tokens` is "
            "less than the `context_window` for this model",
            "max_tokens",
        ),
        (
            {"tools": tools(description="d" * 2000)},
            lambda b: len(function_in(b)["description"]) > 1024,
            TOO_LONG,
            "tools.description",
        ),
        *(
            ({"tools": tools(strict=strict)}, lambda b: "strict" in function_in(b), words, "tools.strict")
            for strict, words in [
                (True, "tools.0.function.strict: Extra inputs are not permitted"),
                (False, "Invalid JSON payload received. Unknown name \"strict\" at 'tools[0].function'"),
            ]
        ),
    ],
)
def test_an_unknown_server_refuses_only_once(serve, provider, fields, is_refused, words, name):
    refusals = []

    def counted(body):
        refusals.append(is_refused(body))
        return refusals[-1]

    gateway = serve("p/m", counted, words)
    assert [adapted(gateway.ask(model="backup", **fields)) for _ in range(2)] == [name, name]
    assert refusals == [True, False, False]
    assert gateway.ask(model="first", **fields).status_code == 400


@pytest.mark.parametrize(
    "words",
    [
        "Invalid schema for function 'f': 'allOf' is not permitted when 'strict' is true.",
        "response_format.json_schema.strict: Extra inputs are not permitted",
    ],
)
def test_not_every_mention_of_strict_is_about_the_key(words):
    assert "tools" not in lessons_in({"message": words})


def as_response(gateway, model, wanted):
    body = {"model": model, "input": "hi", "text": {"format": wanted}}
    return gateway.post(body, path="/v1/responses")


def as_message(gateway, model, **fields):
    body = {"model": model, "max_tokens": 99, "messages": [user("hi")], **fields}
    return gateway.post(body, {"anthropic-version": "2023-06-01"}, path="/v1/messages")


def test_a_relayed_response_gets_a_schema_that_its_backup_takes(serve):
    def is_open(body):
        return "additionalProperties" not in body["text"]["format"]["schema"]

    gateway = serve("p/gpt-5", is_open, "No.", responding(), protocols=["responses"])
    wanted = {"type": "json_schema", "name": "a", "schema": AGE, "strict": True}
    assert adapted(as_response(gateway, "backup", wanted)) == "response_format.schema"
    assert as_response(gateway, "first", wanted).status_code == 400


def test_a_relayed_response_mentions_json_in_its_input(serve):
    def lacks_the_word(body):
        return "json" not in json.dumps(body["input"]).lower()

    gateway = serve("p/gpt-5", lacks_the_word, "No.", responding(), protocols=["responses"])
    assert adapted(as_response(gateway, "backup", {"type": "json_object"})) == "response_format"
    assert as_response(gateway, "first", {"type": "json_object"}).status_code == 400


def test_a_relayed_response_learns_to_ask_for_its_schema_in_words(serve, provider):
    def has_schema(body):
        return body["text"]["format"]["type"] == "json_schema"

    words = "'text.format' of type 'json_schema' is not supported with this model."
    gateway = serve("p/m", has_schema, words, responding(), protocols=["responses"])
    wanted = {"type": "json_schema", "name": "a", "schema": AGE}
    assert adapted(as_response(gateway, "backup", wanted)) == "response_format"
    assert '"minimum":0' in provider.last.json["input"][0]["content"]


@pytest.mark.parametrize("place", ["output_config", "output_format"])
def test_a_relayed_message_gets_a_schema_that_its_backup_takes(serve, provider, place):
    def has_minimum(body):
        return '"minimum": 0' in json.dumps(body[place])

    gateway = serve(
        "p/claude-sonnet-4-5", has_minimum, "No.", answering(message(text("{}"))), kind="anthropic"
    )
    wanted = {"type": "json_schema", "schema": AGE}
    fields = {place: {"format": wanted} if place == "output_config" else wanted}
    assert adapted(as_message(gateway, "backup", **fields)) == "response_format.schema"
    assert as_message(gateway, "first", **fields).status_code == 400


@pytest.mark.parametrize("model", ["claude-3-5-haiku-latest", "unknown"])
def test_a_relayed_message_asks_in_words_where_there_is_no_format(serve, provider, model):
    words = "output_config.format: Extra inputs are not permitted"
    answer = answering(message(text("{}")))
    gateway = serve(f"p/{model}", lambda body: "output_config" in body, words, answer, kind="anthropic")
    output = {"format": {"type": "json_schema", "schema": AGE}}
    assert (
        adapted(as_message(gateway, "backup", system="Be brief.", output_config=output)) == "response_format"
    )
    assert all(piece in json.dumps(provider.last.json["system"]) for piece in ("Be brief.", "minimum"))


@pytest.mark.parametrize("schema", [5, {"type": "object", "properties": 5, "required": 5}, {"allOf": 5}])
def test_a_malformed_format_is_for_the_provider_to_judge(serve, schema):
    gateway = serve("p/gpt-5", lambda body: True, "No.", protocols=["responses"])
    reply = as_response(gateway, "backup", {"type": "json_schema", "schema": schema, "strict": True})
    assert reply.status_code in (400, 503)
    assert "untranslatable" not in reply.text


def schema_for(subset, schema):
    fit = Fit(Profile(Rules(schemas={"tools": subset})))
    chat = fit_conversation({"messages": [], "tools": tools(parameters=schema)}, fit)
    return function_in(chat)["parameters"]


def test_a_map_is_no_obstacle_where_objects_may_be_open():
    properties = {"tags": {"type": "array"}, "env": {"type": "object", "additionalProperties": True}}
    fitted = schema_for({"needs_items": True}, {"type": "object", "properties": properties})
    assert fitted["properties"] == {**properties, "tags": {"type": "array", "items": {}}}


def test_a_bare_object_inside_a_schema_is_not_closed_into_an_empty_one():
    with pytest.raises(Untranslatable):
        schema_for({"closed_objects": True}, {"type": "object", "properties": {"data": {"type": "object"}}})


def test_the_parts_of_an_object_are_closed_together():
    parts = [{"type": "object", "properties": {name: {}}, "required": [name]} for name in "abc"]
    whole = {"type": "object", "properties": {name: {} for name in "abc"}, "required": list("abc")}
    assert schema_for({"closed_objects": True}, {"allOf": parts}) == {**whole, "additionalProperties": False}


def test_a_reference_keeps_its_properties_beside_those_that_extend_it():
    schema = {"$ref": "#/$defs/age", "properties": {"note": {"$ref": "#/$defs/any"}}}
    fitted = schema_for({"inline_refs": True}, {**schema, "$defs": {"age": AGE, "any": True}})
    assert fitted["properties"] == {**AGE["properties"], "note": {}}


CLOSED = {"closed_objects": True}
NAME = {"type": "object", "properties": {"name": {"type": "string"}}}


def ref(name):
    return {"$ref": f"#/$defs/{name}"}


@pytest.mark.parametrize(
    "person",
    [
        {"allOf": [ref("age"), ref("name")]},
        {"allOf": [{"allOf": [ref("age")]}, NAME, {"type": "object"}]},
        {"allOf": [ref("age")], **NAME},
        {**ref("age"), **NAME},
    ],
)
def test_parts_that_are_references_are_closed_together(person):
    properties = {"person": person, "next": {"$ref": "#"}}
    fitted = schema_for(CLOSED, {"properties": properties, "$defs": {"age": AGE, "name": NAME}})
    whole = {**AGE, "properties": AGE["properties"] | NAME["properties"], "additionalProperties": False}
    assert fitted["properties"] == {"person": whole, "next": {"$ref": "#"}}


def test_a_property_that_two_parts_name_keeps_the_rules_of_both():
    fitted = schema_for(CLOSED, {"allOf": [AGE, {"properties": {"age": {"maximum": 9}}}]})
    assert fitted["properties"] == {"age": {"type": "integer", "minimum": 0, "maximum": 9}}


def test_several_conditions_are_all_kept():
    conditions = [
        {"if": {"required": ["age"]}, "then": {"required": ["name"]}, "else": {"minProperties": 1}},
        {"if": {"required": ["name"]}, "then": {"required": ["age"]}},
    ]
    fitted = schema_for(CLOSED, {**NAME, "allOf": [AGE, *conditions]})
    assert (fitted["allOf"], fitted["properties"].keys()) == (conditions, {"age", "name"})
    assert "if" not in fitted


def test_an_object_deep_in_a_condition_stays_open():
    condition = {"anyOf": [AGE, {"properties": {"owner": NAME}}]}
    assert schema_for(CLOSED, {**NAME, "not": condition})["not"] == condition


def test_parts_that_never_end_are_untranslatable():
    doubling = {str(level): {"allOf": [ref(level + 1)] * 2} for level in range(60)} | {"60": AGE}
    for definitions in (doubling, {"0": {"allOf": [ref(0), AGE]}}):
        with pytest.raises(Untranslatable):
            schema_for(CLOSED, {"allOf": [ref(0), NAME], "$defs": definitions})


def test_a_reference_through_a_renamed_keyword_still_leads_somewhere():
    properties = {"a": {"oneOf": [AGE, NAME]}, "b": {"$ref": "#/properties/a/oneOf/1"}, "c": ref("part1")}
    fitted = schema_for({"keywords": {"oneOf": False}}, {"properties": properties, "$defs": {"part1": AGE}})
    assert fitted["properties"] == {"a": {"anyOf": [AGE, NAME]}, "b": ref("part2"), "c": ref("part1")}
    assert fitted["$defs"] == {"part1": AGE, "part2": NAME}


def test_dependencies_are_fitted_and_stay_open():
    schema = {**NAME, "dependencies": {"name": ref("age"), "age": ["name"]}, "$defs": {"age": AGE}}
    fitted = schema_for({**CLOSED, "inline_refs": True}, schema)
    assert fitted == {**NAME, "dependencies": {"name": AGE, "age": ["name"]}, "additionalProperties": False}


@pytest.mark.parametrize(("target", "requests"), [("p/gpt-4o", 1), ("p/unknown", 2)])
def test_googles_options_do_not_stop_a_backup(serve, provider, target, requests):
    words = "Unrecognized request argument supplied: extra_body"
    gateway = serve(target, lambda body: "extra_body" in body, words, protocols=["chat"])
    reply = gateway.ask(model="backup", extra_body={"google": {"cached_content": "c"}})
    assert (reply.status_code, reply.headers["x-gateway-adapted"]) == (200, "extra_body")
    assert sum(turn.provider == "p" for turn in provider.turns) == requests


def test_ollama_is_known_by_any_part_of_its_name(serve, provider):
    gateway = serve("my-ollama/llama3", lambda body: False, "", protocols=["chat"])
    messages = [user("hi"), {"role": "assistant", "content": None}, user("again")]
    gateway.ask(model="backup", messages=messages).raise_for_status()
    assert provider.last.json["messages"][1]["content"] == ""
