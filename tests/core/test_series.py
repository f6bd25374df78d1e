import math
import pickle
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtdeconv import InputError, Series, deconvolve, load
from rtdeconv.core.threshold import Threshold
from rtdeconv.files.export import export
from tests.core import signals

WORDS = {"+": "present", "-": "absent", "?": "open"}


@cache
def recorded(*waves, label="click", sfreq=8000, **options):
    """A channel with a wave V of each (latency in ms, size), and one with noise only."""
    rng = np.random.default_rng(round(100 * np.sum(waves)))
    onsets, times = signals.jittered(rng, sfreq, 10), np.arange(round(0.015 * sfreq)) / sfreq
    parts = [part for t, a in waves for part in ((t, 0.4, a), (t + 1.4, 0.6, -0.7 * a))]
    response = np.outer([1, 0], signals.waves(1e3 * times, parts) + 0 * times)
    eeg = signals.record(10 * sfreq, onsets, response[None]) + rng.normal(0, 0.4, (2, 10 * sfreq))
    return deconvolve(eeg, onsets, sfreq, 0, 0.015, label, statistics=True, **options)


def wave_v(peaks):
    return [(peak.name, round(1e3 * peak.latency)) for peak in peaks if peak.wave == "V"]


def test_a_wave_is_followed_past_a_taller_rival():
    soft = recorded((4.9, 0.4), (9, 0.3), label="500Hz 40dB")
    soft = replace(soft, labels=["a 40dB"], peaks=[])
    assert wave_v(Series({40: soft}).peaks[40]) != [("V", 9)]
    series = Series({40: soft, 60: recorded((8, 0.5), label="a", sfreq=10_000)})
    assert (series.levels, series.labels) == ([60, 40], ["a"])
    assert wave_v(series.peaks[60] + series.peaks[40]) == [("V", 8), ("V", 9)]
    assert {peak.label for peak in series.peaks[40]} == {"a 40dB"}


def test_a_wave_that_comes_earlier_at_a_softer_level_is_not_sure():
    early = recorded((5, 0.3))
    assert wave_v(early.peaks) == [("V", 5)]
    assert ("V", 5) not in wave_v(Series({60: recorded((7, 0.5)), 50: early}).peaks[50])


def test_a_wave_stays_unsure_however_many_levels_have_it_too_late():
    late = {level: recorded((9.5 - level / 100, 0.3)) for level in (55, 50, 45)}
    series = Series({60: recorded((6, 0.5)), **late})
    assert all(wave_v(late[level].peaks) == [("V", 9)] for level in late)
    assert not any(("V", 9) in wave_v(series.peaks[level]) for level in late)


def test_the_louder_levels_say_which_way_up_a_series_is():
    loud = recorded((6, 0.5))
    crest = recorded((7.4, 0.15), (8.8, 0.105))  # the second wave fills the trough of the first
    crest = replace(crest, data=crest.data * (crest.times < 0.0086), peaks=[])
    for sign, name in ((1, "V"), (-1, "V?")):
        louder = dict.fromkeys((60, 55), replace(loud, data=sign * loud.data, peaks=[]))
        assert wave_v(Series({**louder, 30: crest}).peaks[30]) == [(name, 7)]


@pytest.mark.parametrize(
    ("waves", "p_value", "word", "expected"),
    [
        ([(7, 0.3)], 0.05, "open", [("V", 7)]),
        ([(7, 0.3)], 0.5, "open", []),
        ([(7, 0.3)], 0.05, "absent", []),
        ([(4.5, 0.3)], 0.05, "open", []),
        ([], 0.05, "open", []),
    ],
)
def test_an_undecided_level_gets_a_wave_that_is_plain_where_expected(
    waves, p_value, word, expected
):
    undecided = replace(
        recorded(*waves),
        detected=np.zeros((1, 2), bool),
        p_value=np.full((1, 2), p_value),
        decision=np.full((1, 2), word),
        joint_decision=np.array([word]),
        peaks=[],
    )
    series = Series({60: recorded((6, 0.5)), 40: undecided})
    assert wave_v(series.peaks[40]) == expected
    assert series.threshold() == 60
    assert Series({40: undecided}).peaks[40] == []


def test_the_figures_are_the_estimates_own_and_options_apply():
    loud = recorded((6, 0.5))
    assert Series({60: loud}).peaks[60] == loud.peaks != []
    assert not wave_v(Series({60: loud}, waves={"V": None}).peaks[60])
    stored = replace(loud, info={"settings": {"waves": {"V": None}}})
    assert not wave_v(Series({60: stored}).peaks[60])


def test_a_threshold_by_class_and_channel_also_from_files(tmp_path):
    estimates = {}
    for level, waves in ((60, [(6, 0.5)]), (40, [(7, 0.3)]), (20, [])):
        export(recorded(*waves, label=f"click left {level}dBnHL"), tmp_path / f"{level}.npz")
        (estimates[level],) = load(tmp_path / f"{level}.npz")
    series = Series(estimates)
    assert series.threshold() == series.threshold("click left 20dBnHL", "1") == 40
    assert series.threshold("click left").status == "at most"  # without `smallest`, none is absent
    assert math.isnan(series.threshold(channel=1))
    assert series.peaks[20] == series.interpeak[20] == []


def test_levels_that_were_played_together_come_from_one_estimate():
    loud, soft = recorded((6, 0.5)), recorded()
    shaped = {k: v for k, v in vars(loud).items() if isinstance(v, np.ndarray) and k != "times"}
    joined = {k: np.concatenate([v, vars(soft)[k]], v.ndim // 4) for k, v in shaped.items()}
    both = replace(loud, labels=["a 60dB", "a 20dB"], peaks=[], **joined)
    assert Series({60: both, 20: both}).threshold("a") == 60
    with pytest.raises(InputError, match="at 30 dB"):
        Series({30: both})


def test_a_lone_detection_far_below_the_threshold_gets_no_sure_wave():
    silent = dict.fromkeys((50, 40, 30), recorded())
    series = Series({60: recorded((6, 0.5)), **silent, 20: recorded((7, 0.3))})
    assert (series.threshold(), series.threshold().conflicts) == (60, (20,))
    assert wave_v(series.peaks[20]) == [("V?", 7)]


@pytest.mark.parametrize(
    ("signs", "value", "status", "text"),
    [
        ("++--", 50, "found", "50 dB; absent at 40 dB"),
        ("+?+-", 40, "found", "40 dB; absent at 30 dB"),
        ("++?-", 50, "at most", "50 dB or lower; absent at 30 dB"),
        ("++??", 50, "at most", "50 dB or lower; undecided below"),
        ("+-+-", 60, "at most", "60 dB or lower; absent at 50 dB; but present at 40 dB"),
        ("++++", -math.inf, "below", "at or below 30 dB, the lowest level tried"),
        ("--??", math.inf, "above", "above 60 dB, the highest level tried"),
        ("?---", math.nan, "open", "undecided"),
        ("---+", math.nan, "open", "undecided"),
    ],
)
def test_what_the_decisions_say_of_the_threshold(signs, value, status, text):
    found = Threshold({60 - 10 * n: WORDS[sign] for n, sign in enumerate(signs)})
    found = pickle.loads(pickle.dumps(found))
    np.testing.assert_equal((float(found), found.status), (value, status))
    assert f"{found}".startswith(text)


@given(st.dictionaries(st.integers(-20, 100), st.sampled_from([*WORDS.values()]), min_size=1))
def test_a_threshold_is_a_level_with_a_response(decisions):
    found = Threshold(decisions)
    assert found.present is None or decisions[found.present] == "present"
    if found.status == "found":
        assert found.absent == max(level for level in decisions if level < found)
        assert all(level >= found for level in decisions if decisions[level] == "present")


def test_bad_input_is_refused_with_the_fix():
    loud = recorded((6, 0.5))
    for estimates, message in (
        ({}, "dict"),
        ([loud], "dict"),
        ({"60 dB": loud}, "level"),
        ({math.nan: loud}, "level"),
        ({60: [loud]}, "one Estimate"),
        ({60: replace(loud, detected=None)}, "statistics=True"),
        ({60: loud, 40: replace(loud, channels=["Cz", "Fz"])}, "same channels"),
    ):
        with pytest.raises(InputError, match=message):
            Series(estimates)
    series = Series({60: loud, 40: recorded(label="1kHz")})
    for arguments, message in (((), "Name one"), (("clik",), "click"), (("click", 2), "0 to 1")):
        with pytest.raises(InputError, match=message):
            series.threshold(*arguments)
