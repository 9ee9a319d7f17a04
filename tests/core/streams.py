"""Transactions and options for the tests that compare the engine with the oracle."""

from spade_core import Outcome

# Few distinct values, so that peeling weights tie often; the last two are skipped under dw.
AMOUNTS = (1, 1, 1, 1, 1, 1, 2, 2, 0.5, 3, 0, -1)
THRESHOLDS = {"dg": (1, 1.5, 2, 3), "dw": (1, 1.5, 2.5, 4), "fd": (0.4, 0.55, 0.8, 1.2)}
OUTCOMES = {
    Outcome.BENIGN: "entered",
    Outcome.URGENT: "entered",
    Outcome.SKIPPED: "skipped",
    Outcome.LATE: "late",
    Outcome.DUPLICATE: "duplicate",
}


def traffic(rng, accounts, length):
    """Return rows of skewed background, with bursts inside small groups and unordered times."""
    skew, burst_share = rng.choice((1, 2, 3)), rng.choice((0, 0.3, 0.6))
    group_size = min(accounts, rng.randint(2, 7))
    groups = [rng.sample(range(accounts), group_size) for _ in range(3)]
    rows, now = [], 0
    for _ in range(length):
        if rng.random() < 0.03:
            groups[rng.randrange(3)] = rng.sample(range(accounts), group_size)
        if rng.random() < burst_share:
            ends = rng.sample(rng.choice(groups), 2)
        else:
            ends = [int(accounts * rng.random() ** skew) for _ in range(2)]
        now += length // 3 if rng.random() < 1 / length else rng.choice((0, 1, 2))
        delay = rng.randrange(length // 2) if rng.random() < 0.1 else 0
        rows.append((*ends, rng.choice(AMOUNTS), 1000 + now - delay))
    return rows
