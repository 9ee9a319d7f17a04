import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from spade_service.events.json_records import decode_json, encode_json
from spade_service.events.transaction import Rejected, Transaction

seeded = settings(derandomize=True, deadline=None, database=None)


def test_full_record_is_decoded_and_other_fields_ignored():
    record = (
        b'{"id": "t-81", "source": "c-17", "target": "m-4", "amount": 12.5,'
        b' "timestamp": "2026-03-01T10:15:00Z", "label": false, "city": {"name": "Oslo"}}'
    )
    assert decode_json(record) == Transaction("c-17", "m-4", 12.5, 1_772_360_100, "t-81", False)


def test_numeric_ids_become_their_exact_text():
    record = b'{"source": 0, "target": 123456789012345678901234567890, "id": 0}'
    assert decode_json(record) == Transaction("0", "123456789012345678901234567890", id="0")


@pytest.mark.parametrize(
    ("record", "reason"),
    [
        (b"", "invalid_json"),
        (b'{"source": "a", ', "invalid_json"),
        (b"[1, 2]", "invalid_json"),
        (b'{"source": "\xff", "target": "b"}', "invalid_json"),
        pytest.param(b'{"x": ' + b"[" * 200_000, "invalid_json", id="deep"),
        (b'{"source": "a"}', "missing_field"),
        (b'{"source": "", "target": "b"}', "missing_field"),
        (b'{"source": 1.5, "target": "b"}', "invalid_field"),
        (b'{"source": true, "target": "b"}', "invalid_field"),
        (b'{"source": "a", "target": "b", "amount": "lots"}', "invalid_field"),
    ],
)
def test_bad_record_is_rejected_with_its_reason(record, reason):
    with pytest.raises(Rejected) as caught:
        decode_json(record)
    assert caught.value.reason == reason


ids = st.text(min_size=1)
transactions = st.builds(
    Transaction,
    ids,
    ids,
    st.none() | st.floats(allow_nan=False, allow_infinity=False),
    st.none() | st.floats(0, 7e9),
    st.none() | ids,
    st.none() | st.booleans(),
)


@seeded
@given(transactions)
def test_encoded_transaction_is_decoded_unchanged(transaction):
    assert decode_json(encode_json(transaction)) == transaction


scalars = st.none() | st.booleans() | st.integers() | st.floats() | st.text()
objects = st.dictionaries(st.sampled_from(Transaction.__struct_fields__), scalars, min_size=4)


@seeded
@given(st.binary() | objects.map(lambda fields: json.dumps(fields).encode()))
def test_any_record_gives_a_transaction_or_a_rejection(record):
    try:
        text = decode_json(record).source
    except Rejected as rejected:
        text = rejected.detail
    assert text
