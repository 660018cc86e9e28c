"""The geometry of a bar chart. It is in percent, so a chart fits any width and its text keeps its size."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from .formats import short

_LABELS = 4


class Bar(NamedTuple):
    x: float
    height: float
    label: str  # under the axis; most bars have none
    hint: str


class Chart(NamedTuple):
    bars: list[Bar]
    slot: float
    ticks: list[tuple[int, str]]
    is_empty: bool


def bar_chart(labels: Sequence[str], values: Sequence[float], spell: Callable[[float], str]) -> Chart:
    top = 2 * _step(max(*values, 0) / 2, is_whole=all(isinstance(value, int) for value in values))
    slot, every = 100 / len(values), math.ceil(len(values) / _LABELS)
    bars = [
        Bar(
            x=round(index * slot, 3),
            # A little must not look like nothing.
            height=round(max(100 * value / top, 1), 2) if value > 0 else 0,
            label=label if index % every == every // 2 else "",
            hint=f"{label}: {spell(value)}",
        )
        for index, (label, value) in enumerate(zip(labels, values, strict=True))
    ]
    return Chart(bars, round(slot, 3), [(0, short(top)), (50, short(top / 2)), (100, "0")], not any(values))


def _step(least: float, *, is_whole: bool) -> float:
    """The round number to put between two grid lines."""
    if not least:
        return 1
    power = 10.0 ** math.floor(math.log10(least))
    steps = (power * factor for factor in (1, 1.5, 2, 3, 4, 5, 6, 8, 10, 20))
    return next(step for step in steps if step >= least and (step.is_integer() or not is_whole))
