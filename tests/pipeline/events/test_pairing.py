import numpy as np
import pytest

from tests.pipeline.scene import START, Run, Scene, marker

PAIRED = {"trigger_channel": "Trig1", "marker_labels": True}


def sloppy(scene, delay, jitter):
    """Markers stamped `delay` before their sounds, give or take `jitter`."""
    return [
        (at, marker(item.data[0, 0], item.stamps[0] - delay + scene.rng.normal(0, jitter)))
        for at, item in scene.markers()
    ]


@pytest.mark.parametrize(
    ("intervals", "delay", "jitter"),
    [((15, 30), 0.123, 0.001), ((15, 30), -0.04, 0.001), ((400, 600), 0.2, 0.008)],
)
def test_labels_come_from_markers_and_timing_from_triggers(intervals, delay, jitter):
    scene = Scene(8 if intervals[0] < 100 else 25, ("left", "right"), intervals, first=1000)
    run = Run(scene.items(sloppy(scene, delay, jitter), trigger=scene.pulses()), **PAIRED)
    assert run.estimate.n_events.sum() == len(scene.onsets)
    assert scene.accuracy(run.estimate) > 100
    health = run.pipe.status()["timing"]["trigger"]
    assert health["delay"] == pytest.approx(delay, abs=jitter / 2)
    assert health["jitter"] == pytest.approx(jitter, rel=0.3)
    assert len(run.told("trigger-delay")) == 1
    assert not run.warnings


def test_misses_of_either_kind_are_counted_and_leave_no_bias():
    scene = Scene(8, ("left", "right"), first=1000)
    markers, trigger = sloppy(scene, 0.03, 0.001), scene.pulses()
    del markers[200], markers[150]
    trigger[scene.onsets[250] : scene.onsets[250] + 3] = 0
    strays = [(at, marker(f"note {at}", START + at / 1000)) for at in range(1000, 7000, 333)]
    run = Run(scene.items(markers + strays, trigger=trigger), **PAIRED)
    health = run.pipe.status()["timing"]["trigger"]
    assert (health["missed_markers"], health["missed_triggers"]) == (2, 1)
    assert set(run.warnings) == {"missed-marker", "missed-trigger"}
    assert scene.accuracy(run.estimate) > 100


def test_sounds_that_share_a_pulse_are_both_counted():
    scene = Scene(10, ("left", "right"), intervals=(1, 60), first=1000)
    items = scene.items(scene.markers(shift=-0.02), trigger=scene.pulses(1))
    run = Run(items, **PAIRED, trigger_threshold=0.5)
    assert np.diff(scene.onsets).min() == 1
    assert run.estimate.n_events.sum() == len(scene.onsets)
    assert scene.accuracy(run.estimate) > 100


def test_a_sequence_that_fits_at_several_delays_is_pointed_out():
    scene = Scene(6, intervals=(60, 61))
    run = Run(scene.items(scene.markers(shift=-0.01), trigger=scene.pulses()), **PAIRED)
    (notice,) = run.told("trigger-delay")
    assert (notice.level, notice.details["delay"]) == ("warning", pytest.approx(0.01))


def test_markers_of_other_stimuli_are_never_paired():
    scene, other = Scene(13), Scene(13, seed=1)
    run = Run(scene.items(other.markers(), trigger=scene.pulses(), sizes=[250]), **PAIRED)
    assert not run.pipe.status()["events"]
    assert "unmatched" in [notice.details["reason"] for notice in run.told("silence")]
