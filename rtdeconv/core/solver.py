"""From sums to responses, with what one solve can pass on to the next."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import solve_toeplitz

from rtdeconv.base.errors import InputError, InseparableError
from rtdeconv.core.iterations import Solution, fast_irsa, gmres
from rtdeconv.core.separability import ILL_CONDITIONED, find_lock, well_mixed
from rtdeconv.core.subspace import Space, Subspace
from rtdeconv.core.sums import Sums, grow
from rtdeconv.core.toeplitz import BlockToeplitz, Operator
from rtdeconv.core.whitening import whiten

MAX_DIRECT = 8_192  # unknowns in a dense solve
_LARGE = 12_000  # samples in all traces, from which single precision pays
_STALE = 1.2  # growth in weight after which the matrix is examined again


def check_direct(n_classes: int, space: Space) -> None:
    """Refuse a dense solve that would not fit; one class in samples needs no dense matrix."""
    if n_classes * space.size > MAX_DIRECT and (n_classes > 1 or isinstance(space, Subspace)):
        raise InputError(
            f"The direct solver takes up to {MAX_DIRECT:,} unknowns, and {n_classes} classes of "
            f"{space.size:,} are more. Use the solver 'fast', which gives the same result."
        )


@dataclass(frozen=True)
class Result:
    x: np.ndarray  # (C, K, space.size); zero where not valid
    valid: np.ndarray  # (C, K)
    iterations: int = 0
    converged: bool = True


class System:
    """The normal equations, each class's rows divided by its weight: the paper's Rs and z0."""

    def __init__(self, sums: Sums, space: Space, kernels: np.ndarray | None) -> None:
        self.sums, self.space, self._kernels = sums, space, kernels
        live = sums.live
        self.means = sums.z / np.where(live, sums.weight, np.inf)[..., None]
        self.large = self.means.size > _LARGE
        self.dtype = np.float32 if self.large else np.float64

    def matrix(self) -> BlockToeplitz:
        sums = self.sums
        live, weight = sums.live[: len(sums.c)], sums.weight[: len(sums.c)]
        factor = live[:, None, :] / np.where(live, weight, np.inf)[:, :, None]
        c = sums.c * factor[..., None]
        channel, dead = np.nonzero(~live)
        c[channel, dead, dead, sums.reach] = 1
        return BlockToeplitz(whiten(c, self._kernels, sums.pad), self.space)

    def right_side(self, means: np.ndarray) -> np.ndarray:
        return self.space.reduce(whiten(means, self._kernels, self.sums.pad))


class Solver:
    """Solves the sums of one recording again and again, each time from the last solution."""

    def __init__(self, method: str, space: Space, sfreq: float) -> None:
        self._method, self._space, self._sfreq = method, space, sfreq
        self._last: np.ndarray | None = None
        self._offset: np.ndarray | None = None
        self._examined: np.ndarray | None = None  # the weights when the matrix was last examined
        self._examined_at = 0
        self._usable = np.ones(1, bool)  # for each matrix
        self._preconditioner: Operator | None = None
        self._matrix: BlockToeplitz | None = None

    def solve(self, system: System, labels: Sequence[str], **slack: Any) -> Result:
        """Raises `InseparableError` if no channel can be solved.

        `slack` is `enough` or `reduction` of `gmres`, and shortens a solve that has an earlier
        solution for every trace.
        """
        sums = system.sums
        if self._method == "average" or not sums.live.any():
            return Result(self._space.reduce(whiten(system.means, None, sums.pad)), sums.live)
        self._prepare(system, labels)
        usable = self._usable[:, None]
        if not (sums.live & usable).any():
            raise InseparableError(ILL_CONDITIONED)
        z = system.right_side(system.means) * usable[..., None]
        start = None if self._last is None else grow(self._last, z.shape[1], 1)
        warm = start is not None and (start.any(axis=2) == z.any(axis=2)).all()
        x, iterations, converged = self._run(system, z, start, slack if warm else {})
        self._last = x * converged[:, None, None]
        valid = sums.live & usable
        return Result(x * valid[..., None], valid, iterations, bool(converged.all()))

    def response_to_offset(self, system: System) -> np.ndarray:
        """What a constant 1 in the EEG adds to the solution of the system just solved."""
        ones = np.ones_like(system.means) * system.sums.live[..., None]
        if self._method == "average":
            return self._space.reduce(ones)
        z = system.right_side(ones) * self._usable[:, None, None]
        start = None if self._offset is None else grow(self._offset, z.shape[1], 1)
        self._offset = self._gmres(system, z, start, 1e-6, 200, reduction=1e-3).x
        return self._offset

    def release(self) -> None:
        """Let go of the last matrix, which may be large."""
        self._matrix = None

    def _prepare(self, system: System, labels: Sequence[str]) -> None:
        sums, before = system.sums, self._examined
        count = sums.effective_count
        stale = (
            before is None
            or before.shape != count.shape
            or not ((count <= _STALE * before) & (before <= _STALE * count)).all()
            or not self._usable.all()
            or sums.moment - self._examined_at > 30 * max(self._sfreq, sums.length)
        )
        if stale:
            self._examined = None
            if message := find_lock(sums, labels, self._sfreq):
                raise InseparableError(message)
        self._matrix = system.matrix()
        stale = stale or len(self._usable) != len(self._matrix.c)
        # In a subspace the preconditioner is dear, and ages slowly.
        if stale or not isinstance(self._space, Subspace):
            self._preconditioner = self._matrix.preconditioner(system.dtype)
        if stale:
            self._usable = self._probe(system)
            self._examined, self._examined_at = count, sums.moment

    def _probe(self, system: System) -> np.ndarray:
        """Whether each matrix solves a random right side without amplifying it beyond use."""
        assert self._matrix is not None
        sums, n = system.sums, len(self._matrix.c)
        if well_mixed(sums):
            return np.ones(n, bool)
        signs = np.random.default_rng(0).integers(0, 2, (1, sums.z.shape[1], self._space.size))
        traces = np.pad(self._space.expand(2.0 * signs - 1), ((0, 0), (0, 0), (sums.pad,) * 2))
        # Noise in a class's mean falls with the root of its count.
        level = sums.live[:n] / np.sqrt(np.maximum(sums.effective_count[:n], 1))
        z = system.right_side(traces * level[..., None])
        x, _, converged = self._gmres(system, z, None, 1e-2 if system.large else 1e-6, 400)
        gain = np.abs(x).max(axis=2) / np.where(level > 0, level, np.inf)
        return converged & (gain <= np.maximum(1000, sums.effective_count[:n] / 4)).all(axis=1)

    def _run(
        self, system: System, z: np.ndarray, start: np.ndarray | None, slack: dict[str, Any]
    ) -> Solution:
        assert self._matrix is not None
        if self._method == "irsa":
            return fast_irsa(self._matrix, z, np.zeros_like(z) if start is None else start)
        if self._method == "direct":
            return Solution(self._direct(self._matrix, z), 0, np.ones(len(z), bool))
        return self._gmres(system, z, start, 1e-7 if system.large else 1e-11, 1000, **slack)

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
