"""The waves after the window: solving for them, and taking them out of the window's sums.

The whole response is solved coarsely, as `Splines`, from sums of its own. Its share is then
subtracted from the window's equations, ``x_w = inverse(A_ww) (z_w - A_wt x_t)``, which keep their
short wait for an event and their narrow rejection.
"""

from copy import copy
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft
from scipy.linalg import lu_factor, lu_solve

from rtdeconv.core.options import Window
from rtdeconv.core.splines import Splines
from rtdeconv.core.sums import Sums, TailSums, grow

# A tail is modelled if that raises the variance of white noise in the window's slow band at most
# this much. Intervals of 15-30 ms give about 2, 20-30 ms 3, 20-25 ms 8, and a fixed rate hundreds.
_MOST_COST = 5.0
_HYSTERESIS = 2.0  # a tail that is modelled stays so up to this multiple, and does not flicker
_MOST_GAIN = 300.0  # of that variance over an average's; beyond it not even the window is known
_RIDGE = 1e-4  # keeps a singular system solvable; one refinement takes back its bias
_SHRINKAGE = 0.1  # for an undetermined tail: its neighbours lose it, and noise grows little
_PATIENCE, _FEWEST_EVENTS = 4, 20  # tail lengths for each class, after which more EEG is no cure
_LINGER = 8  # tail lengths for which a class that has ended is still solved with its neighbours
_PROBE_EVERY = 3  # of the window's splines; neighbours have nearly the same noise
_BATCH_BYTES = 1 << 25
_AFFORDABLE = 5e9  # operations of a checkpoint's solve, for each second of EEG since the last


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

    def undetermined(self) -> np.ndarray:
        """(K,) bool: classes whose tail no channel knows, although they have had time enough."""
        seen = self.n_events > 0
        together = (self.began_at[:, None] <= self.active_at) & seen
        n_together = (together & together.T).sum(axis=1)
        waited = self.active_at - self.began_at >= _PATIENCE * (n_together + 1) * self.splines.stop
        return waited & (self.n_events >= _FEWEST_EVENTS) & ~self.known.any(axis=0)

    def waveforms(self, x: np.ndarray, length: int | None = None) -> np.ndarray:
        """(..., M) coefficients as waveforms from the lag after the window on."""
        start = self.window.first + self.window.length
        stop = self.splines.stop if length is None else start + length
        flat = self.splines.at(np.arange(start, stop)) @ x.reshape(-1, x.shape[-1]).T
        return flat.T.reshape(*x.shape[:-1], stop - start)

    def appended_to(self, responses: np.ndarray) -> np.ndarray:
        """(C, K, window length) responses, continued by their tails."""
        return np.concatenate([responses, self.waveforms(grow(self.x, responses.shape[1], 1))], 2)

    def taken_from(self, sums: Sums) -> Sums:
        """`sums` as if every response ended with the window. They share all arrays but `z`."""
        if not self.known.any():
            return sums
        without = copy(sums)
        without.z = sums.z - self.share(sums, self.x)
        return without

    def share(self, sums: Sums, x: np.ndarray) -> np.ndarray:
        """What tails with the coefficients `x` add to the window's `z`."""
        splines, (n_channels, n_classes, width) = self.splines, sums.z.shape
        x = grow(x, n_classes, 1)
        # A near neighbour's tail begins within the window, which must be right to the sample.
        size = fft.next_fast_len(2 * width, real=True)
        spectra = fft.rfft(self.waveforms(x, width), size)
        total = np.zeros(sums.z.shape)
        for a in range(n_classes):
            others = np.flatnonzero(sums.earlier[:, a].any(axis=(0, 2)))
            far = sums.earlier[:, a, others].swapaxes(1, 2) @ x[:, others]
            total[:, a] = (
                splines.rows.matrix @ (splines.reaching @ far.reshape(n_channels, -1).T)
            ).T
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
        n_unknowns = len(active) * splines.size
        seconds = (tail.moment - old.moment) / self.window.sfreq
        if sparing and len(tail.c) * n_unknowns**3 > _AFFORDABLE * seconds:
            return old

        x, known = np.stack([old.x, old.offset], axis=-1), old.known.copy()
        rest = np.setdiff1d(np.flatnonzero(overlap[active].any(axis=0)), active)
        per_matrix = 8 * n_unknowns * splines.size * (len(active) + len(rest))
        step = len(x) if len(tail.c) == 1 else max(_BATCH_BYTES // per_matrix, 1)
        for low in range(0, len(x), step):
            part = slice(low, low + step)
            x[part, active], known[part, active] = _solve(
                tail, part, active, rest, x[part, rest], known[part]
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


def _blocks(splines: Splines, c: np.ndarray) -> np.ndarray:
    """The (n, A M, B M) matrices of an (n, A, B, distances) table of neighbours."""
    (n, n_rows, n_columns, n_nodes), size = c.shape, splines.size
    blocks = splines.overlaps @ c.reshape(-1, n_nodes).T
    blocks = blocks.reshape(size, size, n, n_rows, n_columns).transpose(2, 3, 0, 4, 1)
    return blocks.reshape(n, n_rows * size, n_columns * size)


def _solve(
    tail: TailSums,
    channels: slice,
    active: np.ndarray,
    rest: np.ndarray,
    x_rest: np.ndarray,
    known: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The (C, active, M, 2) solutions for the EEG and for a constant, and which are determined."""
    splines, weight = tail.splines, tail.weight[channels, active]
    c = (tail.c if len(tail.c) == 1 else tail.c[channels])[:, active]
    n, n_channels, shape = len(c), len(weight), (len(weight), len(active), splines.size, 2)
    live = tail.live[channels, active]
    per_event = 1 / np.where(live, weight, np.inf)
    c = c * per_event[:n, :, None, None]
    means = tail.z[channels, active] * per_event[..., None]
    ones = splines.values.sum(axis=0) * live[..., None]
    sides = np.stack([means, ones], axis=-1).reshape(n_channels, -1, 2)
    if len(rest):
        sides -= _blocks(splines, c[:, :, rest]) @ x_rest.reshape(n_channels, -1, 2)
    matrices = _blocks(splines, c[:, :, active] * live[:n, None, :, None])
    x, was_known = np.empty_like(sides), known[:, active]
    known = np.empty_like(was_known)
    for index, matrix in enumerate(matrices):
        rows = slice(None) if n == 1 else slice(index, index + 1)
        solved, known[rows] = _solve_matrix(
            splines, matrix, np.hstack(list(sides[rows])), live[index], was_known[index]
        )
        x[rows] = np.hsplit(solved, len(sides[rows]))
    return x.reshape(shape), known


def _solve_matrix(
    splines: Splines, matrix: np.ndarray, sides: np.ndarray, live: np.ndarray, was_known: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The solutions of one matrix, which it overwrites, and the classes that it determines."""
    gram, shown, n_classes = splines.gram, splines.n_shown, len(live)
    blocks = matrix.reshape(n_classes, splines.size, n_classes, splines.size)
    own = np.einsum("apaq->apq", blocks)  # a view
    own += np.where(live, _RIDGE, 1.0)[:, None, None] * gram
    factors = lu_factor(matrix, check_finite=False)
    within = blocks[:, :shown, :, :shown].reshape(n_classes * shown, -1)
    alone = _gain(lu_factor(within, check_finite=False), gram[:shown, :shown], shown)
    gain, limit = _gain(factors, gram, shown), np.where(was_known, _HYSTERESIS, 1.0)
    known = live & (gain <= limit * np.minimum(_MOST_COST * alone, _MOST_GAIN))
    if not known.any():
        return np.zeros_like(sides), known
    if (loose := live & ~known).any():
        own[loose, shown:, shown:] += _SHRINKAGE * gram[shown:, shown:]
        factors = lu_factor(matrix, check_finite=False)
    x = lu_solve(factors, sides, check_finite=False)
    pull = _RIDGE * known[:, None, None] * (gram @ x.reshape(n_classes, splines.size, -1))
    return x + lu_solve(factors, pull.reshape(x.shape), check_finite=False), known


def _gain(factors: tuple[np.ndarray, np.ndarray], gram: np.ndarray, shown: int) -> np.ndarray:
    """For each class, the variance of white noise in the window over that of an average."""
    n_classes, probed = len(factors[0]) // len(gram), np.arange(0, shown, _PROBE_EVERY)
    x = lu_solve(factors, np.kron(np.eye(n_classes), gram[:, probed]), check_finite=False)
    rows = (np.arange(n_classes)[:, None] * len(gram) + probed).ravel()
    return np.abs(x[rows, np.arange(len(rows))]).reshape(n_classes, -1).mean(axis=1)
