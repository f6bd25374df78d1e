"""Simulations with a known truth. Tests run them small; scripts/validate_statistics.py in full.

Each response ends within its window, so that one method is measured at a time. tail_studies.py
has the whole response.
"""

from dataclasses import dataclass

import numpy as np

from rtdeconv import Deconvolver, deconvolve
from rtdeconv.core.subspace import ldfds_basis
from tests.core import signals
from tests.support import accuracy

EVERYTHING = {"reject": "auto", "weighting": True, "whiten": True}
_SIDE_BY_SIDE = 10  # recordings that share their onsets, run as channels


@dataclass(frozen=True)
class Paradigm:
    sfreq: float
    tmax: float
    intervals: tuple[float, float]
    seconds: float
    parts: tuple

    @property
    def response(self):
        times = np.arange(round(self.tmax * self.sfreq) + 1) / self.sfreq
        return signals.waves(times, self.parts)

    def recordings(self, runs, exponent=1.0, seed=0, seconds=None):
        """Yields (rng, onsets, noise) until `runs` channels of noise have been made."""
        seconds = seconds or self.seconds
        for first in range(0, runs, _SIDE_BY_SIDE):
            rng = np.random.default_rng([seed, first])
            shape = (min(_SIDE_BY_SIDE, runs - first), round(seconds * self.sfreq))
            onsets = signals.jittered(rng, self.sfreq, seconds - self.tmax - 0.1, self.intervals)
            yield rng, onsets, signals.coloured(rng, shape, self.sfreq, exponent)

    def evoked(self, onsets, n_samples):
        return signals.record(n_samples, onsets, self.response[None, None])


PARADIGMS = {
    "brainstem": Paradigm(8000, 0.012, (0.004, 0.008), 30, tuple(signals.BRAINSTEM)),
    "middle": Paradigm(1000, 0.1, (0.015, 0.030), 60, tuple(signals.MIDDLE)),
    "cortical": Paradigm(500, 1.0, (0.015, 0.030), 300, (*signals.MIDDLE, *signals.CORTICAL)),
}


def _decibels(errors, reference):
    return 10 * np.log10(np.sum(np.square(errors)) / np.sum(np.square(reference)))


def blink_loss(runs, exponent, **options):
    """Noise with 12 blinks a minute rejected, in dB over least squares on the clean samples."""
    p, ours, best = PARADIGMS["cortical"], [], []
    for rng, onsets, noise in p.recordings(runs * _SIDE_BY_SIDE, exponent):
        blinks = signals.blinks(rng, noise.shape[1], p.sfreq)
        eeg = p.evoked(onsets, noise.shape[1]) + 5 * noise + blinks
        ours.append(deconvolve(eeg, onsets, p.sfreq, 0, p.tmax, reject=60, **options).data)
        best.append(signals.least_squares(eeg, onsets, len(p.response), keep=blinks == 0))
    return _decibels(np.array(ours) - p.response, np.array(best) - p.response)


def gain(runs, exponent, bursts=None, **options):
    """dB by which `options` lower the error of a middle-latency response.

    `bursts` is the length in seconds of stretches, a fifth of the time, with five times the noise.
    """
    p, plain, ours = PARADIGMS["middle"], [], []
    for rng, onsets, noise in p.recordings(runs, exponent):
        if bursts:
            times = np.arange(noise.shape[1]) / p.sfreq
            phase = rng.uniform(0, 5, (len(noise), 1))
            noise = noise * np.where((times / bursts + phase) % 5 < 1, 5, 1)
        eeg = p.evoked(onsets, noise.shape[1]) + 5 * noise
        plain.extend(deconvolve(eeg, onsets, p.sfreq, 0, p.tmax).data[0] - p.response)
        ours.extend(deconvolve(eeg, onsets, p.sfreq, 0, p.tmax, **options).data[0] - p.response)
    return _decibels(plain, ours)


def coverage(runs, p, **options):
    """Share of latencies at which the 95% band holds the truth, under 1/f noise."""
    inside = []
    for _, onsets, noise in p.recordings(runs):
        eeg = p.evoked(onsets, noise.shape[1]) + 5 * noise
        found = deconvolve(eeg, onsets, p.sfreq, 0, p.tmax, statistics=True, **options)
        inside.extend(np.abs(found.data[0] - p.response) <= 1.96 * found.stderr[0])
    return np.mean(inside)


def first_detections(eeg, onsets, sfreq, tmax, **options):
    """For each channel, the first second at whose end a response was declared, or infinity."""
    dec = Deconvolver(sfreq, len(eeg), 0, tmax, statistics=True, max_delay=0, **options)
    dec.push_events(onsets)
    first = np.full(len(eeg), np.inf)
    for second, start in enumerate(range(0, eeg.shape[1], round(sfreq)), 1):
        dec.push_samples(eeg[:, start : start + round(sfreq)])
        # What an estimate would declare, without the cost of solving for its trace.
        declared = dec.snapshot().verdicts.p_values[:-1, 0] <= options.get("alpha", 0.01)
        first[declared] = np.minimum(first[declared], second)
    assert (dec.estimate().detected[0] == declared).all()
    return first


def false_alarms(runs, p, **options):
    """Recordings of 1/f noise alone in which a response was ever declared."""
    return sum(
        int(np.isfinite(first_detections(noise, onsets, p.sfreq, p.tmax, **options)).sum())
        for _, onsets, noise in p.recordings(runs, seed=1)
    )


def real_noise(folder):
    """Two minutes of the eight unfiltered channels of two Muse runs, at 256 Hz."""
    files = [np.loadtxt(f, delimiter=",", skiprows=1).T[1:5] for f in sorted(folder.glob("*.csv"))]
    return np.vstack([file[:, :30_720] for file in files])


def real_false_alarms(folder, runs, tmax, intervals, **options):
    """The same on `real_noise`, with `runs` sets of onsets."""
    eeg, alarms = real_noise(folder), 0
    for run in range(runs):
        onsets = signals.jittered(np.random.default_rng(run), 256, eeg.shape[1] / 256, intervals)
        alarms += int(np.isfinite(first_detections(eeg, onsets, 256, tmax, **options)).sum())
    return alarms


def subspace_effect(runs):
    """What LDFDS at 40 functions a decade gains and loses, at 14,700 Hz with a 1 s window."""
    parts = (*signals.BRAINSTEM, *signals.MIDDLE, *signals.CORTICAL)
    p = Paradigm(14700, 1.0, (0.015, 0.030), 60, parts)
    results = {}
    for name, exponent in (("white", 0), ("1/f", 1)):
        full, reduced = [], []
        for _, onsets, noise in p.recordings(runs, exponent):
            full.extend(deconvolve(noise, onsets, p.sfreq, 0, p.tmax).data[0])
            reduced.extend(deconvolve(noise, onsets, p.sfreq, 0, p.tmax, subspace=40).data[0])
        results[f"less {name} noise"] = _decibels(full, reduced)
    for extra in (0, 3):
        basis = ldfds_basis(len(p.response), 40, extra=extra)
        large_at_end = p.response + np.linspace(0, 1, len(p.response)) ** 4
        for name, x in (("response", p.response), ("response large at the end", large_at_end)):
            results[f"{name} kept by {len(basis)} functions"] = accuracy(x @ basis.T @ basis, x)
    kept = p.response @ basis.T @ basis
    results["its first 10 ms kept"] = accuracy(kept[:147], p.response[:147])
    return results
