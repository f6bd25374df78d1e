"""Iterative solutions of ``A x = z``, for all channels at once along the first axis."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dgetrf, dgetrs

from rtdeconv.core.spectra import circular_spectrum
from rtdeconv.core.subspace import Subspace
from rtdeconv.core.toeplitz import BlockToeplitz, Operator

IRSA_TOLERANCE = 1e-6  # 120 dB
_IRSA_LIMIT = 50_000
_AT_ONCE = 4e7  # unknowns cubed, which take about a millisecond
_BASIS_BYTES = 1 << 25
# A start whose residual is this many times the right side belongs to other data, as when a
# channel has gone flat. Undoing it would cost more digits than a solve has to spare.
_USELESS_START = 1e3


class Solution(NamedTuple):
    x: np.ndarray
    iterations: int
    converged: np.ndarray  # (C,) bool


def _norms(x: np.ndarray) -> np.ndarray:
    flat = x.reshape(len(x), -1)
    return np.sqrt(np.vecdot(flat, flat))


def _warm_start(matrix: Operator, z: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A copy of `x` that is zero on the channels where it is of no use, and its residual."""
    residual = z - matrix(x)
    useful = (_norms(residual) < _USELESS_START * _norms(z))[:, None, None]
    return np.where(useful, x, 0), np.where(useful, residual, z)


def factorised(matrix: BlockToeplitz) -> Callable[[np.ndarray], Solution] | None:
    """A solve that needs no iterations, if the matrix is small enough to factorise at once."""
    n_matrices, size = len(matrix.c), matrix.c.shape[1] * matrix.space.size
    if n_matrices * size**3 > _AT_ONCE or isinstance(matrix.space, Subspace):
        return None
    factors = [dgetrf(matrix.dense(index).T, overwrite_a=True)[:2] for index in range(n_matrices)]

    def solve(z: np.ndarray) -> Solution:
        sides = z.reshape(n_matrices, -1, size)
        x = [dgetrs(*lu, side.T, trans=1)[0].T for lu, side in zip(factors, sides, strict=True)]
        return Solution(np.array(x).reshape(z.shape), 0, np.ones(len(z), bool))

    return solve


def irsa_step(matrix: BlockToeplitz) -> np.ndarray:
    """The step of fast IRSA for each matrix: 1.9 over Ferreira's bound on its eigenvalues."""
    spectra = circular_spectrum(matrix.c, 2 * matrix.length)
    own = np.einsum("caaf->caf", spectra)
    # The symmetric part's spectrum, widened by Gershgorin's discs if there are several classes.
    bound = (own.real + np.abs(spectra).sum(axis=2) - np.abs(own)).max(axis=1)
    return 1.9 / ((bound[:, 0::2].max(axis=1) + bound[:, 1::2].max(axis=1)) / 2)


def fast_irsa(matrix: BlockToeplitz, z: np.ndarray, x: np.ndarray) -> Solution:
    """Fast IRSA (de la Torre et al., 2019), from `x` until the residual is 120 dB below `z`.

    The live system is not quite symmetric, so a channel that diverges starts again at half the
    step.
    """
    step = np.broadcast_to(irsa_step(matrix), len(z)).copy()[:, None, None]
    target = IRSA_TOLERANCE * _norms(z)
    start, first_residual = _warm_start(matrix, z, x)
    x, residual = start.copy(), first_residual
    size = first_size = _norms(residual)
    count = 0
    while count < _IRSA_LIMIT and (size > target).any() and step.min() > 1e-6:
        x += step * residual
        residual = z - matrix(x)
        size = _norms(residual)
        count += 1
        if (diverging := size > 10 * first_size).any():
            step[diverging] /= 2
            x[diverging], residual[diverging] = start[diverging], first_residual[diverging]
    return Solution(x, count, size <= target)


def gmres(
    matrix: Operator,
    preconditioner: Operator,
    z: np.ndarray,
    x: np.ndarray | None,
    *,
    dtype: type,
    tolerance: float,
    limit: int,
    enough: np.ndarray | float = 0.0,
    reduction: float = 0.0,
) -> Solution:
    """Restarted, left-preconditioned GMRES from `x`, or from zero.

    The preconditioned residual is close to the error in `x`, and `tolerance` is its size
    relative to the solution. An error of `enough` also ends it, as does a `reduction` of the error
    that `x` had. Each cycle runs in `dtype` on a residual taken in double precision, so single
    precision halves the work without limiting the accuracy.
    """
    scale = _norms(z)[:, None, None]  # keeps any unit within float32
    scale[scale == 0] = 1
    right = preconditioner((z / scale).astype(dtype))
    target = tolerance * _norms(right)
    depth = min(max(_BASIS_BYTES // right.nbytes, 20), 300, right[0].size)
    gain_per_cycle = 1e-4 if dtype is np.float32 else 1e-13
    if x is None:
        x, residual = np.zeros_like(z), right
    else:
        x, residual = _warm_start(matrix, z, x)
        residual = preconditioner((residual / scale).astype(dtype))
        excused = np.maximum(enough / scale[:, 0, 0], reduction * _norms(residual))
        target = np.maximum(target, excused * (target > 0))
    count, before = 0, np.full(len(z), np.inf)
    while True:
        size = _norms(residual) * (target > 0)
        done = size <= target
        if count >= limit or (done | (size > 0.95 * before)).all():
            return Solution(x, count, done)
        goal = np.maximum(0.7 * target, gain_per_cycle * size)
        change, steps, left = _cycle(
            lambda v: preconditioner(matrix(v)), residual, size, goal, min(depth, limit - count)
        )
        x += change * scale
        count, before = count + steps, size
        # Within what one cycle can gain, its own account of the residual needs no check.
        if (np.maximum(left, gain_per_cycle * size) <= target).all():
            return Solution(x, count, np.ones(len(z), bool))
        residual = preconditioner(((z - matrix(x)) / scale).astype(dtype))


def _cycle(
    operator: Operator, residual: np.ndarray, size: np.ndarray, goal: np.ndarray, depth: int
) -> tuple[np.ndarray, int, np.ndarray]:
    """One Arnoldi process: the best correction that it finds, its steps, and the residual left."""
    n, tiny = len(residual), np.finfo(residual.dtype).eps
    basis = np.empty((depth + 1, n, residual[0].size), residual.dtype)
    basis[0] = residual.reshape(n, -1) / np.where(size > 0, size, np.inf)[:, None]
    hessenberg = np.zeros((n, depth + 1, depth))
    # The unit vector orthogonal to the Hessenberg columns; its first entry is the residual left.
    null = np.zeros((n, depth + 1))
    null[:, 0] = 1
    for steps in range(1, depth + 1):
        column, earlier = hessenberg[:, :, steps - 1], basis[:steps].transpose(1, 0, 2)
        w = operator(basis[steps - 1].reshape(residual.shape)).reshape(n, -1)
        for _ in range(1 if residual.dtype == np.float32 else 2):
            overlap = earlier @ w[:, :, None]
            w -= (overlap.transpose(0, 2, 1) @ earlier)[:, 0]
            column[:, :steps] += overlap[:, :, 0]
        column[:, steps] = length = _norms(w)
        np.divide(w, np.where(length > tiny, length, np.inf)[:, None], out=basis[steps])
        last = -np.vecdot(null, column)
        null *= length[:, None]
        null[:, steps] = last
        null /= np.maximum(_norms(null), 1e-300)[:, None]
        if (np.abs(null[:, 0]) * size <= goal).all():
            break
    hessenberg = hessenberg[:, : steps + 1, :steps]
    weights = np.linalg.pinv(hessenberg)[:, :, 0] * size[:, None]
    left = (hessenberg @ weights[..., None])[..., 0]
    left[:, 0] -= size
    change = weights[:, None].astype(residual.dtype) @ earlier
    return change.reshape(residual.shape), steps, _norms(left)
