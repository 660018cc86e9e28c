"""Damaged requests, answers and streams give clear errors, between any two protocols."""

import asyncio
import json
import re

import httpx
import pytest

from gateway import create_app
from support import PROVIDER_KEY, anthropic, completion, converse, gemini, responses_provider, sse
from support.fuzz import ODD_VALUES, SCALE, client_of, mangled, mutated, rounds

ODD = [
    *ODD_VALUES,
    "\ud800",
    "data:",
    "data:;base64,=",
    "http://[",
    "{",
    "[]",
    "assistant",
    "text",
    -(10**30),
]
IMAGE = "data:image/png;base64,aGk="
PDF = "data:application/pdf;base64,aGk="
SCHEMA = {
    "type": "object",
    "properties": {"q": {"type": ["string", "null"], "enum": ["a"]}, "r": {"$ref": "#/$defs/r"}},
    "required": ["q"],
    "$defs": {"r": {"anyOf": [{"type": "array", "items": {"type": "integer", "minimum": 1}}]}},
}
CACHED = {"cache_control": {"type": "ephemeral", "ttl": "1h"}}
CALL = {"id": "c", "type": "function", "function": {"name": "lookup", "arguments": '{"q": "a"}'}}
CHAT = {
    "messages": [
        {"role": "system", "content": [{"type": "text", "text": "Be brief.", **CACHED}]},
        {
            "role": "user",
            "name": "kim",
            "content": [
                {"type": "text", "text": "Look"},
                {"type": "image_url", "image_url": {"url": IMAGE, "detail": "low"}},
                {"type": "file", "file": {"filename": "a.pdf", "file_data": PDF}},
            ],
        },
        {"role": "assistant", "content": "Hm", "reasoning_content": "So", "tool_calls": [CALL]},
        {"role": "tool", "tool_call_id": "c", "content": "Found"},
    ],
    "tools": [{"type": "function", "function": {"name": "lookup", "parameters": SCHEMA, "strict": False}}],
    "tool_choice": {"type": "function", "function": {"name": "lookup"}},
    "response_format": {"type": "json_schema", "json_schema": {"name": "a", "schema": {"type": "object"}}},
    "stream_options": {"include_usage": True},
    "max_tokens": 2000,
    "temperature": 1,
    "top_p": 1,
    "stop": ["END"],
    "n": 1,
    "seed": 1,
    "user": "kim",
    "reasoning_effort": "low",
    "parallel_tool_calls": True,
}
PICTURE = {"type": "image", "source": {"type": "base64", "media_type": "image/png", "data": "aGk="}}
DOCUMENT = {"type": "document", "source": {"type": "text", "media_type": "text/plain", "data": "Hi"}}
RESULT = {"type": "tool_result", "tool_use_id": "c", "is_error": True, "content": [anthropic.text("No")]}
MESSAGES = {
    "system": [anthropic.text("Be brief.", **CACHED)],
    "messages": [
        {"role": "user", "content": [anthropic.text("Look"), PICTURE, DOCUMENT]},
        {"role": "assistant", "content": [anthropic.THOUGHT, anthropic.tool_use("c", q="a")]},
        {"role": "user", "content": [RESULT]},
    ],
    "tools": [{"name": "lookup", "description": "Finds", "input_schema": SCHEMA, **CACHED}],
    "tool_choice": {"type": "auto", "disable_parallel_tool_use": True},
    "thinking": {"type": "enabled", "budget_tokens": 1024},
    "output_config": {"effort": "low", "format": {"type": "json_schema", "schema": {"type": "object"}}},
    "max_tokens": 2000,
    "top_k": 5,
    "stop_sequences": ["END"],
    "metadata": {"user_id": "kim"},
}
PARTS = [{"type": "input_text", "text": "Look"}, {"type": "input_image", "image_url": IMAGE}]
RESPONSES = {
    "instructions": "Be brief.",
    "input": [
        {"role": "user", "content": [*PARTS, {"type": "input_file", "filename": "a.pdf", "file_data": PDF}]},
        responses_provider.thought("So"),
        responses_provider.said("Hm"),
        responses_provider.called("lookup"),
        {"type": "function_call_output", "call_id": "call_lookup", "output": PARTS},
        {"type": "custom_tool_call", "call_id": "d", "name": "patch", "input": "x"},
        {"type": "custom_tool_call_output", "call_id": "d", "output": "Done"},
    ],
    "tools": [
        {"type": "function", "name": "lookup", "parameters": SCHEMA},
        {
            "type": "custom",
            "name": "patch",
            "format": {"type": "grammar", "syntax": "lark", "definition": "a"},
        },
        {"type": "namespace", "name": "box", "tools": [{"type": "function", "name": "open"}]},
    ],
    "tool_choice": {"type": "function", "name": "lookup"},
    "text": {"format": {"type": "json_schema", "name": "a", "schema": {"type": "object"}}},
    "reasoning": {"effort": "low", "summary": "auto"},
    "max_output_tokens": 2000,
    "include": ["reasoning.encrypted_content"],
    "metadata": {"a": "b"},
}
REQUESTS = {"chat/completions": CHAT, "messages": MESSAGES, "responses": RESPONSES}

PROVIDERS = {
    "chat": {"protocols": ["chat"]},
    "messages": {"kind": "anthropic"},
    "responses": {"protocols": ["responses"]},
    "gemini": {"kind": "gemini"},
    "converse": {"kind": "bedrock", "region": "us-east-1"},
}
# Each has a profile with rules of its own.
MODELS = {
    "chat": ["m", "gpt-5", "mistral-large-latest", "gemma-3-27b-it", "deepseek-reasoner"],
    "messages": ["claude-sonnet-4-5", "claude-opus-4-7"],
    "responses": ["gpt-5", "gpt-4o"],
    "gemini": ["gemini-2.5-flash", "gemini-3-flash"],
    "converse": [converse.CLAUDE, converse.NOVA, converse.LLAMA],
}
ANSWERS = {
    "chat": completion("Hello", reasoning_content="So", tool_calls=[CALL]),
    "messages": anthropic.message(anthropic.THOUGHT, anthropic.text("Hello"), anthropic.tool_use("c", q="a")),
    "responses": responses_provider.response(
        responses_provider.thought("So"), responses_provider.said("Hi"), responses_provider.called("lookup")
    ),
    "gemini": gemini.answer(
        gemini.text("So", thought=True),
        gemini.text("Hello"),
        gemini.call(signature=gemini.SIGNATURE, q="a"),
        groundingMetadata={"groundingChunks": [{"web": {"uri": "https://a.test", "title": "A"}}]},
    ),
    "converse": converse.answer(
        converse.THOUGHT, converse.REDACTED, {"text": "Hello"}, converse.tool_use("c", q="a"), stop="tool_use"
    ),
}
every_client = pytest.mark.parametrize("path", REQUESTS)
every_provider = pytest.mark.parametrize("protocol", PROVIDERS)


class Bench:
    """No socket is opened: the provider gives `reply`, in this process."""

    def __init__(self, path, protocol, caplog):
        self.reply = lambda: httpx.Response(200, json=ANSWERS[protocol])
        self._path, self._protocol, self._caplog = path, protocol, caplog
        provider = {"base_url": "http://127.0.0.1:9/v1", "api_key": PROVIDER_KEY, **PROVIDERS[protocol]}
        transport = httpx.MockTransport(lambda request: self.reply())
        self._app = create_app({"providers": {"a": provider}}, transport=transport)

    def fuzz(self, count, request_for):
        """Some calls must get through, or the damage would never reach far."""

        async def ask_all():
            async with self._app.running(), client_of(self._app) as client:
                return [await self._ask(client, chance, request_for(chance)) for chance in rounds(count)]

        assert sum(asyncio.run(ask_all())) > count * SCALE / 10

    async def _ask(self, client, chance, request):
        sent = json.dumps({"model": chance.choice(MODELS[self._protocol]), **request})
        headers = {"content-type": "application/json"}
        reply = await client.post(f"/v1/{self._path}", content=sent, headers=headers)
        assert not [record.exc_info for record in self._caplog.records if record.exc_info], self._caplog.text
        assert reply.status_code != 500 and "internal_error" not in reply.text, sent
        self._caplog.clear()
        if not reply.is_success:
            assert reply.json()["error"]["message"], sent
            return False
        if not reply.headers["content-type"].startswith("text/event-stream"):
            return isinstance(reply.json(), dict)
        if re.search(r'"error"(?!: ?null)', reply.text):
            return False
        assert re.search(r"\[DONE\]|message_stop|response\.(completed|incomplete)", reply.text), sent
        return True


@every_client
@every_provider
def test_a_damaged_request_is_sent_or_refused(path, protocol, caplog):
    Bench(path, protocol, caplog).fuzz(60, lambda chance: mutated(REQUESTS[path], chance, ODD))


@every_client
@every_provider
def test_a_damaged_answer_is_delivered_or_an_error(path, protocol, caplog):
    bench = Bench(path, protocol, caplog)

    def request_for(chance):
        answer = json.dumps(mutated(ANSWERS[protocol], chance, ODD))
        headers = {"content-type": "application/json"}
        bench.reply = lambda: httpx.Response(200, content=answer, headers=headers)
        return {**REQUESTS[path], "stream": chance.random() < 0.2}

    bench.fuzz(40, request_for)


def damaged_gemini_stream(chance):
    events = [json.loads(each.removeprefix(b"data:")) for each in gemini.events_of(ANSWERS["gemini"])]
    return "text/event-stream", b"".join(sse(each) for each in mutated(events, chance))


def damaged_converse_stream(chance):
    """The checksums are good, so that the damage gets past them."""
    frames = []
    for raw in converse.events_of(ANSWERS["converse"]):
        kind = re.search(rb":event-type\x07..(\w+)", raw, re.DOTALL)[1].decode()
        payload = json.loads(raw[raw.index(b'{"', 12) : -4])
        frames.append({"headers": {":event-type": kind, ":message-type": "event"}, "payload": payload})
    stream = b""
    for frame in mutated(frames, chance, [*ODD_VALUES, "exception", "error", "metadata", "messageStop"]):
        match frame:
            case {"headers": dict(headers), "payload": payload}:
                written = b"".join(
                    converse.text_header(name, ascii(text).strip("'")) for name, text in headers.items()
                )
                stream += converse.frame(written, json.dumps(payload).encode())
    return converse.EVENT_STREAM, stream


@every_client
@pytest.mark.parametrize(
    ("protocol", "damaged"), [("gemini", damaged_gemini_stream), ("converse", damaged_converse_stream)]
)
def test_a_clouds_damaged_stream_ends_whole_or_in_an_error(path, protocol, damaged, caplog):
    """test_fuzz.py has the streams of the other protocols."""
    bench = Bench(path, protocol, caplog)

    def request_for(chance):
        content_type, stream = damaged(chance)
        if chance.random() < 0.1:
            stream = mangled(stream, chance, [b"\n", b"\0", b"\xff", b"\\ud800"])
        cut = chance.randrange(len(stream) + 1)

        async def pieces():
            yield stream[:cut]
            yield stream[cut:]

        bench.reply = lambda: httpx.Response(200, content=pieces(), headers={"content-type": content_type})
        return {**REQUESTS[path], "stream": True}

    bench.fuzz(60, request_for)
