"""The table of a recording, against vowels whose pulses are known."""

import sys

import numpy as np
import pytest
import soundfile
from click.testing import CliRunner

from rtdeconv.cli import group
from rtdeconv.stim import speech
from tests.stim.voices import vowels

GRID = """File type = "ooTextFile"
Object class = "TextGrid"
0 1 <exists> 2
"IntervalTier" "phones" 0 1 1
0 1 "a"
"IntervalTier" "Words" 0 1 4
0 0.2 ""
0.2 0.5 "año"
0.5 0.625 "sil"
0.625 1 "two"
"""


def run(*words):
    return CliRunner().invoke(group, ["speech", *map(str, words)])


def marks(path, label, delimiter="\t"):
    rows = [line.split(delimiter) for line in path.read_text("utf-8").splitlines()[1:]]
    return np.array([(time, size) for time, name, size in rows if name == label], float).T


@pytest.fixture
def short(tmp_path):
    soundfile.write(tmp_path / "a.wav", vowels(np.random.default_rng(0), 4, 120)[0], 22_050)
    return tmp_path / "a.wav"


@pytest.mark.parametrize(("pitch", "ending"), [(90, "wav"), (230, "flac")])
def test_pulses_and_syllables_are_found_where_they_were_put(tmp_path, monkeypatch, pitch, ending):
    monkeypatch.setattr(speech, "_STRETCH", 4)  # so that the sound is cut several times
    monkeypatch.setattr(speech, "_SEAM", 2)
    sound, times, sizes, onsets = vowels(np.random.default_rng(7), 24, pitch)
    soundfile.write(tmp_path / f"a.{ending}", 0.1 * sound, 22_050)
    result = run(tmp_path / f"a.{ending}")
    assert "nearly periodic" in result.output
    found, amplitudes = marks(tmp_path / "a.tsv", "pulse")
    nearest = np.abs(found[:, None] - times).argmin(axis=0)
    hit = np.abs(found[nearest] - times) < 0.0004
    assert hit.mean() > 0.95 and len(found) < 1.08 * len(times)
    assert np.corrcoef(amplitudes[nearest][hit], sizes[hit])[0, 1] > 0.85
    assert np.mean(amplitudes**2) == pytest.approx(1, abs=1e-3)
    np.testing.assert_allclose(marks(tmp_path / "a.tsv", "syllable")[0], onsets, atol=0.01)


def test_a_textgrid_gives_words_in_place_of_syllables(short):
    (grid := short.with_suffix(".TextGrid")).write_text(GRID, "utf-8")
    table = short.with_suffix(".csv")
    assert run(short, "--words", grid, "-o", table).exit_code == 0
    assert marks(table, "word", ",").tolist() == [[0.2, 0.625], [1, 1]]
    assert "syllable" not in table.read_text("utf-8")
    assert "not a TextGrid" in run(short, "--words", short).output


def test_what_cannot_be_used_is_named_and_no_table_is_lost(short, monkeypatch):
    noise, text, table = (short.with_name(name) for name in ("noise.wav", "text.wav", "a.tsv"))
    soundfile.write(noise, np.random.default_rng(0).uniform(-1, 1, 16_000), 16_000)
    text.write_text("no sound")
    table.write_text("edited")
    for words, message in [
        ([noise], "No voice"),
        ([text], "not a usable sound file"),
        ([short.with_name("none.wav")], "cannot be read"),
        ([short], "--overwrite"),
        ([short, "-o", short], "must end in"),
    ]:
        result = run(*words)
        assert result.exit_code and message in result.output
    monkeypatch.setitem(sys.modules, "parselmouth", None)
    assert "[speech]" in run(short, "--overwrite").output
    assert table.read_text() == "edited"
