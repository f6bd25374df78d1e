"""The experiment of de la Torre et al. (2019), simulated, and the figures that they report."""

import numpy as np

from rtdeconv.core.iterations import irsa_step
from rtdeconv.core.options import Window
from rtdeconv.core.reference import autocorrelation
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


def step(onsets):
    """The alpha that the solver "irsa" takes for these onsets."""
    column = autocorrelation(onsets, LENGTH)
    lags = np.r_[column[:0:-1], column][None, None, None]
    return irsa_step(BlockToeplitz(lags, Space(Window(SFREQ, 0, LENGTH))))[0]
