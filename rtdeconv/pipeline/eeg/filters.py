"""Causal band-pass and notch filtering of chunks."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import signal

from rtdeconv.base.errors import InputError
from rtdeconv.base.units import HIGHEST_FILTER

_NOTCH_Q = 30
_RING_PER_SAMPLE = 20  # a short hole disturbs the filter less than a long one


class CausalFilter:
    """Butterworth high-pass and second-order low-pass, with notches.

    Each channel starts as if its first value had always been there, so an electrode's offset
    causes no transient. It starts again in the same way after NaN samples, and stays NaN while
    the filter rings. A low-pass or notch too high for the rate is left out; None is no step.

    Attributes
    ----------
    ring : int
        Samples until the response to a step is within 5% of its end.
    """

    def __init__(
        self,
        sfreq: float,
        n_channels: int,
        highpass: float | None = None,
        lowpass: float | None = None,
        notch: Sequence[float] = (),
        highpass_order: int = 2,
    ) -> None:
        top = HIGHEST_FILTER * sfreq
        if highpass and highpass >= top:
            raise InputError(
                f"A high-pass of {highpass:g} Hz leaves nothing of EEG sampled at {sfreq:g} Hz. "
                "Lower --highpass, or choose another --preset."
            )
        sections = [np.hstack(signal.iirnotch(f, _NOTCH_Q, fs=sfreq)) for f in notch if f < top]
        first = len(sections)
        if highpass:
            sections += [signal.butter(highpass_order, highpass, "high", fs=sfreq, output="sos")]
        if lowpass and lowpass < top:
            sections += [signal.butter(2, lowpass, fs=sfreq, output="sos")]
        self._sos = np.vstack(sections) if sections else np.empty((0, 6))
        self._highpass = slice(first, first + (highpass_order + 1) // 2 * bool(highpass))
        self._passes_offset = not highpass
        self._n_channels = n_channels
        self.ring = 0
        if sections:
            step = signal.sosfilt(self._sos, np.ones(int(5 * sfreq) + 1))
            self.ring = int(np.flatnonzero(abs(step - self._passes_offset) > 0.05).max(initial=0))
            self.ring += 1
        self.restart()

    def restart(self) -> None:
        """The next sample does not follow from the last."""
        channels = self._n_channels
        self._state = np.zeros((len(self._sos), channels, 2))
        self._offset = np.zeros((channels, 1))  # the jumps across holes, which are not filtered
        self._last = np.zeros((channels, 1))  # the newest value that was not NaN
        self._last_at = np.full((channels, 1), -1)
        self._blank_until = np.zeros((channels, 1), dtype=int)
        self._n, self._calm = 0, False  # calm: the last chunk had no hole, and nothing is blanked

    @property
    def baseline(self) -> np.ndarray:
        """The high-pass's state, (sections, n_channels, 2), which may be written to."""
        return self._state[self._highpass]

    def ringing(self, n: int) -> np.ndarray:
        """Shapes of `n` samples, whose sums are all the tails that the high-pass can leave."""
        poles = np.array([p for s in self._sos[self._highpass] for p in np.roots(s[3:]) if p])
        modes = poles.astype(complex)[:, None] ** np.arange(n)
        return np.where(poles.imag[:, None] < 0, modes.imag, modes.real)

    def rebase(self, channels: np.ndarray) -> None:
        """Go on as if these channels had always had their newest value."""
        self._state[:, channels], self._offset[channels] = 0, self._last[channels]

    def blank(self, channel: int, samples: int) -> None:
        """Give NaN for a channel's next samples."""
        self._blank_until[channel] = max(self._blank_until[channel, 0], self._n + samples)
        self._calm = False

    def __call__(self, data: np.ndarray) -> np.ndarray:
        """Filter the next (n_channels, n) samples."""
        if not self._sos.size:
            return data
        start, self._n = self._n, self._n + data.shape[1]
        if self._calm and not math.isnan(data.sum()):
            self._last_at.fill(self._n - 1)
            return self._run(data, self._offset)
        troubled = np.isnan(data.sum(axis=1, keepdims=True)) | (self._blank_until > start)
        troubled |= self._last_at < max(start - 1, 0)
        self._last_at[~troubled] = self._n - 1
        rows = np.flatnonzero(troubled)
        self._calm = not rows.size
        if self._calm:
            return self._run(data, self._offset)
        offset, filled = np.repeat(self._offset, data.shape[1], axis=1), data.copy()
        filled[rows], offset[rows], blank = self._bridge(data[rows], rows, start)
        self._offset = offset[:, -1:].copy()
        out = self._run(filled, offset)
        out[rows] = np.where(blank, np.nan, out[rows])
        return out

    def _run(self, filled: np.ndarray, offset: np.ndarray) -> np.ndarray:
        self._last = filled[:, -1:].copy()
        out = filled - offset
        for section, state in zip(self._sos, self._state, strict=True):
            # On a short chunk, sosfilt's checks take five times as long as this does.
            out, state[:] = signal.lfilter(section[:3], section[3:], out, zi=state)
        if self._passes_offset:
            out += offset
        return out

    def _bridge(self, data: np.ndarray, rows: np.ndarray, start: int) -> tuple[np.ndarray, ...]:
        """Hold each channel through its holes: the values, their offsets, and what to blank."""
        at = np.arange(start, self._n)
        good = ~np.isnan(data)
        latest = np.hstack([self._last_at[rows], np.where(good, at, -1)])
        latest = np.maximum.accumulate(latest, axis=1)
        held = np.hstack([self._last[rows], data])
        held = np.take_along_axis(held, np.maximum(latest - start + 1, 0), axis=1)
        hole = np.where(good, at - latest[:, :-1] - 1, 0)
        resumes = (hole > 0) | (good & (at == 0))
        offset = self._offset[rows] + np.cumsum(np.diff(held) * resumes, axis=1)
        until = np.maximum.accumulate(at + np.minimum(_RING_PER_SAMPLE * hole, self.ring), axis=1)
        until = np.maximum(until, self._blank_until[rows])
        self._last_at[rows], self._blank_until[rows] = latest[:, -1:], until[:, -1:]
        return held[:, 1:], offset, ~good | (at < until)
