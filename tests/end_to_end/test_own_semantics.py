"""A user's metric, priors and no threshold, on real Apache Kafka."""

from tests.support.commands import run_spade, serving
from tests.support.topics import produce, read_json, read_topic


def test_own_metric_with_no_threshold_announces_each_account_that_joins(kafka, tmp_path):
    (metric := tmp_path / "risk.py").write_text(
        "def esusp(edge, graph):\n"
        "    assert set(edge.fields) <= {'risk'}\n"
        "    return float(edge.fields['risk'])\n"
    )
    (priors := tmp_path / "priors.csv").write_text("a,2\n")
    (file := tmp_path / "payments.csv").write_text("source,target,risk,label\na,b,10,1\nx,y,1,0\n")
    topic = kafka.create_topic(partitions=1)
    options = ("--metric", f"{metric}:esusp", "--priors", priors, "--threshold", "off")

    with serving(kafka, topic, *options) as service:
        assert run_spade("send", file, "--brokers", kafka.address, "--topic", topic).returncode == 0
        service.wait_for_records(2)
        inside = {"source": "b", "target": "a", "risk": 3}
        failing = {"id": "t-4", "source": "d", "target": "a"}
        produce(kafka, topic, [inside, failing, {"source": "c", "target": "a", "risk": 9}])
        service.wait_for_records(5)
        assert service.metric("spade_dead_letters_total", reason="metric_failed") == 1
        assert service.stop() == 0

    assert [
        (alert["type"], alert["density"], alert["threshold"], [a["id"] for a in alert["flagged"]])
        for alert in read_json(kafka, service.alerts_topic)
    ] == [("opened", 6, None, ["a", "b"]), ("grew", 8, None, ["c"])]
    [letter] = read_topic(kafka, service.dead_letter_topic)
    assert dict(letter.headers())["spade.detail"] == (
        b"id 't-4', transaction 'd' -> 'a': esusp raised KeyError('risk')"
    )
