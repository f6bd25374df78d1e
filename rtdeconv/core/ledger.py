"""What each stretch of time contributed to the estimate: the source of all error bars.

When new events move the estimate from ``x0`` to ``x1``, ``W (x1 - x0) + w x0`` is their own
weighted estimate, where `W` is all weight so far and `w` is theirs. The contributions of
different stretches are nearly independent and add up to the estimate, so their scatter gives a
cluster-robust standard error that needs no model of the noise and no more solves.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from rtdeconv.core.solver import Result
from rtdeconv.core.sums import Sums
from rtdeconv.core.totals import NOBODY, regroup

MAX_GROUPS = 40
_GROUPED = ("parts", "weights", "dated")


@dataclass(frozen=True)
class Ledger:
    """G groups of adjacent stretches, for C channels, K `members` and M unknowns. Never changed.

    Each class groups the stretches in its own way, so one that has ended keeps its groups. The
    `shelf` has a ledger of its own for each class that is no member any more.
    """

    x: np.ndarray  # (C, K, M) the estimate that they add up to
    clean_weight: np.ndarray  # (C, K) of the sums behind it
    parts: np.ndarray  # (G, C, K, M) float32, weighted
    weights: np.ndarray  # (G, C, K)
    dated: np.ndarray  # (G, C, K) each weight times the sample at which it was added
    moment: int = 0
    members: np.ndarray = field(default_factory=lambda: NOBODY)
    shelf: Mapping[int, "Ledger"] = field(default_factory=dict)

    @classmethod
    def empty(cls, n_channels: int, size: int) -> "Ledger":
        shape = (n_channels, 0)
        parts = np.zeros((0, *shape, size), np.float32)
        weights = np.zeros((0, *shape))
        return cls(np.zeros((*shape, size)), np.zeros(shape), parts, weights, weights)

    def among(self, members: np.ndarray, time_constant: float | None = None) -> "Ledger":
        """For these classes, with the others on the shelf; `time_constant` is in samples."""
        if np.array_equal(members, self.members):
            return self
        shelf, new = dict(self.shelf), self._taken(members)
        for number in np.setdiff1d(self.members, members).tolist():
            shelf[number] = self._taken(np.array([number]))
        for k, number in enumerate(members.tolist()):
            if own := shelf.pop(number, None):
                fade = own._fade(self.moment, time_constant)
                new.x[:, k], new.clean_weight[:, k] = own.x[:, 0], own.clean_weight[:, 0] * fade
                for name in _GROUPED:
                    vars(new)[name][: len(own.parts), :, k] = vars(own)[name][:, :, 0] * fade
        return replace(new, shelf=shelf)

    def _taken(self, members: np.ndarray) -> "Ledger":
        axes = {"x": 1, "clean_weight": 1} | dict.fromkeys(_GROUPED, 2)
        arrays = {k: regroup(vars(self)[k], self.members, members, n) for k, n in axes.items()}
        return Ledger(**arrays, moment=self.moment, members=members, shelf={})

    def _fade(self, moment: int, time_constant: float | None) -> float:
        if time_constant is None:
            return 1.0
        return float(np.exp(min(self.moment - moment, 0) / time_constant))

    def extended(self, sums: Sums, result: Result, time_constant: float | None) -> "Ledger":
        """With one more group, for all that `sums` gained; `time_constant` is in samples."""
        old, fade = self.among(sums.members, time_constant), self._fade(sums.moment, time_constant)
        before, clean_before = old.x, old.clean_weight * fade
        x = np.where(result.valid[..., None], result.x, before)
        clean = np.where(result.valid, sums.clean_weight, clean_before)
        gained = np.where(clean - clean_before > 1e-9 * clean, clean - clean_before, 0)
        part = sums.weight[..., None] * (x - before) + gained[..., None] * before
        parts = np.concatenate([old.parts, part[None]], dtype=np.float32)
        if fade != 1:
            parts[:-1] *= fade
        weights = np.concatenate([old.weights * fade, gained[None]])
        dated = np.concatenate([old.dated * fade, gained[None] * sums.moment])
        return Ledger(x, clean, parts, weights, dated, sums.moment, old.members, old.shelf)

    def levelled(self, traces: np.ndarray) -> "Ledger":
        """With the newest group's step shared among all, in these (C, K) `traces`.

        When a tail comes to be modelled, that step takes back the bias of every earlier group, and
        is no sign of noise.
        """
        if not traces.any():
            return self
        weights, earlier = self.weights[..., None], self.weights[:-1].sum(axis=0)[..., None]
        step = (self.parts[-1] - weights[-1] * self.x) * (earlier > 0) * traces[..., None]
        parts = self.parts + (weights * step / np.maximum(earlier, 1e-300)).astype(np.float32)
        parts[-1] = self.parts[-1] - step
        return replace(self, parts=parts)

    def least_noise(self) -> np.ndarray | float:
        """(C,) a low guess of the norm of the noise in a trace: the newest group's share of it."""
        if len(self.weights) < 2:
            return 0.0
        scatter = np.linalg.norm(self.parts[-1] - self.weights[-1][..., None] * self.x, axis=2)
        shares = scatter / np.maximum(self.weights.sum(axis=0), 1e-300)
        telling = (self.weights[-1] > 0) & self.weights[:-1].any(axis=0)  # not silent, nor new
        least = np.min(shares, axis=1, where=telling, initial=np.inf)
        return np.where(np.isfinite(least), least, 0.0)

    def merged(self) -> "Ledger":
        """With each class's two smallest neighbouring groups as one, if there are too many."""
        if len(self.weights) <= MAX_GROUPS:
            return self
        totals = self.weights.sum(axis=1)
        sizes = (totals[1:] + totals[:-1]) * ((totals[1:] > 0) & (totals[:-1] > 0))
        after = {name: vars(self)[name][1:].copy() for name in _GROUPED}
        for a, at in enumerate(sizes.argmin(axis=0).tolist()):
            for name, fewer in after.items():
                groups = vars(self)[name]
                fewer[:at, :, a] = groups[:at, :, a]
                fewer[at, :, a] += groups[at, :, a]
        return replace(self, **after)
