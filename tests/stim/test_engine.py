from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtdeconv.base.errors import InputError
from rtdeconv.stim.devices import Routing
from tests.stim.rig import SFREQ, Bench, choices, rig
from tests.stim.virtual_card import pulse_onsets


def test_each_click_has_one_marker_shortly_before_it_plays():
    bench = Bench(choices(), rig(), duration=1.0)
    assert not bench.run(2)
    assert np.array_equal(pulse_onsets(bench.sound[:, 0]), bench.samples)
    ahead = bench.stamps - bench.sent_at
    assert ahead.min() > 0 and ahead.max() <= 0.1
    assert 0.97 <= np.ptp(bench.stamps) < 1 and bench.now >= bench.stamps[-1]


def test_a_change_starts_at_the_stated_click_and_shows_in_the_markers():
    bench = Bench(choices(), rig("-30"))
    steps = [
        ({"level": -30}, "click -30dBFS", [10**-1.5] * 2),
        ({"ear": "Left"}, "click left -30dBFS", [10**-1.5, 0]),
        ({"level": "-60 dB FS", "label": "soft -60dBFS"}, "soft -60dBFS", [1e-3, 0]),
        ({"level": -40}, "soft -40dBFS", [1e-2, 0]),
    ]
    for changes, label, peaks in steps:
        bench.run(0.2)
        first = bench.request("set", **changes)["from_stimulus"]
        bench.run(0.2)
        assert bench.labels[first - 1] != label and set(bench.labels[first:]) == {label}
        assert np.allclose(bench.sound[bench.samples[first:], :2], np.negative(peaks))
        assert bench.notes("change")[-1]["from_stimulus"] == first
        assert '"change"' in bench.texts[bench.texts.index(label) - 1]
    assert (np.diff(bench.all_stamps) >= 0).all()
    undisturbed = Bench(choices(), rig())
    undisturbed.run(1.6)
    assert np.array_equal(bench.samples, undisturbed.samples)


def test_new_intervals_take_over_and_bad_ones_are_warned_of():
    bench = Bench(choices(), rig())
    bench.run(0.2)
    reply = bench.request("set", intervals=[0.04, 0.041])
    bench.run(0.5)
    assert np.allclose(np.diff(bench.stamps[reply["from_stimulus"] :]), 0.0405, atol=0.00055)
    assert reply["intervals"] == "40-41ms" and "deconvolves badly" in reply["warnings"][0]


def test_stop_and_start():
    bench = Bench(choices(), rig(), paused=True)
    bench.run(0.2)
    assert not bench.labels and not bench.sound.any()
    bench.request("start")
    bench.run(0.2)
    played = bench.request("stop")["from_stimulus"]
    assert bench.run(0.5) and len(bench.labels) == played > 0
    bench.request("start")
    bench.run(0.2)
    assert np.array_equal(pulse_onsets(bench.sound[:, 0]), bench.samples)
    assert [note["playing"] for note in bench.notes("change")] == [True, False, True]


def test_ending_fades_a_long_sound_and_withdraws_its_marker():
    bench = Bench(choices("500Hz:5s", intervals="6s"), rig())
    bench.run(2)
    bench.engine.finish()
    assert not bench.run(0.2)
    assert not bench.sound[round(2.01 * SFREQ) :].any()
    (note,) = bench.notes("dropout")
    assert note["start"] <= bench.stamps[0] <= note["stop"]


def test_no_sound_starts_while_its_markers_cannot_be_sent():
    bench = Bench(choices(), rig())
    bench.run(0.1)
    bench.now += 2
    assert not bench.card.render(SFREQ)[5:].any()


def test_after_a_hold_up_the_silent_clock_sends_no_markers_for_the_past():
    bench = Bench(choices(), rig())
    bench.run(0.1)
    bench.run(5, step=5)
    bench.run(0.1)
    assert len(bench.labels) < 20 and (bench.stamps >= np.array(bench.sent_at) - 1e-9).all()


@pytest.mark.parametrize(
    "changes",
    [
        *[{"level": v} for v in (-39.99, 0, 60, "nan", np.nan, np.inf, -np.inf, None, True, [-50])],
        *[{"level": v} for v in ("", "-50dB", "-50dBSPL", "20dBnHL", "-5_0", 10**400)],
        *[{"intervals": v} for v in (0, np.nan, [], None, "/etc/hosts", "1-2ms", {"a": 1})],
        *[{"label": v} for v in ("", "rtdeconv:{}", "a\x1b[2J", "x" * 99, None, ["a"])],
        {"ear": "right"},
        {"ear": 3},
        {"max_level": 0},
        {"level": -50, "ear": "middle"},
        {},
    ],
    ids=lambda changes: repr(changes)[:30],
)
def test_a_refused_change_changes_nothing(changes):
    bench = Bench(choices("500Hz", "left"), rig(routing=Routing(1, None, 2)))
    before = bench.request("status")
    with pytest.raises(InputError):
        bench.request("set", **changes)
    assert bench.request("status") == before
    bench.run(0.1)
    assert set(bench.texts) == {"500Hz"} and np.abs(bench.sound[:, 0]).max() == pytest.approx(0.01)


REQUESTS = st.one_of(
    st.sampled_from([{"command": "start"}, {"command": "stop"}]),
    st.fixed_dictionaries(
        {"command": st.just("set")},
        optional={
            "level": st.floats(-48, -25) | st.floats(),
            "ear": st.sampled_from(["left", "right", "both"]),
            "intervals": st.sampled_from(["1-2ms", "5ms", "10-12ms", "20ms", "20-21ms", "clad"]),
        },
    ),
)


@given(st.sampled_from(["click:20ms", "click:20ms 250Hz"]), st.lists(REQUESTS, min_size=12))
def test_no_run_of_commands_passes_the_ceiling(sounds, requests):
    bench = Bench(choices(sounds, level="-37", intervals="20-21ms"), rig("-30"))
    for request in requests:
        bench.run(0.014, step=0.007)
        with suppress(InputError):
            bench.engine.handle(request)
    bench.run(0.1)
    assert 0 < np.abs(bench.sound[:, :2]).max() <= 10**-1.5 * (1 + 1e-9)


def test_new_intervals_wait_for_the_last_sound_of_the_old():
    bench = Bench(choices("click:20ms", level="-47", intervals="10ms"), rig())
    bench.run(0.1)
    bench.request("set", intervals="20ms", level=-40)
    bench.run(0.1)
    assert np.abs(bench.sound).max() == pytest.approx(0.01)


def test_classes_are_labelled_by_what_differs_and_never_merged():
    bench = Bench(choices("500Hz 2kHz", "left right", label="A"), rig("-20"))
    assert bench.request("set", level=-50)["labels"] == [
        f"A {frequency}Hz {ear} -50dBFS" for frequency in (500, 2000) for ear in ("left", "right")
    ]
    for changes, message in (({"ear": "both"}, "merge"), ({"intervals": "clad"}, "coincide")):
        with pytest.raises(InputError, match=message):
            bench.request("set", **changes)
    with pytest.raises(InputError, match="Did you mean 'start'"):
        bench.request("strat")
