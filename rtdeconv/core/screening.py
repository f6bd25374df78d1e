"""Which samples are artifacts, and how noisy each stretch is.

Everything here is decided on a fixed grid of cells, from the samples and from events that can no
longer be joined by late ones, so neither chunking nor lateness can change it.
"""

import numpy as np

from rtdeconv.core.buffers import FAR, SampleBuffer, Spans
from rtdeconv.core.options import Options, Window
from rtdeconv.core.spectra import batches

LARGEST_SAMPLE = 1e15  # anything larger is as unusable as NaN
_CELL = 0.25  # seconds
_WARM_UP = 8  # cells seen before the first is judged
_HISTORY = 240  # cells that define what is usual
_RECENT = 16  # cells that show a subject has become quiet
_PEAK_FACTOR = 2.5  # the automatic threshold, in usual cell peaks
_EVOKED_FACTOR = 1.5  # and at least this many times what nearly every event brings
_DEAD_ZONE = 1.5  # variance up to this multiple of the usual counts as usual
_MAX_WEIGHT = 100.0


def _median(values: np.ndarray) -> np.ndarray:
    """Median over the last axis without its NaNs; much quicker than `np.nanmedian`."""
    middle = (np.maximum((values == values).sum(-1, keepdims=True), 1) - 1) // 2
    return np.take_along_axis(np.sort(values), middle, -1)[..., 0]


def _farthest(samples: np.ndarray, centre: np.ndarray) -> np.ndarray:
    """(C,) the largest distance of (C, n) samples from each channel's centre."""
    return np.maximum(samples.max(axis=1) - centre, centre - samples.min(axis=1))


class Screen:
    """Watches the samples as they enter `samples`."""

    def __init__(self, samples: SampleBuffer, n_channels: int, window: Window, options: Options):
        sfreq = window.sfreq
        self.confirmed = -FAR  # no event before this is still to come
        self.reject = options.reject
        self.bad = Spans()
        self.margin = round(options.reject_margin * sfreq)
        self._samples = samples
        self._weighting = options.weighting
        self._cell = max(round(_CELL * sfreq), 64)
        self._window = window
        self._delay = int(np.ceil(options.max_delay * sfreq)) + 1
        self._event_cells = np.empty(0, np.int64)  # those in which a window starts
        self._holes = Spans()  # samples that were not numbers
        self._n_seen = 0  # cells measured
        self._n_judged = 0
        self._history = np.full((3, n_channels, _HISTORY), np.nan)  # mean, peak, variance
        self._centre = np.zeros((n_channels, 1))
        self._limit = np.full((n_channels, 1), np.inf)
        self._unit = np.full(n_channels, np.nan)  # the variance that has weight 1
        # Usual and actual variance of the cells still needed, in that unit.
        self._levels = np.empty((2, n_channels, 0))

    @property
    def _watching(self) -> bool:
        return self._weighting or self.reject == "auto"

    @property
    def settled(self) -> int:
        """No sample before this can still be found bad, or change its weight."""
        seen = self._n_judged * self._cell if self._watching else self._samples.stop
        return seen - (self.margin if self.reject is not None else 0)

    @property
    def n_levels(self) -> int:
        """Weights change only when this does."""
        return self._n_judged if self._weighting else 0

    def horizon(self, now: int) -> int:
        """The earliest onset that can still come when there are `now` samples."""
        return max(self.confirmed, now - self._delay if now > self._delay else -FAR)

    def note_events(self, onsets: np.ndarray) -> None:
        cells = (onsets + self._window.first) // self._cell
        if not set(self._event_cells[-4:].tolist()).issuperset(cells.tolist()):
            recent = self._event_cells[self._event_cells.searchsorted(self._n_seen - _HISTORY) :]
            self._event_cells = np.union1d(recent, cells)

    def take(self, chunk: np.ndarray) -> None:
        """Append `chunk` to the samples, with zeros for what is not a number, and screen it."""
        start = self._samples.stop
        copy = self._samples.append(chunk)
        peak = max(copy.max(), -copy.min())
        if not peak <= LARGEST_SAMPLE:
            holes = ~(np.abs(copy) <= LARGEST_SAMPLE)
            copy[holes] = 0.0
            self.bad.add_mask(holes, start)
            self._holes.add_mask(holes, start)
        if self.reject is not None and self.reject != "auto" and not peak <= self.reject:
            self.bad.add_mask(np.abs(copy) > self.reject, start, self.margin)
        complete = self._samples.stop // self._cell
        if not self._watching:
            self._n_seen = self._n_judged = complete
        while self._n_seen < complete:
            self._measure()
            if self._n_seen >= _WARM_UP:
                self._judge()

    def provisional(self) -> Spans:
        """`bad`, and what the unfinished cell holds so far."""
        bad = self.bad.copy()
        self._flag(bad, self._n_judged * self._cell, self._samples.stop)
        return bad

    def weights(self, starts: np.ndarray, stops: np.ndarray, bad: Spans) -> np.ndarray:
        """Inverse variance of each stretch, (n_channels, n), or ones if that is off."""
        usual, actual = self._levels
        n_channels, n_cells = actual.shape
        if not n_cells:
            return np.ones((1, len(starts)))
        first = self._n_judged - n_cells
        edges = np.arange(first, self._n_judged) * self._cell
        # Bad samples are repaired or dropped, so their variance must not count.
        levels = np.where(bad.covered(n_channels, edges, edges + self._cell) > 0, usual, actual)
        low = np.clip(starts // self._cell - first, 0, n_cells - 1)
        high = np.clip((stops - 1) // self._cell - first, 0, n_cells - 1) + 1
        bounds = np.column_stack([low, high]).ravel()
        padded = np.concatenate([levels, levels[:, -1:]], axis=1)
        return (high - low) / np.add.reduceat(padded, bounds, axis=1)[:, ::2]

    def drop_before(self, index: int) -> int:
        """Forget what lies before `index`; returns the first sample that is still needed."""
        index = min(index // self._cell, self._n_judged) * self._cell
        self.bad.drop_before(index)
        self._holes.drop_before(index)
        self._levels = self._levels[..., -(self._n_judged - index // self._cell + 1) :]
        return index

    def _measure(self) -> None:
        start = np.array([self._n_seen * self._cell])
        cell = self._samples.view(start[0], start[0] + self._cell)
        mean = cell.mean(axis=1)
        measures = np.stack([mean, _farthest(cell, mean), np.empty_like(mean)])
        for rows in batches(*cell.shape):
            centred = cell[rows] - mean[rows, None]
            measures[2, rows] = np.vecdot(centred, centred) / self._cell
        holes = self._holes.covered(len(cell), start, start + self._cell)[:, 0]
        measures[:, (holes > 0) | (measures[2] == 0)] = np.nan
        self._history[..., self._n_seen % _HISTORY] = measures
        self._n_seen += 1

    def _judge(self) -> None:
        centre, peak, variance = _median(self._history)
        # Slow waves show in how the cells' means wander, not in their peaks.
        wander = _median(np.abs(self._history[0] - centre[:, None]))
        self._centre = centre[:, None]
        limit = _PEAK_FACTOR * np.hypot(peak, 3 * wander)
        self._limit = np.maximum(limit, _EVOKED_FACTOR * self._evoked_peak(centre))[:, None]
        self._flag(self.bad, self._n_judged * self._cell, self._n_seen * self._cell)
        if self._weighting:
            recent = self._history[2][:, np.arange(-_RECENT, 0) + self._n_seen % _HISTORY]
            usual = _DEAD_ZONE * np.fmin(variance, 2 * _median(recent))
            self._unit = np.where(np.isnan(self._unit), usual, self._unit)
            usual = np.maximum(np.nan_to_num(usual / self._unit, nan=1.0), 1 / _MAX_WEIGHT)[:, None]
            cells = recent[:, self._n_judged - self._n_seen :] / self._unit[:, None]
            levels = np.stack(np.broadcast_arrays(usual, np.fmax(cells, usual)))
            self._levels = np.concatenate([self._levels, levels], axis=2)
        self._n_judged = self._n_seen

    def _evoked_peak(self, centre: np.ndarray) -> np.ndarray | float:
        """The peak that three windows in four reach, where stimuli are too sparse to be usual."""
        n_cells = self._window.length // self._cell + 2  # that a window may touch
        known = (self.horizon(self._n_seen * self._cell) + self._window.first) // self._cell
        low, high = max(self._n_seen - _HISTORY, 0), min(known, self._n_seen - n_cells + 1)
        cells = self._event_cells[slice(*self._event_cells.searchsorted((low, high)))]
        if not 3 <= len(cells) <= 0.75 * (high - low):
            return 0.0
        mean, peak, _ = self._history[..., (cells[:, None] + np.arange(n_cells)) % _HISTORY]
        peaks = np.nan_to_num(peak + np.abs(mean - centre[:, None, None])).max(axis=2)
        return np.sort(peaks)[:, len(cells) // 4]

    def _flag(self, bad: Spans, start: int, stop: int) -> None:
        if self.reject == "auto" and start < stop:
            samples = self._samples.view(start, stop)
            if (_farthest(samples, self._centre[:, 0]) > self._limit[:, 0]).any():
                bad.add_mask(np.abs(samples - self._centre) > self._limit, start, self.margin)
