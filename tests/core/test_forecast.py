"""Working ahead must change no estimate, whatever happens in the meantime."""

import copy

import numpy as np
import pytest

from rtdeconv import Deconvolver
from rtdeconv.core import forecast
from rtdeconv.core.estimate import contents

SFREQ = 1000
STEADY = {"reject": "auto", "weighting": True, "statistics": True, "partial": True}
OPTIONS = [
    STEADY | {"tail": 0.1},
    STEADY | {"whiten": True, "tmin": -0.005},
    {"subspace": 10, "forget": 2.0, "reject": 5.0, "reject_margin": 0.01},
]


def steps(rng, seconds):
    """Calls with their arguments: chunks, events that are early or late, and trouble."""
    n = seconds * SFREQ
    eeg = rng.normal(size=(2, n)) * (1 + (np.arange(n) // 700 % 3 == 2) * np.c_[[1.0, 0.0]])
    eeg[rng.integers(2, size=5), rng.integers(n, size=5)] = [40, 40, 40, np.nan, np.nan]
    onsets = np.cumsum(rng.integers(8, 60, n // 8))
    due, start = onsets + rng.choice([-30, 0, 0, 0, 25], len(onsets)), 0
    while start < n:
        stop = start + int(rng.choice([3, 8, 15, 50]))
        for onset in onsets[(start <= due) & (due < stop)]:
            yield "push_events", ([onset], rng.choice(["b", "a"]), None, [rng.choice([1, -2.0])])
        if rng.random() < 0.02:
            yield rng.choice(["mark_gap", "mark_bad"]), (start - 2, start)
        yield "push_samples", (eeg[:, start:stop],)
        start = stop


@pytest.mark.parametrize("seed", range(len(OPTIONS)))
def test_what_is_foreseen_is_what_a_plain_solve_gives(seed, monkeypatch):
    monkeypatch.setattr(forecast, "_REST", 0)
    options = {"tmax": 0.02, "max_delay": 0.1} | OPTIONS[seed]
    eager, plain = Deconvolver(SFREQ, 2, **options), Deconvolver(SFREQ, 2, **options)
    n_foreseen = n_void = n_finished = 0
    for name, arguments in steps(np.random.default_rng(seed), 4):
        for each in (eager, plain):
            getattr(each, name)(*arguments)
        if plain.n_samples < 2000:
            continue
        if foreseen := eager.foreseen():
            ours, theirs = contents(foreseen.solve()), contents(plain.snapshot().solve())
            for field in ("data", "average", "coefficients", "n_used", "n_rejected", "n_skipped"):
                if field in theirs:
                    np.testing.assert_allclose(ours[field], theirs[field], atol=1e-8)
            assert ours["newest_sample"] == theirs["newest_sample"]
        if plain.n_finished > n_finished:
            n_foreseen, n_void = n_foreseen + bool(foreseen), n_void + (not foreseen)
        n_finished = plain.n_finished
        eager.foresee()
    assert n_foreseen > 8 and n_void > 8


@pytest.mark.parametrize(("interval", "fewest", "most"), [(37, 50, 60), (13, 1, 20)])
def test_forecasts_are_given_up_where_they_keep_being_void(monkeypatch, interval, fewest, most):
    made, make = [], forecast.Forecast.of
    monkeypatch.setattr(forecast.Forecast, "of", lambda *a: made.append(1) or make(*a))
    deconvolver = Deconvolver(SFREQ, 1, tmax=0.02, partial=True)
    onsets = 300 + np.cumsum(interval + np.random.default_rng(0).integers(-4, 5, 60))
    for start in range(0, onsets[-1], 10):
        deconvolver.push_events(onsets[onsets // 10 == start // 10])
        deconvolver.push_samples(np.sin(np.arange(start, start + 10) ** 2))
        deconvolver.foreseen()
        deconvolver.foresee()
    assert fewest <= len(made) <= most


def test_putting_off_the_checkpoints_changes_no_result():
    both = [Deconvolver(SFREQ, 2, tmax=0.02, max_delay=0.1, **OPTIONS[0]) for _ in range(2)]
    both[0].patience, lags = 700, set()
    for name, arguments in steps(np.random.default_rng(5), 6):
        for each in both:
            getattr(each, name)(*arguments)
        lags.add(both[1]._sums.moment - both[0]._sums.moment)
    assert lags == {0, 500, 1000}
    ours, theirs = (contents(each.estimate()) for each in both)
    for field in ("data", "stderr", "p_value", "n_used"):
        np.testing.assert_array_equal(ours[field], theirs[field])


@pytest.mark.parametrize("seed", range(2))
def test_checkpoints_done_in_parts_between_updates_change_no_result(seed):
    options = {"tmax": 0.02, "max_delay": 0.1} | OPTIONS[seed]
    parted, plain = Deconvolver(SFREQ, 2, **options), Deconvolver(SFREQ, 2, **options)
    parted.patience, rng, n_midway = 700, np.random.default_rng(seed), 0
    for name, arguments in steps(np.random.default_rng(seed), 5):
        for each in (parted, plain):
            getattr(each, name)(*arguments)
        if plain.n_samples > 2000 and rng.random() < 0.15:
            parted.catch_up_a_little()
            parted.foresee(leisure=True)
            n_midway += parted._slabs._begun is not None
            assert np.isfinite(parted.snapshot().solve().data).all()
    assert n_midway > 3
    ours, theirs = (contents(each.estimate()) for each in (parted, copy.deepcopy(plain)))
    for field in ("data", "stderr", "p_value", "n_used"):
        np.testing.assert_allclose(ours[field], theirs[field], atol=1e-8)


def test_updates_of_many_long_traces_are_as_precise_as_a_message():
    rng = np.random.default_rng(0)
    eeg, onsets = rng.normal(size=(140, 9000)), np.cumsum(rng.integers(40, 120, 100))
    rough, exact = (Deconvolver(2000, 140, tmax=1.0, subspace=20) for _ in range(2))
    rough.single = True
    for each in (rough, exact):
        each.push_events(onsets)
        each.push_samples(eeg)
    update, truth = rough.snapshot().solve().data, exact.estimate().data
    assert (update.dtype, rough.estimate().data.dtype) == (np.float32, np.float64)
    assert np.abs(update - truth).max() < 1e-5 * np.abs(truth).max()
