import os

import pytest

from spade_service.cli.main import main


@pytest.fixture
def spade(capsys, monkeypatch):
    """Runs a command in this process, checks its exit status, and returns `out` and `err`."""
    for name in [name for name in os.environ if name.startswith("SPADE_")]:
        monkeypatch.delenv(name)

    def spade(*arguments, status=0):
        with pytest.raises(SystemExit) as stopped:
            main(list(map(str, arguments)))
        shown = capsys.readouterr()
        assert stopped.value.code == status, shown.err
        return shown

    return spade
