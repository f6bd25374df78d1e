from dataclasses import replace

import numpy as np

from rtdeconv.base.description import stream_extras
from rtdeconv.base.items import Chunk, Stream
from rtdeconv.sim.faults import Fault, Quirks
from rtdeconv.sim.replay import Replay
from rtdeconv.sim.rig import Rig
from rtdeconv.sim.subject import Subject
from tests.sim.lsl import Tap, in_thread, unique_name
from tests.support import wait_for


def recorded(items, stream):
    chunks = [item for item in items if isinstance(item, Chunk) and item.stream == stream]
    return np.hstack([chunk.data for chunk in chunks])


def test_a_consumer_gets_everything_on_one_clock_and_through_a_restart():
    subject = Subject(500, 2, trigger=True)
    rig = Rig(subject, Quirks(clock_offset=5000), [Fault("restart", 4, 1)], on_samples=True)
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
    assert [text.decode() for text in texts[0]] == recorded(items, 0)[0].tolist()
    sounds = np.concatenate([stamps[before[2] > 0], later[after[2] > 0]])
    assert np.abs(sounds[:, None] - clicks).min(axis=1).max() < 2e-4
    assert eeg.stream.labels == ("Cz", "Fz", "Trigger")
    extras = stream_extras(eeg.stream)
    assert float(extras["first_stamp"]) == stamps[0]
    assert extras["clock"] == stream_extras(markers.stream)["clock"]
    assert "first_stamp" not in stream_extras(again.stream)
