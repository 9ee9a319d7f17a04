"""Resident memory for each live transaction, read from Linux's /proc."""

import mmap
from pathlib import Path

from benchmarks.report import Row, check
from benchmarks.workloads import WorkloadError, make_workload
from spade_core import Spade

STATM = Path("/proc/self/statm")
STEP = 10_000


def resident_bytes() -> int:
    if not STATM.exists():
        raise WorkloadError(f"Memory is read from {STATM}, which this system lacks.")
    return int(STATM.read_text().split()[1]) * mmap.PAGESIZE


def run(quick: bool) -> list[Row]:
    workload = make_workload("market-100k" if quick else "market-25M").with_timestamps()
    before = resident_bytes()
    spade = Spade("dg", window=len(workload), bipartite=True)
    for at in range(0, len(workload), STEP):
        part = workload[at : at + STEP]
        names = {
            "source": [f"c-{number}" for number in part.source.tolist()],
            "target": [f"m-{number}" for number in part.target.tolist()],
        }
        spade.insert_edges(part.columns() | names)
    gained, stats = resident_bytes() - before, spade.stats()
    check(
        stats.transactions == len(workload), f"Only {stats.transactions:,} transactions are live."
    )
    return [
        Row(
            "Memory for each live transaction",
            f"{workload.name}, dg, all in the window",
            gained / stats.transactions,
            "B",
            at_most=80,
            note=f"{stats.accounts:,} accounts with text ids",
        )
    ]
