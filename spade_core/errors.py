"""What the library raises, besides ValueError for a wrong option."""

import reprlib

_SHORT = reprlib.Repr()
_SHORT.maxstring = _SHORT.maxother = 80


class SpadeError(Exception):
    """The base of the library's own errors."""


class BusyError(SpadeError, RuntimeError):
    """A call was made during another: from a second thread, or from a callback."""


class TransactionError(SpadeError, ValueError):
    """A transaction was refused. The graph is as it was before the call."""

    row: int | None = None
    """Its index in the batch, from zero; None outside one."""

    def locate(self, row: int | None, source: object, target: object) -> None:
        """Puts the transaction's place and accounts before the message."""
        self.row = row
        place = "transaction" if row is None else f"row {row},"
        self.args = (f"{place} {shown(source)} -> {shown(target)}: {self}",)


class TransactionTypeError(TransactionError, TypeError):
    """An id, an amount or a timestamp has a type that cannot be one."""


class WeightOverflowError(TransactionError, OverflowError):
    """A weight, or the sum of an account's weights, would not fit."""


class SnapshotError(SpadeError, ValueError):
    """A saved graph is damaged, is of a later format, or needs other callbacks."""


def shown(value: object) -> str:
    """A value as it goes into a message: escaped, and cut if long."""
    if isinstance(value, int) and value.bit_length() > 256:
        return f"<a number of {value.bit_length()} bits>"
    return _SHORT.repr(value)
