"""The committed dashboards, and their arithmetic on made-up series."""

import yaml

from deploy.dashboards.files import FOLDER, dashboard_files
from tests.deploy.files import panels, promql
from tests.deploy.tools import check


def test_the_json_is_current():
    committed = {path: path.read_text() for path in FOLDER.iterdir()}
    assert committed == dashboard_files(), "run python -m deploy.dashboards"


def test_every_panel_has_a_unit_a_description_and_a_query():
    for title, panel in panels().items():
        assert panel["fieldConfig"]["defaults"]["unit"], title
        assert panel["description"].endswith("."), title
        legends = [target["legendFormat"] for target in panel["targets"]]
        assert legends, title
        for override in panel["fieldConfig"]["overrides"]:
            assert override["matcher"]["options"] in legends, title


def assert_shows(tmp_path, series, expected):
    """Each panel's first query after ten minutes, in thousandths. None stands for no data."""
    inputs = [
        {"series": "spade_" + name.replace("{", '{job="spade",'), "values": values}
        for name, values in series.items()
    ]
    checks = [
        {
            "expr": f"round(1000 * ({promql(panels()[title]['targets'][0], '5m')}))",
            "eval_time": "10m",
            "exp_samples": [] if value is None else [{"labels": "{}", "value": value}],
        }
        for title, value in expected.items()
    ]
    case = {"interval": "1m", "input_series": inputs, "promql_expr_test": checks}
    (tmp_path / "test.yml").write_text(yaml.safe_dump({"tests": [case]}))
    check("promtool", "test", "rules", tmp_path / "test.yml")


def test_a_ratio_weighs_replicas_by_their_traffic_through_a_restart(tmp_path):
    series = {
        'suspicious_transactions_total{instance="a",basis="label"}': "0+900x7 900+900x2",
        'prevented_transactions_total{instance="a",basis="label"}': "0+810x7 810+810x2",
        'suspicious_transactions_total{instance="b",basis="label"}': "0+100x10",
        'prevented_transactions_total{instance="b",basis="label"}': "0+10x10",
        'suspicious_transactions_total{instance="standby",basis="label"}': "0x10",
        'prevented_transactions_total{instance="standby",basis="label"}': "0x10",
    }
    assert_shows(tmp_path, series, {"Fraud prevented": 820})


def test_a_percentile_pools_the_buckets_of_replicas(tmp_path):
    series = {
        'latency_seconds_bucket{instance="a",le="0.1"}': "0+80x7 80+80x2",
        'latency_seconds_bucket{instance="a",le="1.0"}': "0+80x7 80+80x2",
        'latency_seconds_bucket{instance="a",le="+Inf"}': "0+80x7 80+80x2",
        'latency_seconds_count{instance="a"}': "0+80x7 80+80x2",
        'latency_seconds_bucket{instance="b",le="0.1"}': "0x10",
        'latency_seconds_bucket{instance="b",le="1.0"}': "0+48x10",
        'latency_seconds_bucket{instance="b",le="+Inf"}': "0+48x10",
        'latency_seconds_count{instance="b"}': "0+48x10",
    }
    assert_shows(tmp_path, series, {"Latency": 80, "Within 100 ms": 625})


def test_no_traffic_shows_no_ratio_and_no_percentile(tmp_path):
    names = [
        'honest_transactions_total{instance="a"}',
        'honest_blocked_transactions_total{instance="a"}',
        'latency_seconds_bucket{instance="a",le="0.1"}',
        'latency_seconds_bucket{instance="a",le="+Inf"}',
        'latency_seconds_count{instance="a"}',
    ]
    expected = dict.fromkeys(["Honest blocked", "Latency", "Within 100 ms"])
    assert_shows(tmp_path, dict.fromkeys(names, "0x10"), expected)


def test_a_hand_over_counts_neither_lag_nor_a_shard_twice(tmp_path):
    series = {
        'state{instance="a",state="active"}': "1x10",
        'shards{instance="a"}': "2x10",
        'shard_owner{instance="a",shard="0"}': "1x10",
        'shard_owner{instance="b",shard="0"}': "1x10",
        'consumer_lag{instance="a",partition="0"}': "7x10",
        'consumer_lag{instance="b",partition="0"}': "7x10",
    }
    assert_shows(tmp_path, series, {"Total lag": 7000, "Shards with no owner": 1000})
