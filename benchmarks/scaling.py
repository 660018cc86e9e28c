"""Whether ten times the input costs more than ten times as much: python -m benchmarks.scaling"""

from collections.abc import Callable
from typing import Any, NamedTuple

from . import rig, setups
from .load import request, run_load
from .report import Report

ROUNDS = 3
SCALE = 10

Json = dict[str, Any]


class Work(NamedTuple):
    plugins: Json
    body: Json
    calls_to_fill: int = 20


def _prompt(scale: int) -> Work:
    return Work({"cache": {}}, {"model": "template/ask", "properties": {"q": "word " * 20_000 * scale}})


def _stream(scale: int) -> Work:
    messages = [{"role": "user", "content": setups.QUESTION}]
    return Work({}, {"model": "stream" if scale == 1 else "long", "stream": True, "messages": messages})


def _history(scale: int) -> Work:
    memory = {"turns": 20 * scale, "max_turns": 20 * scale}
    return Work({"memory": memory}, {**setups.TEMPLATE_CALL, "conversation_id": "c"}, 20 * scale)


def _templates(scale: int) -> Work:
    others = [{**setups.TEMPLATE, "name": f"t{number}"} for number in range(1000 * scale)]
    return Work({"templates": [setups.TEMPLATE, *others]}, setups.TEMPLATE_CALL)


INPUTS: dict[str, Callable[[int], Work]] = {
    "a prompt of 1 MB against 100 KB": _prompt,
    "a stream of 2,000 chunks against 200": _stream,
    "a history of 200 turns against 20": _history,
    "10,000 templates against 1,000": _templates,
}


def main() -> None:
    report = Report(rig.prepare())
    with rig.upstream() as provider:
        for name, work in INPUTS.items():
            rounds = [(_measure(provider, work(SCALE)), _measure(provider, work(1))) for _ in range(ROUNDS)]
            for measure in ("call time", "peak memory", *(["start-up"] if work is _templates else [])):
                ratios = [large[measure] / small[measure] for large, small in rounds]
                report.add(f"{name}: {measure}, ratio", ratios)


def _measure(provider: rig.Server, work: Work) -> dict[str, float]:
    with rig.gateway(
        provider, {**setups.METERED, "plugins": setups.METERED["plugins"] | work.plugins}
    ) as gateway:
        call = [request(rig.CHAT, work.body, {**setups.new_key(gateway), "cache-control": "no-cache"})]
        run_load(gateway.port, call, 1, 20, most=work.calls_to_fill)
        median = run_load(gateway.port, call, 1, 0.7).median_ms
        return {
            "call time": median,
            "peak memory": gateway.peak_megabytes(),
            "start-up": gateway.ready_seconds,
        }


if __name__ == "__main__":
    main()
