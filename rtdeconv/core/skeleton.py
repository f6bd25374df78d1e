"""A Toeplitz matrix between a few long functions, from a few bins of its spectrum.

Between functions with the spectra `F`, the matrix with the spectrum `S` has the entries
``sum(S * conj(F[p]) * F[q]).real``. If the functions are fast only near the onset, those products
are smooth within an octave, and some of its bins give all the others by interpolation. `S` is
gathered onto these bins once. After that, the cost no longer depends on the functions' length.
"""

import numpy as np
from scipy.linalg import lu, solve_triangular

_WHOLE = 128  # bins at the low end, which are all kept
_TRIALS, _SPARE = 64, 8  # random products that are tried at first; those that must prove needless
_TOLERANCE = 1e-11  # of an octave's largest product


def _interpolation(spectra: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """r of the bins of (M, n) spectra, and the (n, r) matrix that gives a product on all n.

    The bins are the pivots of an LU factorisation of products of random mixtures.
    """
    n_trials, n_bins, flat = _TRIALS, spectra.shape[1], np.ascontiguousarray(spectra).view(float)
    while 2 * n_trials < n_bins:
        first, second = (rng.standard_normal((2, n_trials, len(flat))) @ flat).view(complex)
        products = first.conj() * second
        places, lower, upper = lu(np.vstack([products.real, products.imag]).T, p_indices=True)
        sizes = np.abs(np.diag(upper))
        rank = int(np.flatnonzero(sizes >= _TOLERANCE * sizes.max())[-1]) + 1
        if rank <= len(sizes) - _SPARE:
            shares = solve_triangular(lower[:rank, :rank].T, lower[places, :rank].T).T
            return np.argsort(places)[:rank], shares
        n_trials *= 2
    return np.arange(n_bins), np.eye(n_bins)


def _both_precisions(matrix: np.ndarray) -> dict[np.dtype, np.ndarray]:
    return {np.dtype(t): np.ascontiguousarray(matrix, t) for t in ("f4", "f8")}


class Skeleton:
    """The R bins that stand for all those of M functions' (M, bins) `spectra`."""

    def __init__(self, spectra: np.ndarray) -> None:
        rng, low, n_bins = np.random.default_rng(0), _WHOLE, spectra.shape[1]
        kept, self._octaves = [np.arange(min(low, n_bins))], []
        while low < n_bins:
            octave = slice(low, low := 2 * low if 3 * low < n_bins else n_bins)
            bins, shares = _interpolation(spectra[:, octave], rng)
            kept.append(octave.start + bins)
            self._octaves.append((octave, _both_precisions(shares)))
        flat = np.ascontiguousarray(spectra[:, np.concatenate(kept)]).view(float)
        self._flat = _both_precisions(flat)

    def gather(self, spectrum: np.ndarray) -> np.ndarray:
        """(..., R) from the (..., bins) spectra of matrices, in their precision."""
        rows = spectrum.reshape(-1, spectrum.shape[-1])
        parts = np.vstack([rows.real, rows.imag]) if np.iscomplexobj(rows) else rows
        octaves = (parts[:, at] @ shares[parts.dtype] for at, shares in self._octaves)
        kept = np.hstack([parts[:, :_WHOLE], *octaves])
        if len(kept) > len(rows):
            kept = kept[: len(rows)] + 1j * kept[len(rows) :]
        return kept.reshape(*spectrum.shape[:-1], -1)

    def forward(self, x: np.ndarray) -> np.ndarray:
        """(..., R): the spectra of the mixtures (..., M), in their precision."""
        product = x.reshape(-1, x.shape[-1]) @ self._flat[x.dtype]
        return product.view(np.result_type(x, np.complex64)).reshape(*x.shape[:-1], -1)

    def back(self, spectra: np.ndarray) -> np.ndarray:
        """(..., M) from the product of a gathered spectrum and those of `forward`."""
        flat = np.ascontiguousarray(spectra).reshape(-1, spectra.shape[-1]).view(spectra.real.dtype)
        return (flat @ self._flat[flat.dtype].T).reshape(*spectra.shape[:-1], -1)

    def matrix(self, gathered: np.ndarray) -> np.ndarray:
        """(M, M) from one gathered spectrum, in its precision."""
        flat = self._flat[gathered.real.dtype]
        return self.back(flat.view(np.result_type(flat, np.complex64)) * gathered).T
