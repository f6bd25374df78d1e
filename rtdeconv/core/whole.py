"""Solving for all classes together, those at rest included, for a final estimate.

Few of their pairs ever overlapped, so the matrix is kept pair by pair. The solve starts from what
each class has, which is nearly right.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rtdeconv.core.iterations import gmres
from rtdeconv.core.solver import precision
from rtdeconv.core.subspace import Space
from rtdeconv.core.sums import Sums
from rtdeconv.core.tail import Tails
from rtdeconv.core.toeplitz import BlockToeplitz, Operator
from rtdeconv.core.totals import NOBODY
from rtdeconv.core.whitening import whiten

_GROUP = 8  # classes that began one after another, and are preconditioned together
_LIMIT = 1000  # iterations


class Solved(NamedTuple):
    """A class's solution on C channels. Where it is not `valid`, it is held as it is."""

    x: np.ndarray  # (C, M)
    valid: np.ndarray  # (C,)
    kernels: np.ndarray | None


class _Row(NamedTuple):
    """A class's equations, scaled as in `System`."""

    others: np.ndarray  # (B,) places among all classes
    c: np.ndarray  # (1 or C, B, lags)
    z: np.ndarray  # (C, M)


def solve_whole(
    sums: Sums, space: Space, tails: Tails | None, solved: dict[int, Solved]
) -> tuple[dict[int, np.ndarray], int, bool]:
    """The solution of each class in `solved`, the iterations, and whether they converged."""
    sums = sums.copy()
    sums.regroup(NOBODY)
    numbers = sorted(solved)
    scale = np.hstack([sums.shelf[number].scale for number in numbers])
    rows = [_row(sums, space, tails, numbers, k, scale, solved[n]) for k, n in enumerate(numbers)]
    x = np.stack([solved[number].x for number in numbers], axis=1) * scale[..., None]
    z = np.stack([row.z for row in rows], axis=1)
    valid = np.stack([solved[number].valid for number in numbers], axis=1)
    shared = all(len(row.c) == 1 for row in rows) and (valid == valid[0]).all()
    dtype, tolerance = precision(z.size)
    most, converged, operators = 0, True, None
    for channel in np.flatnonzero(valid.any(axis=1)).tolist():
        free, one = valid[channel, :, None], slice(channel, channel + 1)
        if operators is None or not shared:
            tables = [row.c[min(channel, len(row.c) - 1)] for row in rows]
            others = [row.others for row in rows]
            operators = (
                _product(others, tables, valid[channel], space),
                _preconditioner(others, tables, valid[channel], space, dtype),
            )
        held = x[one] * ~free
        side = z[one] * free - operators[0](held)
        found = gmres(
            *operators, side, x[one] - held, dtype=dtype, tolerance=tolerance, limit=_LIMIT
        )
        x[one] = found.x + held
        most, converged = max(most, found.iterations), converged and bool(found.converged.all())
    x /= scale[..., None]
    return {number: x[:, k] for k, number in enumerate(numbers)}, most, converged


def _row(
    sums: Sums,
    space: Space,
    tails: Tails | None,
    numbers: list[int],
    place: int,
    scale: np.ndarray,
    solved: Solved,
) -> _Row:
    own = sums.shelf[numbers[place]]
    others, tables = sums.shelved(numbers[place], own.faded)
    if not others:
        return _Row(np.array([place]), np.zeros((1, 1, 2 * sums.length - 1)), 0 * solved.x)
    (c, earlier), z, places = tables, own.z[:, 0], np.searchsorted(numbers, others)
    if tails:
        z = z - tails.in_window(others, c, earlier)
    factor = own.scale / np.where(own.live, own.weight, np.inf)
    c = c * (factor / scale[:, places])[: len(c), :, None]
    z = space.reduce(whiten(z * factor, solved.kernels, sums.pad))
    return _Row(places, whiten(c, solved.kernels, sums.pad), z)


def _product(
    others: Sequence[np.ndarray], tables: Sequence[np.ndarray], free: np.ndarray, space: Space
) -> Operator:
    """The matrix of one channel, with zeros in the rows that are not `free`."""
    rows = [(a, others[a], space.of_lags(tables[a])) for a in np.flatnonzero(free).tolist()]

    def product(x: np.ndarray) -> np.ndarray:
        spectra = space.to_bins(x[0])
        result = np.zeros_like(spectra)
        for a, columns, row in rows:
            result[a] = np.einsum("bf,bf->f", row, spectra[columns])
        return space.from_bins(result)[None]

    return product


def _preconditioner(
    others: Sequence[np.ndarray],
    tables: Sequence[np.ndarray],
    free: np.ndarray,
    space: Space,
    dtype: type,
) -> Operator:
    classes, inverses = np.flatnonzero(free), []
    for group in np.split(classes, range(_GROUP, len(classes), _GROUP)):
        c = np.zeros((1, len(group), len(group), tables[0].shape[1]))
        for row, a in zip(c[0], group.tolist(), strict=True):
            within = np.isin(others[a], group)
            row[group.searchsorted(others[a][within])] = tables[a][within]
        inverses.append((group, BlockToeplitz(c, space).preconditioner(dtype)))

    def preconditioner(residual: np.ndarray) -> np.ndarray:
        result = np.zeros_like(residual)
        for group, inverse in inverses:
            result[:, group] = inverse(residual[:, group])
        return result

    return preconditioner
