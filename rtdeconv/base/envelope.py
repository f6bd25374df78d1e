"""Straight lines through time stamps that are late, scattered or plain wrong."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

_GROUPS = 12  # stretches of a segment, each of which gives one point for the slope
_EDGE = 0.01  # share of the stamps that may lie below the envelope


@dataclass(frozen=True)
class Line:
    """Passes through (`count`, `time`) and rises by `period` seconds a count."""

    count: float
    time: float
    period: float

    def time_of(self, count: Any) -> Any:
        return self.time + (count - self.count) * self.period

    def count_at(self, time: Any) -> Any:
        return self.count + (time - self.time) / self.period

    def residual(self, points: np.ndarray) -> np.ndarray:
        """How late each of `points` (2, n: counts and stamps) is, in seconds."""
        return (points[1] - self.time) - (points[0] - self.count) * self.period

    def shifted(self, seconds: float) -> "Line":
        return Line(self.count, self.time + seconds, self.period)


def quantiles(values: Any, *shares: float) -> list[float]:
    """The nearest order statistics; many times quicker than `np.quantile` on short arrays."""
    ordered = np.sort(values)
    return [float(ordered[round(share * (len(ordered) - 1))]) for share in shares]


def spread(values: Any) -> float:
    """A standard deviation that ignores outliers."""
    low, high = quantiles(values, 0.16, 0.84)
    return (high - low) / 2


def median_slope(segments: Sequence[np.ndarray]) -> float:
    """The median slope of all pairs within each (2, n) segment, weighted by their distance."""
    runs, rises = np.hstack([(s[:, :, None] - s[:, None, :]).reshape(2, -1) for s in segments])
    ahead = runs > 0
    if not ahead.any():
        return 0.0
    slopes = rises[ahead] / runs[ahead]
    order = np.argsort(slopes)
    weight = np.cumsum(runs[ahead][order])
    return float(slopes[order[np.searchsorted(weight, weight[-1] / 2)]])


def is_bell_shaped(residual: np.ndarray) -> bool:
    """Whether stamps scatter to both sides, rather than trail off from an earliest time."""
    edge, low, lower, middle, upper, high = quantiles(residual, 0.02, 0.1, 0.25, 0.5, 0.75, 0.9)
    return lower - edge > 0.68 * (upper - lower) > 0 and high - middle < 1.5 * (middle - low)


def _summarise(counts: np.ndarray, residual: np.ndarray, centred: bool) -> np.ndarray:
    """One point (2, groups) for each stretch of a segment: its mean or its earliest."""
    groups = min(_GROUPS, max(len(counts) // 8, 2), len(counts))
    size = len(counts) // groups
    x, y = (values[-groups * size :].reshape(groups, size) for values in (counts, residual))
    if centred:
        middle, reach = np.median(y), 3 * spread(residual)
        return np.array([x.mean(axis=1), y.clip(middle - reach, middle + reach).mean(axis=1)])
    earliest = np.arange(groups), y.argmin(axis=1)
    return np.array([x[earliest], y[earliest]])


def fit_line(segments: Sequence[np.ndarray], guess: Line, centred: bool) -> tuple[Line, float]:
    """Fit the lower envelope of the stamps, or their centre.

    Parameters
    ----------
    segments : sequence of arrays (2, n)
        Counts and stamps. All share one slope; the line runs through the last.
    guess : Line
        A line near the answer.
    centred : bool
        Fit the centre.

    Returns
    -------
    line : Line
    error : float
        Its standard error at the newest count, in seconds.
    """
    points = [_summarise(s[0], guess.residual(s), centred) for s in segments]
    tilt = median_slope(points)
    newest = float(segments[-1][0, -1])
    line = Line(newest, guess.time_of(newest), guess.period + tilt)
    residual = line.residual(segments[-1])
    counts, levels = points[-1]
    levels = levels - tilt * (counts - newest)
    if centred:
        level, blur = float(levels.mean()), spread(residual)
    else:
        level, quartile = quantiles(residual, _EDGE, 0.25)
        blur = quartile - level
    # The few stretches show slow wander, but can line up by chance; the many stamps cannot.
    error = max(spread(levels) / len(levels) ** 0.5, blur / len(residual) ** 0.5)
    return line.shifted(level), 2 * error
