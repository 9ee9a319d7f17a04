"""The `spade` command: it parses and prints, and the logic lives below it."""

import sys
from types import TracebackType

_show_exception = sys.excepthook


def _show_unless_interrupted(
    kind: type[BaseException], error: BaseException, traceback: TracebackType | None
) -> None:
    if not isinstance(error, KeyboardInterrupt):
        _show_exception(kind, error, traceback)


# Ctrl-C can come while the commands are being imported, before `main` is there to catch it.
sys.excepthook = _show_unless_interrupted
