"""The graphs that the benchmarks run on: simulated marketplaces and public data."""

import os
import sys
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from spade_service.events.files import read_transactions

# name: (transactions, customers, merchants)
_MARKETS = {
    "market-1M": (1_000_000, 500_000, 20_000),
    "market-10M": (10_000_000, 5_000_000, 200_000),
    "market-25M": (25_000_000, 6_200_000, 250_000),
}
# name: (file in SPADE_DATA, its columns, bipartite)
_PUBLIC_GRAPHS = {
    "wiki-vote": ("wiki-Vote.txt.gz", "source,target", False),
    "epinions": ("soc-sign-epinions.txt.gz", "source,target,_", False),
    "amazon": ("amazon_user_art_rate_time.edgelist.gz", "source,target,amount,_", True),
    "bitcoin-otc": ("soc-sign-bitcoinotc.csv.gz", "source,target,amount,_", False),
}
NAMES = (*_MARKETS, *_PUBLIC_GRAPHS)


class WorkloadError(Exception):
    """A workload cannot be made on this machine."""


@dataclass(frozen=True)
class Workload:
    """Transactions in order of arrival, with integer ids."""

    name: str
    bipartite: bool
    source: NDArray[np.int64]
    target: NDArray[np.int64]
    amount: NDArray[np.float64]

    def __len__(self) -> int:
        return len(self.source)

    def __getitem__(self, part: slice) -> Self:
        return replace(
            self, source=self.source[part], target=self.target[part], amount=self.amount[part]
        )

    def split(self) -> tuple[Self, Self]:
        """Return the first 90%, to load, and the last 10%, to time, as the paper does."""
        cut = len(self) * 9 // 10
        return self[:cut], self[cut:]

    def columns(self) -> dict[str, NDArray[Any]]:
        return {"source": self.source, "target": self.target, "amount": self.amount}

    def rows(self) -> list[tuple[int, int, float]]:
        return list(zip(*(column.tolist() for column in self.columns().values()), strict=True))


def make_workload(name: str, seed: int = 0) -> Workload:
    """Return one of NAMES. The seed matters to the simulated marketplaces alone."""
    return _market(name, seed) if name in _MARKETS else _public_graph(name)


def _market(name: str, seed: int) -> Workload:
    transactions, customers, merchants = _MARKETS[name]
    rng = np.random.default_rng(seed)

    def power_law(accounts: int, exponent: float) -> NDArray[np.int64]:
        return (accounts * rng.random(transactions) ** (1 / exponent)).astype(np.int64)

    return Workload(
        name,
        bipartite=True,
        source=power_law(customers, 0.55),
        target=power_law(merchants, 0.4),
        amount=rng.lognormal(np.log(12), 0.7, transactions),
    )


def _public_graph(name: str) -> Workload:
    file, columns, bipartite = _PUBLIC_GRAPHS[name]
    folder = os.environ.get("SPADE_DATA")
    if not folder or not (path := Path(folder, file)).is_file():
        raise WorkloadError(f"{name} needs {file}. Set SPADE_DATA to the folder that holds it.")
    numbers: dict[str, int] = {}
    sources, targets, amounts = [], [], []
    for row in read_transactions(path, columns, lambda bad: print(path, bad, file=sys.stderr)):
        sources.append(numbers.setdefault(row.source, len(numbers)))
        targets.append(numbers.setdefault(row.target, len(numbers)))
        amounts.append(1.0 if row.amount is None else row.amount)
    return Workload(name, bipartite, np.array(sources), np.array(targets), np.array(amounts))
