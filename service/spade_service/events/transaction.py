"""The transaction that every input becomes, and the refusal of input that cannot become one."""

from enum import StrEnum
from typing import Any

import msgspec

STANDARD_FIELDS = ("source", "target", "amount", "timestamp", "id", "label")


# Decoded values cannot form a reference cycle, so the garbage collector need not track these.
class Transaction(msgspec.Struct, gc=False, omit_defaults=True):
    """One payment. `timestamp` is Unix seconds; `label` is true for known fraud."""

    source: str
    target: str
    amount: float | None = None
    timestamp: float | None = None
    id: str | None = None
    label: bool | None = None
    # The record's other fields or columns, if the reader was asked for them. Never the label.
    fields: dict[str, Any] | None = None


def is_extra(name: str) -> bool:
    """Whether a field or column of this name may go into `Transaction.fields`."""
    return name not in STANDARD_FIELDS and name.lower() != "label"


class Reason(StrEnum):
    """Why input was rejected. Users see the values in dead letters and metric labels."""

    INVALID_JSON = "invalid_json"
    INVALID_ROW = "invalid_row"
    INVALID_FIELD = "invalid_field"
    MISSING_FIELD = "missing_field"
    WEIGHT_OVERFLOW = "weight_overflow"
    METRIC_FAILED = "metric_failed"


class Rejected(Exception):
    """One record or row is unusable. Nothing has changed, and the next one may be taken."""

    def __init__(self, reason: Reason, detail: str) -> None:
        super().__init__(reason, detail)
        self.reason = reason
        self.detail = detail

    def __str__(self) -> str:
        return self.detail
