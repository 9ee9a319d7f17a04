"""The metrics: their names, labels and meanings."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from prometheus_client.core import (
    CounterMetricFamily,
    GaugeMetricFamily,
    HistogramMetricFamily,
    Metric,
)
from prometheus_client.registry import Collector

from spade_service.detection.pipeline import PipelineStats
from spade_service.detection.prevention import Prevention
from spade_service.telemetry.health import State
from spade_service.telemetry.histogram import Histogram
from spade_service.telemetry.tally import Tally


class Metrics(Collector):
    """The loop publishes all values at once, so a scrape never touches the engine and adds up."""

    def __init__(self) -> None:
        self._families: list[Metric] = []
        self.publish(State.JOINING, Tally(), None, {})

    def publish(
        self, state: State, tally: Tally, stats: PipelineStats | None, lag: Mapping[int, int]
    ) -> None:
        """`stats` is None on a replica that holds no graph."""
        families = list(_service(state, tally, lag))
        if stats is not None:
            families += [*_graph(stats), *_prevention(stats.prevention)]
        self._families = families

    def collect(self) -> Iterable[Metric]:
        return self._families


def _service(state: State, tally: Tally, lag: Mapping[int, int]) -> Iterator[Metric]:
    states = {each: each is state for each in State}
    yield _by("state", states, _gauge("state", "1 for the state that this replica is in."))
    records = {
        "accepted": tally.accepted,
        "tombstone": tally.tombstones,
        "dead_letter": sum(tally.dead_letters.values()),
    }
    yield _by("outcome", records, _counter("records", "Records consumed."))
    yield _by("reason", tally.dead_letters, _counter("dead_letters", "Records rejected."))
    yield _by("type", tally.alerts, _counter("alerts", "Alert messages produced."))
    yield _counter("rebuilt_records", "Records read again to rebuild the graph.", tally.rebuilt)
    yield _counter("lost_offsets", "Offsets deleted before they were read.", tally.lost_offsets)
    yield _by("partition", lag, _gauge("consumer_lag", "Offsets not yet read."))
    yield _seconds("latency", "From a record's Kafka timestamp to its answer.", tally.latency)
    yield _seconds("queueing", "From a record's Kafka timestamp to its batch.", tally.queueing)
    yield _seconds("reorder", "One batch's reorder and ring tracking.", tally.reorder)


def _graph(stats: PipelineStats) -> Iterator[Metric]:
    engine = stats.engine
    edges = {
        "benign": engine.benign,
        "urgent": engine.urgent,
        "skipped": engine.skipped,
        "late": engine.late,
        "duplicate": engine.duplicates,
    }
    yield _by("outcome", edges, _counter("edges", "Transactions given to the engine."))
    yield _counter("expired_transactions", "Transactions that left the window.", engine.expired)
    yield _counter("reorders", "Batch reorders of the core.", engine.reorders)
    yield _gauge("graph_accounts", "Accounts in the graph.", engine.accounts)
    yield _gauge("graph_transactions", "Transactions in the graph.", engine.transactions)
    yield _gauge("core_accounts", "Accounts in the dense core.", engine.core_accounts)
    yield _gauge("core_edges", "Edges in the dense core.", engine.core_edges)
    yield _gauge("open_rings", "Rings that are open.", stats.open_rings)
    yield _gauge("flagged_accounts", "Accounts flagged in open rings.", stats.flagged_accounts)


def _prevention(counts: Prevention) -> Iterator[Metric]:
    suspicious = {"label": counts.fraud, "ring": counts.in_ring}
    prevented = {"label": counts.fraud_prevented, "ring": counts.in_ring_prevented}
    ratios = {"label": counts.label_ratio, "ring": counts.ring_ratio}
    yield _by("basis", suspicious, _counter("suspicious_transactions", "Fraud, or inside a ring."))
    yield _by("basis", prevented, _counter("prevented_transactions", "Suspicious, and flagged."))
    yield _by("basis", ratios, _gauge("prevention_ratio", "Prevented over suspicious."))
    yield _counter("honest_transactions", "Transactions labelled honest.", counts.honest)
    yield _counter("honest_blocked_transactions", "Honest, and flagged.", counts.honest_blocked)
    yield _gauge("honest_blocked_ratio", "Blocked over honest.", counts.honest_blocked_ratio)


def _counter(name: str, meaning: str, value: float | None = None) -> Metric:
    return CounterMetricFamily(f"spade_{name}_total", meaning, value)


def _gauge(name: str, meaning: str, value: float | None = None) -> Metric:
    return GaugeMetricFamily(f"spade_{name}", meaning, value)


def _seconds(name: str, meaning: str, histogram: Histogram) -> Metric:
    return HistogramMetricFamily(
        f"spade_{name}_seconds", meaning, histogram.buckets(), histogram.total
    )


def _by(label: str, values: Mapping[Any, float | None], family: Metric) -> Metric:
    """Give the family one series for each value that is known."""
    name = f"{family.name}_total" if family.type == "counter" else family.name
    for key, value in values.items():
        if value is not None:
            family.add_sample(name, {label: str(key)}, float(value))
    return family
