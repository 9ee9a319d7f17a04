"""Honest traffic: the ordinary kind, and two kinds that look like rings."""

from collections.abc import Iterator
from itertools import count

import numpy as np
from numpy.random import Generator

from spade_service.simulation.payments import (
    CUSTOMERS,
    Episode,
    customers_by_activity,
    merchants_by_popularity,
    payments,
)
from spade_service.simulation.scenario import HOUR

_PAYMENTS_PER_SLICE = 10_000

_SALE_SECONDS = 300.0
# A sale draws as many buyers as the whole marketplace has payments in this many seconds.
_SALE_CROWD_SECONDS = (30, 60)
_LEAVES_AFTER_BUYING = 0.75

_PAYMENTS_PER_COMMUTER = 1000
_OPERATORS = 5
_FARES = (4, 10)
_JOURNEY_SECONDS = (1200, 3600)


def ordinary(random: Generator, rate: float) -> Iterator[Episode]:
    """Poisson arrivals between power-law customers and power-law merchants."""
    span = _PAYMENTS_PER_SLICE / rate
    for number in count():
        size = random.poisson(_PAYMENTS_PER_SLICE)
        seconds = (number + random.random(size)) * span
        customers = customers_by_activity(random, size)
        merchants = merchants_by_popularity(random, size)
        yield Episode(number * span, payments(seconds, customers, merchants))


def flash_sales(random: Generator, rate: float) -> Iterator[Episode]:
    """Once an hour a crowd rushes one merchant, and a quarter of the buyers buy again."""
    for hour in count():
        begins = (hour + random.random()) * HOUR
        crowd = min(round(rate * random.uniform(*_SALE_CROWD_SECONDS)), CUSTOMERS)
        buyers = customers_by_activity(random, crowd)
        customers = buyers.repeat(random.geometric(_LEAVES_AFTER_BUYING, crowd))
        seconds = begins + random.triangular(0, 0, _SALE_SECONDS, len(customers))
        yield Episode(begins, payments(seconds, customers, merchants_by_popularity(random, 1)))


def commuters(random: Generator, rate: float) -> Iterator[Episode]:
    """Each pays one of a few transport operators again and again during a journey."""
    operators = merchants_by_popularity(random, _OPERATORS)
    begins = 0.0
    while True:
        begins += random.exponential(_PAYMENTS_PER_COMMUTER / rate)
        fares = random.integers(*_FARES, endpoint=True)
        seconds = begins + random.uniform(0, random.uniform(*_JOURNEY_SECONDS), fares)
        commuter = random.integers(CUSTOMERS, size=1)
        yield Episode(begins, payments(seconds, commuter, np.array([random.choice(operators)])))
