"""The recipes for oddballs, adaptation and blinks. Their minutes of EEG pass on injected time."""

import re

import click
import numpy as np
import pytest
from click.testing import CliRunner

from rtdeconv import load
from rtdeconv.cli import group
from rtdeconv.cli.analysis import given_settings
from rtdeconv.cli.stim import prepare
from rtdeconv.files.export import export
from rtdeconv.pipeline.settings import Settings
from rtdeconv.sim.rig import Rig
from rtdeconv.sim.subject import Subject
from rtdeconv.stim.classes import classes_of
from tests.files.samples import record
from tests.pipeline import adapting
from tests.pipeline.scene import Run, Scene
from tests.recipes import follow
from tests.stim.rig import Visit


def parsed(name, *words):
    return group.get_command(None, name).make_context(name, list(words), click.Context(group))


def played(*words):
    with parsed(*words, "--silent") as context:
        return prepare(context.params)[0]


def analysed(page, nth, items):
    record(page.folder / "s01.xdf", items, Settings.build().stored())
    words = page.words("analyze", nth)
    result = CliRunner().invoke(group, words)
    assert result.exit_code == 0, result.output
    return load(words[-1])[0]


def test_the_oddball_is_the_shipped_one_and_shows_a_mismatch(tmp_path):
    with follow("docs/conditions.md", tmp_path) as page:
        choices, shipped = played(*page.words("stim")), played("stim", "--protocol", "oddball")
        assert classes_of(choices.tracks(), None) == classes_of(shipped.tracks(), None)
        settings = Settings.build(**given_settings(parsed(*page.words("run")).params))
        booth = Visit(choices, Subject(200, noise=1, seed=1), settings)
        booth.run(60)
        export(booth.estimate, tmp_path / "s01.npz")
        mismatch = page.python()["mismatch"]
    trace, promised = mismatch.data[0, 0], int(re.search(r"near (\d+) ms", page.text)[1])
    assert 1000 * mismatch.times[trace.argmin()] == pytest.approx(promised, abs=20)
    assert trace.min() < -5 * mismatch.stderr[0, 0, trace.argmin()]
    assert not booth.warnings


def test_a_protocol_gives_other_programs_codes_their_conditions(tmp_path):
    with follow("docs/conditions.md", tmp_path) as page:
        page.save("toml", "lab.toml")
    given = given_settings(parsed("run", "--protocol", str(tmp_path / "lab.toml")).params)
    conditions = Run(Scene(4, labels=("1", "2")).items(), **given).estimate.conditions
    assert [each.label for each in conditions] == ["click left 60dBnHL", "click right 40dBnHL"]


def test_a_person_who_adapts_gives_the_right_response_for_each_range(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    items, truth = adapting.recording(1, 25, noise=0.02)
    with follow("docs/adaptation-and-blinks.md", tmp_path) as page:
        assert str(played(*page.words("stim")).sequences[0]) == "5-60ms"
        estimate = analysed(page, 0, items)
    errors = adapting.errors(estimate, truth)
    assert len(estimate.labels) == 3 and errors.argmin(axis=1).tolist() == [0, 1, 2]
    assert np.diag(errors).max() < 0.1 < errors[0, 2]


def test_subtracted_blinks_need_no_repair_and_leave_a_caution(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    items = Rig(Subject(128, blinks=30, seed=1)).items(60, (0.3, 0.9))
    with follow("docs/adaptation-and-blinks.md", tmp_path) as page:
        estimate = analysed(page, 1, items)
    assert estimate.n_repaired.sum() < 0.25 * estimate.n_events.sum()  # else most would be
    assert any("smaller" in doubt for doubt in estimate.doubts)
