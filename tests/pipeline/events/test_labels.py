import pytest

from rtdeconv.core.options import MAX_CLASSES
from rtdeconv.pipeline.events.labels import LabelRules
from rtdeconv.pipeline.settings import Settings
from tests.pipeline.scene import START, Run, Scene, marker

TEXTS = ["0", "1", "2", "p300,m,4", "tone [L]"]


@pytest.mark.parametrize(
    ("settings", "labels"),
    [
        ({}, [None, "1", "2", "p300,m,4", "tone [L]"]),
        ({"select": ["0,2", "tone [L]"]}, ["0", None, "2", None, "tone [L]"]),
        ({"select": ["p300,*"]}, [None, None, None, "p300,m,4", None]),
        ({"ignore": ["?"]}, [None, None, None, "p300,m,4", "tone [L]"]),
        ({"rename": [("1,2", "x"), ("p*", "x")], "select": ["x"]}, [None, "x", "x", "x", None]),
    ],
)
def test_selecting_renaming_and_merging(settings, labels):
    assert list(map(LabelRules(Settings.build(**settings)).label, TEXTS)) == labels


@pytest.mark.parametrize("form", ["trial {}", "{}"])
def test_ever_new_texts_do_not_touch_the_real_class_even_if_they_come_first(form):
    scene = Scene(20, first=4000)
    strays = [(at, marker(form.format(at), START + at / 1000)) for at in range(1, scene.n, 4)]
    run = Run(scene.items(scene.markers() + strays))
    assert run.estimate.labels == ["click"]
    assert run.estimate.n_events == len(scene.onsets)
    assert scene.accuracy(run.estimate) > 100
    assert run.told("strays")[0].details["count"] == len(strays)


def test_a_slow_class_loses_no_event():
    scene = Scene(30, intervals=(6000, 7000), first=1000)
    run = Run(scene.items(sizes=[250]))
    assert run.estimate.n_events == len(scene.onsets) == 5
    assert scene.accuracy(run.estimate) > 100


def test_many_classes_that_start_together_lose_no_event():
    scene = Scene(15, labels=[f"tone {k}" for k in range(12)], first=700)
    estimate = Run(scene.items(sizes=[250])).estimate
    assert estimate.n_events.sum() == len(scene.onsets)
    assert scene.accuracy(estimate) > 100


@pytest.mark.parametrize(("text", "exact", "kept"), [("2", 0, 1), ("odd", 1, 1), ("odd", 0, 0)])
def test_a_single_marker_is_a_class_if_it_is_a_number_or_in_a_file(text, exact, kept):
    scene = Scene(5)
    run = Run(scene.items([*scene.markers(), (2000, marker(text, START + 2))], exact=exact))
    assert (text in run.estimate.labels) == kept


def test_classes_past_the_limit_are_refused_once():
    labels = [f"c{k}" for k in range(MAX_CLASSES + 5)]
    scene = Scene(12, labels=labels)
    run = Run(scene.items(sizes=[250]), select=labels)
    assert len(run.pipe.status()["events"]) == MAX_CLASSES
    assert len(run.told("class-limit")) == 1
