"""The fast path for JSON: a batch decoded into structs that hold only the mapped fields."""

from collections.abc import Sequence
from itertools import repeat
from operator import attrgetter
from typing import Annotated, Any

import msgspec

from spade_service.events.columns import ColumnRules
from spade_service.events.framing import FRAME_BYTES, is_framed
from spade_service.events.limits import MAX_NESTING, MAX_VALUES
from spade_service.events.mapping import FieldMapping, Path
from spade_service.events.transaction import Transaction

_Scalar = str | int | float | bool | None
# Keys that may mark an envelope, each with the values under which it does not.
_GUARDS: dict[str, Any] = {
    "op": Annotated[str, msgspec.Meta(min_length=2)] | int | None,
    "__op": None,
    "__deleted": msgspec.UnsetType,
}
# The TypeError is that of None, which stands for a record that is not to be tried.
_FAULTS = (msgspec.DecodeError, UnicodeDecodeError, TypeError)


class JsonBatches:
    """Whether a record is read here depends on it alone, never on its batch."""

    def __init__(self, mapping: FieldMapping) -> None:
        """Raises ValueError for a mapping that no struct can express."""
        paths = mapping.paths
        guards = dict(_GUARDS)
        if paths["source"][0] in ("schema", "payload"):
            guards["schema"] = msgspec.UnsetType
        required = {"source", "target", *(["timestamp"] if mapping.needs_timestamp else [])}
        # A nested field that seems absent may be under a union's wrapper or a flattened key.
        optional: set[Path] = {path for path in paths.values() if len(path) == 1}
        optional -= {paths[field] for field in required}
        self._decode = msgspec.json.Decoder(_struct(list(paths.values()), optional, guards)).decode
        self._getters = {
            field: attrgetter(".".join(map(_attribute, path))) for field, path in paths.items()
        }
        self._rules = ColumnRules(mapping.rules)

    def read(self, values: Sequence[bytes | None]) -> tuple[list[Transaction], list[int]]:
        """The transactions of the ordinary records, and the positions of all others, rising."""
        texts = _within_limits(values)
        if texts[0] is not None and is_framed(texts[0]):
            texts = [text[FRAME_BYTES:] if text and is_framed(text) else text for text in texts]
        rows: list[object] = []
        left: list[int] = []
        remaining: Any = iter(texts)
        while True:
            try:
                rows.extend(map(self._decode, remaining))
                break
            except _FAULTS:
                position = len(rows) + len(left)
                if texts[position] is None or not self._add_framed(values[position], rows):
                    left.append(position)
        if not rows:
            return [], left
        odd: set[int] = set()
        columns = {field: list(map(getter, rows)) for field, getter in self._getters.items()}
        transactions = self._rules.transactions(columns, odd)
        if not odd:
            return transactions, left
        positions = sorted(set(range(len(values))).difference(left))
        return (
            [transaction for row, transaction in enumerate(transactions) if row not in odd],
            sorted([*left, *(positions[row] for row in odd)]),
        )

    def _add_framed(self, value: bytes | None, rows: list[object]) -> bool:
        if value is None or not is_framed(value):
            return False
        try:
            rows.append(self._decode(value[FRAME_BYTES:]))
        except _FAULTS:
            return False
        return True


def _within_limits(values: Sequence[Any]) -> Sequence[bytes | None]:
    """The values, with None for each that could be past a limit."""
    try:
        longest = max(map(len, values))
        if longest <= 2 * MAX_NESTING or (
            longest <= MAX_VALUES and _most(b"{", values) + _most(b"[", values) <= MAX_NESTING
        ):
            return values
    except TypeError:
        pass
    return [value if value is not None and _is_small(value) else None for value in values]


def _most(mark: bytes, values: Sequence[bytes]) -> int:
    return max(map(bytes.count, values, repeat(mark)))


def _is_small(value: bytes) -> bool:
    return len(value) <= 2 * MAX_NESTING or (
        len(value) <= MAX_VALUES and value.count(b"{") + value.count(b"[") <= MAX_NESTING
    )


def _attribute(key: str) -> str:
    return "key_" + key.encode().hex()


def _struct(paths: list[Path], optional: set[Path], guards: dict[str, Any]) -> type[Any]:
    fields: list[Any] = []
    keys = list(dict.fromkeys(path[0] for path in paths))
    for key in keys:
        rests = [path[1:] for path in paths if path[0] == key]
        if key in guards or (() in rests and any(rests)):
            raise ValueError(f"{key} has two meanings")
        kind = _Scalar if () in rests else _struct(rests, set(), {})
        fields.append((_attribute(key), kind, *([None] if (key,) in optional else [])))
    fields += [(_attribute(key), kind, msgspec.UNSET) for key, kind in guards.items()]
    rename = {_attribute(key): key for key in (*keys, *guards)}
    return msgspec.defstruct("Row", fields, rename=rename, kw_only=True, gc=False)
