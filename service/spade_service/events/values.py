"""The rules for a field's value, which topics and files share."""

import math
from datetime import UTC, datetime

from spade_service.events.transaction import Reason, Rejected

MAX_ID_LENGTH = 1024

# The start of the year 2200. Below it, the ranges of the four epoch units do not overlap.
_LAST_SECOND = 7_258_118_400
# Read in a finer unit, a number below this many seconds would fall before March 1973.
_FIRST_FINE_SECOND = 100_000_000
_LABELS = {"true": True, "1": True, "false": False, "0": False}
_QUOTED_LENGTH = 60
_MAX_WEIGHT = 1e12


def parse_id(field: str, value: str | int | None) -> str:
    """Return an id as text, so that 42 and "42" are one account and "007" is not 7."""
    if value is None or value == "":
        raise Rejected(Reason.MISSING_FIELD, f"{field} is missing")
    text = str(value)
    if len(text) > MAX_ID_LENGTH:
        raise _invalid(field, text, f"is longer than {MAX_ID_LENGTH} characters")
    return text


def parse_amount(value: str | float | None) -> float | None:
    if value is None or value == "":
        return None
    amount = _number(value)
    if amount is None:
        raise _invalid("amount", value, "is not a plain number such as 1234.50")
    return amount


def parse_weight(value: str) -> float:
    weight = _number(value)
    if weight is None or not 0 <= weight <= _MAX_WEIGHT:
        raise _invalid("weight", value, f"is not a plain number from 0 to {_MAX_WEIGHT:g}")
    return weight


def parse_timestamp(value: str | float | None) -> float | None:
    """Return Unix seconds. An epoch number's size gives its unit; no zone means UTC."""
    if value is None or value == "":
        return None
    # ISO dates are told by their dash, which spares each of them a failed float().
    if isinstance(value, str) and value[4:5] == "-":
        seconds = _iso_seconds(value)
    else:
        seconds = _number(value)
        if seconds is not None and seconds >= _LAST_SECOND:
            seconds = _from_finer_unit(seconds)
    if seconds is None:
        raise _invalid(
            "timestamp", value, "is neither Unix time nor ISO 8601 such as 2026-03-01T10:15:00Z"
        )
    if not 0 <= seconds < _LAST_SECOND:
        raise _invalid("timestamp", value, "is not between the years 1970 and 2200")
    return seconds


def parse_label(value: str | int | None) -> bool | None:
    if value is None or isinstance(value, bool):
        return value
    if value == "":
        return None
    label = _LABELS.get(str(value).lower())
    if label is None:
        raise _invalid("label", value, "is not true, false, 1 or 0")
    return label


def _number(value: str | float) -> float | None:
    # float() would read "2026_03" as 202603.
    if isinstance(value, str) and "_" in value:
        return None
    try:
        number = float(value)
    except ValueError:
        return None
    return number if math.isfinite(number) else None


def _iso_seconds(text: str) -> float | None:
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        return None
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()


def _from_finer_unit(number: float) -> float:
    for per_second in (1e3, 1e6, 1e9):
        if _FIRST_FINE_SECOND <= number / per_second < _LAST_SECOND:
            return number / per_second
    return number


def _invalid(field: str, value: object, fault: str) -> Rejected:
    text = str(value)
    if len(text) > _QUOTED_LENGTH:
        text = text[:_QUOTED_LENGTH] + "..."
    return Rejected(Reason.INVALID_FIELD, f"{field} {text!r} {fault}")
