"""Spade against the paper's algorithms, on the same graph and to the same answer."""

from benchmarks.paper import time_paper
from benchmarks.report import Row
from benchmarks.timing import answer, check_same, loaded, time_spade
from benchmarks.workloads import METRICS, Workload, large_market, make_workload

TABLE = "Against the paper's algorithms: time per edge"
QUICK_BOX = 0.2


def _race(
    workload: Workload, metric: str, target: float, box: float, batch: int = 1, to_end: bool = False
) -> Row:
    """With `to_end`, Spade goes on past the paper's sample, through all of the last 10%."""
    calls = "one edge a call" if batch == 1 else f"batches of {batch:,}"
    case = f"{workload.name}, {metric}, {calls}"
    paper, expected = time_paper(workload, metric, batch, box)
    history, stream = workload.split()
    spade = loaded(history, metric)
    samples = [time_spade(spade, stream[: paper.edges], batch)]
    check_same(answer(spade.detect()), expected, case)
    if to_end:
        samples.append(time_spade(spade, stream[paper.edges :], batch))
    edges = sum(each.edges for each in samples)
    return Row(
        TABLE,
        case,
        sum(each.seconds for each in samples) / edges,
        baseline=paper.per_edge,
        against="paper",
        speed_up=True,
        at_least=target,
        note=f"the same {edges:,} edges"
        if edges == paper.edges
        else f"{edges:,} edges; the paper on the first {paper.edges:,}",
    )


def market(quick: bool) -> list[Row]:
    workload, box = large_market(quick), QUICK_BOX if quick else 4
    return [
        _race(workload, metric, target, box, batch, to_end=True)
        for batch, target in ((1, 2000), (1000, 100))
        for metric in ("dg", "dw")
    ]


def hard_case(quick: bool) -> list[Row]:
    return [_race(large_market(quick), "fd", 10, QUICK_BOX if quick else 15)]


def public_graphs(quick: bool) -> list[Row]:
    rows = []
    for name, target in [("wiki-vote", 2)] + ([] if quick else [("epinions", 20)]):
        workload = make_workload(name).shuffled().with_amounts()
        rows += [_race(workload, metric, target, QUICK_BOX if quick else 6) for metric in METRICS]
    return rows
