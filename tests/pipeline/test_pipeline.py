import gc
import itertools
import sys
import types

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from rtdeconv.base.errors import InputError
from rtdeconv.base.items import Action, Chunk, Lost
from rtdeconv.pipeline.blocks import MAX_BLOCKS
from tests.base.stamps import late, stamp
from tests.pipeline.scene import EEG, MARKERS, START, Run, Scene, eeg_stream, marker, marker_stream
from tests.support import accuracy

SIZES = st.lists(st.integers(17, 3000), min_size=1, max_size=4)


@settings(max_examples=8)
@given(sizes=SIZES, lateness=st.integers(-2000, 2500), n_classes=st.sampled_from([1, 3]))
def test_the_response_is_exact_for_any_chunking_and_with_late_markers(sizes, lateness, n_classes):
    # Samples wait for their markers, so the last event is summed up to max_delay later.
    scene = Scene(9, labels="abc"[:n_classes], first=700, tail=3700)
    items = list(scene.items(scene.markers(late=lateness), sizes=sizes))
    run = Run(items, finish=False)
    assert run.estimate.n_events.sum() == len(scene.onsets)
    assert scene.accuracy(run.estimate) > 100


@settings(max_examples=4)
@given(sizes=SIZES, lateness=st.integers(-500, 500))
def test_chunking_changes_nothing_with_rough_stamps_artifacts_and_all_processing(sizes, lateness):
    scene = Scene(9, first=700)
    scene.data += scene.rng.normal(30_000, 3, scene.data.shape)
    scene.data[0, 3000:3100] += 5000
    scene.data[1, 4000:4400], scene.data[1, 6000:6003] = 0, np.nan
    stamps = stamp(scene.stamps, 1000, late, scene.rng) + 0.0004
    results = [
        Run(scene.items(markers, sizes=chunks, stamps=stamps), plain=False, notch=[50]).estimate
        for markers, chunks in ((scene.markers(), [250]), (scene.markers(late=lateness), sizes))
    ]
    np.testing.assert_array_equal(results[0].n_used, results[1].n_used)
    assert accuracy(results[0].data, results[1].data) > 100


@pytest.mark.parametrize("complete", [False, True])
def test_attaching_to_running_stimulation_is_unbiased_and_a_file_loses_nothing(complete):
    scene = Scene(5, first=0)
    markers = scene.markers()
    if not complete:
        scene.data, scene.stamps, scene.n = scene.data[:, 500:], scene.stamps[500:], scene.n - 500
        markers = [(at - 500, item) for at, item in markers if at >= 500]
    estimate = Run(scene.items(markers, exact=True, complete=complete)).estimate
    assert scene.accuracy(estimate) > 100
    assert (estimate.n_events == len(markers)) == complete


def test_markers_wait_for_the_fit_and_are_then_all_counted():
    scene = Scene(4)
    items = scene.items(complete=True)
    run = Run(itertools.islice(items, 130), finish=False)
    assert run.pipe.status()["timing"]["state"] == "settling"
    assert run.pipe.n_finished == 0
    run.feed(items)
    assert run.pipe.n_finished == len(scene.onsets)


def test_events_in_a_pause_are_not_summed_but_still_taken_out_of_their_neighbours():
    scene = Scene(8, first=700)
    scene.data[:, 3100:4900] += 1000
    actions = [(3000, Action("pause")), (4000, Action("pause")), (5000, Action("resume"))]
    run = Run(scene.items(scene.markers(late=300) + actions))
    assert run.estimate.n_events == np.sum((scene.onsets < 3000) | (scene.onsets >= 5000))
    assert scene.accuracy(run.estimate) > 100
    assert [notice.kind for notice in run.notices][1:] == ["pause", "resume"]


@pytest.mark.parametrize("lateness", [-100, 300])
def test_blocks_keep_their_own_responses_and_a_reset_keeps_nothing(lateness):
    scene = Scene(12)
    scene.data[:, :2000] += 1000
    scene.data[:, 7000:] *= 2
    actions = [(2000, Action("reset")), (7000, Action("block", {"name": "loud"}))]
    run = Run(scene.items(scene.markers(late=lateness) + actions))
    assert list(run.pipe.blocks) == ["1"]
    assert scene.accuracy(run.pipe.blocks["1"]) > 100
    assert accuracy(run.estimate.data[0], 2 * scene.truth["click"]) > 100
    assert (run.estimate.info["block"], run.pipe.blocks["1"].info["block"]) == ("loud", "1")
    assert not run.warnings


def test_old_blocks_make_room():
    scene = Scene(20, intervals=(60, 70))
    actions = [(at, Action("block")) for at in range(250, scene.n, 250)]
    run = Run(scene.items(scene.markers() + actions, sizes=[250], exact=True))
    assert len(run.pipe.blocks) == MAX_BLOCKS
    assert run.told("block-lost")[0].details["block"] == "1"


def test_a_new_threshold_applies_from_then_on_and_in_later_blocks():
    scene = Scene(8)
    scene.data[:, 6000] += 1000
    actions = [(1000, Action("set", {"reject": 100})), (3000, Action("reset"))]
    run = Run(scene.items(scene.markers() + actions))
    assert scene.accuracy(run.estimate) > 100
    assert run.pipe.status()["reject"] == run.pipe.settings.stored()["reject"] == 100


@pytest.mark.parametrize(
    ("action", "words"),
    [
        (Action("paus"), "Did you mean 'pause'"),
        (Action("reset", {"name": "x"}), "does not take"),
        (Action("block", {"name": "1"}), "already"),
        (Action("block", {"name": ["a"]}), "printable"),
        (Action("block", {"name": "a" * 65}), "at most"),
        (Action("set"), "needs reject"),
        (Action("set", {"reject": True}), "above zero"),
        (Action("set", {"reject": 10**400}), "threshold"),
    ],
)
def test_a_refused_action_changes_nothing(action, words):
    run = Run(Scene(1.5).items(exact=True), finish=False)
    before = run.pipe.status()
    with pytest.raises(InputError, match=words):
        run.pipe.check(action)
    run.feed([action])
    assert run.warnings == ["refused"]
    assert run.pipe.status() == before


_VALUES = st.floats(width=32) | st.sampled_from([0.0, 1.0])
_STAMPS = st.floats() | st.floats(START, START + 9)
_ODD_ITEMS = st.one_of(
    st.builds(marker, st.text(max_size=3) | st.just("click"), _STAMPS),
    st.builds(Lost, st.integers(0, 3)),
    st.builds(Action, st.sampled_from(["pause", "resume", "reset", "block"])),
    st.sampled_from([marker_stream(), eeg_stream(("Cz", "Fz", "Trig1")), eeg_stream(id=3)]),
    st.builds(
        lambda rows, n, value, time: Chunk(EEG, np.full((rows, n), value), np.full(n, time)),
        *(st.integers(2, 3), st.integers(0, 600), _VALUES, _STAMPS),
    ),
)


@settings(max_examples=12)
@given(
    odd=st.lists(st.tuples(st.integers(0, 4000), _ODD_ITEMS), max_size=12),
    trigger=st.sampled_from([{}, {"marker_labels": True}, {"trigger_threshold": 0.5}, None]),
    exact=st.booleans(),
)
@example(odd=[(0, marker("click", 5002.0))], trigger={"marker_labels": True}, exact=True)
def test_no_sequence_of_items_stops_the_pipeline(odd, trigger, exact):
    scene = Scene(4)
    items = scene.items(scene.markers() + odd, trigger=scene.pulses(), sizes=[170], exact=exact)
    chosen = {} if trigger is None else {"trigger_channel": "Trig1", **trigger}
    assert Run(items, plain=False, **chosen).pipe.status()["eeg_time"] >= 0


def bytes_held(root):
    seen, pending, total = set(), [root], 0
    while pending:
        thing = pending.pop()
        if id(thing) not in seen and not isinstance(thing, type | types.FunctionType):
            seen.add(id(thing))
            total += sys.getsizeof(thing)
            pending += [thing.base] if isinstance(thing, np.ndarray) else gc.get_referents(thing)
    return total


def test_memory_stays_flat_under_ever_new_texts_and_faults():
    run = Run([eeg_stream(sfreq=100.0), marker_stream()], finish=False, tmax=0.1)
    rng = np.random.default_rng(0)

    def held_after(seconds):
        for second in seconds:
            stamps = START + second + second // 20 * 0.02 + np.arange(100) / 100
            texts = [["click" if k % 3 == 0 else f"{second} {k}" for k in range(30)]]
            run.pipe.feed(Chunk(MARKERS, np.array(texts, object), np.sort(rng.choice(stamps, 30))))
            run.pipe.feed(Chunk(EEG, rng.normal(size=(2, 100)), stamps))
        return bytes_held(run.pipe)

    early, later = held_after(range(150)), held_after(range(150, 230))
    assert later - early < 25_000
    assert run.pipe.status()["gaps"] == 11
