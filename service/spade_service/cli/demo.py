"""`spade demo`."""

import math
from typing import Annotated

import typer

from spade_service.cli.alert_text import print_alert
from spade_service.cli.signals import stop_on_signal
from spade_service.cli.terminal import note
from spade_service.demo.run import HONEST_RATE, OPTIONS, run_demo
from spade_service.demo.summary import Summary


def demo(
    seconds: Annotated[int, typer.Option(min=1, help="How long the traffic runs.")] = 20,
    keep: Annotated[
        bool, typer.Option("--keep", help="Stay up, with the traffic running, until Ctrl-C.")
    ] = False,
) -> None:
    """Watch simulated fraud rings being caught, on a broker that needs no installing."""
    note(
        f"A simulated marketplace, {'until Ctrl-C' if keep else f'for {seconds} s'}: "
        f"{HONEST_RATE:,} honest transactions a second, and several fraud rings at once."
    )
    note(
        f"A ring is a group with at least {OPTIONS.threshold:g} transactions per account "
        f"among its members in the last {OPTIONS.window:g} s."
    )
    with stop_on_signal() as stop:
        summary = run_demo(math.inf if keep else seconds, print_alert, stop)
    if summary.records:
        _print_summary(summary)


def _print_summary(summary: Summary) -> None:
    rows = {
        "transactions": f"{summary.records:,}",
        "rings opened": f"{summary.rings:,}",
        "latency": f"mean {summary.mean_latency * 1000:.1f} ms, "
        f"half within {summary.latency_bound(0.5) * 1000:g} ms, "
        f"99% within {summary.latency_bound(0.99) * 1000:g} ms",
        "prevention ratio": _share(summary.fraud_prevented, summary.fraud, "ring"),
        "honest blocked": _share(summary.honest_blocked, summary.honest, "honest"),
    }
    print("\nMeasured by the service, on simulated traffic:")
    for name, value in rows.items():
        print(f"  {name:<18}{value}")


def _share(part: int, whole: int, kind: str) -> str:
    if not whole:
        return f"no {kind} transactions were sent"
    return (
        f"{part / whole:.2%} ({part:,} of {whole:,} {kind} transactions came from a flagged payer)"
    )
