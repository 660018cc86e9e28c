"""What this worker has learnt about each target. It outlasts a reload."""

import copy
import itertools
import logging
import time
from collections import OrderedDict
from dataclasses import dataclass, field

from gateway import Target, quoted

from .circuit import Circuit
from .config import BreakerConfig
from .requester import Requester

logger = logging.getLogger("promptway")

_MOST_SHOWN = 200
_MOST_TARGETS = 10_000  # under a `*` route, callers choose the names


@dataclass(slots=True)
class _State:
    circuit: Circuit = field(default_factory=Circuit)
    resting_until: float = 0.0
    rate_limited: bool = False


class Health:
    """A circuit breaker for each target, and the time until which it asked to be left alone."""

    def __init__(self) -> None:
        self._troubled: OrderedDict[Target, _State] = OrderedDict()

    def copy(self, targets: list[Target]) -> "Health":
        """Of what is known about `targets`."""
        twin = Health()
        twin._troubled.update(
            (target, copy.deepcopy(self._troubled[target])) for target in targets if target in self._troubled
        )
        return twin

    def troubles(self, breaker: BreakerConfig) -> list[dict[str, object]]:
        """The latest first."""
        found: list[dict[str, object]] = []
        for target, state in itertools.islice(reversed(self._troubled.items()), _MOST_SHOWN):
            name, left = "failing", self.rest_left(target)
            if state.circuit.is_open(breaker):
                name, left = "open", max(state.circuit.open_until - time.monotonic(), left)
            elif left:
                name = "resting"
            if left or state.circuit.failures:
                found.append(
                    {
                        "target": str(target),
                        "state": name,
                        "failures": state.circuit.failures,
                        "seconds_left": round(left, 1),
                    }
                )
        return found

    def is_troubled(self, target: Target) -> bool:
        # Mostly none is, and then the target need not be hashed.
        return target in self._troubled if self._troubled else False

    def admit(self, target: Target, requester: Requester, breaker: BreakerConfig) -> bool:
        """False while the circuit is open for this call, unless it is to be a probe."""
        state = self._troubled.get(target)
        return state is None or state.circuit.admit(requester, breaker)

    def is_broken(self, target: Target, breaker: BreakerConfig) -> bool:
        state = self._troubled.get(target)
        return state is not None and state.circuit.is_open(breaker)

    def rest_left(self, target: Target) -> float:
        state = self._troubled.get(target)
        return max(state.resting_until - time.monotonic(), 0.0) if state else 0.0

    def is_rate_limited(self, target: Target) -> bool:
        return target in self._troubled and self._troubled[target].rate_limited

    def answered(self, target: Target) -> None:
        if self._troubled and (state := self._troubled.get(target)):
            state.circuit = Circuit()
            if not self.rest_left(target):
                del self._troubled[target]

    def failed(
        self, target: Target, requester: Requester, breaker: BreakerConfig, *, is_certain: bool
    ) -> None:
        circuit = self._state(target).circuit
        circuit.note_failure(requester, breaker, is_certain=is_certain)
        if circuit.failures == breaker.failures:
            logger.warning(
                "The circuit of %s is open after %d failures.", quoted(str(target)), circuit.failures
            )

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
