"""Providers that repeat the markers they are sent, when they do not fail. It also takes the spans."""

import asyncio
import json
import random
import re
from collections import Counter
from collections.abc import Callable
from typing import Any, cast

import httptools

from .answers import VOICES, Words
from .providers import PROVIDERS

MARKER = re.compile(r"mk\d+x")
SIGNATURE = re.compile(rb"Heard by (\w+)")
SCRIPTED_ERROR = b"Scripted."

_FATES = {"answer": 930, "500": 35, "429": 5, "400": 5, "reset": 10, "cut": 12, "stall": 1, "stall midway": 2}
_STREAM_HEAD = b"HTTP/1.1 200 OK\r\ncontent-type: %b\r\ntransfer-encoding: chunked\r\n\r\n"


class Script:
    def __init__(self, seed: int) -> None:
        self._chance = random.Random(seed)
        self.fates: Counter[str] = Counter()
        self.span_batches = 0
        self.handshakes = 0
        self.attempts = 0
        # Calls whose clients mean to leave: by marker, the fate and what to do on arrival.
        self.awaited: dict[str, tuple[str, Callable[[], object]]] = {}
        self.crosses = False

    def fate_of(self, markers: list[str]) -> str:
        self.attempts += 1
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
        self._script.handshakes += bool(transport.get_extra_info("ssl_object"))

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
        if not body:  # the gateway asks what became of a response whose stream was cut
            self._transport.write(_whole(404, b'{"error": {"message": "Not found."}}'))
            return
        markers = list(dict.fromkeys(MARKER.findall(body.decode())))
        fate = self._script.fate_of(markers)
        if self._script.crosses:
            self._script.crosses, markers = False, ["mk0x"]
        if fate.isdigit():
            self._transport.write(_whole(int(fate), b'{"error": {"message": "%b"}}' % SCRIPTED_ERROR))
        elif fate == "reset":
            self._transport.abort()
        elif fate != "stall":
            provider = url.split(b"/")[1].decode()
            words = Words(f"soak{self._script.attempts}", f"Heard by {provider}:", " ".join(["", *markers]))
            is_stream = b"stream" in url or json.loads(body).get("stream")
            first, rest = (_streamed if is_stream else _plain)(PROVIDERS[provider].protocol, words)
            self._transport.write(first + rest if fate == "answer" else first)
            if fate == "cut":
                self._transport.close()


def _whole(status: int, body: bytes) -> bytes:
    head = b"HTTP/1.1 %d -\r\ncontent-type: application/json\r\ncontent-length: %d\r\n\r\n"
    return head % (status, len(body)) + body


def _plain(protocol: str, words: Words) -> tuple[bytes, bytes]:
    reply = _whole(200, json.dumps(VOICES[protocol].plain(words)).encode())
    return reply[:-20], reply[-20:]


def _streamed(protocol: str, words: Words) -> tuple[bytes, bytes]:
    voice = VOICES[protocol]
    events = voice.streamed(words)
    return _STREAM_HEAD % voice.stream_type + _chunks(events.opening), _chunks([*events.closing, b""])


def _chunks(pieces: list[bytes]) -> bytes:
    return b"".join(b"%x\r\n%b\r\n" % (len(piece), piece) for piece in pieces)
