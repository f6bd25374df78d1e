"""What each stretch of time contributed to the estimate: the source of all error bars.

When new events move the estimate from ``x0`` to ``x1``, ``W (x1 - x0) + w x0`` is their own
weighted estimate, where `W` is all weight so far and `w` is theirs. The contributions of
different stretches are nearly independent and add up to the estimate, so their scatter gives a
cluster-robust standard error that needs no model of the noise and no more solves.
"""

from dataclasses import dataclass, replace

import numpy as np

from rtdeconv.core.solver import Result
from rtdeconv.core.sums import Sums, grow

MAX_GROUPS = 40


@dataclass(frozen=True)
class Ledger:
    """G groups of adjacent stretches, for C channels, K classes and M unknowns. Never changed.

    Each class groups the stretches in its own way, so one that has ended keeps its groups.
    """

    x: np.ndarray  # (C, K, M) the estimate that they add up to
    clean_weight: np.ndarray  # (C, K) of the sums behind it
    parts: np.ndarray  # (G, C, K, M) float32, weighted
    weights: np.ndarray  # (G, C, K)
    moment: int = 0

    @classmethod
    def empty(cls, n_channels: int, size: int) -> "Ledger":
        shape = (n_channels, 0)
        parts = np.zeros((0, *shape, size), np.float32)
        return cls(np.zeros((*shape, size)), np.zeros(shape), parts, np.zeros((0, *shape)))

    def extended(self, sums: Sums, result: Result, time_constant: float | None) -> "Ledger":
        """With one more group, for all that `sums` gained; `time_constant` is in samples."""
        n_classes = result.x.shape[1]
        fade = 1.0
        if time_constant is not None:
            fade = float(np.exp(min(self.moment - sums.moment, 0) / time_constant))
        before = grow(self.x, n_classes, 1)
        clean_before = grow(self.clean_weight, n_classes, 1) * fade
        x = np.where(result.valid[..., None], result.x, before)
        clean = np.where(result.valid, sums.clean_weight, clean_before)
        gained = np.where(clean - clean_before > 1e-9 * clean, clean - clean_before, 0)
        part = sums.weight[..., None] * (x - before) + gained[..., None] * before
        parts = np.concatenate([grow(self.parts, n_classes, 2), part[None]], dtype=np.float32)
        if fade != 1:
            parts[:-1] *= fade
        weights = np.concatenate([grow(self.weights, n_classes, 2) * fade, gained[None]])
        return Ledger(x, clean, parts, weights, sums.moment)

    def levelled(self, channels: np.ndarray) -> "Ledger":
        """With the newest group's step shared among all, on these (C,) `channels`.

        When a tail comes to be modelled, that step takes back the bias of every earlier group, and
        is no sign of noise.
        """
        if not channels.any():
            return self
        weights, earlier = self.weights[..., None], self.weights[:-1].sum(axis=0)[..., None]
        step = (self.parts[-1] - weights[-1] * self.x) * (earlier > 0) * channels[:, None, None]
        parts = self.parts + (weights * step / np.maximum(earlier, 1e-300)).astype(np.float32)
        parts[-1] = self.parts[-1] - step
        return replace(self, parts=parts)

    def least_noise(self, n_classes: int) -> np.ndarray | float:
        """(C,) a low guess of the norm of the noise in a trace: the newest group's share of it."""
        if len(self.weights) < 2 or self.x.shape[1] != n_classes:
            return 0.0
        scatter = np.linalg.norm(self.parts[-1] - self.weights[-1][..., None] * self.x, axis=2)
        return np.min(scatter / np.maximum(self.weights.sum(axis=0), 1e-300), axis=1)

    def merged(self) -> "Ledger":
        """With each class's two smallest neighbouring groups as one, if there are too many."""
        if len(self.weights) <= MAX_GROUPS:
            return self
        totals = self.weights.sum(axis=1)
        sizes = (totals[1:] + totals[:-1]) * ((totals[1:] > 0) & (totals[:-1] > 0))
        parts, weights = self.parts[1:].copy(), self.weights[1:].copy()
        for a, at in enumerate(sizes.argmin(axis=0).tolist()):
            for fewer, groups in ((parts, self.parts), (weights, self.weights)):
                fewer[:at, :, a] = groups[:at, :, a]
                fewer[at, :, a] += groups[at, :, a]
        return Ledger(self.x, self.clean_weight, parts, weights, self.moment)
