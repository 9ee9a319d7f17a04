"""Memory after 3 and after 20 windows of simulated traffic with ever new account ids."""

from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from multiprocessing import get_context

import numpy as np

from benchmarks.memory import resident_bytes
from benchmarks.report import Row, check
from spade_core import AccountId, Spade

EARLY, LATE = 3, 20
TABLE = f"Memory gained after {LATE} windows of new accounts"
TARGET = 1.10
# The traffic is made, and an answer asked for, this many transactions at a time.
STEP = 1000
IDS: dict[str, Callable[[int], AccountId]] = {
    "int": int,
    "short text": "c-{}".format,
    "long text": "customer-{:027}".format,
}
THRESHOLDS = (None, 3.0)


def measure(ids: str, threshold: float | None, per_window: int) -> tuple[int, int]:
    """Return the bytes that the process has gained after EARLY and after LATE windows."""
    name, rng = IDS[ids], np.random.default_rng(0)
    spade = Spade("dg", threshold, window=per_window, bipartite=True)
    rng.random(STEP)
    baseline, gained = resident_bytes(), []
    for window in range(LATE):
        # Each window has customers and merchants of its own.
        first = window * per_window
        for start in range(first, first + per_window, STEP):
            sources = first + (per_window / 2 * rng.random(STEP) ** (1 / 0.55)).astype(int)
            targets = first + (per_window / 50 * rng.random(STEP) ** (1 / 0.4)).astype(int)
            pairs = zip(sources.tolist(), targets.tolist(), strict=True)
            spade.insert_edges(
                (name(source), name(target), 1.0, time, name(time))
                for time, (source, target) in enumerate(pairs, start)
            )
            if threshold:
                spade.ring_changes()
        gained.append(resident_bytes() - baseline)
    live = spade.stats().transactions
    check(live == per_window, f"A window of {per_window:,} holds {live:,} transactions.")
    return gained[EARLY - 1], gained[LATE - 1]


def run(quick: bool) -> list[Row]:
    per_window, rows = STEP if quick else 100_000, []
    # A process for each case, so that none reuses what another has freed.
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        for ids, threshold in product(IDS, THRESHOLDS):
            early, late = pool.submit(measure, ids, threshold, per_window).result()
            case = f"{ids} ids, " + (f"threshold {threshold:g}" if threshold else "no threshold")
            rows.append(Row(TABLE, case, late, "B", early, f"after {EARLY}", at_most=TARGET))
    return rows
