"""Edits are kept, undone, and laid over results without hiding the automatic values."""

import json
from dataclasses import replace

import numpy as np
import pytest

from rtdeconv import InputError, Series
from rtdeconv.base.finding import Finding
from rtdeconv.core.estimate import only
from rtdeconv.files.edits import AUTOMATIC, Edits
from rtdeconv.files.review import review
from tests.report.visits import LEVELS, level_series, wave_v

TRACE = "1", "click left 50dBnHL", "Cz"


def waves(edits, trace=TRACE):
    return {w.peak.wave: w for w in review([level_series()], [], edits).traces[trace].waves}


def test_waves_are_those_of_a_series_whatever_the_labels():
    estimate = level_series()
    rows = {level: estimate.labels.index(f"click left {level}dBnHL") for level in LEVELS}
    series = Series({level: only(estimate, "K", [row]) for level, row in rows.items()})
    names = {label: f"class {n}" for n, label in enumerate(estimate.labels)}
    peaks = [replace(peak, label=names[peak.label]) for peak in estimate.peaks]
    found = review([replace(estimate, labels=list(names.values()), peaks=peaks)])
    assert [ladder.title for ladder in found.ladders] == ["click right", "click left"]
    for level, row in rows.items():
        ours = found.traces["1", f"class {row}", "Cz"].peaks
        assert [(p.name, p.latency) for p in ours] == [
            (p.name, p.latency) for p in series.peaks[level]
        ]
        v = [peak.latency for peak in ours if peak.wave == "V"]
        assert v == ([pytest.approx(wave_v(level), abs=2e-4)] if level > 10 else [])
    assert [(t.value.ear, t.value.threshold) for t in found.thresholds] == [
        ("right", 30),
        ("left", 30),
    ]


def test_a_wave_is_moved_added_removed_reverted_and_undone(tmp_path):
    edits, before = Edits(tmp_path / "edits.json"), waves(None)
    edits.set_wave(*TRACE, "V", 0.007)
    edits.set_wave(*TRACE, "VI", 0.009)
    edits.set_wave(*TRACE, "III", None)
    after = waves(Edits(edits.path))
    assert {k: w.edit for k, w in after.items()} == {"III": "removed", "V": "moved", "VI": "added"}
    assert after["V"].automatic == before["V"].value and after["V"].value.latency == 0.007
    row = level_series().labels.index(TRACE[1])
    assert after["V"].value.amplitude == pytest.approx(level_series().data[row, 0, 56])
    edits.set_wave(*TRACE, "V", AUTOMATIC)
    assert waves(edits)["V"] == before["V"]
    edits.undo()
    assert waves(edits)["V"].edit == "moved"
    while edits.undo():
        pass
    assert waves(Edits(edits.path)) == before


def test_a_wave_placed_where_it_was_found_has_the_same_size():
    edits, found = Edits(), waves(None)["V"].value
    edits.set_wave(*TRACE, "V", found.latency)
    placed = waves(edits)["V"].value
    assert placed.amplitude == pytest.approx(found.amplitude, abs=1e-6)
    assert placed.peak_to_trough == pytest.approx(found.peak_to_trough, rel=0.08)


def test_an_overruled_decision_moves_a_series_threshold_and_takes_the_waves():
    edits = Edits()
    edits.set_decision("1", "click left 30dBnHL", None, "absent")
    found = review([level_series()], [], edits)
    trace = found.traces["1", "click left 30dBnHL", "Cz"]
    assert (trace.decision.value, trace.decision.automatic, trace.peaks) == (
        "absent",
        "present",
        [],
    )
    assert [(t.value.threshold, t.automatic.threshold, t.edited) for t in found.thresholds] == [
        (30, 30, False),
        (50, 30, True),
    ]


def test_a_searchs_threshold_stands_with_a_warning_until_it_is_overruled_too():
    edits, findings = Edits(), [Finding("click", "left", 25, "dBnHL", "found", 10, 30)]
    edits.set_decision("1", "click left 30dBnHL", "Cz", "absent")
    found = review([level_series()], findings, edits)
    assert found.thresholds[0].value.threshold == 25 and "still rests" in found.warnings[0]
    edits.set_threshold("click", "left", 45)
    found = review([level_series()], findings, edits)
    assert (found.thresholds[0].value.threshold, found.thresholds[0].automatic) == (45, findings[0])
    assert found.warnings == []


def test_edits_that_fit_nothing_are_named():
    edits = Edits()
    edits.set_wave("1", "tone", "Cz", "V", 0.006)
    edits.set_wave(*TRACE, "V", 0.5)
    assert len(review([level_series()], [], edits).warnings) == 2
    assert not waves(edits)["V"].edited


def test_two_pages_keep_each_others_edits(tmp_path):
    first, second = Edits(tmp_path / "edits.json"), Edits(tmp_path / "edits.json")
    first.set_wave(*TRACE, "V", 0.007)
    second.set_threshold("click", "left", 40)
    assert [edit.kind for edit in Edits(first.path).entries] == ["wave", "threshold"]


@pytest.mark.parametrize("latency", [np.nan, np.inf, 1e9, "7ms", True, [1]])
def test_a_bad_edit_is_refused(latency):
    with pytest.raises(InputError, match="needs a number"):
        Edits().set_wave(*TRACE, "V", latency)


@pytest.mark.parametrize(
    "text", ["{", "[]", json.dumps({"version": 2, "edits": []}), '{"version": 1, "edits": [{}]}']
)
def test_a_damaged_file_is_named_and_never_replaced(tmp_path, text):
    (path := tmp_path / "edits.json").write_text(text)
    edits = Edits(path)
    assert "edits.json" in review([level_series()], [], edits).warnings[0]
    with pytest.raises(InputError, match="Mend it"):
        edits.set_wave(*TRACE, "V", 0.007)
    assert path.read_text() == text


def test_an_edit_that_cannot_be_saved_is_not_made(tmp_path):
    edits = Edits(tmp_path / "gone" / "edits.json")
    with pytest.raises(InputError, match="Cannot save"):
        edits.set_wave(*TRACE, "V", 0.007)
    assert edits.entries == ()
