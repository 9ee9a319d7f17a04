"""The libraries that read binary formats: one may be absent, and any may fail on a bad file."""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec

from spade_service.errors import UserError
from spade_service.events.files.content import damaged
from spade_service.events.files.headings import LayoutError


def require(package: str, extra: str, subject: str) -> None:
    if find_spec(package) is None:
        raise UserError(f"{subject}, which needs {package}: pip install 'spade-fraud[{extra}]'")


@contextmanager
def blaming_the_file(name: str) -> Iterator[None]:
    """The libraries name no set of exceptions for damaged input, and raise all kinds."""
    try:
        yield
    except (UserError, LayoutError):
        raise
    except Exception as error:
        raise damaged(name, error) from None
