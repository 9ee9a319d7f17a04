"""Transactions from a file, in any of the formats in which people save them."""

from collections.abc import Callable, Iterator
from pathlib import Path

from spade_service.events.files.options import FileOptions
from spade_service.events.files.reader import Accept, TransactionFile
from spade_service.events.files.rows import BadRow, NumberedTransaction
from spade_service.events.files.small_table import read_table
from spade_service.events.transaction import Transaction

__all__ = ["BadRow", "FileOptions", "NumberedTransaction", "TransactionFile", "read_table"]


def read_transactions(
    path: Path,
    columns: str | None,
    on_bad_row: Callable[[BadRow], None],
    accept: Accept | None = None,
    *,
    with_fields: bool = False,
) -> Iterator[Transaction]:
    """Superseded by TransactionFile."""
    file = TransactionFile(path, FileOptions(columns=columns), on_bad_row)
    return (row for _, row in file.in_file_order(accept, with_fields=with_fields))
