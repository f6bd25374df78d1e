"""A calibration holds only for the path that it was measured on. The outputs are made up."""

import re
from pathlib import Path
from types import SimpleNamespace

import pytest

from rtdeconv.base.errors import InputError, RtdeconvError
from rtdeconv.stim import devices
from rtdeconv.stim.calibration import read_calibration
from rtdeconv.stim.sound_path import SoundPath

STIM = "stim --calibration c.toml --ear left --level 60dBpeSPL"
READ = "calibrate c.toml --ear left --reading 80"
WASAPI = "Phones (Scarlett 4i4 USB, 3rd Generation), Windows WASAPI"


def write_version_1(folder, device):
    reading = "[[reading]]\near = 'left'\nfrequency = 1000\ndbfs = -30\nspl = 80\n"
    (folder / "c.toml").write_text(f"version = 1\ndevice = '{device}'\n{reading}")


@pytest.fixture
def portaudio(monkeypatch):
    """Refuses every stream as WASAPI does, and lists what was asked for."""
    asked = []

    def refuse(**options):
        asked.append(options)
        raise ValueError("Invalid sample rate")

    fake = SimpleNamespace(OutputStream=refuse, PortAudioError=ValueError, WasapiSettings=dict)
    for module in ("devices", "cards"):
        monkeypatch.setattr(f"rtdeconv.stim.{module}.load_sounddevice", lambda: fake)
    return asked


@pytest.mark.parametrize(
    ("measured", "played", "message"),
    [
        ("--device 3", "--device 3 --left-channel 3", "Pass --left-channel 1"),
        ("--device 3", "--device 3 --left-channel 2 --right-channel 1", "Pass --left-channel 1"),
        ("--device 3", "--device 3 --sfreq 96000", "Pass --sfreq 48000"),
        ("--device 3", "--silent --left-channel 3", "Pass --left-channel 1"),
        ("--device 5", "--device 5 --sync-channel 3", "made in shared mode"),
        ("--device 5 --mode exclusive", "--device 5 --mode shared", "made in exclusive mode"),
        ("--sync-channel 3", "", "with 4 channels going into a mixer"),
        ("--device 6", "--device 6 --sfreq 48000", "resamples"),
    ],
)
def test_another_path_is_refused(run, measured, played, message):
    run(f"{READ} {measured}")
    assert message in run(f"{STIM} {played}", 1)


def test_stim_follows_the_calibrations_rate_and_mode(run):
    run(f"{READ} --device 5 --mode exclusive --sfreq 44100")
    for flags in ("", "--sync-channel 3"):
        assert "Warning" not in run(f"{STIM} --device 5 {flags}")
        assert (run.plan.sfreq, run.plan.mode) == (44_100, "exclusive")


def test_a_command_cannot_move_to_an_ear_that_was_measured_elsewhere(run):
    run(f"{READ} --device 3")
    run("calibrate c.toml --ear right --reading 80 --device 3 --right-channel 4")
    run(f"{STIM} --device 3")
    with pytest.raises(InputError, match="Pass --right-channel 4"):
        run.engine.handle({"command": "set", "ear": "right"})


def test_version_1_warns_until_its_readings_are_replaced(run, tmp_path):
    write_version_1(tmp_path, "Fireface, ASIO")
    assert "Warning: The calibration" in run(f"{STIM} --silent")
    run("calibrate c.toml --ear right --reading 80 --device 3")
    assert "cannot be checked: channel, sfreq" in run(f"{STIM} --device 3")
    run(f"{READ} --device 3")
    assert "Warning" not in run(f"{STIM} --device 3")


def test_version_1_is_known_to_have_been_measured_shared(run, tmp_path):
    write_version_1(tmp_path, WASAPI)
    assert "Warning: The calibration" in run(f"{STIM} --device 5")
    assert "made in shared mode" in run(f"{STIM} --device 5 --sync-channel 3", 1)


def test_the_tone_is_exclusive_and_a_refusal_does_not_blame_the_rate(run, portaudio):
    said = run("calibrate c.toml --device 5", 1, input="y\n")
    assert portaudio[0]["extra_settings"] == {"exclusive": True}
    assert "refused exclusive use" in said and "Invalid sample rate" not in said
    assert "Invalid sample" in run("calibrate c.toml --device 5 --mode shared", 1, input="y\n")


@pytest.mark.parametrize("flags", ["--device 7", "--device 5 --mode shared"])
def test_wrappers_and_shared_outputs_are_mixers(run, flags):
    assert "system mixer" in run(f"stim {flags} --sync-channel 3", 1)


@pytest.mark.parametrize(
    ("name", "direct"),
    [
        *[(name, False) for name in ("ASIO4ALL v2", "FL Studio ASIO", "Voicemeeter Virtual ASIO")],
        ("Generic Low Latency ASIO Driver", False),
        *[(name, True) for name in ("ASIO Fireface USB", "Focusrite USB ASIO", "MOTU M Series")],
    ],
)
def test_asio_drivers(name, direct):
    assert devices.Output(0, name, "ASIO", 8, 48_000).direct == direct


@pytest.mark.parametrize(("device", "sfreq"), [(6, 96_000), (9, 44_100)])
def test_the_systems_rate_is_the_default_and_another_is_warned_of(run, device, sfreq):
    assert "Warning" not in run(f"stim --device {device}") and run.plan.sfreq == sfreq
    assert f"from 48000 to {sfreq} Hz" in run(f"stim --device {device} --sfreq 48000")


def test_what_cannot_be_seen_is_warned_of(run):
    assert "whichever output the system prefers" in run("stim --device 8")
    assert "volume slider" in run("stim --device 5 --sync-channel 3")


def test_a_typed_reading_needs_no_sound_card(run, monkeypatch, tmp_path):
    def no_portaudio():
        raise RtdeconvError("PortAudio could not be loaded.")

    with monkeypatch.context() as office:
        office.setattr(devices, "list_outputs", no_portaudio)
        run([*READ.split(), "--device", WASAPI, "--mode", "exclusive"])
        run("calibrate c.toml --ear right --reading 82")
        assert "No output is named" in run("calibrate d.toml --ear left --reading 80")
        assert "PortAudio" in run(f"{READ} --device 5", 1)
    paths = [reading.path for reading in read_calibration(tmp_path / "c.toml").readings]
    assert paths == [SoundPath(1, 48_000, "exclusive"), SoundPath(2, 48_000, "exclusive")]
    assert "Warning" not in run(f"{STIM} --device 5")
    assert 'device = "Speakers, MME"' in run("stim --calibration d.toml", 1)


def test_a_typed_reading_needs_neither_the_files_card_nor_a_free_one(
    run, portaudio, monkeypatch, tmp_path
):
    write_version_1(tmp_path, "Babyface, ASIO")
    run([*READ.split(), "--device", "Babyface, ASIO"])
    assert read_calibration(tmp_path / "c.toml").device == "Babyface, ASIO"
    busy = devices.Output(0, "default", "ALSA", 2, 48_000, default=True)
    monkeypatch.setattr(devices, "list_outputs", lambda: [busy])
    run("calibrate d.toml --ear left --reading 80")
    assert portaudio and read_calibration(tmp_path / "d.toml").device == "default, ALSA"


@pytest.mark.parametrize("flags", ["", "--device 7 --sync-through-mixer"])
def test_the_manuals_dry_run_plays_the_pulse_and_no_audible_click(run, flags):
    for ear in ("left", "right"):
        output = flags.removesuffix(" --sync-through-mixer") or "--device 3"
        run(f"calibrate booth.toml --ear {ear} --reading 84 --sync-channel 3 {output}")
    manual = (Path(__file__).parents[2] / "docs/first-recording.md").read_text("utf-8")
    run(re.search(r"sync pulse alone.*?rtdeconv (stim[^\n]*)", manual, re.S)[1] + f" {flags}")
    run.engine.step()
    left, right, sync = abs(run.card.render(48_000)).max(axis=0)
    assert max(left, right) < 2**-24 and sync == pytest.approx(0.1)
