"""The manual's pages by task, followed with real processes. A quiet subject keeps them short."""

import re
import shutil

import edfio
import numpy as np
import pytest
from click.testing import CliRunner

from rtdeconv import Client, load
from rtdeconv.cli import group
from rtdeconv.sim.subject import Subject
from tests.recipes import ROOT, follow
from tests.support import wait_for

QUIET = ("--noise", 0.1, "--hum", 0)
PROMPT = ("--interval", 0.25, "--max-delay", 1)


def test_the_rehearsal_finds_the_delay_and_wave_v(tmp_path):
    with follow("docs/rehearsal.md", tmp_path) as page:
        subject, run = page.start("simulate", *QUIET), page.start("run", *PROMPT)
        engine = page.start("stim")
        page.start("dashboard", "--no-browser", "--port", 0).wait_for_output("Dashboard:", 90)
        engine.wait_for_output("Waiting for start", 90)
        subject.wait_for_output("Listening to", 90)
        with (
            Client(page.ports["5555"], page.ports["5556"]) as daemon,
            Client(control=page.ports["5557"]) as play,
        ):
            play.request("start")
            wait_for(lambda: daemon.receive(60).peaks, "named waves", 90)
            trigger = daemon.request("status")["analysis"]["timing"]["trigger"]
            daemon.request("stop")
        assert run.wait() == 0, run.output
    assert trigger["delay"] == pytest.approx(0.012, abs=0.0005)
    (result,) = load(tmp_path / "s01.npz")
    promised = float(re.search(r"wave V near ([\d.]+) ms", page.text)[1])
    latencies = [1000 * peak.latency for peak in result.peaks if peak.name == "V"]
    assert latencies == [pytest.approx(promised, abs=0.2)]


def test_the_closed_loop_descends_until_the_response_is_gone(tmp_path):
    with follow("docs/closed-loop.md", tmp_path) as page:
        subject, engine = page.start("simulate", *QUIET), page.start("stim")
        page.start("run", *PROMPT)
        engine.wait_for_output("Waiting for start", 90)
        subject.wait_for_output("Listening to", 90)
        assert page.python()["decisions"] == {-30: "present", -60: "absent"}
        with Client(control=page.ports["5557"]) as client:
            assert not client.request("status")["playing"]


def write_bdf(path, sfreq=8192):
    """Clicks at 60 dB nHL under the trigger code 1, with the whole response between Cz and M1."""
    (eeg,), onsets = Subject(sfreq, noise=0.3, hum=0).record(12, (0.015, 0.03), "right 60dBnHL")
    status = np.isin(np.arange(eeg.size), onsets[:, None] + np.arange(8)).astype(float)
    signals = [
        edfio.BdfSignal(eeg / 2, sfreq, label="Cz", physical_dimension="uV"),
        edfio.BdfSignal(-eeg / 2, sfreq, label="M1", physical_dimension="uV"),
        edfio.BdfSignal(status, sfreq, label="Status", physical_range=(-(2**23), 2**23 - 1)),
    ]
    edfio.Bdf(signals).write(path)


def test_old_files_are_analysed_and_left_as_they_were(tmp_path, monkeypatch):
    released = ROOT / "tests/release/28f206f/recording.xdf"
    shutil.copy(released, tmp_path / "s01.xdf")
    write_bdf(tmp_path / "s02.bdf")
    (tmp_path / "cut.xdf").write_bytes(released.read_bytes()[:9])
    monkeypatch.chdir(tmp_path)
    with follow("docs/old-files.md", tmp_path) as page:
        for nth in range(3):
            result = CliRunner().invoke(group, page.words("analyze", nth))
            assert result.exit_code == 0, result.output
        names = page.python()
    assert "cut.xdf is passed over" in result.output
    printed = re.search(r"Cz: Na [^,]*, Pa ([\d.]+) ms", result.output)
    assert float(printed[1]) == pytest.approx(27, abs=0.5)
    assert load(tmp_path / "s01-result.npz")[0].info["recorded"].startswith("20")
    assert (tmp_path / "s01-30Hz.png").read_bytes().startswith(b"\x89PNG")
    assert (tmp_path / "s01.xdf").read_bytes() == released.read_bytes()
    assert names["latencies"]["V"] == pytest.approx(5.6, abs=0.2)
    assert [evoked.comment for evoked in names["evokeds"]] == ["click right 60dBnHL"]
