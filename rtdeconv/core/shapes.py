"""Traces on an axis where every wave is about as wide, and filters that respond to waves there."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from rtdeconv.base.stimulus import Stimulus
from rtdeconv.core.microphonic import microphonic

# Later waves are slower: the axis takes these steps at these latencies, in ms.
_LATENCIES = (0.0, 4.0, 7.0, 13.0, 20.0, 100.0, 30_000.0)
_STEPS = (0.10, 0.11, 0.15, 0.30, 0.70, 4.0, 1200.0)
# The following are in steps. Widths are standard deviations of Gaussians.
_SMOOTHING = 1.4
_CREST, _FLANKS = 1.8, 4.5
_V_CREST, _V_TROUGH, _V_FALL = 2.0, 2.2, 6.5
# The share of wave V's height that is taken over what comes before it. Near threshold it can be a
# broad crest with a small fall, while wave VI after it has a fall and hardly a rise.
_V_RISE = 0.12
_SLOPE = 2.5
_DIP, _DIP_AFTER = 4.0, 9.0
_DIP_RETURN = 0.4  # the share of the dip's depth that is taken from its far side
_POOLING = 8.0  # of the variance. A few terms of noise say little about a single place.
SMOOTH, BUMP, CLIFF, SLOPE, DIP = range(5)


class Views(NamedTuple):
    """Of n traces. In `raw` and `values`, each trace comes before the terms of its noise."""

    raw: np.ndarray  # (n, 1 + terms, T), as given
    values: np.ndarray  # (n, 1 + terms, 5, G), in an arbitrary unit
    spread: np.ndarray  # (n, 5, G) standard errors of the trace's values


def step_at(latency: np.ndarray | float) -> np.ndarray:
    """The step in seconds that suits the waves at a latency."""
    return 1e-3 * np.interp(1e3 * np.abs(latency), _LATENCIES, _STEPS)


def _rows_of_unit_sum(weights: np.ndarray) -> np.ndarray:
    return weights / weights.sum(axis=1, keepdims=True)


def smoothed(times: np.ndarray, trace: np.ndarray, at: np.ndarray) -> np.ndarray:
    """A trace at a few latencies, without its finest noise: much as the view `SMOOTH` has it."""
    widths = np.maximum(_SMOOTHING * step_at(at), np.interp(at, times, np.gradient(times)) / 2)
    return _rows_of_unit_sum(np.exp(-0.5 * ((times - at[:, None]) / widths[:, None]) ** 2)) @ trace


class Axis:
    """The latencies of a window from `start` to `stop`, in steps that grow with the waves.

    It gives five views of a trace. `SMOOTH` is the trace without its finest noise, and `BUMP` its
    height over both flanks. The others serve wave V, and leave out a low tone's microphonic.
    `CLIFF` is mostly the height over what follows, `SLOPE` how steeply the trace rises, and `DIP`
    the depth of a slow trough that follows, which is all there may be of a soft sound's wave V.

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
            centres = np.clip(index + ahead, 0, index[-1])[:, None]
            distance = np.abs(index - centres) / width
            return _rows_of_unit_sum(np.where(distance < 4, np.exp(-0.5 * distance**2), 0))

        before, after = mean(_V_TROUGH, -_V_FALL), mean(_V_TROUGH, _V_FALL)
        rim = (1 - _DIP_RETURN) * mean(_DIP) + _DIP_RETURN * mean(_DIP, 2 * _DIP_AFTER + 2)
        views = [
            mean(_SMOOTHING),
            mean(_CREST) - mean(_FLANKS),
            mean(_V_CREST) - _V_RISE * before - (1 - _V_RISE) * after,
            mean(_SLOPE, 1) - mean(_SLOPE, -1),
            rim - mean(_DIP, _DIP_AFTER),
        ]
        self._filters = np.vstack(views).T.astype(np.float32)
        self._pooling = mean(_POOLING).T.astype(np.float32)

    def views(self, traces: np.ndarray, errors: np.ndarray, stimuli: Sequence[Stimulus]) -> Views:
        """Of (n, T) `traces`, whose noise has the (n, terms, T) `errors`."""
        raw = np.concatenate([traces[:, None], errors], axis=1)
        # The unit is divided out, as single precision is used from here on.
        scaled = raw / np.abs(raw).max(axis=(1, 2), keepdims=True, initial=1e-300)
        values = self._filtered(scaled)
        for row, stimulus in enumerate(stimuli):
            if (copy := microphonic(self.samples, scaled[row], stimulus)) is not None:
                values[row, :, CLIFF:] -= self._filtered(copy)[:, CLIFF:]
        variance = np.einsum("nbvg,nbvg->nvg", values[:, 1:], values[:, 1:])
        return Views(raw, values, np.sqrt(variance @ self._pooling))

    def _filtered(self, traces: np.ndarray) -> np.ndarray:
        resampled = self._resampling @ traces.reshape(-1, traces.shape[-1]).T.astype(np.float32)
        return (resampled.T @ self._filters).reshape(*traces.shape[:-1], -1, len(self.times))
