import json
from itertools import combinations

import pytest

from tests.support.commands import run_spade


@pytest.fixture
def two_cliques(tmp_path):
    path = tmp_path / "edges.txt"
    pairs = [*combinations("abcd", 2), *combinations("vwxyz", 2), ("p", "q")]
    path.write_text("".join(f"{source} {target}\n" for source, target in pairs))
    return path


def test_json_holds_the_densest_community_and_its_sides(two_cliques):
    [found] = json.loads(run_spade("detect", two_cliques, "--json").stdout)["communities"]
    assert (found["density"], found["size"]) == (2, 5)
    sides = ["".join(sorted(found[side])) for side in ("members", "sources", "targets")]
    assert sides == ["vwxyz", "vwxy", "wxyz"]


def test_threshold_lists_every_ring_densest_first(two_cliques):
    lines = run_spade("detect", two_cliques, "--threshold", "1.5").stdout.splitlines()
    assert lines[::2] == [
        "Ring 1: 5 accounts, density 2.000000",
        "Ring 2: 4 accounts, density 1.500000",
    ]


def test_threshold_above_every_group_gives_an_empty_list(two_cliques):
    result = run_spade("detect", two_cliques, "--threshold", "9", "--json")
    assert (result.returncode, json.loads(result.stdout)) == (0, {"communities": []})


def test_dw_without_amounts_is_an_error_that_names_the_cause(two_cliques):
    result = run_spade("detect", two_cliques, "--metric", "dw")
    assert (result.returncode, result.stdout) == (1, "")
    assert "line 1: amount is missing" in result.stderr.splitlines()[-1]


def test_amount_too_large_to_hold_is_an_error_that_names_its_accounts(tmp_path):
    path = tmp_path / "edges.csv"
    path.write_text("a,b,1\nb,c,1e300\n")
    result = run_spade("detect", path, "--metric", "dw")
    assert result.returncode == 1
    assert result.stderr.startswith(f"error: {path}: the transaction 'b' -> 'c': a weight of")


def test_bad_rows_go_to_standard_error_and_escapes_stay_text(tmp_path):
    path = tmp_path / "edges.csv"
    path.write_text("\x1b[2Ja,b,1\n" * 9 + "a,b,x\n" * 7)
    result = run_spade("detect", path)
    assert "\\x1b[2Ja" in result.stdout
    assert "line 10: amount 'x'" in result.stderr
    assert "7 bad rows" in result.stderr


def test_id_that_the_terminal_cannot_encode_is_escaped(tmp_path):
    path = tmp_path / "edges.csv"
    path.write_bytes("José,m1\n".encode())
    assert "Jos\\xe9" in run_spade("detect", path, env={"PYTHONIOENCODING": "ascii"}).stdout


def test_repeated_id_counts_once(tmp_path):
    path = tmp_path / "edges.csv"
    path.write_text("id,source,target\n1,a,b\n2,a,b\n1,a,b\n")
    result = run_spade("detect", path)
    assert "density 1.000000" in result.stdout
    assert "line 4: id '1' was seen before" in result.stderr
