"""Measuring several gateways in turn, so that a machine whose speed drifts favours none of them."""

import statistics
from collections import defaultdict
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import httpx

from . import rig
from .load import Result, request, run_load
from .report import figure
from .upstream import DRIP_CHUNKS, STREAM_CHUNKS

_WORDS = {"stream": STREAM_CHUNKS, "drip": DRIP_CHUNKS}  # in an answer, by model
_WORDS_IN_A_PLAIN_ANSWER = 40


@dataclass(frozen=True)
class Entry:
    """One gateway in one case."""

    case: str
    gateway: str
    servers: Sequence[rig.Server]  # the clients are shared among them
    body: dict[str, Any]
    headers: dict[str, str] = field(default_factory=dict)
    path: str = rig.CHAT
    clients: int = 32
    most: int = 10**6  # requests in a round
    requests: Callable[[], list[bytes]] | None = None  # in place of the same one over and over


class Sample(NamedTuple):
    per_second: float
    median_ms: float
    cpu_ms: float
    megabytes: float


Samples = dict[tuple[str, str], list[Sample]]  # by case and gateway, one for each round


def run_rounds(entries: Sequence[Entry], rounds: int, seconds: float) -> Samples:
    for entry in entries:
        _check_answer(entry)
        _measure(entry, seconds)  # to warm it up
    samples: Samples = defaultdict(list)
    for number in range(rounds):
        for entry in reversed(entries) if number % 2 else entries:
            samples[entry.case, entry.gateway].append(_measure(entry, seconds))
    return samples


def print_medians(samples: Samples) -> None:
    print("| Case | Gateway | Requests/s | Median, ms | CPU a request, ms | Peak memory, MB |")
    print("| --- " * 6 + "|")
    for (case, gateway), rounds in samples.items():
        medians = [figure(statistics.median(column)) for column in zip(*rounds, strict=True)]
        print(f"| {case} | {gateway} | {' | '.join(medians)} |")
    print()


def _check_answer(entry: Entry) -> None:
    """A gateway that drops words must not win by it."""
    url = f"http://127.0.0.1:{entry.servers[0].port}{entry.path}"
    reply = httpx.post(url, json=entry.body, headers=entry.headers, timeout=60, trust_env=False)
    if reply.text.count("word ") != _WORDS.get(entry.body["model"], _WORDS_IN_A_PLAIN_ANSWER):
        raise SystemExit(f"{entry.gateway} answered wrongly in {entry.case!r}: {reply.text[:300]}")


def _measure(entry: Entry, seconds: float) -> Sample:
    servers = entry.servers
    requests = entry.requests() if entry.requests else [request(entry.path, entry.body, entry.headers)]

    def load(server: rig.Server) -> Result:
        return run_load(server.port, requests, entry.clients // len(servers), seconds, most=entry.most)

    for server in servers:
        server.forget_peak()
    cpu_before = sum(server.cpu_seconds() for server in servers)
    with ThreadPoolExecutor() as threads:
        results = list(threads.map(load, servers))
    for server in servers:
        server.wait_until_idle()
    cpu_seconds = sum(server.cpu_seconds() for server in servers) - cpu_before
    return Sample(
        per_second=sum(result.per_second for result in results),
        median_ms=statistics.mean(result.median_ms for result in results),
        cpu_ms=cpu_seconds / sum(result.requests for result in results) * 1000,
        megabytes=sum(server.peak_megabytes() for server in servers),
    )
