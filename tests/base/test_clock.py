import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtdeconv.base.clock import ClockFit, OffsetFit
from tests.base.stamps import late, punctual, stamp, symmetric
from tests.support import feed_in_chunks

SFREQ = 1000


def recording(seconds, delays, seed=0, rate=SFREQ * 1.0001, step=None):
    times = 5000 + np.arange(seconds * SFREQ) / rate
    if step:
        times[round(step[0] * SFREQ) :] += step[1]
    return times, stamp(times, SFREQ, delays, np.random.default_rng(seed))


def fitted(stamps):
    fit = ClockFit(SFREQ)
    fit.add(np.arange(len(stamps)), stamps)
    return fit


@pytest.mark.parametrize(("delays", "settled_by"), [(late, 10), (symmetric, 30)])
def test_drifting_jittery_stamps_are_followed_to_a_tenth_of_a_millisecond(delays, settled_by):
    fit, errors, rng = ClockFit(SFREQ), [], np.random.default_rng(1)
    for second in range(400):
        last = second * SFREQ + np.arange(19, SFREQ, 20)  # of each 20 ms chunk
        times = 5000 + last / (SFREQ * 1.0001)
        if second >= settled_by:
            assert fit.settled
            errors.append(fit.time_of(last[10]) - times[10])
        assert not fit.add(last, times + delays(rng, len(last)))
    assert np.std(errors) < 1e-4
    assert np.std(errors[:30]) < 1e-4
    assert abs(np.mean(errors)) < 1e-4
    assert fit.rate == pytest.approx(SFREQ * 1.0001, rel=5e-6)


def test_clean_stamps_settle_in_two_seconds():
    times, stamps = recording(2, punctual)
    assert not fitted(stamps[:1500]).settled
    fit = fitted(stamps)
    assert fit.settled
    assert fit.count_at(times[1234]) == pytest.approx(1234, abs=0.01)


@pytest.mark.parametrize("delays", [late, symmetric])
@pytest.mark.parametrize(("at", "size"), [(0.6, 0.02), (1.9, 0.02), (12.3, 0.02), (12.3, -3600)])
def test_a_lasting_step_is_found_where_it_happened(delays, at, size):
    times, stamps = recording(18, delays, step=(at, size))
    fit = fitted(stamps)
    (step,) = fit.steps
    assert step.start <= at * SFREQ <= step.stop <= step.start + 750
    assert step.size == pytest.approx(size, abs=0.002)
    assert fit.time_of(17_999) == pytest.approx(times[-1], abs=3e-4)


@pytest.mark.parametrize(("at", "seconds"), [(0, 1), (6, 0.3), (6, 3), (6, 12)])
def test_a_backlog_with_late_stamps_is_no_step(at, seconds):
    times, stamps = recording(22, late)
    stamps[at * SFREQ : round((at + seconds) * SFREQ)] = times[round((at + seconds) * SFREQ)]
    fit = fitted(stamps)
    assert not fit.steps
    assert fit.time_of(21_999) == pytest.approx(times[-1], abs=1e-4)


def test_a_declared_rate_that_is_far_off_is_measured():
    fit = fitted(recording(15, late, rate=SFREQ * 200 / 256)[1])
    assert fit.settled
    assert not fit.steps
    assert fit.rate == pytest.approx(SFREQ * 200 / 256, rel=1e-4)


def test_a_change_of_rate_makes_the_fit_start_again():
    times = 5000 + np.cumsum(np.repeat([1 / 1000, 1 / 900], [5000, 15_000]))
    fit = fitted(times)
    assert fit.steps
    assert fit.time_of(19_999) == pytest.approx(times[-1], abs=1e-6)


@pytest.mark.parametrize("value", [0.0, np.nan, np.inf])
def test_stamps_that_are_no_clock_never_settle(value):
    fit = fitted(np.full(12_000, value))
    fit.add(12_000, value)
    assert not fit.settled
    assert np.isfinite(fit.time_of(5))


@given(st.lists(st.integers(20, 900), min_size=1, max_size=4))
def test_chunking_does_not_change_the_fit(sizes):
    stamps = recording(7, late, step=(4.1, 0.02))[1]
    whole, fit = fitted(stamps), ClockFit(SFREQ)
    feed_in_chunks(lambda points: fit.add(*points), np.array([np.arange(7000), stamps]), sizes)
    assert (fit.line, fit.steps) == (whole.line, whole.steps)


def test_the_offset_between_machines_is_smoothed_and_follows_drift_and_resets():
    fit, rng, errors = OffsetFit(), np.random.default_rng(0), []
    for time in range(0, 400, 2):
        noise = rng.normal(0, 1e-4) + 0.005 * (time % 46 == 0)
        fit.add(time, 77 + 5e-5 * time + noise)
        errors.append(fit.at(time + 1) - 77 - 5e-5 * (time + 1))
    assert np.sqrt(np.mean(np.square(errors[20:]))) < 6e-5
    fit.add(3, -900)
    fit.add(5, np.nan)
    assert fit.at(6) == -900
