"""A table of figures, each with its median and its range."""

import statistics
from collections.abc import Sequence


class Report:
    def __init__(self, machine: str) -> None:
        print(f"{machine}\n\n| Measure | Median | Range |\n| --- | --- | --- |")

    def add(self, name: str, samples: Sequence[float]) -> None:
        median = statistics.median(samples)
        spread = f"{figure(min(samples))} to {figure(max(samples))}"
        print(f"| {name} | {figure(median)} | {spread} |", flush=True)


def figure(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 20 else f"{value:.2f}"
