"""A provider that costs almost nothing, so that the gateway is what gets measured.

The first part of the path picks its behaviour: /instant, /slow (0.5 s), /stream (200 chunks),
/long (2,000 chunks), /drip (10 chunks in 3 s) or /any (at once, in the shape of the path's endpoint).
A GET lists that behaviour's name as the one model.
"""

import asyncio
import json
import sys
from typing import Any, cast

import httptools
import uvloop

SLOW_SECONDS = 0.5
STREAM_CHUNKS = 200
DRIP_CHUNKS, DRIP_SECONDS = 10, 0.3

_HEAD = {"id": "chatcmpl-benchmark", "created": 1, "model": "served"}
_USAGE = {"prompt_tokens": 20, "completion_tokens": 40, "total_tokens": 60}


def _whole(answer: dict[str, Any]) -> bytes:
    body = json.dumps(answer).encode()
    head = b"HTTP/1.1 200 OK\r\ncontent-type: application/json\r\ncontent-length: %d\r\n\r\n" % len(body)
    return head + body


def _plain() -> bytes:
    choice = {"index": 0, "message": {"role": "assistant", "content": "word " * 40}, "finish_reason": "stop"}
    return _whole({**_HEAD, "object": "chat.completion", "choices": [choice], "usage": _USAGE})


def _by_endpoint() -> dict[bytes, bytes]:
    usage = {"input_tokens": 20, "output_tokens": 1}
    message = {"id": "msg_benchmark", "type": "message", "role": "assistant", "model": "served"}
    said = {**message, "content": [{"type": "text", "text": "word"}], "stop_reason": "end_turn"}
    output = [{**message, "content": [{"type": "output_text", "text": "word"}]}]
    response = {"id": "resp_benchmark", "object": "response", "status": "completed", "output": output}
    candidate = {"content": {"role": "model", "parts": [{"text": "word"}]}, "finishReason": "STOP"}
    turn = {"role": "assistant", "content": [{"text": "word"}]}
    vectors = [{"object": "embedding", "index": 0, "embedding": [0.5]}]
    return {
        b"messages": _whole({**said, "usage": usage}),
        b"gemini:generateContent": _whole({"candidates": [candidate]}),
        b"converse": _whole({"output": {"message": turn}, "stopReason": "end_turn"}),
        b"responses": _whole({**response, "usage": {**usage, "total_tokens": 21}}),
        b"embeddings": _whole({"object": "list", "data": vectors, "usage": _USAGE}),
    }


def _streamed(chunks: int) -> list[bytes]:
    def event(delta: dict[str, str], finish: str | None) -> bytes:
        choices = [{"index": 0, "delta": delta, "finish_reason": finish}]
        chunk = {**_HEAD, "object": "chat.completion.chunk", "choices": choices}
        return b"data: %b\n\n" % json.dumps(chunk).encode()

    counted = {**_HEAD, "object": "chat.completion.chunk", "choices": [], "usage": _USAGE}
    events = [
        # Numbered, since LiteLLM ends a stream that repeats itself.
        *(event({"content": f"word {number}"}, None) for number in range(chunks)),
        event({}, "stop"),
        b"data: %b\n\n" % json.dumps(counted).encode(),
        b"data: [DONE]\n\n",
        b"",
    ]
    head = b"HTTP/1.1 200 OK\r\ncontent-type: text/event-stream\r\ntransfer-encoding: chunked\r\n\r\n"
    framed = [b"%x\r\n%b\r\n" % (len(piece), piece) for piece in events]
    return [head, *framed[:chunks], b"".join(framed[chunks:])]


_PLAIN, _DRIPS = _plain(), _streamed(DRIP_CHUNKS)
_BY_ENDPOINT = _by_endpoint()
_STREAMS = {b"stream": b"".join(_streamed(STREAM_CHUNKS)), b"long": b"".join(_streamed(10 * STREAM_CHUNKS))}


class Upstream(asyncio.Protocol):
    def connection_made(self, transport: Any) -> None:
        self._transport = cast(asyncio.Transport, transport)
        self._parser = httptools.HttpRequestParser(cast(Any, self))
        self._url = b""

    def data_received(self, data: bytes) -> None:
        self._parser.feed_data(data)

    def on_url(self, url: bytes) -> None:
        self._url = url

    def on_message_complete(self) -> None:
        behaviour, loop = self._url.split(b"/")[1], asyncio.get_running_loop()
        if self._parser.get_method() == b"GET":
            self._send(_whole({"object": "list", "data": [{"id": behaviour.decode(), "object": "model"}]}))
        elif behaviour == b"slow":
            loop.call_later(SLOW_SECONDS, self._send, _PLAIN)
        elif behaviour == b"drip":
            self._drip(0)
        elif behaviour == b"any":
            self._send(_BY_ENDPOINT.get(self._url.rpartition(b"/")[2], _PLAIN))
        else:
            self._send(_STREAMS.get(behaviour, _PLAIN))

    def _drip(self, number: int) -> None:
        self._send(_DRIPS[number])
        if number + 1 < len(_DRIPS):
            asyncio.get_running_loop().call_later(DRIP_SECONDS if number else 0, self._drip, number + 1)

    def _send(self, reply: bytes) -> None:
        if not self._transport.is_closing():
            self._transport.write(reply)


async def _serve(port: int) -> None:
    server = await asyncio.get_running_loop().create_server(Upstream, "127.0.0.1", port, backlog=4096)
    await server.serve_forever()


if __name__ == "__main__":
    uvloop.run(_serve(int(sys.argv[1])))
