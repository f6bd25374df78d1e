"""Latency and size of the named waves, with standard errors."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from rtdeconv.base.condition import Condition
from rtdeconv.base.stimulus import Stimulus, of_class
from rtdeconv.core.estimate import Estimate, Peak, doubted
from rtdeconv.core.naming import Naming, Search, search_for
from rtdeconv.core.shapes import SMOOTH, Views, smoothed, step_at
from rtdeconv.core.waves import Range, is_trough, may_be_microphonic

# All in steps of the axis.
_NEAR = np.arange(-3, 4)  # around a candidate, where the trace's own summit is sought
_SHAPE_BIAS = 0.4  # by which a view's summit and the trace's usually differ
_WIDE_BIAS = 0.7  # for the error; shoulders and broad waves give that difference long tails
_TROUGH_WITHIN = {"I": 11, "III": 11, "V": 20}  # a later trough belongs to another wave
_ANY_TROUGH_WITHIN = 24


def _latencies(search: Search, views: Views, named: Naming) -> tuple[np.ndarray, np.ndarray]:
    """Latencies and their standard errors.

    A view's summit is steady, but depends on the wave's shape. The trace's own is true, but
    wanders with the noise, and a shoulder has none. They are weighted by these errors, and how
    far apart they lie adds to the error of the result.
    """
    rows, waves, places, *_ = named
    grid, sign = search.axis.times, search.signs[waves, None]
    last, each = len(grid) - 1, np.arange(len(rows))
    near = np.clip(places[:, None] + _NEAR, 0, last)
    smooth = sign * views.values[rows[:, None], 0, SMOOTH, near]
    is_top = (smooth[:, 1:-1] > smooth[:, :-2]) & (smooth[:, 1:-1] >= smooth[:, 2:])
    top = near[each, 1 + np.where(is_top, smooth[:, 1:-1], -np.inf).argmax(axis=1)]
    centres = np.stack([places, np.clip(top, 1, last - 1)])
    kinds = np.stack([search.kinds[waves], np.full(len(rows), SMOOTH)])
    a, b, c = (sign * views.values[rows, :, kinds, centres + step] for step in (-1, 0, 1))
    # The vertex of a parabola, and how far each term of the noise moves it.
    shifts = (c - a) / np.maximum(2 * (2 * b - a - c)[..., :1], 1e-12)
    wander = np.square(shifts[1, :, 1:]).sum(axis=1)
    weight = is_top.any(axis=1) / (1 + wander / _SHAPE_BIAS**2)
    shift = shifts[0] + weight[:, None] * (shifts[1] - shifts[0])
    place = places + weight * (centres[1] - places) + shift[:, 0]
    apart = centres[1] + shifts[1, :, 0] - places - shifts[0, :, 0]
    bias = (1 - weight) * (_WIDE_BIAS**2 + weight * apart**2)
    error = np.sqrt(np.square(shift[:, 1:]).sum(axis=1) + bias)
    return np.interp(place, np.arange(len(grid)), grid), error * np.diff(grid)[places]


def _sizes(search: Search, views: Views, named: Naming, latencies: np.ndarray) -> np.ndarray:
    """Rows of amplitude, its error, peak to trough, and its error.

    They are read from the trace itself, at places that its finest noise did not choose.
    """
    rows, waves, places, *_ = named
    axis, sign = search.axis, search.signs[waves, None]
    last = len(axis.times) - 1
    reach = np.array([_TROUGH_WITHIN.get(name, _ANY_TROUGH_WITHIN) for name in search.names])
    after = places[:, None] + np.minimum(np.arange(1, reach.max() + 1), reach[waves, None])
    after = np.minimum(after, last)
    lowest = (sign * views.values[rows[:, None], 0, SMOOTH, after]).argmin(axis=1)
    trough = after[np.arange(len(rows)), lowest]
    ends = np.interp([latencies, axis.times[trough]], axis.samples, np.arange(len(axis.samples)))
    left = np.minimum(ends.astype(int), len(axis.samples) - 2)
    part = (ends - left)[..., None]
    crest, foot = (1 - part) * views.raw[rows, :, left] + part * views.raw[rows, :, left + 1]
    # Where the window ends on the way down, the trough is not known.
    fall = np.where(trough[:, None] < last, sign * (crest - foot), np.nan)
    crest_error, fall_error = np.linalg.norm([crest[:, 1:], fall[:, 1:]], axis=2)
    return np.array([crest[:, 0], crest_error, fall[:, 0], fall_error])


def measure(
    search: Search,
    views: Views,
    named: Naming,
    owners: Sequence[tuple[str, int]],
    stimuli: Sequence[Stimulus],
) -> list[Peak]:
    """The peaks that `search` has `named`. `owners` holds each trace's label and channel."""
    latencies, errors = _latencies(search, views, named)
    figures = np.vstack([latencies, errors, _sizes(search, views, named, latencies)]).T.tolist()
    peaks = []
    for row, wave, sure, numbers in zip(named.rows, named.waves, named.sure, figures, strict=True):
        peak = Peak(search.names[wave], *owners[row], *numbers)
        sure = sure and not may_be_microphonic(peak.name, stimuli[row])
        peaks.append(peak if sure else doubted(peak))
    return peaks


def peak_at(estimate: Estimate, row: int, channel: int, name: str, latency: float) -> Peak | None:
    """A wave that a person has placed, measured as a found one is; None where there is no trace.

    Its latency has no standard error, and nor has its size from peak to trough.
    """
    times, trace = estimate.times, estimate.data[row, channel]
    if not (times[0] <= latency <= times[-1] and np.isfinite(trace).all()):
        return None
    after = [latency]
    for _ in range(_TROUGH_WITHIN.get(name, _ANY_TROUGH_WITHIN)):
        after.append(min(after[-1] + float(step_at(after[-1])), times[-1]))
    sign = -1 if is_trough(name) else 1
    trough = after[1 + np.argmin(sign * smoothed(times, trace, np.array(after[1:])))]
    crest, foot = np.interp([latency, trough], times, trace).tolist()
    fall = sign * (crest - foot) if trough < times[-1] else np.nan
    errors = estimate.stderr
    error = np.nan if errors is None else float(np.interp(latency, times, errors[row, channel]))
    return Peak(name, estimate.labels[row], channel, latency, np.nan, crest, error, fall)


def in_order(peaks: Iterable[Peak]) -> list[Peak]:
    return sorted(peaks, key=lambda peak: (peak.label, peak.channel, peak.latency))


def find_peaks(
    traces: np.ndarray,
    errors: np.ndarray,
    times: np.ndarray,
    owners: Sequence[tuple[str, int]],
    waves: Mapping[str, Range | None] | None,
    stimulus: Mapping[str, str] | None,
    conditions: Mapping[str, Condition] | None = None,
) -> list[Peak]:
    """The waves that stand clear of the noise in (n, T) `traces`.

    `errors` is (n, terms, T): with random signs they add up to something like the traces' noise.
    `owners` holds each trace's label and channel. The others are options.
    """
    if (search := search_for(times, waves)) is None:
        return []
    stimuli = [of_class(label, stimulus, (conditions or {}).get(label)) for label, _ in owners]
    priors = np.array([search.priors(each) for each in stimuli])
    views = search.axis.views(traces, errors, stimuli)
    return in_order(measure(search, views, search.choose(views, priors), owners, stimuli))
