"""The experiment of de la Torre et al. (2019), simulated, and the figures that they report."""

import numpy as np

from rtdeconv.core.iterations import irsa_step
from rtdeconv.core.options import Window
from rtdeconv.core.subspace import Space
from rtdeconv.core.toeplitz import BlockToeplitz
from tests.core import signals

SFREQ = LENGTH = 14_700
TMAX = (LENGTH - 1) / SFREQ
SECONDS = 684
RESPONSE = signals.waves(
    np.arange(LENGTH) / SFREQ, signals.BRAINSTEM + signals.MIDDLE + signals.CORTICAL
)
# Intervals in seconds: alpha, and iterations to 120 dB.
FAST_IRSA = {
    (0.480, 0.960): (0.829, 34),
    (0.240, 0.480): (0.521, 267),
    (0.120, 0.240): (0.283, 714),
    (0.060, 0.120): (0.155, 1455),
    (0.030, 0.060): (0.0811, 3140),
    (0.015, 0.030): (0.0416, 6291),
}


def recording(intervals, noise=5.0):
    rng = np.random.default_rng(0)
    onsets = signals.jittered(rng, SFREQ, SECONDS - 1, intervals)
    eeg = signals.record(SECONDS * SFREQ, onsets, RESPONSE[None, None])[0]
    if noise:
        for piece in eeg.reshape(18, -1):
            piece += noise * signals.coloured(rng, piece.shape, SFREQ)
    return eeg, onsets


def mean_step(intervals):
    """The alpha that the solver "irsa" takes, as a mean over four sequences.

    At 120-240 ms it varies by 1% from one random sequence to the next.
    """
    steps = []
    for seed in range(4):
        onsets = signals.jittered(np.random.default_rng(seed), SFREQ, SECONDS - 1, intervals)
        distances = np.concatenate([onsets[k:] - onsets[:-k] for k in range(1, 70)])
        column = np.bincount(distances[distances < LENGTH], minlength=LENGTH) / len(onsets)
        lags = np.r_[column[:0:-1], 1, column[1:]][None, None, None]
        steps.append(irsa_step(BlockToeplitz(lags, Space(Window(SFREQ, 0, LENGTH))))[0])
    return np.mean(steps)
