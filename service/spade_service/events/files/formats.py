"""Transactions from a file: an edge list, CSV or JSON Lines."""

import csv
import re
from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path

from spade_service.errors import UserError
from spade_service.events.files.rows import Outcome
from spade_service.events.json_records import decode_json, decode_json_with_fields
from spade_service.events.layout import LayoutError, find_layout, split_rows
from spade_service.events.text_lines import read_lines
from spade_service.events.transaction import Reason, Rejected

# Enough rows to outvote a title or a stray line, and to tell that a whole file is misread.
_SAMPLE_ROWS = 100
_COMMENT_MARKS = ("#", "%")
# "#1001,m-4" may be an account or a row commented out, so it is neither read nor dropped quietly.
_MARKED_ID = re.compile(r"[#%][^\s,;|]*\d")
_JSON_ARRAY = re.compile(r"\s*\[\s*([\[{\]]|$)")


def read_rows(path: Path, columns: str | None, with_fields: bool) -> Iterator[Outcome]:
    lines = read_lines(path)
    head: list[str] = []
    sample: list[str] = []
    for line in lines:
        head.append(line)
        if line.strip() and (not line.startswith(_COMMENT_MARKS) or _MARKED_ID.match(line)):
            sample.append(line)
            if len(sample) == _SAMPLE_ROWS:
                break
    if not sample:
        return iter(())
    if _JSON_ARRAY.match(sample[0]):
        raise UserError(f"{path} is a JSON array. Write one JSON object a line instead.")
    if sample[0].lstrip().startswith(('{"', '{ "')) or sample[0].strip() == "{":
        return _json_rows(chain(head, lines), with_fields)
    return _table_rows(path, chain(head, lines), sample, columns, with_fields)


def _json_rows(lines: Iterable[str], with_fields: bool) -> Iterator[Outcome]:
    decode = decode_json_with_fields if with_fields else decode_json
    for number, line in enumerate(lines, 1):
        if line.strip():
            try:
                yield number, decode(line.encode())
            except Rejected as rejected:
                yield number, rejected


def _table_rows(
    path: Path, lines: Iterable[str], sample: list[str], columns: str | None, with_fields: bool
) -> Iterator[Outcome]:
    # The lines of the row being read: more than one where a quoted cell holds a line break.
    row_lines: list[str] = []
    start = 1

    def uncommented() -> Iterator[str]:
        for line in lines:
            is_comment = not row_lines and line.startswith(_COMMENT_MARKS)
            row_lines.append(line)
            yield "" if is_comment else line

    try:
        layout = find_layout(sample, columns)
        read = layout.transaction_with_fields if with_fields else layout.transaction
        for cells in split_rows(uncommented(), layout.separator, strict=True):
            try:
                if any(cells) and cells != layout.header:
                    yield start, read(cells)
                elif _MARKED_ID.match(row_lines[0]):
                    raise Rejected(
                        Reason.INVALID_ROW,
                        "either a comment or an id: put a space after the mark, or quote the id",
                    )
            except Rejected as rejected:
                yield start, rejected
            start += len(row_lines)
            row_lines.clear()
    except LayoutError as error:
        raise UserError(f"{path}: {error}.") from None
    except csv.Error as error:
        # Past a stray quote there is no telling where rows end, so none of them is trusted.
        raise UserError(f"{path}, line {start}: {error}. Check the row's quotes.") from None
