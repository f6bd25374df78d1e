"""Arrival times and doubts, from a real LSL sender to the message and the files."""

import time
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

import rtdeconv
from rtdeconv.base.items import Chunk
from rtdeconv.base.lsl import load_pylsl
from rtdeconv.files.export import export
from rtdeconv.files.figure import draw
from rtdeconv.sim.outlets import Outlets
from tests.acq.live import live, unique
from tests.pipeline.scene import EEG, marker
from tests.pipeline.senders import Senders
from tests.support import wait_for


def play(senders, outlets, until):
    """In real time, with counted stamps that hide the loss of 0.2 s."""
    clock = load_pylsl().local_clock
    kept, start = [chunk for chunk in senders.chunks if not 4 < chunk[0] < 4.2], clock()
    items = [(at, marker(text, start + at)) for at, text, _ in senders.markers]
    for n, (at, data, _) in enumerate(kept):
        items.append((at, Chunk(EEG, data, start + (20 * n + np.arange(20)) / 1000)))
    for at, item in sorted(items, key=lambda pair: pair[0]):
        time.sleep(max(start + at - clock(), 0))
        outlets.send(item)
        if until():
            return


def test_a_doubt_reaches_the_message_and_the_files_and_its_recording_raises_it_again(tmp_path):
    senders, path, eeg, cues = Senders(), tmp_path / "run.xdf", unique("amp"), unique("cues")
    with closing(Outlets()) as outlets:
        outlets.send(replace(senders.eeg, name=eeg))
        outlets.send(replace(senders.cues, name=cues))
        with live(record=path, eeg=eeg, markers=cues, interval=0.5) as daemon:
            wait_for(lambda: len(daemon.told("connected")) == 2, "both streams")
            play(senders, outlets, until=lambda: daemon.told("counted-stamps"))
            daemon.request("stop")
            final = wait_for(
                lambda: (e := daemon.client.receive(30)).info["final"] and e, "the end"
            )
    (doubt,) = final.doubts
    assert "hide lost samples" in doubt
    with pytest.warns(UserWarning, match="hide lost samples"):
        (again,) = rtdeconv.analyze(path)
    np.testing.assert_allclose(again.data, daemon.daemon.final.data, atol=1e-9)
    for name in ("a.npz", "a.mat", "a.csv", "a-ave.fif"):
        export(again, tmp_path / name, {})
        assert rtdeconv.load(tmp_path / name)[0].doubts == [doubt]
    assert doubt in draw(again).get_suptitle().replace("\n", " ")
