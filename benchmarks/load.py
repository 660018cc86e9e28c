"""A closed-loop load generator: each client sends its next request when the last is answered."""

import asyncio
import itertools
import json
import statistics
import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, cast

import httptools
import uvloop

MAX_REQUESTS = 2_000_000


@dataclass(frozen=True)
class Result:
    requests: int
    per_second: float
    median_ms: float
    slowest_ms: float
    with_header: int


def request(path: str, body: Mapping[str, Any] | None, headers: Mapping[str, str] | None = None) -> bytes:
    """A GET if it has no body."""
    method, content = ("GET", b"") if body is None else ("POST", json.dumps(body).encode())
    fields = {"host": "localhost", "content-type": "application/json", "content-length": len(content)}
    lines = "".join(f"{name}: {value}\r\n" for name, value in {**fields, **(headers or {})}.items())
    return f"{method} {path} HTTP/1.1\r\n{lines}\r\n".encode() + content


def run_load(
    port: int,
    requests: Sequence[bytes],
    clients: int,
    seconds: float,
    *,
    most: int = MAX_REQUESTS,
    header: bytes = b"",
) -> Result:
    """Sends `requests` in rotation. Any answer but a 200 is an error, so failing fast cannot look fast.

    Answers that have some header with the value `header` are counted.
    """
    return uvloop.run(
        _load(port, itertools.islice(itertools.cycle(requests), most), clients, seconds, header)
    )


class _Client(asyncio.Protocol):
    def __init__(self, header: bytes) -> None:
        self._header = header
        self.with_header = 0
        self.parser = httptools.HttpResponseParser(cast(Any, self))
        self.answered: asyncio.Future[int] = asyncio.Future()

    def data_received(self, data: bytes) -> None:
        self.parser.feed_data(data)

    def on_header(self, name: bytes, value: bytes) -> None:
        self.with_header += value == self._header

    def on_message_complete(self) -> None:
        self.answered.set_result(self.parser.get_status_code())

    def connection_lost(self, error: Exception | None) -> None:
        if not self.answered.done():
            self.answered.set_result(0)


async def _load(port: int, requests: Iterator[bytes], clients: int, seconds: float, header: bytes) -> Result:
    loop = asyncio.get_running_loop()
    connections = [
        await loop.create_connection(lambda: _Client(header), "127.0.0.1", port) for _ in range(clients)
    ]
    latencies: list[float] = []
    began = time.perf_counter()

    async def drive(transport: asyncio.Transport, client: _Client) -> None:
        while (sent := time.perf_counter()) < began + seconds and (payload := next(requests, None)):
            client.answered = loop.create_future()
            transport.write(payload)
            if (status := await client.answered) != 200:
                raise RuntimeError(f"a request was answered with {status or 'a closed connection'}")
            latencies.append(time.perf_counter() - sent)
        transport.close()

    async with asyncio.timeout(seconds + 90):
        await asyncio.gather(*(drive(*connection) for connection in connections))
    elapsed = time.perf_counter() - began
    with_header = sum(client.with_header for _, client in connections)
    return Result(
        len(latencies),
        len(latencies) / elapsed,
        statistics.median(latencies) * 1000,
        max(latencies) * 1000,
        with_header,
    )
