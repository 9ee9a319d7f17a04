"""The installed commands, real Apache Kafka, and a subscriber that shares no code with them."""

import gzip
import json
from collections import defaultdict
from itertools import product
from random import Random

from tests.support.commands import run_spade, serving
from tests.support.topics import produce, read_json, read_topic

OTC_OPTIONS = ("--metric", "dg", "--window", "1d", "--threshold", "3")
BROKEN = [b"not json", b"\xff\xfe", b"[1, 2]", b'{"source": "alone"}', b'{"source": "c-1", "tar']


def flagged_by_ring(alerts):
    rings = defaultdict(list)
    for alert in alerts:
        rings[alert["ring_id"]] += [account["id"] for account in alert["flagged"]]
    return rings


def test_bitcoin_otc_opens_rings_through_kafka_and_replay_finds_its_54_accounts(
    kafka, data_dir, tmp_path
):
    with gzip.open(data_dir / "soc-sign-bitcoinotc.csv.gz", "rt") as file:
        rows = [row for row in file if int(row.split(",")[2]) > 0]
    ratings = tmp_path / "positive.csv"
    ratings.write_text("".join(rows))
    topic = kafka.create_topic(partitions=1)

    with serving(kafka, topic, *OTC_OPTIONS) as service:
        sent = run_spade("send", ratings, "--brokers", kafka.address, "--topic", topic)
        assert sent.returncode == 0, sent.stderr
        service.wait_for_records(len(rows))
        assert service.stop() == 0
    served = read_json(kafka, service.alerts_topic)
    replay = run_spade("replay", ratings, "--json", *OTC_OPTIONS)
    assert replay.returncode == 0, replay.stderr
    replayed = [json.loads(line) for line in replay.stdout.splitlines()]

    replay_accounts = {
        account["id"] for alert in replayed for account in alert["flagged"] + alert["bystanders"]
    }
    assert len(replay_accounts) == 54
    unscreened = run_spade("replay", ratings, "--json", "--min-share", "off", *OTC_OPTIONS)
    rings = flagged_by_ring(map(json.loads, unscreened.stdout.splitlines()))
    assert set().union(*rings.values()) == replay_accounts
    opened = [alert for alert in served if alert["type"] == "opened"]
    assert opened
    assert all(alert["density"] >= 3 and alert["flagged"] for alert in opened)
    # The service answers for batches, so it may miss a brief ring but can never see another.
    assert set().union(*flagged_by_ring(served).values()) <= replay_accounts
    assert read_topic(kafka, service.dead_letter_topic) == []


def test_two_rings_among_broken_records_on_four_partitions_are_both_announced_whole(kafka):
    def ring(name, customers, merchants, repeats):
        sources = [f"{name}-c{number}" for number in range(customers)]
        targets = [f"{name}-m{number}" for number in range(merchants)]
        return {*sources, *targets}, list(product(sources, targets)) * repeats

    # Densities 12 and 4.
    strong, strong_pairs = ring("strong", 6, 3, repeats=6)
    weak, weak_pairs = ring("weak", 8, 8, repeats=1)
    random = Random(7)
    honest_pairs = [(f"c-{number}", f"m-{random.randrange(50)}") for number in range(1000)]
    records = [
        {"source": source, "target": target}
        for source, target in strong_pairs + weak_pairs + honest_pairs
    ]
    records += BROKEN * 4 + [None] * 12
    random.shuffle(records)
    topic = kafka.create_topic(partitions=4)

    with serving(kafka, topic, "--metric", "dg", "--threshold", "3") as service:
        produce(kafka, topic, records, partitions=4)
        service.wait_for_records(len(records))
        assert service.metric("spade_records_total", outcome="tombstone") == 12
        assert service.metric("spade_open_rings") == 2
        assert service.stop() == 0

    messages = read_topic(kafka, service.alerts_topic)
    alerts = [json.loads(message.value()) for message in messages]
    announced = sorted(sorted(members) for members in flagged_by_ring(alerts).values())
    assert announced == [sorted(strong), sorted(weak)]
    assert [message.key().decode() for message in messages] == [a["ring_id"] for a in alerts]

    letters = read_topic(kafka, service.dead_letter_topic)
    assert len(letters) == len(BROKEN) * 4
    places = set()
    for letter in letters:
        headers = dict(letter.headers())
        assert headers["spade.reason"]
        assert headers["spade.topic"].decode() == topic
        index = int(headers["spade.offset"]) * 4 + int(headers["spade.partition"])
        assert records[index] == letter.value()
        places.add(index)
    assert len(places) == len(letters)
