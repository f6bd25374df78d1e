"""Damping the frequencies that nearly periodic events leave undetermined.

Least squares divides the EEG by the spectrum of the events, which is 1 where they are random. A
voice's pulses have hardly any power below their pitch and between its harmonics. There the spectrum
is raised to a floor: the noise is bounded, the response is too small by the ratio of the two, and
every other frequency is left alone, as it would not be by a ridge. The floor sinks as events come,
so a long recording ends as plain least squares.
"""

from copy import copy

import numpy as np
from scipy import fft
from scipy.signal.windows import parzen

from rtdeconv.base.text import quote
from rtdeconv.core.options import Options
from rtdeconv.core.sums import Sums

_HIGHEST_FLOOR = 0.1  # a trough of under 10 dB is no sign of periodic events
_NAMED = 0.9  # a band is named where less than this much of the response is left
_APART = 1.1  # bands that are nearer than this ratio are named as one
_MOST_BANDS = 3  # that are named one by one


def _spectra(sums: Sums) -> np.ndarray:
    """(1 or C, K, reach + 1) each class's own, from 0 to half the sampling rate."""
    n, reach = len(sums.c), sums.reach
    lags = np.einsum("naal->nal", sums.c) / np.where(sums.live, sums.weight, np.inf)[:n, :, None]
    # This taper keeps the peak at 0 Hz out of the troughs, and the spectrum above zero.
    even = (lags[..., reach:] + lags[..., reach::-1]) / 2 * parzen(2 * reach + 1)[reach:]
    return np.where(sums.live[:n, :, None], fft.dct(even, type=1), 1)


def _floor(sums: Sums, n_events: float) -> np.ndarray:
    count = sums.effective_count[: len(sums.c), :, None]
    return n_events / np.maximum(count, n_events / _HIGHEST_FLOOR)


def hold_back(sums: Sums, n_events: float | None) -> Sums:
    """`sums` in whose troughs the noise is at most what so many random events would leave."""
    if n_events is None:
        return sums
    lack = np.maximum(_floor(sums, n_events) - _spectra(sums), 0)
    if not lack.any():
        return sums
    half = fft.idct(lack, type=1) * sums.weight[: len(lack), :, None]
    damped = copy(sums)
    damped.c = sums.c.copy()
    np.einsum("naal->nal", damped.c)[...] += np.concatenate([half[..., :0:-1], half], axis=2)
    return damped


def held_bands(sums: Sums, options: Options, sfreq: float) -> list[str]:
    """For each class, the bands that `hold_back` damps, such as "24-60 Hz"."""
    if (n_events := options.hold_back) is None or options.solver == "average":
        return [""] * len(sums.members)
    texts, step = [], sfreq / 2 / sums.reach
    for held in (_spectra(sums) < _NAMED * _floor(sums, n_events)).any(axis=0):
        edges = np.flatnonzero(np.diff(held, prepend=False, append=False)).reshape(-1, 2)
        apart = np.flatnonzero(edges[1:, 0] > _APART * edges[:-1, 1])
        edges = np.c_[
            np.r_[edges[:1, 0], edges[apart + 1, 0]], np.r_[edges[apart, 1], edges[-1:, 1]]
        ]
        bands = np.clip((edges - 0.5) * step, 0, sfreq / 2)
        text = ", ".join(f"{low:.0f}-{high:.0f} Hz" for low, high in bands[:_MOST_BANDS])
        if len(bands) > _MOST_BANDS:
            text += f" and more up to {bands[-1, 1]:.0f} Hz"
        texts.append(text)
    return texts


def explain(label: str, bands: str) -> str:
    return (
        f"The events of {quote(label)} are too nearly periodic to determine {bands} yet, so that "
        "is held back. Waves at those frequencies are too small, by more than the band shows."
    )
