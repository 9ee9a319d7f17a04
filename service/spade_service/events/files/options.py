"""The settings that say how a file is read."""

import codecs
from typing import Annotated

from pydantic import AfterValidator, Field

from spade_service.events.options import MappingOptions

_SEPARATOR_NAMES = {
    "comma": ",",
    "semicolon": ";",
    "tab": "\t",
    "\\t": "\t",
    "bar": "|",
    "space": " ",
}


def _check_separator(name: str) -> str:
    separator = _SEPARATOR_NAMES.get(name.lower(), name)
    if len(separator) != 1 or separator.isalnum() or separator in '"\r\n\0':
        raise ValueError("expected comma, semicolon, tab, bar, space or one punctuation mark")
    return separator


def _check_encoding(name: str) -> str:
    try:
        "a".encode(name)
    except (LookupError, ValueError):
        raise ValueError("expected an encoding such as utf-8, cp1252 or shift_jis") from None
    return codecs.lookup(name).name


class FileOptions(MappingOptions):
    """What every command that reads a file takes. None leaves a matter to the file's content."""

    columns: str | None = Field(
        default=None,
        description="The file's columns in order, of source, target, amount, timestamp, id and "
        "label; +NAME is an extra field, and _ skips one. "
        "Default: the header, else source,target,amount,timestamp.",
    )
    separator: Annotated[str, AfterValidator(_check_separator)] | None = Field(
        default=None,
        description="What stands between columns: comma, semicolon, tab, bar, space or a "
        "character. Default: told from the first rows.",
    )
    encoding: Annotated[str, AfterValidator(_check_encoding)] | None = Field(
        default=None,
        description="The encoding of a text file, such as cp1251. Default: told from the content.",
    )
    sheet: str | None = Field(
        default=None, description="The name of the sheet to read, in a workbook with several."
    )
    strict: bool = Field(default=False, description="Stop at the first bad row, with an error.")
    sort: bool = Field(
        default=True,
        description="Put the rows in time order first, where order matters. On unless turned "
        "off, which takes them as they come.",
    )
