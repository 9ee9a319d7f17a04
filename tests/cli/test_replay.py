import json

import pytest

from tests.support.commands import run_spade

PAIRS = ("a,b", "b,c", "c,a")


@pytest.fixture
def write(tmp_path):
    def write(*rows, header="source,target,timestamp,label"):
        path = tmp_path / "transactions.csv"
        path.write_text("\n".join([header, *rows]))
        return path

    return write


def test_alerts_are_the_same_on_every_run_and_prevention_is_reported(write):
    ring = [f"{PAIRS[time % 3]},{time},true" for time in range(11)]
    path = write(*ring, "a,shop,19,false", "x,y,4000,false", "x,z,5000,false")
    first, second = (
        run_spade("replay", path, "--json", "--threshold=3", env={"PYTHONHASHSEED": seed})
        for seed in "12"
    )
    assert first.stdout == second.stdout
    opened, closed = map(json.loads, first.stdout.splitlines())
    assert (opened["type"], opened["event_time"]) == ("opened", "1970-01-01T00:00:08Z")
    assert (closed["type"], closed["ring_id"]) == ("closed", opened["ring_id"])
    assert "prevented: 2 of 11" in first.stderr
    assert "blocked: 1 of 3" in first.stderr


def test_file_without_timestamps_needs_the_window_off(write, spade):
    path = write(*PAIRS * 10, header="source,target")
    assert "--window off" in spade("replay", path, status=1).err.splitlines()[-1]
    assert "opened" in spade("replay", path, "--window", "off").out


def test_rows_are_sorted_unless_that_is_turned_off(write, spade):
    path = write("a,b,9000,", "a,b,8999,", "a,b,1,")
    assert "window had passed" not in spade("replay", path).err
    assert "window had passed: 1." in spade("replay", path, "--no-sort").err


def test_summary_gives_the_scores_by_account_as_json(write, spade, tmp_path):
    labels = tmp_path / "labels.csv"
    labels.write_text("a,-1\nb,+1\nc,-1\n")
    path = write(*[f"{PAIRS[time % 3]},{time}," for time in range(12)])
    arguments = ("replay", path, "--threshold=3", "--labels", labels, "--summary=-")
    assert "--fraud-label" in spade(*arguments, status=1).err
    shown = spade(*arguments, "--fraud-label", "-1")
    assert json.loads(shown.out)["scores"]["precision"] == {"part": 2, "whole": 3, "ratio": 2 / 3}
    assert "were flagged: 2 of 2" in shown.err
    assert "Time to detection: median 7.0 seconds" in shown.err


def test_summary_does_not_overwrite_the_input(write, spade):
    path = write("a,b,1,")
    assert "would overwrite" in spade("replay", path, "--summary", path, status=1).err
    assert "a,b,1" in path.read_text()
