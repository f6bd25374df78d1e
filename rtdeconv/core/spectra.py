"""Working on many long rows: in batches, and their Fourier transforms."""

from collections.abc import Iterator

import numpy as np
from scipy import fft

_CACHED = 1 << 18  # values that are worked on at a time, so that they stay in the cache


def batches(n_rows: int, length: int) -> Iterator[slice]:
    """The rows of an array, a few at a time."""
    step = max(_CACHED // length, 1)
    return (slice(first, first + step) for first in range(0, n_rows, step))


def circular_spectrum(c: np.ndarray, size: int) -> np.ndarray:
    """The spectrum of lags, with 0 in the middle, laid round a circle of `size` points."""
    rows, half = c.reshape(-1, c.shape[-1]), c.shape[-1] // 2

    def transformed(part: np.ndarray) -> np.ndarray:
        circle = np.zeros((len(part), size), c.dtype)
        circle[:, : half + 1] = part[:, half:]
        circle[:, size - half :] += part[:, :half]
        return fft.rfft(circle)

    if rows.size <= _CACHED:
        return transformed(rows).reshape(*c.shape[:-1], -1)
    result = np.empty((len(rows), size // 2 + 1), np.result_type(c, np.complex64))
    for batch in batches(*rows.shape):
        result[batch] = transformed(rows[batch])
    return result.reshape(*c.shape[:-1], -1)


def parseval(size: int) -> np.ndarray:
    """What each bin of a real transform of `size` points counts for in an inner product."""
    bins = np.arange(size // 2 + 1)
    return np.where((bins == 0) | (2 * bins == size), 1, 2) / size
