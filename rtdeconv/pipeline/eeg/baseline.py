"""Keeps blinks and electrode pops out of a slow high-pass filter's memory."""

from collections import deque

import numpy as np

from rtdeconv.pipeline.eeg.filters import CausalFilter

SLOW_HIGHPASS = 3.0  # Hz; a higher one forgets an artifact within the rejection margin
_SMALLEST = 10.0  # µV; no evoked response moves a whole tick so far
_SMALLEST_AT_FIRST = 30.0  # µV, until the usual size is known
_RATIO = 6.0  # times the median, which is four standard deviations
_LONGEST = 4  # ticks, after which the electrode has simply found a new level


def usual(history: deque[np.ndarray]) -> np.ndarray:
    """Each electrode's median over the ticks in which it had a signal."""
    ordered = np.sort(history, axis=0)  # NaN last
    return ordered[np.isfinite(ordered).sum(axis=0) // 2, np.arange(ordered.shape[1])]


class BaselineGuard:
    """A high-pass takes a blink into its baseline, and gives it back as a tail of a second or
    more that no threshold catches. So after a tick that lies far off, the baseline is put back.
    """

    def __init__(self, bandpass: CausalFilter, n_electrodes: int) -> None:
        self._filter = bandpass
        self._shifts: deque[np.ndarray] = deque(maxlen=61)
        self._run = np.zeros(n_electrodes, dtype=int)
        self.restart()

    def restart(self) -> None:
        """The filter has started again."""
        # An artifact may have begun unseen in the tick before its first.
        self._older, self._newer = self._filter.baseline.copy(), self._filter.baseline.copy()

    def check(self, data: np.ndarray, threshold: float) -> np.ndarray:
        """The electrodes whose filtered tick, `data`, is off and goes beyond `threshold`."""
        count = np.count_nonzero(data == data, axis=1)
        shift = np.abs(np.nansum(data, axis=1)) / np.where(count, count, np.nan)
        self._shifts.append(shift)
        limit = np.fmax(_RATIO * usual(self._shifts), _SMALLEST)
        off = shift > (limit if len(self._shifts) > 4 else _SMALLEST_AT_FIRST)
        if off.any():
            off &= (np.fmax.reduce(np.abs(data), axis=1) > threshold) | (self._run > 0)
        held = off | (self._run > 0)  # its end may reach unseen into the next tick too
        self._run = np.where(off, self._run + 1, 0)
        baseline = self._filter.baseline
        baseline[:, held] = self._older[:, held]
        if (moved := self._run >= _LONGEST).any():
            self._filter.rebase(moved)
            self._run[moved] = 0
        self._older = np.where(held[:, None], baseline, self._newer)
        self._newer = baseline.copy()
        return np.flatnonzero(off)
