"""What this worker has learnt about each target. It outlasts a reload."""

import itertools
import logging
import time
from collections import OrderedDict
from dataclasses import dataclass, replace

from gateway import Target, quoted

from .config import BreakerConfig

logger = logging.getLogger("promptway")

_MOST_SHOWN = 200
_MOST_TARGETS = 10_000  # under a `*` route, callers choose the names


@dataclass(slots=True)
class _State:
    failures: int = 0
    open_until: float = 0.0
    resting_until: float = 0.0
    rate_limited: bool = False


class Health:
    """A circuit breaker for each target, and the time until which it asked to be left alone."""

    def __init__(self) -> None:
        self._troubled: OrderedDict[Target, _State] = OrderedDict()

    def copy(self) -> "Health":
        twin = Health()
        twin._troubled.update((target, replace(state)) for target, state in self._troubled.items())
        return twin

    def troubles(self, breaker: BreakerConfig) -> list[dict[str, object]]:
        """The latest first."""
        found: list[dict[str, object]] = []
        for target, state in itertools.islice(reversed(self._troubled.items()), _MOST_SHOWN):
            name, left = "failing", self.rest_left(target)
            if self.is_broken(target, breaker):
                name, left = "open", max(state.open_until - time.monotonic(), left)
            elif left:
                name = "resting"
            if left or state.failures:
                found.append(
                    {
                        "target": str(target),
                        "state": name,
                        "failures": state.failures,
                        "seconds_left": round(left, 1),
                    }
                )
        return found

    def admit(self, target: Target, breaker: BreakerConfig) -> bool:
        """False while the circuit is open. After each cooldown, one call is let through as a probe."""
        if not self.is_broken(target, breaker):
            return True
        state, now = self._troubled[target], time.monotonic()
        if now < state.open_until:
            return False
        state.open_until = now + breaker.cooldown
        return True

    def is_broken(self, target: Target, breaker: BreakerConfig) -> bool:
        state = self._troubled.get(target)
        return state is not None and 0 < breaker.failures <= state.failures

    def rest_left(self, target: Target) -> float:
        state = self._troubled.get(target)
        return max(state.resting_until - time.monotonic(), 0.0) if state else 0.0

    def is_rate_limited(self, target: Target) -> bool:
        return target in self._troubled and self._troubled[target].rate_limited

    def answered(self, target: Target) -> None:
        if state := self._troubled.get(target):
            state.failures = 0
            if not self.rest_left(target):
                del self._troubled[target]

    def failed(self, target: Target, breaker: BreakerConfig) -> None:
        state = self._state(target)
        state.failures += 1
        if state.failures == breaker.failures:
            logger.warning(
                "The circuit of %s is open after %d failures.", quoted(str(target)), state.failures
            )
        state.open_until = time.monotonic() + breaker.cooldown

    def rest(self, target: Target, seconds: float, *, rate_limited: bool) -> None:
        state = self._state(target)
        state.resting_until = time.monotonic() + seconds
        state.rate_limited = rate_limited

    def _state(self, target: Target) -> _State:
        state = self._troubled.setdefault(target, _State())
        self._troubled.move_to_end(target)
        if len(self._troubled) > _MOST_TARGETS:
            self._troubled.popitem(last=False)
        return state
