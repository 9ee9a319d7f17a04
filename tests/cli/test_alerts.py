import json
import signal
import subprocess

from tests.support.broker import unique_name
from tests.support.commands import SPADE, clean_environment, run_spade
from tests.support.topics import produce

ODD_ID = "é\x1b[2J\x9b\u202e\n[bold]</script>=1+1"


def alert(ring_id):
    return {
        "alert_id": "a",
        "type": "opened",
        "ring_id": ring_id,
        "metric": "dg",
        "density": 3.5,
        "threshold": 3.0,
        "size": 2,
        "event_time": "2026-03-01T10:15:00Z",
        "detected_at": "2026-03-01T10:15:01Z",
        "flagged": [{"id": ODD_ID, "role": "source", "weight": 7.0, "share": 1.0}],
    }


def test_alerts_print_as_harmless_text_or_json_and_strays_are_named(any_kafka):
    topic = any_kafka.create_topic()
    produce(any_kafka, topic, [b"stray", None, alert("r-1")])
    command = ["alerts", "--brokers", any_kafka.address, "--alerts-topic", topic, "--no-follow"]

    text = run_spade(*command)
    assert text.returncode == 0
    assert text.stdout == (
        "2026-03-01 10:15:00  opened  r-1  size 2  density 3.50  "
        "flagged é\\x1b[2J\\x9b\\u202e\\n[bold]</script>=1+1\n"
    )
    assert "partition 0 offset 0 is not an alert" in text.stderr

    line = run_spade(*command, "--json").stdout
    assert line.isascii()
    assert alert("r-1").items() <= json.loads(line).items()


def test_following_from_now_prints_only_new_alerts_and_ends_on_ctrl_c(any_kafka):
    topic = any_kafka.create_topic()
    produce(any_kafka, topic, [alert("old")])
    command = [SPADE, "alerts", "--brokers", any_kafka.address, "--alerts-topic", topic]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([*command, "--from-now"], env=clean_environment(), **pipes) as process:
        try:
            assert "waiting for new alerts" in process.stderr.readline()
            produce(any_kafka, topic, [alert("new")])
            assert "opened  new" in process.stdout.readline()
            process.send_signal(signal.SIGINT)
            assert process.wait(60) == 0
        finally:
            process.kill()


def test_missing_topic_is_an_error_when_not_following(kafka):
    topic = unique_name("absent")
    done = run_spade("alerts", "--brokers", kafka.address, "--alerts-topic", topic, "--no-follow")
    assert done.returncode == 1
    assert f"the topic {topic} does not exist" in done.stderr
