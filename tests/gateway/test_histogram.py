"""Our histogram, which takes batches, against the library's."""

import random

import prometheus_client
import pytest

from gateway.books.histogram import Histogram

BOUNDS = (0.0005, 0.25, 1, 300)


@pytest.mark.parametrize("label", ["route", ""])
def test_it_shows_what_the_librarys_own_would(label):
    prometheus_client.disable_created_metrics()
    ours, theirs = prometheus_client.CollectorRegistry(), prometheus_client.CollectorRegistry()
    batched = Histogram("seconds", "About.", BOUNDS, label)
    ours.register(batched)
    names = [label] if label else []
    single = prometheus_client.Histogram("seconds", "About.", names, buckets=BOUNDS, registry=theirs)
    chance = random.Random(1)
    for route in ("a", "b", "a"):
        assert prometheus_client.generate_latest(ours) == prometheus_client.generate_latest(theirs)
        for seconds in chance.choices([0, 0.125, 0.25, 0.5, 1, 2, 300, 301], k=50):
            batched.waiting[label and route].append(seconds)
            (single.labels(route) if label else single).observe(seconds)
        batched.hand_over()
    assert prometheus_client.generate_latest(ours) == prometheus_client.generate_latest(theirs)
