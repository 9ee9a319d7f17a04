"""The graphs that the benchmarks run on: simulated marketplaces and public data."""

import os
import sys
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from spade_service.events.files import FileOptions, TransactionFile

# name: (transactions, customers, merchants)
_MARKETS = {
    "market-10k": (10_000, 5_000, 200),
    "market-100k": (100_000, 50_000, 2_000),
    "market-1M": (1_000_000, 500_000, 20_000),
    "market-10M": (10_000_000, 5_000_000, 200_000),
    "market-25M": (25_000_000, 6_200_000, 250_000),
}
# name: (file in SPADE_DATA, its columns, bipartite)
_PUBLIC_GRAPHS = {
    "wiki-vote": ("wiki-Vote.txt.gz", "source,target", False),
    "epinions": ("soc-sign-epinions.txt.gz", "source,target,_", False),
}
METRICS = ("dg", "dw", "fd")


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
    timestamp: NDArray[np.float64] | None = None

    def __len__(self) -> int:
        return len(self.source)

    def __getitem__(self, part: slice | NDArray[Any]) -> Self:
        columns: dict[str, Any] = {name: each[part] for name, each in self.columns().items()}
        return replace(self, **columns)

    def shuffled(self) -> Self:
        return self[np.random.default_rng(0).permutation(len(self))]

    def with_amounts(self) -> Self:
        """Give it a marketplace's amounts, for a graph that has none."""
        return replace(self, amount=_amounts(np.random.default_rng(1), len(self)))

    def with_timestamps(self) -> Self:
        """Put the transactions a second apart, so that a window is a count of them."""
        return replace(self, timestamp=np.arange(len(self), dtype=np.float64))

    def split(self) -> tuple[Self, Self]:
        """Return the first 90%, to load, and the last 10%, to time, as the paper does."""
        cut = len(self) * 9 // 10
        return self[:cut], self[cut:]

    def columns(self) -> dict[str, Any]:
        columns = {"source": self.source, "target": self.target, "amount": self.amount}
        return columns if self.timestamp is None else columns | {"timestamp": self.timestamp}

    def rows(self) -> list[tuple[Any, ...]]:
        return list(zip(*(column.tolist() for column in self.columns().values()), strict=True))


def make_workload(name: str) -> Workload:
    return _market(name, *_MARKETS[name]) if name in _MARKETS else _public_graph(name)


def large_market(quick: bool) -> Workload:
    return make_workload("market-100k" if quick else "market-10M")


def scaled_market(transactions: int) -> Workload:
    """Return a marketplace in the proportions of market-1M and market-10M."""
    return _market("market", transactions, transactions // 2, transactions // 50)


def _amounts(rng: np.random.Generator, count: int) -> NDArray[np.float64]:
    return rng.lognormal(np.log(12), 0.7, count)


def _market(name: str, transactions: int, customers: int, merchants: int) -> Workload:
    rng = np.random.default_rng(0)

    def power_law(accounts: int, exponent: float) -> NDArray[np.int64]:
        return (accounts * rng.random(transactions) ** (1 / exponent)).astype(np.int64)

    return Workload(
        name,
        bipartite=True,
        source=power_law(customers, 0.55),
        target=power_law(merchants, 0.4),
        amount=_amounts(rng, transactions),
    )


def public_file(name: str, file: str) -> Path:
    folder = os.environ.get("SPADE_DATA")
    if not folder or not (path := Path(folder, file)).is_file():
        raise WorkloadError(f"{name} needs {file}. Set SPADE_DATA to the folder that holds it.")
    return path


def _public_graph(name: str) -> Workload:
    file, columns, bipartite = _PUBLIC_GRAPHS[name]
    path = public_file(name, file)
    rows = TransactionFile(
        path, FileOptions(columns=columns), lambda bad: print(path, bad, file=sys.stderr)
    )
    numbers: dict[str, int] = {}
    sources, targets, amounts = [], [], []
    for _, row in rows.in_file_order():
        sources.append(numbers.setdefault(row.source, len(numbers)))
        targets.append(numbers.setdefault(row.target, len(numbers)))
        amounts.append(1.0 if row.amount is None else row.amount)
    return Workload(name, bipartite, np.array(sources), np.array(targets), np.array(amounts))
