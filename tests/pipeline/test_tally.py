"""Every event of a file is counted, or said not to be; and an error gives the hints that fit."""

import json
import re

import numpy as np
import pytest
from click.testing import CliRunner

import rtdeconv
from rtdeconv.base.items import Action
from rtdeconv.cli import group
from rtdeconv.pipeline.settings import Settings
from tests.files.devices import Known, analysed, rows, write
from tests.files.samples import ForeignFile, record
from tests.pipeline.scene import Scene

K = Known(n_channels=1)


def text_file(folder, events, seconds=8, column="marker"):
    """Noise at 250 Hz, with labels by sample."""
    eeg = np.random.default_rng(0).normal(size=250 * seconds)
    marks = [events.get(row, 0) for row in range(len(eeg))]
    return write(folder / "a.csv", [f"t,Cz,{column}", *rows(np.arange(len(eeg)) / 250, eeg, marks)])


def xdf_file(folder, texts, shift=0.0):
    file = ForeignFile()
    file.stream(1, "amp", "EEG", 1, 250, "float32")
    file.stream(2, "stim", "Markers")
    file.samples(1, K.eeg.T.astype("<f4"), 100 + K.times)
    file.samples(2, texts, 100 + shift + K.onsets / 250)
    return file.save(folder / "a.xdf")


def command(*words):
    return CliRunner().invoke(group, ["analyze", *map(str, words)], catch_exceptions=False)


def test_a_label_that_comes_again_late_keeps_its_first_event(tmp_path):
    events = {100: "cue", 103: "tone", 400: "other", 420: "tone", 765: "other", 790: "tone"}
    events |= {1300: "cue", 1320: "tone", 1660: "other", 1700: "tone"}
    estimate, _ = analysed(text_file(tmp_path, events), tmax=0.2)
    assert (estimate.labels, estimate.n_events.tolist()) == (["cue", "other", "tone"], [2, 3, 5])


@pytest.mark.parametrize("column", ["marker", "trigger"])
def test_many_slow_codes_all_count(tmp_path, column):
    events = {100 + 400 * n: 1 + n % 12 for n in range(24)}
    estimate, said = analysed(text_file(tmp_path, events, 40, column))
    assert estimate.n_events.tolist() == [2] * 12
    assert "Left out" not in said


@pytest.mark.parametrize("seed", range(8))
def test_counted_and_left_out_add_up_to_the_rows_of_the_table(tmp_path, seed):
    rng = np.random.default_rng(seed)
    known = Known(n_channels=2, seed=seed)
    known.eeg[rng.integers(2, size=4), rng.integers(known.n, size=4)] = 500
    body = rows(known.index, known.eeg)
    del body[(cut := rng.integers(300, 1700)) : cut + 9]
    odd = ["0", "n/a", "x", "note {}", "BAD_x", "1"]
    extra = [f"{rng.uniform(-1, 9):.3f}\t0\t{rng.choice(odd).format(n)}" for n in range(25)]
    events = known.table(tmp_path / "e.tsv", extra=[*extra, "0.004\t0\t1", "7.99\t0\t2"])
    path = write(tmp_path / "a.csv", ["counter,Cz,Fz", *body])
    estimate, said = analysed(path, sfreq=250, events=events, ignore="x", reject=99, tmin=-0.02)
    total, reasons = len(known.onsets) + 27, estimate.info["left_out"]
    assert estimate.n_events.sum() + sum(reasons.values()) == total
    assert f"Left out {sum(reasons.values())} of {total} events" in said
    assert reasons["cut"] >= 1 <= reasons["skipped"]


def test_a_runs_own_recording_accounts_for_a_reset(tmp_path):
    scene = Scene()
    items = scene.items([*scene.markers(), (3000, Action("reset"))])
    path = record(tmp_path / "a.xdf", items, Settings.build(plain=True, tmax=0.05).stored())
    (estimate,) = rtdeconv.analyze(path)
    reasons = estimate.info["left_out"]
    assert estimate.n_events.sum() + sum(reasons.values()) == len(scene.onsets)
    assert abs(reasons["earlier"] - np.sum(scene.onsets < 3000)) <= 2


def test_markers_beyond_the_eeg_are_stated(tmp_path):
    estimate, _ = analysed(xdf_file(tmp_path, list(map(str, K.codes)), shift=4))
    assert estimate.n_events.sum() + sum(estimate.info["left_out"].values()) == len(K.onsets)


def test_markers_sent_twice_or_with_no_stamp_are_stated(tmp_path):
    file = ForeignFile()
    file.stream(1, "amp", "EEG", 1, 250, "float32")
    file.stream(2, "stim", "Markers")
    file.samples(1, K.eeg.T.astype("<f4"), 100 + K.times)
    file.samples(2, ["1"], [np.nan])
    file.samples(2, list(map(str, K.codes.repeat(2))), 100 + K.onsets.repeat(2) / 250)
    estimate, _ = analysed(file.save(tmp_path / "a.xdf"))
    K.check(estimate)
    assert estimate.info["left_out"] == {"repeated": len(K.onsets), "no_onset": 1}


def test_even_a_quiet_command_says_what_it_left_out(tmp_path):
    path = text_file(tmp_path, dict.fromkeys([100, 400, 900, 1995], "a"))
    result = command(path, "--plain", "--tmax", 0.1, "--quiet")
    assert result.output == "Left out 1 of 4 events: 1 too near the end for a whole window.\n"
    assert not command(path, "--plain", "--tmax", 0.01, "--quiet").output


def test_json_markers_are_refused_until_a_field_is_named(tmp_path):
    texts = [json.dumps({"trial": n, "sound": f"s{code}"}) for n, code in enumerate(K.codes)]
    path = xdf_file(tmp_path, texts)
    result = command(path, "--plain", "--tmax", 0.1)
    assert (result.exit_code, "--marker-field sound" in result.output) == (1, True)
    K.check(rtdeconv.analyze(path, plain=True, tmax=0.1, marker_field="sound")[0])
    assert command(path, "--plain", "--tmax", 0.1, "--marker-field", "sound").exit_code == 0


def test_json_texts_that_repeat_by_chance_bring_the_same_hint(tmp_path):
    texts = [json.dumps({"trial": n % 12, "sound": "ab"[n % 2]}) for n in range(len(K.codes))]
    assert "--marker-field sound" in analysed(xdf_file(tmp_path, texts))[1]


REGULAR = dict.fromkeys(range(100, 1900, 10), "a")


@pytest.mark.parametrize(
    ("events", "flags", "hints"),
    [
        (REGULAR, {"channels": "Fz"}, {"--channels"}),
        (REGULAR, {"select": "b"}, {"--select", "--ignore"}),
        (REGULAR, {"reject": 0.01}, {"--reject", "--unit"}),
        (REGULAR, {}, set()),  # it cannot be separated
        ({1990: "a", 1995: "a"}, {}, {"--tmax"}),
        ({n: f"t{n}" for n in range(100, 1900, 50)}, {}, {"--select", "--rename"}),
        ({}, {}, {"--markers", "--trigger-channel", "--events"}),
    ],
)
def test_an_error_names_only_the_flags_that_bear_on_it(tmp_path, events, flags, hints):
    with pytest.raises(rtdeconv.InputError) as caught:
        analysed(text_file(tmp_path, events), **flags)
    assert set(re.findall(r"--[a-z-]+", str(caught.value))) == hints


def test_a_channel_that_goes_flat_hides_no_other_cause(tmp_path):
    rng = np.random.default_rng(0)
    eeg = rng.normal(0, 5, (2, 3000)).round(1)
    eeg[1, 1400:] = 0
    path = write(tmp_path / "a.csv", ["Cz,Fz", *rows(eeg)])
    lines = [f"{t:.2f},key" for t in np.cumsum(rng.uniform(1.1, 1.5, 9))]
    lines += [f"{t},{label}" for t in range(15, 28, 2) for label in ("trial", "tone")]
    events = write(tmp_path / "e.csv", ["onset,label", *lines])
    result = command(path, "--sfreq", 100, "--events", events, "--no-partial")
    assert result.exit_code == 1
    assert "always coincide" in result.output
    result = command(path, "--sfreq", 100, "--events", events, "--quiet")
    assert result.exit_code == 0
    assert re.search("'tone' is withheld.*always coincide", result.output)
