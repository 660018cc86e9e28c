"""promptway against Portkey, LiteLLM and nginx: python -m benchmarks.compare"""

import argparse
import statistics
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import httpx

from . import rig, rivals, setups
from .load import request, run_load
from .report import Report, figure
from .upstream import DRIP_CHUNKS, STREAM_CHUNKS

US = "promptway"
_WORDS = {"stream": STREAM_CHUNKS, "drip": DRIP_CHUNKS}  # in an answer; a plain one has 40


@dataclass(frozen=True)
class Case:
    name: str
    model: str
    clients: int
    seconds: float
    prompt: str = setups.QUESTION
    most: int = 10**6

    @property
    def body(self) -> dict[str, Any]:
        messages = [{"role": "user", "content": self.prompt}]
        return {"model": self.model, "messages": messages, "stream": self.model in _WORDS}


PLAIN = Case("plain, 32 clients", "instant", 32, 3)
STREAMS = Case("streams of 200 chunks, 32 clients", "stream", 32, 2)
OPEN_STREAMS = Case("1,000 slow streams at once", "drip", 1000, 2, most=1000)
CASES = [
    Case("plain, 1 client", "instant", 1, 1.5),
    PLAIN,
    Case("500 in flight, 0.5 s upstream", "slow", 500, 3),
    STREAMS,
    OPEN_STREAMS,
    Case("1 MB prompt, 4 clients", "instant", 4, 1.5, "word " * 200_000),
]
METERED = "keys, template, fallback"


@dataclass(frozen=True)
class Entry:
    """One gateway in one case."""

    case: Case
    name: str
    server: rig.Server
    body: dict[str, Any]
    headers: dict[str, str] = field(default_factory=dict)
    path: str = rig.CHAT
    requests: Callable[[], list[bytes]] | None = None  # in place of the same one over and over


class Sample(NamedTuple):
    per_second: float
    median_ms: float
    cpu_ms: float
    megabytes: float


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rivals", type=Path, default=Path(".rivals"), help="where they are installed")
    parser.add_argument("--rounds", type=int, choices=range(1, 21), default=3, metavar="N")
    options = parser.parse_args()
    rivals.install(folder := options.rivals.absolute())
    machine = rig.prepare()
    samples: dict[tuple[str, str], list[Sample]] = defaultdict(list)
    with ExitStack() as stack:
        entries = list(_entries(stack, folder))
        for entry in entries:
            _check_and_warm(entry)
        for number in range(options.rounds):
            for entry in entries[:: -1 if number % 2 else 1]:  # so that a drifting machine favours no one
                samples[entry.case.name, entry.name].append(_measure(entry))
    _print_figures(samples)
    return _print_ratios(samples, machine)


def _entries(stack: ExitStack, folder: Path) -> Iterator[Entry]:
    provider = stack.enter_context(rig.upstream())

    def ours(config: dict[str, Any], workers: int | None = None) -> rig.Server:
        return stack.enter_context(rig.gateway(provider, config, workers))

    bare, portkey = ours({}), stack.enter_context(rivals.portkey(folder))
    litellm = stack.enter_context(rivals.litellm(folder, provider))
    nginx = stack.enter_context(rivals.nginx(folder, provider))
    for case in CASES:
        yield Entry(case, "nginx", nginx, case.body, path=f"/{case.model}")
        yield Entry(case, "LiteLLM", litellm, case.body, {"authorization": f"Bearer {rivals.LITELLM_KEY}"})
        yield Entry(case, "Portkey", portkey, case.body, rivals.portkey_headers(provider, case.model))
        yield Entry(case, US, bare, case.body)
        if case is PLAIN:
            metered = ours(setups.METERED)
            yield Entry(
                replace(PLAIN, name=METERED), US, metered, setups.TEMPLATE_CALL, setups.new_key(metered)
            )
    key = setups.new_key(full := ours(setups.every_plugin(provider)))
    asked = iter(range(10**9))

    def new_questions() -> list[bytes]:
        """Each misses the cache, is embedded, and adds to one of 100 conversations."""
        return [
            request(
                rig.CHAT,
                {"model": "template/ask", "properties": {"q": f"What is known of gateway {n}?"}},
                {**key, "x-conversation-id": str(n % 100)},
            )
            for n, _ in zip(asked, range(20_000), strict=False)
        ]

    every = replace(PLAIN, name="every plugin on", most=20_000)
    yield Entry(every, US, full, setups.TEMPLATE_CALL, key, requests=new_questions)
    yield Entry(replace(PLAIN, name="cache hits"), US, ours(setups.CACHED), PLAIN.body)
    for workers in (1, 2):
        yield Entry(replace(PLAIN, name=f"--workers {workers}"), US, ours({}, workers), PLAIN.body)


def _check_and_warm(entry: Entry) -> None:
    """A gateway that drops words must not win by it."""
    url = f"http://127.0.0.1:{entry.server.port}{entry.path}"
    reply = httpx.post(url, json=entry.body, headers=entry.headers, timeout=60, trust_env=False)
    if reply.text.count("word ") != _WORDS.get(entry.case.model, 40):
        raise SystemExit(f"{entry.name} answered wrongly in {entry.case.name!r}: {reply.text[:300]}")
    if entry.case.model in ("instant", "stream"):
        run_load(entry.server.port, [request(entry.path, entry.body, entry.headers)], 4, 1)


def _measure(entry: Entry) -> Sample:
    case, server = entry.case, entry.server
    requests = entry.requests() if entry.requests else [request(entry.path, entry.body, entry.headers)]
    server.forget_peak()
    before = server.cpu_seconds()
    result = run_load(server.port, requests, case.clients, case.seconds, most=case.most)
    server.wait_until_idle()
    cpu_ms = (server.cpu_seconds() - before) / result.requests * 1000
    return Sample(result.per_second, result.median_ms, cpu_ms, server.peak_megabytes())


def _print_figures(samples: dict[tuple[str, str], list[Sample]]) -> None:
    print("| Case | Gateway | Requests/s | Median, ms | CPU a request, ms | Peak memory, MB |")
    print("| --- " * 6 + "|")
    for (case, name), rounds in samples.items():
        medians = [figure(statistics.median(column)) for column in zip(*rounds, strict=True)]
        print(f"| {case} | {name} | {' | '.join(medians)} |")
    print()


def _print_ratios(samples: dict[tuple[str, str], list[Sample]], machine: str) -> int:
    def ratios(ours: tuple[str, str], theirs: tuple[str, str]) -> list[float]:
        return [a.per_second / b.per_second for a, b in zip(samples[ours], samples[theirs], strict=True)]

    targets = {(PLAIN.name, "Portkey"): 2.5, (METERED, "Portkey"): 1.5}
    targets |= {(name, "LiteLLM"): 10 for name in (PLAIN.name, METERED)}
    targets |= {(case.name, rival): 1 for case in (STREAMS, OPEN_STREAMS) for rival in ("Portkey", "LiteLLM")}
    report = Report(machine)
    for rival in ("Portkey", "LiteLLM"):
        for name, theirs in (*((case.name, case.name) for case in CASES), (METERED, PLAIN.name)):
            report.add(
                f"{name}: times {rival}",
                ratios((name, US), (theirs, rival)),
                at_least=targets.get((name, rival)),
            )
    report.add(f"{PLAIN.name}: times nginx", ratios((PLAIN.name, US), (PLAIN.name, "nginx")))
    report.add("two workers: times one", ratios(("--workers 2", US), ("--workers 1", US)))
    report.add(
        f"{OPEN_STREAMS.name}: MB", [each.megabytes for each in samples[OPEN_STREAMS.name, US]], at_most=200
    )
    return report.missed


if __name__ == "__main__":
    raise SystemExit(main())
