"""A coarse description of a whole response, and of the sums that it meets.

Later waves are slower, so a response up to the end of its tail is some sixty cubic B-splines
whose spacing grows with latency. Of two events that lie far apart, the earlier is then seen only
through its slow waves, and their distance need not be kept to the sample: it is shared among a few
nodes, from which a smooth function of it can be interpolated.
"""

import math
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from scipy import sparse
from scipy.interpolate import BSpline

from rtdeconv.core.options import Window

# Knots lie this share of their latency apart, 32 to a decade: four to a period of 33 Hz at 100 ms.
_SPACING = 0.075
_WIDEST = 0.05  # of the tail's length, so that the splines end soon after it
_FINEST_FOR = 0.004  # seconds; a window that ends earlier gets the knots of one that ends here
_BASELINE = 0.03  # seconds before a response, whose EEG tells of the noise within it
_NODES_PER_KNOT = 4  # interpolates a spline to about 70 dB
_SLOW_WAVES = 3  # a constant, half a cosine and a whole one
_ORDER = 4  # cubic, both the splines and the interpolation


class Grid:
    """Cubic interpolation from rising whole `nodes` to every whole number that they span.

    `matrix` is (numbers, nodes).
    """

    def __init__(self, nodes: np.ndarray) -> None:
        self.nodes, self.low, self.high = nodes, int(nodes[0]), int(nodes[-1])
        points, order = np.arange(self.low, self.high + 1), min(_ORDER, len(nodes))
        first = np.clip(nodes.searchsorted(points) - order // 2, 0, len(nodes) - order)
        self.places = first[:, None] + np.arange(order)
        self.shares = np.ones(self.places.shape)
        at = nodes[self.places]
        for j, k in np.argwhere(~np.eye(order, dtype=bool)):
            self.shares[:, j] *= (points - at[:, k]) / (at[:, j] - at[:, k])
        starts = order * np.arange(len(points) + 1)
        self.matrix = sparse.csr_array((self.shares.ravel(), self.places.ravel(), starts))


class Splines:
    """M splines of unit norm and, before them, a baseline's; all span ``first <= lag < stop``.

    Attributes
    ----------
    values : (stop - first, M) sparse
    tests : (stop - first, N) sparse
        The baseline's splines, then those M.
    gram, test_gram : (M, M), (N, N)
    n_shown : int
        The first of the M, which are centred within the window or before it.
    slow : (M, n)
        The slowest waves that the window can hold.
    distances : Grid
        From an event to a neighbour whose response overlaps its own.
    overlaps, test_overlaps : (N * M, distances), (N * N, distances) sparse
        The product of each of an event's `tests` with each of such a neighbour's splines.
    earlier : Grid
        From an event back to a neighbour that reaches its window with nothing but its tail.
    rows : Grid
        The window and `pad` lags each side, counted from the first of them.
    reaching : (rows, earlier * M) sparse
        Such a neighbour's splines at those lags.
    after : (lags, M) sparse
        The splines from the window's end on.
    """

    def __init__(self, window: Window, pad: int, end: int) -> None:
        last = window.first + window.length - 1
        self._shown = max(last, _FINEST_FOR * window.sfreq)
        self._widest = _WIDEST * max(end, self._shown)
        # Whole responses begin at the onset, or with late markers a little before.
        begin = min(max(window.first, -self._shown), 0) - (_ORDER - 1) * self._spacing(0)
        n_before = math.ceil(min(_BASELINE * window.sfreq, 2 * self._shown) / self._spacing(0))
        begin -= n_before * self._spacing(0)
        knots = self._steps(begin, end + (_ORDER - 1) * self._spacing(end), 1)
        self.first, self.stop = int(np.floor(knots[0])), int(np.ceil(knots[-1])) + 1
        lags = np.arange(self.first, self.stop, dtype=float)
        padded = np.r_[[self.first - 1] * _ORDER, knots, [self.stop] * _ORDER]
        tests = BSpline.design_matrix(lags, padded, _ORDER - 1)[:, _ORDER:-_ORDER]
        self.tests = sparse.csr_array(tests / np.sqrt(tests.power(2).sum(axis=0)))
        self.test_gram = (self.tests.T @ self.tests).toarray()
        self.values, self.gram = self.tests[:, n_before:], self.test_gram[n_before:, n_before:]
        self.size = len(self.gram)
        self.after = self._at(self.values, np.arange(last + 1, self.stop))
        centres = knots[n_before + _ORDER // 2 :][: self.size]
        self.n_shown = max(int(np.sum(centres <= last)), 1)
        waves = np.cos(np.outer(np.linspace(0, np.pi, self.n_shown), np.arange(_SLOW_WAVES)))
        self.slow = np.pad(waves, ((0, self.size - self.n_shown), (0, 0)))

        own = self._grid(self.first, self.stop - 1)
        apart = own.nodes - self.first
        self.distances = Grid(np.r_[-apart[:0:-1], apart])
        weighted = sparse.csr_array(self._at(self.tests, own.nodes).T * own.matrix.sum(axis=0))
        shifted = self._at(self.tests, (own.nodes[:, None] + apart).ravel())
        before = (weighted @ shifted.reshape(len(apart), -1).tocsr()).tocoo()
        n, middle = len(self.test_gram), len(apart) - 1
        p, (d, q) = before.row, np.divmod(before.col, n)
        places = np.r_[p * n + q, q * n + p], np.r_[middle - d, middle + d]
        products = np.tile(before.data * np.where(d, 1, 0.5), 2)  # a later neighbour's mirror them
        self.test_overlaps = sparse.csr_array((products, places), (n * n, 2 * middle + 1))
        self.overlaps = self.test_overlaps[np.arange(n * n) % n >= n_before]

        seen = self._grid(last + 1, self.stop - 1).nodes
        self.earlier = Grid(seen - window.first + pad)
        self.rows = Grid(self._grid(last + 1, last + window.length + 2 * pad).nodes - last - 1)
        reaching = self._at(self.values, (self.rows.nodes[:, None] + seen).ravel())
        self.reaching = sparse.csr_array(reaching.reshape(len(self.rows.nodes), -1))

    @cached_property
    def overlaps_by_test(self) -> sparse.csr_array:
        """`overlaps` as (N, M * distances)."""
        return sparse.csr_array(self.overlaps.reshape(len(self.test_gram), -1))

    def _at(self, splines: Any, lags: np.ndarray) -> Any:
        """Their rows at these lags; they are zero at both ends of their span, and beyond."""
        return splines[np.clip(lags, self.first, self.stop - 1) - self.first]

    def _spacing(self, lag: float) -> float:
        return max(min(_SPACING * max(lag, self._shown / 2), self._widest), 1.0)

    def _steps(self, start: float, stop: float, per_knot: int) -> np.ndarray:
        steps = [start]
        while steps[-1] < stop:
            steps.append(steps[-1] + self._spacing(steps[-1]) / per_knot)
        return np.array(steps)

    def _grid(self, low: int, high: int) -> Grid:
        inner = np.rint(self._steps(low, high, _NODES_PER_KNOT)[:-2])
        return Grid(np.unique(np.r_[low, inner, high].astype(np.int64)))


@lru_cache(maxsize=2)
def splines_for(window: Window, pad: int, end: int) -> Splines:
    return Splines(window, pad, end)
