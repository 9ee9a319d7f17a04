"""`spade detect`."""

import json

from spade_core import Community
from spade_service.cli.file_input import BadRowReport, ColumnsFlag, FileArgument
from spade_service.cli.options import JsonFlag
from spade_service.cli.terminal import note, printable
from spade_service.detection.options import WholeFileOptions
from spade_service.detection.whole_file import detect_in_file

_NAMED_ACCOUNTS = 50


def detect(
    file: FileArgument,
    options: WholeFileOptions,
    columns: ColumnsFlag = None,
    as_json: JsonFlag = False,
) -> None:
    """Print a file's densest community, or its rings with --threshold."""
    if options.window is not None:
        note("warning: detect counts the whole file; spade replay applies the window")
    bad_rows = BadRowReport(file)
    communities, stats = detect_in_file(file, columns, options, bad_rows)
    bad_rows.finish()
    note(f"Loaded {stats.transactions:,} transactions among {stats.accounts:,} accounts.")
    if stats.skipped:
        note(f"Skipped for paying itself or weighing nothing: {stats.skipped:,}.")

    if as_json:
        print(json.dumps({"communities": [_as_json(community) for community in communities]}))
        return
    if not communities:
        print("No community." if options.threshold is None else "No ring reaches the threshold.")
    for number, community in enumerate(communities, 1):
        title = "Densest community" if options.threshold is None else f"Ring {number}"
        print(f"{title}: {len(community):,} accounts, density {community.density:.6f}")
        if options.bipartite:
            _print_accounts("sources", community.sources)
            _print_accounts("targets", community.targets)
        else:
            _print_accounts("members", community.members)


def _as_json(community: Community) -> dict[str, object]:
    return {
        "density": community.density,
        "size": len(community),
        "members": community.members,
        "sources": community.sources,
        "targets": community.targets,
    }


def _print_accounts(heading: str, accounts: tuple[str | int, ...]) -> None:
    line = f"  {heading} ({len(accounts):,}): {', '.join(map(str, accounts[:_NAMED_ACCOUNTS]))}"
    if len(accounts) > _NAMED_ACCOUNTS:
        line += f" and {len(accounts) - _NAMED_ACCOUNTS:,} more (--json lists all)"
    print(printable(line))
