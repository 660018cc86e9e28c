"""A table of figures against their targets."""

import statistics
from collections.abc import Sequence


class Report:
    def __init__(self, machine: str) -> None:
        self.missed = False
        print(f"{machine}\n\n| Measure | Median | Range | Target |\n| --- | --- | --- | --- |")

    def add(
        self,
        name: str,
        samples: Sequence[float],
        *,
        at_most: float | None = None,
        at_least: float | None = None,
    ) -> None:
        median = statistics.median(samples)
        target, met = "", True
        if at_most is not None:
            target, met = f"at most {at_most:g}", median <= at_most
        elif at_least is not None:
            target, met = f"at least {at_least:g}", median >= at_least
        self.missed |= not met
        spread = f"{figure(min(samples))} to {figure(max(samples))}"
        print(f"| {name} | {figure(median)} | {spread} | {target}{'' if met else ' MISSED'} |", flush=True)


def figure(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 20 else f"{value:.2f}"
