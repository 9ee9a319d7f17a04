"""Payments in columns, and the population that makes them."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

CUSTOMERS = 500_000
MERCHANTS = 20_000
# An account's rank is its population times a uniform number to this power: a few are very busy.
_CUSTOMER_SKEW = 1 / 0.55
_MERCHANT_SKEW = 1 / 0.4

# Accounts by popularity: 0 is the busiest.
Ranks = NDArray[np.int64]

PAYMENT = np.dtype([("second", "f8"), ("customer", "i8"), ("merchant", "i8"), ("fraud", "?")])
Payments = NDArray[np.void]


class Episode(NamedTuple):
    """Payments that are planned together. None comes before `begins`."""

    begins: float
    payments: Payments


def payments(
    seconds: NDArray[np.float64], customers: Ranks, merchants: Ranks, *, fraud: bool = False
) -> Payments:
    made = np.empty(len(seconds), PAYMENT)
    made["second"], made["customer"], made["merchant"] = seconds, customers, merchants
    made["fraud"] = fraud
    return made


def joined(parts: Iterable[Payments]) -> Payments:
    return np.concatenate([np.empty(0, PAYMENT), *parts])


def customers_by_activity(random: Generator, count: int) -> Ranks:
    return (CUSTOMERS * random.random(count) ** _CUSTOMER_SKEW).astype(np.int64)


def merchants_by_popularity(random: Generator, count: int, among: int = MERCHANTS) -> Ranks:
    return (among * random.random(count) ** _MERCHANT_SKEW).astype(np.int64)
