import numpy as np
import pytest

from tests.pipeline.scene import START, Run, Scene, marker

SCENE = Scene(7)
FLAT = np.full(SCENE.n, -8_192_000.0)
TRIGGER = {"trigger_channel": "Trig1"}
STRAYS = [(at, marker(f"n{at}", START + at / 1000)) for at in range(0, SCENE.n, 30)]
CASES = {
    "eeg-on-unix-time": ({"stamps": SCENE.stamps + 1.8e9}, {}, "57 years behind"),
    "markers-on-unix-time": ({"extra": SCENE.markers(1.8e9)}, {}, "57 years ahead"),
    "markers-a-little-ahead": ({"extra": SCENE.markers(30)}, {}, "ahead of the EEG"),
    "late": ({"extra": SCENE.markers(-20)}, {}, "--max-delay"),
    "wrong-selection": ({}, {"select": ["tone"]}, "include 'click'"),
    "new-texts": ({"extra": STRAYS}, {}, "--rename"),
    "no-markers": ({"extra": []}, {}, "No marker has come from 'cues'"),
    "no-stream": ({"extra": [], "cues": False, "trigger": FLAT}, {}, "--trigger-channel with"),
    "flat-trigger": ({"trigger": FLAT}, TRIGGER, "reads -8192000"),
    "masked": ({"trigger": SCENE.pulses()}, TRIGGER | {"trigger_mask": 2}, "bits 0x2"),
    "weak": ({"trigger": SCENE.pulses()}, TRIGGER | {"trigger_threshold": 5}, "reaches only 1,"),
}


@pytest.mark.parametrize("case", CASES)
def test_silence_is_explained_within_seconds_and_only_once(case):
    items, settings, words = CASES[case]
    run = Run(SCENE.items(**items), finish=False, **settings)
    (notice,) = run.told("silence")
    assert words in notice.message
    assert notice.details["eeg_time"] <= 4
    assert words in run.pipe.status()["silence"]


def test_dead_electrodes_are_the_reason_although_markers_come():
    scene = Scene(5)
    scene.data[:] = np.nan
    assert Run(scene.items(), finish=False).pipe.status()["silence_reason"] == "no-signal"


def test_a_threshold_that_rejects_everything_is_named_once_an_estimate_shows_it():
    items = list(Scene(5).items())
    run = Run(items[:-100], finish=False, reject=0.01)
    assert not run.estimate.n_events.any()
    run.feed(items[-100:])
    assert run.pipe.status()["silence_reason"] == "rejected"


def test_stamps_that_stand_still_are_named_once_the_fit_has_had_its_time():
    scene = Scene(13)
    run = Run(scene.items(stamps=np.full(scene.n, START), sizes=[250]), finish=False)
    assert run.pipe.status()["silence_reason"] == "bad-stamps"


def test_the_explanation_goes_when_stimuli_start_and_markers_sent_ahead_raise_no_alarm():
    scene = Scene(7, first=4000)
    run = Run(scene.items(scene.markers(late=-400)), finish=False)
    assert len(run.told("silence")) == 1
    assert run.pipe.status()["silence"] is None


def test_a_short_file_is_explained_at_its_end():
    run = Run(Scene(1.5).items(exact=True), select=["tone"])
    assert run.pipe.status()["silence_reason"] == "unselected"


def test_slow_triggers_are_not_silence_once_their_pace_is_known():
    scene = Scene(30, intervals=(4000, 5000))
    run = Run(scene.items([], trigger=scene.pulses(), sizes=[250]), **TRIGGER)
    assert len(run.told("silence")) == 1


@pytest.mark.parametrize(("every", "tmax"), [(1300, 1.2), (2200, 0.4)])
def test_stamps_that_keep_stepping_are_named(every, tmax):
    """No window fits between the losses, or between the fit's steps."""
    scene = Scene(12, first=2000)
    stamps = scene.stamps + np.arange(scene.n) // every * 0.01
    markers = [(at, marker("click", stamps[at])) for at in scene.onsets]
    items = list(scene.items(markers, stamps=stamps, sizes=[50]))
    run = Run(items[:-100], finish=False, tmax=tmax)
    assert not run.estimate.n_events.any()
    run.feed(items[-100:])
    assert run.pipe.status()["silence_reason"] == "gaps"


def test_the_first_seconds_of_pairing_cast_no_doubt_on_a_healthy_rig():
    scene = Scene(6, first=2000)
    run = Run(scene.items(trigger=scene.pulses()), finish=False, marker_labels=True, **TRIGGER)
    (notice,) = run.told("silence")
    assert "is being measured" in notice.message
