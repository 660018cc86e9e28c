"""Whether the gateway's memory and sockets level off, and how long a reload holds it up."""

import bisect
import itertools
import statistics
from collections.abc import Sequence
from typing import NamedTuple

from .checks import Verdict
from .probe import Reading
from .stack import Footprint

# By then the cache is full, its index has been rebuilt, the threads have started and a config has retired.
_WARM_UP_CALLS = 5000
_WINDOWS = 8
_RELOAD_SECONDS = 1.5  # to notice the edit, build, swap and collect


class Sample(NamedTuple):
    time: float
    calls: int
    footprint: Footprint


class _Measure(NamedTuple):
    name: str
    unit: str
    noise: int  # what it may differ by in a run of any length


_OBJECTS = _Measure("Python objects", "objects", noise=15_000)
_HEAP = _Measure("malloc in use", "bytes", noise=4_000_000)
_RESIDENT = _Measure("resident", "bytes", noise=10_000_000)


def memory(samples: Sequence[Sample], workers: Sequence[Sequence[Reading]]) -> Verdict:
    """A window counts by its lowest level. Garbage and calls in flight come and go, and a leak stays."""
    windows = _windows(samples)
    levels: dict[_Measure, list[int]] = {_OBJECTS: [], _HEAP: [], _RESIDENT: []}
    for window in windows:
        parts = [_between(readings, window[0].time, window[-1].time) for readings in workers]
        levels[_OBJECTS].append(sum(min(each.objects for each in part) for part in parts))
        levels[_HEAP].append(sum(min(each.heap for each in part) for part in parts))
        levels[_RESIDENT].append(min(each.footprint.resident for each in window))

    first, last = windows[0][0].calls, windows[-1][-1].calls
    lines, faults = [f"after a warm-up of {first:,} calls, in {_WINDOWS} windows"], []
    for measure, floors in levels.items():
        growth = _rise_per_window(floors) * _WINDOWS / (last - first)
        limit = measure.noise / (last - first)
        scale, scaled_unit = (1e6, "MB") if measure.unit == "bytes" else (1e3, "thousand")
        series = ", ".join(f"{floor / scale:.1f}" for floor in floors)
        rate = f"{growth:+.2f} {measure.unit} a call (limit {limit:.2f})"
        lines.append(f"{measure.name}: {rate}; {series} {scaled_unit}")
        if growth > limit:
            faults.append(f"{measure.name} grew")
    return Verdict("memory", "\n        ".join(lines), faults)


def sockets(samples: Sequence[Sample]) -> Verdict:
    """Medians, because the pools empty and fill around an outage."""
    levels = [statistics.median(each.footprint.sockets for each in window) for window in _windows(samples)]
    has_grown = _rise_per_window(levels) * _WINDOWS > 0.2 * levels[0] + 20
    series = ", ".join(f"{level:.0f}" for level in levels)
    return Verdict("sockets", series, ["they grew"] if has_grown else [])


def reload_pauses(edits: Sequence[float], workers: Sequence[Sequence[Reading]]) -> str:
    """The longest wait for a worker's event loop after each edit, beside the same for the time before it."""

    def pauses(offset: float) -> str:
        longest = [
            max(each.pause for each in _between(readings, edit + offset, edit + offset + _RELOAD_SECONDS))
            for edit in edits
            for readings in workers
        ]
        return f"median {statistics.median(longest) * 1000:.0f} ms, worst {max(longest) * 1000:.0f} ms"

    return f"Longest pause in a reload: {pauses(0)}. Just before one: {pauses(-_RELOAD_SECONDS)}."


def _windows(samples: Sequence[Sample]) -> list[Sequence[Sample]]:
    calls = samples[-1].calls
    warm_up = max(calls // 4, min(_WARM_UP_CALLS, calls // 2))
    warm = [sample for sample in samples if sample.calls >= warm_up]
    cuts = [len(warm) * number // _WINDOWS for number in range(_WINDOWS + 1)]
    return [warm[start:end] for start, end in itertools.pairwise(cuts)]


def _between(readings: Sequence[Reading], start: float, end: float) -> Sequence[Reading]:
    """With the one reading that spans `end`."""
    first = min(bisect.bisect(readings, start, key=lambda each: each.time), len(readings) - 1)
    return readings[first : bisect.bisect(readings, end, key=lambda each: each.time) + 1]


def _rise_per_window(levels: Sequence[float]) -> float:
    """The Theil-Sen slope: the median over all pairs, so that one odd window decides nothing."""
    pairs = itertools.combinations(range(len(levels)), 2)
    return statistics.median((levels[late] - levels[early]) / (late - early) for early, late in pairs)
