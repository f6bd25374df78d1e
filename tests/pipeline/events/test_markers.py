import numpy as np
import pytest

from rtdeconv.base.items import Chunk, Lost
from tests.base.stamps import late, stamp
from tests.pipeline.scene import MARKERS, START, Run, Scene, marker, marker_stream


def numeric(scene, row):
    """The scene's markers as numbers; `row` gives the channels for a label."""
    return [
        (at, Chunk(MARKERS, np.array([row(item.data[0, 0])], "f4").T, item.stamps))
        for at, item in scene.markers()
    ]


def assert_all_counted(scene, run):
    assert run.estimate.labels == sorted(scene.truth)
    assert run.estimate.n_events.sum() == len(scene.onsets)
    assert scene.accuracy(run.estimate) > 100
    assert not run.warnings


@pytest.mark.parametrize(
    ("stream", "row", "settings"),
    [
        (marker_stream(format="float32"), lambda text: [float(text)], {}),
        (marker_stream(sfreq=10_000, format="int32"), lambda text: [float(text)], {}),
        (marker_stream("ab", format="float32"), lambda text: [9, text], {"marker_channel": "b"}),
        (
            marker_stream(("1", "2"), format="double64", type="annotations"),
            lambda text: [-1, 0] if text == "1" else [0, 0.5],
            {},
        ),
    ],
    ids=["numbers", "claims-10-kHz", "second-channel", "one-channel-a-label"],
)
def test_numeric_markers(stream, row, settings):
    scene = Scene(5, labels=("1", "2"), first=700)
    assert_all_counted(scene, Run(scene.items(numeric(scene, row), cues=stream), **settings))


def test_a_regular_stream_of_mostly_zeros_is_timed_by_its_own_clock_fit():
    scene = Scene(9, labels=("1", "2"), first=700)
    values = scene.pulses(codes={"1": 1, "2": 2})[None]
    stamps = stamp(scene.stamps, 1000, late, scene.rng)
    chunks = [
        (at + 19, Chunk(MARKERS, values[:, at : at + 20], stamps[at : at + 20]))
        for at in range(0, scene.n, 20)
    ]
    cues = marker_stream(sfreq=1000, format="float32")
    assert_all_counted(scene, Run(scene.items(chunks, cues=cues)))


def test_zeros_blanks_garbage_and_broken_notes_are_no_stimuli():
    scene = Scene(5, labels=("7",), first=700)
    texts = ["0", "", " ", "\ufffd\x1b[2J", "0"] * 10
    extra = [(1000 + 50 * k, marker(text, START + 1 + k / 20)) for k, text in enumerate(texts)]
    extra += [(at, marker(" 7.0\n", item.stamps[0])) for at, item in scene.markers()]
    extra += [(2000, marker("7", np.nan))]
    assert_all_counted(scene, Run(scene.items(extra)))
    notes = ["{", "[]", '{"kind": "dropout", "start": NaN, "stop": 1e999}', "[" * 5000]
    extra += [(2000, marker(f"rtdeconv:{note}", START + 2)) for note in notes]
    run = Run(scene.items(extra))
    assert run.warnings == ["marker-note"]
    assert run.estimate.n_events.sum() == len(scene.onsets)


def test_a_dead_stream_of_the_same_name_does_no_harm():
    scene = Scene(5, first=700)
    extra = [*scene.markers(), (0, marker_stream(id=9)), (3000, Lost(9))]
    estimate = Run(scene.items(extra)).estimate
    assert estimate.n_events == len(scene.onsets)


@pytest.mark.parametrize("size", [-1.0, 0.7])
def test_markers_whose_stamps_jump_alone_are_left_out(size):
    scene = Scene(12)
    extra = scene.markers()[:200] + scene.markers(shift=size)[200:]
    run = Run(scene.items(extra))
    assert "marker-jump" in run.warnings
    assert 100 < run.estimate.n_events < 200
    assert scene.accuracy(run.estimate) > 100


def test_markers_sent_ahead_in_batches_are_no_jump():
    scene = Scene(12, intervals=(300, 400), first=2000)
    extra = [(at // 2000 * 2000 - 500, item) for at, item in scene.markers()]
    assert_all_counted(scene, Run(scene.items(extra)))


def test_markers_that_connect_late_leave_no_bias():
    scene = Scene(8)
    extra = [(2900, marker_stream())] + [
        pair for pair in scene.markers(late=-150) if pair[0] > 2900
    ]
    assert scene.accuracy(Run(scene.items(extra, cues=False)).estimate) > 100


def test_a_wrong_marker_channel_is_an_error_that_the_run_survives():
    run = Run(Scene(2).items(), marker_channel="z")
    assert "no channel 'z'" in run.told("marker-channel")[0].message
