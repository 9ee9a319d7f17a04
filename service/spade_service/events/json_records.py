"""Transactions as JSON objects, one a record."""

import msgspec

from spade_service.events.transaction import Reason, Rejected, Transaction, is_extra
from spade_service.events.values import parse_amount, parse_id, parse_label, parse_timestamp


class _Record(msgspec.Struct, gc=False):
    source: str | int | None = None
    target: str | int | None = None
    amount: float | str | None = None
    timestamp: float | str | None = None
    id: str | int | None = None
    label: bool | int | str | None = None


_decode = msgspec.json.Decoder(_Record).decode
_decode_all = msgspec.json.Decoder(dict).decode
_encode = msgspec.json.Encoder().encode


def decode_json(value: bytes) -> Transaction:
    """Return the transaction in a JSON object, or raise Rejected. Other fields are ignored."""
    try:
        record = _decode(value)
    except msgspec.ValidationError as error:
        # Only a fault inside the object has a path; without one, the value is no object.
        reason = Reason.INVALID_FIELD if "`$." in str(error) else Reason.INVALID_JSON
        raise Rejected(reason, str(error)) from None
    except msgspec.DecodeError as error:
        raise Rejected(Reason.INVALID_JSON, str(error)) from None
    except UnicodeDecodeError:
        raise Rejected(Reason.INVALID_JSON, "JSON is not valid UTF-8") from None
    except RecursionError:
        raise Rejected(Reason.INVALID_JSON, "JSON is nested too deeply") from None
    return Transaction(
        parse_id("source", record.source),
        parse_id("target", record.target),
        parse_amount(record.amount),
        parse_timestamp(record.timestamp),
        None if record.id is None or record.id == "" else parse_id("id", record.id),
        parse_label(record.label),
    )


def decode_json_with_fields(value: bytes) -> Transaction:
    """As `decode_json`, with the other fields kept. It reads the record a second time."""
    transaction = decode_json(value)
    try:
        record = _decode_all(value)
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
        raise Rejected(Reason.INVALID_FIELD, f"an extra field is unreadable: {error}") from None
    transaction.fields = {name: field for name, field in record.items() if is_extra(name)}
    return transaction


def encode_json(transaction: Transaction) -> bytes:
    """Return the record that `decode_json_with_fields` reads back as the same transaction."""
    if transaction.fields is None:
        return _encode(transaction)
    record = msgspec.to_builtins(transaction)
    extra = record.pop("fields")
    return _encode(record | extra)
