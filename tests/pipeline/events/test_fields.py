import json

import pytest

from rtdeconv.pipeline.events.fields import field_hint, pick_fields
from tests.pipeline.scene import START, Run, Scene, marker


@pytest.mark.parametrize(
    ("text", "names", "label"),
    [
        ('{"trial": 3, "sound": "high"}', ["sound"], "high"),
        ('{"ear": "left", "level": 60.0, "odd": false}', ["level", "ear", "odd"], "60 left false"),
        ('{"a": {"name": "x"}, "b": {"name": "y"}}', ["b.name"], "y"),
        ('{"a": {"name": "x"}, "name": "y"}', ["name"], "y"),
        ('[{"a.b": 0}]', ["a.b"], "0"),
        ("{'sound': 'low', 'seen': True}", ["sound"], "low"),
        ('{"sound": null}', ["sound"], None),
        ('{"sound": "hi', ["sound"], None),
        ('{"a": ' * 5000, ["a"], None),
        ("start", ["sound"], None),
        ('{"sound": "high"}', [], None),
    ],
    ids=range(11),
)
def test_fields_give_the_label_or_the_text_stays(text, names, label):
    assert pick_fields(text, names) == (label or text)


def test_the_hint_names_the_field_that_makes_few_classes():
    texts = [json.dumps({"app": "a", "t": n / 7, "ear": "LR"[n % 2]}) for n in range(9)]
    assert field_hint(texts).endswith("--marker-field ear.")
    assert not field_hint(["trial 1"])


def json_items(scene):
    pairs = enumerate(zip(scene.onsets, scene.texts, strict=True))
    texts = [(at, json.dumps({"n": n, "note": "x" * 300, "sound": k})) for n, (at, k) in pairs]
    texts += [(900, '{"state": "running"}')]
    return scene.items([(at, marker(text, START + at / 1000)) for at, text in texts])


def test_a_live_stream_is_classed_by_a_field_however_long_its_texts():
    scene = Scene(labels=("high", "low"), first=700)
    run = Run(json_items(scene), marker_field="sound")
    assert run.estimate.n_events.sum() == len(scene.onsets)
    assert scene.accuracy(run.estimate) > 100
    assert run.pipe.status()["onsets"]["ignored"] == 1


@pytest.mark.parametrize("settings", [{}, {"marker_field": "suond"}])
def test_the_operator_is_told_which_fields_there_are(settings):
    run = Run(json_items(Scene()), finish=False, **settings)
    assert "JSON with the fields" in run.pipe.status()["silence"]
