"""Sums, differences, grand averages and zero-phase filters, and the errors that they carry over."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy import signal

from rtdeconv import InputError, combine, deconvolve, difference, grand_average, load, zero_phase
from rtdeconv.core.estimate import Estimate
from rtdeconv.files.export import export
from tests.core import arithmetic_studies as studies


@cache
def overlapping():
    """Two classes that share much of their noise, so that a difference is quieter than a sum."""
    return studies.HEAVY.record(0, 5)


def plain(traces, sfreq=1000.0, labels=("a",), channels=("Cz",)):
    data = np.asarray(traces, float).reshape(len(labels), len(channels), -1)
    times, counts = np.arange(data.shape[2]) / sfreq, np.ones(len(labels), int)
    return Estimate(
        data=data, times=times, sfreq=sfreq, labels=[*labels], channels=[*channels], n_events=counts
    )


def covered(found, truth):
    return np.mean(np.abs(found.data - truth.data) <= 1.96 * found.stderr)


def test_a_band_allows_for_the_correlation_between_classes_of_one_recording():
    found, truth = overlapping()
    both = {0: 1, 1: 1}
    summed, less = combine(found, both), difference(found, 1, 0)
    assert covered(summed, combine(truth, both)) > 0.92
    assert 0.92 < covered(less, difference(truth, 1, 0)) < 0.98
    as_if_independent = np.hypot(*found.stderr).mean()
    assert less.stderr.mean() / 0.85 < as_if_independent < summed.stderr.mean() / 1.1
    assert less.replicates[:, 0] == pytest.approx(np.diff(found.replicates, axis=1)[:, 0])
    assert (less.labels, less.peaks, less.decision) == (["1 - 0"], [], None)


def test_a_filter_and_a_difference_give_the_same_in_either_order():
    found, truth = overlapping()
    first = zero_phase(difference(found, 1, 0), 2, 20)
    second = difference(zero_phase(found, 2, 20), 1, 0)
    assert first.data == pytest.approx(second.data)
    assert np.median(first.stderr / second.stderr) == pytest.approx(1, abs=0.03)
    assert 0.91 < covered(first, zero_phase(difference(truth, 1, 0), 2, 20)) < 0.99


@pytest.mark.parametrize("ending", [".npz", ".mat"])
def test_a_stored_result_gives_the_same_band(ending, tmp_path):
    found = overlapping()[0]
    export(found, tmp_path / f"s{ending}")
    again = difference(load(tmp_path / f"s{ending}"), 1, 0)
    assert again.stderr == pytest.approx(difference(found, 1, 0).stderr, rel=1e-4)
    export(again, tmp_path / f"mmn{ending}")
    assert load(tmp_path / f"mmn{ending}")[0].stderr == pytest.approx(again.stderr, rel=1e-4)


def test_a_band_is_left_out_where_the_correlation_is_not_stored():
    old = replace(overlapping()[0], noise_terms=None, noise_times=None, summed_at=None, eeg_id=None)
    for derived in (difference(old, 1, 0), zero_phase(old, lowpass=30)):
        assert np.isnan(derived.stderr).all() and "again" in derived.info["no_band"]
    other = replace(old, data=old.data + 1)
    assert difference(old, other).stderr == pytest.approx(np.sqrt(2) * old.stderr)


def test_the_filter_is_a_butterworth_run_both_ways():
    trace = np.pad(np.random.default_rng(0).normal(size=200), 400)
    sections = [
        signal.butter(3, hz, kind, fs=1000, output="sos")
        for hz, kind in ((30, "high"), (200, "low"))
    ]
    expected = signal.sosfiltfilt(np.vstack(sections), trace)
    assert zero_phase(plain(trace), 30, 200, 3).data[0, 0] == pytest.approx(expected, abs=1e-3)


def test_a_grand_average_goes_by_name_and_says_who_is_missing():
    first = plain([1, 1, 2, 2, 5, 5, 6, 6], labels="ab", channels=("Cz", "Fz"))
    second = plain([4, 4, 4, 3, 3, 3], 2000, channels=("Fz", "Cz"))
    mean = grand_average([first, second], band="subjects")
    assert mean.data[..., 0].tolist() == [[2, 3], [5, 6]]
    assert mean.info["n_averaged"] == [[2, 2], [1, 1]] and "only 1" in mean.doubts[0]
    assert 1.96 * mean.stderr[0, 0, 0] == pytest.approx(12.706, abs=1e-3)  # Student's t


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda e: difference(e, "deviant", "standrad"), "standard"),
        (lambda e: difference(e, "deviant"), "two or more labels"),
        (lambda e: difference([e, e], "deviant", "standard"), "Say which"),
        (lambda e: combine(e, {"deviant": np.nan}), "weight"),
        (lambda e: grand_average([[e]]), "one for each block"),
        (lambda e: zero_phase(e, lowpass=500), "half the sample rate"),
        (lambda e: zero_phase(e, 100, 30), "below lowpass"),
    ],
)
def test_a_mistake_is_explained(call, words):
    estimate = deconvolve(np.arange(12), [1, 6], 1000, tmax=0.004, labels=["deviant", "standard"])
    with pytest.raises(InputError, match=words):
        call(estimate)


def test_a_class_may_be_named_by_words_that_only_its_label_has():
    labels = ("click both 60dB", "click left 60dB", "click right 60dB")
    ears = plain([[7], [1], [2]], labels=labels)
    assert difference(ears, "both", "left", "right click").data.item() == 4
    with pytest.raises(InputError, match="Give more of the label"):
        difference(ears, "click", "left")
    assert difference(plain([[7], [1]], labels=("a", "a b")), "a", "b").data.item() == 6
