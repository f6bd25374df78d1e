"""Standard errors, replicates, residual noise and peaks, from the groups of a `Ledger`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.special import stdtrit

from rtdeconv.core.detection.features import detection_span
from rtdeconv.core.ledger import Ledger
from rtdeconv.core.options import Options, Window
from rtdeconv.core.peaks import find_peaks
from rtdeconv.core.subspace import Space

_FEWEST_GROUPS = 6  # in effect; below this no error is given
_TERMS = 8
_SMOOTHING = 8  # the variance is averaged over one part in this many of the latency axis
_SMOOTHING_GAIN = 2.5  # in degrees of freedom; from simulations with noise of several colours
COURSE = np.linspace(0, 1, 17)  # two steps for each half-wave of the fastest term


def _cosine_contrasts(shares: np.ndarray, moments: np.ndarray, n_terms: np.ndarray) -> np.ndarray:
    """(C, K, terms, G) combinations of the groups whose squares add up to the variance.

    Where a stretch ends, overlapping windows leave noise that the next stretch takes back, so
    the plain scatter of the groups overstates the error up to threefold. Combinations that vary
    slowly with time hardly see those seams.
    """
    orders = np.arange(min(_TERMS + 1, shares.shape[-1]))
    root = np.sqrt(shares)[..., None]
    basis = np.linalg.qr(root * np.cos(np.pi * moments[..., None] * orders))[0]
    scale = (orders[1:] <= n_terms[..., None]) / np.sqrt(n_terms)[..., None]
    contrasts = basis[..., 1:] / np.where(root > 1e-6, root, np.inf) * scale[:, :, None]
    return contrasts.swapaxes(-1, -2)


def smoothed_variance(variance: np.ndarray) -> np.ndarray:
    """Along the last axis, which is the grid of the statistics."""
    return np.maximum(uniform_filter1d(variance, max(variance.shape[-1] // _SMOOTHING, 1)), 0)


def _courses(ledger: Ledger) -> np.ndarray:
    """(K, Q) the samples by which each class had reached the shares `COURSE` of its weight."""
    weights, dated = ledger.weights.sum(axis=1).T, ledger.dated.sum(axis=1).T
    courses = np.full((len(weights), len(COURSE)), np.nan)
    for k in np.flatnonzero(weights.any(axis=1)):
        own = weights[k][used := weights[k] > 0]
        courses[k] = np.interp(COURSE * own.sum(), own.cumsum() - own / 2, dated[k][used] / own)
    return courses


def describe(
    ledger: Ledger,
    valid: np.ndarray,
    detected: np.ndarray,
    labels: Sequence[str],
    window: Window,
    space: Space,
    options: Options,
) -> dict[str, Any]:
    """The statistical fields of an `Estimate`, with channels still on the axis before classes.

    The three that are traces are in short, for `as_traces`.
    """
    total = np.maximum(ledger.weights.sum(axis=0), 1e-300)
    shares = np.moveaxis(ledger.weights / total, 0, -1)
    n_groups = 1 / np.maximum(np.sum(shares**2, axis=-1), 1 / shares.shape[-1])
    known = np.where(valid & (n_groups >= _FEWEST_GROUPS), 1.0, np.nan)
    n_terms = np.clip(n_groups // 2, 1, _TERMS)
    moments = np.cumsum(shares, axis=-1) - shares / 2

    def combine(contrasts: np.ndarray) -> np.ndarray:
        """(C, K, n, G) combinations of the groups, as (C, K, n, M)."""
        combined = contrasts.astype(np.float32) @ np.moveaxis(ledger.parts, 0, -2)
        return combined / total[..., None, None]

    errors = space.on_grid(combine(_cosine_contrasts(shares, moments, n_terms)))
    variance = np.einsum("ckbt,ckbt->ckt", errors, errors)
    # Widened as Student's t asks, so that 1.96 of them are a 95% band.
    widening = stdtrit(_SMOOTHING_GAIN * n_terms, 0.975) / 1.96 * known
    stderr = np.sqrt(smoothed_variance(variance)) * widening[..., None]
    terms = np.zeros((*known.shape, _TERMS, len(space.grid)), np.float32)
    terms[:, :, : errors.shape[2]] = errors
    terms *= widening[..., None, None].astype(np.float32)

    # The halves take eighths of the time in the order ABBA ABBA, which cancels slow change.
    first = np.cos(4 * np.pi * moments) > 0
    share = np.clip(np.sum(shares * first, axis=-1, keepdims=True), 1e-6, 1 - 1e-6)
    half = combine((first - share)[:, :, None])[:, :, 0] * known[..., None]

    span = detection_span(window, options)
    traces = space.on_grid(ledger.x)
    widths = np.gradient(space.grid) * ((span.start <= space.grid) & (space.grid < span.stop))
    widths /= max(widths.sum(), 1e-300)
    noise_power = np.maximum(variance @ widths, 1e-300) * known

    channels, classes = np.nonzero(detected & (known == 1))
    owners = [(labels[k], c) for c, k in zip(channels.tolist(), classes.tolist(), strict=True)]
    peaks = []
    if owners:
        peaks = find_peaks(
            traces[channels, classes],
            errors[channels, classes] * widening[channels, classes, None, None],
            window.times[space.grid],
            owners,
            options.waves,
            options.stimulus,
            options.conditions,
        )
    return {
        "stderr": stderr,
        "noise_terms": terms,
        "noise_times": window.times[space.grid],
        "summed_at": _courses(ledger),
        "replicates": np.stack([np.sqrt((1 - share) / share), -np.sqrt(share / (1 - share))]),
        "noise": half / np.sqrt(share * (1 - share)),
        "residual_noise": np.sqrt(noise_power),
        "snr": 10 * (np.log10(np.maximum(traces**2 @ widths, 1e-300)) - np.log10(noise_power)),
        "peaks": peaks,
    }


def as_traces(described: dict[str, Any], data: np.ndarray, space: Space) -> dict[str, np.ndarray]:
    """The fields that `describe` gives in short, in new arrays, for the estimate `data`."""
    noise = space.expand(described["noise"].copy(), data.dtype.type)
    replicates = described["replicates"].astype(data.dtype) * noise
    replicates += data
    stderr = space.from_grid(described["stderr"].astype(data.dtype))
    return {"noise": noise, "replicates": replicates, "stderr": stderr}
