"""Several sounds in one sequence, and polarities as classes."""

import itertools

import numpy as np
import pytest
from scipy.io import wavfile

from rtdeconv import InputError
from rtdeconv.cli import stim
from rtdeconv.stim.turns import Chance
from tests.stim.rig import SFREQ, Bench


def bench_of(*words, seconds=1.0):
    with stim.command.make_context("stim", ["--silent", *map(str, words)]) as context:
        choices, setup, _ = stim.prepare(context.params)
    bench = Bench(choices, setup)
    bench.run(seconds)
    return bench


@pytest.mark.parametrize(
    ("shares", "spacing"), [((0.85, 0.15), 2), ((0.1, 0.8, 0.1), 3), ((0.5, 0.25, 0.25), 1)]
)
def test_the_spacing_holds_and_leaves_the_probabilities_true(shares, spacing):
    order = Chance(shares, spacing).order(np.random.default_rng(0))
    turns = np.array(list(itertools.islice(order, 20_000)))
    assert np.bincount(turns) / turns.size == pytest.approx(shares, abs=0.007)
    rare = np.flatnonzero(turns != np.argmax(shares))
    assert np.diff(rare, prepend=-1).min() == spacing + 1


def test_an_oddball_is_one_sequence_in_which_each_marker_has_its_sound():
    sounds = "standard=click:1ms,deviant=click:2ms"
    bench = bench_of("--sound", sounds, "--probability", "80%,20%", "--spacing", 2)
    assert 0.015 <= np.diff(bench.stamps).min() < np.diff(bench.stamps).max() <= 0.0301
    lengths = [np.count_nonzero(bench.sound[n : n + 500, 0]) for n in bench.samples[:-1]]
    pairs = set(zip(bench.labels, lengths, strict=False))
    assert pairs == {("standard", 48), ("deviant", 96)}
    assert [c["probability"] for c in bench.request("status")["classes"]] == [0.8, 0.2]


def test_a_level_can_be_the_rare_one():
    bench = bench_of("--level", "-40,-50", "--probability", "0.7,0.3")
    peaks = (20 * np.log10(np.abs(bench.sound[bench.samples, 0]))).round()
    assert bench.labels == [f"click {peak:g}dBFS" for peak in peaks] and len(set(peaks)) == 2


@pytest.mark.parametrize(
    ("text", "words", "labels"),
    [
        ("interval_ms,label\n20,a\n30,A\n40,b\n", ["--sound", "b=2kHz,a=da.wav"], ["a", "a", "b"]),
        ("Onset (s);Sound\n0;1kHz\n0,02;1000Hz\n0,05;click\n", [], ["1000Hz", "1000Hz", "click"]),
        ("soa_ms\ttype\n20\t2\n30\t2\n40\t1\n", ["--sound", "chirp,da.wav"], ["da", "da", "chirp"]),
        ("interval_ms,label\n20,x\n30,y\n40,z\n", [], ["click"] * 3),
        ("label\nda.wav\nda\nclick\n", ["--sound", "click,da.wav", "--intervals", "loop:20,30ms"],
         ["da", "da", "click"]),
    ],
)  # fmt: skip
def test_a_files_labels_say_which_sound_comes_when(tmp_path, monkeypatch, text, words, labels):
    monkeypatch.chdir(tmp_path)
    wavfile.write("da.wav", SFREQ, np.ones(48, np.int16))
    (tmp_path / "s.csv").write_text(text)
    bench = bench_of("--sequence", "s.csv", *words, seconds=0.3)
    assert bench.labels[:6] == labels * 2
    assert np.diff(bench.stamps[:3]) == pytest.approx([0.02, 0.03])


@pytest.mark.parametrize("polarity", ["alternating", "random"])
def test_polarities_can_be_classes(polarity):
    bench = bench_of("--polarity", polarity, "--split-polarity")
    signs = np.sign(bench.sound[bench.samples, 0])
    assert bench.labels == [f"click {'condensation' if s > 0 else 'rarefaction'}" for s in signs]
    classes = bench.request("status")["classes"]
    assert [c["polarity"] for c in classes] == ["rarefaction", "condensation"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--sound 1kHz,2kHz --probability 0.8,0.3", "add up to 1.1"),
        ("--sound 1kHz,2kHz --probability 85,15", "like 0.15 or 15%"),
        ("--sound 1kHz,2kHz --probability 0.7,0.3 --spacing 3", "at most 25.0%"),
        ("--sound 1kHz,2kHz --probability 0.8,0.1,0.1", "one for each sound"),
        ("--sound 1kHz:40ms,click --probability 0.8,0.2 --intervals 5-9ms", "above the ceiling"),
        ("--spacing 2", "needs --probability"),
        ("--split-polarity --polarity rarefaction", "needs both"),
        ("--sound 1kHz,2kHz --sequence s.csv", "'std' names none.*--sound std=1000Hz"),
    ],
)
def test_what_cannot_be_played_is_refused_with_the_fix(tmp_path, monkeypatch, words, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "s.csv").write_text("interval_ms,label\n20,std\n30,dev\n")
    with pytest.raises(InputError, match=message):
        bench_of(*words.split())
