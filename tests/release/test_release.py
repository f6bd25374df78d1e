"""What was released keeps working. Each folder here is one release; see scripts/lock_release.py."""

import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

import rtdeconv
from rtdeconv.cli import group, run
from rtdeconv.cli.analysis import given_settings
from rtdeconv.pipeline.settings import Settings
from rtdeconv.stim.calibration import read_calibration
from rtdeconv.stim.sequence_file import read_sequence
from rtdeconv.stim.waveforms import load_sound
from rtdeconv.wire.messages import decode_arrays, decode_header
from rtdeconv.wire.response import unpack
from tests.acq.live import unique
from tests.release import surface
from tests.support import Command, accuracy, free_address

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/flags.json"))
pytestmark = pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)


def listed(release, name):
    return json.loads((release / f"{name}.json").read_text("ascii"))


def invoke(*words):
    result = CliRunner().invoke(group, list(map(str, words)))
    assert result.exit_code == 0, result.output
    return result.output


def test_every_flag_is_still_there(release):
    today = surface.flags()
    for flag, traits in listed(release, "flags").items():
        assert set(traits) <= set(today[flag]), flag
        assert ("is_flag" in traits) == ("is_flag" in today[flag]), flag


def test_every_python_call_still_binds(release):
    today = surface.python_names()
    for name, parameters in listed(release, "python").items():
        old, new = ([p for p in each if p[:2] != "**"] for each in (parameters, today[name]))
        assert new[: len(old)] == old, name
        assert all("=" in added for added in new[len(old) :]), name
        assert len(today[name]) - len(new) >= len(parameters) - len(old), name


def test_every_notice_keeps_its_name(release):
    source = "".join(path.read_text("utf-8") for path in Path(rtdeconv.__path__[0]).rglob("*.py"))
    assert set(listed(release, "notices")) <= set(re.findall(r'"([a-z-]+)"', source))


def test_commands_and_messages_keep_their_fields(release, tmp_path):
    today = surface.converse(tmp_path, unique("release"))[0]
    for message, fields in listed(release, "messages").items():
        for path, kind in fields.items():
            assert kind is None or today[message][path] in (kind, None), (message, path)
            assert path in today[message], (message, path)


def test_a_response_is_still_read(release):
    content, frames = (release / "response.frames").read_bytes(), []
    while content:
        size = int.from_bytes(content[:4])
        frames.append(content[4 : 4 + size])
        content = content[4 + size :]
    header = decode_header(frames[1])
    estimate = unpack(header, decode_arrays(header, frames[2:]))
    assert estimate.data.astype("<f4").tobytes() == frames[2]
    assert [peak.latency for peak in estimate.peaks] == [p["latency"] for p in header["peaks"]]


def test_the_recording_gives_the_results_of_its_run(release, tmp_path):
    invoke("analyze", release / "recording.xdf", "-o", tmp_path / "result.npz")
    for name in ("result.npz", "result_block-1.npz"):
        with np.load(release / name) as stored, np.load(tmp_path / name) as today:
            assert set(stored) <= set(today)
            assert today["n_events"].tolist() == stored["n_events"].tolist()
            known = np.isfinite(stored["data"])
            assert accuracy(today["data"][known], stored["data"][known]) > 100


@pytest.mark.parametrize("name", ["result.npz", "result.mat", "result.csv", "result-ave.fif"])
def test_results_open_whole(release, name):
    blocks = rtdeconv.load(release / name)
    for block, file in zip(blocks, ["result_block-1.npz", "result.npz"], strict=True):
        with np.load(release / file) as stored:
            assert block.info["block"] == stored["block"]
            assert block.info["settings"] == json.loads(str(stored["settings"]))
            fields = [key for key in stored if hasattr(block, key)]
            for key in fields if name[-4:] in (".npz", ".mat") else ["data", "times", "labels"]:
                if stored[key].dtype.kind == "f":
                    np.testing.assert_allclose(getattr(block, key), stored[key], 1e-6, 1e-9)
                else:
                    np.testing.assert_array_equal(getattr(block, key), stored[key])
            if not name.endswith(".fif"):
                assert [peak.latency for peak in block.peaks] == stored["peak_latency"].tolist()
                assert [peak.channel for peak in block.peaks] == stored["peak_channel"].tolist()


def test_the_recording_can_be_resumed(release, tmp_path):
    path = shutil.copy(release / "recording.xdf", tmp_path)
    sockets = ["--publish", free_address(), "--control", free_address()]
    with Command("run", "--record", path, "--resume", *sockets) as daemon:
        daemon.wait_for_output("Resumed", timeout=60)
        with rtdeconv.Client(control=sockets[3]) as client:
            first = client.latest("1")
    with np.load(release / "result_block-1.npz") as stored:
        assert accuracy(first.data, stored["data"]) > 100


def test_the_protocol_means_what_it_did(release):
    path = str(release / "protocol.toml")
    flags = run.command.make_context("run", ["--protocol", path]).params
    assert flags["stop_on_detection"]
    settings = Settings.build(**given_settings(flags)).resolved(2000)
    assert (settings.tmax, settings.lowpass, settings.notch) == (0.08, 200, (50, 100))
    assert (settings.reject, settings.weighting, settings.waves) == (
        40,
        False,
        {"Pa": (0.02, 0.04)},
    )
    assert not (settings.highpass or settings.subspace)
    played = invoke("stim", "--protocol", path, "--silent", "--count", 1, "--name", unique("old"))
    assert "1000Hz" in played


def test_the_sequence_and_the_calibration_open_whole(release):
    stored = np.loadtxt(release / "sequence.csv", skiprows=2)
    assert read_sequence(release / "sequence.csv").soas * 1e3 == pytest.approx(stored)
    calibration, click = read_calibration(release / "calibration.toml"), load_sound("click", 48_000)
    assert [calibration.full_scale(click, "left", u) for u in ("dBpeSPL", "dBnHL")] == [114, 79]
