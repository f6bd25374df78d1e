"""Standard errors, replicates, residual noise and peaks, from the groups of a `Ledger`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.special import stdtrit

from rtdeconv.core.detection import detection_span
from rtdeconv.core.ledger import Ledger
from rtdeconv.core.options import Options, Window
from rtdeconv.core.peaks import find_peaks, wave_ranges
from rtdeconv.core.subspace import Space

_FEWEST_GROUPS = 4  # in effect; below this no error is given
_SMOOTHING = 8  # the variance is averaged over one part in this many of the latency axis


def describe(
    ledger: Ledger,
    valid: np.ndarray,
    p_values: np.ndarray,
    labels: Sequence[str],
    window: Window,
    space: Space,
    options: Options,
) -> dict[str, Any]:
    """The statistical fields of an `Estimate`, with channels still on the axis before classes."""
    total = np.maximum(ledger.weights.sum(axis=0), 1e-300)
    shares = ledger.weights / total
    n_groups = 1 / np.maximum(np.sum(shares**2, axis=0), 1 / len(shares))
    known = np.where(valid & (n_groups >= _FEWEST_GROUPS), 1.0, np.nan)

    parts = ledger.parts / total[..., None]
    deviations = parts - shares[..., None] * parts.sum(axis=0)
    # A group is compared with a mean that it is part of, which hides some of its scatter.
    errors = space.on_grid(deviations / np.sqrt(np.maximum(1 - shares, 1e-3))[..., None])
    variance = np.einsum("g...,g...->...", errors, errors)
    smooth = uniform_filter1d(variance, max(len(space.grid) // _SMOOTHING, 1))
    # Widened as Student's t asks, so that 1.96 of them are a 95% band early on too.
    widening = stdtrit(2 * np.maximum(n_groups - 1, 1), 0.975) / 1.96
    stderr = space.from_grid(np.sqrt(np.maximum(smooth, 0)) * (widening * known)[..., None])

    # Alternate among the groups in which the class was heard.
    odd = np.cumsum(shares > 0, axis=0) % 2
    share = np.clip(np.sum(shares * odd, axis=0), 1e-6, 1 - 1e-6)[..., None]
    half = space.expand(np.sum(deviations * odd[..., None], axis=0)) * known[..., None]
    data = space.expand(ledger.x)

    span = detection_span(window, options)
    traces = space.on_grid(ledger.x)
    widths = np.gradient(space.grid) * ((span.start <= space.grid) & (space.grid < span.stop))
    widths /= max(widths.sum(), 1e-300)
    noise_power = np.maximum(variance @ widths, 1e-300) * known
    detected = valid & (p_values <= options.alpha)

    channels, classes = np.nonzero(detected & (known == 1))
    owners = [(labels[k], c) for c, k in zip(channels.tolist(), classes.tolist(), strict=True)]
    peaks = []
    if owners:
        peaks = find_peaks(
            traces[channels, classes],
            errors[:, channels, classes].transpose(1, 0, 2),
            window.times[space.grid],
            owners,
            wave_ranges(options.waves),
        )
    return {
        "stderr": stderr,
        "replicates": np.stack([data + half / share, data - half / (1 - share)]),
        "noise": half / np.sqrt(share * (1 - share)),
        "residual_noise": np.sqrt(noise_power),
        "snr": 10 * (np.log10(np.maximum(traces**2 @ widths, 1e-300)) - np.log10(noise_power)),
        "p_value": np.where(valid, p_values, 1.0),
        "detected": detected,
        "peaks": peaks,
    }
