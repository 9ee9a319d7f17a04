"""Tells the members of one of the engine's rings from its bystanders, by the graph alone."""

from collections.abc import Collection, Iterable, Set
from functools import cache
from typing import NamedTuple

from spade_core import Community, Member, Spade
from spade_service.detection.accounts import Account, Naming
from spade_service.detection.metered import MeteredGraph
from spade_service.detection.options import DetectionOptions

# Weights are whole millionths, so a sum of floats is never this far from the truth.
_SLACK = 5e-7
POWER = 2

Members = dict[Account, Member]
_Ties = dict[Account, dict[Account, float]]


class Group(NamedTuple):
    """A ring without its bystanders. Each member's weight is that inside the group."""

    members: Members
    density: float


class Screen:
    """Leaves out the accounts whose business is elsewhere, and finds the rings among the rest."""

    def __init__(
        self, graph: MeteredGraph, options: DetectionOptions, allowed: Set[Account], *, priors: bool
    ) -> None:
        self._graph = graph
        self._naming = Naming.of(bipartite=options.bipartite)
        self._threshold = options.threshold or 0.0
        self._min_share = options.min_share if options.threshold else 0.0
        self._min_size = options.least_size
        self._priors = priors
        self.allowed = allowed

    def strong_enough(self, weight: float) -> bool:
        return weight + _SLACK >= self._threshold

    def belongs(self, member: Member, weight: float) -> bool:
        """Whether this weight inside a group makes it a member. More weight never hurts."""
        if not self.strong_enough(weight):
            return False
        needed = self._min_share * member.total
        if member.role == "source" and needed:
            # Anyone can pay an account into a ring, but a payer chooses whom it pays: the
            # further it goes past the threshold, the less its other business excuses it.
            needed *= self._threshold / weight
        return weight + _SLACK >= needed

    def candidates(self, members: Iterable[Member]) -> Members:
        """Those that would belong if all the others did."""
        name, belongs, allowed = self._naming.member, self.belongs, self.allowed
        return {
            account: member
            for member in members
            if belongs(member, member.weight) and (account := name(member)) not in allowed
        }

    def groups(self, community: Community, members: Collection[Member]) -> list[Group]:
        """Densest first. `members` is the community as the engine describes it."""
        kept = self.candidates(members)
        if len(kept) < self._min_size:
            return []
        if len(kept) == len(members):
            return [Group(kept, community.density)]
        own = self._own_weights(community, kept)
        ties = self._ties(kept)
        if not self._threshold:
            return [_group(kept, kept, ties, own)]
        while True:
            self._shed(kept, ties, own)
            if covers := self._covers(kept, ties, own):
                for account in covers:
                    _remove(account, ties)
                continue
            pieces = self._rings_among(ties, own)
            inside = {account for piece in pieces for account in piece}
            if len(inside) == len(ties):
                large = [piece for piece in pieces if len(piece) >= self._min_size]
                return [_group(piece, kept, ties, own) for piece in large]
            for account in ties.keys() - inside:
                _remove(account, ties)

    def could_join(self, changed: Collection[Member], members: Collection[Member]) -> bool:
        """Whether one of `changed` would be a member or a bystander if all candidates stayed.

        Payers have no links with payers, nor payees with payees, so few links are read.
        """
        if self._priors:
            return True
        for role in {member.role for member in changed}:
            accounts = {self._naming.member(each): each for each in changed if each.role == role}
            others = self.candidates(
                each for each in members if each.role != role or role == "both"
            )
            ties = self._ties(others | accounts)
            payees = {}
            for account, member in accounts.items():
                weight = sum(ties[account].values())
                if not self.candidates([member]):
                    if self.strong_enough(weight):
                        return True
                elif self.belongs(member, weight):
                    if role != "target":
                        return True
                    payees[account] = member
            if payees:
                payers = [payer for payee in payees for payer in ties[payee]]
                paid = self.candidates(each for each in members if each.role != "source")
                if len(self._covers(payees, self._ties([*payers, *paid]), {})) < len(payees):
                    return True
        return False

    def _ties(self, accounts: Collection[Account]) -> _Ties:
        ties: _Ties = {account: {} for account in accounts}
        ends = self._naming.ends
        for link in self._graph.links(accounts):
            source, target = ends(link)
            ties[source][target] = ties[target][source] = ties[source].get(target, 0) + link.weight
        return ties

    def _own_weights(self, community: Community, members: Members) -> dict[Account, float]:
        if not self._priors:
            return {}
        own = {account: member.weight for account, member in members.items()}
        for link in self._graph.links(community):
            for account in self._naming.ends(link):
                if account in own:
                    own[account] -= link.weight
        return {account: weight for account, weight in own.items() if weight > _SLACK}

    def _shed(self, members: Members, ties: _Ties, own: dict[Account, float]) -> None:
        """Remove those that do not belong, until all that are left do."""
        weights = {account: _weight(account, ties, own) for account in ties}
        doubtful = list(ties)
        while doubtful:
            account = doubtful.pop()
            if account in ties and not self.belongs(members[account], weights[account]):
                for other, weight in _remove(account, ties).items():
                    weights[other] -= weight
                    doubtful.append(other)

    def _covers(self, members: Members, ties: _Ties, own: dict[Account, float]) -> list[Account]:
        """The payees that belong only by links that are light for their payers: camouflage.

        A link counts in proportion to its payer's usual one, and the rest of it not at all.
        """
        usual = cache(lambda payer: _usual_link(ties[payer].values()))
        covers = []
        for account, member in members.items():
            if member.role != "target" or account not in ties or not self._min_share:
                continue
            outside = member.total - _weight(account, ties, own)
            if outside <= _SLACK:
                continue
            inside = own.get(account, 0.0) + sum(
                weight * min(1.0, weight / usual(payer)) ** POWER
                for payer, weight in ties[account].items()
                if weight
            )
            if not self.belongs(member._replace(total=inside + outside), inside):
                covers.append(account)
        return covers

    def _rings_among(self, ties: _Ties, own: dict[Account, float]) -> list[list[Account]]:
        if not ties:
            return []
        accounts = list(ties)
        numbers = {account: number for number, account in enumerate(accounts)}
        edges = [
            (number, numbers[other], weight)
            for account, number in numbers.items()
            for other, weight in ties[account].items()
            if number < numbers[other]
        ]
        priors = {numbers[account]: own[account] for account in ties if account in own}
        # An account enters the engine only by an edge, and one may stand on its prior alone.
        edges += [(number, -1 - number, 1e-6) for number in priors]
        vsusp = (lambda number, _: priors.get(number, 0.0)) if priors else None
        spade = Spade("dw", threshold=self._threshold, vsusp=vsusp)
        spade.load(edges)
        return [
            [accounts[number] for number in map(int, ring.members) if number >= 0]
            for ring in spade.rings()
        ]


def _weight(account: Account, ties: _Ties, own: dict[Account, float]) -> float:
    return own.get(account, 0.0) + sum(ties[account].values())


def _usual_link(weights: Collection[float]) -> float:
    """The mean weight of the link over which a unit of the account's weight goes."""
    return sum(weight * weight for weight in weights) / sum(weights)


def _remove(account: Account, ties: _Ties) -> dict[Account, float]:
    for other in ties[account]:
        del ties[other][account]
    return ties.pop(account)


def _group(
    accounts: Collection[Account], members: Members, ties: _Ties, own: dict[Account, float]
) -> Group:
    weighed = {}
    for account in accounts:
        name, role, _, total = members[account]
        weighed[account] = Member(name, role, round(_weight(account, ties, own), 6), total)
    # An edge is in the weights of both its ends, and an account's own weight in one.
    twice = sum(member.weight + own.get(account, 0.0) for account, member in weighed.items())
    return Group(weighed, round(twice / 2, 6) / len(weighed))
