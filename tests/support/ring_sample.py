"""One small stream with one ring in it, which every input form must carry unchanged.

The ids are those that careless readers damage. The amounts need grouping and decimals, and the
14th of the month tells day from month.
"""

from datetime import UTC, datetime

from spade_core import Spade
from spade_service.events.transaction import Transaction

START = datetime(2026, 3, 14, 10, 0, tzinfo=UTC).timestamp()
SOURCES = ("007", "7", "NA", "1e5")
TARGETS = ("12345678901234567890", "42", "café", "m-4")
RING = frozenset(SOURCES + TARGETS)
# The ring's density is 2 under dg; everything else is a lone pair.
THRESHOLD = 2

_PAIRS = [(source, target) for source in SOURCES for target in TARGETS]
_PAIRS[8:8] = [(f"c-{number}", f"shop-{number}") for number in range(4)]
_AMOUNTS = (1234.5, 250_000_000.0, 12.25, 1000.0)

# A minute apart, so that spellings without seconds lose nothing. The ring needs a window of 20m.
TRANSACTIONS = tuple(
    Transaction(
        source,
        target,
        _AMOUNTS[number % 4] if source in RING else 0.75,
        START + 60 * number,
        f"t-{number}",
        source in RING,
    )
    for number, (source, target) in enumerate(_PAIRS)
)


def moment(transaction):
    return datetime.fromtimestamp(transaction.timestamp, UTC)


def rings_of(transactions):
    """The members of each ring under dg. For the sample, `[RING]`."""
    spade = Spade("dg", threshold=THRESHOLD)
    spade.insert_edges([(each.source, each.target) for each in transactions])
    return [frozenset(ring.members) for ring in spade.rings()]
