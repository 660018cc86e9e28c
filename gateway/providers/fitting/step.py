"""One step in fitting a conversation, and the rules that call for it."""

from collections.abc import Callable
from dataclasses import dataclass

from ...basics.jsonio import Json
from ...config.profiles import Rules
from ...protocols.fit import Fit

Change = Callable[[Json, Fit], Json]  # it returns the same object if it changes nothing


@dataclass(frozen=True, slots=True)
class Step:
    change: Change
    is_needed: Callable[[Rules], object]


def step_if(is_needed: Callable[[Rules], object]) -> Callable[[Change], Step]:
    """A decorator. The condition is asked once for a target's rules, and not for each call."""
    return lambda change: Step(change, is_needed)


step_for_every_target = step_if(lambda rules: True)
