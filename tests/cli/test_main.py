import re
from pathlib import Path

import pytest

from spade_service.cli.main import main
from spade_service.cli.options import settings_of
from spade_service.cli.serve import serve
from spade_service.settings import flag_of, variable_of
from tests.support.broker import free_ports
from tests.support.commands import run_spade


def test_every_setting_of_serve_is_in_its_help_and_in_the_docs(capsys):
    with pytest.raises(SystemExit, match="0"):
        main(["serve", "--help"])
    shown = capsys.readouterr().out
    page = (Path(__file__).parents[2] / "docs/configuration.md").read_text()
    for name in settings_of(serve):
        assert flag_of(name) in shown
        assert variable_of(name) in shown
        assert f"| `{flag_of(name)}`" in page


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
