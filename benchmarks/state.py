"""What keys and memory add to a call on SQLite, in a small and a large store: python -m benchmarks.state"""

import asyncio
import contextlib
import hashlib
import json
import sqlite3
import tempfile
import time
from collections import defaultdict
from pathlib import Path

import yaml

from gateway import local_admin

from . import rig
from .load import request, run_load
from .proxy import MESSAGES
from .report import Report

ROUNDS = 15
SIZES = (100, 100_000)
IN_USE = 100  # conversations that take turns, each with a full window
TURNS = 20
PLUGINS = {"keys": {"flags": {"team": {"quota": 10**9}}}, "memory": {"turns": TURNS}}


def main() -> None:
    report = Report(rig.prepare())
    call = {"model": "instant", "messages": MESSAGES}
    with contextlib.ExitStack() as stack:
        upstream = stack.enter_context(rig.upstream())
        cases = {"bare": (stack.enter_context(rig.gateway(upstream, {})), [request(rig.CHAT, call)])}
        for size in SIZES:
            store = _filled_store(Path(stack.enter_context(tempfile.TemporaryDirectory())), size)
            for plugin, unit, headers in (
                ("keys", "keys", [{"x-api-key": _key(n)} for n in range(0, size, size // 1000 or 1)]),
                ("memory", "conversations", [{"x-conversation-id": str(n)} for n in range(IN_USE)]),
            ):
                config = {"store": store, "plugins": {plugin: PLUGINS[plugin]}}
                gateway = stack.enter_context(rig.gateway(upstream, config))
                cases[f"{plugin}, {size:,} {unit}"] = (gateway, [request(rig.CHAT, call, h) for h in headers])
        medians = defaultdict(list)
        for _ in range(ROUNDS):
            for name, (gateway, requests) in cases.items():
                medians[name].append(run_load(gateway.port, requests, 1, 0.4).median_ms)
    bare = medians.pop("bare")
    for name, samples in sorted(medians.items()):
        added = [with_it - without for with_it, without in zip(samples, bare, strict=True)]
        report.add(f"{name}: added to the median call, ms", added)


def _key(number: int) -> str:
    return f"proxy_team{number:032x}"


def _filled_store(folder: Path, size: int) -> str:
    """The gateway makes the tables, and the rows are written straight in, which is far quicker."""
    config, url = folder / "gateway.yaml", f"sqlite:///{folder}/state.db"
    config.write_text(yaml.safe_dump({"store": url, "plugins": PLUGINS}))

    async def make_tables() -> None:
        for plugin in PLUGINS:
            async with local_admin(config, plugin):
                pass

    asyncio.run(make_tables())
    exchange = [*MESSAGES, {"role": "assistant", "content": "word " * 40}]
    turns = [json.dumps({"id": f"req_{at:024}", "messages": exchange}).encode() for at in range(TURNS)]
    with contextlib.closing(sqlite3.connect(folder / "state.db")) as db, db:
        for number in range(size):
            digest = hashlib.sha256(_key(number).encode()).hexdigest()
            db.execute(
                "INSERT INTO proxy_keys VALUES ('team', ?, ?, '', 0, 0, 0, 0, 0)", (digest[:16], digest)
            )
            name = hashlib.sha256(f'["","{number}"]'.encode()).hexdigest()[:32]
            kept = turns if number < IN_USE else turns[:1]
            totals = (name, time.time() + 3600, len(kept), sum(map(len, kept)))
            db.execute("INSERT INTO conversations VALUES (?, ?, ?, ?)", totals)
            db.executemany("INSERT INTO turns VALUES (NULL, ?, ?)", [(name, turn) for turn in kept])
    return url


if __name__ == "__main__":
    main()
