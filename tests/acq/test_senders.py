"""Real senders that misbehave: killed, on another clock, twinned, or somebody else's program."""

import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import closing

import mne
import numpy as np
import pytest

from rtdeconv.acq.discovery import Finder, check_choice, listen
from rtdeconv.acq.inlet import Inlet, StreamLost
from rtdeconv.base.errors import InputError
from rtdeconv.base.lsl import load_pylsl, open_outlet
from rtdeconv.sim.outlets import Outlets
from rtdeconv.sim.rig import Rig
from rtdeconv.sim.subject import Subject
from tests.acq.live import TMAX, live, unique
from tests.support import Command, accuracy, wait_for

SFREQ = 2000.0
# The response ends within the window, so that one misplaced sample shows within seconds.
SUBJECT = ("--sfreq", SFREQ, "--noise", 0, "--hum", 0, "--until", TMAX, "--on-samples")

PLAYER = """
import os, pathlib, sys, mne
from mne_lsl.lsl import set_config_content
set_config_content(pathlib.Path(os.environ["LSLAPICFG"]).read_text())
from mne_lsl.player import PlayerLSL
raw = mne.io.read_raw_fif(sys.argv[1], preload=True)
player = PlayerLSL(raw, chunk_size=40, name=sys.argv[2], annotations=True).start()
sys.stdin.read()
player.stop()
"""


def wait_for_events(daemon, count):
    wait_for(lambda: daemon.daemon.status()["result"]["events"] >= count, f"{count} events", 60)
    return daemon.request("solve")["estimate"]


def accuracy_of(estimate):
    return accuracy(estimate.data[0], Subject(until=TMAX).truth(estimate.times, "click"))


def test_a_sender_is_killed_and_comes_back():
    name = unique("amp")
    sender = ("simulate", "--name", name, "--clicks", "15-30ms", *SUBJECT)
    with live(eeg=name, markers=f"{name}-markers") as daemon:
        with Command(*sender) as first:
            before = wait_for_events(daemon, 60)
            first.process.kill()
        daemon.wait_told("eeg-lost")
        assert daemon.request("status")["state"] == "stalled"
        kept = daemon.request("solve")["estimate"]
        assert kept.n_events[0] >= before.n_events[0] - 30
        with Command(*sender, "--seed", 1):
            after = wait_for_events(daemon, kept.n_events[0] + 60)
            status = daemon.request("status")
    assert accuracy_of(after) > 40
    assert [stream["reconnects"] for stream in status["streams"].values()] == [1, 1]


def test_markers_from_a_sender_whose_clock_is_5000_s_ahead():
    if not shutil.which("unshare"):
        pytest.skip("a second clock needs Linux's unshare")
    prefix = ["unshare", *["--map-root-user"] * (os.getuid() != 0)]
    prefix += ["--time", "--monotonic", "5000", "--fork", "--kill-child"]
    name = unique("amp")
    with (
        Command("stim", "--silent", "--name", f"{name}-stim", prefix=prefix) as stim,
        Command("simulate", "--name", name, "--markers", f"{name}-stim", *SUBJECT) as subject,
    ):
        try:
            subject.wait_for_output("Listening")
            with live(eeg=name, markers=f"{name}-stim") as daemon:
                estimate = wait_for_events(daemon, 120)
                streams = daemon.request("status")["streams"]
        finally:
            stim.process.kill()  # unshare passes no other signal on
    assert streams["markers"]["clock_offset"] == pytest.approx(-5000, abs=0.01)
    assert streams["eeg"]["clock_offset"] == pytest.approx(0, abs=0.01)
    assert accuracy_of(estimate) > 20


def test_the_player_of_mne_lsl_is_the_source(tmp_path):
    subject, name = Subject(SFREQ, noise=0, hum=0, until=TMAX), unique("player")
    onsets = np.cumsum(np.random.default_rng(0).integers(30, 61, 1500))
    subject.hear(onsets, ["click"] * len(onsets))
    volts = subject.read(int(onsets[-1]) + 400) * 1e-6
    raw = mne.io.RawArray(volts, mne.create_info(["Cz"], SFREQ, "eeg"), verbose="error")
    raw.set_annotations(mne.Annotations(onsets / SFREQ, 0.0, "click"))
    raw.save(tmp_path / "raw.fif", verbose="error")
    command = [sys.executable, "-c", PLAYER, tmp_path / "raw.fif", name]
    settings = {"delay": 1 / SFREQ}  # the player stamps an annotation one sample before its EEG
    with (
        subprocess.Popen(command, stdin=subprocess.PIPE),
        live(settings=settings, eeg=name, markers=f"{name}-annotations") as daemon,
    ):
        estimate = wait_for_events(daemon, 100)
    assert estimate.labels == ["click"]
    assert accuracy_of(estimate) > 40


def test_markers_that_claim_10_khz_and_have_a_dead_twin():
    name, clock = unique("amp"), load_pylsl().local_clock
    twins = [open_outlet(f"{name}-m", "Markers", ["code"], 10_000.0, "int32") for _ in range(2)]
    subject = Subject(SFREQ, noise=0, hum=0, until=TMAX)
    with closing(Outlets()) as outlets, live(eeg=name, markers=f"{name}-m") as daemon:
        rig = Rig(subject, markers=False, start=clock(), on_samples=True, name=name)
        rng, onset = np.random.default_rng(0), 0

        def send():
            nonlocal onset
            while (time := rig.start + onset / SFREQ) < (now := clock()) + 0.05:
                rig.play([time])
                twins[1].push_sample([7], time)
                onset += rng.integers(30, 61)
            for item in rig.advance(min(now, time - 0.04)):
                outlets.send(item)
            return daemon.daemon.status()["result"]["events"] >= 60

        wait_for(send, "events", 60)
        estimate = daemon.request("solve")["estimate"]
    assert estimate.labels == ["7"]
    assert accuracy_of(estimate) > 40


def test_two_amplifiers_of_one_name_that_both_send_are_not_chosen_between():
    name, clock = unique("amp"), load_pylsl().local_clock
    outlets = {rate: open_outlet(name, "EEG", ["Cz"], 500.0) for rate in (400, 500)}
    with closing(Finder()) as finder:
        twins = wait_for(
            lambda: len(found := [a for a in finder() if a.name == name]) == 2 and found
        )

    def while_sending(function, *arguments):
        with ThreadPoolExecutor(1) as pool:
            future, began, n = pool.submit(function, *arguments), clock(), 0
            while wait([future], 0.01).not_done:
                n += 1
                for rate, outlet in outlets.items():
                    outlet.push_sample([0.0], began + n / rate)
        return future.result()

    with pytest.raises(InputError, match="Several streams"):
        while_sending(check_choice, twins, "eeg", name)
    rates = sorted(sighting.rate for sighting in while_sending(listen, twins, 0.5))
    outlets.clear()
    assert rates == pytest.approx([400, 500])


def test_an_inlet_that_fails_to_connect_is_destroyed_at_once(monkeypatch):
    pylsl, made = load_pylsl(), []

    class Unlucky(pylsl.StreamInlet):
        def info(self, timeout):
            made.append(self)
            raise pylsl.util.LostError

    outlet = open_outlet(unique("gone"), "Other", ["a"])
    monkeypatch.setattr(pylsl, "StreamInlet", Unlucky)
    with pytest.raises(StreamLost):
        Inlet(outlet.get_info())
    assert made[0].obj is None
