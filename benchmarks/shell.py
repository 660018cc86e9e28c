"""What a render costs, in a small and a large registry: python -m benchmarks.shell"""

import json
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import redis

from plugins.prompts.gotemplate import parse
from plugins.prompts.passes import Pass, Surroundings

from . import rig
from .load import request, run_load
from .report import Report

ROUNDS = 5
TEXT = (
    "You review {{.vscode.language}} code with care. " * 20
    + "{{range $i, $file := .variables.files}}\n{{$i}}. {{$file.name}}"
    + "{{if $file.changed}} (changed){{end}}{{end}}\n"
).ljust(2048, ".")
VARIABLES = {"files": [{"name": f"file{number}.go", "changed": number % 2 == 0} for number in range(10)]}


def main() -> None:
    report = Report(rig.prepare())
    report.add("2 KB template with a loop of 10, in process, ms", [_render_ms() for _ in range(ROUNDS)])
    call = [request("/api/render/prompts/main", {"variables": VARIABLES})]
    for size in (10, 10_000):
        with (
            _registry(size) as url,
            rig.upstream() as upstream,
            rig.gateway(upstream, {"plugins": {"shell": {"redis": url}}}) as gateway,
        ):
            results = [run_load(gateway.port, call, 1, 4) for _ in range(ROUNDS)]
        report.add(f"{size:,} entries: whole render call, ms", [each.median_ms for each in results])
        report.add(f"{size:,} entries: slowest call in 4 s, ms", [each.slowest_ms for each in results])


def _render_ms(count: int = 2000) -> float:
    template, surroundings = parse(TEXT), Surroundings()
    surroundings.variables = {"vscode": {"language": "Go"}}
    began = time.perf_counter()
    for _ in range(count):
        host = Pass(surroundings, {}, cpu_seconds=60)
        host.is_in_thread = True  # so that a pause of the machine does not restart it
        template.render(surroundings.data(VARIABLES), host, strict=True)
    return (time.perf_counter() - began) / count * 1000


@contextmanager
def _registry(size: int) -> Iterator[str]:
    """A Valkey with that many entries, half of them prompts."""
    entries: dict[str, Any] = {"templates:main": {"prompt": TEXT}, "environs:vscode:language": "Go"}
    for number in range(size // 2):
        entries |= {
            f"templates:p{number}": {"prompt": f"{{{{.v{number}}}}} text"},
            f"environs:v{number}": number,
        }
    with rig.valkey() as url:
        with redis.Redis.from_url(url) as client:
            client.mset({f"shenma:{key}": json.dumps(value) for key, value in entries.items()})
        yield url


if __name__ == "__main__":
    main()
