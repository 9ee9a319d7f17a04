import pytest
from pydantic import ValidationError

from spade_service.detection.options import DetectionOptions


@pytest.mark.parametrize(
    ("text", "seconds"),
    [("90s", 90), ("10m", 600), ("1.5h", 5400), ("7d", 604_800), ("45", 45), ("off", None)],
)
def test_window_is_read_as_seconds(text, seconds):
    assert DetectionOptions(window=text).window == seconds


def test_threshold_is_a_number_or_off():
    assert DetectionOptions(threshold="2.5").threshold == 2.5
    assert DetectionOptions(threshold="off").threshold is None


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("window", "0s"),
        ("window", "0.0001ms"),
        ("window", "1M"),
        ("window", "soon"),
        ("threshold", "0"),
        ("threshold", "nan"),
        ("grace", "off"),
        ("metric", "dx"),
    ],
)
def test_senseless_value_is_refused(name, value):
    with pytest.raises(ValidationError, match=name):
        DetectionOptions(**{name: value})
