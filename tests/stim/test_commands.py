"""The flags of stim, design and calibrate, with a made-up list of sound outputs."""

import subprocess
import sys

import numpy as np
import pytest

from rtdeconv.stim import devices, noise_gain
from rtdeconv.stim.calibration import read_calibration
from rtdeconv.stim.sequence_file import read_sequence


def test_the_default_is_a_soft_click_that_cannot_be_raised(run):
    run("stim")
    assert (run.status["level"], run.status["max_level"]) == (-40, "-40dBFS")
    assert (run.status["label"], run.status["polarity"]) == ("click", "rarefaction")
    assert str(run.plan.output) == "Speakers, MME"


def test_a_protocol_cannot_raise_a_typed_ceiling(run, tmp_path):
    (tmp_path / "p.toml").write_text("[stim]\nlevel = -20\nmax-level = 0\nintervals = 'clad'\n")
    assert "ceiling of -30dBFS" in run("stim --protocol p.toml --max-level -30", 1)
    (tmp_path / "s.txt").write_text("20ms\n33ms\n")
    run("stim --max-level -30 --level -35 --protocol p.toml --sequence s.txt")
    assert (run.status["max_level"], run.status["intervals"]) == ("-30dBFS", "s.txt")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--level 60", "60dBnHL"),
        ("--level -40,0", "decimal comma"),
        ("--level 60dBnHL", "needs a calibration"),
        ("--max-level nan", "not a level"),
        ("--level -40,-50", "--max-level"),
        ("--ear left,left", "share the label"),
        ("--ear left,right --intervals clad", "coincide"),
        ("--intervals clad --intervals 25ms", "one for each"),
        ("--paused", "--control"),
        ("--device fireface", "4: Fireface, MME"),
        ("--device 99", "--silent"),
        ("--device 3 --sync-channel 2", "goes to the right ear"),
        ("--device 3 --sync-channel 2 --right-channel none", "right ear has no output"),
        ("--sync-channel 3", "system mixer"),
        ("--sync-channel 3 --sync-through-mixer", "sync pulse could peak"),
        ("--control tcp://127.0.0.1:x", "127.0.0.1:x"),
    ],
)
def test_stim_refuses(run, flags, message):
    assert message in run(f"stim {flags}", 1)


def test_a_protocol_alone_cannot_put_the_pulse_on_an_earphones_channel(run, tmp_path):
    text = "[stim]\near = 'left'\nright-channel = 'none'\nsync-channel = 2\nsync-level = 0\n"
    (tmp_path / "p.toml").write_text(text)
    assert "type --sync-channel 2" in run("stim --device 3 --max-level -40 --protocol p.toml", 1)


def test_a_stereo_card_can_give_one_ear_and_the_pulse(run):
    run("stim --device 3 --ear left --right-channel none --sync-channel 2")
    assert run.setup.routing == devices.Routing(1, None, 2) and not run.setup.sync_may_leak


def test_stim_does_not_go_silent_by_itself(run, monkeypatch):
    monkeypatch.setattr(devices, "list_outputs", list)
    assert "No sound output" in run("stim", 1)
    assert "No sound output" in devices.sound_problem()
    run("stim --silent")
    assert run.plan.output is None


def test_calibrate_then_play(run, tmp_path):
    run("calibrate c.toml --device 3 --ear left --reading 81")
    run("calibrate c.toml --device 3 --ear left --reading 80")
    run("calibrate c.toml --nhl click=35")
    assert "Nothing more" in run("calibrate c.toml --device 3", input="n\n")
    assert "made on" in run("calibrate c.toml --ear right --reading 80", 1)
    calibration = read_calibration(tmp_path / "c.toml")
    assert [r.full_scale for r in calibration.readings] == [110] and calibration.nhl == {
        "click": 35
    }
    play = "stim --calibration c.toml --ear left --level 40,60dBnHL --max-level 62dBnHL"
    assert "made on" in run(play, 1)
    run(f"{play} --device 3")
    assert run.status["labels"] == ["click 40dBnHL", "click 60dBnHL"]


def test_design_compares_optimises_plots_and_writes_what_stim_plays(run, tmp_path):
    output = run(
        "design clad 24-26ms mls:order=3,min=20ms --window 100ms --plot p.png "
        "--optimise 8 --intervals 16-36.8ms --rate 39 --starts 3 -o loop.csv"
    )
    rows = [line.split() for line in output.splitlines()]
    assert ["clad", "39.1", "204.8", "0.81", "0.52", "0.75"] in [row[:6] for row in rows]
    assert "24-26ms deconvolves badly" in output and "Colour-optimal" in output
    soas = read_sequence(tmp_path / "loop.csv").soas
    assert next(r for r in rows if r[:1] == ["optimised"])[5] == f"{noise_gain(soas, 10, 350):.2f}"
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")
    run("stim --sequence loop.csv")
    assert run.status["intervals"] == "loop.csv"
    assert "exists" in run("design clad -o loop.csv", 1)


def test_design_fits_the_noise_of_a_recording(run, tmp_path):
    white = np.random.default_rng(0).standard_normal(10_000)
    table = np.c_[np.arange(white.size) / 1000, white, white.cumsum()]
    np.savetxt(tmp_path / "n.csv", table, "%.4f", ",", header="time,Cz,Fz", comments="")
    for channel, expected in (("Cz", 0), ("Fz", 1)):
        output = run(f"design clad --noise n.csv --band 10-100 --channels {channel}")
        assert float(output.split("exponent ")[1].split()[0][:-1]) == pytest.approx(
            expected, abs=0.1
        )
    assert "Pass a --band" in run("design clad --noise n.csv --band 10-900", code=1)


@pytest.mark.parametrize(
    "flags",
    [
        *["", "beep", "missing.csv", "clad --exponent nan", "clad --band 350-10", "clad --rate 39"],
        *["--optimise 1", "--optimise 8 --rate nan", "--optimise 64 --intervals 1-2s"],
        *["15-30ms -o x.csv", "clad --plot x.doc", "clad -o no/x.csv"],
    ],
)
def test_design_refuses(run, flags):
    assert "Error" in run(f"design {flags}", 1)


def test_the_library_and_help_need_neither_portaudio_nor_liblsl():
    script = (
        "import sys; sys.modules.update(sounddevice=None, pylsl=None)\n"
        "import rtdeconv.stim, rtdeconv.stim.devices, rtdeconv.cli\n"
        "print(rtdeconv.stim.devices.sound_problem())\n"
        "rtdeconv.cli.group(['stim', '--help'])"
    )
    output = subprocess.check_output([sys.executable, "-c", script], text=True)
    assert "install libportaudio2" in output and "--max-level" in output


def test_on_standby_the_labels_are_a_sessions_and_a_protocols_count_is_not_ours(run, tmp_path):
    (tmp_path / "p.toml").write_text("[stim]\ncount = 1\near = 'left'")
    run("stim --protocol p.toml --silent --standby --control 0")
    assert run.engine.handle({"command": "start"})["labels"] == ["click left -40dBFS"]
    run.card.render(48_000)
    assert run.engine.status()["n_stimuli"] > 20
