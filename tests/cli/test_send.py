from tests.support.broker import unique_name
from tests.support.commands import run_spade
from tests.support.topics import read_json


def test_rows_arrive_in_time_order_in_a_new_topic_and_bad_ones_are_named(any_kafka, tmp_path):
    file = tmp_path / "payments.csv"
    file.write_text("c2,m1,4,102\nc1,m1,lots,101\n007,m1,2.5,100\n")
    topic = unique_name("new")
    done = run_spade("send", file, "--brokers", any_kafka.address, "--topic", topic)
    assert done.returncode == 0
    assert "line 2" in done.stderr
    assert f"Sent 2 transactions to {topic}" in done.stderr
    assert "field names" not in done.stderr
    assert read_json(any_kafka, topic) == [
        {"source": "007", "target": "m1", "amount": 2.5, "timestamp": 100},
        {"source": "c2", "target": "m1", "amount": 4, "timestamp": 102},
    ]


def test_topic_that_refuses_records_is_an_error(kafka, tmp_path):
    file = tmp_path / "edges.txt"
    file.write_text("1 2\n")
    topic = kafka.create_topic(config={"max.message.bytes": "20"})
    done = run_spade("send", file, "--brokers", kafka.address, "--topic", topic)
    assert done.returncode == 1
    assert f"the topic {topic} took 0 transactions, then failed" in done.stderr


def test_renamed_fields_are_sent_under_the_standard_names_with_a_warning(spade, kafka, tmp_path):
    file = tmp_path / "payments.csv"
    file.write_text("card,target\nc1,m1\n")
    topic = kafka.create_topic()
    shown = spade("send", file, "--brokers", kafka.address, "--topic", topic, "--source-field=card")
    assert "Run the service on this topic without --source-field." in shown.err
    assert read_json(kafka, topic) == [{"source": "c1", "target": "m1"}]
