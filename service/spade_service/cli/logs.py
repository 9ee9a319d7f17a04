"""Standard error: the log, notes and the last error, as text or as JSON. Each is one line."""

import json
import logging
import sys
from datetime import UTC, datetime

_NOTE_LEVELS = {"error": logging.ERROR, "warning": logging.WARNING}


def printable(text: str) -> str:
    """The text on one line, with control and invisible characters spelled as escapes."""
    if text.isprintable():
        return text
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


class _TextFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return printable(super().format(record))


class _JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        entry = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": record.getMessage(),
        }
        if record.exc_info:
            entry["exception"] = self.formatException(record.exc_info)
        # All but printable ASCII is escaped, so no text can end the line or reach a terminal.
        return json.dumps(entry)


class _Handler(logging.Handler):
    """Looks standard error up at each record, because a progress bar replaces it."""

    def emit(self, record: logging.LogRecord) -> None:
        try:
            sys.stderr.write(self.format(record) + "\n")
            sys.stderr.flush()
        except OSError:
            self.handleError(record)


_HANDLER = _Handler()


def start_logging(log_format: str = "text") -> None:
    """Send the service's log, and the warnings of its libraries, to standard error."""
    as_json = log_format == "json"
    _HANDLER.setFormatter(
        _JsonFormatter() if as_json else _TextFormatter("%(asctime)s %(levelname)s %(message)s")
    )
    logging.captureWarnings(as_json)
    logging.getLogger().addHandler(_HANDLER)
    logging.getLogger("spade_service").setLevel(logging.INFO)


def logs_json() -> bool:
    return isinstance(_HANDLER.formatter, _JsonFormatter)


def note(message: str) -> None:
    """Write progress or a warning to standard error, which leaves standard output to results."""
    if not logs_json():
        print(printable(message), file=sys.stderr, flush=True)
        return
    label, _, rest = message.partition(": ")
    level = _NOTE_LEVELS.get(label, logging.INFO)
    logging.getLogger("spade_service.cli").log(
        level, "%s", rest if level > logging.INFO else message
    )
