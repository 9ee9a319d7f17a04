"""The rows of a small text table, such as a list of accounts."""

import csv
from collections.abc import Iterator
from pathlib import Path

from spade_service.errors import UserError
from spade_service.events.files.content import open_content
from spade_service.events.files.delimited import (
    COMMENT_MARKS,
    MARKED_ID_FAULT,
    first_lines,
    split_rows,
    usual_separator,
)
from spade_service.events.files.text import Text


def read_table(path: Path, *, split_at_spaces: bool = True) -> Iterator[tuple[int, list[str]]]:
    """Yield (line, trimmed cells), header included, comments and blank rows left out.

    The separator and the kind of Unicode are told from the content, and one column is enough.
    A file that cannot be read raises UserError.
    """
    with open_content(path) as content:
        text = Text(content, None)
        declared, lines, _ = first_lines(text)
        separator = declared or usual_separator(lines) or ","
        if separator == " " and not split_at_spaces:
            separator = ","
        for number, line in enumerate(text.lines(), 1):
            words = line.split(maxsplit=1)
            if not words or not words[0].strip("#%") or (declared and number == 1):
                continue
            if line.startswith(COMMENT_MARKS):
                raise UserError(f"{text.name}, line {number}: {MARKED_ID_FAULT}.")
            try:
                cells = next(split_rows([line], separator, strict=True))
            except csv.Error as error:
                raise UserError(
                    f"{text.name}, line {number}: {error}. Check the row's quotes."
                ) from None
            if any(cells):
                yield number, cells
