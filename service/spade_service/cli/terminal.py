"""What the commands write to a terminal: users' text stays text."""

import io
import logging
import sys


def printable(text: str) -> str:
    """The text on one line, with control and invisible characters spelled as escapes."""
    if text.isprintable():
        return text
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def escape_unencodable_output() -> None:
    """Spell a character that the terminal's encoding lacks as an escape, as standard error does."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")


def note(message: str) -> None:
    """Write progress or a warning to standard error, which leaves standard output to results."""
    print(printable(message), file=sys.stderr, flush=True)


class _LogHandler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        try:
            note(self.format(record))
        except OSError:
            self.handleError(record)


_HANDLER = _LogHandler()
_HANDLER.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(message)s"))


def start_logging(level: int = logging.INFO) -> None:
    """Send the service's log to standard error."""
    logger = logging.getLogger("spade_service")
    logger.addHandler(_HANDLER)
    logger.setLevel(level)
