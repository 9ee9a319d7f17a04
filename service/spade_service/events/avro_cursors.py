"""One cursor in each record of a batch, all moved through Avro's bytes at once by NumPy."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from spade_service.events.avro_records import WIDTHS
from spade_service.events.avro_schemas import Node

Mask = NDArray[np.bool_]
Integers = NDArray[np.int64]

# Each further item costs the whole batch a round, so records with more are left to fastavro.
_MOST_ITEMS = 16
_MOST_ROUNDS = 256
_PADDING = bytes(16)


class Cursors:
    """Each method moves the cursors of the `active` records.

    A cursor never rests more than a byte past its record's end, where it stays. So a damaged
    record ends up `odd`, and cannot shift another.
    """

    def __init__(self, values: Sequence[bytes], lengths: Integers, start: int) -> None:
        self.buffer = b"".join([*values, _PADDING])
        self.data = np.frombuffer(self.buffer, np.uint8)
        ends = np.cumsum(lengths)
        self._past = ends + 1
        self._at: Integers = np.minimum(ends - lengths + start, self._past)
        self.odd: Mask = np.zeros(len(values), np.bool_)
        self._rounds = 0

    def finish(self) -> None:
        self.odd |= self._at + 1 != self._past

    def longs(self, active: Mask) -> Integers:
        """Zero where not active."""
        byte = self.data[self._at] * active
        number = (byte & 127).astype(np.uint64)
        self._at += active
        for shift in range(7, 70, 7):
            more = byte > 127
            if not more.any():
                break
            byte = self.data[self._at] * more
            number |= (byte & 127).astype(np.uint64) << np.uint64(shift)
            self._at += more
        else:
            self.odd |= byte > 1
        np.minimum(self._at, self._past, out=self._at)
        one = np.uint64(1)
        return (number >> one).view(np.int64) ^ -(number & one).view(np.int64)

    def choices(self, active: Mask, count: int) -> Integers:
        """Numbers from 0 to `count`, exclusive; 0 in place of any other."""
        numbers = self.longs(active)
        valid = numbers.view(np.uint64) < count
        self.odd |= active & ~valid
        return numbers * valid

    def spans(self, node: Node, active: Mask) -> tuple[Integers, Integers]:
        """Where each value of a type that is not made of others starts, and its bytes."""
        if node.kind in ("string", "bytes"):
            sizes = self.choices(active, len(self.buffer))
        else:
            sizes = np.where(active, WIDTHS.get(node.kind) or node.schema.get("size", 0), 0)
        starts = self._at
        self._at = np.minimum(starts + sizes, self._past)
        return starts, self._at - starts

    def skip(self, node: Node, active: Mask) -> None:
        if node.kind == "record":
            for part in node.parts:
                self.skip(part, active)
        elif node.kind == "union":
            branches = self.choices(active, len(node.parts))
            for number, part in enumerate(node.parts):
                if part.kind != "null" and (chosen := active & (branches == number)).any():
                    self.skip(part, chosen)
        elif node.kind == "array":
            counts = self.choices(active, _MOST_ITEMS + 1)
            for number in range(counts.max()):
                self._rounds += 1
                if self._rounds > _MOST_ROUNDS:
                    self.odd |= counts > number
                    break
                self.skip(node.parts[0], counts > number)
            # Only a single block is followed: the next count must be the closing zero.
            self.choices(counts > 0, 1)
        elif node.kind == "enum":
            self.choices(active, len(node.schema["symbols"]))
        elif node.kind in ("int", "long"):
            self.longs(active)
        else:
            self.spans(node, active)
