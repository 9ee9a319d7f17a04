"""Decoded records in columns, so that a batch costs no bytecode for each record."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain, compress, repeat
from operator import attrgetter, itemgetter
from typing import Self

import numpy as np
from confluent_kafka import Message
from numpy.typing import NDArray

from spade_service.events.transaction import Rejected, Transaction
from spade_service.kafka.strays import Times

# None is a record with nothing to take, such as a tombstone.
Decoded = Transaction | Rejected | None

# The start of the year 2200, where event time ends. A later Kafka timestamp counts as none.
_LAST_STAMP = 7_258_118_400


@dataclass(slots=True)
class Chunk:
    """`times` are event times, NaN for none; `stamps` are Kafka timestamps, negative for none."""

    records: list[Message]
    decoded: list[Decoded]
    times: Times
    stamps: Times

    @classmethod
    def of(cls, records: list[Message], decoded: list[Decoded]) -> Self:
        """A transaction with no timestamp is given its record's."""
        count = len(records)
        stamps = np.fromiter(map(itemgetter(1), map(Message.timestamp, records)), float, count)
        stamps /= 1000
        stamps[stamps >= _LAST_STAMP] = -1
        try:
            times = np.fromiter(map(attrgetter("timestamp"), decoded), float, count)
            usable = stamps >= 0
        except AttributeError:
            usable = (stamps >= 0) & _are_transactions(decoded)
            found = map(getattr, decoded, repeat("timestamp"), repeat(math.nan))
            times = np.fromiter(found, float, count)
        if (lacking := np.isnan(times) & usable).any():
            times[lacking] = stand_ins = stamps[lacking]
            untimed = compress(decoded, lacking.tolist())
            deque(map(setattr, untimed, repeat("timestamp"), stand_ins.tolist()), maxlen=0)
        return cls(records, decoded, times, stamps)

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        if len(parts) == 1:
            return parts[0]
        return cls(
            list(chain.from_iterable(part.records for part in parts)),
            list(chain.from_iterable(part.decoded for part in parts)),
            np.concatenate([part.times for part in parts]),
            np.concatenate([part.stamps for part in parts]),
        )

    def __len__(self) -> int:
        return len(self.records)

    def __getitem__(self, part: slice) -> Self:
        return type(self)(
            self.records[part], self.decoded[part], self.times[part], self.stamps[part]
        )

    @property
    def first_offset(self) -> int:
        return self.records[0].offset() or 0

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
        found: list[Transaction] = np.fromiter(self.decoded, object, len(self))[indexes].tolist()
        return found


def _are_transactions(decoded: list[Decoded]) -> NDArray[np.bool_]:
    return np.fromiter(map(isinstance, decoded, repeat(Transaction)), bool, len(decoded))
