"""The normal equations, summed with a weight for each event.

For an event k of class a at sample m, with weight w::

    z[a, i]    += w * y[m + i]
    c[a, b, d] += w     for every event of class b at m + d, whatever its own weight

The responses x then solve ``sum(c[a, b, i - j] * x[b, j] for b, j) == z[a, i]``. Because every
neighbour is counted, any weights that ignore the event's noise leave the solution unbiased.
"""

import math
from copy import copy

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg.blas import daxpy

_BATCH = 1 << 17  # elements in a temporary array
_LONG_WINDOW = 400  # from here, one BLAS call a window beats gathering them


def grow(array: np.ndarray, size: int, *axes: int) -> np.ndarray:
    """`array` padded with zeros to `size` along `axes`."""
    if array.shape[axes[0]] == size:
        return array
    widths = [(0, size - n if axis in axes else 0) for axis, n in enumerate(array.shape)]
    return np.pad(array, widths)


class Sums:
    """Sums for C channels and K classes, over a window of `length` and `pad` more lags each side.

    `z` is (C, K, length + 2 pad). `c` is (C, K, K, 2 reach + 1) with lag 0 in the middle; its
    first axis has size 1 for as long as all channels have had the same weights.
    """

    def __init__(self, n_channels: int, length: int, pad: int) -> None:
        self.length, self.pad = length, pad
        self.reach = length - 1 + pad
        self.z = np.zeros((n_channels, 0, length + 2 * pad))
        self.c = np.zeros((1, 0, 0, 2 * self.reach + 1))
        self.weight = np.zeros((n_channels, 0))
        self.squared_weight = np.zeros((n_channels, 0))
        self.clean_weight = np.zeros((n_channels, 0))  # less the share that was repaired
        self.counts = np.zeros((4, n_channels, 0), np.int64)  # used, rejected, repaired, skipped
        self.moment = 0  # the sample at which forgetting leaves a weight whole
        self.newest_sample = -1

    def copy(self) -> "Sums":
        twin = copy(self)
        vars(twin).update({k: v.copy() for k, v in vars(self).items() if isinstance(v, np.ndarray)})
        return twin

    @property
    def live(self) -> np.ndarray:
        """(C, K): where there is something to solve for."""
        return self.weight > 1e-100

    @property
    def effective_count(self) -> np.ndarray:
        """(C, K): the number of equally weighted events that the weights amount to."""
        return self.weight**2 / np.maximum(self.squared_weight, 1e-300)

    def bytes_for(self, n_classes: int, separate_channels: bool) -> int:
        """The size that `z` and `c` would have."""
        matrices = len(self.z) if separate_channels else 1
        return (
            8 * n_classes * (len(self.z) * self.z.shape[2] + matrices * n_classes * self.c.shape[3])
        )

    def grow(self, n_classes: int) -> None:
        self.z = grow(self.z, n_classes, 1)
        self.c = grow(self.c, n_classes, 1, 2)
        self.weight = grow(self.weight, n_classes, 1)
        self.squared_weight = grow(self.squared_weight, n_classes, 1)
        self.clean_weight = grow(self.clean_weight, n_classes, 1)
        self.counts = grow(self.counts, n_classes, 2)

    def forget(self, moment: int, time_constant: float | None) -> None:
        """Move on to the sample `moment`, fading by a time constant in samples."""
        if time_constant is not None and moment > self.moment:
            factor = math.exp((self.moment - moment) / time_constant)
            for array in (self.z, self.c, self.weight, self.clean_weight):
                array *= factor
            self.squared_weight *= factor**2
        self.moment = moment

    def add_windows(
        self, samples: np.ndarray, starts: np.ndarray, classes: np.ndarray, weights: np.ndarray
    ) -> None:
        """Add to `z` the windows of `samples` at `starts`; `weights` is (1 or C, n)."""
        n_channels, n_classes, width = self.z.shape
        if width >= _LONG_WINDOW:
            weights = np.broadcast_to(weights, (n_channels, len(starts)))
            events = list(zip(starts.tolist(), classes.tolist(), strict=True))
            for row, sums, row_weights in zip(samples, self.z, weights, strict=True):
                targets = list(sums)
                for (start, a), weight in zip(events, row_weights.tolist(), strict=True):
                    daxpy(row, targets[a], width, weight, start)
            return
        windows = sliding_window_view(samples, width, axis=1)
        step = max(_BATCH // (n_channels * width), 1)
        for low in range(0, len(starts), step):
            part = slice(low, low + step)
            member = classes[part] == np.arange(n_classes)[:, None]
            self.z += (weights[:, None, part] * member) @ windows[:, starts[part]]

    def add_pairs(
        self, onsets: np.ndarray, classes: np.ndarray, chosen: np.ndarray, weights: np.ndarray
    ) -> None:
        """Add to `c` the neighbours, among all `onsets`, of the `chosen` events."""
        if len(weights) > len(self.c):
            self.c = np.repeat(self.c, len(weights), axis=0)
        _, n_classes, _, n_lags = self.c.shape
        low = onsets.searchsorted(onsets[chosen] - self.reach)
        counts = onsets.searchsorted(onsets[chosen] + self.reach, side="right") - low
        # A pair's place in the flat array is a term from each of its two events.
        as_row = classes[chosen] * n_classes * n_lags - onsets[chosen] + self.reach
        as_column = classes * n_lags + onsets
        matrices = self.c.reshape(len(self.c), -1)
        weights = np.broadcast_to(weights, (len(matrices), len(chosen)))
        step = max(_BATCH // int(counts.max()), 1)
        for first in range(0, len(chosen), step):
            part = slice(first, first + step)
            n = counts[part]
            neighbours = np.arange(n.sum()) + np.repeat(low[part] - (np.cumsum(n) - n), n)
            places = np.repeat(as_row[part], n) + as_column[neighbours]
            for matrix, row_weights in zip(matrices, weights, strict=True):
                np.add.at(matrix, places, np.repeat(row_weights[part], n))
