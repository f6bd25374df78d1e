"""`set classes`, the check behind it, and an engine on standby."""

from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rtdeconv import Condition, InputError
from rtdeconv.stim.calibration import Calibration, Reading
from rtdeconv.stim.changes import check_conditions
from tests.stim.rig import SFREQ, Bench, choices, rig


def times_of(bench, label):
    return bench.samples[np.array(bench.labels) == label].tolist()


def test_each_class_gets_its_own_level_and_the_others_go_on_undisturbed():
    left, right = ({"sound": "1kHz", "ear": ear, "level": -40} for ear in ("left", "right"))
    changed, same = (Bench(choices(), rig("-30"), standby=True) for _ in range(2))
    for bench in (changed, same):
        bench.request("set", classes=[left, right])
        bench.request("start")
        bench.run(0.3)
    added = {"sound": "chirp", "ear": "right", "level": "-60dBFS", "intervals": "40-50ms"}
    reply = changed.request("set", classes=[added, right | {"level": -50}, left])
    assert reply["labels"] == ["chirp right -60dBFS", "1000Hz right -50dBFS", "1000Hz left -40dBFS"]
    changed.run(0.5), same.run(0.5)
    assert times_of(changed, reply["labels"][2]) == times_of(same, reply["labels"][2])
    assert np.array_equal(changed.sound[:, 0], same.sound[:, 0])
    assert set(changed.labels[reply["from_stimulus"] :]) == set(reply["labels"])
    assert 10**-2.5 * 0.99 < np.abs(changed.sound[SFREQ // 2 :, 1]).max() < 10**-2.5 + 1e-3


CLASS = st.fixed_dictionaries(
    {
        "sound": st.sampled_from(["click:20ms", "click:40ms", "250Hz"]),
        "ear": st.sampled_from(["left", "both"]),
        "level": st.sampled_from([-30, -31, -36.1, -37, -50]),
        "intervals": st.sampled_from(["20-21ms", "40-42ms", "10-11ms"]),
        "polarity": st.just("condensation"),
    }
)
PAIR = st.tuples(CLASS, CLASS).map(
    lambda pair: [c | {"probability": 0.5, "intervals": "20-21ms"} for c in pair]
)


@settings(max_examples=20)
@given(st.lists(st.lists(CLASS, min_size=1, max_size=2) | PAIR, min_size=10, max_size=20))
def test_old_and_new_sounds_together_never_pass_the_ceiling(programs):
    bench = Bench(choices("click:20ms", level="-30", intervals="20-21ms"), rig("-30"))
    for classes in programs:
        bench.run(0.014, step=0.007)
        with suppress(InputError):
            bench.request("set", classes=classes)
    bench.run(0.1)
    assert 0 < np.abs(bench.sound[:, :2]).max() <= 10**-1.5 * (1 + 1e-9)


def test_a_class_may_take_the_room_that_another_gives_up():
    def pair(*levels):
        sounds = "click:30ms", "click:29ms"
        return [{"sound": s, "level": x} for s, x in zip(sounds, levels, strict=True)]

    bench = Bench(choices(intervals="30-31ms"), rig("-30"), paused=True)
    bench.request("start")
    for levels in [(-31, -60), (-60, -31)] * 5:
        bench.request("set", classes=pair(*levels))
        bench.run(0.05, step=0.01)
    assert 10**-1.55 <= np.abs(bench.sound).max() <= 10**-1.5


@pytest.mark.parametrize(
    ("classes", "message"),
    [
        ([], "send stop"),
        ("click", "is a list"),
        ([{"sound": "/etc/hosts.wav"}], "reads no file"),
        ([{"sound": "da"}], "reads no file"),
        ([{"levle": -50}], "Did you mean 'level'"),
        ([{"level": "-50dBFS", "unit": "dBnHL"}], "does not fit"),
        ([{"level": 20, "unit": "dBnHL"}], "needs a calibration"),
        ([{"level": -50}, {"level": -50}], "Give each once"),
        ([{"level": -42}, {"level": -43}], "above the ceiling"),
        ([{"level": -50, "probability": 0.3}, {"probability": 0.3}], "add up to 0.6"),
        ([{"polarity": "up"}], "Class 1: .*polarity"),
    ],
)
def test_refused_classes_change_nothing(classes, message):
    bench = Bench(choices(), rig())
    before = bench.request("status")
    with pytest.raises(InputError, match=message):
        bench.request("set", classes=classes)
    assert bench.request("status") == before


def test_the_check_needs_no_engine_and_labels_say_what_differs():
    rates = [Condition("click", "left", -46.1, "dBFS", intervals=i) for i in ("5-9ms", "1-2s")]
    labels = [track.label for track in check_conditions(rates, rig())]
    assert labels == ["click left -46.1dBFS 5-9ms", "click left -46.1dBFS 1000-2000ms"]
    with pytest.raises(InputError, match="above the ceiling of -41dBFS"):
        check_conditions(rates, rig("-41"))


def test_the_sound_can_change_and_a_calibration_gives_its_level_in_nhl():
    booth = Calibration("", (Reading("left", 1000, -20, 90),), {"1000hz": 25})
    bench = Bench(choices(ear="left", label="A"), rig(calibration=booth))
    assert bench.request("status")["nhl"] is None
    reply = bench.request("set", sound="1kHz")
    assert (reply["label"], reply["sound"], reply["nhl"]) == ("A 1000Hz", "1000Hz", 110 - 40 - 25)


def test_on_standby_the_flags_need_not_fit_together_and_silence_stops_the_sound():
    bench = Bench(choices(level="-30 -40"), rig("-30"), standby=True)
    with pytest.raises(InputError, match="above the ceiling"):
        bench.request("start")
    bench.request("set", classes=[{"level": -30}])
    bench.request("start")
    for _ in range(2):
        bench.run(1)
        asked = bench.now
        assert bench.request("status")["playing"]
    bench.run(3)
    assert 1.4 < bench.stamps[-1] - asked < 1.7 and not bench.request("status")["playing"]
