"""A Prometheus histogram that takes many observations at once. The library's own takes one at a time."""

import math
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import accumulate
from typing import Any, NamedTuple


class _Series(NamedTuple):
    """In the library's values, which are in the workers' files if there are any."""

    buckets: list[Any]
    total: Any


class Histogram:
    def __init__(self, name: str, about: str, bounds: Sequence[float], label: str) -> None:
        self._name = name
        self._about = about
        self._bounds = (*map(float, bounds), math.inf)
        self._bound_labels = (*map(str, self._bounds[:-1]), "+Inf")
        self._label_names = (label,) if label else ()
        # Observations by the label's value, which is empty if there is no label.
        self.waiting: dict[str, list[float]] = defaultdict(list)
        self._series: dict[str, _Series] = {} if label else {"": self._new_series("")}

    def hand_over(self) -> None:
        while self.waiting:
            label, observations = self.waiting.popitem()
            if label not in self._series:
                self._series[label] = self._new_series(label)
            series = self._series[label]
            series.total.inc(sum(observations))
            observations.sort()
            counted = 0
            for bucket, bound in zip(series.buckets, self._bounds, strict=True):
                if count := bisect_right(observations, bound) - counted:
                    bucket.inc(count)
                    counted += count

    def collect(self) -> Iterator[Any]:
        """For a registry, which calls it in a thread."""
        from prometheus_client.core import HistogramMetricFamily

        family = HistogramMetricFamily(self._name, self._about, labels=self._label_names)
        for label, series in self._series.copy().items():
            counts = accumulate(bucket.get() for bucket in series.buckets)
            buckets = list(zip(self._bound_labels, counts, strict=True))
            family.add_metric([label], buckets, series.total.get())
        yield family

    def _new_series(self, label: str) -> _Series:
        from prometheus_client.values import ValueClass

        labels = dict.fromkeys(self._label_names, label)

        def value(suffix: str, labels: dict[str, str]) -> Any:
            sample = f"{self._name}_{suffix}"
            return ValueClass("histogram", self._name, sample, [*labels], [*labels.values()], self._about)

        buckets = [value("bucket", {**labels, "le": bound}) for bound in self._bound_labels]
        return _Series(buckets, value("sum", labels))
