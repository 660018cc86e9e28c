"""Prometheus metrics. Every label's value comes from the config or from a fixed set.

The library takes a lock for each count, so calls are noted in plain values and handed over in batches.
"""

import os
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from ..core.attempt import Attempt
from ..core.charge import ChargeItem
from ..core.pricing import BILLION
from ..protocols.wire.tokens import Tokens
from .histogram import Histogram
from .record import Record

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"

_SHARED_FOLDER = "PROMETHEUS_MULTIPROC_DIR"
_SECONDS = (0.01, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60, 300)
_OVERHEAD_SECONDS = (0.0005, 0.001, 0.0025, 0.005, 0.01, 0.05, 0.25, 1)


@contextmanager
def shared_by_workers() -> Iterator[None]:
    """Has workers count in files that any of them can add up. Enter it before making `Metrics`."""
    with tempfile.TemporaryDirectory(prefix="promptway-metrics-") as folder:
        os.environ[_SHARED_FOLDER] = folder
        yield


def is_shared_by_workers() -> bool:
    return _SHARED_FOLDER in os.environ


def forget_worker(pid: int) -> None:
    """Its counts stay, and its calls in flight go."""
    from prometheus_client import multiprocess

    mark_dead: Any = multiprocess.mark_process_dead
    mark_dead(pid)


class _Counter:
    def __init__(self, counter: Any) -> None:
        self._counter = counter
        self.waiting: dict[tuple[object, ...], float] = defaultdict(int)  # by the labels' values

    def hand_over(self) -> None:
        while self.waiting:
            labels, amount = self.waiting.popitem()
            if amount:
                self._counter.labels(*labels).inc(amount)


class Metrics:
    def __init__(self) -> None:
        # Only now, since the library decides on import whether it counts in files.
        from prometheus_client import CollectorRegistry, Counter, Gauge, disable_created_metrics

        disable_created_metrics()  # type: ignore[no-untyped-call]
        self._registry = CollectorRegistry()
        self._batched: list[_Counter | Histogram] = []
        self._work: dict[tuple[str, str], list[ChargeItem]] = defaultdict(list)  # by flag and target

        def counter(name: str, about: str, *labels: str) -> _Counter:
            made = _Counter(Counter(f"promptway_{name}", about, labels, registry=self._registry))
            self._batched.append(made)
            return made

        def histogram(name: str, about: str, bounds: tuple[float, ...], label: str = "") -> Histogram:
            made = Histogram(f"promptway_{name}", about, bounds, label)
            self._registry.register(made)
            self._batched.append(made)
            return made

        def gauge(name: str, about: str, mode: Any) -> Gauge:
            return Gauge(f"promptway_{name}", about, registry=self._registry, multiprocess_mode=mode)

        self._requests = counter("requests", "Calls.", "route", "flag", "status", "ending")
        self._attempts = counter("upstream_attempts", "Calls to providers.", "target", "status")
        self._cache = counter("cache_lookups", "Calls that met the cache.", "result")
        self._tokens = counter("tokens", "Tokens charged.", "flag", "target", "kind")
        self._estimated = counter("estimated_tokens", "Tokens charged by estimate.", "flag", "target")
        self._cost = counter("cost", "Spend, for the targets that have a price.", "flag", "target")
        self._duration = histogram("request_seconds", "Whole calls.", _SECONDS, "route")
        self._first_token = histogram(
            "first_token_seconds", "Until a stream's first content.", _SECONDS, "target"
        )
        self._overhead = histogram("overhead_seconds", "The gateway's share.", _OVERHEAD_SECONDS)
        self._in_flight = gauge("in_flight", "Requests being served.", "livesum")
        self.reload_ok = gauge("config_ok", "0 after a refused reload.", "livemostrecent")

    def count_refusal(self, route: str, status: int) -> None:
        self._requests.waiting[route, "", status, "failed"] += 1

    def count_attempt(self, target: str, attempt: Attempt) -> None:
        self._attempts.waiting[target, attempt.fault or attempt.status or "abandoned"] += 1

    def count_work(self, flag: str, target: str, item: ChargeItem) -> None:
        self._work[flag, target].append(item)

    def count_call(self, record: Record, last_target: str) -> None:
        """`last_target` is empty if the call made no attempt."""
        self._requests.waiting[record.route_label, record.flag, record.status, record.ending] += 1
        self._duration.waiting[record.route_label].append(record.duration)
        if record.cache:
            self._cache.waiting[(record.cache,)] += 1
        if last_target:
            self._overhead.waiting[""].append(record.overhead)
            if record.first_token is not None:
                self._first_token.waiting[last_target].append(record.first_token)

    def hand_over(self, in_flight: int) -> None:
        """Gives the library what has been counted since the last time. Call it on the event loop."""
        self._in_flight.set(in_flight)
        while self._work:
            (flag, target), items = self._work.popitem()
            self._add_up(flag, target, items)
        for metric in self._batched:
            metric.hand_over()

    def _add_up(self, flag: str, target: str, items: list[ChargeItem]) -> None:
        counts_by_kind = zip(*[item.tokens for item in items], strict=True)
        for kind, counts in zip(Tokens._fields, counts_by_kind, strict=True):
            self._tokens.waiting[flag, target, kind] += sum(counts)
        self._estimated.waiting[flag, target] += sum(
            [item.tokens.total for item in items if item.is_estimate]
        )
        self._cost.waiting[flag, target] += sum([item.cost or 0 for item in items]) / BILLION

    def exposition(self) -> bytes:
        """Of what has been handed over."""
        from prometheus_client import REGISTRY, CollectorRegistry, generate_latest, multiprocess

        if is_shared_by_workers():
            collect_files: Any = multiprocess.MultiProcessCollector
            collect_files(of_all_workers := CollectorRegistry())
            return generate_latest(of_all_workers)
        # Plugins count in the library's own registry, which an app that embeds the gateway may use too.
        of_plugins = {
            sample.name
            for family in REGISTRY.collect()
            for sample in family.samples
            if family.name.startswith("promptway_")
        }
        return generate_latest(self._registry) + generate_latest(REGISTRY.restricted_registry(of_plugins))
