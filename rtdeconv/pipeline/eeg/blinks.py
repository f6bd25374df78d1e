"""Finds blinks in the electrodes and subtracts them, before a high-pass can draw them out."""

import math
from collections import deque

import numpy as np
from scipy import signal
from scipy.interpolate import CubicSpline
from scipy.ndimage import convolve1d

from rtdeconv.base.clock import TICK
from rtdeconv.pipeline.eeg.baseline import usual
from rtdeconv.pipeline.eeg.blink_model import BlinkModel, detrended

_RATE, _BAND = 128.0, 25.0  # Hz at which blinks are looked at, and below which they lie
_BEFORE, _AFTER = 0.4, 0.7  # s around the peak; the lids open slowly, and amplifiers overshoot
_EDGE = 0.08  # s that the smoothing reaches
_ALONE = 0.2  # s to each side in which nothing is taller than a blink's peak
_SMALLEST, _RATIO = 40.0, 8.0  # µV, beyond any evoked response, and times the usual RMS
_STRETCH, _STRETCHES, _WARM_UP = 0.6, 121, 6  # s of which the RMS is taken, and how many count
_QUIETEST = 0.5  # µV RMS that any electrode is allowed


class BlinkRemover:
    """Holds the electrodes back for as long as a blink takes, and passes them on in ticks.

    Attributes
    ----------
    delay : int
        The most samples that are held back.
    counts : dict
        Of the large, slow deflections: how many were "subtracted", and how many "left".
    """

    def __init__(self, sfreq: float, n_electrodes: int) -> None:
        self._tick, self._factor = max(round(TICK * sfreq), 1), max(int(sfreq // _RATE), 1)
        self._rate = rate = sfreq / self._factor
        self._lags = np.arange(-round(_BEFORE * rate), round(_AFTER * rate) + 1)
        self._edge = math.ceil(_EDGE * rate)
        self._zone = math.ceil(self._tick / self._factor) + 1  # in which peaks are sought
        self._taps = signal.firwin(2 * self._edge + 1, min(_BAND, 0.4 * rate), fs=rate)
        needed = (len(self._lags) + self._zone + 2 * self._edge) * self._factor
        self.delay = math.ceil(needed / self._tick) * self._tick
        self.counts = {"subtracted": 0, "left": 0}
        self._model = BlinkModel(self._lags / rate)
        self._sizes: deque[np.ndarray] = deque(maxlen=_STRETCHES)
        self._empty = np.empty((n_electrodes, 0))
        self._held, self._n_held = [self._empty], 0
        self._judged = -math.inf  # the newest peak, in thinned samples from the oldest held

    def push(self, data: np.ndarray) -> np.ndarray:
        """Take samples in µV, and return those that no blink can change any more."""
        self._held.append(data)
        self._n_held += data.shape[1]
        if self._n_held < self.delay:
            return self._empty
        line, done = np.hstack(self._held), 0
        while line.shape[1] - done >= self.delay:
            self._clean(line[:, done : done + self.delay])
            done += self._tick
            self._judged -= self._tick / self._factor
        self._held, self._n_held = [line[:, done:]], line.shape[1] - done
        return line[:, :done]

    def drain(self) -> np.ndarray:
        """All that is held, as it is."""
        line, self._held, self._n_held = np.hstack(self._held), [self._empty], 0
        self._judged = -math.inf
        return line

    def _clean(self, line: np.ndarray) -> None:
        factor, lags = self._factor, self._lags
        n = line.shape[1] // factor
        thin = line[:, : n * factor].reshape(len(line), n, factor).mean(axis=2)
        smooth = convolve1d(thin, self._taps, mode="nearest")
        self._sizes.append(detrended(smooth[:, : round(_STRETCH * self._rate)]).std(axis=1))
        if len(self._sizes) < _WARM_UP:
            return
        rms = np.maximum(usual(self._sizes), _QUIETEST)
        whole = np.isfinite(smooth.sum(axis=1) + rms)
        smooth[~whole], rms[~whole] = 0, np.inf
        if (peak := self._peak(smooth, rms)) is None:
            return
        self._judged = peak
        blink = self._model.explain(smooth[:, peak + lags], rms)
        self.counts["left" if blink is None else "subtracted"] += 1
        if blink is not None:
            centres = (peak + lags) * factor + (factor - 1) / 2
            at = np.arange(math.ceil(centres[0]), math.floor(centres[-1]) + 1)
            line[:, at] -= CubicSpline(centres, blink, axis=1)(at)

    def _peak(self, smooth: np.ndarray, rms: np.ndarray) -> int | None:
        """Where a blink may be at its largest, of the places whose whole window has now come."""
        off = smooth - np.median(smooth, axis=1, keepdims=True)
        size = np.linalg.norm(off / rms[:, None], axis=0)
        first, reach = self._edge - self._lags[0], round(_ALONE * self._rate)
        peak = first + int(size[first : first + self._zone].argmax())
        tallest = size[peak] >= size[peak - reach : peak + reach + 1].max()
        large = (np.abs(off[:, peak]) > np.maximum(_RATIO * rms, _SMALLEST)).any()
        return peak if tallest and large and peak > self._judged + reach else None
