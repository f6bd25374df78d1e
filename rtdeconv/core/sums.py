"""The normal equations, summed with a weight for each event.

For an event k of class a at sample m, with weight w and amplitude g::

    z[a, i]    += w * g * y[m + i]
    c[a, b, d] += w * g * h     for every event of class b at m + d, of amplitude h and any weight

The responses x then solve ``sum(c[a, b, i - j] * x[b, j] for b, j) == z[a, i]``. Because every
neighbour is counted, any weights that ignore the event's noise leave the solution unbiased.
"""

from collections.abc import Iterator
from copy import copy

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft
from scipy.linalg.blas import daxpy, saxpy

from rtdeconv.core.buffers import Events
from rtdeconv.core.splines import Grid, Splines
from rtdeconv.core.totals import Totals

_BATCH = 1 << 17  # elements in a temporary array
_CORRELATED = 4  # channels from which the noise's colour is taken
_LONG_WINDOW = 400  # from here, one BLAS call a window beats gathering them


class Sums(Totals):
    """Sums for C channels and K classes, over a window of `length` and `pad` more lags each side.

    `z` is (C, K, length + 2 pad). `c` is (C, K, K, 2 reach + 1) with lag 0 in the middle; its
    first axis has size 1 for as long as all channels have had the same weights. With `splines`,
    `earlier` continues it to the neighbours that reach the window with their tails alone.
    """

    _BY_CLASS = Totals._BY_CLASS | {"z": (1, 1), "clean_weight": (1, 1), "counts": (2, 0)}
    _BY_PAIR = ("c", "earlier")

    def __init__(self, n_channels: int, length: int, pad: int, splines: Splines | None) -> None:
        super().__init__(n_channels)
        self.length, self.pad, self._splines = length, pad, splines
        self.reach = length - 1 + pad
        self.z = np.zeros((n_channels, 0, length + 2 * pad))
        self.c = np.zeros((1, 0, 0, 2 * self.reach + 1))
        self.earlier = np.zeros((1, 0, 0, len(splines.earlier.nodes) if splines else 0))
        self.clean_weight = np.zeros((n_channels, 0))  # less the share that was repaired
        self.counts = np.zeros((4, n_channels, 0), np.int64)  # used, rejected, repaired, skipped
        self.newest_sample = -1
        # Where the channels must share their weights: how many events each has cost the others.
        self.spoilt = np.zeros(n_channels, np.int64)
        self.given_up = np.zeros(n_channels, bool)

    def per_event(self, z: np.ndarray) -> np.ndarray:
        """(C, K, n) sums as means."""
        return z / np.where(self.live, self.weight, np.inf)[..., None]

    def balanced(self) -> "Sums":
        """To solve from: as if each class's amplitudes had been divided by their `scale`.

        The solver's limits and its precision then do not depend on the amplitudes' unit.
        """
        if ((scale := self.scale) == 1).all():
            return self
        twin, rows = copy(self), scale[: len(self.c)]
        twin.z = self.z / scale[..., None]
        twin.c = self.c / (rows[:, :, None] * rows[:, None])[..., None]
        twin.weight, twin.signed_weight = self.weight / scale**2, self.signed_weight / scale
        twin.squared_weight = self.squared_weight / scale**4
        return twin

    def bytes_for(self, n_classes: int, separate_channels: bool) -> int:
        """The size of these sums and the tail's with so many members, their shelves included."""
        n_channels, per_class, per_pair = len(self.z), self.z.shape[2], self.c.shape[3]
        if splines := self._splines:
            per_class += len(splines.test_gram)
            per_pair += len(splines.distances.nodes) + len(splines.earlier.nodes)
        matrices = n_channels if separate_channels else 1
        n_pairs, n_all = n_classes**2 + self.n_shelved_pairs, n_classes + len(self.shelf)
        return 8 * (n_all * n_channels * per_class + n_pairs * matrices * per_pair)

    def add_pairs(self, events: Events, chosen: np.ndarray, weights: np.ndarray) -> None:
        """Add to `c` the neighbours of the `chosen` events; `weights` hold their own amplitudes.

        Here and below, the events' classes are places among the members.
        """
        onsets, classes, amplitudes = events
        scaled = (amplitudes != 1).any()
        self.c = _for_channels(self.c, len(weights))
        _, n_classes, _, n_lags = self.c.shape
        # A pair's place in the flat array is a term from each of its two events.
        as_row = classes[chosen] * n_classes * n_lags - onsets[chosen] + self.reach
        as_column = classes * n_lags + onsets
        matrices = self.c.reshape(len(self.c), -1)
        weights = np.broadcast_to(weights, (len(matrices), len(chosen)))
        for part, n, neighbours in _pairs(onsets, chosen, -self.reach, self.reach):
            places = np.repeat(as_row[part], n) + as_column[neighbours]
            sizes = amplitudes[neighbours] if scaled else None
            for matrix, row_weights in zip(matrices, weights, strict=True):
                terms = np.repeat(row_weights[part], n)
                np.add.at(matrix, places, terms if sizes is None else terms * sizes)
        if self._splines:
            grid = self._splines.earlier
            self.earlier = _tabulate(self.earlier, grid, -1, events, chosen, weights)


class TailSums(Totals):
    """The same sums for the whole response as `splines`, with weights of their own.

    `z` is (C, K, their `tests`), and `c` is (1 or C, K, K, nodes) on their `distances`.
    `correlation` is the EEG's with itself, on those nodes too; one serves for all channels.
    """

    _BY_CLASS = Totals._BY_CLASS | {"z": (1, 1), "n_events": (0, 0), "n_offered": (0, 0)}
    _BY_PAIR = ("c",)

    def __init__(self, n_channels: int, splines: Splines) -> None:
        super().__init__(n_channels)
        self.splines = splines
        self.z = np.zeros((n_channels, 0, len(splines.test_gram)))
        self.c = np.zeros((1, 0, 0, len(splines.distances.nodes)))
        self.correlation = np.zeros(self.c.shape[3])
        self.n_events = np.zeros(0, np.int64)  # summed on any channel
        self.n_offered = np.zeros(0, np.int64)  # summed or not

    def add(
        self, samples: np.ndarray, events: Events, chosen: np.ndarray, weights: np.ndarray
    ) -> None:
        """Add the `chosen` among `events`; `samples` begin with the first one's splines."""
        values, (onsets, classes, amplitudes) = self.splines.tests, events
        member = classes[chosen, None] == np.arange(len(self.n_events))
        self.count(weights, amplitudes[chosen], member.astype(float))
        weights = weights * amplitudes[chosen]
        for a in np.unique(classes[chosen]).tolist():
            own = classes[chosen] == a
            starts = onsets[chosen[own]] - onsets[chosen[0]]
            z = np.zeros((len(samples), 1, values.shape[0]))
            add_windows(z, samples, starts, np.zeros_like(starts), weights[:, own])
            self.z[:, a] += z[:, 0] @ values
            self.n_events[a] += len(starts)
        self._correlate(samples[:: -(-len(samples) // _CORRELATED)])
        self.c = _tabulate(self.c, self.splines.distances, 1, events, chosen, weights)

    def _correlate(self, samples: np.ndarray) -> None:
        """Take in (n, at least a response long) EEG. Loud stretches count no more."""
        grid = self.splines.distances
        samples = samples[:, -2 * grid.high :]
        tapered = (samples - samples.mean(axis=1, keepdims=True)) * np.hanning(samples.shape[1])
        size = fft.next_fast_len(samples.shape[1] + grid.high, real=True)
        power = np.abs(fft.rfft(tapered, size)) ** 2
        power /= np.maximum(power.sum(axis=1, keepdims=True), 1e-300)
        lags = np.arange(grid.low, grid.high + 1)
        self.correlation += fft.irfft(power.sum(axis=0), size)[lags] @ grid.matrix


def add_windows(
    z: np.ndarray,
    samples: np.ndarray,
    starts: np.ndarray,
    classes: np.ndarray,
    weights: np.ndarray,
    dtype: type = np.float64,
) -> None:
    """Add to (C, K, width) `z` the windows of `samples` at `starts`; `weights` is (1 or C, n).

    Long windows are first added to each other in `dtype`.
    """
    n_channels, n_classes, width = z.shape
    if width >= _LONG_WINDOW:
        weights = np.broadcast_to(weights, (n_channels, len(starts)))
        events = list(zip(starts.tolist(), classes.tolist(), strict=True))
        axpy = daxpy if dtype is np.float64 else saxpy
        for row, sums, row_weights in zip(samples, z, weights, strict=True):
            row, total = np.asarray(row, dtype), np.zeros(sums.shape, dtype)
            targets = list(total)
            for (start, a), weight in zip(events, row_weights.tolist(), strict=True):
                axpy(row, targets[a], width, weight, start)
            sums += total
        return
    windows = sliding_window_view(samples, width, axis=1)
    step = max(_BATCH // (n_channels * width), 1)
    for low in range(0, len(starts), step):
        part = slice(low, low + step)
        member = classes[part] == np.arange(n_classes)[:, None]
        z += (weights[:, None, part] * member) @ windows[:, starts[part]]


def overlap(
    responses: np.ndarray, starts: np.ndarray, classes: np.ndarray, amplitudes: np.ndarray, n: int
) -> np.ndarray:
    """(..., n) samples in which (..., K, width) `responses` begin at `starts`, also outside."""
    *shape, n_classes, width = responses.shape
    samples = np.zeros((*shape, n))
    lows, highs = np.maximum(starts, 0), np.minimum(starts + width, n)
    columns = classes, amplitudes, lows, highs - lows, lows - starts
    events = list(zip(*(column[highs > lows].tolist() for column in columns), strict=True))
    if width < _LONG_WINDOW:
        for a, size, low, count, skipped in events:
            samples[..., low : low + count] += size * responses[..., a, skipped : skipped + count]
        return samples
    for row, own in zip(
        samples.reshape(-1, n), responses.reshape(-1, n_classes, width), strict=True
    ):
        sources = list(np.ascontiguousarray(own))
        for a, size, low, count, skipped in events:
            daxpy(sources[a], row, count, size, skipped, 1, low)
    return samples


def _for_channels(table: np.ndarray, n_channels: int) -> np.ndarray:
    """A table that all channels shared, as one for each once their weights differ."""
    return np.repeat(table, n_channels, axis=0) if n_channels > len(table) else table


def _pairs(
    onsets: np.ndarray, chosen: np.ndarray, nearest: int, farthest: int
) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
    """In batches: some of `chosen`, how many neighbours each has at those lags, and which."""
    low = onsets.searchsorted(onsets[chosen] + nearest)
    counts = onsets.searchsorted(onsets[chosen] + farthest, side="right") - low
    step = max(_BATCH // max(int(counts.max()), 1), 1)
    for first in range(0, len(chosen), step):
        part = slice(first, first + step)
        n = counts[part]
        yield part, n, np.arange(n.sum()) + np.repeat(low[part] - (np.cumsum(n) - n), n)


def _tabulate(
    table: np.ndarray,
    grid: Grid,
    sign: int,
    among: Events,
    chosen: np.ndarray,
    weights: np.ndarray,
) -> np.ndarray:
    """`table` with the neighbours that lie `sign` times `grid` after the `chosen` events."""
    onsets, classes, amplitudes = among
    scaled = (amplitudes != 1).any()
    table = _for_channels(table, len(weights))
    n_classes, n_nodes = table.shape[2:]
    flat = table.reshape(len(table), -1)
    weights = np.broadcast_to(weights, (len(flat), len(chosen)))
    lags = sorted((sign * grid.low, sign * grid.high))
    for part, n, neighbours in _pairs(onsets, chosen, *lags):
        events = np.repeat(chosen[part], n)
        at = sign * (onsets[neighbours] - onsets[events]) - grid.low
        pair = (classes[events] * n_classes + classes[neighbours]) * n_nodes
        places = (grid.places.take(at, 0) + pair[:, None]).ravel()
        shares, counts = grid.shares.take(at, 0).ravel(), n * grid.places.shape[1]
        if scaled:
            shares *= np.repeat(amplitudes[neighbours], grid.places.shape[1])
        for matrix, row_weights in zip(flat, weights, strict=True):
            np.add.at(matrix, places, shares * np.repeat(row_weights[part], counts))
    return table
