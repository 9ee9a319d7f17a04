"""The rows of a small text table, such as a list of accounts."""

import csv
from collections.abc import Iterator
from pathlib import Path

from spade_service.errors import UserError
from spade_service.events.layout import split_rows, split_sample
from spade_service.events.text_lines import read_lines

_SAMPLE_ROWS = 100


def read_table(path: Path) -> Iterator[tuple[int, list[str]]]:
    """Yield (line, trimmed cells), header included, comments and blank rows left out.

    Encoding and separator are told from the content, and one column is enough. A file that
    cannot be read raises UserError.
    """
    lines = [
        (number, line)
        for number, line in enumerate(read_lines(path), 1)
        if line.strip() and line.split()[0] not in ("#", "%")
    ]
    number = 1
    try:
        separator, _ = split_sample([line for _, line in lines[:_SAMPLE_ROWS]])
        for number, line in lines:
            if line.startswith(("#", "%")):
                raise UserError(
                    f"{path}, line {number}: either a comment or an id: "
                    "put a space after the mark, or quote the id."
                )
            if any(cells := next(split_rows([line], separator, strict=True))):
                yield number, cells
    except csv.Error as error:
        raise UserError(f"{path}, line {number}: {error}. Check the row's quotes.") from None
