"""Optimal recovery in coloured noise (Van Veen and Lasky, 1994).

Weighting by the inverse covariance of stationary noise is a convolution of both sides of the
normal equations with the whitening filter's autocorrelation. Any such kernel leaves the solution
unbiased; the right one leaves the least noise.
"""

import numpy as np
from scipy import fft
from scipy.linalg import solve_toeplitz

from rtdeconv.core.totals import NOBODY, Totals, regroup

# White noise added to the model, so that a filter's stop band is not boosted without limit.
_FLOOR = 1e-4
_FARTHEST_WALK = 5.0


class NoiseModel:
    """An autoregressive model of each channel's noise, learnt from residual EEG."""

    def __init__(self, n_channels: int, order: int) -> None:
        self._order = order
        self._correlation = np.zeros((n_channels, order + 1))
        self._n_samples = np.zeros(n_channels, np.int64)

    def learn(self, residual: np.ndarray, usable: np.ndarray) -> None:
        """Take in a (C, n) stretch on the `usable` channels. Loud stretches count no more."""
        n = residual.shape[1]
        tapered = (residual - residual.mean(axis=1, keepdims=True)) * np.hanning(n)
        size = fft.next_fast_len(n + self._order, real=True)
        correlation = fft.irfft(np.abs(fft.rfft(tapered, size)) ** 2, size)[:, : self._order + 1]
        usable = usable & (correlation[:, 0] > 0)
        self._correlation[usable] += correlation[usable] / correlation[usable, :1]
        self._n_samples[usable] += n

    def kernels(self) -> np.ndarray:
        """(C, 2 order + 1), 1 in the middle; the order in use grows with what has been seen."""
        kernels = np.zeros((len(self._correlation), 2 * self._order + 1))
        for kernel, correlation, n in zip(kernels, self._correlation, self._n_samples, strict=True):
            order = min(self._order, int(n) // 200)
            taps = np.ones(1)
            if order:
                column = np.r_[correlation[0] * (1 + _FLOOR), correlation[1:order]]
                taps = np.r_[1, -solve_toeplitz(column, correlation[1 : order + 1])]
            middle = slice(self._order - order, self._order + order + 1)
            kernel[middle] = np.correlate(taps, taps, "full") / (taps @ taps)
        return kernels


class BiasWatch:
    """Finds the channels on which whitening moves the estimate further than noise explains.

    Whitening leans on the response being zero outside the window, and is biased if it is not.
    Without bias, the weighted difference between the two estimates is a random walk, whose square
    stays near the sum of its squared steps.
    """

    def __init__(self, n_channels: int, size: int) -> None:
        self._walk = np.zeros((n_channels, 0, size))
        self._steps = np.zeros((n_channels, 0))
        self._members = NOBODY

    def biased(self, difference: np.ndarray, sums: Totals, fade: float) -> np.ndarray:
        """(C,) bool, from the (C, K, M) difference for these sums at one more checkpoint."""
        walk, change = difference * sums.weight[..., None], (self._members, sums.members, 1)
        step = walk - fade * regroup(self._walk, *change)
        self._steps = fade**2 * regroup(self._steps, *change) + np.vecdot(step, step)
        self._walk, self._members = walk, sums.members
        return (np.vecdot(walk, walk) > _FARTHEST_WALK * self._steps).any(axis=1)


def whiten(sums: np.ndarray, kernels: np.ndarray | None, pad: int) -> np.ndarray:
    """Convolve (1 or C, ..., n) sums with the kernels, if any, and cut `pad` lags off each end."""
    n = sums.shape[-1]
    if kernels is None:
        return sums[..., pad : n - pad]
    size = fft.next_fast_len(n, real=True)
    response = fft.rfft(kernels, size).reshape(len(kernels), *[1] * (sums.ndim - 2), -1)
    return fft.irfft(fft.rfft(sums, size) * response, size)[..., 2 * pad : n]
