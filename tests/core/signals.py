"""Recordings with a known response, made without the code under test."""

import numpy as np
from scipy import signal, sparse


def jittered(rng, sfreq, seconds, intervals=(0.015, 0.030), start=0.0):
    steps = rng.uniform(*intervals, int(seconds / intervals[0]) + 2)
    times = start + np.cumsum(steps)
    return np.round(times[times < seconds] * sfreq).astype(int)


def waves(times, parts):
    """A sum of Gaussians, each given as (latency, width, amplitude)."""
    return sum(a * np.exp(-0.5 * ((times - t) / w) ** 2) for t, w, a in parts)


BRAINSTEM = [(0.0017, 0.0002, 0.15), (0.0038, 0.00025, 0.2), (0.0058, 0.0004, 0.4)]
MIDDLE = [(0.018, 0.003, -0.6), (0.030, 0.004, 0.9), (0.042, 0.004, -0.5), (0.058, 0.007, 0.6)]
CORTICAL = [(0.105, 0.016, -1.5), (0.190, 0.030, 1.3), (0.320, 0.050, -0.5)]


def record(n_samples, onsets, responses, classes=None, first=0):
    """(C, n_samples): `responses` (K, C, J) added at each onset."""
    n_channels, length = responses.shape[1:]
    classes = np.zeros(len(onsets), int) if classes is None else classes
    eeg = np.zeros((n_channels, n_samples))
    for onset, a in zip(onsets + first, classes, strict=True):
        low, high = max(onset, 0), min(onset + length, n_samples)
        if low < high:
            eeg[:, low:high] += responses[a, :, low - onset : high - onset]
    return eeg


def coloured(rng, shape, sfreq, exponent=1.0, lowest=1.0):
    """Noise of unit variance whose power falls as 1/f**exponent above `lowest` Hz."""
    f = np.fft.rfftfreq(shape[-1], 1 / sfreq)
    gain = np.maximum(f, lowest) ** (-exponent / 2)
    noise = np.fft.irfft(np.fft.rfft(rng.standard_normal(shape)) * gain, shape[-1])
    return noise / noise.std(axis=-1, keepdims=True)


def blinks(rng, n_samples, sfreq, per_minute=12, size=300.0, width=0.3):
    """Raised-cosine blinks at random, at least a second apart."""
    shape = size * signal.windows.hann(round(width * sfreq))
    mean = 60 / per_minute
    onsets = jittered(rng, sfreq, n_samples / sfreq - 1, (1.0, 2 * mean - 1))
    return record(n_samples, onsets, shape[None, None])[0]


def design_matrix(n_samples, onsets, length, classes=None, first=0):
    classes = np.zeros(len(onsets), int) if classes is None else classes
    rows = (onsets[:, None] + first + np.arange(length)).ravel()
    columns = (classes[:, None] * length + np.arange(length)).ravel()
    inside = (rows >= 0) & (rows < n_samples)
    entries = (np.ones(inside.sum()), (rows[inside], columns[inside]))
    return sparse.csr_array(entries, (n_samples, (classes.max() + 1) * length))


def least_squares(eeg, onsets, length, classes=None, first=0, keep=None):
    """(K, C, J) by a dense solve on the samples in `keep`."""
    design = design_matrix(eeg.shape[1], onsets, length, classes, first)
    if keep is not None:
        design, eeg = design[np.flatnonzero(keep)], eeg[:, keep]
    x = np.linalg.solve((design.T @ design).toarray(), design.T @ eeg.T)
    return x.reshape(-1, length, len(eeg)).transpose(0, 2, 1)
