"""Events that scale their response, against a design matrix built apart."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

from rtdeconv import Deconvolver, InputError, InseparableError, deconvolve
from tests.core import signals
from tests.support import accuracy

SFREQ = 1000
KINDS = {
    "positive": lambda rng, n: rng.uniform(0.2, 2, n),
    "signed, with zeros": lambda rng, n: rng.standard_normal(n) * (rng.random(n) > 0.2),
    "wide": lambda rng, n: rng.lognormal(0, 1, n),
}


def events(rng, seconds, kind="positive", n_classes=2, intervals=(0.003, 0.008)):
    onsets = signals.jittered(rng, SFREQ, seconds, intervals, start=0.1)
    return onsets, rng.integers(n_classes, size=len(onsets)), KINDS[kind](rng, len(onsets))


def regressors(n_samples, onsets, classes, amplitudes):
    trains = np.zeros((classes.max() + 1, n_samples))
    np.add.at(trains, (classes, onsets), amplitudes)
    return trains


def recorded(trains, responses):
    return signal.fftconvolve(trains, responses, axes=1)[:, : trains.shape[1]].sum(axis=0)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("solver", ["fast", "direct"])
def test_matches_dense_least_squares_on_noise(kind, solver):
    rng = np.random.default_rng(0)
    onsets, classes, amplitudes = events(rng, 5, kind)
    eeg = rng.standard_normal(5200)
    trains = regressors(len(eeg), onsets, classes, amplitudes)
    design = np.array([np.roll(train, lag) for train in trains for lag in range(-20, 81)]).T
    found = deconvolve(eeg, onsets, SFREQ, -0.02, 0.08, classes, solver, amplitudes=amplitudes)
    assert accuracy(found.data.ravel(), np.linalg.lstsq(design, eeg)[0]) > 150
    assert found.n_events.sum() == np.count_nonzero(amplitudes)


@settings(max_examples=12)
@given(
    seed=st.integers(0, 10_000),
    kind=st.sampled_from(list(KINDS)),
    cuts=st.lists(st.integers(0, 6000), max_size=6),
    units=st.sampled_from([(1, 1), (1e-6, 1e4), (-3, 1)]),
)
def test_exact_at_any_moment_for_any_chunks_and_units(seed, kind, cuts, units):
    rng = np.random.default_rng(seed)
    onsets, classes, amplitudes = events(rng, 6, kind)
    truth = rng.standard_normal((2, 101))
    eeg = recorded(regressors(6001, onsets, classes, amplitudes), truth)
    amplitudes *= np.array(units)[classes]
    dec = Deconvolver(SFREQ, 1, max_delay=0.5)
    for start, stop in pairwise([0, *sorted(cuts), 6001]):
        now = rng.permutation(np.flatnonzero((start <= onsets) & (onsets < stop)))
        dec.push_events(onsets[now], classes[now], amplitudes=amplitudes[now])
        dec.push_samples(eeg[start:stop])
        if stop > 1500:
            assert accuracy(dec.estimate().data[:, 0] * np.array(units)[:, None], truth) > 100


@pytest.mark.parametrize("step", [1, 10])
def test_amplitudes_separate_a_fixed_rate_unless_they_are_alike(step):
    rng = np.random.default_rng(1)
    onsets, truth = np.arange(0, 8000, step), rng.standard_normal((1, 101))
    amplitudes = rng.uniform(0.8, 1.2, len(onsets))
    eeg = recorded(regressors(8000, onsets, 0 * onsets, amplitudes), truth)
    assert accuracy(deconvolve(eeg, onsets, SFREQ, amplitudes=amplitudes).data[0], truth) > 100
    with pytest.raises(InseparableError):
        deconvolve(eeg, onsets, SFREQ, amplitudes=-2)


@pytest.mark.parametrize("kind", ["positive", "signed, with zeros"])
def test_the_tail_is_taken_out_and_bad_samples_are_repaired(kind):
    rng = np.random.default_rng(2)
    onsets, classes, amplitudes = events(rng, 20, kind, 1, (0.01, 0.03))
    whole = signals.waves(np.arange(500) / SFREQ, [*signals.MIDDLE, *signals.CORTICAL])[None]
    eeg = recorded(regressors(20_001, onsets, classes, amplitudes), whole)
    eeg[15_000:15_030] = np.nan
    found = deconvolve(eeg, onsets, SFREQ, amplitudes=amplitudes, tail=0.5, repair=True)
    assert found.n_repaired.all()
    assert accuracy(found.data[0], whole[:, :101]) > 50


def test_every_statistic_follows_the_unit_of_the_amplitudes():
    rng = np.random.default_rng(3)
    onsets, classes, amplitudes = events(rng, 14, intervals=(0.01, 0.03))
    truth = signals.waves(np.arange(101) / SFREQ, signals.MIDDLE) * np.array([[0.5], [0]])
    eeg = recorded(regressors(14_001, onsets, classes, amplitudes), truth)
    eeg += signals.coloured(rng, eeg.shape, SFREQ) + 2
    options = {"statistics": True, "whiten": True, "weighting": True, "tail": 0.3, "forget": 60}
    units = np.array([1e-3, 50])
    one, other = (
        deconvolve(eeg, onsets, SFREQ, labels=classes, amplitudes=given, **options)
        for given in (amplitudes, amplitudes * units[classes])
    )
    assert one.detected[:, 0].tolist() == [True, False]
    assert accuracy(other.data * units[:, None, None], one.data) > 80
    assert accuracy(other.stderr * units[:, None, None], one.stderr) > 40
    np.testing.assert_allclose(np.log(other.p_value), np.log(one.p_value), rtol=0.02, atol=0.02)


@pytest.mark.parametrize("kind", KINDS)
def test_bands_cover_and_noise_is_no_response(kind):
    rng = np.random.default_rng(4)
    onsets, _, amplitudes = events(rng, 16, kind)
    noise = signals.coloured(rng, (24, 16_100), SFREQ, lowest=20)
    found = deconvolve(noise, onsets, SFREQ, tmax=0.05, amplitudes=amplitudes, statistics=True)
    assert 0.92 < np.mean(np.abs(found.data) < 1.96 * found.stderr) < 0.985
    assert found.detected.sum() <= 1


def test_a_class_without_any_amplitude_is_nan_and_spoils_no_other():
    rng = np.random.default_rng(5)
    onsets, classes, amplitudes = events(rng, 4)
    amplitudes[classes == 1] = 0
    truth = rng.standard_normal((2, 101))
    eeg = recorded(regressors(4001, onsets, classes, amplitudes), truth)
    found = deconvolve(eeg, onsets, SFREQ, labels=classes, amplitudes=amplitudes)
    assert accuracy(found.data[0, 0], truth[0]) > 100
    assert np.isnan(found.data[1]).all()


@pytest.mark.parametrize("bad", [[1, 2], [1, np.nan, 1], [1, np.inf, 1], "abc", [0, 0, 0]])
def test_bad_amplitudes_are_refused(bad):
    with pytest.raises(InputError, match="mplitude"):
        deconvolve(np.zeros(500), [10, 130, 300], SFREQ, amplitudes=bad)


@pytest.mark.parametrize("seed", range(3))
def test_dense_events_in_noise_match_dense_least_squares_while_a_class_rests_and_wakes(seed):
    rng = np.random.default_rng(seed)
    onsets, classes, amplitudes = events(rng, 24, "signed, with zeros", 2, (0.002, 0.006))
    spoken = (onsets % 4000 < 3950) & ((classes == 0) | (np.abs(onsets - 12_000) > 8000))
    onsets, classes, amplitudes = onsets[spoken], classes[spoken], amplitudes[spoken]
    eeg = rng.standard_normal(24_000)
    trains = regressors(len(eeg), onsets, classes, amplitudes)
    design = np.array([np.roll(train, lag) for train in trains for lag in range(31)]).T
    dec, rested = Deconvolver(SFREQ, 1, tmax=0.03, max_delay=0), []
    for start, stop in pairwise(np.union1d(rng.integers(24_000, size=9), np.arange(7) * 4000)):
        now = (start <= onsets) & (onsets < stop)
        dec.push_events(onsets[now], classes[now], amplitudes=amplitudes[now])
        dec.push_samples(eeg[start:stop])
        if stop % 4000 == 0:  # in a pause, so that every response so far is whole
            rested.append(dec.rests("1"))
            dense = np.linalg.lstsq(design[:stop], eeg[:stop])[0]
            assert accuracy(dec.estimate().data.ravel(), dense) > 100
    assert any(rested) and not rested[-1]
