"""What the commands write to a terminal: users' text stays text."""

import io
import logging
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager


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


@contextmanager
def progress_bar() -> Iterator[Callable[[str, float | None], None]]:
    """Yield a function that shows a stage and the part of it done, if there is a terminal."""
    if not sys.stderr.isatty():
        yield lambda _stage, _part: None
        return
    # Only a terminal pays for these imports.
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True, soft_wrap=True, markup=False)
    # Results pass through the bar's console only if they share the screen with it.
    with Progress(console=console, transient=True, redirect_stdout=sys.stdout.isatty()) as bar:
        task = bar.add_task("Reading", total=None)

        def show(stage: str, part: float | None) -> None:
            if stage != bar.tasks[0].description:
                bar.reset(task, description=stage)
            if part is not None:
                bar.update(task, total=1, completed=part)

        yield show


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
