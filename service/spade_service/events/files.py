"""Transactions from a file: an edge list, CSV or JSON Lines."""

import csv
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

from spade_service.errors import UserError
from spade_service.events.json_records import decode_json, decode_json_with_fields
from spade_service.events.layout import LayoutError, find_layout, split_rows
from spade_service.events.text_lines import read_lines
from spade_service.events.transaction import Reason, Rejected, Transaction

# Enough rows to outvote a title or a stray line, and to tell that a whole file is misread.
_SAMPLE_ROWS = 100
_COMMENT_MARKS = ("#", "%")
# "#1001,m-4" may be an account or a row commented out, so it is neither read nor dropped quietly.
_MARKED_ID = re.compile(r"[#%][^\s,;|]*\d")
_JSON_ARRAY = re.compile(r"\s*\[\s*([\[{\]]|$)")

_Row = tuple[int, Transaction | Rejected]
NumberedTransaction = tuple[int, Transaction]


@dataclass(frozen=True, slots=True)
class BadRow:
    """A row that was skipped, by the line on which it starts."""

    line: int
    reason: Reason
    detail: str

    def __str__(self) -> str:
        return f"line {self.line}: {self.detail}"


def read_transactions(
    path: Path,
    columns: str | None,
    on_bad_row: Callable[[BadRow], None],
    accept: Callable[[Transaction], None] | None = None,
    *,
    with_fields: bool = False,
) -> Iterator[Transaction]:
    """As `read_numbered`, without the line numbers."""
    rows = read_numbered(path, columns, on_bad_row, accept, with_fields=with_fields)
    return (transaction for _, transaction in rows)


def read_numbered(
    path: Path,
    columns: str | None,
    on_bad_row: Callable[[BadRow], None],
    accept: Callable[[Transaction], None] | None = None,
    *,
    with_fields: bool = False,
) -> Iterator[NumberedTransaction]:
    """Yield a file's transactions by line, in its own order, and report each row that is not one.

    `accept` sees each transaction before it is yielded, and makes it a bad row by raising
    Rejected. A file that is unreadable, empty or mostly bad raises UserError.
    """
    good = bad = 0
    first_bad = None
    for line, row in _read_rows(path, columns, with_fields):
        try:
            if isinstance(row, Rejected):
                raise row
            if accept is not None:
                accept(row)
        except Rejected as rejected:
            bad += 1
            bad_row = BadRow(line, rejected.reason, rejected.detail)
            first_bad = first_bad or bad_row
            on_bad_row(bad_row)
            if bad >= _SAMPLE_ROWS and not good:
                break
        else:
            good += 1
            yield line, row
    if bad > good:
        blames_metric = first_bad is not None and first_bad.reason is Reason.METRIC_FAILED
        advice = "the metric" if blames_metric else "the file and --columns"
        raise UserError(
            f"{path}: {bad:,} of the {bad + good:,} rows read are unusable, "
            f"starting with {first_bad}. Check {advice}."
        )
    if not good:
        raise UserError(f"{path} holds no transactions.")


def _read_rows(path: Path, columns: str | None, with_fields: bool) -> Iterator[_Row]:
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


def _json_rows(lines: Iterable[str], with_fields: bool) -> Iterator[_Row]:
    decode = decode_json_with_fields if with_fields else decode_json
    for number, line in enumerate(lines, 1):
        if line.strip():
            try:
                yield number, decode(line.encode())
            except Rejected as rejected:
                yield number, rejected


def _table_rows(
    path: Path, lines: Iterable[str], sample: list[str], columns: str | None, with_fields: bool
) -> Iterator[_Row]:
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
