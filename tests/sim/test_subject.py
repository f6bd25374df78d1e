import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from rtdeconv.base.errors import InputError
from rtdeconv.sim.response import true_response
from rtdeconv.sim.subject import Subject
from tests.support import accuracy


def test_eeg_is_the_sum_of_the_true_responses_also_between_samples():
    subject = Subject(4096, 2, noise=0, hum=0)
    onsets, labels = [10, 100.25, 163.5, 4000], ["left", "right", "left", "500Hz"]
    subject.hear(onsets, labels)
    samples = np.arange(8000)
    expected = sum(
        true_response((samples - onset) / 4096, label)
        for onset, label in zip(onsets, labels, strict=True)
    )
    data = subject.read(8000)
    assert accuracy(data[0], expected) > 200
    assert accuracy(data[1], 0.91 * expected) > 200


@given(st.lists(st.integers(0, 3000), min_size=1, max_size=12), st.integers(0, 100))
def test_chunking_changes_nothing(sizes, seed):
    def subject():
        options = {"blinks": 60, "muscle": 40, "offset": 3e4, "trigger": True, "loopback": True}
        made = Subject.draw(seed, sfreq=1000, n_channels=2, **options)
        made.hear(np.cumsum(np.random.default_rng(seed).uniform(15, 30, 300)))
        return made

    pieces = subject()
    joined = np.hstack([pieces.read(size) for size in sizes])
    np.testing.assert_array_equal(joined, subject().read(sum(sizes)))


def test_seeds_and_channels_have_their_own_noise():
    rows = np.vstack([Subject(1000, 2, seed=seed, hum=0).read(20_000) for seed in (1, 2)])
    assert np.abs(np.corrcoef(np.diff(rows)) - np.eye(4)).max() < 0.05


@pytest.mark.parametrize("exponent", [0, 1, 2])
def test_noise_has_the_stated_size_and_slope(exponent):
    data = Subject(2000, 4, noise=7, hum=0, exponent=exponent).read(200_000)
    frequencies, power = signal.welch(data, 2000, nperseg=4000)
    band = (frequencies > 3) & (frequencies < 300)
    slope = np.polyfit(np.log(frequencies[band]), np.log(power.mean(axis=0)[band]), 1)[0]
    assert slope == pytest.approx(-exponent, abs=0.1)
    assert data.std() == pytest.approx(7, rel=0.1)


def test_hum_offset_and_blinks():
    hum = Subject(1000, noise=0, hum=3, mains=60, offset=30_000).read(1000)[0]
    spectrum = np.abs(np.fft.rfft(hum)) / 1000
    assert (spectrum[0], 2 * spectrum[60]) == pytest.approx((30_000, 3))
    blinks = Subject(200, noise=0, hum=0, blinks=12).read(200 * 1800)[0]
    assert len(signal.find_peaks(blinks, height=140)[0]) == pytest.approx(12 * 30, rel=0.15)


def test_muscle_heartbeat_and_shared_noise():
    muscle = Subject(1000, noise=0, hum=0, muscle=6).read(1000 * 1200)[0]
    bursts = np.split(muscle, np.flatnonzero((muscle[1:] != 0) & (muscle[:-1] == 0)))[1:]
    assert len(bursts) == pytest.approx(6 * 20, rel=0.2)
    assert np.median([burst[burst != 0].std() for burst in bursts]) == pytest.approx(20, rel=0.2)
    heart = Subject(1000, noise=0, hum=0, heartbeat=10).read(60_000)[0]
    assert 55 <= len(signal.find_peaks(heart, height=(9, 11))[0]) <= 85
    data = Subject(1000, 3, noise=7, hum=0, exponent=0, shared=0.8).read(50_000)
    np.testing.assert_allclose(np.cov(data) / 49, 0.8 + 0.2 * np.eye(3), atol=0.03)


def test_trigger_and_loopback_rise_on_the_nearest_sample():
    subject = Subject(8000, trigger=True, loopback=True)
    subject.hear([100.2, 300.8, 500, 700], ["left", "right", "17", "left"])
    _, trigger, loopback = subject.read(1000)
    rises = np.flatnonzero(np.diff(trigger) > 0) + 1
    assert rises.tolist() == [100, 301, 500, 700]
    assert trigger[rises].tolist() == [1, 2, 17, 1]
    assert (np.flatnonzero(np.diff(loopback) > 5e4) + 1).tolist() == rises.tolist()


def test_a_late_sound_gives_the_rest_of_its_response():
    subject = Subject(1000, noise=0, hum=0, trigger=True)
    subject.read(100)
    subject.hear([50, -5000])
    data = subject.read(500)
    assert accuracy(data[0], true_response(np.arange(50, 550) / 1000)) > 200
    assert not data[1].any()


@pytest.mark.parametrize(
    "options", [{"sfreq": 0}, {"n_channels": 10**6}, {"noise": np.nan}, {"seed": -1}, {"until": 0}]
)
def test_bad_settings_are_named(options):
    with pytest.raises(InputError, match=next(iter(options))):
        Subject(**options)
