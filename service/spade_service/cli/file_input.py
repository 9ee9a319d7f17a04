"""What the commands that read a file share: its parameters, and the report of its bad rows."""

from pathlib import Path
from typing import Annotated

import typer

from spade_service.cli.terminal import note
from spade_service.events.files import BadRow

FileArgument = Annotated[
    Path, typer.Argument(metavar="FILE", help="An edge list, CSV or JSON Lines, gzipped or not.")
]
ColumnsFlag = Annotated[
    str | None,
    typer.Option(
        "--columns",
        metavar="NAMES",
        help="The file's columns in order, of source, target, amount, timestamp, id and label; "
        "+NAME is an extra field, and _ skips one. "
        "Default: the header, else source,target,amount,timestamp.",
    ),
]

_SHOWN_ROWS = 5


class BadRowReport:
    """Pass it as `on_bad_row`: it names the first few rows, and `finish` gives the count."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._count = 0

    def __call__(self, row: BadRow) -> None:
        self._count += 1
        if self._count <= _SHOWN_ROWS:
            note(f"warning: skipped {self._path}, {row}")

    def finish(self) -> None:
        if self._count > _SHOWN_ROWS:
            note(f"warning: skipped {self._count:,} bad rows in all")
