import numpy as np
import pytest

from rtdeconv import InputError
from rtdeconv.base.labels import Event
from rtdeconv.pipeline.events.preceding import OTHER, PrecedingIntervals
from rtdeconv.pipeline.settings import Settings
from tests.pipeline.scene import Run, Scene
from tests.support import accuracy

SHORT, LONG = "after 10-25ms", "after 25-50ms"


def contexts(events, **settings):
    settings = Settings.build(by_interval="10-25ms,25-50ms", **settings)
    found, gaps = PrecedingIntervals(settings, 1000).sort([Event(*each) for each in events])
    firsts = [start for start, _ in gaps]
    return [None if event.onset in firsts else event.context for event in found]


def test_a_range_holds_its_lower_end_and_allows_for_rounding():
    onsets = np.cumsum([0, 9, 24, 25, 51, 53, 7, 3000]).tolist()
    expected = [None, SHORT, SHORT, LONG, LONG, OTHER, OTHER, None]
    assert contexts((onset, "1") for onset in onsets) == expected


def test_only_what_the_same_ear_heard_comes_before():
    events = [(0, "a left"), (5, "a right"), (30, "b left"), (45, "a left"), (60, "a both")]
    assert contexts(events) == [None, None, LONG, SHORT, SHORT]
    assert contexts(events, interval_since="class") == [None, None, None, LONG, None]


@pytest.mark.parametrize("ranges", ["10-30ms,20-40ms", "20-10ms", "10ms", [(-0.01, 0.01)]])
def test_ranges_that_cannot_work_are_refused(ranges):
    with pytest.raises(InputError):
        Settings.build(by_interval=ranges)


@pytest.mark.parametrize("sizes", [(20,), (1, 333, 7)])
def test_each_range_gets_its_own_response_exactly(sizes):
    scene = Scene(seconds=7, intervals=(10, 50))
    truth = scene.rng.normal(size=(2, 2, scene.length))
    scene.data[:] = 0
    for onset, interval in zip(scene.onsets, np.diff(scene.onsets, prepend=-999), strict=True):
        rested = 3 if interval > 50 else 1  # the first is like no other
        scene.data[:, onset : onset + scene.length] += rested * truth[int(interval >= 25)]
    run = Run(scene.items(sizes=sizes, complete=True), by_interval="25-50ms,10-25ms")
    estimate = run.estimate
    assert estimate.labels == [f"click {SHORT}", f"click {LONG}"]
    assert [(c.sound, c.variant) for c in estimate.conditions] == [
        ("click", SHORT),
        ("click", LONG),
    ]
    assert accuracy(estimate.data, truth) > 100
    assert Settings.from_stored(estimate.info["settings"]).by_interval[0] == (0.025, 0.05)
