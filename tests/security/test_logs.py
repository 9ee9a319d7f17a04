"""Users' text stays text in the log, whatever its format."""

import json
import logging
from datetime import datetime

import pytest

from spade_service.cli.logs import start_logging
from spade_service.cli.main import main

HOSTILE = 'a\n{"level": "error"}\r\x1b[2J\x7f\x9b\u202e\udcff %s é'


@pytest.fixture(autouse=True)
def _text_afterwards():
    yield
    start_logging()


@pytest.mark.parametrize("log_format", ["text", "json"])
def test_record_is_one_printable_line(log_format, capsys):
    start_logging(log_format)
    logging.getLogger("spade_service.any").warning("account %s", HOSTILE)
    line = capsys.readouterr().err.removesuffix("\n")
    assert line.isprintable()
    if log_format == "text":
        assert r"WARNING account a\n{" in line
    else:
        entry = json.loads(line)
        assert datetime.fromisoformat(entry.pop("time")).tzinfo is not None
        message = f"account {HOSTILE}"
        assert entry == {"level": "warning", "logger": "spade_service.any", "message": message}


def entries(capsys, status, *arguments):
    with pytest.raises(SystemExit, match=str(status)):
        main([*map(str, arguments), "--log-format=json"])
    return [json.loads(line) for line in capsys.readouterr().err.splitlines()]


def test_notes_are_json_with_their_level(tmp_path, capsys):
    (file := tmp_path / "edges.csv").write_text("source,target\n1,2\n3,\n")
    levels = {each["message"][:7]: each["level"] for each in entries(capsys, 0, "detect", file)}
    assert (levels["skipped"], levels["Loaded "]) == ("warning", "info")


def test_error_in_the_settings_file_is_json(tmp_path, capsys):
    (entry,) = entries(capsys, 1, "detect", "-", "--config", tmp_path / "missing.toml")
    assert entry["level"] == "error"
    assert entry["message"].startswith("cannot read the settings file")


def test_unexpected_error_is_json_with_its_traceback(capsys, monkeypatch):
    monkeypatch.setattr("spade_service.cli.detect.open_file", lambda *_: 1 / 0)
    (entry,) = entries(capsys, 1, "detect", "-")
    assert entry["level"] == "critical"
    assert entry["exception"].endswith("ZeroDivisionError: division by zero")
