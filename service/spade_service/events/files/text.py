"""The lines of a text file, in whatever encoding it was saved."""

import codecs
import io
import re
from collections.abc import Callable, Iterator

from spade_service.errors import UserError
from spade_service.events.files.content import Content, OnPart

MAX_LINE_LENGTH = 1 << 20

# The mark of UTF-32 starts with that of UTF-16, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (codecs.BOM_UTF8, "utf-8"),
)
_HEAD_BYTES = 64
_UNDECODED = re.compile("[\ud800-\udfff]")
# Western words have an accent here and there; other scripts are all high bytes.
_OTHER_SCRIPT = re.compile(rb"[\x80-\xff]{4}")
_ESCAPE = "spade-escape"


def _escape(error: UnicodeError) -> tuple[str, int]:
    """As surrogateescape, for low bytes too, so that a fault is found on its own line."""
    assert isinstance(error, UnicodeDecodeError)
    return "".join(chr(0xDC00 + byte) for byte in error.object[error.start : error.end]), error.end


codecs.register_error(_ESCAPE, _escape)


class Text:
    """A byte-order mark outranks `encoding`, which outranks what the bytes suggest.

    With no `on_note`, a code page can be neither named nor assumed.
    """

    def __init__(
        self, content: Content, encoding: str | None, on_note: Callable[[str], None] | None = None
    ) -> None:
        self.name = content.name
        self._content = content
        self._on_note = on_note
        self._advice = "Save it as UTF-8"
        if on_note is not None:
            self._advice += ", or name its encoding with --encoding, such as cp1251"
        head = content.open().read(_HEAD_BYTES)
        marked = next((name for mark, name in _MARKS if head.startswith(mark)), None)
        self._encoding = marked or encoding or _unmarked_utf16(head)
        # With no encoding known, the first line that is not ASCII decides for all the others.
        self._is_western: bool | None = None

    def lines(self, on_part: OnPart | None = None, *, split_long: bool = False) -> Iterator[str]:
        """With `split_long`, a line over the limit comes in pieces."""
        stream = io.TextIOWrapper(self._content.open(on_part), self._encoding or "utf-8", _ESCAPE)
        number = 1
        try:
            while line := stream.readline(MAX_LINE_LENGTH + 1):
                is_whole = len(line) <= MAX_LINE_LENGTH or line[-1] == "\n"
                if "\0" in line:
                    raise UserError(
                        f"{self.name}, line {number}: holds a NUL byte, so it is neither text "
                        "nor a format that Spade reads. Save the file as CSV in UTF-8."
                    )
                if not is_whole and not split_long:
                    raise UserError(
                        f"{self.name}, line {number}: longer than {MAX_LINE_LENGTH:,} characters. "
                        "Put each transaction on a line of its own."
                    )
                yield line if line.isascii() else self._checked(line, number)
                number += is_whole
        except UnicodeError as error:
            raise UserError(
                f"{self.name} is not {self._encoding}: {error}. {self._advice}."
            ) from None

    def _checked(self, line: str, number: int) -> str:
        # Files that were joined keep a mark each.
        line = line.lstrip("\ufeff")
        is_undecoded = _UNDECODED.search(line) is not None
        if self._encoding is not None:
            if is_undecoded:
                raise self._fault(number, f"not {self._encoding} text")
            return line
        if self._is_western not in (None, is_undecoded):
            raise self._fault(number, "the file is partly UTF-8 and partly not")
        if is_undecoded:
            line = self._as_western(line, number)
        self._is_western = is_undecoded
        return line

    def _as_western(self, line: str, number: int) -> str:
        raw = line.encode(errors="surrogateescape")
        line = raw.decode("cp1252", _ESCAPE)
        if _OTHER_SCRIPT.search(raw) or _UNDECODED.search(line):
            raise self._fault(number, "neither UTF-8 nor Western European text")
        if self._is_western is None:
            if self._on_note is None:
                raise self._fault(number, "not UTF-8 text")
            self._on_note(
                f"warning: {self.name}, line {number}, is not UTF-8, so the file is read as "
                "Windows-1252. If names look wrong, give --encoding."
            )
        return line

    def _fault(self, number: int, fault: str) -> UserError:
        return UserError(f"{self.name}, line {number}: {fault}. {self._advice}.")


def _unmarked_utf16(head: bytes) -> str | None:
    even, odd = head[::2].count(0), head[1::2].count(0)
    if 4 * abs(even - odd) <= len(head):
        return None
    return "utf-16-le" if odd > even else "utf-16-be"
