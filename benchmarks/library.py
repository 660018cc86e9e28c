"""Listing and searching one owner's prompts: python -m benchmarks.library"""

import httpx
import jwt

from . import rig
from .load import request, run_load
from .report import Report

ROUNDS = 5
SECRET = "a secret for this benchmark and no other use"
CASES = [
    ("a page of 20", 100, ""),
    ("a page of 100", 100, "pageSize=100"),
    ("a search that finds 11", 10_000, "name=REPORT%20999"),
    ("a search that finds all", 10_000, "name=report"),
]


def main() -> None:
    report = Report(rig.prepare())
    with rig.valkey() as redis, rig.upstream() as upstream:
        for kind, store in (("SQLite", {}), ("Redis", {"store": redis})):
            with rig.gateway(upstream, {**store, "plugins": {"library": {"jwt_secret": SECRET}}}) as gateway:
                owners = {size: _owner_with(size, gateway.port) for size in (100, 10_000)}
                for label, size, query in CASES:
                    path = f"/console/api/prompt/overview?type=personal&{query}"
                    call = [request(path, None, owners[size])]
                    medians = [run_load(gateway.port, call, 1, 1).median_ms for _ in range(ROUNDS)]
                    report.add(f"{kind}, {size:,} prompts: {label}, ms", medians)


def _owner_with(size: int, port: int) -> dict[str, str]:
    headers = {"authorization": "Bearer " + jwt.encode({"sub": f"owner of {size}"}, SECRET)}
    prompts = [{"name": f"Report {number}", "prompt": "word " * 200} for number in range(size)]
    url = f"http://127.0.0.1:{port}/console/api/prompts/import"
    httpx.post(
        url, json={"prompts": prompts}, headers=headers, timeout=60, trust_env=False
    ).raise_for_status()
    return headers


if __name__ == "__main__":
    main()
