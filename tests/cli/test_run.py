"""``rtdeconv run`` as a real process.

``RTDECONV_KILLS=20`` makes the crash test kill the daemon that many times.
"""

import os
import re
import signal
import socket
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psutil
import pytest
import pyxdf
from click.testing import CliRunner

from rtdeconv.base.lsl import load_pylsl, open_outlet
from rtdeconv.cli import group
from rtdeconv.files.reader import open_recording
from rtdeconv.files.recorder import Recorder
from rtdeconv.pipeline.settings import Settings
from rtdeconv.wire.client import Client
from tests.acq.live import ANY_PORT, TMAX, Amplifier, unique
from tests.support import Command, accuracy, wait_for

PORTS = ("--publish", ANY_PORT, "--control", ANY_PORT)
N_KILLS = int(os.environ.get("RTDECONV_KILLS", "1"))


def client_of(daemon):
    daemon.wait_for_output("ecording")
    return Client(*re.findall(r"tcp://127\.0\.0\.1:\d+", daemon.output)[:2])


def wait_for_status(client, condition, what):
    return wait_for(lambda: condition(status := client.request("status")) and status, what, 60)


def eeg_stamps(path):
    recording = open_recording(path)
    eeg = {stream.id for stream in recording.streams if stream.role == "eeg"}
    chunks = [i for i in recording.items() if hasattr(i, "stamps") and i.stream in eeg]
    return np.concatenate([chunk.stamps for chunk in chunks])


def invoke(*arguments):
    return CliRunner().invoke(group, list(map(str, arguments)), catch_exceptions=False)


@pytest.mark.timeout(120 + 30 * N_KILLS)
def test_a_killed_run_resumes_and_analyze_gives_its_final_response(tmp_path):
    """With rejection, lost samples, a reset and the restarts themselves in the recording."""
    name, path, rng = unique("amp"), tmp_path / "run.xdf", np.random.default_rng(7)
    faults = [f"--fault=drop@{second}s:60ms" for second in range(7, 30 + 12 * N_KILLS, 4)]
    sender = ("--name", name, "--clicks", "15-30ms", "--sfreq", 2000, "--blinks", 40, *faults)
    common = ("--record", path, "--interval", 0.2, "-o", tmp_path / "live.npz", *PORTS)
    flags = ("--eeg", name, "--markers", f"{name}-markers", "--preset", "mlr", "--tmax", TMAX)
    flags += ("--highpass", 1, "--reject", 50, "--reject-margin", "20ms")

    def counting(status, at_least):
        return status["state"] == "running" and status["result"]["events"] >= at_least

    with Command("simulate", *sender):
        for kill in range(N_KILLS):
            with Command("run", *common, *flags) as daemon, client_of(daemon) as client:
                wait_for_status(client, lambda s: s["streams"]["eeg"]["samples"] > 2000, "EEG")
                if kill == 0:
                    client.request("reset")
                    wait_for_status(client, lambda s: counting(s, 30), "events")
                wait_for_status(client, lambda s: counting(s, 1), "the sums")
                time.sleep(rng.uniform(0, 2))  # the moment of the crash, not a wait
                before = client.request("status")
                killed_at = load_pylsl().local_clock()
                daemon.process.kill()
            missing = killed_at - eeg_stamps(path)[-1]
            print(f"kill {kill + 1}: the last {missing:.2f} s are missing")
            assert missing < 2.0
            flags = ("--resume",)

        with Command("run", *common, "--resume") as daemon, client_of(daemon) as client:
            daemon.wait_for_output("Resumed")
            assert client.request("status")["block_time"] > before["block_time"] - 2.0
            wait_for_status(
                client,
                lambda s: (
                    counting(s, before["result"]["events"] + 40)
                    and s["result"]["rejected"]
                    and s["analysis"]["gaps"]
                ),
                "more events, a rejection and a gap",
            )
            assert daemon.stop() == 0
            while not (final := client.receive(30)).info["final"]:
                pass

    result = invoke("analyze", path, "-o", tmp_path / "again.npz")
    assert result.exit_code == 0, result.output
    with np.load(tmp_path / "live.npz") as live, np.load(tmp_path / "again.npz") as again:
        assert again["n_events"] == live["n_events"] == final.n_events
        print(f"analyze against the live run: {accuracy(again['data'], live['data']):.0f} dB")
        assert accuracy(again["data"], live["data"]) > 100
        assert accuracy(final.data, again["data"]) > 100
    streams, _ = pyxdf.load_xdf(path, select_streams=[{"type": "EEG"}], dejitter_timestamps=False)
    assert sum(len(stream["time_stamps"]) for stream in streams) == len(eeg_stamps(path))


@pytest.mark.skipif(not hasattr(psutil, "RLIMIT_FSIZE"), reason="needs Linux's prlimit")
def test_a_full_disk_is_loud_and_monitoring_goes_on_and_nothing_is_lost(tmp_path):
    amplifier, path = Amplifier(), tmp_path / "run.xdf"
    protocol = tmp_path / "protocol.toml"
    protocol.write_text('[run]\nplain = true\ntmax = "60ms"\ntrigger-channel = "Trigger"\n')
    flags = ("--protocol", protocol, "--eeg", amplifier.name, "--record", path, "--interval", 0.1)
    with Command("run", *flags, *PORTS) as daemon, client_of(daemon) as client:
        daemon.wait_for_output("Connected")
        process, unlimited = psutil.Process(daemon.process.pid), psutil.RLIM_INFINITY
        process.rlimit(psutil.RLIMIT_FSIZE, (30_000, unlimited))
        amplifier.send(3.0)
        daemon.wait_for_output("RECORDING IN TROUBLE")
        amplifier.send(3.0)
        status = wait_for_status(client, lambda s: s["result"]["events"] > 250, "events")
        assert "Not recording" in status["recording"]["trouble"]
        assert ("recording-trouble", "error") in [
            (n["kind"], n["level"]) for n in status["notices"]
        ]
        process.rlimit(psutil.RLIMIT_FSIZE, (unlimited, unlimited))
        wait_for_status(client, lambda s: not s["recording"]["trouble"], "the disk")
        daemon.process.send_signal(signal.SIGINT)
        assert daemon.wait() == 0
    amplifier.close()
    assert len(eeg_stamps(path)) == amplifier.n_sent


def test_a_result_that_cannot_be_written_is_kept_elsewhere(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    amplifier, folder = Amplifier(), tmp_path / "stick"
    folder.mkdir()

    def unplug_and_send():
        wait_for(lambda: any(map(amplifier.outlets.has_consumer, range(3))), "the daemon")
        folder.rmdir()
        amplifier.send(2.0)

    flags = ("--plain", "--tmin", 0, "--tmax", TMAX, "--trigger-channel", "Trigger", *PORTS)
    flags += ("--eeg", amplifier.name, "--duration", 1, "--wait", 60)
    with ThreadPoolExecutor(1) as pool:
        sending = pool.submit(unplug_and_send)
        result = invoke("run", *flags, "-o", folder / "a.npz", "-o", tmp_path / "b.npz")
        sending.result()
    amplifier.close()
    assert result.exit_code == 1
    for path in (re.search(r"saved as (.*) instead", result.stderr)[1], tmp_path / "b.npz"):
        with np.load(path) as saved:
            assert (
                accuracy(saved["data"][0], amplifier.subject.truth(saved["times"], "click")) > 100
            )


def test_several_streams_are_listed_and_no_empty_recording_is_left(tmp_path):
    outlets = [open_outlet(unique("amp"), "EEG", ["Cz"], 500.0) for _ in range(2)]
    result = invoke("run", "--record", tmp_path / "run.xdf", "--wait", 30, *PORTS)
    assert result.exit_code == 1
    assert all(outlet.get_info().name() in result.stderr for outlet in outlets)
    assert "--eeg" in result.stderr
    assert not list(tmp_path.iterdir())


def test_a_missing_stream_is_named():
    result = invoke("run", "--eeg", "Nowhere", "--wait", 1.2, *PORTS)
    assert result.exit_code == 1
    assert "not recording" in result.stdout
    assert "'Nowhere'" in result.stderr


@pytest.mark.parametrize(
    ("flags", "reason"),
    [
        (["--interval", "-1"], "interval must be"),
        (["--plain", "--stop-on-detection"], "needs statistics"),
        (["--stop-noise", "nan"], "above zero"),
        (["--tmin", "-0.1", "--tmax", "-0.2"], "is empty"),
        (["-o", "result.txt"], "no known format"),
        (["--resume"], "add --record"),
        (["--resume", "--record", "absent.xdf"], "Leave out --resume"),
        (["--resume", "--record", "old.xdf", "--tmax", "0.2"], r"other settings \(tmax\)"),
        (["--record", "old.xdf"], "never overwritten"),
    ],
)
def test_bad_flags_are_refused_before_anything_starts(tmp_path, monkeypatch, flags, reason):
    monkeypatch.chdir(tmp_path)
    Recorder("old.xdf", Settings.build().stored()).close()
    content = (tmp_path / "old.xdf").read_bytes()
    result = invoke("run", *PORTS, *flags)
    assert result.exit_code == 1
    assert re.search(reason, result.output), result.output
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == {"old.xdf": content}


@pytest.mark.parametrize("flag", ["--publish", "--control"])
def test_a_port_in_use_is_refused_before_a_recording_is_made(tmp_path, flag):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        address = f"tcp://127.0.0.1:{taken.getsockname()[1]}"
        result = invoke("run", *PORTS, flag, address, "--record", tmp_path / "run.xdf")
    assert result.exit_code == 1
    assert flag in result.output
    assert not list(tmp_path.iterdir())
