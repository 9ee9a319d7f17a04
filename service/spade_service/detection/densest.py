"""Follows the one densest community, for a pipeline with no threshold."""

from collections.abc import Iterable

from spade_core import AccountId, Community, Spade
from spade_service.detection.rings import RingTracker, Sides
from spade_service.events.transaction import Transaction


class DensestFollower:
    """Hands the tracker a community only when its members differ from the last one's.

    Reading the members costs as much as there are, so it is spared where they cannot differ.
    Transactions inside the community change nothing in the peeling order before it, and favour
    it over every longer suffix. After only those, an answer of the same size has the same members.
    """

    def __init__(self, spade: Spade, rings: RingTracker, *, bipartite: bool) -> None:
        self._spade = spade
        self._rings = rings
        self._bipartite = bipartite
        self._latest = spade.detect()
        self._tracked: list[Community] = []
        self._sides: Sides = ((), ())
        self._sources = self._targets = frozenset[AccountId]()
        self._only_inside = True
        self._expired = 0

    def note(self, transactions: Iterable[Transaction]) -> None:
        """Call it after the engine has taken them."""
        if self._only_inside and self._spade.pending:
            self._only_inside = all(
                each.source in self._sources and each.target in self._targets
                for each in transactions
            )

    def changes(self) -> tuple[list[Community], list[Community]]:
        """As `Spade.ring_changes`."""
        previous, densest = self._latest, self._spade.detect()
        expired = self._spade.stats().expired
        unmoved = self._only_inside and expired == self._expired and len(densest) == len(previous)
        self._latest, self._only_inside, self._expired = densest, True, expired
        if densest is previous:
            return [], []
        if unmoved or (sides := self._rings.sides(densest)) == self._sides:
            for tracked in self._tracked:
                self._rings.set_density(tracked, densest.density)
            return [], []
        self._sides = sides
        self._sources = frozenset(sides[0])
        self._targets = frozenset(sides[1]) if self._bipartite else self._sources
        ended, self._tracked = self._tracked, [densest] if len(densest) else []
        return ended, self._tracked
