"""A monotone voice, whose pulses determine little below their pitch."""

import numpy as np
from scipy import signal

from rtdeconv import deconvolve
from tests.core import signals
from tests.core.test_amplitudes import SFREQ, recorded, regressors
from tests.support import accuracy

TIMES = np.arange(201) / SFREQ


def monotone(seconds=20, seed=0):
    rng = np.random.default_rng(seed)
    onsets = np.arange(100, seconds * SFREQ, 10)
    amplitudes = signal.sosfilt(signal.butter(2, 0.1, output="sos"), rng.normal(size=len(onsets)))
    amplitudes += 0.5 + 0.02 * rng.normal(size=len(onsets))
    return onsets, amplitudes, regressors(seconds * SFREQ, onsets, 0 * onsets, amplitudes)


def burst(frequency):
    return np.sin(2 * np.pi * frequency * TIMES) * np.hanning(len(TIMES))


def solve(eeg, onsets, amplitudes, **options):
    return deconvolve(eeg, onsets, SFREQ, tmax=0.2, amplitudes=amplitudes, **options)


def test_only_undetermined_frequencies_are_damped_and_they_are_named():
    onsets, amplitudes, train = monotone()
    kept, held = (
        solve(recorded(train, burst(hertz)[None]), onsets, amplitudes, hold_back=50)
        for hertz in (100, 50)
    )
    assert accuracy(kept.data[0, 0], burst(100)) > 25
    assert held.data.std() < 0.5 * burst(50).std()
    low, high = map(float, held.held_back[0].split(" Hz")[0].split("-"))
    assert 5 < low < 35 and 65 < high < 95
    assert held.held_back[0] in held.doubts[0]


def test_noise_is_bounded_and_is_no_response():
    onsets, amplitudes, _ = monotone()
    noise = np.random.default_rng(1).standard_normal((3, 20 * SFREQ))
    plain = solve(noise, onsets, amplitudes)
    held = solve(noise, onsets, amplitudes, hold_back=50, statistics=True)
    assert held.data.std() < 1 / np.sqrt(50 * np.mean(amplitudes**2)) < plain.data.std()
    assert not held.detected.any()


def test_random_events_are_left_alone():
    rng = np.random.default_rng(2)
    onsets, eeg = signals.jittered(rng, SFREQ, 10, (0.001, 0.04)), rng.standard_normal(10 * SFREQ)
    plain, held = (solve(eeg, onsets, None, hold_back=n) for n in (None, 50))
    np.testing.assert_array_equal(held.data, plain.data)
    assert (held.held_back, held.doubts, plain.held_back) == ([""], [], None)
