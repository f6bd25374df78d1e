"""Stamps from real amplifiers, in which nothing was lost."""

import numpy as np
import pytest

from rtdeconv.base.items import Chunk
from rtdeconv.files.reader import open_recording
from tests.pipeline.scene import EEG, Run, eeg_stream


@pytest.mark.parametrize("name", ["run1.csv", "run4.csv"])
def test_the_muse_runs_raise_no_gap(shared_data, name):
    table = np.loadtxt(shared_data / "muse-auditory" / name, delimiter=",", skiprows=1).T
    stream = eeg_stream(("TP9", "AF7", "AF8", "TP10", "AUX", "Marker0"), 256.0, complete=True)
    run = Run([stream, Chunk(EEG, table[1:], table[0])], trigger_channel="Marker0", tmax=0.8)
    assert not run.warnings
    assert run.pipe.status()["timing"]["rate"] == pytest.approx(256.02, abs=0.01)
    assert run.estimate.n_events.tolist() == [np.sum(table[6] == code) for code in (1, 2)]


@pytest.mark.parametrize(
    ("name", "markers", "n_markers"),
    [("bursty-stamps.xdf", "Audio", 271), ("gusbamp-p300.xdf", "UnityMarkerStream", 40)],
)
def test_recorded_streams_raise_no_gap(shared_data, name, markers, n_markers):
    recording = open_recording(shared_data / "xdf" / name, markers=markers)
    run = Run(recording.items(), rename=[("*", "stimulus")], channels=["1"])
    status = run.pipe.status()
    assert status["timing"]["state"] == "settled"
    assert not status["faults"]
    assert status["events"]["stimulus"] >= n_markers - 1
