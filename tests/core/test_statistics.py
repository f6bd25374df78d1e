from dataclasses import replace

import numpy as np
import pytest

from rtdeconv import Deconvolver, deconvolve
from tests.core import signals, studies

MIDDLE = studies.PARADIGMS["middle"]
SHORT = replace(MIDDLE, seconds=20)


def recorded(noise, p=MIDDLE, runs=10, **options):
    _, onsets, background = next(p.recordings(runs))
    eeg = p.evoked(onsets, background.shape[1]) + noise * background
    return deconvolve(eeg, onsets, p.sfreq, 0, p.tmax, statistics=True, **options)


def test_whitening_helps_in_brown_noise_and_is_free_in_white():
    assert studies.gain(10, 2, whiten=True) > 2
    assert studies.gain(10, 0, whiten=True) > -0.3


def test_weighting_helps_with_bursts_and_is_free_without():
    assert studies.gain(10, 0, bursts=2.0, weighting=True) > 3
    assert studies.gain(10, 0, weighting=True) > -0.3


def test_bands_cover_95_percent():
    assert 0.93 < studies.coverage(80, MIDDLE) < 0.97


def test_watching_every_update_does_not_raise_the_false_alarms():
    # At a level of 25%, 100 recordings are enough to show a test that is not sequential.
    assert 0 < studies.false_alarms(100, SHORT, alpha=0.25) <= 25


def test_no_false_alarms_on_real_noise(shared_data):
    assert studies.real_false_alarms(shared_data / "muse-auditory", 3, 0.3, (0.03, 0.06)) <= 1


def test_offset_and_drift_are_not_a_response():
    _, onsets, noise = next(SHORT.recordings(10))
    eeg = noise + 200 + np.linspace(0, 50, noise.shape[1])
    assert not deconvolve(eeg, onsets, 1000, statistics=True).detected.any()


def test_an_offset_is_not_a_response_when_whitened():
    rng = np.random.default_rng(2)
    eeg = rng.standard_normal((8, 20_000)) + rng.normal(0, 300, (8, 1))
    onsets = np.cumsum(rng.integers(15, 31, 1400))
    assert deconvolve(eeg, onsets, 1000, statistics=True, whiten=True).detected.sum() <= 1


def test_only_the_class_and_the_range_with_a_response_are_detected():
    rng, onsets, noise = next(MIDDLE.recordings(3))
    classes = rng.integers(2, size=len(onsets))
    eeg = 10 * MIDDLE.evoked(onsets[classes == 0], noise.shape[1]) + noise
    found = deconvolve(eeg, onsets, 1000, 0, 0.2, classes, statistics=True)
    assert found.detected.tolist() == [[True] * 3, [False] * 3]
    assert {peak.label for peak in found.peaks} == {"0"}
    late = deconvolve(eeg, onsets, 1000, 0, 0.2, classes, statistics=True, detect_range=(0.1, 0.2))
    assert not late.detected.any()
    assert late.peaks == []


def test_with_forgetting_a_response_that_ends_is_no_longer_detected():
    _, onsets, noise = next(MIDDLE.recordings(1))
    eeg = MIDDLE.evoked(onsets[onsets < 15_000], noise.shape[1]) + noise
    dec = Deconvolver(1000, 1, statistics=True, forget=5, max_delay=0)
    dec.push_events(onsets)
    decisions = []
    for piece in (eeg[:, :15_000], eeg[:, 15_000:]):
        dec.push_samples(piece)
        decisions.append(dec.estimate().detected.item())
    assert decisions == [True, False]


def test_noise_figures_match_the_true_error():
    found = recorded(3)
    error = np.sqrt(np.mean((found.data - MIDDLE.response) ** 2))
    assert np.sqrt(np.mean(found.residual_noise**2)) == pytest.approx(error, rel=0.25)
    assert np.sqrt(np.mean(found.noise**2)) == pytest.approx(error, rel=0.35)
    assert np.sqrt(np.mean((found.replicates - MIDDLE.response) ** 2)) == pytest.approx(
        error * 2**0.5, rel=0.3
    )
    expected = 10 * np.log10(np.mean(MIDDLE.response**2) / error**2 + 1)
    assert found.snr.mean() == pytest.approx(expected, abs=2.5)


@pytest.mark.parametrize("subspace", [None, 40])
def test_peaks_are_found_within_their_errors(subspace):
    found = recorded(2, subspace=subspace, waves={"P1": None, "Nb": (0.036, 0.05)})
    fine = np.linspace(0, 0.1, 10_001)
    truth = signals.waves(fine, signals.MIDDLE)
    assert {peak.name for peak in found.peaks} == {"Na", "Pa", "Nb"}
    for name, place in (("Na", truth.argmin()), ("Pa", truth.argmax())):
        peaks = [peak for peak in found.peaks if peak.name == name]
        assert len(peaks) == 10
        for scores in (
            [(peak.latency - fine[place]) / peak.latency_stderr for peak in peaks],
            [(peak.amplitude - truth[place]) / peak.amplitude_stderr for peak in peaks],
        ):
            assert 0.3 < np.sqrt(np.mean(np.square(scores))) < 2


def test_errors_are_unknown_rather_than_small_at_first():
    found = recorded(1, replace(MIDDLE, seconds=1.5), runs=1)
    assert np.isfinite(found.data).all()
    assert np.isnan(found.stderr).all()
    assert not found.detected.any()


def test_whitening_gives_way_when_the_response_outlasts_the_window():
    _, onsets, noise = next(MIDDLE.recordings(3, exponent=2))
    eeg = MIDDLE.evoked(onsets, noise.shape[1]) + 0.2 * noise
    plain, whitened = (
        deconvolve(eeg, onsets, 1000, 0, 0.058, whiten=w).data for w in (False, True)
    )
    np.testing.assert_allclose(whitened, plain, atol=0.01)


def test_rapid_updates_have_a_new_trace_and_recent_statistics():
    _, onsets, noise = next(SHORT.recordings(1))
    dec = Deconvolver(1000, 1, statistics=True)
    dec.push_events(onsets)
    dec.push_samples(noise[:, :18_000])
    first = dec.snapshot().solve()
    for start, reused in ((18_000, True), (18_100, False)):
        dec.push_samples(noise[:, start : start + 100])
        found = dec.snapshot().solve()
        assert (found.data != first.data).all()
        assert np.array_equal(found.stderr, first.stderr) == reused
