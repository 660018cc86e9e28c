"""A provider that repeats the markers it is sent, when it does not fail. It also takes the spans."""

import asyncio
import json
import random
import re
from collections import Counter
from collections.abc import Callable
from typing import Any, cast

import httptools

MARKER = re.compile(r"mk\d+x")
TOKENS = 15

_FATES = {"answer": 930, "500": 35, "429": 5, "400": 5, "reset": 10, "cut": 12, "stall": 1, "stall midway": 2}
_USAGE = {"prompt_tokens": 10, "completion_tokens": TOKENS - 10, "total_tokens": TOKENS}
_HEAD = {"id": "chatcmpl-soak", "created": 1, "model": "m"}


class Script:
    def __init__(self, seed: int) -> None:
        self._chance = random.Random(seed)
        self.fates: Counter[str] = Counter()
        self.span_batches = 0
        # Calls whose clients mean to leave: by marker, the fate and what to do on arrival.
        self.awaited: dict[str, tuple[str, Callable[[], object]]] = {}
        self.crosses = False

    def fate_of(self, markers: list[str]) -> str:
        if markers and markers[-1] in self.awaited:
            fate, on_arrival = self.awaited[markers[-1]]
            on_arrival()
            return fate
        (fate,) = self._chance.choices([*_FATES], [*_FATES.values()])
        self.fates[fate] += 1
        return fate


class Upstream(asyncio.Protocol):
    def __init__(self, script: Script) -> None:
        self._script = script
        self._parser = httptools.HttpRequestParser(cast(Any, self))
        self._url = self._body = b""

    def connection_made(self, transport: Any) -> None:
        self._transport = cast(asyncio.Transport, transport)

    def data_received(self, data: bytes) -> None:
        self._parser.feed_data(data)

    def on_url(self, url: bytes) -> None:
        self._url += url

    def on_body(self, body: bytes) -> None:
        self._body += body

    def on_message_complete(self) -> None:
        url, body, self._url, self._body = self._url, self._body, b"", b""
        if url == b"/v1/traces":
            self._script.span_batches += 1
            self._transport.write(_whole(200, b""))
            return
        markers = list(dict.fromkeys(MARKER.findall(body.decode())))
        fate = self._script.fate_of(markers)
        if self._script.crosses:
            self._script.crosses, markers = False, ["mk0x"]
        if fate.isdigit():
            self._transport.write(_whole(int(fate), b'{"error": {"message": "Scripted."}}'))
        elif fate == "reset":
            self._transport.abort()
        elif fate != "stall":
            first, rest = (_streamed if json.loads(body).get("stream") else _plain)(markers)
            self._transport.write(first + rest if fate == "answer" else first)
            if fate == "cut":
                self._transport.close()


def _whole(status: int, body: bytes) -> bytes:
    head = b"HTTP/1.1 %d -\r\ncontent-type: application/json\r\ncontent-length: %d\r\n\r\n"
    return head % (status, len(body)) + body


def _plain(markers: list[str]) -> tuple[bytes, bytes]:
    message = {"role": "assistant", "content": " ".join(markers)}
    choices = [{"index": 0, "message": message, "finish_reason": "stop"}]
    answer = {**_HEAD, "object": "chat.completion", "choices": choices, "usage": _USAGE}
    reply = _whole(200, json.dumps(answer).encode())
    return reply[:-20], reply[-20:]


def _streamed(markers: list[str]) -> tuple[bytes, bytes]:
    def chunk(delta: dict[str, str], finish: str | None = None, **more: object) -> bytes:
        choices = [{"index": 0, "delta": delta, "finish_reason": finish}]
        return _event(json.dumps({**_HEAD, "object": "chat.completion.chunk", "choices": choices, **more}))

    head = b"HTTP/1.1 200 OK\r\ncontent-type: text/event-stream\r\ntransfer-encoding: chunked\r\n\r\n"
    rest = [chunk({"content": f" {marker}"}) for marker in markers]
    rest += [chunk({}, "stop"), chunk({}, choices=[], usage=_USAGE), _event("[DONE]"), b"0\r\n\r\n"]
    return head + chunk({"role": "assistant", "content": "Heard"}), b"".join(rest)


def _event(data: str) -> bytes:
    event = f"data: {data}\n\n".encode()
    return b"%x\r\n%b\r\n" % (len(event), event)
