"""PromQL that stays right across replicas and restarts: rates first, then sums, then ratios."""

RECENT = "$__rate_interval"
WHOLE_RANGE = "$__range"


def series(name: str, **labels: str) -> str:
    """A metric of the chosen job. Its `spade_` prefix is left out."""
    return of_job(f"spade_{name}", **labels)


def of_job(metric: str, **labels: str) -> str:
    matchers = ", ".join(f'{key}="{value}"' for key, value in {"job": "$job", **labels}.items())
    return f"{metric}{{{matchers}}}"


def rate(counter: str, by: str = "", over: str = RECENT) -> str:
    return f"{_sum(by)}(rate({counter}[{over}]))"


def increase(counter: str, by: str = "", over: str = WHOLE_RANGE) -> str:
    return f"{_sum(by)}(increase({counter}[{over}]))"


def ratio(part: str, whole: str, by: str = "", over: str = RECENT) -> str:
    """Of two counters. Absent while the whole stands still, since 0/0 is neither 0% nor 100%."""
    return f"{rate(part, by, over)} / ({rate(whole, by, over)} > 0)"


def quantile(share: float, histogram: str, over: str = RECENT) -> str:
    """Of the pooled buckets. The comparison drops the NaN that no observations give."""
    buckets = rate(series(f"{histogram}_seconds_bucket"), "le", over)
    return f"histogram_quantile({share}, {buckets}) >= 0"


def total(gauge: str) -> str:
    """Over the replicas that hold a graph. One that stands by has no such gauge."""
    return f"sum({series(gauge)})"


def _sum(by: str) -> str:
    return f"sum by ({by}) " if by else "sum"
