import json

import pytest

from tests.support.commands import run_spade


@pytest.fixture
def write(tmp_path):
    def write(*rows, header="source,target,timestamp,label"):
        path = tmp_path / "transactions.csv"
        path.write_text("\n".join([header, *rows]))
        return path

    return write


def test_alerts_are_the_same_on_every_run_and_prevention_is_reported(write):
    ring = [f"a,b,{time},true" for time in range(8)]
    path = write(*ring, "a,shop,9,false", "x,y,4000,false", "x,z,5000,false")
    first, second = (
        run_spade("replay", path, "--json", env={"PYTHONHASHSEED": seed}) for seed in "12"
    )
    assert first.stdout == second.stdout
    opened, closed = map(json.loads, first.stdout.splitlines())
    assert (opened["type"], opened["event_time"]) == ("opened", "1970-01-01T00:00:05Z")
    assert (closed["type"], closed["ring_id"]) == ("closed", opened["ring_id"])
    assert "prevented: 2 of 8" in first.stderr
    assert "blocked: 1 of 3" in first.stderr


def test_file_without_timestamps_needs_the_window_off(write):
    path = write(*["a,b"] * 6, header="source,target")
    refused = run_spade("replay", path)
    assert refused.returncode == 1
    assert "--window off" in refused.stderr.splitlines()[-1]
    assert "opened" in run_spade("replay", path, "--window", "off").stdout


def test_rows_out_of_time_order_are_warned_of(write):
    result = run_spade("replay", write("a,b,9000,", "a,b,8999,", "a,b,1,"))
    assert "2 rows are out of time order, and 1 came too late" in result.stderr
