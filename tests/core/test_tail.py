"""The tail, on a response from brainstem to cortex that outlasts the window."""

from dataclasses import replace

import numpy as np
import pytest

from rtdeconv import Deconvolver, InputError, deconvolve
from tests.core import signals, tail_studies
from tests.core.tail_studies import ON, ROWS
from tests.core.test_deconvolver import feed
from tests.support import accuracy

SFREQ, LENGTH = 500, 51
TIMES = np.arange(251) / SFREQ
PARTS = [*signals.MIDDLE, *signals.CORTICAL]
WHOLE = np.stack([signals.waves(TIMES - 0.004 * k, PARTS) * (1 - 0.3 * k) for k in range(3)])
QUICK = [replace(row, sfreq=4096 if row.preset == "abr" else 1024) for row in ROWS]


def recording(n_classes=1, seconds=20, intervals=(0.015, 0.030), seed=0, first=0):
    """Two channels of EEG, onsets, classes, and the (K, 2, window) truth."""
    rng = np.random.default_rng(seed)
    onsets = signals.jittered(rng, SFREQ, seconds, intervals)
    classes = rng.integers(n_classes, size=len(onsets))
    whole = WHOLE[:n_classes, None] * np.array([1, -0.5])[:, None]
    eeg = signals.record(seconds * SFREQ, onsets, whole, classes)
    return eeg, onsets, classes, np.pad(whole, ((0, 0), (0, 0), (-first, 0)))[..., : LENGTH - first]


@pytest.mark.parametrize("row", QUICK, ids=str)
def test_the_presets_give_the_true_trace(row):
    on, off = tail_studies.exactness(row, 12)
    assert on > 40
    assert off < 15


def test_the_tail_costs_little_noise_even_with_a_low_highpass():
    row = QUICK[2]
    assert tail_studies.noise_cost(row, tail_studies.simulated(row, 1, 10, 20)) < 1.5


def test_bands_cover_the_whole_response():
    row = replace(ROWS[4], sfreq=512)
    on, off = tail_studies.coverage(row, tail_studies.simulated(row, 1, 24, 40))
    assert 0.92 < on < 0.98
    assert off < 0.6


def test_bands_cover_it_in_real_noise(shared_data):
    sfreq, eeg = tail_studies.real_noise(shared_data, "mlr")["Muse"]
    recordings = tail_studies.with_new_onsets(eeg[:, : 40 * sfreq], 2)
    assert 0.92 < tail_studies.coverage(replace(ROWS[3], sfreq=sfreq), recordings, [ON]) < 0.98


def test_estimates_come_as_soon_and_from_nearly_as_many_events():
    on, off = (tail_studies.live(QUICK[0], 4.5, **flags) for flags in (ON, tail_studies.OFF))
    np.testing.assert_allclose(on, off, rtol=0.2)


@pytest.mark.parametrize(
    ("n_classes", "options"),
    [
        (1, {}),
        (3, {}),
        (2, {"forget": 8}),
        (1, {"whiten": True}),
        (1, {"solver": "direct"}),
        (1, {"tmin": -0.02}),
    ],
    ids=str,
)
def test_the_window_is_true_with_any_option(n_classes, options):
    first = round(options.get("tmin", 0) * SFREQ)
    eeg, onsets, classes, truth = recording(n_classes, first=first)
    found = deconvolve(eeg, onsets, SFREQ, labels=classes, tail=0.5, **options)
    assert accuracy(found.data, truth) > 45
    assert found.tail_modelled.all()
    plain = deconvolve(eeg, onsets, SFREQ, labels=classes, **options)
    assert accuracy(plain.data, truth) < 15
    np.testing.assert_allclose(found.average, plain.average)
    np.testing.assert_array_equal(found.n_used, plain.n_used)


def test_its_noise_is_that_of_a_dense_solve_for_the_whole_response():
    rng = np.random.default_rng(0)
    onsets = signals.jittered(rng, SFREQ, 29, (0.06, 0.12))
    noise = rng.standard_normal((16, 30 * SFREQ))
    found = deconvolve(noise, onsets, SFREQ, tail=0.5).data
    dense = signals.least_squares(noise, onsets, len(TIMES))[..., :LENGTH]
    assert found.std() < 1.05 * dense.std()
    assert accuracy(found, dense) > accuracy(deconvolve(noise, onsets, SFREQ).data, dense) + 1


@pytest.mark.parametrize(("tmax", "every"), [(0.1, 2.0), (0.1, 0.45), (0.3, 2.0)])
def test_artifacts_leave_it_true_even_if_they_touch_every_whole_response(tmax, every):
    eeg, onsets, _, _ = recording(seconds=40)
    eeg[0, SFREQ :: round(every * SFREQ)] = 500
    found = deconvolve(eeg, onsets, SFREQ, 0, tmax, tail=0.5, reject=100, reject_margin=0.004)
    assert (found.n_rejected + found.n_repaired)[0, 0] > 50
    assert accuracy(found.data[0, 0], WHOLE[0, : round(tmax * SFREQ) + 1]) > 40


def test_joining_and_gaps_leave_it_true():
    eeg, onsets, _, truth = recording(seconds=31)
    heard = onsets[(onsets >= SFREQ) & (onsets % 5000 < 4800)] - SFREQ
    dec = Deconvolver(SFREQ, 2, tail=0.5, max_delay=40)
    dec.push_events(heard)
    dec.push_samples(eeg[:, SFREQ:])
    assert accuracy(dec.estimate().data, truth) < 30
    for start, stop in ((0, 0), (4300, 4500), (9300, 9500), (14_300, 14_500)):
        dec.mark_gap(start, stop)
    assert accuracy(dec.estimate().data, truth) > 45


def test_forgetting_follows_a_tail_that_changes():
    eeg, onsets, _, truth = recording(seconds=50)
    late = np.where(TIMES > 0.1, signals.waves(TIMES, [(0.2, 0.02, 3)]), 0)
    eeg += signals.record(eeg.shape[1], onsets[onsets < 10 * SFREQ], late[None, None])
    assert accuracy(deconvolve(eeg, onsets, SFREQ, tail=0.5, forget=5).data, truth) > 40


def test_the_step_with_which_tails_become_known_is_not_taken_for_noise():
    eeg, onsets, classes, truth = recording(intervals=(0.06, 0.12))
    noisy = eeg[:1] + 2 * np.random.default_rng(0).standard_normal((8, eeg.shape[1]))
    found = deconvolve(noisy, onsets, SFREQ, labels=classes, tail=0.5, statistics=True)
    assert 0.8 < found.residual_noise.mean() / np.std(found.data - truth[:, :1]) < 1.2


def test_classes_that_come_and_go_keep_their_tails_and_statistics():
    rng = np.random.default_rng(0)
    onsets = signals.jittered(rng, SFREQ, 96)
    classes = onsets // (12 * SFREQ)
    whole = np.linspace(2, 1, 8)[:, None, None] * WHOLE[0]
    eeg = signals.record(96 * SFREQ, onsets, whole, classes) + [[0], [1], [1]] * rng.normal(
        size=(3, 96 * SFREQ)
    )
    found = deconvolve(eeg, onsets, SFREQ, labels=classes, tail=0.5, statistics=True)
    error = found.data - whole[..., :LENGTH]
    assert min(accuracy(found.data[k, 0], whole[k, 0, :LENGTH]) for k in range(8)) > 35
    assert np.isfinite(found.residual_noise).all()
    assert np.mean(np.abs(error[:, 1:]) <= 1.96 * found.stderr[:, 1:]) > 0.92
    assert {peak.label for peak in found.peaks} == set(found.labels)


@pytest.mark.parametrize("interval", [0.104, 0.12, 0.3])
def test_a_fixed_rate_gives_what_it_gave_without_a_tail(interval):
    eeg, onsets, _, _ = recording(intervals=(interval, interval))
    eeg += np.random.default_rng(0).normal(size=eeg.shape)
    dec = Deconvolver(SFREQ, 2, tail=0.5, whiten=True, max_delay=0)
    dec.push_events(onsets)
    for stop in range(2 * SFREQ, 21 * SFREQ, 2 * SFREQ):
        dec.push_samples(eeg[:, dec.n_samples : stop])
        assert not dec.estimate().tail_modelled.any()
    assert dec.undetermined_tails == ["1"]
    today = deconvolve(eeg, onsets[onsets + LENGTH + 24 <= eeg.shape[1]], SFREQ)
    assert accuracy(dec.estimate().data, today.data) > 100


def test_the_tail_of_a_class_at_a_fixed_rate_is_still_taken_out_of_the_others():
    eeg, onsets, _, truth = recording(seconds=30)
    for interval, withheld in ((150, False), (20, True)):
        beat = np.arange(10, eeg.shape[1], interval)
        both = eeg + signals.record(eeg.shape[1], beat, WHOLE[None, 1:2])
        labels = ["a"] * len(onsets) + ["b"] * len(beat)
        found = deconvolve(both, np.r_[onsets, beat], SFREQ, labels=labels, tail=0.5, partial=True)
        assert accuracy(found.data[0], truth[0]) > 25  # the rest is of the beat's first 0.5 s
        assert found.tail_modelled.tolist() == [[True, True], [False, False]]
        assert bool(found.withheld[1]) == withheld


@pytest.mark.parametrize("seed", range(2))
def test_one_result_however_the_input_came(seed):
    rng = np.random.default_rng(seed)
    eeg, onsets, classes, _ = recording(2, seed=seed)
    classes[:3], n = 2, eeg.shape[1]
    eeg += 3 * signals.coloured(rng, eeg.shape, SFREQ)
    eeg[0] += signals.blinks(rng, n, SFREQ, width=0.05)
    eeg[1, 4000:4040] = np.nan
    options = {"reject": "auto", "reject_margin": 0.01, "repair": True, "weighting": True}
    options |= {"whiten": True, "forget": 30, "statistics": True, "tail": 0.5, "partial": True}

    def result(edges, delays):
        dec = Deconvolver(SFREQ, 2, **options)
        dec.mark_gap(0, 0)
        dec.mark_gap(6000, 6100)
        for _ in feed(dec, eeg, onsets, classes, edges, delays):
            dec.snapshot(exact=rng.random() < 0.5).solve()
        dec.finish()
        return dec.estimate()

    whole = result([0, n], -n)
    pieces = result(
        [0, *sorted(rng.integers(n, size=20)), n], rng.integers(-500, 2500, len(onsets))
    )
    assert whole.tail_modelled[:2].all()
    assert pieces.withheld == whole.withheld
    assert accuracy(pieces.data[:2], whole.data[:2]) > 120
    assert accuracy(pieces.stderr[:2], whole.stderr[:2]) > 80


def test_a_tail_within_the_window_is_none_and_a_huge_one_is_refused():
    eeg, onsets, _, _ = recording(seconds=4)
    assert deconvolve(eeg, onsets, SFREQ, tail=0.1).tail_modelled is None
    for sfreq, tail, words in ((SFREQ, 500, "at most 30"), (1e5, 20, "Times are in seconds")):
        with pytest.raises(InputError, match=words):
            Deconvolver(sfreq, 1, tail=tail)
