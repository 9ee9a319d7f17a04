import random

import numpy as np
import pytest
from prometheus_client import Histogram as Reference

from spade_service.telemetry.histogram import Histogram

NOW = 1_800_000_000.000_37


def test_batches_and_single_values_equal_prometheus_client_and_a_missing_timestamp_is_not_timed():
    rng = random.Random(1)
    ours = Histogram()
    bounds = [float(bound) for bound, _ in ours.buckets()]
    reference = Reference("age", "", buckets=bounds, registry=None)
    for _ in range(50):
        stamps = [int(NOW * 1000 + 5 - 10 ** rng.uniform(0, 7)) for _ in range(rng.randrange(40))]
        ours.observe_ages(np.array([*stamps, -1]) / 1000, NOW)
        for stamp in stamps:
            reference.observe(max(NOW - stamp / 1000, 0))
    for bound in bounds[:-1]:
        ours.observe(bound)
        reference.observe(bound)
    samples = next(iter(reference.collect())).samples
    assert ours.buckets() == [(each.labels["le"], each.value) for each in samples if each.labels]
    assert ours.total == pytest.approx(next(s.value for s in samples if s.name == "age_sum"))
