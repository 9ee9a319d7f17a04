"""`spade replay`."""

from collections import Counter

from spade_service.cli.alert_text import print_alert
from spade_service.cli.file_input import BadRowReport, ColumnsFlag, FileArgument
from spade_service.cli.options import JsonFlag
from spade_service.cli.terminal import note
from spade_service.detection.options import DetectionOptions
from spade_service.detection.prevention import Prevention
from spade_service.detection.replay import Replay


def replay(
    file: FileArgument,
    options: DetectionOptions,
    columns: ColumnsFlag = None,
    as_json: JsonFlag = False,
) -> None:
    """Print the alerts that the service would send for a file."""
    run = Replay(options)
    bad_rows = BadRowReport(file)
    rings = Counter[str]()
    accounts = set[tuple[str, bool]]()
    for alert in run.alerts(file, columns, bad_rows):
        print_alert(alert, as_json)
        rings[alert.type] += alert.part == 1
        accounts |= {(a.id, options.bipartite and a.role == "target") for a in alert.flagged}
    bad_rows.finish()

    stats = run.stats()
    if run.out_of_order and options.window is not None:
        note(
            f"warning: {run.out_of_order:,} rows are out of time order, and {stats.engine.late:,} "
            "came too late for the window to count them. Sort the file by time."
        )
    note(
        f"Replayed {run.rows:,} transactions. Rings opened: {rings['opened']:,}, "
        f"closed: {rings['closed']:,}. Accounts flagged: {len(accounts):,}."
    )
    if stats.engine.skipped:
        note(f"Skipped for paying itself or weighing nothing: {stats.engine.skipped:,}.")
    if stats.engine.duplicates:
        note(f"Skipped for repeating an id: {stats.engine.duplicates:,}.")
    _note_prevention(stats.prevention)


def _note_prevention(counts: Prevention) -> None:
    for what, part, whole in (
        ("Fraudulent transactions prevented", counts.fraud_prevented, counts.fraud),
        ("Honest transactions blocked", counts.honest_blocked, counts.honest),
        ("Unlabelled ring transactions prevented", counts.in_ring_prevented, counts.in_ring),
    ):
        if whole:
            note(f"{what}: {part:,} of {whole:,} ({part / whole:.2%}).")
