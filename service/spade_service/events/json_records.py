"""JSON records: parsed within the limits, and written."""

import codecs
import re
from itertools import accumulate

import msgspec

from spade_service.events.envelopes import Record
from spade_service.events.framing import (
    FRAME_BYTES,
    check_size,
    is_framed,
    is_text,
    looks_like_json,
    wrong_format,
)
from spade_service.events.limits import MAX_NESTING, MAX_VALUES
from spade_service.events.mapping import FieldMapping
from spade_service.events.options import MappingOptions
from spade_service.events.transaction import Reason, Rejected, Transaction

_STRING = re.compile(rb'"[^"]*"')
_NOT_STRUCTURE = bytes(set(range(256)) - set(b'[]{},"'))
_DEPTH_CHANGE = dict(zip(b'[]{},"', (1, -1, 1, -1, 0, 0), strict=True))
# With float() as the hook, 1e999 is infinity and not a fault of the whole record.
_decode = msgspec.json.Decoder(dict, float_hook=float).decode
_encode = msgspec.json.Encoder(decimal_format="number").encode


def parse_json(value: bytes) -> Record:
    """The JSON object in a record, bare or in a Confluent frame. Raises Rejected."""
    check_size(value)
    text = value[FRAME_BYTES:] if is_framed(value) else value.removeprefix(codecs.BOM_UTF8)
    if not looks_like_json(text) and (is_framed(value) or not is_text(text)):
        raise wrong_format("JSON", value)
    _check_structure(text)
    try:
        return _decode(text)
    except msgspec.DecodeError as error:
        raise Rejected(Reason.INVALID_JSON, str(error)) from None
    except UnicodeDecodeError:
        raise Rejected(Reason.INVALID_JSON, "JSON is not valid UTF-8") from None


def _check_structure(text: bytes) -> None:
    if len(text) <= MAX_VALUES and text.count(b"{") + text.count(b"[") <= MAX_NESTING:
        return
    marks = text.replace(b"\\\\", b"").replace(b'\\"', b"").translate(None, _NOT_STRUCTURE)
    # A value brings at most two strings with it, so more quotes than this settle the matter.
    if marks.count(b'"') <= 4 * MAX_VALUES:
        marks = _STRING.sub(b"", marks)
    if len(marks) - marks.count(b"}") - marks.count(b"]") > MAX_VALUES:
        raise Rejected(Reason.TOO_LARGE, f"the record holds more than {MAX_VALUES:,} values")
    if max(accumulate(map(_DEPTH_CHANGE.__getitem__, marks)), default=0) > MAX_NESTING:
        raise Rejected(Reason.TOO_LARGE, f"the record is nested more than {MAX_NESTING} deep")


def encode_json(transaction: Transaction) -> bytes:
    """Return the record that the default mapping reads back as the same transaction."""
    if transaction.fields is None:
        return _encode(transaction)
    record = msgspec.to_builtins(transaction)
    extra = record.pop("fields")
    return _encode(record | extra)


_PLAIN = FieldMapping(MappingOptions())
_WITH_FIELDS = FieldMapping(MappingOptions(), with_fields=True)


def decode_json(value: bytes, mapping: FieldMapping = _PLAIN) -> Transaction:
    transaction = mapping.transaction(parse_json(value))
    if transaction is None:
        raise Rejected(Reason.MISSING_FIELD, "the record holds no new transaction")
    return transaction


def decode_json_with_fields(value: bytes) -> Transaction:
    return decode_json(value, _WITH_FIELDS)
