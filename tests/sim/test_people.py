import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtdeconv.base.errors import InputError
from rtdeconv.sim.audiogram import EARS, FREQUENCIES, Audiogram
from rtdeconv.sim.people import HEARING, draw_person
from rtdeconv.sim.response import RESPONSE_LENGTH, read_label
from rtdeconv.sim.subject import Subject
from tests.support import accuracy

TIMES = np.arange(0, 0.022, 5e-5)
QUIET = {"noise": 0, "hum": 0, "muscle": 0, "heartbeat": 0}


def wave_v(person, label, rate=20):
    """Latency in ms and size to the next trough in nV, as read from the trace."""
    sound = read_label(f"{label} alternating")
    trace = person.response(TIMES, sound, rate)
    near = np.abs(TIMES - person.waves(sound, rate)["V"].latency) < 0.0005
    top = np.where(near, trace, -np.inf).argmax()
    return 1e3 * TIMES[top], 1e3 * (trace[top] - trace[top : top + 70].min())


@pytest.mark.parametrize(
    ("level", "latency", "spread", "size"), [(20, 7.60, 0.79, 256), (60, 5.88, 0.25, 407)]
)
def test_clicks_give_elberlings_figures(level, latency, spread, size):
    found = np.array([wave_v(draw_person(seed), f"right {level}dBnHL") for seed in range(100)])
    assert found[:, 0].mean() == pytest.approx(latency, abs=0.15)
    assert found[:, 0].std() == pytest.approx(spread, rel=0.35)
    assert found[:, 1].mean() == pytest.approx(size, rel=0.1)


@pytest.mark.parametrize(("label", "latency"), [("500Hz 70dBpeSPL", 10.57), ("4kHz", 6.58)])
def test_tones_give_neelys_latencies(label, latency):
    found = [wave_v(draw_person(seed), f"right {label}")[0] for seed in range(60)]
    assert np.mean(found) == pytest.approx(latency, abs=0.2)


@given(st.integers(0, 2**40), st.sampled_from(HEARING), st.sampled_from([None, *FREQUENCIES]))
def test_a_response_starts_at_each_threshold_and_is_causal_and_ends(seed, hearing, frequency):
    person, times = draw_person(seed, hearing), np.arange(-0.01, 0.7, 5e-4)
    assert person == draw_person(seed, hearing) != draw_person(seed + 1, hearing)
    for ear in EARS:
        sound = read_label(ear)._replace(frequency=frequency)
        threshold = person.audiogram.at(ear, frequency)
        assert not person.response(times, sound._replace(level=threshold)).any()
        for level in (threshold + 1, 999):
            trace = person.response(times, sound._replace(level=level))
            assert 0 < np.abs(trace).max() < 15
            assert not trace[(times <= 0) | (times >= RESPONSE_LENGTH)].any()


@pytest.mark.parametrize(("hearing", "wave_i_is_late"), [("conductive", True), ("neural", False)])
def test_a_loss_delays_the_waves_of_one_ear(hearing, wave_i_is_late):
    for seed in range(10):
        left, right = (draw_person(seed, hearing).waves(read_label(ear)) for ear in EARS)
        assert abs(left["V"].latency - right["V"].latency) > 0.0003
        assert (abs(left["I"].latency - right["I"].latency) > 0.0003) == wave_i_is_late


def test_fast_sounds_adapt_their_own_ear_and_the_truth_is_the_mean_response():
    subject = Subject.draw(1, sfreq=20_000, until=0.01, **QUIET)
    rested = subject.truth(TIMES, "left"), subject.truth(TIMES, "right")
    eeg, onsets = subject.record(2, (0.011, 0.013), "left")
    adapted = subject.truth(TIMES, "left")[0]
    mean = np.mean([eeg[0, onset : onset + 200] for onset in onsets[:-1]], axis=0)
    assert accuracy(mean, adapted[:200]) > 50
    assert (
        0.0003 < TIMES[80:][adapted[80:].argmax()] - TIMES[80:][rested[0][0, 80:].argmax()] < 8e-4
    )
    assert np.ptp(adapted) < 0.9 * np.ptp(rested[0])
    subject.hear([subject.position], ["right"])
    subject.read(10)
    assert accuracy(subject.truth(TIMES, "right")[0, :140], rested[1][0, :140]) > 30


def test_the_microphonic_follows_polarity_and_cancels_when_it_alternates():
    traces = {}
    for word in ("condensation", "rarefaction", "alternating"):
        subject, label = Subject.draw(1, sfreq=4000, **QUIET), f"1kHz 90dBnHL {word}"
        subject.hear(np.arange(10) * 100, [label] * 10)
        subject.read(1000)
        traces[word] = subject.truth(TIMES, label)[0]
    difference = traces["condensation"] - traces["rarefaction"]
    assert np.fft.rfftfreq(4000, 5e-5)[np.abs(np.fft.rfft(difference, 4000)).argmax()] == 1000
    assert accuracy(traces["alternating"], traces["rarefaction"] + difference / 2) > 25
    assert np.ptp(difference) > 0.1


def test_a_tube_delays_the_response_but_not_the_trigger():
    plain, tubed = (
        Subject.draw(2, sfreq=10_000, tube=tube, trigger=True, **QUIET).record(1, (0.1, 0.2))[0]
        for tube in (0, 0.0009)
    )
    assert accuracy(tubed[0, 9:], plain[0, :-9]) > 100
    np.testing.assert_array_equal(tubed[1], plain[1])


def test_thresholds_are_set_by_ear_and_frequency():
    audiogram = Audiogram.flat(20)
    for text in ("10", "Left = 30 dB nHL", "left 4kHz=70", "500 Hz=-5"):
        audiogram = audiogram.changed(text)
    assert audiogram == Audiogram((30, -5, 30, 30, 70, 30), (10, -5, 10, 10, 10, 10))
    assert (audiogram.at("left"), audiogram.at()) == (50, 10)
    with pytest.raises(InputError, match="person or threshold"):
        Subject.draw(0, threshold=30)
