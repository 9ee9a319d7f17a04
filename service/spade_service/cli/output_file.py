"""A file that a command writes."""

import gzip
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from spade_service.errors import UserError

STANDARD_OUTPUT = Path("-")


@contextmanager
def open_output(path: Path) -> Iterator[TextIO]:
    """`-` is standard output, and a name that ends in .gz is compressed."""
    if path == STANDARD_OUTPUT:
        yield sys.stdout
        return
    try:
        with (
            gzip.open(path, "wt", compresslevel=3, encoding="utf-8", newline="")
            if path.suffix.lower() == ".gz"
            else path.open("w", encoding="utf-8", newline="")
        ) as stream:
            yield stream
    except BrokenPipeError:
        raise
    except OSError as error:
        raise UserError(f"cannot write {path}: {error.strerror}") from error


def check_distinct(flag: str, output: Path | None, *others: Path | None) -> None:
    """Raise UserError if writing `output` would overwrite another of the command's files."""
    if output not in (None, STANDARD_OUTPUT) and any(
        output and other and output.resolve() == other.resolve() for other in others
    ):
        raise UserError(f"{flag} would overwrite {output}, which is in use. Name another file.")
