"""The few dozen numbers that describe a trace within the detection range.

Later waves are slower, so the features are cosines on a logarithmic latency axis, from the
slowest to the fastest. Before them stand the shapes that never count as a response.
"""

import numpy as np
from scipy import fft

from rtdeconv.base.errors import InputError
from rtdeconv.core.options import FEWEST_TESTED, Options, Window
from rtdeconv.core.skeleton import Skeleton
from rtdeconv.core.spectra import circular_spectrum, parseval

_KNEE = 0.002  # s; the axis is the logarithm of latency plus this
_PER_FOLD = 14.0  # cosines for each factor e of latency: waves up to 7 / latency Hz
_FEWEST, _MOST = 32, 96  # cosines in all
_OF_SUBSPACE = 0.8  # of the density of a subspace; faster features would find nothing in it
_NEW = 0.3  # a cosine with less of its norm outside the earlier shapes adds nothing
_RINGS = 0.7  # of its norm, that a pulse of a millisecond leaves after a high-pass of 30 to 300 Hz
_GRID = 2000  # lags that are enough to draw any waveform of the cosines
_BAND = 2.0  # spectra are kept up to this multiple of the fastest cosine


def detection_span(window: Window, options: Options) -> slice:
    """The lags that are tested; by default all from the onset on."""
    times = window.times
    default = (max(times[0], 0) if times[-1] > 0 else times[0], times[-1])
    start, stop = default if options.detect_range is None else options.detect_range
    span = window.span(start, stop)
    if span.stop - span.start < FEWEST_TESTED:
        raise InputError(
            f"The detection range from {start:g} to {stop:g} s holds fewer than {FEWEST_TESTED} "
            f"samples of the window ({times[0]:g} to {times[-1]:g} s). Widen it or the window."
        )
    return span


def _waveforms(name: str, given: np.ndarray | None, window: Window) -> np.ndarray:
    shapes = np.atleast_2d(np.empty((0, window.length)) if given is None else given).astype(float)
    if shapes.shape[1:] != (window.length,) or not np.isfinite(shapes).all():
        raise InputError(f"{name} must hold finite waveforms of {window.length} samples each.")
    return shapes


def _ringing(shapes: np.ndarray, span: slice) -> np.ndarray:
    """What a trace of norm 1 before the range may leave in it, as (n, length)."""
    inside = _extended(np.empty((0, span.stop - span.start)), shapes[:, span], 1e-7)
    # The cause may lie before the window, so that only ringing is seen of it.
    seen = np.maximum(np.linalg.norm(shapes[:, : span.start]), 1e-300)
    return _RINGS * max(np.linalg.norm(shapes[:, span]) / seen, 1.0) * inside


def _extended(basis: np.ndarray, shapes: np.ndarray, least: float) -> np.ndarray:
    """Orthonormal rows, and what each shape adds to them if that is `least` of its norm."""
    for shape in shapes:
        rest = shape - (basis @ shape) @ basis
        rest -= (basis @ rest) @ basis
        if (size := np.linalg.norm(rest)) > least * np.linalg.norm(shape):
            basis = np.vstack([basis, rest / size])
    return basis


class Features:
    """Orthonormal functions on the `length` lags of `span`.

    Attributes
    ----------
    basis : array (ignored + size, length)
        The nuisances, then the `size` functions that are tested, which are also `tested`.
    ringing : array (n, length)
        What a trace of norm 1 before the range may leave in it.
    grid, widths : array
        Those of the lags on which shapes are drawn, and how many lags each stands for.
    ramp : array (length,)
        What a drift of 1 a sample leaves in it.
    axis : array (length,)
        The logarithmic latency of each lag.
    place : array (length,)
        How far along the cosines' own axis each lag lies, from 0 to 1.
    """

    def __init__(self, window: Window, options: Options) -> None:
        self.span = span = detection_span(window, options)
        self.length = length = span.stop - span.start
        self.first = window.first + span.start
        self.times = window.times[span]
        self.scale = np.abs(self.times) + _KNEE  # seconds for each unit of `axis`
        steps = 1 / (self.scale * window.sfreq)
        self.axis = np.cumsum(steps) - steps / 2
        per_fold = np.clip(_PER_FOLD, _FEWEST / steps.sum(), _MOST / steps.sum())
        density = np.minimum(per_fold * steps, 1.0) if length > _FEWEST else np.ones(length)
        if options.subspace is not None:
            held = 1 / (np.abs(self.times) * window.sfreq * np.log(10) / options.subspace + 1)
            density = np.minimum(density, max(_OF_SUBSPACE, FEWEST_TESTED / held.sum()) * held)
        self.place = (np.cumsum(density) - density / 2) / density.sum()
        self.grid = np.unique(np.r_[self.place.searchsorted(np.arange(_GRID) / _GRID), length - 1])
        self.grid = self.grid[self.grid < length]
        self.widths = np.diff(np.r_[-0.5, (self.grid[1:] + self.grid[:-1]) / 2, length - 0.5])
        orders = np.arange(round(density.sum()))[:, None]
        cosines = np.cos(np.pi * orders * self.place) * np.sqrt(density)

        ringing = _waveforms("ringing", options.ringing, window)
        given = _waveforms("nuisance", options.nuisance, window)
        shapes = np.vstack([np.ones(window.length), given])
        if span.start < FEWEST_TESTED:  # too little lies before the range to tell its size
            shapes, ringing = np.vstack([shapes, ringing]), ringing[:0]
        self.ramp = np.arange(length) - (length - 1) / 2
        self.ringing = _ringing(ringing, span)
        nuisances = _extended(np.empty((0, length)), shapes[:, span], 1e-7)
        self.basis = _extended(nuisances, cosines, _NEW)
        self.ignored = len(nuisances)
        self.tested = self.basis[self.ignored :]
        self.size = len(self.tested)
        if not self.size:
            raise InputError(
                "The nuisance waveforms leave nothing of the detection range to test. Widen it."
            )
        self._n_fft = n = fft.next_fast_len(2 * length - 1, real=True)
        n_bins = min(int(_BAND * density.max() * n / 2) + 2, n // 2 + 1)
        self._parseval = parseval(n)[:n_bins]
        self.frequencies = np.arange(n_bins) / n  # of `spectrum`, in cycles a sample
        self._spectra = np.ascontiguousarray(fft.rfft(self.basis, n)[:, :n_bins])
        self._skeleton = Skeleton(self._spectra)

    def spectrum(self, lags: np.ndarray) -> np.ndarray:
        """A Toeplitz matrix over the range, given as (..., 2 length - 1) lags, for use below."""
        return circular_spectrum(lags, self._n_fft)[..., : len(self._parseval)] * self._parseval

    def matrix(self, spectrum: np.ndarray) -> np.ndarray:
        """(n, F, F): each of n such matrices, between all the F functions."""
        return np.array([self._skeleton.matrix(row) for row in self._skeleton.gather(spectrum)])

    def product(self, spectrum: np.ndarray, traces: np.ndarray) -> np.ndarray:
        """(C, F): the features of 1 or C such matrices times (C, length) traces."""
        product = fft.rfft(traces, self._n_fft)[:, : len(self._parseval)] * spectrum
        return product.view(float) @ self._spectra.view(float).T
