"""A topic's records as transactions, a batch at a time."""

from collections.abc import Callable, Sequence
from typing import Protocol

from spade_service.events.envelopes import Record
from spade_service.events.json_records import parse_json
from spade_service.events.mapping import FieldMapping, field_names
from spade_service.events.options import MappingOptions, RecordOptions
from spade_service.events.transaction import RegistryUnavailable, Rejected, Transaction

__all__ = [
    "Decoder",
    "MappingOptions",
    "Outcome",
    "RecordOptions",
    "RegistryUnavailable",
    "new_decoder",
]

# None: there is nothing to take, as in a tombstone or a Debezium delete.
Outcome = Transaction | Rejected | None
# The text of the Avro schema with an id. Raises Rejected or RegistryUnavailable.
FindSchema = Callable[[int], str]


class _Format(Protocol):
    def __call__(self, value: bytes, /) -> Record: ...


class Decoder:
    def __init__(self, parse: _Format, mapping: FieldMapping) -> None:
        self._parse = parse
        self._mapping = mapping

    def decode_many(self, values: Sequence[bytes | None]) -> list[Outcome]:
        """One outcome for each value, in order.

        Raises only RegistryUnavailable: then wait, and call again with the same values.
        """
        return list(map(self.decode, values))

    def decode(self, value: bytes | None) -> Outcome:
        try:
            return None if value is None else self._mapping.transaction(self._parse(value))
        except Rejected as rejected:
            return rejected

    def fields_found(self, value: bytes | None) -> list[str]:
        """The paths in a record, safe to print. Empty if it cannot be parsed."""
        try:
            return [] if value is None else field_names(self._parse(value))
        except (Rejected, RegistryUnavailable):
            return []


def new_decoder(
    options: RecordOptions,
    with_fields: bool = False,
    *,
    needs_amount: bool = True,
    find_schema: FindSchema | None = None,
) -> Decoder:
    """`kafka.registry.open_decoder` is this with `find_schema` supplied.

    `needs_amount` is for dw and users' metrics. Without it, an unreadable amount is None.
    """
    return Decoder(parse_json, FieldMapping(options, with_fields, needs_amount=needs_amount))
