"""The life of a ring: which of the engine's answers are one ring, and when it is over."""

import hashlib
import json
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from spade_core import AccountId, Community, Member
from spade_service.detection.alerts import AlertType

# A community's accounts, to be looked up among the flagged sources and the flagged targets.
Sides = tuple[tuple[AccountId, ...], tuple[AccountId, ...]]


@dataclass(eq=False, slots=True)
class Ring:
    """An open ring and its flagged accounts. Unless bipartite, both sets are one object."""

    id: str
    serial: int
    sources: set[str]
    targets: set[str]
    # The communities that carry the ring now: several after a split, none while it fades.
    pieces: dict[Community, None] = field(default_factory=dict)
    density: float = 0.0
    size: int = 0
    alerts: int = 0


class Change(NamedTuple):
    """What subscribers must hear about a ring."""

    type: AlertType
    ring: Ring
    density: float
    size: int
    flagged: list[Member]
    absorbed: list[str]


class RingTracker:
    """Gives each community the id of the oldest open ring with which it shares an account."""

    def __init__(
        self, describe: Callable[[Community], list[Member]], *, bipartite: bool, grace: float
    ) -> None:
        self._describe = describe
        self._bipartite = bipartite
        self._grace = grace
        # The ring that flags each account. Unless bipartite, both are one object.
        self.of_source: dict[str, Ring] = {}
        self.of_target: dict[str, Ring] = {} if bipartite else self.of_source
        self._open: set[Ring] = set()
        self._of_piece: dict[Community, Ring] = {}
        # When each ring with no piece closes. The clock never goes back, so the first is soonest.
        self._fading: dict[Ring, float] = {}
        self._opened = 0
        self._last_opening: tuple[float | None, int] = (None, 0)

    @property
    def open_rings(self) -> int:
        return len(self._open)

    @property
    def flagged_accounts(self) -> int:
        return len(self.of_source) + (len(self.of_target) if self._bipartite else 0)

    @property
    def highest_density(self) -> float:
        return max((ring.density for ring in self._open), default=0.0)

    @property
    def next_close(self) -> float | None:
        """The event time at which a ring closes, unless it returns first."""
        return next(iter(self._fading.values()), None)

    def update(
        self, ended: Iterable[Community], current: Iterable[Community], clock: float | None
    ) -> list[Change]:
        """Follow the engine's changes. With no clock there is no grace to wait out."""
        now = 0.0 if clock is None else clock
        for community in ended:
            if (ring := self._of_piece.pop(community, None)) is None:
                continue
            del ring.pieces[community]
            if not ring.pieces:
                self._fading[ring] = now if clock is None else now + self._grace
        changes = [change for piece in current if (change := self._place(piece, clock))]
        return changes + self.close_due(now)

    def close_due(self, now: float, *, everything: bool = False) -> list[Change]:
        changes = []
        if everything:
            self._of_piece.clear()
            self._fading = dict.fromkeys(sorted(self._open, key=lambda ring: ring.serial), now)
        while (closes_at := self.next_close) is not None and closes_at <= now:
            changes.append(self._close(next(iter(self._fading))))
        return changes

    def sides(self, community: Community) -> Sides:
        """Every member, even one that neither pays nor is paid and is there by its prior."""
        if not self._bipartite:
            return community.members, ()
        if len(community.sources) + len(community.targets) == len(community):
            return community.sources, community.targets
        members = self._describe(community)
        return (
            tuple(member.id for member in members if member.role != "target"),
            tuple(member.id for member in members if member.role == "target"),
        )

    def set_density(self, piece: Community, density: float) -> None:
        """The members of a piece stand, and their weight has changed."""
        if piece in self._of_piece:
            self._of_piece[piece].density = density

    def _place(self, community: Community, clock: float | None) -> Change | None:
        sources, targets = sides = self.sides(community)
        owners = {*map(self.of_source.get, sources)}  # type: ignore[arg-type]
        owners.update(map(self.of_target.get, targets))  # type: ignore[arg-type]
        known = sorted(filter(None, owners), key=lambda ring: ring.serial)
        ring, *absorbed = known or [self._open_ring(sides, clock)]
        for other in absorbed:
            self._absorb(ring, other)
        self._fading.pop(ring, None)
        ring.pieces[community] = None
        self._of_piece[community] = ring
        ring.density, ring.size = community.density, len(community)
        flagged = self._flag_newcomers(ring, community) if None in owners else []
        if not flagged and not absorbed:
            return None
        kind: AlertType = "grew" if known else "opened"
        return Change(kind, ring, ring.density, ring.size, flagged, [r.id for r in absorbed])

    def _open_ring(self, sides: Sides, clock: float | None) -> Ring:
        # The id depends on the input alone. The count tells apart two rings of the same
        # accounts that open while the clock stands still.
        last_clock, count = self._last_opening
        self._last_opening = (clock, count + 1 if clock == last_clock else 1)
        accounts = [sorted(map(str, side)) for side in sides]
        seed = json.dumps([self._last_opening, accounts]).encode()
        sources: set[str] = set()
        self._opened += 1
        ring = Ring(
            hashlib.blake2b(seed, digest_size=8).hexdigest(),
            self._opened,
            sources,
            set() if self._bipartite else sources,
        )
        self._open.add(ring)
        return ring

    def _flag_newcomers(self, ring: Ring, community: Community) -> list[Member]:
        newcomers = []
        for member in self._describe(community):
            account = str(member.id)
            is_target = member.role == "target"
            flagged = self.of_target if is_target else self.of_source
            if account not in flagged:
                flagged[account] = ring
                (ring.targets if is_target else ring.sources).add(account)
                newcomers.append(member)
        return sorted(newcomers, key=lambda member: (-member.weight, member.id, member.role))

    def _absorb(self, ring: Ring, other: Ring) -> None:
        ring.sources |= other.sources
        ring.targets |= other.targets
        ring.pieces |= other.pieces
        self.of_source.update(dict.fromkeys(other.sources, ring))
        self.of_target.update(dict.fromkeys(other.targets, ring))
        self._of_piece.update(dict.fromkeys(other.pieces, ring))
        self._fading.pop(other, None)
        self._open.remove(other)

    def _close(self, ring: Ring) -> Change:
        for account in ring.sources:
            del self.of_source[account]
        if self._bipartite:
            for account in ring.targets:
                del self.of_target[account]
        del self._fading[ring]
        self._open.remove(ring)
        return Change("closed", ring, ring.density, ring.size, [], [])
