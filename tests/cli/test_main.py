import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from spade_service.cli.main import main
from spade_service.cli.options import settings_of
from spade_service.cli.serve import serve
from spade_service.settings import flag_of, variable_of
from tests.support.broker import free_ports
from tests.support.commands import SPADE, clean_environment, run_spade


def test_every_setting_of_serve_is_in_its_help(capsys):
    with pytest.raises(SystemExit, match="0"):
        main(["serve", "--help"])
    shown = capsys.readouterr().out
    for name in settings_of(serve):
        assert flag_of(name) in shown
        assert variable_of(name) in shown


def test_wrong_value_in_the_settings_file_is_one_line_naming_it(tmp_path):
    file = tmp_path / "spade.toml"
    file.write_text('window = "soon\\u001b[2J"')
    done = run_spade("serve", "--embedded", "--http=off", env={"SPADE_CONFIG": str(file)})
    assert done.returncode == 1
    assert done.stderr.startswith(f"error: window in {file} is 'soon\\x1b[2J': expected a duration")
    assert done.stderr.count("\n") == 1


@pytest.mark.parametrize("command", ["serve", "send", "alerts"])
def test_unreachable_broker_is_one_line_naming_it(command, tmp_path):
    file = tmp_path / "edges.csv"
    file.write_text("source,target,timestamp\n1,2,2026-03-14T10:00:00Z\n")
    address = f"127.0.0.1:{free_ports(1)[0]}"
    extra = {"serve": ["--http=off"], "send": [file], "alerts": []}[command]
    done = run_spade(command, *extra, "--brokers", address, "--broker-timeout=0.5")
    assert (done.returncode, done.stdout) == (1, "")
    assert re.fullmatch(f"error: no Kafka broker answered at {address} .*--brokers\n", done.stderr)


def detect_into(output):
    """With buffered output, whose fault shows only in the last flush."""
    return subprocess.run(
        [SPADE, "detect", "-"],
        input="ann,bob\n",
        env=clean_environment() | {"PYTHONUNBUFFERED": ""},
        stdout=output,
        stderr=subprocess.PIPE,
        text=True,
    )


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
def test_full_disk_is_one_line():
    with open("/dev/full", "w") as full:
        done = detect_into(full)
    assert done.returncode == 1
    assert re.fullmatch("Loaded .*\nerror: cannot write: No space left.*\n", done.stderr)


def test_closed_pipe_ends_quietly():
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "w") as pipe:
        done = detect_into(pipe)
    assert done.returncode == 1
    assert re.fullmatch("Loaded .*\n", done.stderr)


@pytest.mark.parametrize(("fault", "is_shown"), [("KeyboardInterrupt", False), ("KeyError", True)])
def test_only_ctrl_c_during_the_imports_has_no_traceback(fault, is_shown):
    code = f"import spade_service.cli; raise {fault}"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.returncode != 0
    assert ("Traceback" in done.stderr) == is_shown
