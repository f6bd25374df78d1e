"""The standard error of a weighted sum of traces.

Each trace comes with eight `noise_terms`: slow cosine contrasts between stretches of its events,
whose squares add up to its variance. Classes that were summed over the same time have the same
contrasts, so their terms are correlated just as their errors are, and the terms of a sum are the
sum of the terms. So they are for separate recordings and separate times, where neither is
correlated. Between these cases the terms miss part of the correlation. `summed_at` and `eeg_id` say
how much: a little is made up for, and if more could matter there is no band.
"""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from rtdeconv.core.estimate import Estimate
from rtdeconv.core.statistics import COURSE, smoothed_variance

_MOST_MISSED = 0.2  # of the variance. A 95% band then still covers 92.5% to 97%.
_MOST_INFERRED = 0.5  # of the variance; more would rest on too rough a guess
_ENOUGH_SEEN = 0.4  # share of a correlation that the terms must show for the rest to be inferred
_STEPS = 256  # of time, over which contrasts are compared
_TINY = 1e-300

NO_ERRORS = "A trace has no standard error."
SAME_RECORDING = (
    "These traces come from one recording, and it is not stored how their errors are correlated. "
    "Analyse the recording again, and keep the result as .npz or .mat."
)
PARTLY_TOGETHER = (
    "These traces come from one recording and were summed over partly the same time, so the "
    "correlation of their errors is not known well enough."
)


class Strand(NamedTuple):
    """A stretch of EEG whose noise is in a trace."""

    eeg_id: str
    course: tuple[float, ...]  # a row of `summed_at`; empty if unknown


def strands_of(estimate: Estimate, row: int) -> list[Strand]:
    if derived := estimate.info.get("strands", {}).get(estimate.labels[row]):
        return [Strand(eeg_id, tuple(course)) for eeg_id, course in derived]
    if estimate.eeg_id is None or estimate.summed_at is None:  # only its traces can identify it
        return [Strand(f"{zlib.crc32(estimate.data.astype('<f4').tobytes()):08x}", ())]
    course = estimate.summed_at[row]
    return [Strand(estimate.eeg_id, tuple(course.tolist()) if np.isfinite(course).all() else ())]


def resampled(values: np.ndarray, times: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """`values` (..., T) at other latencies within `times`. A trace with a NaN is all NaN."""
    nearest = np.minimum(times.searchsorted(wanted - 1e-9), len(times) - 1)
    if np.abs(times[nearest] - wanted).max() < 2e-9:
        return values[..., nearest].astype(float)
    from scipy.interpolate import CubicSpline  # slow to load

    whole = np.isfinite(values).all(axis=-1, keepdims=True)
    return np.where(whole, CubicSpline(times, np.where(whole, values, 0), axis=-1)(wanted), np.nan)


def interpolated(values: np.ndarray, times: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The same by straight lines, which keep a variance positive."""
    rows = [np.interp(wanted, times, row) for row in values.reshape(-1, len(times))]
    return np.reshape(rows, (*values.shape[:-1], len(wanted)))


@dataclass(frozen=True)
class Noise:
    """Of one trace, at the latencies of the result."""

    variance: np.ndarray  # (T,)
    strands: list[Strand]
    terms: np.ndarray | None = None  # (E, G)
    of_terms: np.ndarray | None = None  # (T,) the variance that they gave before any resampling

    @classmethod
    def of(
        cls, estimate: Estimate, row: int, column: int, times: np.ndarray, grid: np.ndarray | None
    ) -> "Noise":
        """With its terms, if it has them, at the latencies `grid`."""
        variance, strands = np.full(len(times), np.nan), strands_of(estimate, row)
        if estimate.stderr is not None:
            variance = interpolated(estimate.stderr[row, column], estimate.times, times) ** 2
        if grid is None or estimate.noise_terms is None or estimate.noise_times is None:
            return cls(variance, strands)
        terms, own_grid = estimate.noise_terms[row, column].astype(float), estimate.noise_times
        of_terms = variance_of(terms, own_grid, times)
        return cls(variance, strands, resampled(terms, own_grid, grid), of_terms)


def variance_of(terms: np.ndarray, grid: np.ndarray, times: np.ndarray) -> np.ndarray:
    """(..., T) from (..., E, G) `terms`, as an estimate's own is."""
    return interpolated(np.sqrt(smoothed_variance(np.square(terms).sum(axis=-2))), grid, times) ** 2


class Propagated(NamedTuple):
    stderr: np.ndarray | float = np.nan
    terms: np.ndarray | float = np.nan
    why_not: str = ""


def propagate(
    weights: Sequence[float], noises: Sequence[Noise], times: np.ndarray, grid: np.ndarray | None
) -> Propagated:
    """The error of the sum of these traces, each times its weight."""
    apart = np.square(weights) @ [noise.variance for noise in noises]
    if not np.isfinite(apart).all():
        return Propagated(why_not=NO_ERRORS)
    shared = [
        (a, b, pairs)
        for a, b in combinations(range(len(noises)), 2)
        if (pairs := _from_one_eeg(noises[a], noises[b]))
    ]
    parts = [w * n.terms for w, n in zip(weights, noises, strict=True) if n.terms is not None]
    if grid is None or len(parts) < len(noises) or not np.isfinite(parts).all():
        if any(_agreement(*pair, 1, 1)[0] > _MOST_MISSED for *_, pairs in shared for pair in pairs):
            return Propagated(why_not=SAME_RECORDING)
        return Propagated(np.sqrt(apart))
    terms = np.sum(parts, axis=0)
    shown = np.square(terms).sum() + 1e-9 * np.square(parts).sum() + _TINY
    missed = [_missed(parts[a], parts[b], pairs) for a, b, pairs in shared]
    inferred, unknown = np.reshape(missed, (-1, 2)).sum(axis=0) / shown
    if unknown > _MOST_MISSED * (1 + inferred) or abs(inferred) > _MOST_INFERRED:
        known = all(x.course and y.course for *_, pairs in shared for x, y in pairs)
        return Propagated(why_not=PARTLY_TOGETHER if known else SAME_RECORDING)
    terms *= np.sqrt(1 + inferred)
    # As a ratio, so that what a filter did to the band at the window's ends is kept.
    before = np.square(weights) @ np.array([noise.of_terms for noise in noises])
    return Propagated(np.sqrt(apart * variance_of(terms, grid, times) / (before + _TINY)), terms)


def _from_one_eeg(a: Noise, b: Noise) -> list[tuple[Strand, Strand]]:
    return [(x, y) for x, y in product(a.strands, b.strands) if x.eeg_id == y.eeg_id]


def _missed(
    a: np.ndarray, b: np.ndarray, pairs: list[tuple[Strand, Strand]]
) -> tuple[float, float]:
    """What the terms do not show of the variance of ``a + b``, summed over latencies: the part
    that can be inferred from what they do show, and a bound on the rest."""
    sizes, products = float(np.linalg.norm(a) * np.linalg.norm(b)), float(np.sum(a * b))
    counts = [max(int(terms.any(axis=1).sum()), 1) for terms in (a, b)]
    hidden, unknown = [], 0.0
    for x, y in pairs:
        overlap, seen = _agreement(x, y, *counts)
        if seen > _ENOUGH_SEEN * overlap:
            hidden.append(overlap / seen - 1)
        else:
            unknown = max(unknown, overlap - seen)
    return 2 * products * float(np.mean(hidden or [0])), 2 * sizes * unknown


def _agreement(a: Strand, b: Strand, n_a: int, n_b: int) -> tuple[float, float]:
    """The correlation of two errors, and that of their `n_a` and `n_b` terms, if at each moment
    they took up the very same noise."""
    if not (a.course and b.course):
        return 1.0, 0.0
    start, stop = max(a.course[0], b.course[0]), min(a.course[-1], b.course[-1])
    if stop <= start:
        return 0.0, 0.0
    edges = np.linspace(start, stop, _STEPS + 1)
    shares = np.array([np.interp(edges, strand.course, COURSE) for strand in (a, b)])
    together = np.sqrt(np.diff(shares).prod(axis=0))
    orders = np.arange(1, min(n_a, n_b) + 1)[:, None, None]
    contrasts = np.cos(np.pi * orders * (shares[:, 1:] + shares[:, :-1]) / 2)
    seen = 2 * contrasts.prod(axis=1).sum(axis=0) @ together / np.sqrt(n_a * n_b)
    return float(together.sum()), min(float(seen), float(together.sum()))
