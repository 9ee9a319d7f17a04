"""What the engine's answers mean, computed from scratch in exact arithmetic.

The model shares no code with the engine and keeps nothing between questions but the live
transactions and accounts. It expects valid input. Weights are integer millionths throughout.
"""

import heapq
import math
from collections import Counter
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

UNIT = 10**6


def millionths(number):
    return round(Fraction(number) * UNIT)


def fraudar_weight(degree):
    return round(UNIT / math.log(degree + 5))


class Account(NamedTuple):
    """One stay of an account in the graph. Accounts sort in order of entry."""

    rank: int
    id: object
    weight: int


class Edge(NamedTuple):
    """A transaction as `esusp` sees it."""

    source: object
    target: object
    amount: float
    timestamp: float | None
    fields: object


@dataclass(eq=False)
class Link:
    """Weight between two accounts: one transaction's, or under repeats="once" one pair's."""

    source: Account
    target: Account
    weight: int


@dataclass(eq=False)
class Transaction:
    source: Account
    target: Account
    timestamp: float
    id: object
    link: Link


class Answer(NamedTuple):
    """A community by value, with its ids in order of entry."""

    members: tuple = ()
    sources: tuple = ()
    targets: tuple = ()
    exact_density: Fraction = Fraction(0)

    @classmethod
    def of(cls, community):
        return cls(*(getattr(community, name) for name in cls._fields))


class Graph:
    """The undirected weighted graph of one moment."""

    def __init__(self, accounts, links):
        self.neighbours = {account: {} for account in accounts}
        for link in links:
            for near, far in (link.source, link.target), (link.target, link.source):
                self.neighbours[near][far] = self.neighbours[near].get(far, 0) + link.weight

    def peeling_weight(self, account, among):
        edges = self.neighbours[account].items()
        return account.weight + sum(weight for other, weight in edges if other in among)

    def density(self, accounts):
        # Peeling weights count each edge at both ends, so count each account's weight twice too.
        twice = sum(self.peeling_weight(account, accounts) + account.weight for account in accounts)
        return Fraction(twice, 2 * len(accounts))

    def peel(self, accounts):
        """Return [(account, peeling weight)]: the lightest first, the oldest on a tie."""
        left = {account: self.peeling_weight(account, accounts) for account in accounts}
        heap = sorted((weight, account) for account, weight in left.items())
        sequence = []
        while left:
            weight, account = heapq.heappop(heap)
            if left.get(account) != weight:
                continue
            del left[account]
            sequence.append((account, weight))
            for other, shared in self.neighbours[account].items():
                if other in left:
                    left[other] -= shared
                    heapq.heappush(heap, (left[other], other))
        return sequence

    def best_suffix(self, accounts, score):
        """Return the suffix of highest score(weight, size), the longest on a tie.

        It is empty if every score is negative.
        """
        sequence = self.peel(accounts)
        best, best_size, total = 0, 0, 0
        for size, (_, weight) in enumerate(reversed(sequence), 1):
            total += weight
            if (value := score(total, size)) >= best:
                best, best_size = value, size
        return {account for account, _ in sequence[len(sequence) - best_size :]}

    def densest(self, accounts):
        return self.best_suffix(accounts, Fraction)

    def core(self, floor):
        left = set(self.neighbours)
        while light := {each for each in left if self.peeling_weight(each, left) < floor}:
            left -= light
        return left

    def pieces(self, accounts):
        left = set(accounts)
        while left:
            piece = [left.pop()]
            for account in piece:
                reached = left.intersection(self.neighbours[account])
                left -= reached
                piece.extend(reached)
            yield set(piece)

    def ranked(self, pieces, least_density):
        """Return the pieces that are dense enough: densest first, then by oldest member."""
        enough = (piece for piece in pieces if self.density(piece) >= least_density)
        return sorted(enough, key=lambda piece: (-self.density(piece), min(piece)))

    def rings(self, threshold):
        pieces = []
        for component in self.pieces(self.core(threshold)):
            kept = self.best_suffix(component, lambda weight, size: weight - threshold * size)
            pieces.extend(self.pieces(kept))
        return self.ranked(pieces, threshold)


class Oracle:
    """The model of `Spade`, with the same options. Times and windows are numbers of seconds.

    `esusp(edge, graph)` and `vsusp(id, graph)` get the oracle itself as their graph.
    """

    def __init__(
        self,
        metric="dg",
        *,
        threshold=None,
        window=None,
        bipartite=False,
        repeats="sum",
        vsusp=None,
        esusp=None,
    ):
        self.metric = metric
        self.threshold = None if threshold is None else millionths(threshold)
        self.window = window
        self.bipartite = bipartite
        self.repeats = repeats
        self.vsusp = vsusp
        self.esusp = esusp
        self.clock = None
        self.transactions = []  # live ones, in order of arrival
        self.accounts = {}  # live ones, by (side, id)
        self.counts = Counter()  # of each outcome of add(), and "expired"
        self._entries = 0

    def add(self, source, target, amount=1.0, timestamp=None, id=None, fields=None):
        """Take in one transaction; return "entered", "late", "duplicate" or "skipped"."""
        if timestamp is None:
            timestamp = self.clock
        else:
            self.advance(timestamp)
        outcome = self._admit(Edge(source, target, amount, timestamp, fields), id)
        self.counts[outcome] += 1
        return outcome

    def advance(self, timestamp):
        self.clock = timestamp if self.clock is None else max(self.clock, timestamp)
        live = [each for each in self.transactions if not self._is_old(each.timestamp)]
        if expired := len(self.transactions) - len(live):
            self.counts["expired"] += expired
            self._keep(live)

    def insert_edges(self, rows):
        for row in rows:
            self.add(*row)

    def load(self, rows):
        earlier = self._links()
        self.insert_edges(rows)
        if self.metric == "fd" and self.esusp is None:
            degrees = Counter(link.target for link in self._links())
            for link in self._links() - earlier:
                link.weight = fraudar_weight(degrees[link.target])

    def delete_edge(self, source, target):
        self.delete_edges([(source, target)])

    def delete_edges(self, pairs):
        wanted = Counter(tuple(map(self.accounts.get, self._keys(*pair))) for pair in pairs)
        doomed = set()
        for each in sorted(self.transactions, key=lambda each: each.timestamp):
            if wanted[each.source, each.target]:
                wanted[each.source, each.target] -= 1
                doomed.add(each)
        if wanted.total():
            raise KeyError(pairs)
        self._keep([each for each in self.transactions if each not in doomed])

    def peeling_sequence(self):
        graph = self._graph()
        return [(account.id, weight / UNIT) for account, weight in graph.peel(graph.neighbours)]

    def detect(self):
        graph = self._graph()
        densest = graph.densest(graph.neighbours)
        if not densest or graph.density(densest) < (self.threshold or 0):
            return Answer()
        return self._answer(graph, densest)

    def rings(self):
        graph = self._graph()
        return [self._answer(graph, ring) for ring in graph.rings(self.threshold)]

    def top(self, k):
        graph = self._graph()
        left, found = set(graph.neighbours), []
        while len(found) < k:
            densest = graph.densest(left)
            if not densest or graph.density(densest) < (self.threshold or 0):
                break
            pieces = graph.ranked(graph.pieces(densest), self.threshold or 0)
            pieces = [piece for piece in pieces if graph.density(piece) > 0]
            if not pieces:
                break
            found += pieces
            left -= densest
        return [self._answer(graph, piece) for piece in found[:k]]

    def densest_keys(self):
        """Return the (side, id) of each member of `detect`, which outlast its stay in the graph."""
        graph = self._graph()
        densest = graph.densest(graph.neighbours) if self.detect().members else ()
        return [key for key, account in self.accounts.items() if account in densest]

    def weights(self, keys):
        """Return (id, weight among the others, total weight) for each (side, id), as of now."""
        graph = self._graph()
        inside = {self.accounts.get(key) for key in keys}

        def weight(key, among):
            account = self.accounts.get(key)
            return 0 if account is None else graph.peeling_weight(account, among) / UNIT

        return [(key[1], weight(key, inside), weight(key, graph.neighbours)) for key in keys]

    def _admit(self, edge, id):
        source_key, target_key = self._keys(edge.source, edge.target)
        if self._is_old(edge.timestamp):
            return "late"
        if id is not None and any(each.id == id for each in self.transactions):
            return "duplicate"
        if source_key == target_key:
            return "skipped"
        weight = self._weigh(edge, self.accounts.get(target_key))
        if weight <= 0:
            return "skipped"
        source, target = self._enter(source_key), self._enter(target_key)
        link = self._standing_link(source, target) or Link(source, target, weight)
        timestamp = -math.inf if edge.timestamp is None else edge.timestamp
        self.transactions.append(Transaction(source, target, timestamp, id, link))
        return "entered"

    def _is_old(self, timestamp):
        return self.window is not None and timestamp <= self.clock - self.window

    def _keys(self, source, target):
        return ("source", source), ("target" if self.bipartite else "source", target)

    def _weigh(self, edge, target):
        if self.esusp is not None:
            return millionths(self.esusp(edge, self))
        if self.metric == "fd":
            return fraudar_weight(1 + sum(link.target == target for link in self._links()))
        return {"dg": UNIT, "dw": millionths(edge.amount)}[self.metric]

    def _enter(self, key):
        if key not in self.accounts:
            _, id = key
            weight = 0 if self.vsusp is None else millionths(self.vsusp(id, self))
            self.accounts[key] = Account(self._entries, id, weight)
            self._entries += 1
        return self.accounts[key]

    def _standing_link(self, source, target):
        if self.repeats == "once":
            for link in self._links():
                if {link.source, link.target} == {source, target}:
                    return link
        return None

    def _keep(self, transactions):
        self.transactions = transactions
        live = {end for each in transactions for end in (each.source, each.target)}
        self.accounts = {key: each for key, each in self.accounts.items() if each in live}

    def _links(self):
        return {each.link for each in self.transactions}

    def _graph(self):
        return Graph(self.accounts.values(), self._links())

    def _answer(self, graph, accounts):
        inside = [each for each in self.transactions if {each.source, each.target} <= accounts]
        groups = accounts, {each.source for each in inside}, {each.target for each in inside}
        ids = (tuple(account.id for account in sorted(group)) for group in groups)
        return Answer(*ids, graph.density(accounts) / UNIT)
