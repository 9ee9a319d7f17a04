"""What the loop counts: plain numbers, touched by its thread alone."""

from bisect import bisect_left
from dataclasses import dataclass, field
from typing import get_args

from spade_service.detection.alerts import AlertType
from spade_service.events.transaction import Reason
from spade_service.telemetry.histogram import Histogram


@dataclass(slots=True)
class Tally:
    """Every label starts at zero, since Prometheus misses a series' first rise otherwise."""

    accepted: int = 0
    tombstones: int = 0
    rebuilt: int = 0
    lost_offsets: int = 0
    dead_letters: dict[Reason, int] = field(default_factory=lambda: dict.fromkeys(Reason, 0))
    alerts: dict[str, int] = field(default_factory=lambda: dict.fromkeys(get_args(AlertType), 0))
    latency: Histogram = field(default_factory=Histogram)
    queueing: Histogram = field(default_factory=Histogram)
    reorder: Histogram = field(default_factory=Histogram)

    def count_batch(self, milliseconds: list[int], taken_at: float, answered_at: float) -> None:
        """Count accepted records by their Kafka timestamps. A negative one stands for none."""
        self.accepted += len(milliseconds)
        milliseconds = sorted(milliseconds)
        del milliseconds[: bisect_left(milliseconds, 0)]
        self.queueing.observe_ages(milliseconds, taken_at)
        self.latency.observe_ages(milliseconds, answered_at)
