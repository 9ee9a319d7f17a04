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


def test_report_that_cannot_be_written_is_refused_before_the_run(write, spade, tmp_path):
    path = write(*[f"{PAIRS[time % 3]},{time}," for time in range(12)])
    for report, advice in (path, "would overwrite"), (tmp_path / "no/r.html", "no folder"):
        shown = spade("replay", path, "--report", report, status=1)
        assert advice in shown.err
        assert not shown.out


def test_failed_run_leaves_the_last_report(spade, tmp_path):
    (report := tmp_path / "report.html").write_text("earlier")
    spade("replay", tmp_path / "absent.csv", "--report", report, status=1)
    assert report.read_text() == "earlier"


def test_unreadable_amounts_matter_only_to_a_metric_that_weighs_them(write, spade):
    rows = [f'{PAIRS[time % 3]},{time},"1,234"' for time in range(12)]
    path = write(*rows, header="source,target,timestamp,amount")
    for command in ("replay", "calibrate"):
        spade(command, path)
        assert "amount" in spade(command, path, "--metric=dw", status=1).err


def test_very_large_ring_is_flagged_whole_by_the_end_of_the_file(write, spade):
    path = write(*[f"c{payer},{shop},0," for payer in range(1_500) for shop in "XY"])
    shown = spade("replay", path, "--threshold=1.5", "--summary=-")
    assert json.loads(shown.out)["accounts_flagged"] == 1_502
