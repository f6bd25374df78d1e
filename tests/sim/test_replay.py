import json
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import mne
import numpy as np
import pytest
from click.testing import CliRunner

from rtdeconv.base.description import Promises
from rtdeconv.base.items import Chunk, Stream
from rtdeconv.base.labels import NOTE_PREFIX
from rtdeconv.cli import group
from rtdeconv.sim.faults import Fault, Quirks
from rtdeconv.sim.replay import Replay
from rtdeconv.sim.rig import Rig
from rtdeconv.sim.subject import Subject
from tests.sim.lsl import Tap, in_thread, unique_name
from tests.support import accuracy, wait_for


def recorded(items, stream):
    chunks = [item for item in items if isinstance(item, Chunk) and item.stream == stream]
    return np.hstack([chunk.data for chunk in chunks])


def test_a_consumer_gets_everything_on_one_clock_and_through_a_restart():
    subject = Subject(500, 2, trigger=True)
    faults = [Fault("dropout", 1, 0.5), Fault("restart", 4, 1)]
    rig = Rig(subject, Quirks(clock_offset=5000), faults, on_samples=True)
    items = [
        replace(item, complete=True) if isinstance(item, Stream) and item.id == 1 else item
        for item in rig.items(7.0, (0.1, 0.2), labels=("a", "µ b"))
    ]
    name, said = unique_name(), []
    with in_thread(lambda stop: Replay(name, stop, said.append, speed=20).run(items)):
        markers, eeg = Tap(f"{name}-markers"), Tap(name)
        before, stamps = eeg.read(2000)
        eeg.close()
        wait_for(lambda: sum("Waiting" in line for line in said) == 2, "the stream to return")
        again = Tap(name)
        after, later = again.read(1000)
        texts, clicks = markers.read(recorded(items, 0).size)

    np.testing.assert_array_equal(before, recorded(items, 1))
    np.testing.assert_array_equal(after, recorded(items, 3))
    labels = [text.decode() for text in texts[0]]
    (note,) = (label for label in labels if label.startswith(NOTE_PREFIX))
    originals = recorded(items, 0)[0]
    assert labels == [note if text.startswith(NOTE_PREFIX) else text for text in originals]
    dropout = json.loads(note.removeprefix(NOTE_PREFIX))
    assert [dropout["start"], dropout["stop"]] - stamps[0] == pytest.approx([1, 1.5], abs=2e-4)
    sounds = np.concatenate([stamps[before[2] > 0], later[after[2] > 0]])
    assert np.abs(sounds[:, None] - clicks).min(axis=1).max() < 2e-4
    assert eeg.stream.labels == ("Cz", "Fz", "Trigger")
    promises = Promises.of(eeg.stream)
    assert float(promises.first_stamp) == stamps[0]
    assert promises.clock == Promises.of(markers.stream).clock != ""
    assert not Promises.of(again.stream).first_stamp


@pytest.mark.parametrize("suffix", ["_raw.fif", ".vhdr", ".edf", ".set"])
def test_the_command_sends_other_programs_files(tmp_path, suffix):
    path, name = tmp_path / f"a{suffix}", unique_name()
    volts = Subject(500).read(1000) * 1e-6
    raw = mne.io.RawArray(volts, mne.create_info(["Cz"], 500.0, "eeg"), verbose="error")
    raw.set_annotations(mne.Annotations([0.5, 1.25], 0, ["Stimulus/S  1"] * 2))
    with mne.use_log_level("error"):
        raw.save(path) if suffix == "_raw.fif" else raw.export(path)

    def receive():
        markers, eeg = Tap(f"{name}-markers"), Tap(name)
        received = eeg.stream, *eeg.read(1000), markers.read(2)[1]
        eeg.close()
        return received

    with ThreadPoolExecutor() as pool:
        future = pool.submit(receive)
        result = CliRunner().invoke(group, ["replay", str(path), "--name", name, "--speed", "20"])
        assert "Sent 2.0 s of EEG and 2 marker" in result.output
        stream, data, stamps, clicks = future.result()
    assert stream.units == ("V",)
    assert accuracy(data, volts) > 80
    np.testing.assert_allclose(clicks - stamps[0], [0.5, 1.25], rtol=0, atol=1e-6)
