"""Traces on an axis where every wave is about as wide, and filters that respond to waves there."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

# Later waves are slower: the axis takes these steps at these latencies, in ms.
_LATENCIES = (0.0, 4.0, 7.0, 13.0, 20.0, 100.0, 30_000.0)
_STEPS = (0.10, 0.11, 0.15, 0.30, 0.70, 4.0, 1200.0)
# The following are in steps. Widths are standard deviations of Gaussians.
_SMOOTHING = 0.9
_CREST, _FLANKS = 1.8, 4.5
_V_CREST, _V_TROUGH, _V_FALL = 2.0, 3.0, 7.0
SMOOTH, BUMP, CLIFF = range(3)


class Views(NamedTuple):
    """Of n traces. In `raw` and `values`, each trace comes before the terms of its noise."""

    raw: np.ndarray  # (n, 1 + terms, T), as given
    values: np.ndarray  # (n, 1 + terms, 3, G), in an arbitrary unit
    spread: np.ndarray  # (n, 3, G) standard errors of the trace's values


def step_at(latency: np.ndarray | float) -> np.ndarray:
    """The step in seconds that suits the waves at a latency."""
    return 1e-3 * np.interp(1e3 * np.abs(latency), _LATENCIES, _STEPS)


def _rows_of_unit_sum(weights: np.ndarray) -> np.ndarray:
    return weights / weights.sum(axis=1, keepdims=True)


class Axis:
    """The latencies of a window from `start` to `stop`, in steps that grow with the waves.

    It gives three views of a trace. `SMOOTH` is the trace without its finest noise. `BUMP` is its
    height over both flanks. `CLIFF` is its height over what follows, the mark of wave V.

    Attributes
    ----------
    samples, times : (T,) and (G,)
        The latencies of the window and of the axis, in seconds.
    """

    def __init__(self, times: np.ndarray, start: float, stop: float) -> None:
        spacing = np.gradient(times)
        points = [max(start, times[0])]
        while points[-1] < min(stop, times[-1]):
            step = float(step_at(points[-1]))
            points.append(points[-1] + max(step, 0.5 * np.interp(points[-1], times, spacing)))
        self.samples, self.times = times, np.array(points[:-1])

        # Each point is a weighted mean of the samples within a step, or of the two nearest.
        reach = np.maximum(np.diff(points), np.interp(self.times, times, spacing))
        weights = np.maximum(1 - np.abs(times - self.times[:, None]) / reach[:, None], 0)
        self._resampling = sparse.csr_array(_rows_of_unit_sum(weights), dtype=np.float32)

        index = np.arange(len(self.times))

        def mean(width: float, ahead: float = 0.0) -> np.ndarray:
            centres = np.minimum(index + ahead, index[-1])[:, None]
            distance = np.abs(index - centres) / width
            return _rows_of_unit_sum(np.where(distance < 4, np.exp(-0.5 * distance**2), 0))

        views = [
            mean(_SMOOTHING),
            mean(_CREST) - mean(_FLANKS),
            mean(_V_CREST) - mean(_V_TROUGH, _V_FALL),
        ]
        self._filters = np.vstack(views).T.astype(np.float32)
        self._pooling = mean(_V_FALL).T.astype(np.float32)  # of variance, over a wave's length

    def views(self, traces: np.ndarray, errors: np.ndarray) -> Views:
        """Of (n, T) `traces`, whose noise has the (n, terms, T) `errors`."""
        raw = np.concatenate([traces[:, None], errors], axis=1)
        # The unit is divided out, as single precision is used from here on.
        scaled = raw / np.abs(raw).max(axis=(1, 2), keepdims=True, initial=1e-300)
        resampled = self._resampling @ scaled.reshape(-1, raw.shape[2]).T.astype(np.float32)
        values = (resampled.T @ self._filters).reshape(*raw.shape[:2], 3, -1)
        variance = np.einsum("nbvg,nbvg->nvg", values[:, 1:], values[:, 1:])
        return Views(raw, values, np.sqrt(variance @ self._pooling))
