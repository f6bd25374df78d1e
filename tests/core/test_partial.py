"""One class, or one channel, must not cost the others. Responses end within the window here, so
that what is shown can be held to rounding error."""

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from rtdeconv import Deconvolver, InputError, InseparableError, RtdeconvError, deconvolve
from rtdeconv.core import accumulate, room
from tests.core import signals, tail_studies
from tests.support import accuracy

N = 12_000
RNG = np.random.default_rng(0)
GOOD, OTHER = (signals.jittered(RNG, 1000, 11.9, (0.02, 0.05)) for _ in range(2))
TRUTH = RNG.standard_normal((8, 2, 41))


def solved(trains, **options):
    onsets = np.concatenate(trains)
    classes = np.repeat(np.arange(len(trains)), [len(train) for train in trains])
    eeg = signals.record(N, onsets, TRUTH, classes)
    return deconvolve(eeg, onsets, 1000, 0, 0.04, classes, **options)


@pytest.mark.parametrize("solver", ["fast", "direct"])
@pytest.mark.parametrize(
    ("trains", "words"),
    [
        ([np.arange(0, N, 25)], "constant interval of 25 ms"),
        ([OTHER, OTHER], "always coincide"),
        ([OTHER, OTHER + 7], "always 7 ms apart"),
        ([np.r_[OTHER, OTHER]], "more than once"),
        ([OTHER[::2], OTHER[1::2], OTHER], "amplify the noise"),
        ([[100], [110], [125, 131]], "too few events"),
    ],
    ids=["constant", "coincident", "locked", "repeated", "union", "handful"],
)
def test_only_what_cannot_be_separated_is_withheld(trains, words, solver):
    with pytest.raises(InseparableError):
        solved([GOOD, *trains], solver=solver)
    found = solved([GOOD, *trains], solver=solver, partial=True)
    assert accuracy(found.data[0], TRUTH[0]) > 70
    assert found.withheld[0] == ""
    assert all(words in reason for reason in found.withheld[1:])
    assert np.isnan(found.data[1:]).all()
    assert np.isfinite(found.average).all()


def test_a_rare_class_that_can_be_separated_is_shown_beside_one_that_cannot():
    found = solved([GOOD, OTHER[::40], np.arange(0, N, 25)], partial=True, statistics=True)
    assert accuracy(found.data[:2], TRUTH[:2]) > 70
    assert list(map(bool, found.withheld)) == [False, False, True]
    assert found.detected[0].all()
    assert not found.detected[2].any()


def test_partial_changes_nothing_that_could_be_solved_and_never_raises():
    whole, partial = (solved([GOOD, OTHER], partial=partial) for partial in (False, True))
    np.testing.assert_array_equal(partial.data, whole.data)
    assert (whole.withheld, partial.withheld) == (None, ["", ""])
    assert np.isnan(solved([np.arange(0, N, 25)], partial=True).data).all()


@pytest.mark.parametrize("seed", [1, 2])
def test_a_level_change_loses_no_block(seed):
    row = tail_studies.Row("mlr", 10, (0.015, 0.030), 256)
    assert tail_studies.level_change(seed, row, 18, whiten=False) > 20  # old tails fade as 1/time


@st.composite
def trains(draw):
    """Up to five classes that come, go, repeat and coincide, within 6 s at 200 Hz."""
    rng, found = np.random.default_rng(draw(st.integers(0, 999))), []
    for kind in draw(st.lists(st.sampled_from("jjcfs"), min_size=1, max_size=5)):
        start, stop = np.sort(rng.integers(-100, 1400, 2))
        onsets = {
            "j": start + np.cumsum(rng.integers(3, 9, 400)),
            "c": np.arange(start, 1400, rng.integers(2, 30)),
            "f": start + rng.integers(0, 20, rng.integers(1, 4)),
            "s": (found[-1] if found else np.array([start])) + rng.integers(0, 3),
        }[kind]
        found.append(onsets[onsets <= stop] if kind in "jc" and rng.random() < 0.5 else onsets)
    return found


OPTIONS = {
    "tail": st.sampled_from([None, 0.2]),
    "partial": st.sampled_from([True, True, False]),
    "forget": st.sampled_from([None, 1]),
    "reject": st.sampled_from([None, "auto"]),
    "subspace": st.sampled_from([None, 10]),
    "solver": st.sampled_from(["fast", "fast", "direct", "average"]),
} | {name: st.booleans() for name in ("whiten", "statistics", "repair", "weighting")}


def come_and_go(trains, options):
    eeg = np.random.default_rng(0).standard_normal((2, 1200))
    eeg[1, 300:320] = np.nan
    dec = Deconvolver(200, 2, 0, 0.06, max_delay=0, **options)
    dec.mark_gap(0, 0)
    for start in range(0, 1200, 300):
        for label, onsets in enumerate(trains):
            dec.push_events(onsets[(start <= onsets) & (onsets < start + 300)], label)
        dec.push_samples(eeg[:, start : start + 300])
        try:
            found = dec.snapshot(exact=start > 600).solve()
        except RtdeconvError:
            assert not options["partial"]
            continue
        lacking = np.isnan(found.data).any(axis=2) & (found.n_used > 0)
        if options["partial"]:
            assert lacking.any(axis=1).tolist() == list(map(bool, found.withheld))
        assert not (np.abs(found.data) > 1e4).any()


@settings(max_examples=15, phases=[Phase.generate])
@given(trains(), st.fixed_dictionaries(OPTIONS))
def test_classes_that_come_go_and_coincide_raise_only_our_errors(trains, options):
    come_and_go(trains, options)


@pytest.fixture
def little_room(monkeypatch):
    """Room for one matrix of four classes, but not for one on each of six channels."""
    for module in (accumulate, room):
        monkeypatch.setattr(module, "MAX_SUMS_BYTES", 30_000)


@pytest.mark.parametrize("dead", [False, True])
def test_channels_share_their_weights_where_their_own_would_not_fit(little_room, dead):
    truth = RNG.standard_normal((4, 6, 41))
    classes = np.random.default_rng(0).permutation(np.arange(len(GOOD)) % 4)
    eeg = signals.record(N, GOOD, truth, classes)
    eeg[3, 5000] = np.nan
    eeg[0, :] *= np.nan if dead else 1
    dec = Deconvolver(1000, 6, 0, 0.04)
    dec.push_events(GOOD, classes)
    dec.push_samples(eeg)
    found, sums = dec.estimate(), dec.snapshot().sums
    assert sums.c.nbytes + sums.z.nbytes < 30_000
    assert accuracy(found.data[:, dead:], truth[:, dead:]) > 100
    assert np.isnan(found.data[:, 0]).all() == dead
    assert found.n_events.sum() > 0.9 * len(GOOD)


def test_classes_that_come_after_the_channels_have_parted_are_held_to_the_limit(little_room):
    dec = Deconvolver(1000, 6, 0, 0.04, max_delay=0)
    dec.push_events(GOOD)
    dec.push_samples(np.where(np.arange(6 * 3000).reshape(6, -1) == 1010, np.nan, 0.0))
    with pytest.raises(InputError, match="over the limit"):
        dec.push_events([4000, 4100, 4200], ["a", "b", "c"])


def test_one_nan_does_not_multiply_the_sums_of_48_channels_and_10_classes():
    dec = Deconvolver(16_384, 48, 0, 1.0)
    dec.push_events(np.arange(10) * 300, np.arange(10))
    eeg = np.zeros((48, 20_000))
    eeg[5, 100] = np.nan
    dec.push_samples(eeg)
    assert dec.snapshot().sums.c.nbytes < 30e6
