"""How often the bands of derived traces hold the truth. Each channel is a recording of its own."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import signal

from rtdeconv import combine, deconvolve, difference, grand_average, zero_phase
from tests.core import signals
from tests.core.studies import EVERYTHING

SIDE_BY_SIDE = 10


def at_random(*shares):
    return lambda rng, n: rng.choice(len(shares), n, p=shares)


def in_turn(rng, n):
    return np.arange(n) % 2


def one_after_another(rng, n):
    return np.arange(n) * 3 // n


def second_joins_at(share):
    return lambda rng, n: rng.integers(2, size=n) * (np.arange(n) >= share * n)


def beside_a_third(rng, n):
    return np.where(rng.random(n) < 0.5, 2, np.arange(n) >= n / 2)


def falling(exponent):
    return lambda rng, shape, sfreq: signals.coloured(rng, shape, sfreq, exponent)


def bursts(rng, shape, sfreq):
    """Five times the noise for one second in five."""
    loud = (np.arange(shape[1]) / sfreq + rng.uniform(0, 5, (shape[0], 1))) % 5 < 1
    return signals.coloured(rng, shape, sfreq) * np.where(loud, 5, 1)


def alpha(rng, shape, sfreq):
    """A rhythm of 9 to 11 Hz with four times the power of the rest."""
    band = signal.butter(2, (9, 11), "band", fs=sfreq, output="sos")
    rhythm = signal.sosfilt(band, rng.standard_normal(shape))
    return signals.coloured(rng, shape, sfreq) + 2 * rhythm / rhythm.std()


@dataclass(frozen=True)
class Design:
    """Classes "0", "1" and so on that share one sequence. Their responses differ in size."""

    sfreq: float
    tmax: float
    intervals: tuple[float, float]
    seconds: float
    parts: list
    order: Callable
    highpass: float | None = None  # of the noise
    options: dict = field(default_factory=dict)
    noise: Callable = falling(1)

    def record(self, seed, n_channels=SIDE_BY_SIDE):
        """An estimate, and one with the true responses as its data."""
        rng, n_samples = np.random.default_rng(seed), round(self.seconds * self.sfreq)
        times = np.arange(round(self.tmax * self.sfreq) + 1) / self.sfreq
        onsets = signals.jittered(rng, self.sfreq, self.seconds - self.tmax - 0.1, self.intervals)
        classes = np.asarray(self.order(rng, len(onsets)), int)
        sizes = 1 + np.arange(classes.max() + 1)[:, None, None] / 2
        truth = sizes * signals.waves(times, self.parts)
        noise = self.noise(rng, (n_channels, n_samples), self.sfreq)
        if self.highpass:
            noise = signal.lfilter(*signal.butter(2, self.highpass, "high", fs=self.sfreq), noise)
        eeg = signals.record(n_samples, onsets, truth, classes) + 5 * noise
        found = deconvolve(
            eeg, onsets, self.sfreq, 0, self.tmax, classes, statistics=True, **self.options
        )
        return found, replace(found, data=truth.repeat(len(noise), axis=1))


ODDBALL = Design(250, 0.5, (0.45, 0.55), 240, signals.CORTICAL, at_random(0.85, 0.15))
FAST_ODDBALL = replace(ODDBALL, intervals=(0.1, 0.2), seconds=120)
POLARITIES = Design(8000, 0.015, (0.015, 0.030), 30, signals.BRAINSTEM, in_turn, 100)
OVERLAPPING = Design(1000, 0.1, (0.015, 0.030), 60, signals.MIDDLE, at_random(0.5, 0.5))
HEAVY = Design(250, 1.0, (0.015, 0.030), 120, signals.CORTICAL, at_random(0.5, 0.5))


def _difference(estimates):
    return difference(estimates[0], 1, 0)


def _sum(estimates):
    return combine(estimates[0], {0: 1, 1: 1})


def _interaction(estimates):
    return difference(estimates[0], 2, 0, 1)


def _filtered(**edges):
    return lambda estimates: zero_phase(_difference(estimates), **edges)


def _mean_difference(band):
    return lambda estimates: grand_average([_difference([e]) for e in estimates], band)


_SUBJECTS = [OVERLAPPING, replace(OVERLAPPING, sfreq=1024), replace(OVERLAPPING, sfreq=600)]
# By name, the recordings and what is made of their estimates.
CASES = {
    "oddball": ([ODDBALL], _difference),
    "oddball of a minute": ([replace(ODDBALL, seconds=60)], _difference),
    "oddball, overlapping": ([FAST_ODDBALL], _difference),
    "oddball, low-pass 20 Hz": ([ODDBALL], _filtered(lowpass=20)),
    "oddball, 2-8 Hz": ([ODDBALL], _filtered(highpass=2, lowpass=8)),
    "polarities, difference": ([POLARITIES], _difference),
    "polarities, sum": ([POLARITIES], _sum),
    "polarities, 150-1500 Hz": ([POLARITIES], _filtered(highpass=150, lowpass=1500)),
    "4 windows, difference": ([OVERLAPPING], _difference),
    "4 windows, joins at 50%": ([replace(OVERLAPPING, order=second_joins_at(0.5))], _difference),
    "4 windows, in turn": ([replace(OVERLAPPING, order=in_turn)], _difference),
    "4 windows, all options": (
        [replace(OVERLAPPING, options=EVERYTHING | {"tail": 0.3})],
        _difference,
    ),
    "44 windows, difference": ([HEAVY], _difference),
    "44 windows, sum": ([HEAVY], _sum),
    "44 windows, subspace": ([replace(HEAVY, options={"subspace": 40})], _filtered(lowpass=30)),
    "44 windows, joins at 5%": ([replace(HEAVY, order=second_joins_at(0.05))], _difference),
    "44 windows, joins at 50%": ([replace(HEAVY, order=second_joins_at(0.5))], _difference),
    "44 windows, each beside a third": ([replace(HEAVY, order=beside_a_third)], _difference),
    "binaural, interleaved": ([replace(OVERLAPPING, order=at_random(*[1 / 3] * 3))], _interaction),
    "binaural, one after another": ([replace(OVERLAPPING, order=one_after_another)], _interaction),
    "separate recordings": ([OVERLAPPING] * 2, lambda estimates: difference(*estimates)),
    "grand average of three rates": (_SUBJECTS, _mean_difference("noise")),
    "grand average, by scatter": (_SUBJECTS, _mean_difference("subjects")),
}  # fmt: skip


def held_out(real=None):
    """Like `CASES`, in noises that did not shape the method. `real` is EEG at 256 Hz."""
    noises = {"white": falling(0), "1/f²": falling(2), "bursts": bursts, "alpha": alpha}
    designs = {"oddball": replace(ODDBALL, seconds=120), "4 windows": OVERLAPPING}
    cases = {
        f"{name}, {kind}": ([replace(design, noise=noise)], _difference)
        for name, design in designs.items()
        for kind, noise in noises.items()
    }
    if real is not None:
        human = {"sfreq": 256, "seconds": 120, "highpass": 1}
        human["noise"] = lambda *_: (real - real.mean(axis=1, keepdims=True)) / 5
        for name, design in designs.items():
            cases[f"{name}, human EEG"] = [replace(design, **human)], _difference
    return cases


def coverage(runs, designs, derive, seed):
    """The share of latencies whose band holds the truth, and the share of traces with a band."""
    inside, given = [], []
    for first in range(0, runs, SIDE_BY_SIDE):
        pairs = [design.record([seed, first, n]) for n, design in enumerate(designs)]
        found, truth = (derive(list(estimates)) for estimates in zip(*pairs, strict=True))
        has_band = np.isfinite(found.stderr).all(axis=2)
        inside.extend(
            (np.abs(found.data - truth.data) <= 1.96 * found.stderr)[has_band].mean(axis=1)
        )
        given.extend(has_band.ravel())
    return np.mean(inside) if inside else np.nan, np.mean(given)
