from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtdeconv import deconvolve
from rtdeconv.core.estimate import interpeak
from rtdeconv.core.peaks import find_peaks
from tests.core import signals, wave_studies

TIMES = np.arange(246) / 16384
# Latency, width and size of I, III, V and the trough after V. III is the tallest.
CLICK = [(1.7, 0.2, 0.2), (3.8, 0.25, 0.45), (5.7, 0.35, 0.35), (7.0, 0.6, -0.3)]


def trace(parts, delay=0.0, times=TIMES):
    return signals.waves(1e3 * times - delay, parts)


def named(values, label="a", noise=0.01, waves=None, stimulus=None, times=TIMES, seed=0):
    terms = noise * signals.coloured(np.random.default_rng(seed), (9, len(times)), 16384, 1, 100)
    noisy, errors = values + terms[:1], terms[None, 1:] / 8**0.5
    return {p.name: p for p in find_peaks(noisy, errors, times, [(label, 0)], waves, stimulus)}


def latencies(peaks):
    return {name: 1e3 * peak.latency for name, peak in peaks.items()}


@pytest.mark.parametrize(
    ("delay", "label"), [(-1, "click"), (0, "a"), (2.5, "a"), (3, "500Hz 60dBnHL")]
)
def test_waves_keep_their_names_outside_the_textbook_ranges(delay, label):
    expected = {"I": 1.7 + delay, "III": 3.8 + delay, "V": 5.67 + delay}
    assert latencies(named(trace(CLICK, delay), label)) == pytest.approx(expected, abs=0.1)


def test_sizes_and_intervals_lie_within_their_errors():
    clean, scores = trace(CLICK), []
    for seed in range(30):
        peaks = named(clean, noise=0.02, seed=seed)
        v, intervals = peaks["V"], {each.name: each for each in interpeak(peaks.values())}
        assert list(intervals) == ["I-III", "III-V", "I-V"]
        fall, span = np.ptp(clean[TIMES > 0.005]), intervals["I-V"]
        size_score = (v.peak_to_trough - fall) / v.peak_to_trough_stderr
        scores.append([size_score, (span.interval - 0.00397) / span.interval_stderr])
    assert np.sqrt(np.mean(np.square(scores), axis=0)) == pytest.approx(1, abs=0.55)


def test_a_trough_beyond_the_window_is_not_measured():
    times = TIMES[TIMES < 0.0088]
    assert np.isnan(named(trace(CLICK, 2.2, times), times=times)["V"].peak_to_trough)


def test_the_stimulus_decides_between_two_candidates_and_without_it_neither_is_sure():
    twice = trace(CLICK[2:]) + trace([(11.6, 0.6, 0.42), (13.4, 0.8, -0.36)])
    assert "V" not in named(twice)
    assert latencies(named(twice, "click 80dBnHL"))["V"] == pytest.approx(5.7, abs=0.1)
    stated = named(twice, stimulus={"*": "500Hz 30dBnHL"})
    assert latencies(stated)["V"] == pytest.approx(11.6, abs=0.2)


def test_a_trace_that_is_upside_down_has_no_sure_wave():
    peaks = named(-trace(CLICK))
    assert not any(peak.sure for peak in peaks.values())
    assert all(each.name.endswith("?") for each in interpeak(peaks.values()))


def test_the_early_waves_of_a_loud_low_tone_may_be_its_microphonic():
    assert list(named(trace(CLICK, 2), "500Hz 80dBnHL")) == ["I?", "III?", "V"]


@pytest.mark.parametrize("phase", range(6))
def test_a_microphonic_four_times_as_large_is_not_taken_for_wave_v(phase):
    response = trace([(8.2, 0.45, 0.15), (9.8, 0.7, -0.2)])
    pip = np.zeros(len(TIMES))
    pip[8:172] = 0.7 * np.blackman(164) * np.sin(2 * np.pi * 500 * TIMES[:164] + phase)
    found = latencies(named(response + pip, "500Hz 80dBnHL"))
    assert found["V"] == pytest.approx(8.2, abs=0.45)


def test_a_slow_rise_after_the_trough_does_not_pass_for_a_trace_upside_down():
    slow = trace([(6.0, 0.35, 0.1), (7.3, 0.6, -0.3), (10.5, 1.4, 0.2)])
    assert latencies(named(slow, "click 70dBnHL"))["V"] == pytest.approx(6.0, abs=0.2)


def test_noise_is_seldom_called_wave_v():
    assert sum("V" in named(0 * TIMES, seed=seed) for seed in range(200)) <= 3


def test_the_users_ranges_are_kept_and_the_early_waves_do_without_v():
    found = latencies(named(trace(CLICK), waves={"V": (0.003, 0.0045), "I": None, "III": None}))
    assert found == pytest.approx({"V": 3.8}, abs=0.1)
    found = latencies(named(trace(CLICK), waves={"V": None}))
    assert found == pytest.approx({"I": 1.7, "III": 3.8}, abs=0.1)


@given(st.integers(0, 999), st.sampled_from([1e-30, 1e-6, 1e20]), st.floats(0, 0.2))
def test_names_are_in_order_and_do_not_depend_on_the_unit(seed, unit, noise):
    plain = named(trace(CLICK), noise=noise, seed=seed)
    scaled = named(unit * trace(CLICK), noise=unit * noise, seed=seed)
    assert latencies(scaled) == pytest.approx(latencies(plain), abs=1e-3)
    sure = [name for name, peak in plain.items() if peak.sure]
    assert sure == sorted(sure, key=["I", "III", "V"].index)


@given(
    st.sampled_from([200, 1000, 20_000]),
    st.floats(-0.02, 0.03),
    st.floats(0.01, 0.1),
    st.floats(-0.02, 0.1),
    st.floats(1e-5, 0.05),
    st.sampled_from(["a", "250Hz", "1kHz 90dBnHL"]),
)
def test_any_window_and_range_give_peaks_inside_the_window(
    sfreq, tmin, length, start, width, label
):
    times = np.arange(round(tmin * sfreq), round((tmin + length) * sfreq) + 1) / sfreq
    values = np.sin(900 * times) + np.sin(9000 * times)
    for peak in named(values, label, waves={"X": (start, start + width)}, times=times).values():
        assert times[0] <= peak.latency <= times[-1]
        assert np.isfinite([peak.latency_stderr, peak.amplitude]).all()


def test_the_option_stimulus_reaches_the_search():
    rng = np.random.default_rng(0)
    onsets, times = signals.jittered(rng, 8000, 10), np.arange(121) / 8000
    twice = trace([*CLICK[2:], (11.6, 0.6, 0.42), (13.4, 0.8, -0.36)], times=times)
    eeg = signals.record(80_000, onsets, twice[None, None]) + rng.normal(0, 0.3, 80_000)
    for stimulus, latency in (("click 80dBnHL", 0.0057), ({1: "500Hz 30dBnHL"}, 0.0116)):
        found = deconvolve(eeg, onsets, 8000, 0, 0.015, 1, statistics=True, stimulus=stimulus)
        assert [p.latency for p in found.peaks if p.name == "V"] == [pytest.approx(latency, 0.03)]


def tally(series):
    results = [row for cases in series for row in wave_studies.outcomes(cases) if row[0].plain]
    return [Counter(wave_studies.outcome(row[n], row[0].mark) for row in results) for n in (1, 2)]


def test_wave_v_of_two_real_people(shared_data):
    series = [wave_studies.human(shared_data, name, "click", 0) for name in ("P3", "P8")]
    alone, followed = tally(series)
    assert followed == {"found": 14}
    assert alone["found"] >= 13  # P8's softest is unsure without the louder levels
    assert alone["mislabelled"] == 0
    # Wave VI outlasts wave V in P8, and lies too late to be what the louder levels had.
    softer = [row[2] for row in wave_studies.outcomes(series[1]) if not row[0].plain]
    assert not [p for peaks in softer for p in peaks if p.name == "V" and p.latency > 0.008]


def test_wave_v_of_virtual_people():
    series = [
        wave_studies.virtual(seed, sound, (80, 60, 40), stands_for=1200)[0]
        for seed in range(5)
        for sound in ("click", "500Hz")
    ]
    for counts in tally(series):
        assert counts["found"] >= 0.9 * counts.total() >= 18
        assert counts.keys() <= {"found", "unsure"}
