"""Compiles and runs paper.cpp, the paper's algorithms as published."""

import ctypes
import os
import subprocess
from fractions import Fraction
from functools import cache
from pathlib import Path

import numpy as np

from benchmarks.timing import Answer, Sample, sample
from benchmarks.workloads import METRICS, Workload


@cache
def _library() -> ctypes.CDLL:
    source = Path(__file__).with_suffix(".cpp")
    built = source.parent.parent / "build" / "paper.so"
    if not built.exists() or built.stat().st_mtime < source.stat().st_mtime:
        built.parent.mkdir(exist_ok=True)
        flags = ["-std=c++17", "-O3", "-shared", "-fPIC"]
        subprocess.run([os.environ.get("CXX", "c++"), *flags, source, "-o", built], check=True)
    library = ctypes.CDLL(str(built))
    pointer, integer = ctypes.c_void_p, ctypes.c_int64
    integers, floats = (np.ctypeslib.ndpointer(kind, flags="C") for kind in (np.int64, np.float64))
    library.paper_load.argtypes = (integers, integers, floats, integer, integer, integer, integer)
    library.paper_load.restype = pointer
    library.paper_insert.argtypes = (pointer, integer, integer)
    library.paper_insert.restype = ctypes.c_double
    library.paper_densest.argtypes = (pointer, integers, integers)
    library.paper_densest.restype = integer
    library.paper_free.argtypes = (pointer,)
    library.paper_free.restype = None
    return library


def time_paper(workload: Workload, metric: str, batch: int, box: float) -> tuple[Sample, Answer]:
    """Load 90%, insert for about `box` seconds, and return the time and the last answer."""
    library = _library()
    history, stream = workload.split()
    graph = library.paper_load(
        *workload.columns().values(),
        len(workload),
        len(history),
        METRICS.index(metric),
        workload.bipartite,
    )
    try:
        timed = sample(
            lambda part: library.paper_insert(graph, len(part), batch), stream, batch, box
        )
        members, weight = np.empty(2 * len(workload), np.int64), np.empty(1, np.int64)
        size = library.paper_densest(graph, members, weight)
    finally:
        library.paper_free(graph)
    return timed, (tuple(members[:size].tolist()), Fraction(int(weight[0]), size * 10**6))
