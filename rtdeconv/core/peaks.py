"""Latency and amplitude of the named waves, with bootstrap standard errors."""

from collections.abc import Mapping, Sequence
from functools import cache

import numpy as np

from rtdeconv.core.estimate import Peak

# Seconds; for adults, and wide enough for low levels.
WAVES: dict[str, tuple[float, float]] = {
    "I": (0.0010, 0.0026),
    "III": (0.0030, 0.0047),
    "V": (0.0050, 0.0090),
    "Na": (0.012, 0.025),
    "Pa": (0.022, 0.042),
    "P1": (0.045, 0.085),
    "N1": (0.075, 0.150),
    "P2": (0.140, 0.260),
}
_DRAWS = 64
_PROMINENCE = 3.0  # standard errors by which a wave must stand out of its range


def wave_ranges(
    changes: Mapping[str, tuple[float, float] | None] | None,
) -> dict[str, tuple[float, float]]:
    """The standard ranges with the user's changes; None removes a wave."""
    return {name: span for name, span in {**WAVES, **(changes or {})}.items() if span is not None}


@cache
def _multipliers(n_groups: int) -> np.ndarray:
    return np.random.default_rng(0).choice([-1.0, 1.0], (_DRAWS, n_groups))


def _summit(traces: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Index, interpolated time and height of the highest local maximum; height -inf if none."""
    left, centre, right = traces[..., :-2], traces[..., 1:-1], traces[..., 2:]
    heights = np.where((centre > left) & (centre >= right), centre, -np.inf)
    index = heights.argmax(axis=-1)
    a, b, c = np.moveaxis(np.take_along_axis(traces, index[..., None] + np.arange(3), -1), -1, 0)
    found = (b > a) & (b >= c)
    shift = np.where(found, (a - c) / np.where(found, 2 * (a - 2 * b + c), 1), 0)
    latency = np.interp(index + 1 + shift, np.arange(len(times)), times)
    return index + 1, latency, np.where(found, b - (a - c) * shift / 4, -np.inf)


def find_peaks(
    traces: np.ndarray,
    errors: np.ndarray,
    times: np.ndarray,
    owners: Sequence[tuple[str, int]],
    waves: Mapping[str, tuple[float, float]],
) -> list[Peak]:
    """The waves that stand clear of the noise in (n, T) `traces`.

    `errors` is (n, G, T): terms whose sum with random signs is like the traces' noise. `owners`
    holds each trace's label and channel. A wave whose name starts with N is a trough.
    """
    peaks = []
    rows = np.arange(len(traces))
    for name, (start, stop) in waves.items():
        part = slice(*times.searchsorted((start, stop)).tolist())
        if part.stop - part.start < 4 or start < times[0] - 1e-3 or stop > times[-1] + 1e-3:
            continue
        sign = -1 if name.startswith("N") else 1
        wave, noise = sign * traces[:, part], sign * errors[..., part]
        index, latency, height = _summit(wave, times[part])
        stands_out = np.isfinite(height)
        after = np.arange(wave.shape[1]) > index[:, None]
        rises = []
        for side in (after, ~after):
            foot = np.where(side, wave, np.inf).argmin(axis=1)
            spread = np.linalg.norm(noise[rows, :, index] - noise[rows, :, foot], axis=1)
            rises.append((wave[rows, index] - wave[rows, foot]) / np.maximum(spread, 1e-300))
        stands_out &= (np.maximum(*rises) > _PROMINENCE) & (np.minimum(*rises) > 1)
        for row in np.flatnonzero(stands_out).tolist():
            drawn = wave[row] + _multipliers(noise.shape[1]) @ noise[row]
            places = drawn.argmax(axis=1)
            _, latencies, heights = _summit(drawn, times[part])
            latencies = np.where(np.isfinite(heights), latencies, times[part][places])
            peaks.append(
                Peak(
                    name,
                    *owners[row],
                    latency=float(latency[row]),
                    latency_stderr=float(np.sqrt(np.mean((latencies - latency[row]) ** 2))),
                    amplitude=float(sign * height[row]),
                    amplitude_stderr=float(np.linalg.norm(noise[row, :, index[row]])),
                )
            )
    return sorted(peaks, key=lambda peak: (peak.label, peak.channel, peak.latency))
