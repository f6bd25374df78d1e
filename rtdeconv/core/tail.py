"""The waves after the window: solving for them, and taking them out of the window's sums.

The whole response is solved coarsely, as `Splines`, from sums of its own. Its share is then
subtracted from the window's equations, ``x_w = inverse(A_ww) (z_w - A_wt x_t)``, which keep their
short wait for an event and their narrow rejection.
"""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import fft, sparse

from rtdeconv.core.options import Window
from rtdeconv.core.spectra import batches
from rtdeconv.core.splines import Splines
from rtdeconv.core.sums import Sums, TailSums
from rtdeconv.core.tail_solver import solve_tails, work
from rtdeconv.core.totals import grow

_PATIENCE, _FEWEST_EVENTS = 8, 20  # tail lengths for each class, after which more EEG is no cure
_AFFORDABLE = 2e9  # operations of a checkpoint's solve, for each second of EEG since the last
_AXES = {"x": 1, "offset": 1, "known": 1, "n_events": 0, "began_at": 0, "active_at": 0}


@dataclass(frozen=True)
class Tails:
    """The whole responses of C channels and K classes at one moment. Never changed.

    They are in the order of the classes' numbers, those at rest included.
    """

    window: Window
    splines: Splines
    x: np.ndarray  # (C, K, M)
    offset: np.ndarray  # (C, K, M) what a constant 1 in the EEG adds to `x`
    known: np.ndarray  # (C, K) bool: the onsets determine the tail
    n_events: np.ndarray  # (K,) in the sums that were solved
    began_at: np.ndarray  # (K,) the moment at which that count first grew
    active_at: np.ndarray  # (K,) and last
    moment: int
    _among: dict[bytes, "Tails"] = field(default_factory=dict, init=False, repr=False)

    @classmethod
    def empty(cls, window: Window, splines: Splines, n_channels: int) -> "Tails":
        x, counts = np.zeros((n_channels, 0, splines.size)), np.zeros(0, np.int64)
        known = np.zeros((n_channels, 0), bool)
        return cls(window, splines, x, x, known, counts, counts, counts, 0)

    def among(self, members: Sequence[int] | np.ndarray) -> "Tails":
        """Those of some classes, in that order; zeros for one that is newer than they are."""
        numbers = np.asarray(members, np.int64)
        if (key := numbers.tobytes()) not in self._among:
            self._among[key] = self._taken(numbers)
        return self._among[key]

    def _taken(self, numbers: np.ndarray) -> "Tails":
        size = numbers.max(initial=-1) + 1
        arrays = {k: grow(vars(self)[k], size, n).take(numbers, n) for k, n in _AXES.items()}
        return replace(self, **arrays)  # type: ignore[arg-type]

    def changed_since(self, earlier: "Tails", members: np.ndarray) -> np.ndarray:
        """(C, K) bool: the members whose tail has come to be modelled or known, or ceased to be."""
        new, old = self.among(members), earlier.among(members)
        return np.asarray((new.known != old.known) | (new.x.any(axis=2) != old.x.any(axis=2)))

    @cached_property
    def undetermined(self) -> np.ndarray:
        """(K,) bool: classes whose tail no channel knows, although they have had time enough."""
        seen = self.n_events > 0
        together = (self.began_at[:, None] <= self.active_at) & seen
        n_together = (together & together.T).sum(axis=1)
        waited = self.active_at - self.began_at >= _PATIENCE * (n_together + 1) * self.splines.stop
        return waited & (self.n_events >= _FEWEST_EVENTS) & ~self.known.any(axis=0)

    def appended_to(self, responses: np.ndarray) -> np.ndarray:
        """(C, K, window length) responses, continued by their tails."""
        return np.concatenate([responses, _waveforms(self.splines.after, self.x)], axis=2)

    def taken_from(self, sums: Sums) -> Sums:
        """`sums` as if the members' responses ended with the window. Only `z` is a copy."""
        own = self.among(sums.members)
        if not own.x.any():
            return sums
        without = copy(sums)
        without.z = sums.z - own._share(sums.c, sums.earlier, own.x, own._spectra)
        return without

    def share_of_offset(self, sums: Sums) -> np.ndarray:
        """What `taken_from` takes out of `z` for a constant 1 in the EEG."""
        offset = self.among(sums.members).offset
        return self._share(sums.c, sums.earlier, offset, self._transform(offset))

    def in_window(
        self, others: list[int], c: np.ndarray, earlier: np.ndarray, offset: bool = False
    ) -> np.ndarray:
        """(C, width): what B classes' tails add to the `z` of one with these tables of them."""
        theirs = self._taken(np.array(others))
        x = theirs.offset if offset else theirs.x
        return self._share(c[:, None], earlier[:, None], x, self._transform(x))[:, 0]

    def in_tail(self, others: list[int], c: np.ndarray) -> np.ndarray:
        """(C, tests, 2): likewise for the `z` of `TailSums`, for the EEG and for a constant 1."""
        theirs = self._taken(np.array(others))
        spread = np.stack([theirs.x, theirs.offset], axis=1).mT @ c[:, None]
        shares = self.splines.overlaps_by_test @ spread.reshape(2 * len(spread), -1).T
        return np.asarray(shares.T.reshape(len(spread), 2, -1).mT)

    @cached_property
    def _spectra(self) -> np.ndarray:
        return self._transform(self.x)

    def _transform(self, x: np.ndarray) -> np.ndarray:
        """A near neighbour's tail begins within the window, which must be right to the sample."""
        width = len(self.splines.rows.places)
        size = 2 * fft.next_fast_len(width, real=True)
        return fft.rfft(_waveforms(self.splines.after[:width], x), size)

    def _share(
        self, c: np.ndarray, earlier: np.ndarray, x: np.ndarray, spectra: np.ndarray
    ) -> np.ndarray:
        """What (C, B, M) tails add to the `z` of A classes with (1 or C, A, B, n) tables."""
        splines, width = self.splines, len(self.splines.rows.places)
        size = 2 * (spectra.shape[2] - 1)
        total = np.zeros((len(x), c.shape[1], width))
        for part in batches(c.shape[1], len(x) * c.shape[2] * size):
            far = earlier[:, part].mT @ x[:, None]
            at_nodes = splines.reaching @ far.reshape(-1, splines.reaching.shape[1]).T
            total[:, part] = (splines.rows.matrix @ at_nodes).T.reshape(len(x), -1, width)
            near = fft.rfft(c[:, part, :, :width], size) * spectra[:, None]
            total[:, part, 1:] += fft.irfft(near.sum(axis=2), size)[..., : width - 1]
        return total

    def due(self, tail: TailSums) -> bool:
        """Whether solving these later sums is affordable by now."""
        seconds = (tail.moment - self.moment) / self.window.sfreq
        return work(tail, int(np.count_nonzero(tail.n_events))) <= _AFFORDABLE * seconds

    def solved(self, tail: TailSums, given: np.ndarray) -> "Tails":
        """The tails for these later sums, to which other classes have `given` their share."""
        members, old = tail.members, self.among(tail.members)
        if not (grew := tail.n_events > old.n_events).any():
            return self
        active = np.flatnonzero(tail.n_events)
        x, known = solve_tails(tail, active, given[:, active], old.known[:, active])
        new = self._taken(np.arange(max(len(self.n_events), members[-1] + 1)))
        solved = members[active]
        new.x[:, solved], new.offset[:, solved], new.known[:, solved] = x[..., 0], x[..., 1], known
        new.began_at[members] = np.where(old.n_events > 0, old.began_at, tail.moment)
        new.active_at[members[grew]], new.n_events[members] = tail.moment, tail.n_events
        return replace(new, moment=tail.moment)


def _waveforms(values: sparse.csr_array, x: np.ndarray) -> np.ndarray:
    """(C, K, M) coefficients of (lags, M) splines, as (C, K, lags)."""
    flat = values @ x.reshape(-1, x.shape[2]).T
    return flat.T.reshape(*x.shape[:2], values.shape[0])
