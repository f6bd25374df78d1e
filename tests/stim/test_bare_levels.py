"""A level with no unit, by every way that it can arrive."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtdeconv.base.errors import InputError
from rtdeconv.stim.calibration import Calibration, Reading, write_calibration
from tests.stim.rig import Bench, choices, rig

# Full scale is 114 dB peSPL on the left, so -24 is the last bare level, and 120 on the right.
READINGS = (Reading("left", 1000, -30, 84), Reading("right", 1000, -30, 90))
BOOTH = Calibration("Speakers, MME", READINGS, {"click": 35.0})
STIM = "stim --calibration c.toml --ear left"


@pytest.fixture(autouse=True)
def calibration(tmp_path):
    write_calibration(tmp_path / "c.toml", BOOTH)


def test_the_refusal_names_both_readings(run):
    said = run(f"{STIM} --level 0", 1)
    assert "As 0dBFS it would be 114 dB peSPL" in said and "As 0dBnHL it would be 35 dB" in said


@pytest.mark.parametrize(
    "flags",
    [
        "--level -10",
        "--level -23.9",
        "--level -0 --silent",
        "--max-level 0",
        "--level 20dBnHL --max-level -10",
        "--level -25 --ear right",
        "--level -40,-10 --max-level 0dBFS",
        "--level 20dBnHL,-10 --max-level 0dBFS",
        "--level -10 --level -40dBFS --max-level 0dBFS",
        "--level -10 --sound 500Hz",  # no reading at this frequency
    ],
)
def test_loud_flags_need_a_unit(run, flags):
    assert "has no unit" in run(f"{STIM} {flags}", 1)


@pytest.mark.parametrize(
    "flags",
    [
        "",
        "--level -24",
        "--level -30 --max-level -24",
        "--level 0dBFS",
        "--level -10,-40dBFS --max-level 0dBFS",
        "--level 70,10dBnHL --max-level 75dBnHL",
        "--level -30 --sound 500Hz",
    ],
)
def test_soft_or_spelled_out_levels_play(run, flags):
    run(f"{STIM} {flags}")


@pytest.mark.parametrize(
    ("stored", "flags", "plays"),
    [
        ("level = 0", STIM, False),
        ("max-level = -10", STIM, False),
        ("level = [-10, '-40dBFS']\nmax-level = '0dBFS'", STIM, False),
        ("level = '30dBnHL'", f"{STIM} --level -48", False),
        ("level = '30dBnHL'", f"{STIM} --level -49", True),
        ("level = '30dBnHL'", f"{STIM} --level -30dBFS", True),
        ("level = '30dBnHL'", f"{STIM} --max-level -30", False),
        ("level = '30dBnHL'", f"{STIM} --level -60 --sound chirp", True),
        ("level = '30dBnHL'\nmax-level = '40dBnHL'", f"{STIM} --max-level -38", False),
        ("level = '30dBnHL'\nmax-level = '40dBnHL'", f"{STIM} --max-level -39", True),
        ("level = -40", f"{STIM} --level -30", False),
        # With the calibration forgotten, only a number that could be in dB nHL is in doubt.
        ("level = '30dBnHL'", "stim --level 0", False),
        ("level = -40", "stim --level -10", False),
        ("level = -40", "stim --level -30", True),
        ("level = -5", "stim --level -10", True),
    ],
)
def test_protocols(run, tmp_path, stored, flags, plays):
    (tmp_path / "p.toml").write_text(f"[stim]\n{stored}\n")
    assert ("has no unit" not in run(f"{flags} --protocol p.toml", not plays)) == plays


def test_a_calibration_with_no_readings_vouches_for_nothing(run):
    run("calibrate empty.toml --nhl click=35")
    assert "has no unit" in run("stim --calibration empty.toml --level 0", 1)


def test_the_calibration_tone(run):
    assert "has no unit" in run("calibrate c.toml --level 0", 1)
    assert "Play it now?" in run("calibrate c.toml --level 0dBFS", input="n\n")


def test_remote_commands():
    bench = Bench(choices(ear="left", level="-25"), rig("0dBFS", calibration=BOOTH))
    for changes in ({"level": 0}, {"level": "-10"}, {"ear": "right"}):
        with pytest.raises(InputError, match="has no unit"):
            bench.request("set", **changes)
    assert bench.request("status")["level"] == -25
    bench.request("set", level="0dBnHL")
    assert bench.request("set", level=70)["unit"] == "dBnHL"


@given(st.integers(-60, 0), st.integers(60, 140), st.sampled_from(["click", "2kHz", "chirp"]))
def test_a_bare_level_plays_exactly_when_it_is_soft(level, full_scale, sound):
    booth = Calibration("x", (Reading("left", 1000, -20, full_scale - 20),))
    try:
        Bench(choices(sound, "left", str(level)), rig("0dBFS", calibration=booth))
    except InputError:
        assert level + full_scale > 90
    else:
        assert level + full_scale <= 90
