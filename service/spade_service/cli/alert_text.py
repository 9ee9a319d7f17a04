"""Alerts, as the commands print them."""

import json

from spade_service.cli.terminal import printable
from spade_service.detection.alerts import Alert

_NAMED_ACCOUNTS = 12


def format_alert(alert: Alert) -> str:
    """One line for people. It names the first few flagged accounts, and counts the rest."""
    moment = alert.event_time or alert.detected_at
    line = (
        f"{moment:%Y-%m-%d %H:%M:%S}  {alert.type:<6}  {alert.ring_id}  "
        f"size {alert.size}  density {alert.density:.2f}"
    )
    if alert.parts > 1:
        line += f"  part {alert.part}/{alert.parts}"
    if alert.absorbed:
        line += f"  absorbed {', '.join(alert.absorbed)}"
    if alert.flagged:
        line += f"  flagged {', '.join(account.id for account in alert.flagged[:_NAMED_ACCOUNTS])}"
    if len(alert.flagged) > _NAMED_ACCOUNTS:
        line += f" and {len(alert.flagged) - _NAMED_ACCOUNTS:,} more"
    return printable(line)


def print_alert(alert: Alert, as_json: bool = False) -> None:
    """Write one line to standard output. The JSON is ASCII, so it too is safe in a terminal."""
    print(json.dumps(alert.model_dump(mode="json")) if as_json else format_alert(alert), flush=True)
