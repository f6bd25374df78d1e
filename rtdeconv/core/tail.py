"""The waves after the window: solving for them, and taking them out of the window's sums.

The whole response is solved coarsely, as `Splines`, from sums of its own. Its share is then
subtracted from the window's equations, ``x_w = inverse(A_ww) (z_w - A_wt x_t)``, which keep their
short wait for an event and their narrow rejection.
"""

from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import fft, sparse

from rtdeconv.core.options import Window
from rtdeconv.core.splines import Splines
from rtdeconv.core.sums import Sums, TailSums, grow
from rtdeconv.core.tail_solver import solve_tails, work

_LINGER = 8  # tail lengths for which a class that has ended is still solved with its neighbours
_PATIENCE, _FEWEST_EVENTS = 8, 20  # tail lengths for each class, after which more EEG is no cure
_AFFORDABLE = 2e9  # operations of a checkpoint's solve, for each second of EEG since the last


@dataclass(frozen=True)
class Tails:
    """The whole responses of C channels and K classes at one moment. Never changed."""

    window: Window
    splines: Splines
    x: np.ndarray  # (C, K, M)
    offset: np.ndarray  # (C, K, M) what a constant 1 in the EEG adds to `x`
    known: np.ndarray  # (C, K) bool: the onsets determine the tail
    n_events: np.ndarray  # (K,) in the sums that were solved
    began_at: np.ndarray  # (K,) the moment at which that count first grew
    active_at: np.ndarray  # (K,) and last
    moment: int

    @classmethod
    def empty(cls, window: Window, splines: Splines, n_channels: int) -> "Tails":
        x, counts = np.zeros((n_channels, 0, splines.size)), np.zeros(0, np.int64)
        known = np.zeros((n_channels, 0), bool)
        return cls(window, splines, x, x, known, counts, counts, counts, 0)

    def grown(self, n_classes: int) -> "Tails":
        if n_classes == len(self.n_events):
            return self
        axes = {"x": 1, "offset": 1, "known": 1, "n_events": 0, "began_at": 0, "active_at": 0}
        arrays = {name: grow(getattr(self, name), n_classes, axis) for name, axis in axes.items()}
        return replace(self, **arrays)  # type: ignore[arg-type]

    def changed_since(self, earlier: "Tails") -> np.ndarray:
        """(C,) bool: channels on which a tail has come to be known, or ceased to be."""
        n_classes = max(len(self.n_events), len(earlier.n_events))
        return np.any(grow(self.known, n_classes, 1) != grow(earlier.known, n_classes, 1), axis=1)

    def undetermined(self) -> np.ndarray:
        """(K,) bool: classes whose tail no channel knows, although they have had time enough."""
        seen = self.n_events > 0
        together = (self.began_at[:, None] <= self.active_at) & seen
        n_together = (together & together.T).sum(axis=1)
        waited = self.active_at - self.began_at >= _PATIENCE * (n_together + 1) * self.splines.stop
        return waited & (self.n_events >= _FEWEST_EVENTS) & ~self.known.any(axis=0)

    def appended_to(self, responses: np.ndarray) -> np.ndarray:
        """(C, K, window length) responses, continued by their tails."""
        x = grow(self.x, responses.shape[1], 1)
        return np.concatenate([responses, _waveforms(self.splines.after, x)], axis=2)

    def taken_from(self, sums: Sums) -> Sums:
        """`sums` as if every response ended with the window. They share all arrays but `z`."""
        if not self.known.any():
            return sums
        without = copy(sums)
        without.z = sums.z - self._share(sums, self.x, self._spectra)
        return without

    def share_of_offset(self, sums: Sums) -> np.ndarray:
        """What `taken_from` takes out of `z` for a constant 1 in the EEG."""
        return self._share(sums, self.offset, self._transform(self.offset))

    @cached_property
    def _spectra(self) -> np.ndarray:
        return self._transform(self.x)

    def _transform(self, x: np.ndarray) -> np.ndarray:
        """A near neighbour's tail begins within the window, which must be right to the sample."""
        width = len(self.splines.rows.places)
        size = 2 * fft.next_fast_len(width, real=True)
        return fft.rfft(_waveforms(self.splines.after[:width], x), size)

    def _share(self, sums: Sums, x: np.ndarray, spectra: np.ndarray) -> np.ndarray:
        """What tails with the coefficients `x` add to the window's `z`."""
        splines, (n_channels, n_classes, width) = self.splines, sums.z.shape
        x, spectra = grow(x, n_classes, 1), grow(spectra, n_classes, 1)
        size = 2 * (spectra.shape[2] - 1)
        total = np.zeros(sums.z.shape)
        for a in range(n_classes):
            others = np.flatnonzero(sums.earlier[:, a].any(axis=(0, 2)))
            far = sums.earlier[:, a, others].swapaxes(1, 2) @ x[:, others]
            at_nodes = splines.reaching @ far.reshape(n_channels, -1).T
            total[:, a] = (splines.rows.matrix @ at_nodes).T
            others = np.flatnonzero(sums.c[:, a].any(axis=(0, 2)))
            near = fft.rfft(sums.c[:, a, others, :width], size) * spectra[:, others]
            total[:, a, 1:] += fft.irfft(near.sum(axis=1), size)[:, : width - 1]
        return total

    def solved(self, tail: TailSums, *, sparing: bool = False) -> "Tails":
        """The tails for these later sums; if `sparing`, only when the work is affordable.

        Classes that ended a while ago keep theirs, so a long series costs no more than its newest
        conditions.
        """
        splines = self.splines
        old = self.grown(len(tail.n_events))
        grew = tail.n_events > old.n_events
        if not grew.any():
            return old
        overlap = np.asarray(tail.c.any(axis=(0, 3)))
        recent = old.active_at > old.moment - _LINGER * splines.stop
        lingering = overlap[grew].any(axis=0) & (recent | ~old.known.any(axis=0))
        active = np.flatnonzero((grew | lingering) & (tail.n_events > 0))
        seconds = (tail.moment - old.moment) / self.window.sfreq
        if sparing and work(tail, len(active)) > _AFFORDABLE * seconds:
            return old

        x, known = np.stack([old.x, old.offset], axis=-1), old.known.copy()
        rest = np.setdiff1d(np.flatnonzero(overlap[active].any(axis=0)), active)
        x[:, active], known[:, active] = solve_tails(
            tail, active, rest, x[:, rest], known[:, active]
        )
        return replace(
            old,
            x=x[..., 0],
            offset=x[..., 1],
            known=known,
            n_events=tail.n_events.copy(),
            began_at=np.where(old.n_events > 0, old.began_at, tail.moment),
            active_at=np.where(grew, tail.moment, old.active_at),
            moment=tail.moment,
        )


def _waveforms(values: sparse.csr_array, x: np.ndarray) -> np.ndarray:
    """(C, K, M) coefficients of (lags, M) splines, as (C, K, lags)."""
    flat = values @ x.reshape(-1, x.shape[2]).T
    return flat.T.reshape(*x.shape[:2], values.shape[0])
