"""Bedrock's Converse: its wire format, and a server that refuses what the real one refuses."""

import base64
import functools
import json
import re
import struct
import zlib
from urllib.parse import unquote

import botocore.loaders

from . import PROVIDER_KEY

CLAUDE = "us.anthropic.claude-sonnet-4-5-20250929-v1:0"
NOVA = "us.amazon.nova-pro-v1:0"
LLAMA = "us.meta.llama4-maverick-17b-instruct-v1:0"
GPT_OSS = "openai.gpt-oss-120b-1:0"
EVENT_STREAM = "application/vnd.amazon.eventstream"
USAGE = {
    "inputTokens": 5,
    "cacheReadInputTokens": 20,
    "cacheWriteInputTokens": 10,
    "outputTokens": 7,
    "totalTokens": 42,
}
THOUGHT = {"reasoningContent": {"reasoningText": {"text": "Let me see.", "signature": "c2lnbmVk"}}}
REDACTED = {"reasoningContent": {"redactedContent": "c2VhbGVkIGF3YXk="}}
_TYPES = {"string": str, "blob": str, "boolean": bool, "integer": int, "float": int | float, "list": list}


def tool_use(id, name="lookup", **arguments):
    return {"toolUse": {"toolUseId": id, "name": name, "input": arguments}}


def answer(*blocks, stop="end_turn"):
    message = {"role": "assistant", "content": list(blocks)}
    return {"output": {"message": message}, "stopReason": stop, "usage": USAGE, "metrics": {"latencyMs": 1}}


def text_header(name, value):
    return bytes([len(name)]) + name.encode() + b"\x07" + struct.pack(">H", len(value)) + value.encode()


def frame(headers, payload):
    prelude = struct.pack(">II", 16 + len(headers) + len(payload), len(headers))
    checked = prelude + struct.pack(">I", zlib.crc32(prelude)) + headers + payload
    return checked + struct.pack(">I", zlib.crc32(checked))


def event(kind, **fields):
    headers = text_header(":event-type", kind) + text_header(":message-type", "event")
    return frame(headers, json.dumps({**fields, "p": "abcdefgh"}).encode())


def exception(kind, message):
    headers = text_header(":exception-type", kind) + text_header(":message-type", "exception")
    return frame(headers, json.dumps({"message": message}).encode())


def events_of(whole):
    events = [event("messageStart", role="assistant")]
    for index, block in enumerate(whole["output"]["message"]["content"]):
        if use := block.get("toolUse"):  # no other block has a start
            start = {"toolUse": {"toolUseId": use["toolUseId"], "name": use["name"]}}
            events.append(event("contentBlockStart", contentBlockIndex=index, start=start))
        events += [event("contentBlockDelta", contentBlockIndex=index, delta=each) for each in _deltas(block)]
        events.append(event("contentBlockStop", contentBlockIndex=index))
    stop = event("messageStop", stopReason=whole["stopReason"])
    return [*events, stop, event("metadata", usage=whole["usage"], metrics=whole["metrics"])]


def _deltas(block):
    match block:
        case {"text": text}:
            return [{"text": text[:3]}, {"text": text[3:]}]
        case {"toolUse": {"input": arguments}}:
            written = json.dumps(arguments) if arguments else ""
            return [{"toolUse": {"input": piece}} for piece in (written[:4], written[4:])]
        case {"reasoningContent": {"reasoningText": said}}:
            pieces = [{"text": said["text"][:3]}, {"text": said["text"][3:]}]
            pieces += [{"signature": said["signature"]}] if "signature" in said else []
            return [{"reasoningContent": piece} for piece in pieces]
    return [block]


def answering(*wholes):
    """Gives these answers in turn, and the last of them from then on."""
    waiting = list(wholes)

    def script(turn):
        path = re.fullmatch(r".*/model/([^/]+)/converse(-stream)?", turn.path)
        if path is None:
            return turn.say("from the other vendor")
        try:
            check_request(turn.json, unquote(path[1]), is_stream=bool(path[2]))
        except AssertionError as fault:
            return turn.send({"message": str(fault)}, 400, x_amzn_errortype="ValidationException")
        whole = waiting.pop(0) if len(waiting) > 1 else waiting[0]
        return turn.stream(*events_of(whole), content_type=EVENT_STREAM) if path[2] else turn.send(whole)

    return script


def bedrock_and_openai(provider):
    """Provider a is Bedrock and b is OpenAI. The model `ab` lists both."""
    return {
        "providers": {
            "a": {
                "kind": "bedrock",
                "region": "us-east-1",
                "base_url": f"{provider.url}/a",
                "api_key": PROVIDER_KEY,
            },
            "b": {"base_url": f"{provider.url}/b/v1", "api_key": PROVIDER_KEY},
        },
        "models": {"ab": [f"a/{CLAUDE}", "b/gpt"], "gpt": "b/*", "*": "a/*"},
    }


def check_request(body, model, *, is_stream=False):
    """Raises `AssertionError` with what Bedrock would say."""
    assert "modelId" not in body, "the model belongs in the address"
    check_shape({**body, "modelId": "m"}, "ConverseStreamRequest" if is_stream else "ConverseRequest", "body")
    _check_turns(body, model)
    _check_model(body, model)


@functools.cache
def _shapes():
    """Only a file is read. No session is made, so nothing looks for credentials."""
    return botocore.loaders.Loader().load_service_model("bedrock-runtime", "service-2")["shapes"]


def check_shape(value, name, where):
    """With the patterns, enums and upper bounds that botocore's own validator skips."""
    shape = _shapes()[name]
    if shape.get("document"):
        return
    kind = shape["type"]
    assert isinstance(value, _TYPES.get(kind, dict)), f"{where} is no {kind}"
    if kind == "blob":
        value = base64.b64decode(value, validate=True)
    size = value if kind in ("integer", "float", "boolean") else len(value)
    assert shape.get("min", size) <= size <= shape.get("max", size), f"{where} is out of range"
    assert value in shape.get("enum", [value]), f"{where} is not in its enum"
    assert "pattern" not in shape or re.fullmatch(shape["pattern"], value), f"{where} breaks its pattern"
    if kind == "list":
        for at, member in enumerate(value):
            check_shape(member, shape["member"]["shape"], f"{where}.{at}")
    elif kind == "map":
        for key, member in value.items():
            check_shape(key, shape["key"]["shape"], where)
            check_shape(member, shape["value"]["shape"], f"{where}.{key}")
    elif kind == "structure":
        assert set(shape.get("required", ())) <= set(value) <= set(shape["members"]), f"{where}: wrong keys"
        assert not shape.get("union") or len(value) == 1, f"{where} must have one key"
        for key, member in value.items():
            check_shape(member, shape["members"][key]["shape"], f"{where}.{key}")


def _all(kind, blocks):
    return [block[kind] for block in blocks if kind in block]


def _blocks_in(body):
    blocks = [block for message in body["messages"] for block in message["content"]]
    inner = [block for result in _all("toolResult", blocks) for block in result["content"]]
    return [*body.get("system", ()), *body.get("toolConfig", {}).get("tools", ()), *blocks, *inner]


def _check_turns(body, model):
    assert body.get("messages"), "A conversation must start with a user message."
    called = []
    for at, message in enumerate(body["messages"]):
        content = message["content"]
        assert message["role"] == ("user", "assistant")[at % 2], "A conversation must alternate its roles."
        assert content, f"The content field at messages.{at} is empty."
        answered = [result["toolUseId"] for result in _all("toolResult", content)]
        assert sorted(answered) == sorted(called), f"Expected toolResult blocks at messages.{at}.content."
        called = [use["toolUseId"] for use in _all("toolUse", content)]
        if _all("document", content):
            assert _all("text", content), "A text block must be included when using documents."
            assert not (answered and "claude" in model), "tool_use ids were found without tool_result blocks"
        if answered and "llama" in model:
            assert len(answered) == len(content), (
                "Conversation blocks and tool result blocks cannot be mixed."
            )

    blocks = _blocks_in(body)
    assert all(text.strip() for text in _all("text", blocks)), "The text field in a ContentBlock is blank."
    ids = [use["toolUseId"] for use in _all("toolUse", blocks)]
    assert len(set(ids)) == len(ids), "The toolUse blocks contain duplicate Ids."
    assert "toolConfig" in body or not ids, "The toolConfig field must be defined when using toolUse blocks."
    names = [document["name"] for document in _all("document", blocks)]
    assert len(set(names)) == len(names), "Messages can't contain duplicate document names."
    assert not any(re.search(r"[^A-Za-z0-9()\[\] -]|  ", name) for name in names), "Bad document file name."


def _check_model(body, model):
    blocks, config = _blocks_in(body), body.get("inferenceConfig", {})
    choice = body.get("toolConfig", {}).get("toolChoice", {})
    most_points = 4 if "claude" in model or "nova" in model else 0
    assert len(_all("cachePoint", blocks)) <= most_points, "Your request did not allow prompt caching."
    if "llama" in model:
        assert not choice, "This model doesn't support the toolConfig.toolChoice.any field."
    if "llama" in model or "nova" in model:
        assert not _all("reasoningContent", blocks), "This model doesn't support reasoning content."
        assert "outputConfig" not in body, "This model doesn't support the outputConfig field."
    last = body["messages"][-1]
    if "claude" in model and last["role"] == "assistant":
        prefill = "".join(_all("text", last["content"]))
        assert prefill == prefill.rstrip(), "final assistant content cannot end with trailing whitespace"
    if "gpt-oss" in model:
        assert "stopSequences" not in config, "This model doesn't support the stopSequences field."

    thinking = body.get("additionalModelRequestFields", {}).get("thinking", {})
    if thinking.get("type") == "enabled":
        assert 1024 <= thinking["budget_tokens"] < config.get("maxTokens", 64_000), (
            "`max_tokens` must be greater."
        )
        assert config.get("temperature", 1) == 1, "`temperature` may only be set to 1."
        assert not choice, "Thinking may not be enabled when tool_choice forces tool use."
        if _all("toolResult", body["messages"][-1]["content"]):
            assert "reasoningContent" in body["messages"][1]["content"][0], "Expected `thinking` first."
