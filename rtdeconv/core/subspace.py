"""Latency-dependent filtering and downsampling (LDFDS), after de la Torre et al. (2020).

Later waves are slower, so the latency axis is warped to be logarithmic and a response is
described by evenly spaced pulses on that axis.
"""

import math
from functools import cached_property, lru_cache

import numpy as np
from scipy import fft
from scipy.linalg import qr

from rtdeconv.base.errors import InputError
from rtdeconv.core.options import MAX_WINDOW, Window, check_number
from rtdeconv.core.skeleton import Skeleton
from rtdeconv.core.spectra import batches, between, circular_spectrum, parseval

_ROLL_OFF = 0.2
_EXTRA = 3  # functions past each cut end of the window, so that a response may be large there
_POINTS_PER_FUNCTION = 4
_MAX_ELEMENTS = 1 << 25
_PIECE, _ROUNDING = 2048, 1e-13  # lags over which the basis is factored, and how exactly


def _warp(lags: np.ndarray, per_decade: float) -> np.ndarray:
    return np.sign(lags) * per_decade * np.log10(np.abs(lags) * math.log(10) / per_decade + 1)


def _root_raised_cosine(u: np.ndarray) -> np.ndarray:
    # This form has no removable singularities.
    b = _ROLL_OFF
    return (1 - b) * np.sinc((1 - b) * u) + b * (
        np.cos(np.pi * (u + 0.25)) * np.sinc(b * u + 0.25)
        + np.cos(np.pi * (u - 0.25)) * np.sinc(b * u - 0.25)
    )


def ldfds_basis(
    n_times: int, per_decade: float = 40, *, first_lag: int = 0, extra: int = 0
) -> np.ndarray:
    """Orthonormal LDFDS functions, as (n_functions, n_times).

    ``x @ basis.T`` is the compact form of a response `x`, and ``x @ basis.T @ basis`` is `x`
    filtered to the band of each latency.

    Parameters
    ----------
    n_times
        Samples in the window.
    per_decade
        Functions for each decade of latency.
    first_lag
        The window's first sample, counted from the onset.
    extra
        Functions to add beyond each end of the window. With none, the count is the published
        one, and a response that is large at the end of the window is distorted there.

    Examples
    --------
    >>> ldfds_basis(3277, per_decade=40).shape
    (91, 3277)
    """
    check_number("n_times", n_times, 2, MAX_WINDOW)
    check_number("per_decade", per_decade, 5, 200)
    lags = np.arange(first_lag, first_lag + n_times)
    u = _warp(lags, per_decade)
    slope = 1 / (np.abs(lags) * math.log(10) / per_decade + 1)
    before = extra if slope[0] < 0.7 else 0  # near the onset, every sample has its own function
    centres = np.arange(math.floor(u[0]) - before, math.floor(u[-1]) + extra)
    if len(centres) >= n_times:
        return np.eye(n_times)
    if len(centres) * n_times > _MAX_ELEMENTS:
        raise InputError(
            f"A subspace of {len(centres)} functions over {n_times:,} samples is too large. "
            "Use fewer functions a decade, or a shorter window."
        )
    pulses = np.array([_root_raised_cosine(u - centre) for centre in centres]).reshape(-1, n_times)
    q, r = np.linalg.qr((pulses * np.sqrt(slope)).T)
    return np.ascontiguousarray((q * np.where(np.diag(r) < 0, -1, 1)).T)


def compact_indices(times: np.ndarray, sfreq: float, per_decade: float = 40) -> np.ndarray:
    """Indices into `times` that are dense enough to draw an LDFDS-filtered response."""
    steps = np.floor(_warp(np.rint(times * sfreq), per_decade) * _POINTS_PER_FUNCTION)
    return np.union1d(np.unique(steps, return_index=True)[1], [len(times) - 1])


class Space:
    """The unknowns of a solve: here the samples of the window themselves."""

    def __init__(self, window: Window) -> None:
        self.size = window.length
        self.grid = np.arange(window.length)  # lags at which statistics are worked out
        self.n_fft = fft.next_fast_len(2 * window.length - 1, real=True)

    def of_lags(self, c: np.ndarray, dtype: type = np.float64) -> np.ndarray:
        """Toeplitz matrices as factors on each bin between `to_bins` and `from_bins`.

        They are in double precision, but only as exact as `dtype`.
        """
        return np.asarray(circular_spectrum(c, self.n_fft, dtype), complex)

    def to_bins(self, unknowns: np.ndarray) -> np.ndarray:
        return fft.rfft(unknowns, self.n_fft)

    def from_bins(self, spectra: np.ndarray) -> np.ndarray:
        return fft.irfft(spectra, self.n_fft)[..., : self.size]

    def reduce(self, traces: np.ndarray) -> np.ndarray:
        return traces

    def expand(self, unknowns: np.ndarray, dtype: type = np.float64) -> np.ndarray:
        return np.asarray(unknowns, dtype)

    def on_grid(self, unknowns: np.ndarray) -> np.ndarray:
        return unknowns

    def from_grid(self, values: np.ndarray) -> np.ndarray:
        return values


def _factored(functions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(M, r) and (r, n), whose product they are. Late in a window, r is far below M."""
    r, order = qr(functions.T, mode="r", pivoting=True, check_finite=False)
    sizes = np.abs(np.diag(r))
    rank = int(np.count_nonzero(sizes > _ROUNDING * sizes[0]))
    mixtures = qr(r[:rank, np.argsort(order)].T, mode="economic")[0]
    return mixtures, mixtures.T @ functions


class Subspace(Space):
    """The unknowns are the coefficients of the LDFDS functions."""

    def __init__(self, window: Window, per_decade: float) -> None:
        super().__init__(window)
        self.basis = ldfds_basis(window.length, per_decade, first_lag=window.first, extra=_EXTRA)
        self.size = len(self.basis)
        self.grid = compact_indices(window.times, window.sfreq, per_decade)
        self._on_grid = self.basis[:, self.grid]

    @cached_property
    def _pieces(self) -> list[tuple[slice, np.ndarray, np.ndarray]]:
        starts = range(0, self.basis.shape[1], _PIECE)
        pieces = [slice(start, start + _PIECE) for start in starts]
        return [(lags, *_factored(self.basis[:, lags])) for lags in pieces]

    def reduce(self, traces: np.ndarray) -> np.ndarray:
        rows = traces.reshape(-1, traces.shape[-1])
        total = sum(rows[:, lags] @ shapes.T @ mix.T for lags, mix, shapes in self._pieces)
        return np.reshape(total, (*traces.shape[:-1], self.size))

    def expand(self, unknowns: np.ndarray, dtype: type = np.float64) -> np.ndarray:
        rows = unknowns.reshape(-1, self.size)
        traces: np.ndarray = np.empty((len(rows), self.basis.shape[1]), dtype)
        for lags, mix, shapes in self._pieces:
            np.matmul(rows @ mix, shapes, out=traces[:, lags], dtype=traces.dtype)
        return traces.reshape(*unknowns.shape[:-1], traces.shape[1])

    def on_grid(self, unknowns: np.ndarray) -> np.ndarray:
        rows = unknowns.reshape(-1, self.size) @ self._on_grid
        return rows.reshape(*unknowns.shape[:-1], len(self.grid))

    def from_grid(self, values: np.ndarray) -> np.ndarray:
        lags = np.arange(self.basis.shape[1])
        lines = between(lags, self.grid, values.reshape(-1, len(self.grid)))
        return lines.reshape(*values.shape[:-1], len(lags))

    @cached_property
    def skeleton(self) -> Skeleton:
        return Skeleton(fft.rfft(self.basis, self.n_fft))

    def of_lags(self, c: np.ndarray, dtype: type = np.float64) -> np.ndarray:
        rows, kept = c.reshape(-1, c.shape[-1]), []
        factors: np.ndarray = np.repeat(parseval(self.n_fft), 2).astype(dtype)
        # The batches are large, since each reads the whole skeleton.
        for part in batches(len(rows), self.n_fft // 4):
            spectra = circular_spectrum(rows[part], self.n_fft, dtype)
            spectra.view(dtype)[...] *= factors
            kept.append(self.skeleton.gather(spectra))
        return np.concatenate(kept, dtype=complex).reshape(*c.shape[:-1], -1)

    def to_bins(self, unknowns: np.ndarray) -> np.ndarray:
        return self.skeleton.forward(unknowns)

    def from_bins(self, spectra: np.ndarray) -> np.ndarray:
        return self.skeleton.back(spectra)


@lru_cache(maxsize=2)
def space_for(window: Window, per_decade: float | None) -> Space:
    return Space(window) if per_decade is None else Subspace(window, per_decade)
