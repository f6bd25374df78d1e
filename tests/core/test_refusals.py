import numpy as np
import pytest

from rtdeconv import Deconvolver, InputError, InseparableError, deconvolve
from tests.core import signals
from tests.support import accuracy

RNG = np.random.default_rng(0)
EEG = RNG.standard_normal((1, 60_000))
ONSETS = signals.jittered(RNG, 1000, 59)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"tmin": 0.1, "tmax": 0.1}, "must exceed tmin"),
        ({"tmax": 100}, "tmax .seconds."),
        ({"tmax": float("nan")}, "tmax"),
        ({"tmax": 1e-4}, "holds 1 samples"),
        ({"sfreq": 48_000, "tmax": 10}, "131,072"),
        ({"sfreq": 0}, "sfreq"),
        ({"solver": "magic"}, "fast, irsa"),
        ({"reject": -1}, "above zero"),
        ({"reject": 1e-9}, "in the data's unit"),
        ({"forget": 1, "tmax": 1}, "five windows"),
        ({"statistics": True, "detect_range": (0.2, 0.3)}, "detection range"),
        ({"waves": {"V": (0.009, 0.005)}}, "wave V"),
        ({"onsets": ONSETS / 1000}, "whole sample indices"),
        ({"statistic": True}, "Did you mean 'statistics'"),
        ({"whiten": "off"}, "True or False"),
        ({"waves": ["V"]}, "waves must be like"),
        ({"onsets": np.bincount(ONSETS)}, "trigger channel"),
        ({"onsets": np.r_[ONSETS, ONSETS]}, "more than once"),
        ({"onsets": [500, 900], "labels": np.array([1, np.nan])}, "None or NaN"),
        ({"onsets": [500, 900], "labels": ["a", None]}, "None or NaN"),
        ({"onsets": [np.nan]}, "whole sample indices"),
        ({"onsets": np.ones((5, 3))}, "MNE events"),
        ({"onsets": []}, "No event"),
        ({"onsets": [70_000]}, "No event"),
        ({"labels": [1, 2]}, "one label for each"),
        ({"labels": np.arange(len(ONSETS))}, "limit of 64"),
        ({"labels": np.arange(len(ONSETS)) % 60, "tmax": 25}, "GiB"),
        ({"labels": np.arange(len(ONSETS)) % 10, "tmax": 1, "solver": "direct"}, "unknowns"),
        ({"data": EEG.T}, "channels × samples"),
        ({"data": EEG * np.nan}, "NaN"),
        ({"data": EEG.astype(complex)}, "real numbers"),
    ],
)
def test_bad_arguments_are_explained(arguments, words):
    with pytest.raises(InputError, match=words):
        deconvolve(**{"data": EEG, "onsets": ONSETS, "sfreq": 1000, **arguments})


@pytest.mark.parametrize("solver", ["fast", "irsa", "direct"])
@pytest.mark.parametrize(
    "onsets",
    [
        np.arange(0, 59_000, 25),
        np.arange(0, 59_000, 100),
        np.arange(0, 1000, 25),
        np.arange(0, 59_000, 25.3).round(),
        np.arange(10, 59_000, 25) + RNG.integers(0, 2, 2360),
        np.cumsum(np.tile([15, 25, 30], 800)),
    ],
    ids=["constant", "window", "short", "fractional", "scattered", "loop"],
)
def test_repeating_onsets_are_refused(onsets, solver):
    with pytest.raises(InseparableError, match="constant interval"):
        deconvolve(EEG, onsets, 1000, solver=solver)


def test_narrow_jitter_is_enough():
    truth = RNG.standard_normal((1, 1, 101))
    onsets = np.cumsum(RNG.integers(24, 27, 2000))
    found = deconvolve(signals.record(51_000, onsets, truth), onsets, 1000)
    assert accuracy(found.data, truth) > 100


def test_constant_intervals_are_fine_if_longer_than_the_window_or_only_averaged():
    onsets = np.arange(0, 59_000, 101)
    expected = np.mean([EEG[:, onset : onset + 101] for onset in onsets], axis=0)
    assert accuracy(deconvolve(EEG, onsets, 1000).data[0], expected) > 200
    averaged = deconvolve(EEG, onsets, 1000, tmax=0.2, solver="average")
    assert accuracy(averaged.data[0, :, :101], expected) > 200


@pytest.mark.parametrize(("lag", "words"), [(0, "always coincide"), (7, "always 7 ms apart")])
def test_classes_that_go_together_are_named(lag, words):
    labels = np.repeat(["tone", "light"], len(ONSETS))
    with pytest.raises(InseparableError, match=f"'tone' and 'light' .*{words}"):
        deconvolve(EEG, np.r_[ONSETS, ONSETS + lag], 1000, labels=labels)


@pytest.mark.parametrize("tmax", [0.1, 5.0])
def test_a_class_that_is_the_union_of_two_others_is_refused(tmax):
    labels = np.r_[RNG.integers(2, size=len(ONSETS)), np.full(len(ONSETS), 2)]
    with pytest.raises(InseparableError):
        deconvolve(EEG, np.r_[ONSETS, ONSETS], 1000, tmax=tmax, labels=labels)


def test_it_recovers_once_the_intervals_are_jittered():
    truth = RNG.standard_normal((1, 1, 101))
    onsets = np.r_[np.arange(0, 5000, 25), ONSETS[ONSETS > 5000]]
    eeg = signals.record(10_000, onsets, truth)
    dec = Deconvolver(1000, 1, statistics=True, max_delay=0)
    dec.push_events(onsets)
    dec.push_samples(eeg[:, :5000])
    with pytest.raises(InseparableError):
        dec.estimate()
    dec.push_samples(eeg[:, 5000:])
    assert accuracy(dec.estimate().data, truth) > 100


def test_a_refused_push_changes_nothing():
    dec = Deconvolver(1000, 1)
    dec.push_samples(EEG[:, :10_000])
    with pytest.raises(InputError, match="max_delay"):
        dec.push_events([9000, 4000], ["a", "b"])
    with pytest.raises(InputError, match="shape"):
        dec.push_samples(np.zeros((2, 10)))
    assert (dec.estimate().labels, dec.n_samples) == ([], 10_000)
    dec.push_events([5000], "a")
    assert accuracy(dec.estimate().data[0], EEG[:, 5000:5101]) > 200


def test_the_limit_on_classes_can_be_asked_about():
    dec = Deconvolver(1000, 1)
    dec.push_events(np.arange(64) * 200, np.arange(64))
    assert dec.can_add(63.0)
    assert not dec.can_add("new")


def test_the_detection_range_may_be_an_array():
    given, usual = (
        deconvolve(EEG[:, :9000], ONSETS, 1000, statistics=True, detect_range=span)
        for span in (np.array([0.01, 0.05]), (0.01, 0.05))
    )
    assert given.residual_noise == usual.residual_noise > 0
