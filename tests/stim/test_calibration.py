import numpy as np
import pytest

from rtdeconv.base.errors import InputError
from rtdeconv.stim.calibration import Calibration, Reading, read_calibration, write_calibration
from rtdeconv.stim.sound_path import SoundPath
from tests.stim.rig import Bench, choices, rig

# Full scale is 110 dB SPL on the left and 116 on the right; at 500 Hz, 100 on the left.
BOOTH = Calibration(
    'Card "µ" \\ 1, ASIO',
    (
        Reading("left", 500, -30, 70),
        Reading("left", 1000, -30, 80),
        Reading("right", 1000, -20, 96, SoundPath(2, 48_000, "shared", 0, "usb", "50%")),
    ),
    {"click": 35.0},
)
TEXT = (
    'version = 1\ndevice = "x"\n[[reading]]\near = "left"\nfrequency = 1000\ndbfs = -30\nspl = 80\n'
)


def peaks(bench):
    bench.run(0.2)
    return 20 * np.log10(np.abs(bench.sound[-4000:, :2]).max(axis=0) + 1e-10)


@pytest.mark.parametrize(
    ("words", "dbfs"),
    [
        (("click", "both", "80dBpeSPL"), [-30, -36]),
        (("click", "both", "60dBnHL"), [-15, -21]),
        (("500Hz", "left", "80dBpeSPL"), [-20, -200]),
    ],
)
def test_calibrated_levels_per_ear_and_frequency(words, dbfs):
    assert np.allclose(peaks(Bench(choices(*words), rig(words[2], calibration=BOOTH))), dbfs)


def test_the_ceiling_holds_across_units_and_ears():
    bench = Bench(choices(ear="left", level="-30"), rig("80dBpeSPL", calibration=BOOTH))
    for changes in ({"ear": "right"}, {"level": "46dBnHL"}):
        with pytest.raises(InputError, match="above the ceiling"):
            bench.request("set", **changes)
    bench.request("set", level="45dBnHL", ear="right")
    assert bench.request("set", level=40)["label"] == "click right 40dBnHL"
    assert np.allclose(peaks(bench), [-200, -41])


@pytest.mark.parametrize(
    ("words", "calibration", "message"),
    [
        (("click", "left", "80dBpeSPL"), None, "needs a calibration"),
        (("500Hz", "right", "80dBpeSPL"), BOOTH, "--ear right --frequency 500"),
        (("chirp", "left", "60dBnHL"), BOOTH, "--nhl"),
        (("click", "left", "111dBpeSPL"), BOOTH, "clip"),
    ],
)
def test_a_level_is_never_guessed(words, calibration, message):
    with pytest.raises(InputError, match=message):
        Bench(choices(*words), rig(words[2], calibration=calibration))


def test_a_written_file_reads_back(tmp_path):
    write_calibration(tmp_path / "c.toml", BOOTH)
    assert read_calibration(tmp_path / "c.toml") == BOOTH
    with pytest.raises(InputError, match="made on"):
        BOOTH.check_device("Speakers, MME")


def test_a_file_saved_by_notepad(tmp_path):
    text = TEXT.upper().replace("80", '"80,5 dB"') + '[nhl]\n"1kHz" = 23\n'
    (tmp_path / "c.toml").write_bytes(text.replace("\n", "\r\n").encode("utf-16"))
    expected = Calibration("X", (Reading("left", 1000, -30, 80.5),), {"1000hz": 23})
    assert read_calibration(tmp_path / "c.toml") == expected


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("version = 1", "version = 3\nnew = 1", "version is '3'"),
        ("version = 1", "", "no version"),
        ("80", "nan", "not a number"),
        ("80", "8.0", "not plausible"),
        ("-30", "30", "dBFS"),
        ("spl", "sple", "Did you mean 'spl'"),
        ("spl = 80", "spl = 80\nchannel = 1.5", "whole number"),
        ("spl = 80", "spl = 80\nmode = 'raw'", "shared or exclusive"),
        ("left", "both", "one ear"),
        ("[[reading]]", "[reading]", "goes under"),
        ("spl = 80", "spl = 80\n" + TEXT[TEXT.index("[") :], "two readings"),
    ],
)
def test_damaged_files(tmp_path, old, new, message):
    (tmp_path / "c.toml").write_text(TEXT.replace(old, new))
    with pytest.raises(InputError, match=message):
        read_calibration(tmp_path / "c.toml")
