"""A simulated marketplace: honest power-law traffic, with fraud rings that overlap in time."""

import heapq
import itertools
import math
from collections.abc import Iterator
from random import Random
from typing import NamedTuple

from spade_service.events.transaction import Transaction

_CUSTOMERS = 500_000
_MERCHANTS = 20_000
# An account's rank is its population times a uniform number to this power: a few are very busy.
_CUSTOMER_SKEW = 1 / 0.55
_MERCHANT_SKEW = 1 / 0.4

# A ring lasts longer than the gap between two starts, so several are always at work.
_RING_GAP_SECONDS = 1.5
_RING_SECONDS = 5.0
# Customers join over this first part of a ring's life.
_JOINING_PART = 0.4


class _Pattern(NamedTuple):
    customers: range
    merchants: range
    payments_per_customer: range


_PATTERNS = (
    # Collusion: a few customers and merchants trade among themselves.
    _Pattern(range(6, 11), range(3, 6), range(25, 45)),
    # Deal hunting: a crowd drains a promotion.
    _Pattern(range(12, 21), range(2, 4), range(15, 30)),
    # Click farming: a few accounts inflate one merchant's sales.
    _Pattern(range(4, 8), range(1, 2), range(40, 70)),
)


class _Payment(NamedTuple):
    second: float
    customer: int
    merchant: int
    fraudulent: bool


def marketplace_traffic(rate: float, seed: int, start: float) -> Iterator[Transaction]:
    """Endless labelled transactions in time order, from the Unix time `start`.

    `rate` is the honest transactions a second. The same seed gives the same traffic.
    """
    amounts = Random(f"amounts {seed}")
    payments = heapq.merge(
        _honest_payments(rate, Random(f"honest {seed}")), _ring_payments(Random(f"rings {seed}"))
    )
    for number, payment in enumerate(payments):
        yield Transaction(
            source=f"c-{payment.customer}",
            target=f"m-{payment.merchant}",
            amount=round(amounts.lognormvariate(math.log(12), 0.7), 2),
            timestamp=start + payment.second,
            id=f"t-{number}",
            label=payment.fraudulent,
        )


def _honest_payments(rate: float, random: Random) -> Iterator[_Payment]:
    second = 0.0
    while True:
        second += random.expovariate(rate)
        customer = int(_CUSTOMERS * random.random() ** _CUSTOMER_SKEW)
        merchant = int(_MERCHANTS * random.random() ** _MERCHANT_SKEW)
        yield _Payment(second, customer, merchant, fraudulent=False)


def _ring_payments(random: Random) -> Iterator[_Payment]:
    planned: list[_Payment] = []
    for number, pattern in enumerate(itertools.cycle(_PATTERNS)):
        start = number * _RING_GAP_SECONDS
        while planned and planned[0].second < start:
            yield heapq.heappop(planned)
        for payment in _one_ring(pattern, start, random):
            heapq.heappush(planned, payment)


def _one_ring(pattern: _Pattern, start: float, random: Random) -> Iterator[_Payment]:
    # Members come from the honest population, so an id does not give its label away.
    merchants = random.sample(range(_MERCHANTS), random.choice(pattern.merchants))
    for customer in random.sample(range(_CUSTOMERS), random.choice(pattern.customers)):
        joined = random.uniform(0, _JOINING_PART * _RING_SECONDS)
        for _ in range(random.choice(pattern.payments_per_customer)):
            second = start + random.uniform(joined, _RING_SECONDS)
            yield _Payment(second, customer, random.choice(merchants), fraudulent=True)
