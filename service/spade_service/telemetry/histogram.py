"""A histogram of seconds that takes a whole batch at once."""

from bisect import bisect_left

from prometheus_client.utils import floatToGoString

# fmt: off
_BOUNDS = (
    0.00001, 0.000025, 0.00005, 0.0001, 0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025,
    0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 5.0, 10.0, 30.0, 60.0, 300.0, 3600.0, float("inf"),
)
# fmt: on


class Histogram:
    """A batch costs one binary search a bucket, where prometheus-client locks for each value."""

    def __init__(self) -> None:
        self._at_most = [0] * len(_BOUNDS)
        self.total = 0.0

    def observe(self, seconds: float) -> None:
        for index in range(bisect_left(_BOUNDS, seconds), len(_BOUNDS)):
            self._at_most[index] += 1
        self.total += seconds

    def observe_ages(self, sorted_milliseconds: list[int], now: float) -> None:
        """Observe how long before `now` each Kafka timestamp lies; one in the future counts 0."""
        count, now_ms = len(sorted_milliseconds), now * 1000
        for index, bound in enumerate(_BOUNDS):
            self._at_most[index] += count - bisect_left(sorted_milliseconds, now_ms - bound * 1000)
        past = bisect_left(sorted_milliseconds, now_ms)
        # Whole milliseconds are summed as integers: a float loses the ages among epoch times.
        whole, fraction = divmod(now_ms, 1)
        self.total += (past * int(whole) - sum(sorted_milliseconds[:past]) + past * fraction) / 1000

    def buckets(self) -> list[tuple[str, float]]:
        """Cumulative counts by upper bound, as Prometheus has them."""
        return list(zip(map(floatToGoString, _BOUNDS), self._at_most, strict=True))
