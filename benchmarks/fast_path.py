"""Compare one insert_edge call, with its fresh answer, to loading and peeling the graph afresh.

Exits with 1 if the two ways end at different answers, or if the speed-up misses its target.
"""

import argparse
import sys
from time import perf_counter

from benchmarks.workloads import NAMES, Workload, WorkloadError, make_workload
from spade_core import Community, Spade

# (workload, metric): the speed-up to exceed
TARGETS = {("market-1M", "dg"): 20_000}
# Each side keeps its best round, since other work on the machine only ever adds time.
ROUNDS = 3


def time_fresh_peel(workload: Workload, metric: str) -> tuple[float, Community]:
    """Return the seconds to load and peel the whole graph from arrays, and the answer."""
    spade = Spade(metric, bipartite=workload.bipartite)
    start = perf_counter()
    community = spade.load(workload.columns())
    return perf_counter() - start, community


def time_insertion(workload: Workload, metric: str) -> tuple[float, Community, int]:
    """Return the mean seconds of a call, the last answer, and how many calls were urgent."""
    history, stream = workload.split()
    spade = Spade(metric, bipartite=workload.bipartite)
    community = spade.load(history.columns())
    urgent_before = spade.stats().urgent
    rows = stream.rows()
    start = perf_counter()
    for source, target, amount in rows:
        community = spade.insert_edge(source, target, amount)
    seconds = perf_counter() - start
    return seconds / len(rows), community, spade.stats().urgent - urgent_before


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.fast_path", description=__doc__)
    parser.add_argument("--workload", choices=NAMES, default="market-1M")
    # Under fd, load and insertion weigh differently, so their answers could not be compared.
    parser.add_argument("--metric", choices=("dg", "dw"), default="dg")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    try:
        workload = make_workload(options.workload, options.seed)
    except WorkloadError as error:
        parser.error(str(error))

    fresh = call = float("inf")
    for _ in range(ROUNDS):
        fresh_seconds, expected = time_fresh_peel(workload, options.metric)
        call_seconds, found, urgent = time_insertion(workload, options.metric)
        if (found.members, found.exact_density) != (expected.members, expected.exact_density):
            sys.exit(f"Insertion ended at {found}, but a fresh peel gives {expected}.")
        fresh, call = min(fresh, fresh_seconds), min(call, call_seconds)

    calls, speed_up = len(workload.split()[1]), fresh / call
    print(f"{workload.name} ({options.metric}), {len(workload):,} transactions, best of {ROUNDS}")
    print(f"densest community     {len(found):,} accounts, density {found.density:.6f}")
    print(f"load and peel afresh  {fresh * 1e3:,.1f} ms")
    print(f"insert_edge           {call * 1e6:,.2f} µs, mean of {calls:,} calls, {urgent:,} urgent")
    print(f"speed-up              {speed_up:,.0f}")
    if target := TARGETS.get((workload.name, options.metric)):
        if speed_up <= target:
            sys.exit(f"The speed-up misses its target of {target:,}.")
        print(f"target                {target:,}, met")


if __name__ == "__main__":
    main()
