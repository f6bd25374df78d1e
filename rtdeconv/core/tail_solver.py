"""Solving `TailSums` for whole responses, and judging whether the onsets determine them."""

import numpy as np
from scipy.linalg import eigh, lu_factor, lu_solve

from rtdeconv.core.splines import Splines
from rtdeconv.core.sums import TailSums

# A tail's cost is the factor by which it raises the variance of white noise in the window's slowest
# waves. With a 15 ms window it is 3 for intervals of 15-30 ms, 15 for 20-25 ms and 60 for 24-26 ms.
_MOST_COST = 20.0
# At a fixed rate only the first stimuli tell the tail from the window. The cost then starts low and
# grows with the events, as does the variance over an average's, so both must be small beside them.
_EVENTS_PER_COST, _EVENTS_PER_GAIN = 20.0, 5.0
_HYSTERESIS = 1.25  # a tail that is modelled stays so up to this multiple, and does not flicker
_RIDGE = 1e-5  # keeps a singular system solvable; one refinement takes back its bias
# For an undetermined tail beside known ones. With less, its neighbours lose it more wholly, but its
# own trace gets noisier than without a tail.
_SHRINKAGE = 0.3
_PAIRS = 48  # of classes, whose blocks are built at once
_SPARSE_COST = 10  # of a sparse product, in dense ones
_FLOOR = 0.03  # of the noise's peak, added as white noise so that no stop band is leant on

_Factors = tuple[np.ndarray, np.ndarray]


def solve_tails(
    tail: TailSums, active: np.ndarray, given: np.ndarray, was_known: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The `active` classes' responses, and which are determined.

    Responses are (C, classes, M, 2): for the EEG, and for a constant 1. So is what other classes
    have `given` to their sums. Where no class of a channel is determined, they are zero.
    """
    splines, mix = tail.splines, _weighing(tail)
    live = tail.live[:, active]
    per_event = 1 / np.where(live, tail.weight[:, active], np.inf)
    means = tail.z[:, active] * per_event[..., None]
    ones = splines.tests.sum(axis=0) * tail.offset_gain[:, active, None]
    x = mix @ (np.stack([means, ones], axis=-1) - given * per_event[..., None, None])
    known = np.zeros_like(live)
    for index, table in enumerate(tail.c):
        rows = slice(None) if len(tail.c) == 1 else slice(index, index + 1)
        c = table[active] * per_event[index, :, None, None]
        sides = np.hstack(list(x[rows].reshape(len(x[rows]), -1, 2)))
        count = tail.effective_count[index, active] * live[index]
        leeway = np.where(was_known[index], _HYSTERESIS, 1.0)
        # With fewer events than each has neighbours, the EEG is hardly longer than the unknowns.
        scale = tail.scale[index]
        neighbours = c.sum(axis=2) @ (1 / scale) * scale[active]
        leeway *= live[index] & (leeway * count >= neighbours)
        if leeway.any():
            matrix = _matrix(splines, mix, c[:, active] * live[index, :, None])
            sides, known[rows] = _solve(splines, matrix, sides, count, leeway)
        x[rows] = np.stack(np.hsplit(sides, len(x[rows]))).reshape(x[rows].shape)
    return x * np.any(known, axis=1).reshape(-1, 1, 1, 1), known


def work(tail: TailSums, n_classes: int) -> float:
    """Roughly the operations of `solve_tails`, of which a core does some 3e10 a second."""
    building = _SPARSE_COST * tail.splines.overlaps.nnz * (n_classes + 2) ** 2
    return len(tail.c) * (building + (n_classes * tail.splines.size) ** 3)


def _weighing(tail: TailSums) -> np.ndarray:
    """(M, N): equations for the splines, from those for the tests, that leave the least noise.

    Any such mixture is unbiased. This one weights by the inverse covariance of the noise, and so
    lets the EEG before an onset, where the response is zero, cancel slow noise after it.
    """
    splines, gram = tail.splines, tail.splines.test_gram
    covariance = (splines.test_overlaps @ tail.correlation).reshape(gram.shape)
    power, shapes = eigh((covariance + covariance.T) / 2, gram, check_finite=False)
    inverse = shapes / (np.maximum(power, 0) / max(power[-1], 1e-300) + _FLOOR) @ shapes.T
    design = gram[:, -splines.size :]
    return splines.gram @ np.linalg.solve(design.T @ inverse @ design, design.T @ inverse)


def _matrix(splines: Splines, mix: np.ndarray, c: np.ndarray) -> np.ndarray:
    """The (A M, B M) matrix of an (A, B, distances) table of neighbours."""
    size, n_tests = mix.shape
    matrix = np.empty((len(c), size, c.shape[1], size))
    step = max(_PAIRS // c.shape[1], 1)
    for first in range(0, len(c), step):
        neighbours = c[first : first + step].reshape(-1, c.shape[2])
        blocks = mix @ (splines.overlaps @ neighbours.T).reshape(n_tests, -1)
        matrix[first : first + step] = blocks.reshape(size, size, -1, c.shape[1]).transpose(
            2, 0, 3, 1
        )
    return matrix.reshape(len(c) * size, -1)


def _solve(
    splines: Splines,
    matrix: np.ndarray,
    sides: np.ndarray,
    count: np.ndarray,
    leeway: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The solutions of one matrix, which it overwrites, and the classes that it determines.

    Each class has a `count` of events, and `leeway` on the limits.
    """
    gram, shown, n_classes = splines.gram, splines.n_shown, len(count)
    blocks = matrix.reshape(n_classes, splines.size, n_classes, splines.size)
    own = np.einsum("apaq->apq", blocks)  # a view
    # A class with too few events is shrunk throughout, or its noise would pass into the others.
    own += np.where(leeway > 0, _RIDGE, _SHRINKAGE)[:, None, None] * gram
    factors = lu_factor(matrix, check_finite=False)
    within = blocks[:, :shown, :, :shown].reshape(n_classes * shown, -1)
    alone = _gain(lu_factor(within, check_finite=False), gram[:shown, :shown], splines.slow[:shown])
    gain = _gain(factors, gram, splines.slow)
    most_cost = leeway * np.minimum(1 + count / _EVENTS_PER_COST, _MOST_COST)
    known = (gain < most_cost * alone) & (gain < leeway * (1 + count / _EVENTS_PER_GAIN))
    if known.any() and (loose := (leeway > 0) & ~known).any():
        own[loose, shown:, shown:] += _SHRINKAGE * gram[shown:, shown:]
        factors = lu_factor(matrix, check_finite=False)
    x = lu_solve(factors, sides, check_finite=False)
    pull = _RIDGE * known[:, None, None] * (gram @ x.reshape(n_classes, splines.size, -1))
    return x + lu_solve(factors, pull.reshape(x.shape), check_finite=False), known


def _gain(factors: _Factors, gram: np.ndarray, waves: np.ndarray) -> np.ndarray:
    """For each class, the variance of white noise along (M, n) `waves` over an average's."""
    n_classes, sides = len(factors[0]) // len(gram), gram @ waves
    x = lu_solve(factors, np.kron(np.eye(n_classes), sides), check_finite=False)
    own = np.einsum("apaw,pw->aw", x.reshape(n_classes, len(gram), n_classes, -1), sides)
    return np.abs(own / np.vecdot(waves.T, sides.T)).mean(axis=1)
