"""What the page is given of saved visits: places, arithmetic, filters and edits."""

import asyncio
import csv
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from rtdeconv import InputError
from rtdeconv.base.condition import Condition
from rtdeconv.base.finding import NO_RESPONSE, Finding
from rtdeconv.dashboard import selection
from rtdeconv.dashboard.editing import EditRequest, apply_edit
from rtdeconv.dashboard.model import PageState
from rtdeconv.dashboard.saved import SavedVisits
from rtdeconv.dashboard.selection import Shown
from rtdeconv.dashboard.subject import subjects_of
from rtdeconv.dashboard.traces import responses
from rtdeconv.files.visit import Visit
from rtdeconv.pipeline.opening import open_visits
from rtdeconv.report.facts import warnings_of
from tests.dashboard.rig import floats
from tests.report.visits import level_series, save_session
from tests.wire.rig import full_estimate

TOP = {"block": "1", "label": "click right 70dBnHL", "channel": "Cz"}


def saved(*estimates, findings=()):
    visits = [Visit(f"s{n}", Path(), [each], [*findings]) for n, each in enumerate(estimates)]
    return PageState(saved=subjects_of(visits, warnings_of))


def classes(*conditions, n_channels=1):
    estimate = full_estimate((len(conditions), n_channels, 40))
    labels = [f"c{n}" for n in range(len(conditions))]
    estimate = replace(estimate, withheld=None, held_back=None, noise_terms=None, noise_times=None)
    return replace(estimate, labels=labels, conditions=[*conditions], peaks=[], info={"block": "1"})


def places(shown):
    return [
        (column["title"], [(lane["row"], lane["name"]) for lane in column["lanes"]])
        for column in shown["waterfall"]["columns"]
    ]


def test_a_waterfall_goes_by_conditions_and_keeps_a_level_at_one_height():
    played = [("4000Hz", "left", 5), ("500Hz", "left", 40), ("500Hz", "left", 100)]
    played += [("4000Hz", "right", 40), ("4000Hz", "left", 40)]
    estimate = classes(*(Condition(*each, "dBnHL") for each in played))
    assert places(responses(saved(estimate), Shown())) == [
        ("Right 4000Hz", [(1, "40")]),
        ("Left 500Hz", [(0, "100"), (1, "40")]),
        ("Left 4000Hz", [(1, "40"), (2, "5")]),
    ]


def test_the_best_of_many_channels_does_not_lend_a_waterfall_its_decision():
    estimate = classes(Condition("click", "left", 20, "dBnHL"), n_channels=8)
    estimate.decision[:], estimate.joint_decision[:] = "open", "absent"
    estimate.decision[0, 5] = "present"
    (trace,) = responses(saved(estimate), Shown(layout="waterfall"))["traces"]
    assert (trace["channel"], trace["decision"]) == ("E5", "absent")
    assert "alone: present" in trace["outlook"]


@pytest.mark.parametrize(
    ("recipe", "part", "values", "weights"),
    [
        ("mismatch", "probability", [0.1, 0.9], [1, -1]),
        ("microphonic", "polarity", ["condensation", "rarefaction"], [-0.5, 0.5]),
        ("neural", "polarity", ["condensation", "rarefaction"], [0.5, 0.5]),
        ("binaural", "ear", ["left", "both", "right"], [-1, 1, -1]),
    ],
)
def test_a_recipe_finds_its_classes(recipe, part, values, weights):
    click = Condition("click", "left", 60, "dBnHL")
    estimate = classes(*(replace(click, **{part: value}) for value in values))
    shown = responses(saved(estimate), Shown(recipes=[recipe]))
    (made,) = [trace for trace in shown["traces"] if trace["derived"]]
    assert floats(made["arrays"]["y"]) == pytest.approx(weights @ estimate.data[:, 0], abs=1e-5)
    assert (made["decision"], made["peaks"]) == (None, [])
    assert recipe in dict(shown["recipes"])


def test_a_grand_average_lies_over_its_subjects_and_takes_those_that_do_not_fit(monkeypatch):
    monkeypatch.setattr(selection, "MAX_IN_WATERFALL", 9)
    one = level_series()
    model = saved(*(replace(one, data=one.data * size) for size in (1, 2, 6)))
    shown = responses(model, Shown(recipes=["grand"]))
    mean = next(t for t in shown["traces"] if t["grand"] and t["label"] == TOP["label"])
    y = one.data[one.labels.index(TOP["label"]), 0]
    assert floats(mean["arrays"]["y"]) == pytest.approx(3 * y, abs=1e-5)
    half = 4.303 * np.std([1, 2, 6], ddof=1) / np.sqrt(3) * abs(y)  # Student's t for 2 degrees
    assert floats(mean["arrays"]["high"]) == pytest.approx(3 * y + half, abs=2e-3)
    right, _ = shown["waterfall"]["columns"]
    assert mean["id"] in right["lanes"][0]["ids"]


def test_a_display_filter_changes_only_what_is_drawn():
    estimate = classes(Condition("click", "left", 60, "dBnHL"))
    slow = np.linspace(0, 1, 40)
    estimate.data[0, 0] = slow + np.cos(np.pi * 0.8 * (np.arange(40) + 0.5))
    model = saved(estimate)
    before = responses(model, Shown())
    (trace,) = responses(model, Shown(band={"lowpass": estimate.sfreq / 10}))["traces"]
    assert floats(trace["arrays"]["y"]) == pytest.approx(slow, abs=0.02)
    assert "Not filtered" in responses(model, Shown(band={"lowpass": estimate.sfreq}))["notes"][-1]
    assert responses(model, Shown())["traces"][0]["arrays"] == before["traces"][0]["arrays"]


def test_a_result_that_cannot_be_shown_is_named_and_spares_the_others():
    torn = Visit("torn", Path("torn.npz"), [replace(level_series(), withheld=[])])
    whole = Visit("whole", Path(), [level_series()])
    model = SavedVisits([torn, whole], [], print, warnings_of).model
    assert [subject.name for subject in model.subjects()] == ["whole"]
    assert model.problems[0].startswith("torn.npz is passed over")
    with pytest.raises(InputError, match=r"nothing to show\. torn\.npz"):
        SavedVisits([torn], [], print, warnings_of)


def test_no_response_at_the_limit_is_not_shown_as_a_threshold():
    deaf = Finding("500Hz", "left", None, "dBnHL", NO_RESPONSE, lower=85)
    (shown,) = responses(saved(level_series(), findings=[deaf]), Shown())["findings"]
    assert (shown["threshold"], shown["brief"], shown["frequency"]) == (None, "> 85", 500)


def test_an_overruled_threshold_reaches_the_sessions_table_and_a_locked_one_is_named(tmp_path):
    found = Finding("click", "left", 28, "dBnHL", "found", 20, 30)
    folder = save_session(tmp_path, task="threshold", thresholds=[found.to_dict()])
    for name in ("thresholds.csv", "waves.csv"):
        (folder / name).touch()

    def locked(visits, path):
        raise InputError("It is open in another program.")

    source = SavedVisits(*open_visits([folder]), locked, warnings_of)
    request = EditRequest(kind="threshold", subject="s01", sound="click", ear="left", threshold=40)

    async def overrule():
        source.edited(apply_edit(source.model.subjects(), request))
        await source.close()

    asyncio.run(overrule())
    (row,) = csv.DictReader((folder / "thresholds.csv").read_text("utf-8-sig").splitlines())
    assert (row["threshold"], row["edit"], row["automatic threshold"]) == ("40", "overruled", "28")
    assert "lacks the newest edits" in source.model.problems[folder / "waves.csv"]


@pytest.mark.parametrize(
    "wrong",
    [
        {"subject": "nobody"},
        {"label": "click right 75dBnHL"},
        {"latency": 0.5},
        {"wave": "P3", "latency": None},
        {"kind": "decision", "decision": "maybe"},
        {"kind": "threshold", "sound": "chirp", "ear": "left", "threshold": 20},
        {"kind": "undo"},
    ],
)
def test_an_edit_that_fits_nothing_is_refused(wrong):
    subjects = saved(level_series()).subjects()
    request = TOP | {"kind": "wave", "subject": "s0", "wave": "V", "latency": 0.006}
    with pytest.raises(InputError):
        apply_edit(subjects, EditRequest(**request | wrong))
    assert not subjects[0].edits.entries
