"""How this worker is doing. It outlasts a reload."""

import asyncio
import time
from collections import defaultdict
from dataclasses import dataclass, field

from ..core.attempt import Attempt
from .metrics import Metrics, is_shared_by_workers
from .names import DailyNames

MOST_UNLISTED_MODELS = 200  # a day, in each worker; under a `*` route, callers choose the names
_NOT_ABOUT_THE_REQUEST = (401, 402, 408, 429)
_SHARING_SECONDS = 0.1


@dataclass(slots=True)
class TargetTally:
    attempts: int = 0
    failures: int = 0
    seconds: float = 0.0
    last_status: int | None = None
    last_at: float | None = None

    def add(self, attempt: Attempt) -> None:
        self.attempts += 1
        if attempt.fault or (attempt.status or 0) >= 500 or attempt.status in _NOT_ABOUT_THE_REQUEST:
            self.failures += 1
        if attempt.answered_at is not None:
            self.seconds += attempt.answered_at - attempt.began_at
        self.last_status = attempt.status
        self.last_at = time.time()


@dataclass(slots=True)
class Vitals:
    metrics: Metrics = field(default_factory=Metrics)
    in_flight: int = 0
    is_stopping: bool = False  # our own server is draining, and will cut off the calls that take too long
    targets: dict[str, TargetTally] = field(default_factory=lambda: defaultdict(TargetTally))
    reloaded_at: float = field(default_factory=time.time)
    reload_error: str | None = None
    unlisted: DailyNames = field(default_factory=lambda: DailyNames(MOST_UNLISTED_MODELS))

    def note_reload(self, error: str | None) -> None:
        self.reloaded_at = time.time()
        self.reload_error = error
        self.metrics.reload_ok.set(error is None)

    def note_attempt(self, label: str, attempt: Attempt) -> None:
        self.targets[label].add(attempt)
        self.metrics.count_attempt(label, attempt)

    async def keep_sharing_metrics(self) -> None:
        """For the other workers, any of which may be scraped."""
        try:
            while True:
                await asyncio.sleep(_SHARING_SECONDS)
                self.metrics.hand_over(self.in_flight)
        finally:
            self.metrics.hand_over(self.in_flight)

    async def scrape(self) -> bytes:
        if is_shared_by_workers():
            await asyncio.sleep(1.5 * _SHARING_SECONDS)  # so that it has the others' latest calls too
        self.metrics.hand_over(self.in_flight)
        return await asyncio.to_thread(self.metrics.exposition)
