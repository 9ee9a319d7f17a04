"""One insert_edge call, with its fresh answer, against loading and peeling the graph afresh."""

from time import perf_counter

from benchmarks.report import Row
from benchmarks.timing import answer, check_same, loaded, time_load
from benchmarks.workloads import Workload, make_workload
from spade_core import Community

TABLE = "One call against a fresh load and peel"
TARGET = 20_000
# Each side keeps its best round, since other work on the machine only ever adds time.
ROUNDS = 3


def _time_insertion(workload: Workload) -> tuple[float, Community, int]:
    """Return the mean seconds of a call, the last answer, and how many calls were urgent."""
    history, stream = workload.split()
    spade = loaded(history, "dg")
    urgent_before = spade.stats().urgent
    rows = stream.rows()
    start = perf_counter()
    for source, target, amount in rows:
        community = spade.insert_edge(source, target, amount)
    seconds = perf_counter() - start
    return seconds / len(rows), community, spade.stats().urgent - urgent_before


def run(quick: bool) -> list[Row]:
    workload = make_workload("market-10k" if quick else "market-1M")
    case = f"{workload.name}, dg"
    fresh = call = float("inf")
    for _ in range(ROUNDS):
        fresh_seconds, expected = time_load(workload, "dg")
        call_seconds, found, urgent = _time_insertion(workload)
        check_same(answer(found), answer(expected), case)
        fresh, call = min(fresh, fresh_seconds), min(call, call_seconds)
    note = f"best of {ROUNDS}; {len(workload.split()[1]):,} calls, {urgent:,} urgent"
    return [Row(TABLE, case, call, "s", fresh, "afresh", True, at_least=TARGET, note=note)]
