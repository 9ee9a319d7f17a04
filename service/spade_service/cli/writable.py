"""Finds out before a long run whether its results can be written."""

import os
from pathlib import Path

from spade_service.cli.output_file import STANDARD_OUTPUT
from spade_service.errors import UserError


def check_writable(*paths: Path | None) -> None:
    """Opens nothing, so that a run that fails leaves an earlier result as it was."""
    for path in paths:
        if path is None or path == STANDARD_OUTPUT:
            continue
        if os.path.isdir(path):
            raise UserError(f"cannot write {path}: it is a folder. Name a file.")
        if not os.path.isdir(path.parent):
            raise UserError(f"cannot write {path}: there is no folder {path.parent}")
        if not os.access(path if os.path.exists(path) else path.parent, os.W_OK):
            raise UserError(f"cannot write {path}: permission denied")
