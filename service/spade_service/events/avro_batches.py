"""The fast path for Avro: the mapped fields of a batch, read a field at a time.

It gives what fastavro and the mapping give, or leaves the record to them.
"""

from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC
from functools import partial
from itertools import compress, repeat
from operator import truediv
from typing import Any

import numpy as np

from spade_service.events.amounts import MAX_SCALE
from spade_service.events.avro_cursors import Cursors, Integers, Mask
from spade_service.events.avro_records import BareAvro, FramedAvro
from spade_service.events.avro_schemas import TIME_TYPES, Node, WriterSchema, logical_value
from spade_service.events.columns import Column, ColumnRules, Seconds
from spade_service.events.envelopes import ENVELOPE_KEYS
from spade_service.events.limits import MAX_VALUE_LENGTH, MAX_VALUES
from spade_service.events.mapping import FieldMapping, Path
from spade_service.events.times import LAST_SECOND
from spade_service.events.transaction import Rejected, Transaction

# Below this, NumPy's cost for each call outweighs what it saves.
SMALLEST_BATCH = 24
_LEAVES = ("string", "bytes", "fixed", "int", "long", "float", "double", "boolean", "enum")
_signed = partial(int.from_bytes, signed=True)


class _Unsuited(Exception):
    """The schema or the batch is for fastavro."""


class AvroBatches:
    def __init__(self, records: BareAvro | FramedAvro, mapping: FieldMapping) -> None:
        self._records = records
        self._mapping = mapping
        self._rules = ColumnRules(mapping.rules)

    def read(self, values: Sequence[bytes | None]) -> tuple[list[Transaction], list[int]]:
        """The transactions of the ordinary records, and the positions of all others, rising."""
        if len(values) < SMALLEST_BATCH:
            return [], list(range(len(values)))
        present: Sequence[Any] = [value or b"" for value in values] if None in values else values
        lengths = np.fromiter(map(len, present), np.int64, len(present))
        transactions = np.empty(len(values), object)
        done = np.zeros(len(values), np.bool_)
        for rows in self._by_schema(present, lengths):
            is_all = len(rows) == len(values)
            group = present if is_all else [present[row] for row in rows.tolist()]
            try:
                read, odd = self._read(self._records.schema_of(group[0]), group, lengths[rows])
            except (_Unsuited, Rejected):
                continue
            if is_all and not odd.any():
                return read, []
            transactions[rows] = np.fromiter(read, object, len(read))
            done[rows] = ~odd
        return list(compress(transactions, done.tolist())), np.flatnonzero(~done).tolist()

    def _by_schema(self, values: Sequence[bytes], lengths: Integers) -> list[Integers]:
        size = self._records.frame_bytes
        usable = (lengths > size) & (lengths <= MAX_VALUES)
        if not size:
            groups = [np.flatnonzero(usable)]
        else:
            frames = np.array(values, f"S{size}")
            kinds = frames[:1] if (frames == frames[0]).all() else np.unique(frames)
            groups = [np.flatnonzero(usable & (frames == kind)) for kind in kinds]
        return [rows for rows in groups if len(rows) >= SMALLEST_BATCH]

    def _read(
        self, schema: WriterSchema, values: Sequence[bytes], lengths: Integers
    ) -> tuple[list[Transaction], Mask]:
        root, mapping = schema.root, self._mapping
        if schema.values_per_byte is None or ENVELOPE_KEYS.intersection(root.names):
            raise _Unsuited
        wanted = {
            field: path
            for field, path in mapping.paths.items()
            if len(path) > 1
            or path[0] in root.names
            or field in ("source", "target")
            or (field == "timestamp" and mapping.needs_timestamp)
        }
        cursors = Cursors(values, lengths, self._records.frame_bytes)
        columns: dict[str, Column] = {}
        self._walk(cursors, root, np.ones(len(values), np.bool_), wanted, columns)
        if len(columns) < len(wanted):
            raise _Unsuited
        cursors.finish()
        odd: set[int] = set()
        transactions = self._rules.transactions(columns, odd)
        cursors.odd[list(odd)] = True
        return transactions, cursors.odd

    def _walk(
        self,
        cursors: Cursors,
        node: Node,
        active: Mask,
        wanted: dict[str, Path],
        columns: dict[str, Column],
    ) -> None:
        if not wanted:
            cursors.skip(node, active)
        elif node.kind == "union":
            filled = [number for number, part in enumerate(node.parts) if part.kind != "null"]
            if len(filled) != 1:
                raise _Unsuited
            chosen = active & (cursors.choices(active, len(node.parts)) == filled[0])
            self._walk(cursors, node.parts[filled[0]], chosen, wanted, columns)
        elif node.kind == "record" and all(wanted.values()):
            for name, part in zip(node.names, node.parts, strict=True):
                inside = {field: path[1:] for field, path in wanted.items() if path[0] == name}
                self._walk(cursors, part, active, inside, columns)
        elif node.kind in _LEAVES and list(wanted.values()) == [()]:
            (field,) = wanted
            column = columns[field] = self._column(cursors, node, active, field)
            for row in np.flatnonzero(~active).tolist():
                column[row] = None
        else:
            raise _Unsuited

    def _column(self, cursors: Cursors, node: Node, active: Mask, field: str) -> Column:
        if node.kind == "enum":
            symbols = node.schema["symbols"] or [None]
            numbers = cursors.choices(active, len(node.schema["symbols"]))
            return list(map(symbols.__getitem__, numbers.tolist()))
        if node.kind in ("int", "long"):
            return self._numbers(cursors, node, cursors.longs(active), field)
        starts, sizes = cursors.spans(node, active)
        if node.kind == "string":
            return _texts(cursors, starts, sizes)
        if node.kind == "boolean":
            return list((cursors.data[starts] != 0).tolist())
        if node.kind in ("float", "double"):
            kind = np.dtype("<f4" if node.kind == "float" else "<f8")
            raw = cursors.data[starts[:, None] + np.arange(kind.itemsize)]
            return list(raw.view(kind).ravel().tolist())
        column = _slices(cursors, starts, sizes)
        if "scale" not in node.schema:
            return column
        cursors.odd |= active & ((sizes == 0) | (sizes > MAX_VALUE_LENGTH))
        scale = node.schema["scale"]
        if (
            field == "amount"
            and self._mapping.rules.options.amount_scale is None
            and type(scale) is int
            and 0 <= scale <= MAX_SCALE
            and sizes.max() <= MAX_VALUE_LENGTH
        ):
            return list(map(truediv, map(_signed, column), repeat(10**scale)))
        return list(map(logical_value, column, repeat(node.schema)))

    def _numbers(self, cursors: Cursors, node: Node, numbers: Integers, field: str) -> Column:
        if "time" not in node.schema:
            return list(numbers.tolist())
        per_second, zone = TIME_TYPES[node.schema["time"]]
        if field != "timestamp" or per_second is None or (zone or self._mapping.rules.zone) != UTC:
            return list(map(logical_value, numbers.tolist(), repeat(node.schema)))
        cursors.odd |= (numbers < 0) | (numbers >= LAST_SECOND * per_second)
        # A datetime holds microseconds.
        if per_second > 10**6:
            numbers, per_second = numbers // (per_second // 10**6), 10**6
        return Seconds((numbers / per_second).tolist())


def _texts(cursors: Cursors, starts: Integers, sizes: Integers) -> Column:
    """Gathers the strings with a NUL after each, to decode and split them in one call."""
    steps = sizes + 1
    ends = np.cumsum(steps)
    gathered = cursors.data[np.repeat(starts - ends + steps, steps) + np.arange(ends[-1])]
    gathered[ends - 1] = 0
    with suppress(UnicodeDecodeError):
        texts: Column = gathered.tobytes().decode().split("\0")
        if len(texts) == len(starts) + 1:
            return texts[:-1]
    texts = [raw.decode(errors="replace") for raw in _slices(cursors, starts, sizes)]
    cursors.odd |= np.array(["\ufffd" in text for text in texts])
    return texts


def _slices(cursors: Cursors, starts: Integers, sizes: Integers) -> Column:
    slices = map(slice, starts.tolist(), (starts + sizes).tolist())
    return list(map(cursors.buffer.__getitem__, slices))
