"""The README's examples, run as they stand."""

import os
import re
import subprocess
from pathlib import Path

from tests.support.commands import SPADE, clean_environment

README = (Path(__file__).parents[1] / "README.md").read_text()


def example(heading):
    return re.search(rf"^## {heading}\n.*?```\w+\n(.*?)```", README, re.MULTILINE | re.DOTALL)[1]


def test_library_example_prints_what_its_comment_says(capsys):
    code = example("The library")
    exec(code, {})
    assert capsys.readouterr().out == code.rpartition("# ")[2]


def test_file_example_finds_its_ring_with_both_commands(tmp_path):
    environment = clean_environment()
    environment["PATH"] = f"{Path(SPADE).parent}{os.pathsep}{environment['PATH']}"
    output = subprocess.check_output(
        ["sh", "-ec", example("Files")], cwd=tmp_path, env=environment, text=True
    )
    assert "Densest community: 3 accounts" in output
    assert re.search(r"opened .* flagged ann, bob, cy\n", output)
