import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtdeconv import Deconvolver, deconvolve
from rtdeconv.core.buffers import Spans
from tests.core import signals, studies
from tests.support import accuracy


def blinking(seconds=60, noise=0.0):
    rng = np.random.default_rng(0)
    p = studies.PARADIGMS["cortical"]
    onsets = signals.jittered(rng, p.sfreq, seconds)
    clean = p.evoked(onsets, seconds * p.sfreq).repeat(2, axis=0)
    clean += noise * rng.standard_normal(clean.shape)
    eeg = clean + [[1], [0]] * signals.blinks(rng, clean.shape[1], p.sfreq)
    return eeg, onsets, p


@pytest.mark.parametrize("reject", [60, "auto"])
@pytest.mark.parametrize("repair", [False, True])
@pytest.mark.parametrize("more", [{}, {"weighting": True, "whiten": True}])
def test_rejection_is_unbiased(reject, repair, more):
    eeg, onsets, p = blinking()
    found = deconvolve(eeg, onsets, p.sfreq, 0, 1, reject=reject, repair=repair, **more)
    assert accuracy(found.data[0, 0], p.response) > 100
    assert found.n_repaired[0, 0] > 500 if repair else found.n_rejected[0, 0] > 500
    assert found.n_rejected[0, 1] == found.n_repaired[0, 1] == 0
    assert accuracy(deconvolve(eeg, onsets, p.sfreq, 0, 1).data[0, 0], p.response) < 0


def test_repair_costs_under_a_decibel_against_least_squares_on_the_clean_samples():
    assert studies.blink_loss(1, 0) < 1


def test_the_automatic_threshold_spares_what_every_sparse_stimulus_brings():
    rng = np.random.default_rng(2)
    onsets = signals.jittered(rng, 1000, 90, (1.5, 2.5))
    truth = signals.waves(np.arange(101) / 1000, [(0.002, 0.001, 40.0)])
    eeg = signals.record(91_000, onsets, truth[None, None]) + rng.standard_normal(91_000)
    eeg[0, onsets[20] + 50] += 300
    found = deconvolve(eeg, onsets, 1000, reject="auto")
    assert found.n_rejected <= 5
    assert np.abs(found.data - truth).max() < 1


def test_the_automatic_threshold_spares_clean_eeg():
    rng = np.random.default_rng(1)
    eeg = 30_000 + 10 * signals.coloured(rng, (4, 60_000), 1000)
    found = deconvolve(eeg, signals.jittered(rng, 1000, 60), 1000, reject="auto")
    assert found.n_rejected.sum() < 0.01 * found.n_used.sum()


@pytest.mark.parametrize("value", [np.nan, np.inf, 1e200, 500.0])
def test_one_dead_electrode_does_not_stop_the_others(value):
    eeg, onsets, p = blinking(30)
    eeg[0] = value
    options = {"reject": 60, "weighting": True, "whiten": True, "statistics": True}
    found = deconvolve(eeg, onsets, p.sfreq, 0, 1, **options)
    assert np.isnan(found.data[0, 0]).all()
    assert not found.detected[0, 0]
    assert accuracy(found.data[0, 1], p.response) > 100
    assert found.n_rejected[0, 0] == found.n_events[0] == found.n_used[0, 1]


def test_marks_and_a_new_threshold_apply_where_they_are_put():
    eeg, onsets, p = blinking(20)
    eeg = eeg[1:]
    eeg[0, 4500:4600] = 5
    eeg[0, 7000] = 90
    dec = Deconvolver(p.sfreq, 1, 0, 1)
    dec.push_events(onsets)
    dec.push_samples(eeg[:, :5000])
    dec.mark_bad(4500, 4600, [0])
    dec.set_reject(60)
    dec.push_samples(eeg[:, 5000:])
    assert accuracy(dec.estimate().data[0, 0], p.response) > 100


@given(
    st.lists(st.tuples(st.integers(0, 2), st.integers(-20, 60), st.integers(1, 15)), max_size=12)
)
def test_spans_count_like_a_mask(stretches):
    spans, mask = Spans(), np.zeros((3, 100), bool)
    for channel, start, length in stretches:
        spans.add(channel, start, start + length)
        mask[channel, start + 20 : start + 20 + length] = True
    spans.drop_before(-10)
    starts = np.arange(-10, 70)
    expected = np.array([mask[:, s + 20 : s + 27].sum(axis=1) for s in starts]).T
    np.testing.assert_array_equal(spans.covered(3, starts, starts + 7), expected)
