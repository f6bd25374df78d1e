import numpy as np
import pytest

from rtdeconv import Estimate, InputError
from rtdeconv.base.items import Action
from rtdeconv.base.stimulus import condition_in_words
from rtdeconv.pipeline.pipeline import Pipeline
from rtdeconv.pipeline.settings import Settings
from rtdeconv.pipeline.templates import louder_template, named_template
from rtdeconv.sim.rig import Rig
from rtdeconv.sim.subject import Subject


def block(*labels, snr=12.0, decision="present"):
    n = len(labels)
    return Estimate(
        data=np.tile([[0.0], [1.0]], (n, 1, 1)),
        times=np.zeros(1),
        labels=list(labels),
        n_events=np.ones(n),
        sfreq=1.0,
        snr=np.full((n, 2), snr),
        p_value=np.tile([0.5, 1e-9], (n, 1)),
        joint_decision=np.array([decision] * n),
    )


BLOCKS = {
    "a": block("1kHz left 80dBnHL", "4kHz left 80dBnHL"),
    "b": block("1kHz left 60dBnHL"),
    "c": block("1kHz left 50dBnHL", snr=2.0),
    "d": block("1kHz left 45dBnHL", decision="open"),
}


@pytest.mark.parametrize(
    ("label", "named", "expected"),
    [
        ("1kHz left 40dBnHL", None, ("b", "1kHz left 60dBnHL")),
        ("1kHz left 60dBnHL", None, ("a", "1kHz left 80dBnHL")),
        ("1kHz left 90dBnHL", None, None),
        ("1kHz right 40dBnHL", None, None),
        ("click", None, None),
        ("4kHz left 90dBnHL", "a", ("a", "4kHz left 80dBnHL")),
        ("click", "c", ("c", "1kHz left 50dBnHL")),
        ("click", "a", None),
        ("click", "d", None),
    ],
)
def test_it_is_the_nearest_clear_louder_trace_or_that_of_the_block_named(label, named, expected):
    condition = condition_in_words(label, None)
    found = louder_template(condition, BLOCKS)
    if named:
        found = named_template(label, condition, named, BLOCKS[named])
    assert (found and found[:2]) == expected
    assert not found or found.waveform.tolist() == [1.0]


@pytest.mark.parametrize("own_block", [True, False])
def test_a_louder_level_raises_the_evidence_for_a_softer_one(own_block):
    evidence = {}
    for louder in (True, False):
        rig = Rig(Subject(2000, noise=1.5, seed=1))
        pipe, told = Pipeline(Settings.build("abr", max_delay=0.5, tail="off", louder=louder)), []
        for label in ("70dBnHL", "50dBnHL"):
            if own_block or label == "70dBnHL":
                pipe.feed(Action("block", {"name": label}, rig.now))
            for item in rig.items(8.0, labels=[label]):
                told += pipe.feed(item)
        found = pipe.snapshot().solve()
        evidence[louder] = -np.log(found.p_value[found.labels.index("50dBnHL"), 0])
        assert [n.details["block"] for n in told if n.kind == "template"] == ["70dBnHL"] * louder
    assert evidence[True] > evidence[False] + 2


@pytest.mark.parametrize("name", ["loud", 60, ["1"]])
def test_an_unknown_block_is_refused(name):
    with pytest.raises(InputError, match="no block"):
        Pipeline(Settings.build()).check(Action("block", {"template": name}))
