"""The lines of a text file, gzipped or not."""

import codecs
import gzip
import io
import zlib
from collections.abc import Iterator
from pathlib import Path

from spade_service.errors import UserError

_MAX_LINE_LENGTH = 1_000_000
_GZIP_MAGIC = b"\x1f\x8b"


def read_lines(path: Path) -> Iterator[str]:
    """Yield each line. The content, not the name, tells gzip and UTF-16 from plain UTF-8."""
    try:
        with path.open("rb") as file, _as_text(file) as text:
            number = 0
            while line := text.readline(_MAX_LINE_LENGTH + 1):
                number += 1
                if len(line) > _MAX_LINE_LENGTH:
                    raise UserError(
                        f"{path}, line {number}: longer than {_MAX_LINE_LENGTH:,} characters. "
                        "Put each transaction on a line of its own."
                    )
                if "\0" in line or not (line.isascii() or _is_unicode(line)):
                    raise UserError(
                        f"{path}, line {number}: not UTF-8 text. Save the file as CSV in UTF-8."
                    )
                yield line
    except (EOFError, zlib.error, gzip.BadGzipFile, UnicodeError) as error:
        raise UserError(f"{path} is damaged or cut short: {error}.") from None
    except OSError as error:
        raise UserError(f"Cannot read {path}: {error.strerror}.") from None


def _as_text(file: io.BufferedReader) -> io.TextIOWrapper:
    content = gzip.GzipFile(fileobj=file) if file.peek(2).startswith(_GZIP_MAGIC) else file
    is_utf16 = content.peek(2).startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    # Bad bytes are kept as surrogates, so that the error can name their line.
    return io.TextIOWrapper(content, "utf-16" if is_utf16 else "utf-8-sig", "surrogateescape")


def _is_unicode(line: str) -> bool:
    try:
        line.encode()
    except UnicodeEncodeError:
        return False
    return True
