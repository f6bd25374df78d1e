"""`rtdeconv.analyze`, and what the settings of a run leave in its results."""

from dataclasses import replace

import numpy as np
import pytest
from click.testing import CliRunner

import rtdeconv
from rtdeconv.base.description import Promises
from rtdeconv.base.items import Action
from rtdeconv.cli import group
from rtdeconv.pipeline.settings import Settings
from tests.files.samples import record
from tests.pipeline.scene import START, Run, Scene, marker, marker_stream


@pytest.fixture
def recording(tmp_path):
    scene = Scene(seconds=12, labels=("1", "2"))
    actions = [(6000, Action("block", {"name": "soft"})), (6000, Action("set", {"reject": 90}))]
    items = scene.items([*scene.markers(), *actions])
    return record(
        tmp_path / "run.xdf", items, Settings.build(plain=True, tmax=0.05).stored()
    ), scene


def test_analyze_gives_each_block_with_its_own_settings(recording, tmp_path):
    path, scene = recording
    assert (
        CliRunner().invoke(group, ["analyze", str(path), "-o", tmp_path / "r.npz"]).exit_code == 0
    )
    for blocks in rtdeconv.analyze(path), rtdeconv.load(tmp_path / "r.npz"):
        assert [block.info["block"] for block in blocks] == ["1", "soft"]
        assert [block.info["settings"]["reject"] for block in blocks] == ["off", 90]
        assert min(map(scene.accuracy, blocks)) > 100


def test_flags_may_be_values_or_text(recording):
    values = {"tmax": 0.06, "channels": [2], "rename": {1: "a"}, "highpass": None, "duration": 5}
    texts = {"tmax": "60ms", "channels": "Fz", "rename": "1=a", "highpass": "off", "duration": "5s"}
    (one,), (other,) = (rtdeconv.analyze(recording[0], **flags) for flags in (values, texts))
    assert (one.labels, one.channels, one.data.shape) == (["2", "a"], ["Fz"], (2, 1, 61))
    np.testing.assert_array_equal(one.data, other.data)


def test_warnings_and_errors_reach_a_python_user(recording):
    with pytest.warns(UserWarning, match="notch at 600 Hz"):
        rtdeconv.analyze(recording[0], notch=600)
    with pytest.raises(rtdeconv.InputError, match="Did you mean 'highpass'"):
        rtdeconv.analyze(recording[0], hipass=1)


def test_a_short_window_at_a_low_rate_keeps_its_statistics_or_says_why_not():
    run = Run(Scene().items(), plain=False, tmax=0.015)
    assert run.pipe.settings.detect_range == (0.002, 0.015)
    assert run.estimate.detected is not None
    run = Run(Scene().items(), plain=False, tmax=0.005)
    assert "no-statistics" in run.warnings


def test_a_threshold_that_is_set_later_brings_repair_with_it():
    scene = Scene(seconds=20, intervals=(100, 200))
    scene.data[:, 15_000] = 1000
    for start, extra in (100, []), (None, [(1000, Action("set", {"reject": 100}))]):
        run = Run(scene.items([*scene.markers(), *extra]), tmax=0.4, reject=start, reject_margin=0)
        assert run.estimate.n_repaired.min() > 0
        assert not run.estimate.n_rejected.any()


@pytest.mark.parametrize("stimuli", [True, False])
def test_trust_in_a_label_goes_by_the_senders_word_and_not_its_name(stimuli):
    scene = Scene()
    said = "".join(f"<{k}>{v}</{k}>" for k, v in Promises(stimuli=stimuli).children().items())
    cues = replace(marker_stream(), xml=f"<info><desc><rtdeconv>{said}</rtdeconv></desc></info>")
    run = Run(scene.items([*scene.markers(), (7500, marker("once", START + 7.5))], cues=cues))
    assert ("once" in run.estimate.labels) == stimuli
