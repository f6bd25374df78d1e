"""The commands as real processes, through PortAudio, LSL and ZeroMQ."""

import signal
import subprocess
import sys
import uuid
from contextlib import contextmanager

import numpy as np
import pytest
from scipy.io import wavfile

from rtdeconv import Client
from rtdeconv.base.errors import RtdeconvError
from rtdeconv.base.lsl import load_pylsl
from rtdeconv.stim.calibration import read_calibration
from rtdeconv.stim.waveforms import chirp
from tests.stim.rig import Bench, Listener, choices, rig
from tests.stim.virtual_card import SFREQ, pulse_onsets
from tests.support import Command, free_address, wait_for

LATENCY = 0.5  # long, to ride out a loaded machine


@contextmanager
def engine(*flags, env=None):
    """A paused engine, with a listener on its markers and a client on its control."""
    name, address = uuid.uuid4().hex, free_address()
    common = ("--name", name, "--control", address, "--paused", "--latency", LATENCY)
    with Command("stim", *common, *flags, env=env) as command:
        command.wait_for_output("Sending markers")
        with Listener(name) as markers, Client(control=address) as client:
            yield command, markers, client


def test_every_click_is_on_its_planned_sample_with_one_marker(virtual_card):
    with engine("--seed", 7, "--count", 60, env=virtual_card.env) as (command, markers, client):
        client.request("start")
        markers.wait_until(lambda: len(markers.labels) >= 60, "the markers")
        assert command.wait() == 0
    sound = virtual_card.sound()
    plan = Bench(choices(), rig(), seed=7, count=60)
    plan.run(3)
    onsets = pulse_onsets(sound[:, 0])
    assert np.array_equal(onsets - onsets[0], plan.samples)
    assert markers.labels == ["click"] * 60
    assert markers.info.type() == "Markers"
    assert np.allclose(np.diff(markers.stamps), np.diff(onsets) / SFREQ, atol=1e-3)
    expected = np.zeros(len(sound))
    expected[onsets[:, None] + np.arange(5)] = -0.01  # 0.1 ms, rarefaction, -40 dBFS
    assert np.allclose(sound[:, :2], expected[:, None], atol=1e-6)


def test_waveform_polarity_ear_level_and_sync_are_as_requested(virtual_card, tmp_path):
    ramp = np.linspace(0.1, 0.5, 96)
    wavfile.write(tmp_path / "ramp.wav", SFREQ, ramp)
    flags = ["--sound", f"1kHz,chirp,{tmp_path / 'ramp.wav'}", "--ear", "left,right"]
    flags += ["--level", "-30,-42.5", "--max-level", "-5", "--polarity", "alternating"]
    flags += ["--intervals", "50-150ms", "--count", 100, "--sync-channel", 4, "--seed", 3]
    with engine(*flags, "--sync-through-mixer", env=virtual_card.env) as (command, markers, client):
        client.request("start")
        markers.wait_until(lambda: len(markers.labels) >= 100, "the markers")
        assert command.wait() == 0
    sound = virtual_card.sound()
    plan = Bench(
        choices("1kHz chirp click", "left right", "-30 -42.5", "50-150ms"), rig("-5"), seed=3
    )
    plan.run(2)
    onsets = plan.samples[:100] + pulse_onsets(sound[:, 3])[0]
    assert np.allclose(np.diff(markers.stamps), np.diff(onsets) / SFREQ, atol=1e-3)

    phase = 2 * np.pi * np.arange(240) / 240
    pip = (0.42 - 0.5 * np.cos(phase) + 0.08 * np.cos(2 * phase)) * np.sin(5 * phase)
    shapes = {"1000Hz": pip / pip.max(), "chirp": chirp(SFREQ), "ramp": ramp * 2}
    expected = np.zeros(sound.shape)
    for index, (onset, label) in enumerate(zip(onsets, markers.labels, strict=True)):
        name, ear, level = label.split()
        sign = (-1) ** (markers.labels[:index].count(label) + 1)
        shape = shapes[name] * sign * 10 ** (float(level.removesuffix("dBFS")) / 20)
        expected[onset : onset + shape.size, int(ear == "right")] += shape
        expected[onset : onset + 48, 3] = 0.1
    assert len(set(markers.labels)) == 12
    assert np.abs(sound - expected).max() < 1e-6  # 0.001 dB of the softer level


def test_a_dropout_is_reported_and_a_lost_card_ends_the_engine(virtual_card):
    clock = load_pylsl().local_clock
    with engine(env=virtual_card.env) as (command, markers, client):
        client.request("start")
        markers.wait_until(lambda: markers.labels, "the first click")
        command.process.send_signal(signal.SIGSTOP)
        frozen = clock()
        wait_for(lambda: clock() > frozen + 2 * LATENCY, "the buffer to run dry")
        command.process.send_signal(signal.SIGCONT)
        markers.wait_until(lambda: markers.notes("dropout"), "the note")
        note = markers.notes("dropout")[0]
        assert note["start"] < frozen + LATENCY and note["stop"] > frozen + 2 * LATENCY
        markers.wait_until(lambda: markers.stamps[-1] > note["stop"], "the clicks to go on")
        virtual_card.server.kill()
        assert command.wait() == 1
        assert "Audio dropout" in command.output and "has stopped" in command.output


def test_a_frozen_sound_server_is_reported_and_the_engine_can_still_end(virtual_card):
    with engine(env=virtual_card.env) as (command, markers, client):
        client.request("start")
        markers.wait_until(lambda: markers.labels, "the first click")
        virtual_card.server.send_signal(signal.SIGSTOP)
        wait_for(lambda: not client.request("status")["settled"], "the stall to show")
        markers.wait_until(lambda: markers.notes("dropout"), "the note")
        assert markers.notes("dropout")[-1]["stop"] >= markers.stamps[-1]
        assert command.stop() == 0


def test_calibrate_plays_its_tone_in_one_ear_and_stores_the_reading(virtual_card, tmp_path):
    path = tmp_path / "booth.toml"
    flags = [str(path), "--ear", "right", "--frequency", "2kHz", "--level", "-20"]
    with subprocess.Popen(
        [sys.executable, "-m", "rtdeconv", "calibrate", *flags],
        env=virtual_card.env,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    ) as process:
        process.stdin.write("y\n")
        process.stdin.flush()
        wait_for(lambda: (virtual_card.sound()[:, 1] > 0.0999).sum() > 500, "the tone")
        output, _ = process.communicate("8.4\n84,5\n", 30)
    assert process.returncode == 0 and "not plausible" in output
    sound = virtual_card.sound()
    assert not sound[:, 0].any()
    assert sound[:, 1].max() == pytest.approx(0.1, rel=1e-4)
    assert np.abs(np.fft.rfft(sound[:, 1])).argmax() * SFREQ / len(sound) == pytest.approx(
        2000, abs=2
    )
    (reading,) = read_calibration(path).readings
    assert (reading.ear, reading.frequency, reading.full_scale) == ("right", 2000, 104.5)


def test_remote_control_of_a_silent_engine_and_a_clean_end():
    with engine("--silent", "--level", -50, "--max-level", -45) as (command, markers, client):
        assert client.request("start")["device"] is None
        markers.wait_until(lambda: markers.labels, "a marker")
        with pytest.raises(RtdeconvError, match="ceiling of -45dBFS"):
            client.request("set", level=-44)
        first = client.request("set", level=-45)["from_stimulus"]
        markers.wait_until(lambda: len(markers.labels) > first, "the change")
        assert markers.labels[first - 1 : first + 1] == ["click", "click -45dBFS"]
        assert command.stop() == 0
        assert "No sound will be played" in command.output


def test_the_sound_stops_when_its_device_goes_and_the_system_moves_it(virtual_card):
    earphones = virtual_card.add_default_sink("earphones")
    with engine("--intervals", "10ms", env=virtual_card.env) as (command, markers, client):
        client.request("start")
        markers.wait_until(lambda: markers.labels, "the first click")
        assert not virtual_card.sound().any()
        virtual_card.pactl("unload-module", earphones)
        markers.wait_until(lambda: markers.notes("dropout"), "the note")
        assert command.wait() == 1
        assert "moved the sound from 'earphones' to 'null'" in command.output
    # At most what was in the buffer has reached the other device.
    assert pulse_onsets(virtual_card.sound()[:, 0]).size <= 2 * LATENCY / 0.01


def test_a_calibration_holds_for_one_sink_at_its_rate_and_volume(virtual_card, tmp_path):
    def said(*arguments, code=1):
        with Command(*arguments, env=virtual_card.env) as command:
            assert command.wait() == code, command.output
            return command.output

    path = tmp_path / "c.toml"
    flags = ("--calibration", path, "--ear", "left", "--level", "60dBpeSPL")
    virtual_card.add_default_sink("earphones", 44_100)
    said("calibrate", path, "--ear", "left", "--reading", 80, code=0)
    assert read_calibration(path).readings[0].path.sfreq == 44_100
    assert "from 48000 to 44100 Hz" in said("stim", *flags, "--sfreq", 48_000)
    assert "would blend the sync pulse" in said("stim", "--sync-channel", 3, "--sync-through-mixer")
    with Command("stim", *flags, "--name", uuid.uuid4().hex, env=virtual_card.env) as command:
        command.wait_for_output("Sending markers")
        virtual_card.pactl("set-sink-volume", "earphones", "120%")
        assert command.wait() == 1
        assert "volume was changed to 120%" in command.output and "Warning" not in command.output
    assert "was made at a volume of 100%" in said("stim", *flags)
    virtual_card.add_default_sink("speakers", 44_100)
    assert "made on the system's device 'earphones'" in said("stim", *flags)
