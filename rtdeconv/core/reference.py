"""The methods of de la Torre et al. (2019) in their plainest form, to read and to check against.

With the same `alpha` and `iterations`, the iterative methods give the same result.
"""

import numpy as np
from scipy.linalg import toeplitz

from rtdeconv.base.errors import InputError


def rsa(eeg: np.ndarray, onsets: np.ndarray, length: int) -> np.ndarray:
    """Randomised stimulation and averaging: the plain average, the paper's z0.

    Parameters
    ----------
    eeg : array (n_samples,)
        One channel, in any unit, which holds every onset's whole window.
    onsets : array (n_events,)
        Sample indices.
    length : int
        Samples in the response.

    Returns
    -------
    ndarray (length,)
        In the unit of `eeg`.

    Examples
    --------
    >>> eeg = [0, 3, 2, 4, 2, 1, 0, 0, 3, 2, 1, 0]  # the response is 3, 2, 1
    >>> rsa(eeg, [1, 3, 8], 3).round(2)
    array([3.33, 2.  , 2.  ])
    """
    if np.ndim(eeg) != 1 or not len(onsets) or min(onsets) < 0 or max(onsets) + length > len(eeg):
        raise InputError("Pass one channel as a flat array that holds every onset's whole window.")
    total = np.zeros(length)
    for onset in onsets:
        total += eeg[onset : onset + length]
    return total / len(onsets)


def autocorrelation(onsets: np.ndarray, length: int) -> np.ndarray:
    """The onsets' normalised autocorrelation: the first column of the paper's Rs."""
    return rsa(np.bincount(onsets, minlength=max(onsets) + length), onsets, length)


def conventional_irsa(
    eeg: np.ndarray, onsets: np.ndarray, length: int, alpha: float, iterations: int
) -> np.ndarray:
    """Iterative RSA: average what the estimate leaves of the whole EEG, again and again.

    Parameters
    ----------
    eeg, onsets, length
        As for `rsa`, and so is the result.
    alpha, iterations
        The size of the steps, and their number.

    Examples
    --------
    >>> eeg = [0, 3, 2, 4, 2, 1, 0, 0, 3, 2, 1, 0]  # the response is 3, 2, 1
    >>> conventional_irsa(eeg, [1, 3, 8], 3, alpha=0.8, iterations=20).round(2)
    array([3., 2., 1.])
    """
    x = np.zeros(length)
    for _ in range(iterations):
        residual = np.array(eeg, float)
        for onset in onsets:
            residual[onset : onset + length] -= x[: len(eeg) - onset]
        x = x + alpha * rsa(residual, onsets, length)
    return x


def matrix_irsa(
    eeg: np.ndarray, onsets: np.ndarray, length: int, alpha: float, iterations: int
) -> np.ndarray:
    """The same iteration on z0 and the dense matrix Rs, which reads the EEG only once.

    Parameters
    ----------
    eeg, onsets, length
        As for `rsa`, and so is the result.
    alpha, iterations
        The size of the steps, and their number.

    Examples
    --------
    >>> eeg = [0, 3, 2, 4, 2, 1, 0, 0, 3, 2, 1, 0]  # the response is 3, 2, 1
    >>> matrix_irsa(eeg, [1, 3, 8], 3, alpha=0.8, iterations=20).round(2)
    array([3., 2., 1.])
    """
    z0, rs = rsa(eeg, onsets, length), toeplitz(autocorrelation(onsets, length))
    x = np.zeros(length)
    for _ in range(iterations):
        x = x + alpha * (z0 - rs @ x)
    return x


def fft_irsa(
    eeg: np.ndarray, onsets: np.ndarray, length: int, alpha: float, iterations: int
) -> np.ndarray:
    """Matrix IRSA with products by FFT, on the circulant extension of Rs.

    Parameters
    ----------
    eeg, onsets, length
        As for `rsa`, and so is the result.
    alpha, iterations
        The size of the steps, and their number.

    Examples
    --------
    >>> eeg = [0, 3, 2, 4, 2, 1, 0, 0, 3, 2, 1, 0]  # the response is 3, 2, 1
    >>> fft_irsa(eeg, [1, 3, 8], 3, alpha=0.8, iterations=20).round(2)
    array([3., 2., 1.])
    """
    z0, column = rsa(eeg, onsets, length), autocorrelation(onsets, length)
    eigenvalues = np.fft.rfft(np.r_[column, 0, column[:0:-1]]).real
    x = np.zeros(length)
    for _ in range(iterations):
        x = x + alpha * (z0 - np.fft.irfft(eigenvalues * np.fft.rfft(x, 2 * length))[:length])
    return x


def rslsd(eeg: np.ndarray, onsets: np.ndarray, length: int) -> np.ndarray:
    """Randomised stimulation with least-squares deconvolution: the limit of IRSA.

    Parameters
    ----------
    eeg, onsets, length
        As for `rsa`, and so is the result.

    Examples
    --------
    >>> eeg = [0, 3, 2, 4, 2, 1, 0, 0, 3, 2, 1, 0]  # the response is 3, 2, 1
    >>> rslsd(eeg, [1, 3, 8], 3).round(2)
    array([3., 2., 1.])
    """
    return np.linalg.solve(toeplitz(autocorrelation(onsets, length)), rsa(eeg, onsets, length))


def iterative_rslsd(
    eeg: np.ndarray, onsets: np.ndarray, length: int, alpha: float, iterations: int
) -> np.ndarray:
    """IRSA's result from the sum of its geometric series, ``(I - (I - alpha Rs)^n) Rs^-1 z0``.

    Parameters
    ----------
    eeg, onsets, length
        As for `rsa`, and so is the result.
    alpha, iterations
        The size of the steps, and their number.

    Examples
    --------
    >>> eeg = [0, 3, 2, 4, 2, 1, 0, 0, 3, 2, 1, 0]  # the response is 3, 2, 1
    >>> iterative_rslsd(eeg, [1, 3, 8], 3, alpha=0.8, iterations=20).round(2)
    array([3., 2., 1.])
    """
    rs = toeplitz(autocorrelation(onsets, length))
    limit = remainder = rslsd(eeg, onsets, length)
    for _ in range(iterations):
        remainder = remainder - alpha * (rs @ remainder)
    return limit - remainder
