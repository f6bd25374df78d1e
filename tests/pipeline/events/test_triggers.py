import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtdeconv.base.items import Chunk
from rtdeconv.pipeline.events.triggers import AnalogTrigger, DigitalTrigger, SampleCounter
from tests.pipeline.scene import EEG, Run, Scene, eeg_stream
from tests.support import feed_in_chunks

MK2 = -8_192_000  # BioSemi's status bits, above the 16 inputs


def find(values, sizes=(100,), mask=0xFFFF, edge="rising"):
    trigger = DigitalTrigger(mask, edge, 20)
    found = feed_in_chunks(trigger.find, np.array([*values, values[-1]], "f4"), sizes)
    return [onset for piece in found for onset in piece]


@pytest.mark.parametrize("size", [1, 2, 100])
@pytest.mark.parametrize(
    ("values", "options", "expected"),
    [
        ([0, 1, 1, 0, 0, 2, 0], {}, {1: "1", 5: "2"}),
        ([MK2, MK2 + 1, MK2, MK2 + 65_536, MK2 + 7, MK2], {}, {1: "1", 4: "7"}),
        ([MK2 + 0xFF00, MK2 + 0xFF00, MK2 + 0xFF02, MK2 + 0xFF00], {}, {2: "2"}),
        ([-1, -1, 5, -1, 0, -1, 5, -1, -1, 5, -1], {}, {2: "5", 6: "5", 9: "5"}),
        ([0, 1, np.nan, 1, 0], {}, {1: "1"}),
        ([0, 1, 3, 3, 1, 0], {}, {1: "3"}),
        ([4, 0, 0, 1, 0], {}, {0: "4", 3: "1"}),
        ([0, 1, 0, 6, 0], {"mask": 2}, {3: "2"}),
        ([255, 255, 254, 254, 255], {"edge": "falling"}, {2: "1"}),
        ([0, 3, 3, 1, 1, 0], {"edge": "change"}, {1: "3", 3: "1"}),
    ],
    ids=[
        "plain",
        "biosemi",
        "idle-high",
        "actichamp",
        "nan",
        "skew",
        "first-sample",
        "mask",
        "falling",
        "change",
    ],
)
def test_digital_codes(values, options, expected, size):
    assert find(values, [size], **options) == list(expected.items())


@given(st.lists(st.integers(-1, 3), min_size=1, max_size=40), st.integers(1, 7))
def test_chunking_does_not_change_the_codes(values, size):
    assert find(values, [size]) == find(values)


def test_a_loopback_gives_one_onset_a_tone_whatever_its_polarity_and_offset():
    values = np.random.default_rng(0).normal(5000, 1, 1000)
    onsets = [30, 240, 495, 700]
    for sign, onset in zip([1, -1, -1, 1], onsets, strict=True):
        values[onset : onset + 20] += sign * 100 * np.cos(np.arange(20))
    found = feed_in_chunks(AnalogTrigger(50, 4, 250).find, values, [50])
    assert [position for piece in found for position, _ in piece] == onsets


@pytest.mark.parametrize(
    ("counts", "losses", "reliable"),
    [
        (np.r_[0:50, 53:100], [(50, 3)], True),
        (np.r_[200:256, 0:44], [], False),
        (np.arange(100) // 12, [], False),
        (np.arange(100) + 2**24 - 50, [], False),
    ],
    ids=["loss", "wrap", "packets", "float32"],
)
def test_a_counter_shows_losses_and_nothing_else(counts, losses, reliable):
    counter = SampleCounter()
    assert counter.find(counts.astype("f4")) == losses
    assert counter.reliable == reliable


STAMPS = {
    "zero": lambda rng, stamps: 0 * stamps,
    "nan": lambda rng, stamps: np.nan * stamps,
    "random": lambda rng, stamps: rng.uniform(0, 1e9, len(stamps)),
    "backwards": lambda rng, stamps: stamps[::-1],
    "jumping": lambda rng, stamps: stamps - 100 * (stamps // 3),
}


@pytest.mark.parametrize("kind", STAMPS)
def test_onsets_are_exact_whatever_the_stamps_do(kind):
    scene = Scene(14, labels=("1", "2"))
    trigger = MK2 + scene.pulses(codes={"1": 1, "2": 2})
    stamps = STAMPS[kind](scene.rng, scene.stamps)
    run = Run(scene.items([], trigger=trigger, stamps=stamps), trigger_channel="Trig1")
    assert run.estimate.channels == ["Cz", "Fz"]
    assert run.estimate.n_events.sum() == len(scene.onsets)
    assert scene.accuracy(run.estimate) > 100


def test_an_event_is_counted_with_the_last_sample_of_its_window():
    scene = Scene(2, intervals=(100, 120))
    data = np.vstack([scene.data, scene.pulses()])
    run = Run([eeg_stream(("Cz", "Fz", "T"))], finish=False, trigger_channel="T")
    done = 0
    for count, onset in enumerate(scene.onsets):
        for stop, expected in ((onset + 50, count), (onset + 51, count + 1)):
            run.feed([Chunk(EEG, data[:, done:stop], scene.stamps[done:stop])])
            done = stop
            assert run.pipe.n_finished == run.estimate.n_events.sum() == expected


@pytest.mark.parametrize("delay", [0.004, -0.004])
def test_a_fixed_delay_moves_analog_onsets(delay):
    scene = Scene(5)
    loopback = 0.2 - np.roll(scene.pulses(1), -round(delay * 1000))
    settings = {"trigger_channel": "3", "trigger_threshold": 0.5, "delay": delay}
    assert (
        scene.accuracy(Run(scene.items([], trigger=loopback), **settings).estimate, ["click"]) > 100
    )


def test_an_analog_channel_read_as_digital_is_pointed_out():
    scene = Scene(2)
    run = Run(scene.items([], trigger=0.3 * scene.pulses()), trigger_channel="Trig1")
    assert "--trigger-threshold" in run.told("analog-trigger")[0].message
