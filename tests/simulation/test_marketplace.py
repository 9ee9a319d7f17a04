from collections import Counter
from itertools import takewhile

import pytest

from spade_service.simulation.marketplace import marketplace_traffic

START = 1_700_000_000


def traffic(seed=1, seconds=10):
    endless = marketplace_traffic(rate=1000, seed=seed, start=START)
    return list(takewhile(lambda payment: payment.timestamp < START + seconds, endless))


def test_the_seed_alone_decides_the_traffic():
    assert traffic(seed=1, seconds=2) == traffic(seed=1, seconds=2) != traffic(seed=2, seconds=2)


def test_transactions_come_in_time_order_with_ids_of_their_own():
    payments = traffic()
    times = [payment.timestamp for payment in payments]
    assert times == sorted(times)
    assert times[0] >= START
    assert len({payment.id for payment in payments}) == len(payments)


def test_honest_traffic_has_the_asked_rate_and_a_few_busy_merchants():
    sales = Counter(payment.target for payment in traffic() if not payment.label)
    assert sales.total() == pytest.approx(10_000, rel=0.05)
    assert max(sales.values()) > 50 * sales.total() / len(sales)


def test_several_rings_are_at_work_in_the_same_second():
    merchants = {}
    for payment in traffic():
        if payment.label and int(payment.timestamp) == START + 7:
            merchants.setdefault(payment.source, set()).add(payment.target)
    separate_groups = []
    for group in merchants.values():
        touching = [other for other in separate_groups if other & group]
        separate_groups = [other for other in separate_groups if not other & group]
        separate_groups.append(group.union(*touching))
    assert len(separate_groups) >= 3
