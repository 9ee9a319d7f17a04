"""What the service measured, read from its /metrics page."""

from typing import NamedTuple

from prometheus_client.parser import text_string_to_metric_families


class Summary(NamedTuple):
    records: int
    alerts: int
    rings: int
    fraud: int
    fraud_prevented: int
    honest: int
    honest_blocked: int
    latency_total: float
    # Each bucket's bound in seconds, and the count of transactions answered within it.
    latency_buckets: list[tuple[float, float]]

    @property
    def mean_latency(self) -> float:
        return self.latency_total / self.latency_buckets[-1][1]

    def latency_bound(self, share: float) -> float:
        """The lowest bucket bound within which this share of transactions was answered."""
        needed = share * self.latency_buckets[-1][1]
        return next(bound for bound, count in self.latency_buckets if count >= needed)


def summarise(metrics_page: str) -> Summary:
    samples = [
        sample
        for family in text_string_to_metric_families(metrics_page)
        for sample in family.samples
    ]

    def total(name: str, **labels: str) -> float:
        return sum(
            sample.value
            for sample in samples
            if sample.name == name and labels.items() <= sample.labels.items()
        )

    return Summary(
        records=int(total("spade_records_total")),
        alerts=int(total("spade_alerts_total")),
        rings=int(total("spade_alerts_total", type="opened")),
        fraud=int(total("spade_suspicious_transactions_total", basis="label")),
        fraud_prevented=int(total("spade_prevented_transactions_total", basis="label")),
        honest=int(total("spade_honest_transactions_total")),
        honest_blocked=int(total("spade_honest_blocked_transactions_total")),
        latency_total=total("spade_latency_seconds_sum"),
        latency_buckets=[
            (float(sample.labels["le"]), sample.value)
            for sample in samples
            if sample.name == "spade_latency_seconds_bucket"
        ],
    )
