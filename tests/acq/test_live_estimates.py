"""What is shown during a run must be as right as the final result."""

import numpy as np
import pytest

from rtdeconv.base.items import Chunk
from tests.pipeline.scene import EEG, START, Run, Scene


def accuracies(scene, items):
    """Of an estimate after every tenth chunk of EEG, once there are enough events."""
    run, found, count = Run(finish=False), [], 0
    for item in items:
        run.feed([item])
        count += isinstance(item, Chunk) and item.stream == EEG
        if count % 10 == 0 and run.pipe.n_finished > 10:
            found.append(scene.accuracy(run.estimate))
    return found


def test_late_markers_bias_no_estimate_on_the_way():
    scene = Scene(seconds=5)
    found = accuracies(scene, scene.items(scene.markers(late=1000)))
    assert len(found) > 10
    assert min(found) > 100


def test_a_lost_chunk_biases_no_estimate_while_it_is_in_doubt():
    scene = Scene(seconds=6)
    lost = scene.stamps[3000]
    items = [
        item
        for item in scene.items()
        if not (isinstance(item, Chunk) and item.stream == EEG and item.stamps[0] == lost)
    ]
    found = accuracies(scene, items)
    assert len(found) > 10
    assert min(found) > 100


def test_late_markers_that_have_all_come_cost_no_events_at_the_end():
    scene = Scene(seconds=4)
    run = Run(scene.items(scene.markers(late=2000)))
    assert run.estimate.n_events[0] >= len(scene.onsets) - 8
    assert scene.accuracy(run.estimate) > 100


def test_markers_too_late_to_count_bias_none_that_are_in_time():
    scene = Scene(seconds=6)
    run = Run(scene.items(scene.markers(late=4000)))
    assert "late-marker" in run.warnings
    assert run.estimate.n_events[0] > 50
    assert scene.accuracy(run.estimate) > 100


def test_the_time_of_an_estimate_is_that_of_its_newest_sample():
    scene = Scene(seconds=4)
    markers = [pair for pair in scene.markers(late=1000) if pair[0] < scene.n]
    estimate = Run(scene.items(markers), finish=False).estimate
    assert estimate.info["lsl_time"] == pytest.approx(START + 3.0, abs=0.002)
    assert np.all(estimate.n_events > 100)


def test_what_is_held_back_does_not_depend_on_the_chunks():
    scene = Scene(seconds=4)
    scene.n = 2990
    scene.data, stamps = scene.data[:, : scene.n], scene.stamps[: scene.n].copy()
    stamps[2950:] += 0.02
    markers = scene.markers(late=-1000)
    runs = [Run(scene.items(markers, stamps=stamps, sizes=[n]), finish=False) for n in (7, 500)]
    times = [run.estimate.info["lsl_time"] for run in runs]
    assert times == pytest.approx([START + 2.949 + 0.02] * 2, abs=1e-6)
