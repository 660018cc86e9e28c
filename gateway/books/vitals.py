"""How this worker is doing. It outlasts a reload."""

import asyncio
import time
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field

from ..core.attempt import Attempt
from ..core.routing import Target
from .backlog import let_the_books_catch_up
from .metrics import Metrics, is_shared_by_workers
from .names import DailyNames
from .record import Record

MOST_UNLISTED_MODELS = 200  # a day, in each worker; under a `*` route, callers choose the names
_TARGETS_FAULT = frozenset({401, 402, 408, 429, *range(500, 1000)})
_CALLS_PER_HAND_OVER = 2000  # it bounds what the metrics hold while nobody scrapes them
_SHARING_SECONDS = 0.1


@dataclass(slots=True)
class TargetTally:
    attempts: int = 0
    failures: int = 0
    seconds: float = 0.0
    last_status: int | None = None
    last_at: float | None = None

    def add(self, attempt: Attempt, now: float) -> None:
        self.attempts += 1
        if attempt.fault or attempt.status in _TARGETS_FAULT:
            self.failures += 1
        if attempt.answered_at is not None:
            self.seconds += attempt.answered_at - attempt.began_at
        self.last_status = attempt.status
        self.last_at = now


@dataclass(slots=True)
class Vitals:
    metrics: Metrics = field(default_factory=Metrics)
    in_flight: int = 0
    is_stopping: bool = False  # our own server is draining, and will cut off the calls that take too long
    targets: dict[str, TargetTally] = field(default_factory=lambda: defaultdict(TargetTally))
    reloaded_at: float = field(default_factory=time.time)
    reload_error: str | None = None
    unlisted: DailyNames = field(default_factory=lambda: DailyNames(MOST_UNLISTED_MODELS))
    _calls_held: int = 0

    def note_reload(self, error: str | None) -> None:
        self.reloaded_at = time.time()
        self.reload_error = error
        self.metrics.reload_ok.set(error is None)

    def note_call(self, record: Record, label_of: Callable[[Target], str]) -> None:
        metrics = self.metrics
        target, label = None, ""
        for attempt in record.attempts:
            target = attempt.target
            label = label_of(target)
            self.targets[label].add(attempt, record.ended_at)
            metrics.count_attempt(label, attempt)
        metrics.count_call(record, label)
        for item in record.charge.items:
            its_label = label if item.target is target else label_of(item.target)
            metrics.count_work(record.flag, its_label, item)
        self._calls_held += 1
        if self._calls_held >= _CALLS_PER_HAND_OVER:
            self._hand_over()

    async def keep_sharing_metrics(self) -> None:
        """For the other workers, any of which may be scraped."""
        try:
            while True:
                await asyncio.sleep(_SHARING_SECONDS)
                self._hand_over()
        finally:
            self._hand_over()

    async def scrape(self) -> bytes:
        await let_the_books_catch_up()
        if is_shared_by_workers():
            await asyncio.sleep(1.5 * _SHARING_SECONDS)  # so that it has the others' latest calls too
        self._hand_over()
        return await asyncio.to_thread(self.metrics.exposition)

    def _hand_over(self) -> None:
        self._calls_held = 0
        self.metrics.hand_over(self.in_flight)
