"""Working on many long rows: in batches, between their points, and their Fourier transforms."""

from collections.abc import Iterator

import numpy as np
from scipy import fft

_CACHED = 1 << 18  # values that are worked on at a time, so that they stay in the cache
_FEW_ROWS = 3  # that are quicker to interpolate one by one


def batches(n_rows: int, length: int) -> Iterator[slice]:
    """The rows of an array, a few at a time."""
    step = max(_CACHED // length, 1)
    return (slice(first, first + step) for first in range(0, n_rows, step))


def affordable(size: int) -> type:
    """The precision for work on so many values that need not be exact."""
    return np.float32 if size > _CACHED else np.float64


def between(samples: np.ndarray, places: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """`np.interp` at rising `samples` for each of (n, places) `rows`, in their precision."""
    if len(rows) < _FEW_ROWS:
        return np.array([np.interp(samples, places, row) for row in rows], rows.dtype)
    counts = np.diff(samples.searchsorted(places), prepend=0, append=len(samples))
    slopes = np.pad(np.diff(rows) / np.maximum(np.diff(places), 1e-9), ((0, 0), (1, 1)))
    lefts = np.r_[0, np.arange(len(places))]
    lines = np.repeat(slopes.astype(rows.dtype), counts, axis=1)
    lines *= (samples - np.repeat(places[lefts], counts)).astype(rows.dtype)
    for batch in batches(*lines.shape):
        lines[batch] += np.repeat(rows[batch][:, lefts], counts, axis=1)
    return lines


def circular_spectrum(c: np.ndarray, size: int, dtype: type | None = None) -> np.ndarray:
    """The spectrum of lags, with 0 in the middle, laid round a circle of `size` points."""
    rows, half, real = c.reshape(-1, c.shape[-1]), c.shape[-1] // 2, dtype or c.dtype

    def transformed(part: np.ndarray) -> np.ndarray:
        circle = np.zeros((len(part), size), real)
        circle[:, : half + 1] = part[:, half:]
        circle[:, size - half :] += part[:, :half].astype(real, copy=False)
        return fft.rfft(circle)

    if rows.size <= _CACHED:
        return transformed(rows).reshape(*c.shape[:-1], -1)
    result = np.empty((len(rows), size // 2 + 1), np.result_type(real, np.complex64))
    for batch in batches(*rows.shape):
        result[batch] = transformed(rows[batch])
    return result.reshape(*c.shape[:-1], -1)


def parseval(size: int) -> np.ndarray:
    """What each bin of a real transform of `size` points counts for in an inner product."""
    bins = np.arange(size // 2 + 1)
    return np.where((bins == 0) | (2 * bins == size), 1, 2) / size
