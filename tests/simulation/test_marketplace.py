import tracemalloc
from collections import Counter, deque
from itertools import islice

import numpy as np
import pytest

from spade_service.simulation.marketplace import DEFAULT_START, Marketplace
from spade_service.simulation.scenario import Scenario

MARKET = Marketplace(Scenario(seed=1, rate=5))


def traffic(**settings):
    return list(Marketplace(Scenario(**settings)).transactions())


@pytest.fixture(scope="module")
def payments():
    return list(MARKET.transactions())


def test_the_scenario_alone_decides_the_traffic():
    first, again, other = (traffic(seed=seed, duration=60, rings=1) for seed in (1, 1, 2))
    assert first == again != other
    assert not {row.id for row in first} & {row.id for row in other}


def test_transactions_come_in_time_order_with_ids_of_their_own(payments):
    times = [row.timestamp - DEFAULT_START for row in payments]
    assert times == sorted(times)
    assert 0 <= times[0] < times[-1] <= 7200
    assert len({row.id for row in payments}) == len(payments)


def test_ordinary_traffic_has_the_asked_rate_and_a_few_busy_accounts():
    plain = traffic(duration=1000, rings=0, look_alikes=False)
    assert len(plain) == pytest.approx(20_000, rel=0.03)
    assert not any(row.label for row in plain)
    for side, times_the_mean in (("source", 8), ("target", 100)):
        counts = Counter(getattr(row, side) for row in plain)
        assert max(counts.values()) > times_the_mean * len(plain) / len(counts)


def test_look_alikes_are_honest_bursts_at_a_merchant_and_repeats_of_a_pair():
    def peaks(look_alikes):
        rows = traffic(rate=5, rings=0, look_alikes=look_alikes)
        assert not any(row.label for row in rows)
        minutes = Counter((row.target, row.timestamp // 60) for row in rows)
        pairs = Counter((row.source, row.target) for row in rows)
        return max(minutes.values()), sum(count >= 4 for count in pairs.values())

    (burst, repeats), (plain_burst, plain_repeats) = peaks(True), peaks(False)
    assert burst > 3 * plain_burst
    assert repeats > 10 > plain_repeats


def test_rings_have_three_patterns_and_uneven_members_who_join_at_different_times(payments):
    rings = list(MARKET.rings())
    assert Counter(pattern for pattern, _ in rings) == dict.fromkeys(
        ("collusion", "deal hunting", "click farming"), 6
    )
    times = {}
    for row in payments:
        if row.label:
            times.setdefault(row.source, []).append(row.timestamp)
    spans, unevenness, joining = [], [], []
    for _, accounts in rings:
        members = [times[account] for account in accounts if account in times]
        starts, counts = [each[0] for each in members], [len(each) for each in members]
        spans.append((min(starts), max(each[-1] for each in members)))
        unevenness.append(max(counts) / min(counts))
        joining.append(max(starts) - min(starts))
    assert np.median(unevenness) > 3
    assert np.median(joining) > 120
    assert max(sum(start <= at <= end for start, end in spans) for at, _ in spans) >= 4


def test_account_labels_agree_with_the_transactions_and_some_members_have_a_history(payments):
    guilty = MARKET.fraudulent_accounts()
    payers = {row.source for row in payments if row.label}
    assert payers == {account for account in guilty if account.startswith("c-")}
    assert guilty - payers <= {row.target for row in payments if row.label}
    with_history = payers & {row.source for row in payments if not row.label}
    assert 0.3 < len(with_history) / len(payers) < 0.7


def test_camouflage_is_the_asked_part_and_goes_to_popular_merchants(payments):
    members = {a for pattern, ring in MARKET.rings() if pattern != "deal hunting" for a in ring}
    targets = [row.target for row in payments if row.label and row.source in members]
    camouflage = [target for target in targets if target not in members]
    assert len(camouflage) / len(targets) == pytest.approx(0.2, abs=0.02)
    sales = Counter(row.target for row in payments if not row.label)
    assert np.median([sales[target] for target in camouflage]) > 10 * np.median([*sales.values()])


def test_neither_ids_nor_amounts_give_the_labels_away(payments):
    fraud, honest = ([row for row in payments if row.label is label] for label in (True, False))
    for measure in (lambda row: int(row.source[2:]), lambda row: row.amount):
        assert np.quantile([*map(measure, fraud)], [0.5, 0.75]) == pytest.approx(
            np.quantile([*map(measure, honest)], [0.5, 0.75]), rel=0.2
        )


def test_endless_traffic_keeps_planting_rings_in_bounded_memory():
    endless = Marketplace(Scenario(duration="off", rate=1, rings=6)).transactions()
    tracemalloc.start()
    try:
        deque(islice(endless, 10_000), maxlen=0)
        early = tracemalloc.get_traced_memory()[1]
        last = deque(islice(endless, 60_000), maxlen=1000)
        assert tracemalloc.get_traced_memory()[1] < 1.3 * early
    finally:
        tracemalloc.stop()
    assert any(row.label for row in last)
