"""Times calls of the engine on a stream, and compares answers."""

from collections.abc import Callable
from fractions import Fraction
from math import inf
from time import perf_counter
from typing import Literal, NamedTuple

from benchmarks.report import check
from benchmarks.workloads import Workload
from spade_core import AccountId, Community, Spade

Answer = tuple[tuple[AccountId, ...], Fraction]
# Rows are made ready for the calls about this many at a time, off the clock.
_LONGEST_STEP = 10_000


class Sample(NamedTuple):
    edges: int
    seconds: float

    @property
    def per_edge(self) -> float:
        return self.seconds / self.edges


def sample(insert: Callable[[Workload], float], stream: Workload, batch: int, box: float) -> Sample:
    """Feed `insert`, which returns its seconds, whole batches until `box` or the stream is used."""
    edges, seconds = 0, 0.0
    while edges < len(stream) and seconds < box:
        batches = max(1, min(edges // 4, _LONGEST_STEP) // batch)
        part = stream[edges : edges + batches * batch]
        seconds += insert(part)
        edges += len(part)
    return Sample(edges, seconds)


def time_spade(
    spade: Spade, stream: Workload, batch: int = 1, box: float = inf, ring_changes: bool = False
) -> Sample:
    """Time calls that each return the densest community; `ring_changes` asks for those too."""

    def singly(part: Workload) -> float:
        rows = part.rows()
        start = perf_counter()
        if ring_changes:
            for row in rows:
                spade.insert_edge(*row)
                spade.ring_changes()
        else:
            for row in rows:
                spade.insert_edge(*row)
        return perf_counter() - start

    def in_batches(part: Workload) -> float:
        tables = [part[at : at + batch].columns() for at in range(0, len(part), batch)]
        start = perf_counter()
        for table in tables:
            spade.insert_edges(table)
            if ring_changes:
                spade.ring_changes()
        return perf_counter() - start

    return sample(singly if batch == 1 else in_batches, stream, batch, box)


def time_load(
    workload: Workload, metric: str, repeats: Literal["sum", "once"] = "sum"
) -> tuple[float, Community]:
    """Return the seconds to load and peel the whole graph from arrays, and the answer."""
    start = perf_counter()
    spade = Spade(metric, bipartite=workload.bipartite, repeats=repeats)
    community = spade.load(workload.columns())
    return perf_counter() - start, community


def loaded(workload: Workload, metric: str, threshold: float | None = None) -> Spade:
    spade = Spade(metric, threshold, bipartite=workload.bipartite)
    spade.load(workload.columns())
    return spade


def answer(community: Community) -> Answer:
    return community.members, community.exact_density


def check_same(found: Answer, expected: Answer, case: str) -> None:
    ours, theirs = (f"{len(members):,} at {density}" for members, density in (found, expected))
    check(found == expected, f"{case}: the densest communities differ ({ours}; {theirs}).")


def check_same_rings(spade: Spade, other: Spade, case: str) -> None:
    found, expected = (set(map(answer, each.rings())) for each in (spade, other))
    check(found == expected, f"{case}: the rings differ ({len(found)} against {len(expected)}).")
