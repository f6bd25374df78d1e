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
_DRAWS = 48
_FEWEST_POINTS = 5
# Standard errors by which a wave must rise above the lowest point on each side of it.
_STEEP_SIDE, _LOW_SIDE = 3.0, 1.5


def wave_ranges(
    changes: Mapping[str, tuple[float, float] | None] | None,
) -> dict[str, tuple[float, float]]:
    """The standard ranges with the user's changes; None removes a wave."""
    return {name: span for name, span in {**WAVES, **(changes or {})}.items() if span is not None}


@cache
def _multipliers(n_terms: int) -> np.ndarray:
    """Random signs, after a row of zeros that stands for the trace as it is."""
    return np.pad(np.random.default_rng(0).choice([-1.0, 1.0], (_DRAWS, n_terms)), ((1, 0), (0, 0)))


def _summit(traces: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Index, interpolated time and height of each row's highest local maximum.

    A row that has none gives the time of its highest end, and a height of -inf.
    """
    left, centre, right = traces[:, :-2], traces[:, 1:-1], traces[:, 2:]
    index = np.where((centre > left) & (centre >= right), centre, -np.inf).argmax(axis=1) + 1
    rows = np.arange(len(traces))
    a, b, c = traces[rows, index - 1], traces[rows, index], traces[rows, index + 1]
    found = (b > a) & (b >= c)
    shift = (a - c) / np.where(found, 2 * (a - 2 * b + c), 1)
    place = np.where(found, index + shift, traces.argmax(axis=1))
    latency = np.interp(place, np.arange(len(times)), times)
    return index, latency, np.where(found, b - (a - c) * shift / 4, -np.inf)


def find_peaks(
    traces: np.ndarray,
    errors: np.ndarray,
    times: np.ndarray,
    owners: Sequence[tuple[str, int]],
    waves: Mapping[str, tuple[float, float]],
) -> list[Peak]:
    """The waves that stand clear of the noise in (n, T) `traces`.

    `errors` is (n, terms, T): with random signs they add up to something like the traces' noise.
    `owners` holds each trace's label and channel. A wave whose name starts with N is a trough.
    """
    peaks = []
    rows = np.arange(len(traces))
    signs = _multipliers(errors.shape[1])
    for name, (start, stop) in waves.items():
        if start < times[0] - 1e-3 or stop > times[-1] + 1e-3:
            continue
        part = slice(*times.searchsorted((start, stop)).tolist())
        if part.stop - part.start < _FEWEST_POINTS:
            continue
        sign = -1 if name.startswith("N") else 1
        wave, noise = sign * traces[:, part], errors[..., part]
        drawn = (wave[:, None] + signs @ noise).reshape(-1, wave.shape[1])
        indices, latencies, heights = (
            x.reshape(len(wave), -1) for x in _summit(drawn, times[part])
        )
        index, latency, height = indices[:, 0], latencies[:, 0], heights[:, 0]
        at_top = noise[rows, :, index]

        after = np.arange(wave.shape[1]) > index[:, None]
        feet = np.where([after, ~after], wave, np.inf).argmin(axis=2)
        spread = np.linalg.norm(at_top - noise[rows, :, feet], axis=2)
        rises = (wave[rows, index] - wave[rows, feet]) / np.maximum(spread, 1e-300)
        stands_out = np.isfinite(height) & (rises.max(0) > _STEEP_SIDE) & (rises.min(0) > _LOW_SIDE)
        scatter = np.sqrt(np.mean((latencies[:, 1:] - latency[:, None]) ** 2, axis=1))
        figures = np.column_stack([latency, scatter, sign * height, np.linalg.norm(at_top, axis=1)])
        peaks += [Peak(name, *owners[row], *figures[row].tolist()) for row in rows[stands_out]]
    return sorted(peaks, key=lambda peak: (peak.label, peak.channel, peak.latency))
