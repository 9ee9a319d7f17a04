"""Compare memory after 3 and after 20 windows of simulated traffic with ever new account ids.

Exits with 1 if any case grows by more than 10%. Reads resident memory from Linux's /proc.
"""

import argparse
import mmap
import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from multiprocessing import get_context
from pathlib import Path

import numpy as np

from spade_core import AccountId, Spade

EARLY, LATE = 3, 20
TARGET = 1.10
# The traffic is made, and an answer asked for, this many transactions at a time.
STEP = 1000
IDS: dict[str, Callable[[int], AccountId]] = {
    "int": int,
    "short text": "c-{}".format,
    "long text": "customer-{:027}".format,
}
THRESHOLDS = (None, 3.0)
STATM = Path("/proc/self/statm")


def resident_bytes() -> int:
    return int(STATM.read_text().split()[1]) * mmap.PAGESIZE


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
    return gained[EARLY - 1], gained[LATE - 1]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.memory_churn", description=__doc__)
    parser.add_argument("--per-window", type=int, default=100_000, help="transactions a window")
    per_window = parser.parse_args().per_window
    if per_window <= 0 or per_window % STEP:
        parser.error(f"--per-window must be a positive multiple of {STEP}")
    if not STATM.exists():
        parser.error(f"this system has no {STATM}")

    print(f"{per_window:,} transactions a window; resident memory gained, in MiB")
    print(f"ids         threshold  {EARLY} windows  {LATE} windows  ratio")
    worst = 0.0
    for ids, threshold in product(IDS, THRESHOLDS):
        # A process for each case, so that none reuses what another has freed.
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            early, late = pool.submit(measure, ids, threshold, per_window).result()
        worst = max(worst, ratio := late / max(early, 1))
        sizes = f"{early / 2**20:9.1f}  {late / 2**20:10.1f}"
        print(f"{ids:10}  {threshold or 'none':>9}  {sizes}  {ratio:5.2f}", flush=True)
    if worst > TARGET:
        sys.exit(f"A ratio misses its target of {TARGET:.2f}.")
    print(f"target {TARGET:.2f}, met")


if __name__ == "__main__":
    main()
