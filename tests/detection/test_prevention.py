import math

from spade_service.detection.prevention import PreventionScorer
from spade_service.detection.rings import Ring, RingTracker
from spade_service.events.transaction import Transaction


def test_look_back_reaches_two_generations_and_counts_each_transaction_once():
    scorer = PreventionScorer(RingTracker(list, bipartite=False, grace=0), generation=10)
    for _ in range(35):
        scorer.score_unlabelled(Transaction("a", "b"))
    for _ in range(2):
        scorer.look_back(Ring("ring", 1, {"a"}, {"b"}), -math.inf)
        assert scorer.counts().in_ring == 15
