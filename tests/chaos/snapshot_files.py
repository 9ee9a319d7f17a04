"""Reads a snapshot as docs/snapshots.md describes it, with none of Spade's code."""

import json
import struct
from collections import Counter
from io import BytesIO
from typing import NamedTuple


class Snapshot(NamedTuple):
    name: str
    # The next offset to read, by partition.
    offsets: dict[int, int]
    # How often each (source, target, weight, amount, microseconds, id) is in the graph.
    transactions: Counter


def read_snapshot(path):
    stream = BytesIO(path.read_bytes())
    assert _unpack(stream, "<8sI4x") == (b"SPADESNP", 1)
    manifest, _tracker = [_checked(stream, *_unpack(stream, "<Q4x")) for _ in range(2)]
    assert _unpack(stream, "<8sI") == (b"SPADEGRF", 1)
    accounts, transactions, kind = [], Counter(), None
    while kind != b"Z":
        kind, length = _unpack(stream, "<cI4x")
        block = BytesIO(_checked(stream, length))
        while kind == b"A" and block.tell() < length:
            block.read(8)
            accounts.append(_text(block))
        while kind == b"E" and block.tell() < length:
            source, target, *numbers = _unpack(block, "<IIqdq")
            transactions[accounts[source], accounts[target], *numbers, _text(block)] += 1
    positions = json.loads(manifest)["positions"]
    offsets = {int(partition): position[0] for partition, position in positions.items()}
    return Snapshot(f"{path.parent.name}/{path.name}", offsets, transactions)


def _unpack(stream, layout):
    return struct.unpack(layout, stream.read(struct.calcsize(layout)))


def _checked(stream, length):
    return _unpack(stream, f"<{length}s4x")[0]


def _text(block):
    (form,) = block.read(1)
    assert form in (0, 1)
    return block.read(*_unpack(block, "<I")).decode() if form else None
