"""How many suspicious transactions came from an account that was already flagged."""

from typing import NamedTuple

from spade_service.detection.rings import Ring, RingTracker
from spade_service.events.transaction import Transaction

# Unlabelled transactions are remembered in two generations of this many, which bounds memory.
_GENERATION = 100_000

# Each source's transactions that lie in no ring so far: target, timestamp, whether prevented.
_Unscored = dict[str, list[tuple[str, float, bool]]]


class Prevention(NamedTuple):
    """Counters. `fraud` and `honest` go by label; `in_ring` counts unlabelled transactions."""

    fraud: int
    fraud_prevented: int
    honest: int
    honest_blocked: int
    in_ring: int
    in_ring_prevented: int

    @property
    def label_ratio(self) -> float | None:
        """The prevention ratio by label, or None before the first known fraud."""
        return self.fraud_prevented / self.fraud if self.fraud else None

    @property
    def honest_blocked_ratio(self) -> float | None:
        return self.honest_blocked / self.honest if self.honest else None

    @property
    def ring_ratio(self) -> float | None:
        """The prevention ratio of unlabelled transactions, or None before one lies in a ring."""
        return self.in_ring_prevented / self.in_ring if self.in_ring else None


class PreventionScorer:
    """Scores each transaction against the accounts that were flagged when it arrived."""

    def __init__(self, rings: RingTracker, generation: int = _GENERATION) -> None:
        self._of_source = rings.of_source
        self._of_target = rings.of_target
        self._fraud = self._fraud_prevented = 0
        self._honest = self._honest_blocked = 0
        self._in_ring = self._in_ring_prevented = 0
        self._generation = self._room = generation
        self._newer: _Unscored = {}
        self._older: _Unscored = {}

    def score_labelled(self, transaction: Transaction) -> None:
        blocked = transaction.source in self._of_source
        if transaction.label:
            self._fraud += 1
            self._fraud_prevented += blocked
        else:
            self._honest += 1
            self._honest_blocked += blocked

    def score_unlabelled(self, transaction: Transaction) -> None:
        """Count a transaction inside a ring now; keep any other, since a ring may yet cover it."""
        ring = self._of_source.get(transaction.source)
        if ring is not None and self._of_target.get(transaction.target) is ring:
            self._in_ring += 1
            self._in_ring_prevented += 1
            return
        if not self._room:
            self._older, self._newer, self._room = self._newer, {}, self._generation
        self._room -= 1
        entry = (transaction.target, transaction.timestamp or 0.0, ring is not None)
        self._newer.setdefault(transaction.source, []).append(entry)

    def look_back(self, ring: Ring, horizon: float) -> None:
        """Count, once, the transactions after `horizon` that a new or larger ring now covers."""
        for unscored in (self._older, self._newer):
            for source in unscored.keys() & ring.sources:
                outside = []
                for entry in unscored[source]:
                    target, timestamp, prevented = entry
                    if timestamp <= horizon:
                        continue
                    if target in ring.targets:
                        self._in_ring += 1
                        self._in_ring_prevented += prevented
                    else:
                        outside.append(entry)
                unscored[source] = outside

    def counts(self) -> Prevention:
        return Prevention(
            self._fraud,
            self._fraud_prevented,
            self._honest,
            self._honest_blocked,
            self._in_ring,
            self._in_ring_prevented,
        )
