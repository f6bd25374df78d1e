import tracemalloc
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtdeconv import Deconvolver, deconvolve
from tests.core import signals
from tests.support import accuracy, feed_in_chunks

SFREQ = 1000


def noise_free(seed, n_classes=1, tmin=0.0, tmax=0.1, seconds=8, n_channels=2):
    rng = np.random.default_rng(seed)
    first, last = round(tmin * SFREQ), round(tmax * SFREQ)
    truth = rng.standard_normal((n_classes, n_channels, last - first + 1))
    onsets = signals.jittered(rng, SFREQ, seconds)
    classes = rng.integers(n_classes, size=len(onsets))
    return signals.record(seconds * SFREQ, onsets, truth, classes, first), onsets, classes, truth


def feed(dec, eeg, onsets, labels, edges, delays):
    """Push chunks, and each event `delays` samples after its own; yields after each chunk."""
    due = onsets + delays
    sent = np.zeros(len(onsets), bool)
    for start, stop in pairwise(edges):
        now = ~sent & (due < stop)
        dec.push_events(onsets[now], labels[now])
        sent |= now
        dec.push_samples(eeg[:, start:stop])
        yield stop, sent
    dec.push_events(onsets[~sent], labels[~sent])


@pytest.mark.parametrize("n_classes", [1, 3])
@given(
    seed=st.integers(0, 10_000),
    window=st.sampled_from([(0.0, 0.1), (-0.04, 0.06), (0.03, 0.12), (-0.1, -0.02)]),
    cuts=st.lists(st.integers(0, 8000), max_size=12),
    lateness=st.sampled_from([0, 50, 5000]),
)
def test_exact_at_any_moment_for_any_chunks_and_late_events(
    n_classes, seed, window, cuts, lateness
):
    eeg, onsets, classes, truth = noise_free(seed, n_classes, *window)
    delays = np.random.default_rng(seed).integers(-500, lateness + 1, len(onsets))
    dec = Deconvolver(SFREQ, 2, *window)
    for now, sent in feed(dec, eeg, onsets, classes, [0, *sorted(cuts), 8000], delays):
        # An event that has not come yet is a passing error that nothing could avoid.
        if now > 1200 and sent[onsets < now + 100].all():
            assert accuracy(dec.estimate().data, truth) > 100
    assert accuracy(dec.estimate().data, truth) > 100


@pytest.mark.parametrize("n_classes", [1, 3])
def test_exact_from_the_first_few_windows_on(n_classes):
    eeg, onsets, classes, truth = noise_free(1, n_classes)
    dec = Deconvolver(SFREQ, 2)
    dec.push_events(onsets, classes)
    dec.push_samples(eeg[:, :500])
    for start in range(500, 1500, 37):
        assert accuracy(dec.estimate().data, truth) > 100
        dec.push_samples(eeg[:, start : start + 37])


@pytest.mark.parametrize("seed", range(3))
def test_every_option_gives_one_result_however_the_input_came(seed):
    rng = np.random.default_rng(seed)
    eeg, onsets, classes, _ = noise_free(seed, 2, -0.02, 0.08, seconds=20)
    eeg += 3 * signals.coloured(rng, eeg.shape, SFREQ)
    eeg[0] += signals.blinks(rng, 20_000, SFREQ, width=0.05)
    eeg[1, 9000:9040] = np.nan
    options = {"reject": "auto", "reject_margin": 0.01, "repair": True, "weighting": True}
    options |= {"whiten": True, "forget": 30, "subspace": 40, "statistics": True}

    def result(edges, delays):
        dec = Deconvolver(SFREQ, 2, -0.02, 0.08, **options)
        for _ in feed(dec, eeg, onsets, classes, edges, delays):
            dec.snapshot()
        return dec.estimate()

    whole = result([0, 20_000], -20_000)
    edges = [0, *sorted(rng.integers(20_000, size=60)), 20_000]
    pieces = result(edges, rng.integers(-500, 5001, len(onsets)))
    assert whole.n_repaired.any()
    assert accuracy(pieces.data, whole.data) > 150
    assert accuracy(pieces.stderr, whole.stderr) > 80
    np.testing.assert_allclose(pieces.p_value, whole.p_value, rtol=1e-3)
    np.testing.assert_array_equal(pieces.n_used, whole.n_used)


@pytest.mark.parametrize("tmax", [0.05, 0.45])
def test_matches_dense_least_squares_on_noise(tmax):
    rng = np.random.default_rng(0)
    onsets = signals.jittered(rng, SFREQ, 14, start=0.1)
    classes = rng.integers(2, size=len(onsets))
    eeg = rng.standard_normal((2, 15_000))
    found = deconvolve(eeg, onsets, SFREQ, -0.02, tmax, labels=classes)
    expected = signals.least_squares(eeg, onsets, round(tmax * SFREQ) + 21, classes, -20)
    assert accuracy(found.data, expected) > 180
    np.testing.assert_array_equal(found.n_events, np.bincount(classes))
    np.testing.assert_allclose(found.times[[0, -1]], [-0.02, tmax])


def test_labels_are_sorted_strings_and_numbers_agree_with_their_text():
    eeg, onsets, classes, truth = noise_free(2, 3)
    spellings = [["b"], [1, 1.0, "1", np.float32(1)], [10, "10"]]
    labels = [spellings[a][k % len(spellings[a])] for k, a in enumerate(classes)]
    found = deconvolve(eeg, onsets, SFREQ, labels=labels)
    assert found.labels == ["1", "10", "b"]
    assert accuracy(found.data, truth[[1, 2, 0]]) > 100


def test_two_events_on_one_sample_both_count():
    _, onsets, _, truth = noise_free(3)
    onsets = np.r_[onsets, onsets[::7]]
    assert (
        accuracy(deconvolve(signals.record(8000, onsets, truth), onsets, SFREQ).data, truth) > 100
    )


def test_any_weights_leave_it_unbiased():
    eeg, onsets, classes, truth = noise_free(4, 2)
    weights = np.random.default_rng(0).choice([0, 0.3, 2], len(onsets))
    dec = Deconvolver(SFREQ, 2)
    dec.push_events(onsets, classes, weights)
    dec.push_samples(eeg)
    found = dec.estimate()
    assert accuracy(found.data, truth) > 100
    assert found.n_skipped.sum() == np.sum((weights == 0) & (onsets + 100 < 8000))


@pytest.mark.parametrize("at", [3000, 7950])
def test_a_class_that_was_never_measured_does_not_leak_into_the_others(at):
    eeg, onsets, _, truth = noise_free(5)
    eeg += signals.record(8000, np.array([at]), 50 * truth)
    dec = Deconvolver(SFREQ, 2, max_delay=0)
    dec.push_events(onsets, "a")
    dec.push_events([at], "b", 0 if at == 3000 else 1)
    dec.push_samples(eeg)
    found = dec.estimate()
    assert accuracy(found.data[0], truth[0]) > 100
    assert np.isnan(found.data[1]).all()


def test_gaps_marked_afterwards_withdraw_what_they_touch():
    eeg, onsets, _, truth = noise_free(6)
    heard = onsets[(onsets >= 1000) & ((onsets < 4000) | (onsets >= 4300))] - 1000
    dec = Deconvolver(SFREQ, 2)
    dec.push_events(heard)
    dec.push_samples(eeg[:, 1000:5000])
    assert accuracy(dec.estimate().data, truth) < 40
    dec.mark_gap(0, 0)
    dec.mark_gap(3000, 3300)
    assert accuracy(dec.estimate().data, truth) > 100


def test_a_snapshot_is_not_changed_by_what_comes_later():
    eeg, onsets, _, truth = noise_free(7)
    dec = Deconvolver(SFREQ, 2, max_delay=0)
    dec.push_events(onsets)
    dec.push_samples(eeg[:, :4000])
    job, count = dec.snapshot(), dec.n_finished
    dec.push_samples(np.ones((2, 4000)))
    assert accuracy(job.solve().data, truth) > 100
    assert job.solve().n_events == [count] == np.sum(onsets + 100 < 4000)


def test_forgetting_follows_a_change_with_its_time_constant():
    eeg, onsets, _, truth = noise_free(8, seconds=60)
    eeg[:, :50_000] = 0
    found = deconvolve(eeg, onsets, SFREQ, forget=10)
    assert np.sum(found.data * truth) / np.sum(truth**2) == pytest.approx(1 - np.exp(-1), abs=0.02)


def test_memory_is_flat():
    rng = np.random.default_rng(0)
    dec = Deconvolver(250, 2, 0, 0.2, reject="auto", weighting=True, statistics=True)

    def minutes(n):
        for _ in range(n):
            dec.push_events(dec.n_samples + signals.jittered(rng, 250, 60))
            eeg = rng.standard_normal((2, 15_000))
            eeg[0, ::500] = np.nan
            feed_in_chunks(dec.push_samples, eeg, [1000])
        return tracemalloc.get_traced_memory()[0]

    minutes(1)
    tracemalloc.start()
    try:
        early, late = minutes(1), minutes(2)
    finally:
        tracemalloc.stop()
    assert late - early < 60_000  # the EEG alone is 480,000 bytes, its events 125,000


def test_to_mne_is_in_volts():
    eeg, onsets, classes, truth = noise_free(9, 2, -0.02, 0.08)
    found = deconvolve(eeg, onsets, SFREQ, -0.02, 0.08, labels=classes)
    evokeds = found.to_mne()
    assert [(e.comment, e.nave) for e in evokeds] == list(zip("01", found.n_events, strict=True))
    assert accuracy(evokeds[1].data, truth[1] * 1e-6) > 100
    np.testing.assert_allclose(evokeds[0].times, found.times, atol=1e-9)
