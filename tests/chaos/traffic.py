"""Seeded traffic in which every account's fate is known, a minute of event time at a time.

Three kinds of group take turns, each of six payers and six merchants, under a threshold of 3:
a growing ring gains a payer every other minute; a tight ring has exactly the 36 transactions that
it needs, so losing any hides it; a decoy has 35 with no ids, so counting any twice flags it.
"""

import json
import random
from collections import defaultdict
from dataclasses import dataclass, replace
from itertools import count, product

PARTITIONS = 4
THRESHOLD = 3
START = 1_700_000_000
# In minutes. Transactions come in a minute's first seconds, so none lies on the window's edge.
WINDOW = 60.5
# Long enough that the wall clock, which also closes rings, plays no part.
GRACE = 15
_KINDS = ("growing", "tight", "decoy")
_GROUP_EVERY = 4
_GROWTH = 24


@dataclass(frozen=True)
class Record:
    """A transaction, told from all others by its amount, or with no source a malformed record."""

    partition: int
    amount: int
    milliseconds: int
    source: str | None = None
    target: str | None = None
    id: str | None = None

    def encode(self):
        if self.source is None:
            return f"not a transaction {self.amount}".encode()
        fields = {"source": self.source, "target": self.target, "amount": self.amount}
        fields |= {"timestamp": self.milliseconds} | ({"id": self.id} if self.id else {})
        return json.dumps(fields).encode()


@dataclass(frozen=True)
class Ring:
    name: str
    accounts: frozenset[str]
    first_minute: int
    last_minute: int


class Traffic:
    def __init__(self, seed, *, keyed=False):
        """If `keyed`, each group keeps to one partition, as when a topic is keyed by city."""
        self.minute = 0
        self.rings = []
        self._random = random.Random(seed)
        self._keyed = keyed
        self._amounts = count(1)
        self._planned = defaultdict(list)
        self._retries = []

    @property
    def has_plans(self):
        return bool(self._planned)

    def next_minute(self, *, plant=True):
        if plant and self.minute % _GROUP_EVERY == 0:
            self._plant(self.minute // _GROUP_EVERY)
        payments = self._planned.pop(self.minute, [])
        for partition, number in product(range(PARTITIONS), range(3)):
            name = f"honest-{self.minute}-{partition}-{number}"
            payments.append((partition, f"{name}-payer", f"{name}-shop", number > 0))
        if self._random.random() < 0.3:
            payments.append((self._random.randrange(PARTITIONS), None, None, False))
        self._random.shuffle(payments)
        records = []
        for offset, (partition, source, target, has_id) in enumerate(payments):
            time = (START + 60 * self.minute) * 1000 + offset
            record = Record(partition, amount := next(self._amounts), time, source, target)
            records.append(replace(record, id=f"t-{amount}") if has_id else record)
        # A producer's retry: the same id again, a minute later.
        retries, self._retries = self._retries, [next(each for each in records if each.id)]
        self.minute += 1
        return retries + records

    def _plant(self, number):
        kind = _KINDS[number % len(_KINDS)]
        name, home = f"{kind}-{number}", self._random.randrange(PARTITIONS)
        merchants = [f"{name}-merchant-{each}" for each in range(6)]
        pairs = list(product([f"{name}-payer-{each}" for each in range(6)], merchants))
        plan = [(self._random.randrange(4), pair) for pair in pairs[kind == "decoy" :]]
        if kind == "growing":
            for delay, merchant in product(range(4, _GROWTH + 1, 2), merchants):
                plan.append((delay, (f"{name}-newcomer-{delay}", merchant)))
        for delay, pair in plan:
            partition = home if self._keyed else self._random.randrange(PARTITIONS)
            has_id = kind != "decoy" and self._random.random() < 0.5
            self._planned[self.minute + delay].append((partition, *pair, has_id))
        if kind != "decoy":
            accounts = frozenset(account for _, pair in plan for account in pair)
            self.rings.append(Ring(name, accounts, self.minute, self.minute + max(plan)[0]))
