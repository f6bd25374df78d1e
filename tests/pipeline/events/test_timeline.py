"""Faults of the simulated booth, and clocks that differ."""

import numpy as np
import pytest

from rtdeconv.base.items import ClockOffset
from rtdeconv.sim.faults import Fault, Quirks
from rtdeconv.sim.rig import Rig
from rtdeconv.sim.subject import Subject
from tests.pipeline.scene import EEG, MARKERS, START, Run, Scene

ROUGH = {"delay": 0.002, "stalls": 0.01, "drift": 100}
SOURCES = {
    "markers": {},
    "trigger": {"trigger_channel": "Trigger"},
    "both": {"trigger_channel": "Trigger", "marker_labels": True},
}


def booth(faults=(), source="markers", seconds=10, quirks=None, **settings):
    """A run, and the worst channel's correlation with the truth.

    The response ends within the window, so that any error is one of timing.
    """
    subject = Subject(4096, 2, noise=0, hum=0, until=0.05, trigger=True)
    quirks = Quirks(**ROUGH | (quirks or {}))
    markers = source != "trigger"
    rig = Rig(subject, quirks, faults, markers=markers, on_samples=True, network=2e-4)
    run = Run(rig.items(seconds), flat=0.2, **SOURCES[source], **settings)
    estimate = run.estimate
    pairs = zip(estimate.data[0], subject.truth(estimate.times, "click"), strict=True)
    return run, min(np.corrcoef(*pair)[0, 1] for pair in pairs)


@pytest.mark.parametrize(
    ("source", "kind", "length", "told"),
    [
        *[(source, "drop", 0.02, "gap") for source in SOURCES],
        ("markers", "drop", 2, "gap"),
        *[("markers", "jump", size, "stamp-jump") for size in (-0.5, -100, 0.03, 3600)],
        ("both", "jump", -0.5, "stamp-jump"),
        ("markers", "nan", None, "nan"),
        ("markers", "flat", None, "flat"),
        ("markers", "clip", None, "flat"),
        *[(source, "restart", 1, "eeg-lost") for source in SOURCES],
        ("markers", "restart-rate", 1, "stream-changed"),
        ("markers", "restart-channels", 1, "stream-changed"),
        ("markers", "lost-markers", None, "marker-gap"),
        ("both", "lost-markers", None, "missed-marker"),
        ("markers", "marker-restart", 1, "markers-lost"),
        ("markers", "dropout", None, "dropout"),
    ],
)
def test_a_fault_is_reported_and_leaves_the_response_right(source, kind, length, told):
    run, correlation = booth(
        [Fault(kind, 5.1, length)], source, reject=100 if kind == "clip" else None
    )
    assert correlation > 0.999
    assert told in run.warnings
    before, after = 5.1 / 0.0225, 0 if told == "stream-changed" else 1 / 0.0225
    assert run.estimate.n_events[0] > 0.9 * before + after


@pytest.mark.parametrize(
    ("faults", "quirks", "settings"),
    [
        ([Fault("stall", 5.1), Fault("hold", 7.5), Fault("garbage", 9)], {}, {}),
        ([], {"bursts": True, "chunk": 0.032}, {}),
        ([], {"clock_offset": 5000.0, "unlabelled": True}, {"channels": ["1-2"]}),
        ([], {"delay": 0, "stalls": 0, "jitter": 0.0005}, {}),
        ([], {"volts": True}, {"unit": "V"}),
    ],
    ids=["stalls", "bursts", "other-clock", "symmetric", "volts"],
)
def test_rough_stamps_with_nothing_lost_cost_nothing(faults, quirks, settings):
    run, correlation = booth(faults, quirks=quirks, **settings)
    assert correlation > 0.99
    assert not run.warnings
    assert run.estimate.n_events[0] > 0.97 * 10 / 0.0225


@pytest.mark.parametrize("style", ["biosemi", "actichamp"])
def test_in_band_triggers_on_unix_time(style):
    quirks = {"trigger_style": style, "unix_time": True, "counter": True}
    run, correlation = booth(source="trigger", seconds=4, quirks=quirks)
    assert correlation > 0.999999
    assert run.estimate.channels == ["Cz", "Fz"]


def test_a_loss_before_the_fit_has_settled():
    run, correlation = booth([Fault("drop", 1.1)], seconds=7)
    assert correlation > 0.999
    assert run.warnings == ["gap"]


def test_a_counter_shows_a_single_lost_sample_and_that_a_jump_is_no_loss():
    faults = [Fault("drop", 3, 1 / 4096), Fault("jump", 6, 0.008)]
    run, correlation = booth(faults, quirks={"counter": True}, seconds=12)
    assert run.warnings == ["gap", "stamp-jump"]
    assert run.told("gap")[0].details["seconds"] == 1 / 4096
    assert correlation > 0.99


def test_a_wrong_declared_rate_is_pointed_out_and_can_be_corrected():
    quirks = {"declared_rate": 5000.0}
    run, _ = booth(quirks=quirks)
    assert "--true-sfreq 4096" in run.told("rate")[0].message
    run, correlation = booth(quirks=quirks, true_sfreq=4096.0)
    assert correlation > 0.99
    assert not run.warnings


@pytest.mark.parametrize("size", [-0.5, -5000.0, 5000.0])
def test_a_clock_that_jumps_under_both_streams_is_followed(size):
    scene = Scene(10)
    cut = 200
    stamps = scene.stamps + size * (np.arange(scene.n) >= scene.onsets[cut])
    run = Run(scene.items(scene.markers()[:cut] + scene.markers(size)[cut:], stamps=stamps))
    assert scene.accuracy(run.estimate) > 100
    assert run.estimate.n_events > len(scene.onsets) - 150


def test_two_senders_with_drifting_clocks_of_their_own():
    scene = Scene(20)
    stamps = scene.stamps + 777 + 1e-4 * (scene.stamps - START)
    extra = scene.markers(shift=-300)
    for at in range(0, scene.n, 2000):
        noise = scene.rng.normal(0, 3e-5, 2)
        extra += [
            (at - 1, ClockOffset(EEG, stamps[at], scene.stamps[at] - stamps[at] + noise[0])),
            (at - 1, ClockOffset(MARKERS, scene.stamps[at] - 300, 300 + noise[1])),
        ]
    estimate = Run(scene.items(extra, stamps=stamps)).estimate
    assert scene.accuracy(estimate) > 100
    assert estimate.info["lsl_time"] == pytest.approx(scene.stamps[-1], abs=3e-4)


def test_rows_missing_from_a_file_are_a_gap_at_the_very_sample():
    scene = Scene(6)
    markers = [(at - 1000, item) for at, item in scene.markers()]
    kept = np.r_[0:3000, 3100 : scene.n]
    scene.data, scene.stamps, scene.n = scene.data[:, kept], scene.stamps[kept], len(kept)
    run = Run(scene.items(markers, sizes=[777], exact=True, complete=True))
    assert run.told("gap")[0].details["seconds"] == pytest.approx(0.1)
    assert scene.accuracy(run.estimate) > 100
    assert run.estimate.n_events > len(scene.onsets) - 15
