"""Detection quality: held-out simulated traffic, the alert budget, and Bitcoin OTC."""

from spade_service.detection.options import DetectionOptions
from spade_service.evaluation.labels import AccountLabels
from spade_service.evaluation.replay import replay_all
from spade_service.evaluation.scores import Scores
from spade_service.simulation.marketplace import Marketplace
from spade_service.simulation.scenario import Scenario

TUNING_SEEDS = range(10)
HELD_OUT_SEEDS = range(100, 110)


def score(scenario: Scenario, options: DetectionOptions) -> Scores:
    """For example `score(Scenario(seed=0), DetectionOptions())`."""
    market = Marketplace(scenario)
    labels = AccountLabels.all_honest_but(market.fraudulent_accounts())
    scores = replay_all(market.transactions(), options, labels).scores
    assert scores is not None
    return scores
