"""How long the cache takes: python -m benchmarks.cache [--postgres URL]

The URL must lead to a scratch database with pgvector. Its cache is purged first.
"""

import argparse
import asyncio
import json
import random
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import psycopg
import yaml

from gateway import local_admin
from plugins.cache.postgres import index_statement
from plugins.embedding.local import local_embedder

from . import rig
from .load import request, run_load
from .report import Report

ROUNDS = 7
ASKED = 300
_TOPICS = """router printer garden bicycle invoice passport kitchen laptop mortgage guitar resume pension
camera engine ticket visa lease battery window ladder carpet server database violin aquarium
drone tent kayak"""
_DEEDS = "clean insure paint measure sell rent pack weigh label ship scan dismantle polish inspect"
_PLACES = "Leeds Lyon Osaka Quito Perth Turin Accra Hanoi Bergen Tampa Porto Minsk Cairo Delhi Lagos Kyoto"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--postgres", metavar="URL")
    url = parser.parse_args().postgres
    report = Report(rig.prepare())
    with tempfile.TemporaryDirectory() as folder, rig.upstream() as upstream:
        size, store = (100_000, url) if url else (10_000, f"sqlite:///{folder}/cache.db")
        config = {
            "plugins": {"cache": {"semantic": True, "store": store, "max_entries": 2 * size, "ttl": "1d"}}
        }
        subjects = _subjects(size)
        with rig.gateway(upstream, config) as gateway:
            stored = [_call(f"How do I {subject}?") for subject in subjects]
            if url:
                asyncio.run(_purge(Path(folder), config))
                _send_once(gateway, stored[:ASKED])
                _fill_postgres(url, subjects[ASKED:])
            else:
                _send_once(gateway, stored)
            cases = {
                "exact hit": (stored[:ASKED], "exact"),
                "semantic hit": ([_call(f"How can I {s}?") for s in subjects[:ASKED]], "semantic"),
            }
            for name, (calls, verdict) in cases.items():
                results = [
                    run_load(gateway.port, calls, 1, 1, header=verdict.encode()) for _ in range(ROUNDS)
                ]
                label = f"{'pgvector' if url else 'SQLite'}, {size:,} entries: {name}"
                report.add(f"{label}, whole call, ms", [each.median_ms for each in results])
                report.add(
                    f"{label}, % served as such",
                    [100 * each.with_header / each.requests for each in results],
                )


def _subjects(count: int) -> list[str]:
    rng, found = random.Random(1), dict[str, None]()
    while len(found) < count:
        things = " and ".join(rng.sample(_TOPICS.split(), 2))
        found[f"{rng.choice(_DEEDS.split())} my {things} in {rng.choice(_PLACES.split())}"] = None
    return list(found)


def _call(text: str) -> bytes:
    return request(rig.CHAT, {"model": "instant", "messages": [{"role": "user", "content": text}]})


def _send_once(gateway: rig.Server, calls: Sequence[bytes]) -> None:
    forced = [call.replace(b"\r\n\r\n", b"\r\ncache-control: no-cache\r\n\r\n", 1) for call in calls]
    run_load(gateway.port, forced, 4, 600, most=len(calls))


async def _purge(folder: Path, config: dict[str, Any]) -> None:
    (folder / "gateway.yaml").write_text(yaml.safe_dump(config))
    async with local_admin(folder / "gateway.yaml", "cache") as admin:
        await admin.call("DELETE", "cache")


def _fill_postgres(url: str, subjects: list[str]) -> None:
    """Copies rows in beside those that the gateway stored, and builds the index once at the end."""
    embed = local_embedder().embed_now
    with psycopg.connect(url) as db:
        sample = "SELECT grouping, body FROM promptway_cache_vectors JOIN promptway_cache USING (key) LIMIT 1"
        ((group, body),) = db.execute(sample).fetchall()
        texts = [f"How do I {subject}?" for subject in subjects]
        db.execute("DROP INDEX promptway_cache_hnsw_256; SET maintenance_work_mem = '1GB'")
        with db.cursor().copy("COPY promptway_cache FROM STDIN") as rows:
            for number, text in enumerate(texts):
                entry = json.dumps({**json.loads(body), "texts": [text]}).encode()
                rows.write_row((str(number), time.time() + 86400, time.time(), 0, entry))
        with db.cursor().copy("COPY promptway_cache_vectors FROM STDIN") as rows:
            for number, text in enumerate(texts):
                rows.write_row(
                    (str(number), group, 256, str(embed(text.lower()).astype(float).round(5).tolist()))
                )
        db.execute(index_statement(256).encode())
        db.execute("ANALYZE")


if __name__ == "__main__":
    main()
