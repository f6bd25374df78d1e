"""The block-Toeplitz matrix of the normal equations: products, and approximate inverses."""

from collections.abc import Callable

import numpy as np
from scipy import fft
from scipy.linalg import toeplitz

from rtdeconv.core.subspace import Space, Subspace

Operator = Callable[[np.ndarray], np.ndarray]

_SMALL = 20_000  # lags in all; for more, calls cost little beside the arithmetic
_LITTLE_OVERLAP = 1.02  # the largest row sum, where the diagonal is 1


def _per_bin(matrices: np.ndarray, spectra: np.ndarray) -> np.ndarray:
    """(1 or C, K, K, F) matrices times (C, K, F) vectors, frequency by frequency."""
    if spectra.shape[1] == 1:
        spectra *= matrices[:, 0]
        return spectra
    result = matrices[:, :, 0] * spectra[:, None, 0]
    for b in range(1, spectra.shape[1]):
        result += matrices[:, :, b] * spectra[:, None, b]
    return result


def _wrapped(c: np.ndarray, size: int) -> np.ndarray:
    """Lags, with 0 in the middle, laid round a circle of `size` points."""
    half = c.shape[-1] // 2
    circle = np.zeros((*c.shape[:-1], size), c.dtype)
    circle[..., : half + 1] = c[..., half:]
    circle[..., size - half :] += c[..., :half]
    return circle


class BlockToeplitz:
    """``A[(a, i), (b, j)] = c[a, b, i - j]`` for one matrix, or one per channel, in `space`.

    `c` is (1 or C, K, K, 2 J - 1) with lag 0 in the middle. Vectors are (C, K, space.size), and
    are computed with in their own precision.
    """

    def __init__(self, c: np.ndarray, space: Space) -> None:
        self.c, self.space = c, space
        self.length = (c.shape[-1] + 1) // 2
        self._size = fft.next_fast_len(c.shape[-1], real=True)
        self._spectra = {np.dtype("f8"): self.spectrum(self._size)}

    def spectrum(self, size: int) -> np.ndarray:
        """Eigenvalues of the circulant extensions of `size` points, (1 or C, K, K, F)."""
        result = np.empty((*self.c.shape[:3], size // 2 + 1), complex)
        for a in range(self.c.shape[1]):  # row by row, to spare memory
            result[:, a] = fft.rfft(_wrapped(self.c[:, a], size))
        return result

    def __call__(self, x: np.ndarray) -> np.ndarray:
        if x.dtype not in self._spectra:
            self._spectra[x.dtype] = self._spectra[np.dtype("f8")].astype(np.complex64)
        product = _per_bin(self._spectra[x.dtype], fft.rfft(self.space.expand(x), self._size))
        return self.space.reduce(fft.irfft(product, self._size)[..., : self.length])

    def dense(self, index: int) -> np.ndarray:
        """The matrix of one channel."""
        middle = self.length - 1

        def block(lags: np.ndarray) -> np.ndarray:
            if isinstance(self.space, Subspace):
                one = BlockToeplitz(lags[None, None, None], self.space)
                return one(np.eye(self.space.size)[:, None])[:, 0].T
            return toeplitz(lags[middle:], lags[middle::-1])

        return np.block([[block(lags) for lags in row] for row in self.c[index]])

    def preconditioner(self, dtype: type) -> Operator:
        """Something near the inverse that is quick to apply."""
        if isinstance(self.space, Subspace):
            return self._reduced_inverse(self.space, dtype)
        if self.c.size < _SMALL and np.abs(self.c).sum(axis=(2, 3)).max() < _LITTLE_OVERLAP:
            return np.copy  # the matrix is nearly the identity
        return self._circulant_inverse(dtype)

    def _circulant_inverse(self, dtype: type) -> Operator:
        # The triangular taper makes this the circulant matrix nearest to A (T. Chan, 1988).
        length, n_classes = self.length, self.c.shape[1]
        size = fft.next_fast_len(length, real=True)
        taper = 1 - np.abs(np.arange(1 - length, length)) / length
        rows = [
            fft.rfft(_wrapped((self.c[:, a] * taper).astype(dtype), size)) for a in range(n_classes)
        ]
        spectra = np.stack(rows, axis=1)
        spectra += 1e-5 * np.eye(n_classes, dtype=dtype)[:, :, None]
        if n_classes == 1:
            inverse = 1 / spectra
        else:
            inverse = np.moveaxis(np.linalg.inv(np.moveaxis(spectra, -1, 1)), 1, -1).copy()
        return lambda r: fft.irfft(_per_bin(inverse, fft.rfft(r, size)), size)[..., :length]

    def _reduced_inverse(self, space: Subspace, dtype: type) -> Operator:
        n_matrices, n_classes = self.c.shape[:2]
        size = n_classes * space.size
        inverses = np.empty((n_matrices, size, size), dtype)
        for inverse, spectra in zip(inverses, self._spectra[np.dtype("f8")], strict=True):
            matrix = np.zeros((n_classes, n_classes, space.size, space.size))
            for a, b in np.argwhere(spectra.any(axis=2)):
                for bins, active, functions in space.bands:
                    weighted = functions * spectra[a, b, bins].astype(np.complex64)
                    block = functions.view(np.float32) @ weighted.view(np.float32).T
                    matrix[a, b][np.ix_(active, active)] += block
            flat = matrix.transpose(0, 2, 1, 3).reshape(size, size)
            inverse[...] = np.linalg.inv(flat + 1e-5 * np.eye(size))
        return lambda r: (inverses @ r.reshape(len(r), -1, 1)).reshape(r.shape)
