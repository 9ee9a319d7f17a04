"""How a table is laid out: its separator, its header, and the column of each field."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from spade_service.events.transaction import (
    STANDARD_FIELDS,
    Reason,
    Rejected,
    Transaction,
    is_extra,
)
from spade_service.events.values import parse_amount, parse_id, parse_label, parse_timestamp

_DEFAULT_COLUMNS = STANDARD_FIELDS[:4]
_SKIP = "_"
_EXTRA = "+"
_HEADINGS = {field: field for field in STANDARD_FIELDS} | {
    "from": "source",
    "payer": "source",
    "customer": "source",
    "to": "target",
    "payee": "target",
    "merchant": "target",
    "time": "timestamp",
}
# A comma or a space may stand inside a value, so the rarer separators are tried first.
_SEPARATORS = ("\t", ";", "|", ",")
_SPACE = " "
_ADVICE = "Name the columns in order with --columns, such as --columns _,source,target,amount"


class LayoutError(Exception):
    """The columns cannot be told apart. The message says what settles it."""


@dataclass(frozen=True, slots=True)
class Layout:
    separator: str
    width: int
    # The column of each of STANDARD_FIELDS. An absent field points one past the last column.
    positions: tuple[int, ...]
    header: list[str] | None
    # A first row that may be a header with unknown headings, or a transaction.
    doubtful: list[str] | None
    # The name and column of each extra field.
    extras: tuple[tuple[str, int], ...]

    def transaction(self, cells: list[str]) -> Transaction:
        """Return the transaction in a row, or raise Rejected."""
        # A stray separator shifts every value after it, so a row of another width is never read.
        if len(cells) != self.width:
            raise Rejected(
                Reason.INVALID_ROW, f"expected {self.width} columns but found {len(cells)}"
            )
        if cells == self.doubtful:
            raise Rejected(
                Reason.INVALID_ROW,
                "looks like a header; if it is a transaction, put a header above it",
            )
        source, target, amount, timestamp, id_, label = self.positions
        padded = [*cells, ""]
        return Transaction(
            parse_id("source", padded[source]),
            parse_id("target", padded[target]),
            parse_amount(padded[amount]),
            parse_timestamp(padded[timestamp]),
            parse_id("id", padded[id_]) if padded[id_] else None,
            parse_label(padded[label]),
        )

    def transaction_with_fields(self, cells: list[str]) -> Transaction:
        """As `transaction`, with the extra columns kept as text."""
        transaction = self.transaction(cells)
        transaction.fields = {name: cells[column] for name, column in self.extras if cells[column]}
        return transaction


def split_rows(lines: Iterable[str], separator: str, *, strict: bool) -> Iterator[list[str]]:
    """Yield each row's trimmed cells. With `strict`, a stray quote raises csv.Error."""
    if separator == _SPACE:
        lines = (line.strip().replace("\t", _SPACE) for line in lines)
    for cells in csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict):
        yield [cell.strip() for cell in cells]


def find_layout(sample: Sequence[str], columns: str | None) -> Layout:
    """Work out the layout from a table's first lines and the user's `--columns`."""
    separator, rows = split_sample(sample)
    header = next((row for row in rows if {"source", "target"} <= set(_named(row))), None)
    width = len(header) if header else _usual_width(rows)
    if width < 2:
        raise LayoutError(
            "found only one column. Separate source and target by a comma, tab, semicolon, "
            "bar or space"
        )
    first, *rest = (row for row in rows if len(row) == width)
    if header is None and not _has_digit(first) and set(_named(first)) != {_SKIP}:
        header = first
    unlike_the_rest = header is None and rest and not _has_digit(first) and _has_digit(rest[0])

    names: Sequence[str]
    if columns is not None:
        names = _parse_columns(columns, width)
    elif header is not None:
        names = _header_names(header)
    elif unlike_the_rest:
        raise _unknown_header(first)
    elif width > len(_DEFAULT_COLUMNS):
        raise LayoutError(f"found {width} columns and no header. {_ADVICE}")
    else:
        names = _DEFAULT_COLUMNS[:width]
    positions = tuple(names.index(field) if field in names else width for field in STANDARD_FIELDS)
    extras = {name[1:]: column for column, name in enumerate(names) if name.startswith(_EXTRA)}
    for column, heading in enumerate(header or ()):
        unclaimed = column not in positions if columns is None else column >= len(names)
        if unclaimed and heading and is_extra(heading):
            extras.setdefault(heading, column)
    doubtful = first if unlike_the_rest else None
    return Layout(separator, width, positions, header, doubtful, tuple(extras.items()))


def split_sample(sample: Sequence[str]) -> tuple[str, list[list[str]]]:
    """The separator of a table's first lines, and their rows."""
    for separator in (*_SEPARATORS, _SPACE):
        rows = [row for row in split_rows(sample, separator, strict=False) if any(row)]
        if 2 * sum(len(row) > 1 for row in rows) > len(rows):
            break
    return separator, rows


def _usual_width(rows: list[list[str]]) -> int:
    widths = Counter(len(row) for row in rows if len(row) > 1)
    return widths.most_common(1)[0][0] if widths else 1


def _named(row: list[str]) -> list[str]:
    return [_HEADINGS.get(cell.lower(), _SKIP) for cell in row]


def _has_digit(row: list[str]) -> bool:
    return any(re.search(r"\d", cell) for cell in row)


def _header_names(header: list[str]) -> list[str]:
    names = _named(header)
    if "source" not in names or "target" not in names:
        raise _unknown_header(header)
    for field in STANDARD_FIELDS:
        if names.count(field) > 1:
            rivals = [cell for cell, name in zip(header, names, strict=True) if name == field]
            raise LayoutError(f"each of the columns {rivals} could be the {field}. {_ADVICE}")
    return names


def _unknown_header(row: list[str]) -> LayoutError:
    return LayoutError(f"{row} looks like a header but does not name source and target. {_ADVICE}")


def _parse_columns(columns: str, width: int) -> list[str]:
    names = [name.strip() for name in columns.split(",")]
    names = [name if name.startswith(_EXTRA) else name.lower() for name in names]
    for name in names:
        if name.startswith(_EXTRA):
            if name == _EXTRA or not is_extra(name[1:]):
                raise LayoutError(f"--columns cannot have an extra field named {name[1:]!r}")
        elif name not in (*STANDARD_FIELDS, _SKIP):
            raise LayoutError(
                f"--columns has the unknown name {name!r}. "
                f"Use {', '.join(STANDARD_FIELDS)}, {_EXTRA}NAME for an extra field, "
                f"or {_SKIP} to skip a column"
            )
        if name != _SKIP and names.count(name) > 1:
            raise LayoutError(f"--columns names {name} twice")
    if "source" not in names or "target" not in names:
        raise LayoutError("--columns must name both source and target")
    if len(names) > width:
        raise LayoutError(f"--columns names {len(names)} columns, but the file has {width}")
    return names
