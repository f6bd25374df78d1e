"""What the engine plays, as it reaches the virtual subject and the results."""

from dataclasses import replace

import numpy as np
import pytest

from rtdeconv.base.condition import Condition
from rtdeconv.base.items import Action
from rtdeconv.pipeline.settings import Settings
from rtdeconv.sim.response import true_response
from rtdeconv.sim.subject import Subject
from rtdeconv.stim.turns import Chance
from tests.stim.rig import Visit, choices


def visit(played=None, settings=(), **options):
    subject = Subject(1000, noise=0, hum=0, until=0.06)
    settings = Settings.build("mlr", plain=True, tmax=0.06, max_delay=0.5, **dict(settings))
    return Visit(played or choices(ear="left"), subject, settings, **options)


def levels(estimate):
    return {k: each.level for k, each in zip(estimate.labels, estimate.conditions, strict=True)}


def test_each_event_belongs_to_its_condition_whatever_its_label():
    booth = visit()
    booth.run(5)
    for level in (-70, -40):
        booth.request("set", level=level, label="click")
        booth.run(3)
    estimate = booth.estimate
    assert levels(estimate) == {"click": -40, "click -70dBFS": -70}
    assert estimate.conditions[0] == Condition(
        "click", "left", -40, "dBFS", "rarefaction", "15-30ms"
    )
    for trace, words in zip(estimate.data[:, 0], ("left 60dBnHL", "left 30dBnHL"), strict=True):
        assert np.abs(trace - true_response(estimate.times, words, until=0.06)).max() < 0.1
    assert not booth.warnings


@pytest.mark.parametrize("intervals", ["15-30ms", "400-500ms"])
def test_a_daemon_that_joins_after_a_change_is_not_misled_by_the_description(intervals):
    booth = visit(choices(intervals=intervals), late=1.05)
    booth.run(0.5)
    booth.request("set", level=-60, label="click")
    booth.run(6)
    assert levels(booth.estimate) == {"click": -60}


@pytest.mark.parametrize("block_first", [True, False])
@pytest.mark.parametrize(("apart", "label"), [(0, {}), (1.5, {"label": "click"})])
def test_a_block_for_each_level_leaves_no_scraps(block_first, apart, label):
    booth = visit()
    booth.run(9)
    steps = [lambda: booth.request("set", level=-50, **label), lambda: booth.feed(Action("block"))]
    for step, seconds in zip(steps[:: -1 if block_first else 1], (apart, 2), strict=True):
        step()
        booth.run(seconds)
    name = label.get("label", "click -50dBFS")
    assert levels(booth.pipe.blocks["1"]) == {"click": -40}
    assert levels(booth.estimate) == {name: -50}
    assert list(booth.pipe.status()["events"]) == [name]


def test_a_short_last_level_is_kept_if_the_sound_does_not_go_on():
    booth = visit()
    booth.run(9)
    booth.request("set", level=-50)
    booth.run(1.5)
    booth.request("stop")
    booth.run(0.5)
    booth.feed(Action("block"))
    assert levels(booth.pipe.blocks["1"]) == {"click": -40, "click -50dBFS": -50}


def test_a_pause_and_a_slower_pace_are_no_faults():
    booth = visit()
    booth.run(5)
    booth.request("stop")
    booth.run(4.5)
    assert booth.pipe.status()["silence_reason"] == "sound-stopped"
    booth.request("set", intervals="150-300ms")
    booth.request("start")
    booth.run(3)
    assert booth.estimate.labels == ["click", "click 150-300ms"]
    assert not booth.warnings and not booth.pipe.status()["faults"]


def test_merged_classes_keep_what_they_have_in_common():
    booth = visit(choices(ear="left right"), {"rename": ["click*=ears"]})
    booth.run(5)
    assert booth.estimate.labels == ["ears"]
    assert booth.estimate.conditions[0].label == "click -40dBFS"


@pytest.mark.parametrize(("share", "mismatch"), [(0.15, -2.5), (0.5, 0)])
def test_a_mismatch_comes_from_being_rare_and_not_from_the_sound(share, mismatch):
    played = choices("1000Hz 1200Hz", intervals="400-500ms", turns=Chance((1 - share, share)))
    settings = Settings.build("full", plain=True, tmax=0.4)
    booth = Visit(replace(played, names=("a", "b")), Subject(200, noise=0, hum=0), settings)
    booth.run(40)
    estimate = booth.estimate
    assert [each.probability for each in estimate.conditions] == [1 - share, share]
    extra = estimate.data[1, 0] - true_response(estimate.times, "1200Hz")
    assert np.interp(0.17, estimate.times, extra) == pytest.approx(mismatch, abs=0.9)
