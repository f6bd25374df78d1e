"""The short memory of a deconvolution: recent samples, recent events and marked stretches."""

from typing import NamedTuple

import numpy as np


class SampleBuffer:
    """The newest samples of a stream, contiguous and addressed by their index in it."""

    def __init__(self, n_channels: int) -> None:
        self._store = np.empty((n_channels, 0))
        self._origin = 0  # stream index of the store's first column
        self._oldest = 0
        self.stop = 0

    def append(self, chunk: np.ndarray) -> np.ndarray:
        """Copy `chunk` in, and return the copy."""
        stop = self.stop + chunk.shape[1]
        if stop - self._origin > self._store.shape[1]:
            kept = self.view(self._oldest, self.stop)
            needed = stop - self._oldest
            if needed * 1.2 > self._store.shape[1]:
                self._store = np.empty((len(kept), int(needed * 1.5)))
            for row, source in zip(self._store, kept, strict=True):
                row[: len(source)] = source
            self._origin = self._oldest
        copy = self.view(self.stop, stop)
        copy[...] = chunk
        self.stop = stop
        return copy

    def view(self, start: int, stop: int) -> np.ndarray:
        if start < self._oldest:
            raise IndexError(f"sample {start} is no longer held")
        return self._store[:, start - self._origin : stop - self._origin]

    def padded(self, start: int, stop: int) -> "SampleBuffer":
        """A copy from `start` on, continued with zeros up to `stop`."""
        twin = SampleBuffer(len(self._store))
        twin._origin = twin._oldest = max(start, self._oldest)
        twin._store, twin.stop = np.zeros((len(self._store), stop - twin._origin)), stop
        twin.view(twin._origin, self.stop)[...] = self.view(twin._origin, self.stop)
        return twin

    def drop_before(self, index: int) -> None:
        self._oldest = min(max(self._oldest, index), self.stop)


class Events(NamedTuple):
    """Some events in rising order, as their neighbours see them."""

    onsets: np.ndarray
    classes: np.ndarray
    amplitudes: np.ndarray


class EventLog:
    """Onsets in rising order, each with a class number, the caller's weight and an amplitude."""

    def __init__(self) -> None:
        self.onsets = np.empty(0, np.int64)
        self.classes = np.empty(0, np.int64)
        self.weights = np.empty(0)
        self.amplitudes = np.empty(0)
        self.n_dropped = 0

    def add(
        self, onsets: np.ndarray, classes: np.ndarray, weights: np.ndarray, amplitudes: np.ndarray
    ) -> None:
        onsets = np.concatenate([self.onsets, onsets])
        order = np.argsort(onsets, kind="stable")
        self.onsets = onsets[order]
        self.classes = np.concatenate([self.classes, classes])[order]
        self.weights = np.concatenate([self.weights, weights])[order]
        self.amplitudes = np.concatenate([self.amplitudes, amplitudes])[order]

    def take(self, part: slice, members: np.ndarray | None = None) -> Events:
        """With `members`, their classes are places among those rising class numbers."""
        classes = (
            self.classes[part] if members is None else members.searchsorted(self.classes[part])
        )
        return Events(self.onsets[part], classes, self.amplitudes[part])

    def between(self, start: int, stop: int) -> slice:
        """The events with ``start <= onset < stop``."""
        return slice(*self.onsets.searchsorted((start, stop)).tolist())

    def drop_before(self, onset: int) -> None:
        count = int(self.onsets.searchsorted(onset))
        self.onsets = self.onsets[count:]
        self.classes = self.classes[count:]
        self.weights = self.weights[count:]
        self.amplitudes = self.amplitudes[count:]
        self.n_dropped += count


# Channels lie end to end on one number line, so one search answers for all of them.
_CHANNEL = 1 << 50
FAR = _CHANNEL >> 2  # beyond any sample index


class Spans:
    """A set of half-open stretches of samples on each channel."""

    def __init__(self) -> None:
        self._starts = self._stops = np.empty(0, np.int64)

    def __bool__(self) -> bool:
        return len(self._starts) > 0

    def __bytes__(self) -> bytes:
        return self._starts.tobytes() + self._stops.tobytes()

    def copy(self) -> "Spans":
        twin = Spans()
        twin._starts, twin._stops = self._starts, self._stops  # replaced, never changed in place
        return twin

    def add(
        self, channels: np.ndarray | int, starts: np.ndarray | int, stops: np.ndarray | int
    ) -> None:
        """Add stretches; the arguments broadcast."""
        base = np.asarray(channels, np.int64) * _CHANNEL
        lows = np.append(self._starts, base + np.clip(starts, -FAR, FAR))
        highs = np.append(self._stops, base + np.clip(stops, -FAR, FAR))
        order = np.argsort(lows, kind="stable")
        lows, reach = lows[order], np.maximum.accumulate(highs[order])
        if len(lows):
            apart = lows[1:] > reach[:-1]
            self._starts, self._stops = lows[np.r_[True, apart]], reach[np.r_[apart, True]]

    def add_mask(self, mask: np.ndarray, start: int, margin: int = 0) -> None:
        """Add the true runs of a (channels, n) mask that begins at `start`, widened by `margin`."""
        channels, edges = np.nonzero(np.diff(mask, prepend=False, append=False))
        self.add(channels[::2], start + edges[::2] - margin, start + edges[1::2] + margin)

    def covered(self, n_channels: int, starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
        """How many samples of each stretch are in the set, as (n_channels, n_stretches)."""
        if not self:
            return np.zeros((n_channels, len(starts)), np.int64)
        base = np.arange(n_channels, dtype=np.int64)[:, None] * _CHANNEL
        totals = np.cumsum(self._stops - self._starts)

        def before(points: np.ndarray) -> np.ndarray:
            last = self._starts.searchsorted(points) - 1
            return np.where(last < 0, 0, totals[last] - np.maximum(self._stops[last] - points, 0))

        return before(base + stops) - before(base + starts)

    def within(self, channel: int, start: int, stop: int) -> list[tuple[int, int]]:
        """One channel's stretches, cut to ``[start, stop)``."""
        lows = np.maximum(self._starts - channel * _CHANNEL, start)
        highs = np.minimum(self._stops - channel * _CHANNEL, stop)
        inside = lows < highs
        return list(zip(lows[inside].tolist(), highs[inside].tolist(), strict=True))

    def stretches(self) -> tuple[np.ndarray, np.ndarray]:
        """The starts and stops, of a set that has one channel only."""
        return self._starts, self._stops

    def drop_before(self, index: int) -> None:
        if not self:
            return
        keep = (self._stops + 2 * FAR) % _CHANNEL - 2 * FAR > index
        self._starts, self._stops = self._starts[keep], self._stops[keep]
