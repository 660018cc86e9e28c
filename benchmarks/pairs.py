"""How often the cache serves a wrong answer: python -m benchmarks.pairs FILE.tsv ...

A file is UTF-8 and tab-separated, with a header and the columns text_a, text_b and same (1 or 0). Every
call goes through a real gateway with `cache: {semantic: true}`. With --judge, that model is really called,
once for each pair that the verifier leaves to it, and its provider bills for that.
"""

import argparse
import secrets
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import httpx
import yaml

from gateway.outbound.transport import PooledTransport
from gateway.testing import FakeProvider, serve
from plugins.embedding.local import local_embedder

COSINES = (0.90, 0.95)
_FAKE_HOST = "provider.test"


class Pair(NamedTuple):
    first: str
    second: str
    same: bool


class Judge(NamedTuple):
    model: str  # provider/model
    settings: dict[str, Any]  # of the gateway, for reaching it


class _FakeAnswers(httpx.AsyncBaseTransport):
    """The questions go to the fake, and only the judge's calls to the network."""

    def __init__(self, fake: FakeProvider) -> None:
        self._fake = fake
        self._network = PooledTransport()

    async def handle_async_request(self, request: httpx.Request) -> httpx.Response:
        transport = self._fake if request.url.host == _FAKE_HOST else self._network
        return await transport.handle_async_request(request)

    async def aclose(self) -> None:
        await self._network.aclose()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="+", type=Path)
    parser.add_argument("--one-cache", action="store_true", help="put every first text into one cache")
    parser.add_argument("--judge", metavar="PROVIDER/MODEL", help="let it decide what the verifier refuses")
    parser.add_argument("--config", type=Path, default="gateway.yaml", help="has the judge's provider")
    options = parser.parse_args()
    judge = _judge_in(options.config, options.judge) if options.judge else None
    if not options.one_cache:
        print("Recall / false hits, in %.\n")
        columns = ["Pairs", "promptway", "Its even rows", *(f"Cosine ≥ {each:.2f}" for each in COSINES)]
        print(f"| {' | '.join(columns)} |\n{'| --- ' * len(columns)}|")
    for path in options.files:
        (_in_one_cache if options.one_cache else _pair_by_pair)(path.stem, _read(path), judge)


def _judge_in(path: Path, model: str) -> Judge:
    """Takes that provider, and what is said of models: never the operator's store or plugins."""
    name = model.partition("/")[0]
    config = (yaml.safe_load(path.read_text("utf-8-sig")) if path.exists() else None) or {}
    providers = config.get("providers") or {}
    if "/" not in model or name not in providers:
        raise SystemExit(f"--judge takes provider/model, with a provider from `providers` in {path}.")
    fake = f"not-{name}"
    settings = {key: config[key] for key in ("prices", "currency") if key in config}
    settings["providers"] = {name: providers[name], fake: {"base_url": f"http://{_FAKE_HOST}/v1"}}
    settings["models"] = {"*": f"{fake}/*"}
    settings["profiles"] = config.get("profiles") or []
    if settings["profiles"] or "prices" in settings:  # they may name the other providers
        settings["providers"] = providers | settings["providers"]
    return Judge(model, settings)


def _read(path: Path) -> list[Pair]:
    rows = [line.split("\t") for line in path.read_text("utf-8-sig").split("\n")[1:] if line.strip()]
    if any(len(row) != 3 or row[2].strip() not in ("0", "1") for row in rows):
        raise SystemExit(f"{path}: each row needs two texts and a 1 or a 0, parted by tabs.")
    return [Pair(first, second, same.strip() == "1") for first, second, same in rows]


@contextmanager
def _gateway(provider: FakeProvider, judge: Judge | None) -> Iterator[httpx.Client]:
    with tempfile.TemporaryDirectory() as folder:
        config: dict[str, Any] = {"store": f"sqlite:///{folder}/cache.db"}
        if judge is None:
            with serve({**config, "plugins": {"cache": {"semantic": True}}}, provider) as client:
                yield client
            return
        config |= {**judge.settings, "admin_key": secrets.token_hex()}
        config["plugins"] = {"cache": {"semantic": True, "judge": judge.model}}
        with serve(config, _FakeAnswers(provider)) as client:
            yield client
            _report_judge(client, config["admin_key"])


def _report_judge(client: httpx.Client, admin_key: str) -> None:
    reply = client.get(client.base_url.join("/admin/cache"), headers={"authorization": f"Bearer {admin_key}"})
    counts = reply.raise_for_status().json()["judge"]
    summary = "The judge: {calls} calls, {failures} failures, {hits} hits, {tokens} tokens, cost {cost:g}."
    print(summary.format(**counts), file=sys.stderr)
    if counts["failures"]:
        print("A failing judge is rested and its pairs miss, so these figures are too low.", file=sys.stderr)


def _ask(client: httpx.Client, text: str, model: str = "m", cache_control: str = "") -> httpx.Response:
    body = {"model": model, "messages": [{"role": "user", "content": text}]}
    return client.post(
        "chat/completions", json=body, headers={"cache-control": cache_control}
    ).raise_for_status()


def _pair_by_pair(name: str, pairs: list[Pair], judge: Judge | None) -> None:
    hits = []
    with _gateway(FakeProvider(), judge) as client:
        for number, pair in enumerate(pairs):  # a model of its own keeps each pair apart
            _ask(client, pair.first, f"m{number}")
            hits.append(_ask(client, pair.second, f"m{number}").headers["x-gateway-cache"] != "miss")
    embed = local_embedder().embed_now
    cosines = [float(embed(pair.first) @ embed(pair.second)) for pair in pairs]
    cells = [_rates(pairs, hits), _rates(pairs[1::2], hits[1::2])]
    cells += [_rates(pairs, [cosine >= least for cosine in cosines]) for least in COSINES]
    print(f"| {name} | {' | '.join(cells)} |", flush=True)


def _rates(pairs: list[Pair], hits: list[bool]) -> str:
    groups = [
        [hit for pair, hit in zip(pairs, hits, strict=True) if pair.same is same] for same in (True, False)
    ]
    return " / ".join(f"{100 * sum(group) / max(len(group), 1):.1f}" for group in groups)


def _in_one_cache(name: str, pairs: list[Pair], judge: Judge | None) -> None:
    """The provider answers each question with itself, so a hit shows whose answer it is."""
    labels = {frozenset(pair[:2]): pair.same for pair in pairs}
    provider = FakeProvider()
    served: dict[bool | None, list[tuple[str, str]]] = {True: [], False: [], None: []}
    with _gateway(provider, judge) as client:
        for pair in pairs:
            provider.answers.append(pair.first)
            _ask(client, pair.first, cache_control="no-cache")
        for pair in pairs:
            provider.answers.append(503)  # so that a miss adds nothing to the cache
            body = {"model": "m", "messages": [{"role": "user", "content": pair.second}]}
            reply = client.post("chat/completions", json=body)
            provider.answers.clear()
            if (
                reply.is_success
                and (cached := reply.json()["choices"][0]["message"]["content"]) != pair.second
            ):
                served[labels.get(frozenset((cached, pair.second)))].append((pair.second, cached))
    right, wrong, unlabelled = (len(served[label]) for label in (True, False, None))
    print(f"{name}: {len(pairs)} questions asked. Hits on another wording: {right} labelled the same,")
    print(f"{wrong} labelled different, and {unlabelled} on a pair that has no label.")
    for label, word in ((False, "different"), (None, "no label")):
        for asked, cached in served[label]:
            print(f"{word}\t{asked}\t{cached}")


if __name__ == "__main__":
    main()
