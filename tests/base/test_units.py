import pytest

from rtdeconv import InputError
from rtdeconv.base.units import parse_time, parse_time_range


@pytest.mark.parametrize("text", [0.015, "0.015", "15ms", " 15 MS", "15000µs", "1.5e-2s", ".015"])
def test_times(text):
    assert parse_time(text) == pytest.approx(0.015)


@pytest.mark.parametrize("text", ["15-30ms", "15ms:30ms", "0.015,0.03", "15 – 30 ms", "15ms-0.03s"])
def test_ranges(text):
    assert parse_time_range(text) == pytest.approx((0.015, 0.03))


def test_a_range_may_be_negative():
    assert parse_time_range("-100--20ms") == pytest.approx((-0.1, -0.02))


@pytest.mark.parametrize("text", ["", "nan", "1e999", "15Hz", "0,5", "30-15ms"])
def test_nonsense_is_refused(text):
    with pytest.raises(InputError):
        parse_time(text)
    if text != "0,5":
        with pytest.raises(InputError):
            parse_time_range(text)
