"""Decoded records in columns, so that a batch costs no bytecode for each record."""

import math
from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise, repeat
from operator import attrgetter, itemgetter
from typing import Any, Self

import numpy as np
from confluent_kafka import Message
from numpy.typing import NDArray

from spade_service.events.records import Outcome
from spade_service.events.times import LAST_SECOND
from spade_service.events.transaction import Rejected, Transaction
from spade_service.kafka.strays import Times


@dataclass(slots=True)
class Chunk:
    """A slice is a view, which touches no record, and the cycle collector reads no column."""

    records: NDArray[Any]  # of Message
    decoded: NDArray[Any]  # of Outcome
    times: Times  # event times, NaN for none
    stamps: Times  # Kafka timestamps, negative for none

    @classmethod
    def of(cls, records: list[Message], decoded: list[Outcome]) -> Self:
        """A transaction with no timestamp is given its record's."""
        count = len(records)
        outcomes = np.fromiter(decoded, object, count)
        milliseconds = map(itemgetter(1), map(Message.timestamp, records))
        stamps = np.fromiter(milliseconds, np.int64, count) / 1000
        stamps[stamps >= LAST_SECOND] = -1
        try:
            times = np.fromiter(map(attrgetter("timestamp"), decoded), float, count)
            usable = stamps >= 0
        except AttributeError:
            usable = (stamps >= 0) & _are_transactions(outcomes)
            found = map(getattr, decoded, repeat("timestamp"), repeat(math.nan))
            times = np.fromiter(found, float, count)
        if (lacking := np.isnan(times) & usable).any():
            times[lacking] = stand_ins = stamps[lacking]
            deque(map(setattr, outcomes[lacking], repeat("timestamp"), stand_ins.tolist()), 0)
        return cls(np.fromiter(records, object, count), outcomes, times, stamps)

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        if len(parts) == 1:
            return parts[0]
        return cls(
            np.concatenate([part.records for part in parts]),
            np.concatenate([part.decoded for part in parts]),
            np.concatenate([part.times for part in parts]),
            np.concatenate([part.stamps for part in parts]),
        )

    def __len__(self) -> int:
        return len(self.records)

    def __getitem__(self, part: slice | NDArray[np.intp]) -> Self:
        return type(self)(
            self.records[part], self.decoded[part], self.times[part], self.stamps[part]
        )

    def split(self, lengths: Iterable[int]) -> list[Self]:
        """Copies, so that a part that waits does not keep the others' records alive."""
        spans = list(pairwise(accumulate(lengths, initial=0)))
        return [self] if len(spans) == 1 else [self[np.arange(*span)] for span in spans]

    @property
    def first_offset(self) -> int:
        return int(self.records[0].offset())

    def reject(self, index: int, rejected: Rejected) -> None:
        self.decoded[index], self.times[index] = rejected, math.nan

    def sift(self, order: NDArray[np.intp] | None) -> tuple[NDArray[np.intp], list[int]]:
        """The indexes of the transactions and those of the other records, each in `order`."""
        if order is None:
            order = np.arange(len(self))
        # Only a transaction has an event time.
        if not np.isnan(self.times).any():
            return order, []
        good = _are_transactions(self.decoded)[order]
        return order[good], order[~good].tolist()

    def transactions(self, indexes: NDArray[np.intp]) -> list[Transaction]:
        found: list[Transaction] = self.decoded[indexes].tolist()
        return found


def _are_transactions(decoded: NDArray[Any]) -> NDArray[np.bool_]:
    return np.fromiter(map(isinstance, decoded, repeat(Transaction)), bool, len(decoded))
