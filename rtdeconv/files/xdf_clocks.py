"""Putting the stamps of another program's XDF file on the recorder's clock."""

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import median_filter

_RESET = 0.1  # s; offsets that differ by more belong to different clocks
_SMOOTHING = 25  # measurements, which are usually 5 s apart
_NEARBY = 3  # measurements on either side of a chunk whose clock its stamps may be on


class Offsets:
    """A stream's clock offsets, smoothed, with a separate curve after each clock reset.

    All measurements are known beforehand, so those written late serve the first samples too.

    Parameters
    ----------
    records : sequence of float
        Position in the file, time and offset of each measurement, one after another.
    """

    def __init__(self, records: Sequence[float]) -> None:
        rows = np.array(records, float).reshape(-1, 3)
        rows = rows[(np.abs(rows) < 1e13).all(axis=1)]
        runs = _split(rows)
        if any(len(run) > 1 for run in runs):  # then a lone measurement is a wrong one
            runs = _split(np.vstack([run for run in runs if len(run) > 1]))
        self._rows = np.vstack(runs)
        self._run = np.repeat(np.arange(len(runs)), [len(run) for run in runs])
        self._curves = [_smooth(run[:, 1], run[:, 2]) for run in runs if len(run)]

    def __bool__(self) -> bool:
        return bool(self._curves)

    def apply(self, stamps: np.ndarray, position: int) -> np.ndarray:
        """Correct the stamps of the chunk that is at `position` in the file."""
        if not self._curves:
            return stamps
        at = int(np.searchsorted(self._rows[:, 0], position))
        near = slice(max(at - _NEARBY, 0), at + _NEARBY)
        runs = self._run[near]
        if runs[0] == runs[-1]:
            return stamps + self._offset(runs[0], stamps)
        runs = runs[np.abs(stamps[:, None] - self._rows[near, 1]).argmin(axis=1)]
        corrected = stamps.copy()
        for run in np.unique(runs):
            corrected[runs == run] += self._offset(run, stamps[runs == run])
        return corrected

    def _offset(self, run: int, stamps: np.ndarray) -> np.ndarray:
        times, levels, drift = self._curves[run]
        # Stamps far from all measurements are on some other clock; drift says nothing of them.
        elapsed = np.clip(stamps, times[0] - 600, times[-1] + 600) - times[0]
        return np.interp(stamps, times, levels) + drift * elapsed

    def agrees_with(self, other: "Offsets") -> bool:
        """Whether these measurements could be of the same clock as `other`'s."""
        rows = self._rows[:: len(self._rows) // 50 + 1]
        errors = [other.apply(row[1:2], row[0])[0] - row[1] - row[2] for row in rows]
        return bool(other) and (not errors or float(np.median(np.abs(errors))) < 1e-3)


def _split(rows: np.ndarray) -> list[np.ndarray]:
    elapsed, change = np.diff(rows[:, 1]), np.abs(np.diff(rows[:, 2]))
    resets = (elapsed < 0) | (change > _RESET + 1e-3 * np.minimum(elapsed, 1e3))
    return np.split(rows, np.flatnonzero(resets) + 1)


def _smooth(times: np.ndarray, offsets: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """A robust drift, and a running median of what it leaves."""
    half = max(len(times) // 2, 1)
    elapsed, change = times[half:] - times[:-half], offsets[half:] - offsets[:-half]
    slopes = change[elapsed > 1] / elapsed[elapsed > 1]
    drift = float(np.clip(np.median(slopes), -1e-3, 1e-3)) if len(slopes) else 0.0
    levels = offsets - drift * (times - times[0])
    if len(levels) < _SMOOTHING:
        return times, np.full(len(levels), np.median(levels)), drift
    return times, median_filter(levels, _SMOOTHING, mode="mirror"), drift
