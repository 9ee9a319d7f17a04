import random

import pytest
from prometheus_client import Histogram as Reference

from spade_service.telemetry.histogram import Histogram
from spade_service.telemetry.tally import Tally

NOW = 1_800_000_000.000_37


def test_batches_and_single_values_equal_prometheus_client():
    rng = random.Random(1)
    ours = Histogram()
    bounds = [float(bound) for bound, _ in ours.buckets()]
    reference = Reference("age", "", buckets=bounds, registry=None)
    for _ in range(50):
        stamps = [int(NOW * 1000 + 5 - 10 ** rng.uniform(0, 7)) for _ in range(rng.randrange(40))]
        ours.observe_ages(sorted(stamps), NOW)
        for stamp in stamps:
            reference.observe(max(NOW - stamp / 1000, 0))
    for bound in bounds[:-1]:
        ours.observe(bound)
        reference.observe(bound)
    samples = next(iter(reference.collect())).samples
    assert ours.buckets() == [(each.labels["le"], each.value) for each in samples if each.labels]
    assert ours.total == pytest.approx(next(s.value for s in samples if s.name == "age_sum"))


def test_record_without_a_kafka_timestamp_is_accepted_but_not_timed():
    tally = Tally()
    tally.count_batch([9_000, -1], taken_at=10, answered_at=12)
    assert (tally.accepted, tally.queueing.total, tally.latency.total) == (2, 1, 3)
    assert tally.latency.buckets()[-1] == ("+Inf", 1)
