"""The control commands, sent to a real daemon."""

import json
import re
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
import zmq
from hypothesis import given
from hypothesis import strategies as st

from rtdeconv.acq.commands import confine
from rtdeconv.base.errors import InputError, RtdeconvError
from tests.acq.live import Amplifier, live
from tests.support import accuracy, wait_for


@pytest.fixture(scope="module")
def started(tmp_path_factory):
    folder = tmp_path_factory.mktemp("results")
    with live(Amplifier(), folder=folder, interval=3600) as daemon:
        daemon.folder = folder
        yield daemon


@pytest.fixture
def daemon(started):
    started.request("resume")
    started.request("reset")
    started.send(2.0)
    return started


def count(daemon):
    return int(daemon.request("solve")["estimate"].n_events.sum())


def test_solve_answers_and_publishes_the_response_and_latest_repeats_it(daemon):
    estimate = daemon.request("solve")["estimate"]
    assert accuracy(estimate.data[0], daemon.amplifier.subject.truth(estimate.times, "click")) > 100
    assert daemon.client.latest().info["seq"] == estimate.info["seq"]
    while (received := daemon.client.receive(30)).info["seq"] < estimate.info["seq"]:
        pass
    np.testing.assert_array_equal(received.data, estimate.data)


def test_nothing_is_counted_during_a_pause(daemon):
    assert daemon.request("pause")["paused"]
    daemon.send(0.2)  # finishes the windows that were open
    before, status = count(daemon), daemon.request("status")
    daemon.send(1.0)
    assert (count(daemon), status["state"]) == (before, "paused")
    assert daemon.request("status")["block_time"] == status["block_time"]
    daemon.request("resume")
    daemon.send(1.0)
    assert count(daemon) > before + 30


def test_after_a_reset_no_viewer_keeps_the_old_trace(daemon):
    old = daemon.request("solve")["estimate"]
    daemon.request("reset")
    while (received := daemon.client.receive(30)).info["seq"] <= old.info["seq"]:
        pass
    assert old.n_events.sum() > 70
    assert received.n_events.sum() == daemon.client.latest().n_events.sum() == 0


def test_a_block_keeps_the_one_before(daemon):
    daemon.request("block", name="60 dB")
    daemon.send(2.0)
    kept = daemon.request("solve")["estimate"]
    assert daemon.request("block", name="40 dB")["block"] == "40 dB"
    assert "60 dB" in daemon.request("status")["blocks"]
    assert accuracy(daemon.client.latest("60 dB").data, kept.data) > 100
    assert count(daemon) == 0
    with np.load(daemon.request("save", block="60 dB")["path"]) as saved:
        assert accuracy(saved["data"], kept.data) > 100


def test_a_new_threshold_takes_effect(daemon):
    daemon.request("set", reject=1e-6)
    daemon.send(1.0)
    assert daemon.request("solve")["estimate"].n_rejected.sum() > 30
    daemon.request("set", reject=None)


def test_the_interval_can_be_changed_back_and_forth(daemon):
    for interval in (0, 0.02, 3600, 0, 0.02):
        before = daemon.request("status")["updates"]["count"]
        assert daemon.request("set", interval=interval)["interval"] == interval
        daemon.send(0.2)
        if interval < 1:
            wait_for(lambda n=before: daemon.request("status")["updates"]["count"] > n, "an update")
    daemon.request("set", interval=3600)
    daemon.request("solve")  # returns after any update that was under way


def test_save_writes_one_new_file_in_the_output_folder(daemon):
    path = Path(daemon.request("save", name="left ear.npz")["path"])
    assert path == daemon.folder / "left ear.npz"
    with np.load(path) as saved:
        assert saved["n_events"].sum() == count(daemon)
    with pytest.raises(RtdeconvError, match="exists"):
        daemon.request("save", name="left ear.npz")
    assert daemon.request("save")["path"] != daemon.request("save")["path"]


@pytest.mark.parametrize(
    ("command", "arguments", "reason"),
    [
        ("paws", {}, "Did you mean 'pause'"),
        ("status", {"verbose": True}, "takes none"),
        ("latest", {"block": "nowhere"}, "no estimate of a block"),
        ("latest", {"block": ["a"]}, "is a string"),
        ("block", {"name": 5}, "text"),
        ("set", {}, "at least one"),
        ("set", {"intreval": 1}, "Did you mean 'interval'"),
        ("set", {"interval": -1}, "interval"),
        ("set", {"interval": 10**400}, "interval"),
        ("set", {"interval": 1, "reject": "lots"}, "reject"),
        ("set", {"interval": 1, "stop_count": "many"}, "count"),
        ("set", {"stop_detection": True}, "statistics"),
        ("save", {"name": "../outside.npz"}, "bare file name"),
        ("save", {"name": "notes.txt"}, "format"),
    ],
)
def test_a_bad_command_is_refused_and_changes_nothing(started, command, arguments, reason):
    before = started.request("status")
    with pytest.raises(RtdeconvError, match=reason):
        started.request(command, **arguments)
    after = started.request("status")
    for field in ("interval", "stop", "settings", "blocks"):
        assert after[field] == before[field]


def test_the_manual_names_every_status_field(daemon):
    daemon.request("solve")
    with zmq.Context() as context, context.socket(zmq.REQ) as socket:
        socket.connect(daemon.client.control)
        socket.send(b'{"command": "status"}')
        assert socket.poll(30_000)
        status = json.loads(socket.recv())
    manual = (Path(__file__).parents[2] / "docs" / "control.md").read_text(encoding="utf-8")
    parts = [status[name] for name in ("recording", "updates", "result", "stop", "analysis")]
    parts += [status, status["streams"]["eeg"], status["analysis"]["timing"]]
    fields = {name for part in parts for name in part} - {"ok", "version", "arrays"}
    assert fields - set(re.findall(r"`(\w+)`", manual)) == set()


@given(st.lists(st.sampled_from(["..", ".", "/", "\\", "a", ".npz", ":", "~", " ", "\n", "\0"])))
def test_no_name_leaves_the_folder(tmp_path_factory, pieces):
    folder, name = tmp_path_factory.getbasetemp(), "a" + "".join(pieces) + "a"
    try:
        path = confine(folder, name)
    except InputError:
        return
    assert path.resolve().parent == folder.resolve()
    assert not set(name) & set("/\\:")


@pytest.mark.parametrize("name", ["NUL.npz", "com1.csv", "C:a.npz", "a.npz:b", 7, ""])
def test_devices_are_refused(tmp_path, name):
    with pytest.raises(InputError):
        confine(tmp_path, name)


def test_links_are_refused(tmp_path):
    with suppress(OSError):
        (tmp_path / "link.npz").symlink_to(tmp_path / "elsewhere" / "target.npz")
    if not any(tmp_path.iterdir()):
        pytest.skip("no link can be made: Windows needs a privilege for it, and Wine has none")
    with pytest.raises(InputError):
        confine(tmp_path, "link.npz")
