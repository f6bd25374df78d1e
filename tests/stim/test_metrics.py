import numpy as np
import pytest
from scipy.signal import lfilter

from rtdeconv import deconvolve
from rtdeconv.base.errors import InputError
from rtdeconv.stim import (
    deconvolve_loop,
    fit_exponent,
    inverse_filter,
    jitter_ratio,
    noise_gain,
    optimise_loop,
)
from rtdeconv.stim.metrics import overlap_penalty, penalty_spectrum, sequence_warning
from rtdeconv.stim.sequences import CLAD, Loop, parse_sequence
from tests.support import accuracy

# Peng et al. (2017), Table 1: intervals in ms, C_dec, G_dec.
TABLE = [
    ((27.2, 36.8, 36.8, 20.8, 32.0, 19.2, 16.0, 16.0), 0.52, 0.68),
    ((16.0, 16.0, 32.0, 36.8, 19.2, 27.2, 20.8, 36.8), 0.72, 0.74),
    ((16.0, 16.0, 36.8, 20.8, 19.2, 32.0, 36.8, 27.2), 2.62, 1.19),
    ((16.0, 19.2, 16.0, 20.8, 36.8, 32.0, 36.8, 27.2), 3.01, 1.60),
    ((16.0, 19.2, 16.0, 36.8, 36.8, 20.8, 32.0, 27.2), 0.71, 1.91),
    ((16.0, 32.0, 16.0, 36.8, 36.8, 19.2, 20.8, 27.2), 4.46, 2.00),
    ((16.0, 16.0, 19.2, 20.8, 32.0, 27.2, 36.8, 36.8), 0.98, 2.93),
    ((16.0, 19.2, 27.2, 20.8, 16.0, 36.8, 32.0, 36.8), 1.23, 3.21),
    ((16.0, 19.2, 20.8, 32.0, 36.8, 16.0, 36.8, 27.2), 1.67, 3.44),
    ((16.0, 16.0, 20.8, 36.8, 32.0, 19.2, 27.2, 36.8), 2.03, 3.63),
    ((16.0, 32.0, 19.2, 36.8, 16.0, 36.8, 20.8, 27.2), 1.92, 4.56),
    ((16.0, 19.2, 16.0, 32.0, 36.8, 36.8, 27.2, 20.8), 1.85, 4.68),
    ((16.0, 19.2, 16.0, 36.8, 36.8, 32.0, 20.8, 27.2), 2.06, 5.70),
    ((16.0, 16.0, 19.2, 36.8, 32.0, 20.8, 27.2, 36.8), 2.10, 5.93),
    ((16.0, 16.0, 19.2, 36.8, 32.0, 20.8, 36.8, 27.2), 1.93, 6.52),
]


def row(number):
    return np.array(TABLE[number - 1][0]) / 1000


def coloured(n, exponent, seed=0):
    spectrum = np.fft.rfft(np.random.default_rng(seed).standard_normal(n))
    return np.fft.irfft(spectrum * np.arange(1, spectrum.size + 1) ** -float(exponent), n)


@pytest.fixture(scope="module")
def optimised():
    return optimise_loop(8, 0.016, 0.0368, 10, 350, rate=39)


@pytest.mark.parametrize(("ms", "c_dec", "g_dec"), TABLE)
def test_pengs_table(ms, c_dec, g_dec):
    soas = np.array(ms) / 1000
    assert noise_gain(soas, 10, 350, exponent=0) == pytest.approx(c_dec, abs=0.01)
    assert noise_gain(soas, 10, 350, exponent=0.76) == pytest.approx(g_dec, abs=0.01)
    assert jitter_ratio(soas) == pytest.approx(0.81, abs=0.005)


def test_the_default_exponent_is_one():
    gain = noise_gain(list(CLAD), 10, 350)
    assert type(gain) is float and gain == pytest.approx(0.75, abs=0.005)


def test_a_loop_with_a_null_has_infinite_gain():
    assert noise_gain([0.025] * 8, 10, 350) == np.inf


@pytest.mark.parametrize(
    "arguments",
    [
        ([], 10, 350),
        ([0.02, np.nan], 10, 350),
        ([0.02, 0], 10, 350),
        ([[0.02]], 10, 350),
        (CLAD, 350, 10),
        (CLAD, 10, np.inf),
        (CLAD, 10, 350, np.nan),
        ([1e300], 10, 350),
    ],
)
def test_bad_arguments(arguments):
    with pytest.raises(InputError):
        noise_gain(*arguments)


def test_the_optimiser_beats_the_published_loop_within_its_bounds(optimised):
    assert noise_gain(optimised, 10, 350) <= 0.55
    assert optimised.min() >= 0.016 and optimised.max() <= 0.0368
    assert abs(1 / optimised.mean() / 39 - 1) <= 0.02
    assert inverse_filter(optimised, 0, 360)[1].max() < 2.5  # no null parked beside the band


def test_the_search_is_repeatable_and_can_be_stopped():
    calls = []
    first = optimise_loop(5, 0.01, 0.03, 10, 200, rate=50, tolerance=0, starts=2)
    again = optimise_loop(
        5, 0.01, 0.03, 10, 200, rate=50, tolerance=0, progress=lambda: calls.append(1) or calls[1:]
    )
    assert np.array_equal(first, again) and first.sum() == pytest.approx(0.1)
    with pytest.raises(InputError, match=r"33\.3 to 100\.0 Hz"):
        optimise_loop(5, 0.01, 0.03, 10, 200, rate=20)


@pytest.mark.parametrize("exponent", [0.5, 1.0])
@pytest.mark.parametrize("which", [1, 3, 6, 14, "optimised"])
def test_predicted_gain_matches_the_gain_on_simulated_noise(which, exponent, optimised):
    """Rounds are cut from one long record, averaged, and solved as a plain linear system."""
    sfreq = 2500
    soas = optimised if which == "optimised" else row(which)
    ends = np.round(np.cumsum(soas) * sfreq).astype(int)
    n = ends[-1]
    # As an amplifier would, take out the slow drift that would leak into every harmonic.
    noise = lfilter([1, -1], [1, -np.exp(-2 * np.pi * 2 / sfreq)], coloured(2**19, exponent))
    before = noise[: 1000 * n].reshape(250, 4, n).mean(axis=1)
    matrix = sum(np.roll(np.eye(n), onset, axis=0) for onset in ends % n)
    after = np.linalg.solve(matrix.T @ matrix + 1e-9 * np.eye(n), matrix.T @ before.T).T
    band = slice(round(10 * n / sfreq) + 1, round(350 * n / sfreq) + 2)
    power = [np.mean(np.abs(np.fft.rfft(x)[:, band]) ** 2) for x in (after, before)]
    measured = 10 * np.log10(power[0] / power[1])
    assert measured == pytest.approx(20 * np.log10(noise_gain(soas, 10, 350, exponent)), abs=1)


def test_the_loop_inverse_recovers_a_response():
    sfreq, n = 2500, 512
    response = np.random.default_rng(1).standard_normal((2, n))
    onsets = np.round((np.cumsum(CLAD) - CLAD) * sfreq).astype(int)
    average = sum(np.roll(response, onset, axis=1) for onset in onsets)
    assert accuracy(deconvolve_loop(average, CLAD, sfreq), response) > 200
    with pytest.raises(InputError, match="exactly one round"):
        deconvolve_loop(average[:, :500], CLAD, sfreq)
    with pytest.raises(InputError, match="no energy at 10 Hz"):
        deconvolve_loop(np.ones(100), [0.025] * 4, 1000)


@pytest.mark.parametrize("exponent", [0, 0.5, 1])
def test_the_exponent_of_noise_is_found_despite_hum(exponent):
    noise = coloured(60_000, exponent)
    hum = 3 * noise.std() * np.sin(2 * np.pi * 50 * np.arange(noise.size) / 1000)
    data = [noise + hum, np.zeros(noise.size)]
    assert fit_exponent(data, 1000, 10, 350) == pytest.approx(exponent, abs=0.05)
    with pytest.raises(InputError, match="500 Hz"):
        fit_exponent(data, 1000, 10, 600)


@pytest.mark.parametrize("text", ["15-30ms", "poisson:mean=25ms,min=15ms"])
def test_the_penalty_of_a_random_sequence_matches_least_squares(text):
    sequence, sfreq, rng = parse_sequence(text), 1000, np.random.default_rng(2)
    soas = np.fromiter(sequence.intervals(rng), float, 3000)
    onsets = np.round(np.cumsum(soas) * sfreq).astype(int)
    noise = rng.standard_normal((24, onsets[-1] + 1100))
    traces = deconvolve(noise, onsets, sfreq, tmin=0, tmax=0.999).data[0]
    power = np.mean(np.abs(np.fft.rfft(traces)) ** 2, axis=0) * soas.size / 1000
    frequencies, predicted = penalty_spectrum(sequence, 10, 350)
    measured = power[frequencies.astype(int)]
    for part in (slice(0, 15), slice(25, 45), slice(100, None)):
        assert abs(10 * np.log10(measured[part].mean() / predicted[part].mean())) < 1
    assert overlap_penalty(Loop(soas), 10, 350) == pytest.approx(
        overlap_penalty(sequence, 10, 350), abs=1
    )


def test_only_bad_sequences_get_a_warning():
    good = ["15-30ms", "480-960ms", "2s", "clad", "mls:order=6,min=2ms", "mls:order=12,min=1ms"]
    assert [sequence_warning(parse_sequence(text), 10, 350) for text in good] == [None] * 6
    bad = [parse_sequence("24-26ms"), Loop(row(6)), Loop(row(14)), Loop([0.02, 0.03] * 300)]
    assert all("deconvolves badly" in sequence_warning(sequence, 10, 350) for sequence in bad)
    assert "constant" in sequence_warning(parse_sequence("25ms"), 10, 350)
