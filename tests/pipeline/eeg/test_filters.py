import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtdeconv.pipeline.eeg.filters import CausalFilter
from tests.support import feed_in_chunks


@pytest.mark.parametrize(("highpass", "expected"), [(0.5, 0), (100, 0), (0, 30_000)])
def test_an_offset_of_30_mv_causes_no_transient(highpass, expected):
    out = CausalFilter(16_384, 1, highpass, 3000, [50])(np.full((1, 4000), 30_000.0))
    np.testing.assert_allclose(out, expected, atol=1e-6)


@pytest.mark.parametrize(
    ("frequency", "decibels"), [(1, -40), (10, -3), (90, 0), (300, -3), (50, -60)]
)
def test_the_band_and_the_notch_are_where_they_were_asked_for(frequency, decibels):
    wave = np.sin(2 * np.pi * frequency * np.arange(20_000) / 4000)
    out = CausalFilter(4000, 1, 10, 300, [50])(wave[None])[0, -4000:]
    gain = 10 * np.log10(max(2 * np.mean(out**2), 1e-6))
    assert gain == pytest.approx(decibels, abs=0.2)


def test_steps_too_high_for_the_rate_are_left_out():
    data = np.random.default_rng(0).normal(size=(1, 50))
    np.testing.assert_array_equal(CausalFilter(100, 1, 0, 3000, [50])(data), data)


def test_a_hole_blanks_its_own_channel_until_the_ringing_ends_and_a_new_offset_is_harmless():
    data = np.full((2, 1000), 30_000.0)
    data[0, 300:400], data[0, 400:] = np.nan, -20_000
    bandpass = CausalFilter(1000, 2, 10, 300)
    out = bandpass(data)
    assert 20 < bandpass.ring < 200
    assert np.flatnonzero(np.isnan(out)).tolist() == list(range(300, 400 + bandpass.ring))
    assert np.nanmax(np.abs(out)) < 1e-6


@given(
    sizes=st.lists(st.integers(1, 200), min_size=1, max_size=4),
    holes=st.lists(st.tuples(st.integers(0, 1), st.integers(0, 400), st.integers(1, 50))),
    highpass=st.sampled_from([0, 20]),
)
def test_chunking_does_not_change_the_output(sizes, holes, highpass):
    data = np.random.default_rng(0).normal(3000, 10, (3, 400))
    for channel, start, length in holes:
        data[channel, start : start + length] = np.nan
    whole = CausalFilter(1000, 3, highpass, 200)(data)
    pieces = feed_in_chunks(CausalFilter(1000, 3, highpass, 200), data, sizes)
    np.testing.assert_allclose(np.hstack(pieces), whole, atol=1e-8)
