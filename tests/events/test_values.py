import pytest

from spade_service.events.transaction import Rejected
from spade_service.events.values import parse_amount, parse_id, parse_label, parse_timestamp

MOMENT = 1_772_360_100


@pytest.mark.parametrize(
    "value",
    [
        "2026-03-01T10:15:00Z",
        "2026-03-01T11:15:00+01:00",
        "2026-03-01 10:15",
        MOMENT,
        str(MOMENT),
        MOMENT * 10**3,
        MOMENT * 10**6,
        str(MOMENT * 10**9),
    ],
)
def test_every_spelling_of_a_moment_gives_the_same_seconds(value):
    assert parse_timestamp(value) == MOMENT


@pytest.mark.parametrize(
    "value", ["01/02/2026", "2026-13-01", "9999-01-01", "20260301101500", "nan", -1, 1e300, 2e10]
)
def test_unclear_or_impossible_timestamp_is_rejected(value):
    with pytest.raises(Rejected, match="timestamp"):
        parse_timestamp(value)


@pytest.mark.parametrize(("value", "amount"), [("12.5", 12.5), ("-3", -3), (0, 0), ("", None)])
def test_plain_amount_is_read(value, amount):
    assert parse_amount(value) == amount


@pytest.mark.parametrize("value", ["12,5", "1,234.50", "$5", "1_000", "nan", "inf", "1e999"])
def test_other_amount_is_rejected_rather_than_guessed(value):
    with pytest.raises(Rejected, match="amount"):
        parse_amount(value)


def test_labels_are_true_false_or_absent():
    values = [True, "TRUE", 1, False, "0", "", None]
    assert [parse_label(value) for value in values] == [True] * 3 + [False] * 2 + [None] * 2


def test_signed_label_is_rejected_since_either_sign_may_mean_fraud():
    with pytest.raises(Rejected, match="label '-1'"):
        parse_label("-1")


def test_overlong_id_is_rejected_with_a_short_message():
    with pytest.raises(Rejected, match="longer than 1024") as caught:
        parse_id("source", "x" * 1025)
    assert len(caught.value.detail) < 150
