import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtdeconv.base.errors import InputError
from rtdeconv.base.items import Chunk, ClockOffset, Lost, Stream
from rtdeconv.base.labels import NOTE_PREFIX
from rtdeconv.sim.faults import EEG_FAULTS, MARKER_FAULTS, Fault, Quirks, parse_fault
from rtdeconv.sim.rig import Rig
from rtdeconv.sim.subject import Subject


def make(*faults, **quirks):
    subject = Subject(1000, 2, trigger=True)
    return Rig(subject, Quirks(counter=True, **quirks), faults, start=100.0, on_samples=True)


def joined(items, stream):
    chunks = [item for item in items if isinstance(item, Chunk) and item.stream == stream]
    return np.hstack([c.data for c in chunks]), np.concatenate([c.stamps for c in chunks])


def record(*faults, **quirks):
    return list(make(*faults, **quirks).items(6.0))


def test_a_perfect_rig_stamps_each_marker_like_its_trigger_sample():
    items = record()
    (_, _, trigger, counter), stamps = joined(items, 1)
    np.testing.assert_allclose(stamps, 100 + np.arange(6000) / 1000, rtol=0, atol=1e-9)
    np.testing.assert_array_equal(counter, np.arange(6000))
    np.testing.assert_allclose(joined(items, 0)[1], stamps[trigger > 0], rtol=0, atol=1e-9)


@given(
    st.lists(st.sampled_from([*EEG_FAULTS, *MARKER_FAULTS]), max_size=4, unique=True),
    st.floats(0.03, 2.0),
)
def test_items_are_well_formed_and_do_not_depend_on_the_steps(kinds, step):
    def run(times):
        faults = [Fault(kind, 0.5 + 0.4 * n, 0.6) for n, kind in enumerate(kinds)]
        rig, items = make(*faults, delay=0.002, stalls=0.1), []
        rig.play(100 + np.arange(0.1, 3.5, 0.0371))
        for time in times:
            items += rig.advance(100 + time)
        return items

    whole, stepped = run([4.0]), run([*np.arange(0, 4, step), 4.0])
    begun, widths = set(), {}
    for item in stepped:
        if isinstance(item, Stream):
            assert item.id not in begun
            begun.add(item.id)
            widths[item.id] = len(item.labels)
        elif isinstance(item, Lost):
            del widths[item.stream]
        elif isinstance(item, Chunk):
            assert item.data.shape == (widths[item.stream], len(item.stamps))
    for stream in {item.stream for item in whole if isinstance(item, Chunk)}:
        for ours, theirs in zip(joined(whole, stream), joined(stepped, stream), strict=True):
            np.testing.assert_array_equal(ours, theirs)


def test_a_drop_loses_samples_and_a_jump_does_not():
    data, stamps = joined(record(Fault("drop", 2, 0.02), Fault("jump", 4, -0.5)), 1)
    steps = np.diff(stamps)
    odd = np.flatnonzero(np.abs(steps - 0.001) > 1e-6)
    assert steps[odd] == pytest.approx([0.021, -0.499])
    assert np.diff(data[-1])[odd].tolist() == [21, 1]


@pytest.mark.parametrize(("kind", "late"), [("stall", 1.0), ("hold", 0.0)])
def test_stalls_deliver_late_but_lose_nothing(kind, late):
    rig = make(Fault(kind, 2, 1.0))
    early = rig.advance(102.9)
    assert joined(early, 1)[0].shape[1] == 2000
    data, stamps = joined(early + rig.advance(104.0), 1)
    np.testing.assert_array_equal(data[-1], np.arange(4000))
    assert np.max(stamps - 100 - data[-1] / 1000) == pytest.approx(late, abs=0.03)


def test_nan_flat_and_clipped_stretches():
    faults = Fault("nan", 1, 0.1), Fault("flat", 2, 1.0), Fault("clip", 4, 1.0)
    data, clean = joined(record(*faults), 1)[0], joined(record(), 1)[0]
    assert np.isnan(data).sum(axis=1) == pytest.approx([100, 100, 0, 0], abs=1)
    assert np.ptp(data[1, 2000:3000]) == 0
    assert np.mean(np.abs(data[1, 4000:5000]) == np.nanmax(data[1])) > 0.8
    np.testing.assert_array_equal(data[0, 1200:], clean[0, 1200:])


@pytest.mark.parametrize(
    ("kind", "sfreq", "width"),
    [("restart", 1000, 4), ("restart-rate", 500, 4), ("restart-channels", 1000, 5)],
)
def test_restarts_come_back_on_the_same_clock(kind, sfreq, width):
    items = record(Fault(kind, 2, 1.5))
    _, back = (item for item in items if isinstance(item, Stream) and item.role == "eeg")
    assert (back.sfreq, len(back.labels)) == (sfreq, width)
    data, stamps = joined(items, back.id)
    assert stamps[0] == pytest.approx(103.5)
    markers = joined(items, 0)[1]
    assert np.abs(stamps[data[-2] > 0][:, None] - markers).min(axis=1).max() < 0.0011


def test_lost_markers_still_sound_and_dropouts_do_not():
    items = record(Fault("lost-markers", 1, 0.5), Fault("dropout", 3, 0.5))
    data, stamps = joined(items, 1)
    (texts,), times = joined(items, 0)
    sounds, clicks = stamps[data[2] > 0], times[texts == "click"]
    assert [(np.abs(t - 101.25) < 0.24).any() for t in (sounds, clicks)] == [True, False]
    assert [(np.abs(t - 103.25) < 0.24).any() for t in (sounds, clicks)] == [False, True]
    (note,) = texts[texts != "click"]
    assert json.loads(note.removeprefix(NOTE_PREFIX)) == {
        "kind": "dropout",
        "start": 103.0,
        "stop": 103.5,
    }


def test_a_marker_stream_restarts():
    items = record(Fault("marker-restart", 2, 1.0))
    assert joined(items, 0)[1].max() <= 102 < 103 <= joined(items, 2)[1].min()


def test_drift_delay_and_jitter_have_the_stated_sizes():
    def lateness(**quirks):
        data, stamps = joined(list(make(**quirks).items(30.0, None)), 1)
        return (stamps - 100 - data[-1].astype(float) / 1000)[19::20]

    assert lateness(drift=100)[-1] == pytest.approx(-0.003, rel=0.01)
    late = lateness(delay=0.002)
    assert late.min() >= 0
    assert late.mean() == pytest.approx(0.002, rel=0.1)
    assert lateness(jitter=0.001).std() == pytest.approx(0.001, rel=0.1)
    assert 0.02 < lateness(stalls=0.01).max() <= 0.05


def test_clocks_units_and_encodings():
    clean, stamps = joined(record(), 1)
    items = record(clock_offset=5000, volts=True, trigger_style="biosemi")
    data, shifted = joined(items, 1)
    offsets = [i.offset for i in items if isinstance(i, ClockOffset) and i.stream == 1]
    np.testing.assert_allclose(shifted + np.mean(offsets), stamps, rtol=0, atol=1e-4)
    np.testing.assert_allclose(data[:2] * 1e6, clean[:2], rtol=1e-5)
    assert (data[2] < 0).all()
    np.testing.assert_array_equal(data[2].astype(int) & 0xFFFF, clean[2])

    data, bursts = joined(record(unix_time=True, bursts=True, trigger_style="actichamp"), 1)
    assert bursts[0] > 1e9
    assert np.ptp(bursts[:20]) < 1e-4
    np.testing.assert_array_equal(data[2] != -1, np.diff(clean[2], prepend=0) != 0)


def test_faults_as_users_type_them():
    assert parse_fault("Drop@10s:20ms") == Fault("drop", 10, 0.02)
    assert parse_fault("jump@1min:-0.5") == Fault("jump", 60, -0.5)
    for text in ("drop", "fire@3", "drop@soon", "drop@-1", "nan@1:-1"):
        with pytest.raises(InputError):
            parse_fault(text)
    with pytest.raises(InputError, match="needs a marker stream"):
        Rig(Subject(), faults=[Fault("dropout", 1)], markers=False)
