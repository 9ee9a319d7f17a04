"""The samples of docs/library.md print what their comments say."""

import re
from pathlib import Path

PAGE = (Path(__file__).parents[2] / "docs" / "library.md").read_text()


def test_samples_print_what_their_comments_say(capsys):
    samples = re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL)
    assert samples
    for sample in samples:
        exec(sample, {})
        assert capsys.readouterr().out.splitlines() == re.findall(r"  # (.*)", sample)
