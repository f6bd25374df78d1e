"""A visit in one block: classes come, fall silent and return."""

import numpy as np
import pytest

from rtdeconv import Deconvolver, InputError, deconvolve
from rtdeconv.core.options import MAX_BLOCK_CLASSES
from tests.core import signals
from tests.support import accuracy

SFREQ, TMAX, LENGTH = 500, 0.06, 31
# Two sequences at once. Class 0 returns after it has rested.
TURNS = [(0, 1, 2, 0, 3), (4, 4, 5, 5, 6)]
TURN = 9  # seconds


def visit(seed, noise, length=LENGTH):
    rng, seconds = np.random.default_rng(seed), TURN * len(TURNS[0])
    trains = [signals.jittered(rng, SFREQ, seconds - 0.1, (0.015, 0.05)) for _ in TURNS]
    classes = [np.take(t, train // (TURN * SFREQ)) for t, train in zip(TURNS, trains, strict=True)]
    order = np.argsort(np.hstack(trains), kind="stable")
    onsets, classes = np.hstack(trains)[order], np.hstack(classes)[order]
    shape = signals.waves(np.arange(length) / SFREQ, signals.MIDDLE + signals.CORTICAL[:2])
    truth = rng.uniform(0.5, 2, (7, 2, 1)) * shape
    eeg = signals.record(seconds * SFREQ, onsets, truth, classes)
    return eeg + noise * rng.standard_normal(eeg.shape), onsets, classes, truth[..., :LENGTH]


def live(eeg, onsets, classes, step, seeker=None, **options):
    """Yields the deconvolver after each chunk."""
    dec = Deconvolver(SFREQ, len(eeg), 0, TMAX, max_delay=0, **options)
    if seeker:
        dec.seek_templates(seeker)
    for start in range(0, eeg.shape[1], step):
        now = (start <= onsets) & (onsets < start + step)
        dec.push_events(onsets[now], classes[now])
        dec.push_samples(eeg[:, start : start + step])
        yield dec


def test_the_final_estimate_is_the_dense_solve_of_all_classes():
    eeg, onsets, classes, truth = visit(0, noise=1)
    *_, dec = live(eeg, onsets, classes, 700)
    assert [dec.rests(str(k)) for k in range(7)] == [k in (1, 2, 4) for k in range(7)]
    dense = signals.least_squares(eeg, onsets, LENGTH, classes)
    assert accuracy(dec.estimate().data, dense) > 150
    # An update leaves the classes at rest as they were, far within the noise.
    assert accuracy(dec.snapshot().solve().data, dense) > accuracy(dense, truth) + 15


@pytest.mark.parametrize(
    ("options", "length", "least"),
    [({}, LENGTH, 120), ({"forget": 5.0}, LENGTH, 120), ({"tail": 0.3}, 150, 35)],
)
def test_updates_are_unbiased_while_classes_rest_and_wake(options, length, least):
    eeg, onsets, classes, truth = visit(1, noise=0, length=length)
    for turn, dec in enumerate(live(eeg, onsets, classes, TURN * SFREQ, **options)):
        found = dec.snapshot().solve()
        assert accuracy(found.data, truth[list(map(int, found.labels))]) > least, turn
    assert dec.rests("1")


def test_results_and_decisions_rest_with_their_class_whatever_the_chunks():
    eeg, onsets, classes, _ = visit(2, noise=1, length=150)
    options = {"statistics": True, "tail": 0.3, "weighting": True, "partial": True}
    updates = [dec.snapshot().solve() for dec in live(eeg, onsets, classes, 2000, **options)]
    first, last = updates[-3], updates[-1]
    assert (last.decision == "present").all()
    for name in ("data", "stderr", "p_value", "n_used", "replicates"):
        then, now = (np.take(getattr(e, name), 1, int(name == "replicates")) for e in (first, last))
        assert np.isfinite(now).all() and np.array_equal(then, now), name
    *_, dec = live(eeg, onsets, classes, 333, **options)
    other = dec.snapshot().solve()
    assert accuracy(other.data, last.data) > 100
    np.testing.assert_allclose(np.log(other.p_value), np.log(last.p_value), rtol=1e-4)


def test_a_template_holds_nothing_of_the_eeg_that_it_tests():
    eeg, onsets, classes, truth = visit(3, noise=1)
    eeg, seen = eeg[:, : (TURN + 2) * SFREQ], []

    def seeker(label, so_far):
        if label == "1":
            assert so_far("1") is None
            seen.append(so_far("0").waveform)

    changed = eeg.copy()
    changed[:, TURN * SFREQ + LENGTH :] *= -1
    for samples, step in ((eeg, 5000), (changed, 77)):
        list(live(samples, onsets, classes, step, seeker, statistics=True))
    np.testing.assert_allclose(*seen, atol=1e-9)
    assert np.corrcoef(seen[0], truth[0, 0])[0, 1] > 0.95


def test_a_block_takes_its_limit_of_classes_and_no_more():
    rng, n = np.random.default_rng(4), MAX_BLOCK_CLASSES
    onsets = signals.jittered(rng, 100, n - 0.1, (0.02, 0.08))
    truth, classes = rng.standard_normal((n, 1, 6)), onsets // 100
    eeg = signals.record(100 * n, onsets, truth, classes)
    labels = np.array([f"{k:03}" for k in classes])
    assert accuracy(deconvolve(eeg, onsets, 100, 0, 0.05, labels).data, truth) > 120
    with pytest.raises(InputError, match="257 classes"):
        deconvolve(eeg, [*onsets, 100 * n - 8], 100, 0, 0.05, [*labels, "more"])
