"""promptway against SMG, Portkey, LiteLLM and nginx: python -m benchmarks.compare"""

import argparse
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple

from . import rig, rivals, setups
from .report import Report
from .rounds import Entry, Samples, print_medians, run_rounds

US = "promptway"
SECONDS = 2


class Case(NamedTuple):
    name: str
    body: dict[str, Any]
    chain_body: dict[str, Any] | None = None  # what promptway gets, if it runs the chain in this case
    clients: int = 32


_PLAIN, _STREAM, _AGENT = setups.chat("instant"), setups.chat("stream", stream=True), setups.agent_call()
CASES = (
    Case("plain, 1 client", _PLAIN, clients=1),
    Case("plain", _PLAIN),
    Case("chain", _PLAIN, setups.TEMPLATE_CALL),
    Case("agent's request, chain", _AGENT, _AGENT),
    Case("stream, chain", _STREAM, _STREAM),
)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rivals", type=Path, default=Path(".rivals"), help="where they are installed")
    parser.add_argument("--against", nargs="+", choices=rivals.ALL, default=list(rivals.ALL))
    parser.add_argument("--rounds", type=int, choices=range(1, 21), default=5, metavar="N")
    options = parser.parse_args()
    folder = options.rivals.absolute()
    chosen = [rivals.ALL[name] for name in options.against]
    for rival in chosen:
        rival.install(folder)
    machine = rig.prepare()
    with ExitStack() as stack:
        samples = run_rounds(list(_entries(stack, chosen, folder)), options.rounds, SECONDS)
    print_medians(samples)
    report = Report(machine)
    for rival in chosen:
        for case in CASES:
            report.add(f"{case.name}: times {rival.name}", _ratios(samples, case.name, rival.name))


def _entries(stack: ExitStack, chosen: list[rivals.Rival], folder: Path) -> Iterator[Entry]:
    provider = stack.enter_context(rig.upstream())
    bare = stack.enter_context(rig.gateway(provider, {}))
    chain = stack.enter_context(rig.gateway(provider, setups.METERED))
    key = setups.new_key(chain)
    doors = {rival.name: stack.enter_context(rival.start(folder, provider)) for rival in chosen}
    for case in CASES:
        if case.chain_body is None:
            yield Entry(case.name, US, [bare], case.body, clients=case.clients)
        else:
            yield Entry(case.name, US, [chain], case.chain_body, key, clients=case.clients)
        for name, door_for in doors.items():
            door = door_for(case.body["model"])
            yield Entry(case.name, name, [door.server], case.body, door.headers, door.path, case.clients)


def _ratios(samples: Samples, case: str, rival: str) -> list[float]:
    rounds = zip(samples[case, US], samples[case, rival], strict=True)
    return [ours.per_second / theirs.per_second for ours, theirs in rounds]


if __name__ == "__main__":
    main()
