"""Words a ring's changes as alerts, each small enough for one Kafka message."""

from collections.abc import Callable
from datetime import UTC, datetime

from spade_core import Member
from spade_service.detection.alerts import Alert, FlaggedAccount
from spade_service.detection.options import DetectionOptions
from spade_service.detection.rings import Change

# Kafka refuses a message over 1 MB by default; the rest is left for the other fields.
_FLAGGED_BYTES = 800_000
# Upper bounds in JSON: an entry without its id, and one character of an id when escaped.
_ENTRY_BYTES = 110
_CHARACTER_BYTES = 6


def announce(
    change: Change, options: DetectionOptions, clock: float | None, now: Callable[[], float]
) -> list[Alert]:
    """The alerts for a change: one, unless it flags more accounts than a message holds."""
    ring = change.ring
    parts = _split(change.flagged)
    detected_at = datetime.fromtimestamp(now(), UTC)
    alerts = [
        Alert(
            alert_id=f"{ring.id}-{ring.alerts + part}",
            type=change.type,
            ring_id=ring.id,
            metric=options.metric,
            density=change.density,
            threshold=options.threshold,
            size=change.size,
            event_time=None if clock is None else datetime.fromtimestamp(clock, UTC),
            detected_at=detected_at,
            flagged=flagged,
            absorbed=change.absorbed,
            part=part,
            parts=len(parts),
        )
        for part, flagged in enumerate(parts, 1)
    ]
    ring.alerts += len(alerts)
    return alerts


def _split(members: list[Member]) -> list[list[FlaggedAccount]]:
    parts: list[list[FlaggedAccount]] = [[]]
    used = 0
    for member in members:
        account = str(member.id)
        size = _ENTRY_BYTES + _CHARACTER_BYTES * len(account)
        if used + size > _FLAGGED_BYTES:
            parts.append([])
            used = 0
        used += size
        share = member.weight / member.total
        parts[-1].append(
            FlaggedAccount(id=account, role=member.role, weight=member.weight, share=share)
        )
    return parts
