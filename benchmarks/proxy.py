"""What the gateway adds to a call: python -m benchmarks.proxy"""

from collections import defaultdict

from . import rig
from .load import request, run_load
from .report import Report

ROUNDS = 3
MESSAGES = [{"role": "user", "content": "Tell me something about gateways. " * 6}]
TEMPLATE = {
    "name": "ask",
    "template": {"model": "{{model}}", "messages": [{"role": "user", "content": "{{q}}"}]},
}


def main() -> None:
    report = Report(rig.prepare())
    for label, plugins in (
        ("no plugins", {}),
        ("template, fallback", {"templates": [TEMPLATE], "fallback": {}}),
    ):

        def call(model: str, templated: bool = bool(plugins)) -> list[bytes]:
            properties = {"model": model, "q": MESSAGES[0]["content"]}
            body = {"model": "template/ask", "properties": properties} if templated else {"model": model}
            return [
                request(
                    rig.CHAT, {"messages": [] if templated else MESSAGES, **body, "stream": model == "stream"}
                )
            ]

        seen = defaultdict(list)
        for _ in range(ROUNDS):
            with rig.upstream() as upstream, rig.gateway(upstream, {"plugins": plugins}) as gateway:
                run_load(gateway.port, call("instant"), 8, 0.5)
                direct = run_load(upstream.port, call("instant"), 1, 1).median_ms
                seen["added"].append(run_load(gateway.port, call("instant"), 1, 2).median_ms - direct)
                seen["busy"].append(run_load(gateway.port, call("instant"), 32, 3).per_second)
                seen["streams"].append(run_load(gateway.port, call("stream"), 32, 3).per_second)
                seen["slow"].append(run_load(gateway.port, call("slow"), 500, 6).per_second)
                seen["memory"].append(gateway.peak_megabytes())
        report.add(f"{label}: added to the median call, ms", seen["added"])
        report.add(f"{label}: 32 clients, requests/s", seen["busy"])
        report.add(f"{label}: 32 clients, streams of 200 chunks/s", seen["streams"])
        report.add(f"{label}: 500 in flight on a 0.5 s upstream, requests/s", seen["slow"])
        report.add(f"{label}: peak resident memory, MB", seen["memory"])
    _measure_the_starter(report)


def _measure_the_starter(report: Report) -> None:
    call = request(rig.CHAT, {"model": "gpt-4o-mini", "messages": MESSAGES})  # it makes the price list load
    ready, memory = [], []
    for _ in range(ROUNDS):
        with rig.upstream() as upstream, rig.starter_gateway(upstream) as gateway:
            run_load(gateway.port, [call], 32, 3)
            ready.append(gateway.ready_seconds)
            memory.append(gateway.peak_megabytes())
    report.add("starter config: ready after, s", ready)
    report.add("starter config: peak resident memory with 32 clients, MB", memory)


if __name__ == "__main__":
    main()
