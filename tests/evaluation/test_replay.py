import pytest
from msgspec.structs import replace

from spade_service.detection.options import DetectionOptions
from spade_service.evaluation.labels import AccountLabels
from spade_service.evaluation.replay import Replay, replay_all
from spade_service.evaluation.scores import Share
from spade_service.events.transaction import Transaction
from spade_service.simulation.marketplace import Marketplace
from spade_service.simulation.scenario import Scenario

OPTIONS = DetectionOptions(metric="dg", threshold=2, window=600, min_share=0)
MARKET = Marketplace(Scenario(rate=0.5, rings=3, intensity=0.3))


def triangle(label=None):
    """A ring from the sixth transaction on, at second 50."""
    return [Transaction("abc"[n % 3], "bca"[n % 3], 1, 10.0 * n, label=label) for n in range(9)]


def alerts_after_each(transactions, labels=None):
    replay = Replay(DetectionOptions(), labels)
    return [list(replay.take(transaction)) for transaction in transactions]


@pytest.fixture(scope="module")
def traffic():
    return list(MARKET.transactions())


def test_scores_by_transaction_count_only_what_comes_after_the_flag():
    later = [
        Transaction("a", "shop", 1, 90.0, label=False),
        Transaction("x", "shop", 1, 91.0, label=False),
        Transaction("lone", "shop", 1, 92.0, label=True),
    ]
    result = replay_all(triangle(True) + later, OPTIONS)
    scores = result.scores
    assert (result.rings_opened, result.accounts_flagged, result.largest_ring) == (1, 3, 3)
    assert (scores.prevented, scores.honest_blocked) == (Share(3, 10), Share(1, 2))
    # One fraudulent payment in three does not make the shop fraudulent.
    assert (scores.precision, scores.recall) == (Share(3, 3), Share(3, 4))
    assert scores.median_time_to_detection == 50


def test_scores_by_account_leave_out_the_unlabelled_and_the_absent():
    known = {"a": True, "b": False, "absent": True}
    scores = replay_all(triangle(), OPTIONS, AccountLabels(known, known)).scores
    assert (scores.prevented, scores.honest_blocked) == (Share(1, 3), Share(1, 3))
    assert (scores.precision, scores.recall) == (Share(1, 2), Share(1, 1))
    assert scores.flagged_unlabelled == 1


def test_bipartite_sides_are_scored_apart():
    rows = [Transaction("ab"[n % 2], "a", 1, float(n)) for n in range(6)]
    labels = AccountLabels({"a": True, "b": True}, {"a": False})
    scores = replay_all(rows, OPTIONS.model_copy(update={"bipartite": True}), labels).scores
    assert (scores.precision, scores.recall) == (Share(2, 3), Share(2, 2))


def test_no_labels_give_no_scores():
    result = replay_all(triangle(), OPTIONS)
    assert (result.scores, result.in_ring_prevented) == (None, Share(3, 9))


def test_neither_labels_nor_the_future_change_an_alert(traffic):
    whole = alerts_after_each(traffic, AccountLabels.all_honest_but(MARKET.fraudulent_accounts()))
    loud = [index for index, alerts in enumerate(whole) if alerts]
    cut = loud[len(loud) // 2] + 1
    assert alerts_after_each(replace(row, label=None) for row in traffic[:cut]) == whole[:cut]


def test_prevention_is_what_a_subscriber_who_bans_the_flagged_would_get(traffic):
    replay, banned = Replay(DetectionOptions()), {}
    blocked = {True: 0, False: 0}
    for row in traffic:
        blocked[row.label] += row.source in banned
        for alert in replay.take(row):
            banned = {
                account: alert.ring_id if ring in alert.absorbed else ring
                for account, ring in banned.items()
                if (alert.type, alert.ring_id) != ("closed", ring)
            }
            banned |= {account.id: alert.ring_id for account in alert.flagged}
    scores = replay.result().scores
    assert blocked[True] > 100
    assert (scores.prevented.part, scores.honest_blocked.part) == (blocked[True], blocked[False])
