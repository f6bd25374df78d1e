"""The block-Toeplitz matrix of the normal equations: products, and approximate inverses."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft
from scipy.linalg import toeplitz

from rtdeconv.core.spectra import circular_spectrum
from rtdeconv.core.subspace import Space, Subspace

Operator = Callable[[np.ndarray], np.ndarray]

_SMALL = 20_000  # lags in all; for more, calls cost little beside the arithmetic
_LITTLE_OVERLAP = 1.02  # the largest row sum, where the diagonal is 1
_MOST_ASTRAY, _TRIAL_STEPS = (
    0.65,
    12,
)  # of an error, that each step with another's inverse may leave


def _per_bin(matrices: np.ndarray, spectra: np.ndarray) -> np.ndarray:
    """(1 or C, K, K, F) matrices times (C, K, F) vectors, frequency by frequency."""
    if spectra.shape[1] == 1:
        spectra *= matrices[:, 0]
        return spectra
    result = matrices[:, :, 0] * spectra[:, None, 0]
    term = np.empty_like(result)
    for b in range(1, spectra.shape[1]):
        result += np.multiply(matrices[:, :, b], spectra[:, None, b], out=term)
    return result


def _reduced(space: Subspace, spectra: np.ndarray) -> np.ndarray:
    """The dense matrix with these (K, K, bins) spectra."""
    matrix = np.zeros((len(spectra), space.size) * 2)
    for a, b in np.argwhere(spectra.any(axis=2)):
        matrix[a, :, b] = space.skeleton.matrix(spectra[a, b])
    return matrix.reshape(len(spectra) * space.size, -1)


@dataclass(frozen=True)
class _Inverses:
    """One inverse for the channels whose matrices agree, and their `own` for the others."""

    common: np.ndarray
    own: dict[int, np.ndarray]

    def __call__(self, r: np.ndarray) -> np.ndarray:
        flat = r.reshape(len(r), -1)
        result = flat @ self.common.T
        for index, inverse in self.own.items():
            result[index] = inverse @ flat[index]
        return result.reshape(r.shape)

    def is_like(self, other: "_Inverses") -> bool:
        return (self.common.shape, self.common.dtype) == (other.common.shape, other.common.dtype)


class BlockToeplitz:
    """``A[(a, i), (b, j)] = c[a, b, i - j]`` for one matrix, or one per channel, in `space`.

    `c` is (1 or C, K, K, 2 J - 1) with lag 0 in the middle. Vectors are (C, K, space.size), and
    are computed with in their own precision. It is given as `lags` times a `factor` on each block,
    and a subspace needs no copy of it. Products with it are as exact as `dtype`.
    """

    def __init__(
        self,
        lags: np.ndarray,
        space: Space,
        factor: np.ndarray | None = None,
        dtype: type = np.float64,
    ) -> None:
        self._lags, self._factor, self.space = lags, factor, space
        self.length = (lags.shape[-1] + 1) // 2
        spectra = space.of_lags(lags, dtype)
        if factor is not None:
            spectra *= factor[..., None]
        self._spectra = {np.dtype("f8"): spectra}

    @cached_property
    def c(self) -> np.ndarray:
        return self._lags if self._factor is None else self._lags * self._factor[..., None]

    def _spectra_in(self, dtype: np.dtype) -> np.ndarray:
        if dtype not in self._spectra:
            self._spectra[dtype] = self._spectra[np.dtype("f8")].astype(np.complex64)
        return self._spectra[dtype]

    def __call__(self, x: np.ndarray) -> np.ndarray:
        return self.space.from_bins(_per_bin(self._spectra_in(x.dtype), self.space.to_bins(x)))

    def dense(self, index: int) -> np.ndarray:
        """The matrix of one channel."""
        if isinstance(self.space, Subspace):
            return _reduced(self.space, self._spectra[np.dtype("f8")][index])
        middle = self.length - 1
        rows = [[toeplitz(c[middle:], c[middle::-1]) for c in row] for row in self.c[index]]
        return np.block(rows)

    def preconditioner(self, dtype: type, earlier: Operator | None = None) -> Operator:
        """Something near the inverse that is quick to apply. It may reuse an `earlier` one."""
        if isinstance(self.space, Subspace):
            return self._reduced_inverse(self.space, dtype, earlier)
        if self.c.size < _SMALL and np.abs(self.c).sum(axis=(2, 3)).max() < _LITTLE_OVERLAP:
            return np.copy  # the matrix is nearly the identity
        return self._circulant_inverse(dtype)

    def _circulant_inverse(self, dtype: type) -> Operator:
        # The triangular taper makes this the circulant matrix nearest to A (T. Chan, 1988).
        length, n_classes = self.length, self.c.shape[1]
        size = fft.next_fast_len(length, real=True)
        taper = 1 - np.abs(np.arange(1 - length, length)) / length
        rows = [circular_spectrum((c * taper).astype(dtype), size) for c in self.c.swapaxes(0, 1)]
        spectra = np.stack(rows, axis=1)
        spectra += 1e-5 * np.eye(n_classes, dtype=dtype)[:, :, None]
        if n_classes == 1:
            inverse = 1 / spectra
        else:
            inverse = np.moveaxis(np.linalg.inv(np.moveaxis(spectra, -1, 1)), 1, -1).copy()
        return lambda r: fft.irfft(_per_bin(inverse, fft.rfft(r, size)), size)[..., :length]

    def _reduced_inverse(self, space: Subspace, dtype: type, earlier: Operator | None) -> Operator:
        spectra = self._spectra_in(np.dtype(dtype))

        def inverse(index: int) -> np.ndarray:
            matrix = _reduced(space, spectra[index])
            return np.linalg.inv(matrix + 1e-5 * np.eye(len(matrix))).astype(dtype)

        if len(spectra) == 1:
            return _Inverses(inverse(0), {})
        distances = np.abs(spectra - np.median(spectra.real, axis=0)).sum(axis=(1, 2, 3))
        inverses = _Inverses(inverse(int(distances.argmin())), {})
        lacking = np.flatnonzero(~self._served_by(inverses, dtype)).tolist()
        if lacking and isinstance(earlier, _Inverses) and inverses.is_like(earlier):
            inverses.own.update({k: earlier.own[k] for k in lacking if k in earlier.own})
            lacking = np.flatnonzero(~self._served_by(inverses, dtype)).tolist()
        inverses.own.update({index: inverse(index) for index in lacking})
        return inverses

    def _served_by(self, inverse: Operator, dtype: type) -> np.ndarray:
        """(C,) bool, by power iteration on what `inverse` gets wrong."""
        shape = (*self._spectra[np.dtype("f8")].shape[:2], self.space.size)
        error: np.ndarray = np.random.default_rng(0).standard_normal(shape).astype(dtype)
        left = np.ones(len(error))
        for _ in range(_TRIAL_STEPS):
            error -= inverse(self(error))
            size = np.maximum(np.linalg.norm(error, axis=(1, 2)), 1e-20)
            error /= size[:, None, None]
            left *= size
        return left < _MOST_ASTRAY**_TRIAL_STEPS
