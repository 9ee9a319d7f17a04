import random
from itertools import combinations

import pytest

from spade_core import Spade
from spade_service.detection.options import DetectionOptions
from spade_service.detection.pipeline import Pipeline
from spade_service.events.transaction import Rejected, Transaction


def make(**options):
    """By default four accounts that all trade with each other are a ring, and three are not."""
    defaults = {"threshold": 1.5, "window": 100, "grace": 10}
    return Pipeline(DetectionOptions(**defaults | options), lambda: 5000.0)


def clique(accounts):
    return list(combinations(accounts, 2))


def feed(pipeline, pairs, time, **fields):
    alerts = []
    for source, target in pairs:
        pipeline.take(Transaction(source, target, timestamp=time, **fields))
        if pipeline.pending:
            alerts += pipeline.answer()
    return alerts


def tick(pipeline, time):
    return feed(pipeline, [(f"payer {time}", f"payee {time}")], time)


def flagged(alert):
    return "".join(sorted(account.id for account in alert.flagged))


def test_dense_group_opens_a_ring_with_each_members_part():
    [alert] = feed(make(), [("a", "shop"), *clique("abcd")], 7)
    assert (alert.type, alert.size, alert.density, alert.threshold) == ("opened", 4, 1.5, 1.5)
    assert (alert.event_time.timestamp(), alert.detected_at.timestamp()) == (7, 5000)
    assert [(each.id, each.role, each.weight, each.share) for each in alert.flagged] == [
        ("a", "source", 3, 0.75),
        ("b", "both", 3, 1),
        ("c", "both", 3, 1),
        ("d", "target", 3, 1),
    ]


def test_heavier_ring_sends_nothing_and_a_new_member_is_flagged_alone():
    pipeline = make()
    [opened] = feed(pipeline, clique("abcd"), 0)
    assert feed(pipeline, clique("abcd"), 1) == []
    [grew] = feed(pipeline, [("e", "a"), ("e", "b")], 2)
    assert (grew.type, grew.ring_id, grew.size, flagged(grew)) == ("grew", opened.ring_id, 5, "e")
    assert grew.alert_id != opened.alert_id


def test_merge_keeps_the_oldest_id_and_names_the_absorbed():
    pipeline = make()
    older, newer = feed(pipeline, clique("wxyz") + clique("abcde")[4:], 0)
    [merged] = feed(pipeline, [("b", "w")], 1)
    assert (merged.type, merged.ring_id, merged.size) == ("grew", older.ring_id, 8)
    assert (merged.absorbed, merged.flagged) == ([newer.ring_id], [])
    [closed] = tick(pipeline, 200) + tick(pipeline, 210)
    assert (closed.type, closed.ring_id) == ("closed", older.ring_id)


def test_split_ring_keeps_one_id_until_its_last_piece_ends():
    pipeline = make()
    feed(pipeline, [("a", "w")], 0)
    opened = feed(pipeline, clique("abcd"), 10)[0]
    feed(pipeline, clique("wxyz"), 50)
    assert tick(pipeline, 105) + tick(pipeline, 115) + tick(pipeline, 140) == []
    assert (pipeline.stats().open_rings, pipeline.stats().flagged_accounts) == (1, 8)
    [closed] = tick(pipeline, 150) + tick(pipeline, 160)
    assert (closed.type, closed.ring_id) == ("closed", opened.ring_id)


def test_ring_closes_once_the_grace_has_passed_and_may_open_anew():
    pipeline = make()
    [opened] = feed(pipeline, clique("abcd"), 0)
    assert tick(pipeline, 100) + tick(pipeline, 109) == []
    [closed] = tick(pipeline, 110)
    assert (closed.type, closed.ring_id, closed.flagged) == ("closed", opened.ring_id, [])
    assert (pipeline.stats().open_rings, pipeline.stats().flagged_accounts) == (0, 0)
    [again] = feed(pipeline, clique("abcd"), 111)
    assert (again.type, flagged(again)) == ("opened", "abcd")
    assert again.ring_id != opened.ring_id


def test_ring_that_returns_within_the_grace_sends_nothing():
    pipeline = make()
    feed(pipeline, clique("abcd"), 0)
    assert tick(pipeline, 100) + feed(pipeline, clique("abcd"), 105) + tick(pipeline, 150) == []
    assert pipeline.stats().open_rings == 1


def test_one_answer_serves_a_batch_with_two_rings():
    pipeline = make()
    for source, target in clique("abcd") + clique("vwxyz"):
        pipeline.take(Transaction(source, target, timestamp=0))
    assert sorted(map(flagged, pipeline.answer())) == ["abcd", "vwxyz"]
    assert not pipeline.pending


def test_bipartite_flags_an_id_once_for_each_side():
    pipeline = make(bipartite=True)
    [alert] = feed(pipeline, [("42", "42")] * 3, 0)
    assert [(each.id, each.role) for each in alert.flagged] == [("42", "source"), ("42", "target")]
    assert pipeline.stats().flagged_accounts == 2


def test_no_threshold_follows_the_densest_community():
    pipeline = make(threshold="off", window="off")
    [first] = feed(pipeline, [("a", "b")] * 5, None)
    for _ in range(6):
        pipeline.take(Transaction("x", "y"))
    second, closed = pipeline.answer()
    assert (flagged(first), first.threshold, first.event_time) == ("ab", None, None)
    assert (second.type, flagged(second)) == ("opened", "xy")
    assert (closed.type, closed.ring_id) == ("closed", first.ring_id)


def test_ring_too_big_for_one_message_is_split_and_loses_no_member():
    pipeline = make()
    customers = [f"{number}" + "\x01" * 1000 for number in range(300)]
    for customer in customers * 2:
        pipeline.take(Transaction(customer, "shop", timestamp=0))
    alerts = pipeline.answer()
    assert [(alert.part, alert.parts) for alert in alerts] == [(1, 3), (2, 3), (3, 3)]
    assert len({alert.alert_id for alert in alerts}) == 3
    assert max(len(alert.model_dump_json().encode()) for alert in alerts) < 1_000_000
    members = [account.id for alert in alerts for account in alert.flagged]
    assert sorted(members) == sorted([*customers, "shop"])


@pytest.mark.parametrize(
    ("transaction", "reason", "detail"),
    [
        (Transaction("a", "b", amount=1), "missing_field", "timestamp"),
        (Transaction("a", "b", timestamp=1), "missing_field", "amount"),
        (Transaction("a", "b", 1e300, 1, label=True), "weight_overflow", "weight"),
    ],
)
def test_unusable_transaction_is_rejected_and_changes_nothing(transaction, reason, detail):
    pipeline = make(metric="dw")
    before = pipeline.stats()
    with pytest.raises(Rejected, match=detail) as caught:
        pipeline.take(transaction)
    assert caught.value.reason == reason
    assert pipeline.stats() == before


def test_labelled_transaction_is_prevented_only_once_its_source_is_flagged():
    pipeline = make()
    feed(pipeline, [*clique("abcd"), ("a", "b"), ("b", "elsewhere")], 0, label=True)
    feed(pipeline, [("c", "shop"), ("p", "a"), ("q", "r"), ("s", "t")], 0, label=False)
    prevention = pipeline.stats().prevention
    assert (prevention.label_ratio, prevention.honest_blocked_ratio) == (2 / 8, 1 / 4)
    assert prevention.ring_ratio is None


def test_without_labels_a_rings_transactions_before_its_alert_count_as_missed():
    pipeline = make()
    feed(pipeline, [("a", "b")], 0)
    feed(pipeline, [("a", "shop"), *clique("abcd")], 100)
    assert pipeline.stats().prevention[-2:] == (6, 0)
    feed(pipeline, [("a", "b"), ("e", "a"), ("b", "e")], 101)
    assert pipeline.stats().prevention[-2:] == (9, 2)
    assert pipeline.stats().prevention.label_ratio is None


def test_repeated_id_is_scored_once():
    pipeline = make()
    feed(pipeline, [("a", "b")] * 5, 0, id="t-1", label=True)
    assert pipeline.stats().prevention.fraud == 1


@pytest.mark.parametrize("bipartite", [False, True])
@pytest.mark.parametrize("batch", [1, 7])
def test_subscriber_always_holds_every_ring_member_flagged_exactly_once(bipartite, batch):
    rng = random.Random(batch)
    pipeline = make(window=60, grace=5, bipartite=bipartite)
    engine = Spade("dg", threshold=1.5, window=60, bipartite=bipartite)
    subscriber, alerts = {}, []
    for time in range(4000):
        group = rng.randrange(8) * 3
        source, target = (str(group + rng.randrange(4)) for _ in range(2))
        source = source if rng.random() < (0.9 if bipartite else 0.6) else f"passer-by {time}"
        pipeline.take(Transaction(source, target, timestamp=time))
        engine.insert_edge(source, target, timestamp=time)
        if time % batch:
            continue
        for alert in pipeline.answer() if pipeline.pending else []:
            alerts.append(alert)
            assert (alert.ring_id in subscriber) == (alert.type != "opened")
            accounts = subscriber.setdefault(alert.ring_id, [])
            accounts += [(each.id, bipartite and each.role == "target") for each in alert.flagged]
            for absorbed in alert.absorbed:
                accounts += subscriber.pop(absorbed)
            if alert.type == "closed":
                del subscriber[alert.ring_id]
        held = [account for accounts in subscriber.values() for account in accounts]
        assert len(held) == len(set(held)) == pipeline.stats().flagged_accounts
        for ring in engine.rings():
            members = {(each, False) for each in ring.sources}
            members |= {(each, bipartite) for each in ring.targets}
            assert any(members <= set(accounts) for accounts in subscriber.values())
    assert {alert.type for alert in alerts} == {"opened", "grew", "closed"}
    assert any(alert.absorbed for alert in alerts)
    assert len({alert.alert_id for alert in alerts}) == len(alerts)


def test_batch_names_its_refused_transactions_and_takes_the_rest():
    pipeline = make()
    batch = [Transaction(*pair, timestamp=0) for pair in clique("abcd")]
    batch.insert(2, Transaction("no", "time"))
    [(index, cause)] = pipeline.take_many(batch)
    assert (index, cause.reason) == (2, "missing_field")
    assert [flagged(alert) for alert in pipeline.answer()] == ["abcd"]
    assert pipeline.idle(109) == []
    assert [alert.type for alert in pipeline.idle(110)] == ["closed"]
