"""From sums to responses, with what one solve can pass on to the next."""

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from scipy.linalg import solve_toeplitz

from rtdeconv.base.errors import InputError, InseparableError
from rtdeconv.core.iterations import Solution, factorised, fast_irsa, gmres
from rtdeconv.core.separability import (
    ILL_CONDITIONED,
    find_locks,
    scarce,
    well_mixed,
    why_withheld,
)
from rtdeconv.core.spectra import affordable
from rtdeconv.core.subspace import Space, Subspace
from rtdeconv.core.sums import Sums
from rtdeconv.core.toeplitz import BlockToeplitz, Operator
from rtdeconv.core.totals import NOBODY, regroup
from rtdeconv.core.whitening import whiten

MAX_DIRECT = 8_192  # unknowns in a dense solve
_LARGE = 12_000  # samples in all traces, from which single precision pays
_STALE = 1.2  # growth in weight after which the matrix is examined again
_MOST_GAIN = 1000.0  # of noise, over an average's
_MOST_SCARCE_GAIN = 30.0  # more would pass from a handful of events into their neighbours' class
# A class that cannot be separated stays in the equations, damped so that they can be solved. Each
# pass damps towards the last one's result, which leaves alone all that the onsets do determine.
# A lock leaves so little open that light damping serves; a handful of events needs it firm.
_LIGHT, _DAMPING, _FIRM, _FIRMER, _PASSES = 1e-4, 0.03, 0.15, 10.0, 3
_HASTY = 60  # iterations of a trial solve, while there is a scarce class to blame
_DAMPED_REDUCTION = 1e-3  # such solves are slow, so rapid updates only follow the change
_MOST_LEAK = 0.01  # of a response that the damping may move into a class that is shown
_ROUNDS = 6  # of damping more classes, or more firmly
_SUSPECT = 0.3  # of the worst class's undetermined share
_LEAST_SUSPECT = 0.02


def check_direct(n_classes: int, space: Space) -> None:
    """Refuse a dense solve that would not fit; one class in samples needs no dense matrix."""
    if n_classes * space.size > MAX_DIRECT and (n_classes > 1 or isinstance(space, Subspace)):
        raise InputError(
            f"The direct solver takes up to {MAX_DIRECT:,} unknowns, and {n_classes} classes of "
            f"{space.size:,} are more. Use the solver 'fast', which gives the same result."
        )


def precision(size: int) -> tuple[type, float]:
    """The type in which to iterate on so many values, and the error at which to stop."""
    return (np.float32, 1e-7) if size > _LARGE else (np.float64, 1e-11)


@dataclass(frozen=True)
class Result:
    x: np.ndarray  # (C, K, space.size); zero where not valid
    valid: np.ndarray  # (C, K)
    iterations: int = 0
    converged: bool = True
    reasons: dict[int, str] = field(default_factory=dict)  # for each class that is withheld
    hidden: np.ndarray | float = 0.0  # like `x`: what the others took such classes to be


class System:
    """The normal equations, each class's rows divided by its weight: the paper's Rs and z0.

    Its `sums` are balanced, and so its unknowns are the responses times `scale`. If it need not be
    `exact`, the matrices of many channels are transformed in single precision.
    """

    def __init__(
        self, sums: Sums, space: Space, kernels: np.ndarray | None, exact: bool = True
    ) -> None:
        self.scale, sums = sums.scale[..., None], sums.balanced()
        self.sums, self.space, self._kernels = sums, space, kernels
        self.means = sums.per_event(sums.z)
        self.large = self.means.size > _LARGE
        self.dear = self.means.size * len(sums.members) > _LARGE  # each iteration is
        self.dtype, self.tolerance = precision(self.means.size)
        self.n_matrices = len(sums.c if kernels is None else kernels)
        # Whitening spreads the spectrum over too many decades.
        rough = not exact and kernels is None and len(sums.c) > 1
        self._exactness = affordable(sums.c.size * rough)

    def of_matrices(self, values: np.ndarray) -> np.ndarray:
        """The rows of (C, K) `values` for each matrix."""
        return values[: self.n_matrices]

    def matrix(self, damping: np.ndarray) -> BlockToeplitz:
        """With the (1 or C, K) `damping` added to its diagonal."""
        sums = self.sums
        live, weight = sums.live[: len(sums.c)], sums.weight[: len(sums.c)]
        factor = live[:, None, :] / np.where(live, weight, np.inf)[:, :, None]
        if live.all() and not damping.any():
            c = whiten(sums.c, self._kernels, sums.pad)
            return BlockToeplitz(c, self.space, factor, self._exactness)
        c = sums.c * factor[..., None]
        channel, dead = np.nonzero(~live)
        c[channel, dead, dead, sums.reach] = 1
        if damping.any():
            c = np.repeat(c, len(damping) // len(c), axis=0)
            np.einsum("naa->na", c[..., sums.reach])[...] += damping
        return BlockToeplitz(whiten(c, self._kernels, sums.pad), self.space)

    def right_side(self, means: np.ndarray) -> np.ndarray:
        return self.space.reduce(whiten(means, self._kernels, self.sums.pad))

    def means_of(self, x: np.ndarray) -> np.ndarray:
        """The means that these unknowns would give without overlap."""
        return np.pad(self.space.expand(x), ((0, 0), (0, 0), (self.sums.pad,) * 2))


class Solver:
    """Solves the sums of one recording again and again, each time from the last solution.

    If it `withholds`, it is partial: it gives the classes that can be separated, and never raises.
    """

    def __init__(self, method: str, space: Space, sfreq: float, withholds: bool = False) -> None:
        self._method, self._space, self._sfreq, self._partial = method, space, sfreq, withholds
        self._last: list[np.ndarray] = []  # the solution of each pass
        self._offset: list[np.ndarray] = []
        self._scale, self._members = np.ones((1, 0, 1)), NOBODY  # of the system that those fit
        self._examined: np.ndarray | None = None  # the weights when the matrix was last examined
        self._examined_at = 0
        self._usable = np.ones(1, bool)  # for each matrix
        self._damping = np.zeros((1, 1))  # for each matrix and class
        self._withheld = np.zeros((1, 1), bool)
        self._locks: dict[int, str] = {}
        self._preconditioner: Operator | None = None
        self._matrix: BlockToeplitz | None = None

    def solve(
        self, system: System, labels: Sequence[str], afresh: bool = False, **slack: Any
    ) -> Result:
        """Unless partial, raises `InseparableError` if no channel can be solved.

        With `afresh`, no earlier verdict on a class is relied on. `slack` is `enough` or
        `reduction` of `gmres`, and shortens a solve that has an earlier solution for every trace.
        """
        sums = system.sums
        live = sums.live & ~sums.given_up[:, None]
        if self._method == "average" or not live.any():
            means = whiten(system.means / system.scale, None, sums.pad)
            return Result(self._space.reduce(means), live)
        self._carry_over(system)
        self._prepare(system, labels, afresh)
        usable = self._usable[:, None]
        valid = live & usable & ~self._withheld
        if not (valid.any() or self._partial):
            raise InseparableError(ILL_CONDITIONED)
        reasons = {
            a: self._locks.get(a)
            or why_withheld(labels[a], sums.counts[0, :, a].max(), any(scarce(sums)[:, a]))
            for a in np.flatnonzero((live & ~valid).any(axis=0)).tolist()
        }
        if not valid.any():
            return Result(np.zeros((*valid.shape, self._space.size)), valid, reasons=reasons)
        z = system.right_side(system.means) * usable[..., None]
        if not self._last or (self._last[0].any(axis=2) != z.any(axis=2)).any():
            slack = {}
        elif self._damping.any() and not afresh:
            slack = {"reduction": _DAMPED_REDUCTION} | slack
        if "enough" in slack:
            slack["enough"] = slack["enough"] * system.scale.min(axis=(1, 2))
        x, iterations, converged = self._undamped(
            system, z, self._last, lambda z, start: self._run(system, z, start, slack)
        )
        self._last = [each * converged[:, None, None] for each in self._last]
        x = x / system.scale
        hidden = x * (live & ~valid)[..., None] if reasons else 0.0
        return Result(
            x * valid[..., None], valid, iterations, bool(converged.all()), reasons, hidden
        )

    def response_to_offset(self, system: System, means: np.ndarray) -> np.ndarray:
        """What an offset that gives these `means` adds to the system just solved."""
        if self._method == "average":
            return self._space.reduce(means)
        z = system.right_side(means * system.scale) * self._usable[:, None, None]
        run = partial(self._gmres, system, tolerance=1e-6, limit=200, reduction=1e-3)
        return self._undamped(system, z, self._offset, run).x / system.scale

    def inverse(self, system: System) -> Callable[[np.ndarray], Solution] | None:
        """What a change of its means adds to the system just solved; None if that is damped."""
        if self._method != "fast" or self._matrix is None or self._damping.any():
            return None
        # The copy keeps this matrix, whatever is solved next.
        run = factorised(self._matrix) or partial(
            copy(self)._gmres, system, start=None, tolerance=system.tolerance, limit=1000
        )

        def apply(means: np.ndarray) -> Solution:
            x, iterations, converged = run(system.right_side(means * system.scale))
            return Solution(x / system.scale, iterations, converged)

        return apply

    def release(self) -> None:
        """Let go of the last matrix, which may be large."""
        self._matrix = None

    def _carry_over(self, system: System) -> None:
        """Make the earlier solutions fit the members and the scale of this system."""
        members, scale = system.sums.members, system.scale
        same = np.array_equal(members, self._members)
        if not (same and (scale == self._scale).all()):
            for passes in (self._last, self._offset):
                passes[:] = [
                    regroup(x / self._scale, self._members, members, 1) * scale for x in passes
                ]
        self._scale, self._members = scale, members
        if not same:
            self._examined = None

    def _undamped(
        self,
        system: System,
        z: np.ndarray,
        passes: list[np.ndarray],
        run: Callable[[np.ndarray, np.ndarray | None], Solution],
    ) -> Solution:
        """Solve by `run`; each pass starts from its own entry in `passes`, and replaces it."""
        starts = list(passes)
        x, total, converged = run(z, starts[0] if starts else None)
        passes[:] = [x]
        for n in range(1, _PASSES if self._damping.any() else 1):
            start = starts[n] + x - starts[n - 1] if n < len(starts) else x
            x, iterations, converged = run(z + self._pull(system, passes[-1]), start)
            passes.append(x)
            total += iterations
        return Solution(x, total, converged)

    def _pull(self, system: System, x: np.ndarray) -> np.ndarray:
        """What the damping adds to the matrix, times `x`."""
        return system.right_side(system.means_of(x * self._damping[..., None]))

    def _prepare(self, system: System, labels: Sequence[str], afresh: bool) -> None:
        sums, before = system.sums, self._examined
        count = sums.effective_count
        stale = (
            before is None
            or not ((count <= _STALE * before) & (before <= _STALE * count)).all()
            or not self._usable.all()
            or (afresh and self._partial and (self._damping.any() or scarce(sums).any()))
            or sums.moment - self._examined_at > 30 * max(self._sfreq, sums.length)
            or len(self._usable) != system.n_matrices
        )
        if not stale:
            self._matrix = system.matrix(self._damping)
            # In a subspace the preconditioner is dear, and ages slowly.
            if not isinstance(self._space, Subspace):
                self._preconditioner = self._matrix.preconditioner(system.dtype)
            return
        self._examined, self._locks = None, find_locks(sums, labels, self._sfreq)
        if self._locks and not self._partial:
            raise InseparableError(next(iter(self._locks.values())))
        self._examine(system)
        self._examined, self._examined_at = count, sums.moment

    def _examine(self, system: System) -> None:
        """Find the matrices that can be solved; if partial, by damping the classes at fault."""
        live = system.of_matrices(system.sums.live)
        locked = live & np.isin(np.arange(live.shape[1]), list(self._locks))
        self._withheld, self._usable = locked, np.zeros(len(live), bool)
        if not (live & ~locked).any():
            return
        several = live.sum(axis=1, keepdims=True) > 1
        few = system.of_matrices(scarce(system.sums)) & several & self._partial
        damping = np.where(few, _FIRM, _LIGHT) * locked
        for left in reversed(range(_ROUNDS if self._partial else 1)):
            self._use(system, damping)
            blamed = few & (damping == 0)
            self._usable = self._probe(system, blamed)
            failing = ~self._usable[:, None] & several
            if not (left and failing.any()):
                break
            if (blamed & failing).any():
                damping = damping + _FIRM * (blamed & failing)
                continue
            suspects = self._suspects(system, live) & failing
            firmer = failing & ~suspects.any(axis=1, keepdims=True)
            damping = np.where(firmer, _FIRMER * damping, damping + _DAMPING * suspects)
        if damping.any():
            self._withheld = locked | (self._undetermined(system) > _MOST_LEAK)

    def _use(self, system: System, damping: np.ndarray) -> None:
        self._damping, self._matrix = damping, system.matrix(damping)
        self._preconditioner = self._matrix.preconditioner(system.dtype, self._preconditioner)

    def _suspects(self, system: System, live: np.ndarray) -> np.ndarray:
        """(n, K) the least determined of the classes not yet damped."""
        free = live & (self._damping == 0)
        self._use(system, self._damping + _DAMPING * free)
        share = self._undetermined(system) * free
        return share > np.maximum(_SUSPECT * share.max(axis=1, keepdims=True), _LEAST_SUSPECT)

    def _undetermined(self, system: System) -> np.ndarray:
        """(n, K) the error that damping leaves in each class, for a response of size 1."""
        n, n_classes = self._damping.shape
        rng = np.random.default_rng(0)
        # Noise and a constant: what the onsets leave open is often slow.
        trace = rng.standard_normal((n_classes, system.sums.length)) + rng.normal(
            size=(n_classes, 1)
        )
        error = np.repeat(self._space.reduce(trace[None] / np.sqrt(2)), n, axis=0)
        size = np.linalg.norm(error, axis=2)
        for _ in range(_PASSES):
            error = self._gmres(system, self._pull(system, error), None, 1e-2, 100).x
        return np.linalg.norm(error, axis=2) / size

    def _probe(self, system: System, blamed: np.ndarray) -> np.ndarray:
        """Whether each matrix solves a random right side without amplifying it beyond use.

        The (n, K) `blamed` classes are allowed less.
        """
        sums, n = system.sums, system.n_matrices
        if well_mixed(sums):
            return np.ones(n, bool)
        signs = np.random.default_rng(0).integers(0, 2, (1, sums.z.shape[1], self._space.size))
        # Noise in a class's mean falls with the root of its count.
        count = system.of_matrices(sums.effective_count)
        level = system.of_matrices(sums.live) / np.sqrt(np.maximum(count, 1))
        z = system.right_side(system.means_of(2.0 * signs - 1) * level[..., None])
        slow = system.dear or self._damping.any() or blamed.any()
        tolerance = 1e-2 if system.large else 1e-3 if slow else 1e-6
        x, _, converged = self._gmres(system, z, None, tolerance, _HASTY if blamed.any() else 400)
        gain = np.abs(x).max(axis=2) / np.where(level > 0, level, np.inf)
        limit = np.where(blamed, _MOST_SCARCE_GAIN, np.maximum(_MOST_GAIN, count / 4))
        return converged & ((gain <= limit) | (self._damping > 0)).all(axis=1)

    def _run(
        self, system: System, z: np.ndarray, start: np.ndarray | None, slack: dict[str, Any]
    ) -> Solution:
        assert self._matrix is not None
        if self._method == "irsa":
            return fast_irsa(self._matrix, z, np.zeros_like(z) if start is None else start)
        if self._method == "direct":
            return Solution(self._direct(self._matrix, z), 0, np.ones(len(z), bool))
        return self._gmres(system, z, start, system.tolerance, 1000, **slack)

    def _gmres(
        self,
        system: System,
        z: np.ndarray,
        start: np.ndarray | None,
        tolerance: float,
        limit: int,
        **slack: Any,
    ) -> Solution:
        assert self._matrix is not None and self._preconditioner is not None
        return gmres(
            self._matrix,
            self._preconditioner,
            z,
            start,
            dtype=system.dtype,
            tolerance=tolerance,
            limit=limit,
            **slack,
        )

    def _direct(self, matrix: BlockToeplitz, z: np.ndarray) -> np.ndarray:
        x = np.zeros_like(z)
        levinson = z.shape[1] == 1 and z.shape[2] > 2_000 and not isinstance(self._space, Subspace)
        for index in np.flatnonzero(self._usable).tolist():
            rows = slice(None) if len(matrix.c) == 1 else slice(index, index + 1)
            sides = z[rows].reshape(len(z[rows]), -1).T
            if levinson:
                lags, middle = matrix.c[index, 0, 0], matrix.length - 1
                solved = solve_toeplitz((lags[middle:], lags[middle::-1]), sides)
            else:
                solved = np.linalg.solve(matrix.dense(index), sides)
            x[rows] = solved.T.reshape(z[rows].shape)
        return x
