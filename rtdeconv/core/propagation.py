"""The standard error of a weighted sum of traces.

Each trace comes with eight `noise_terms`: slow cosine contrasts between stretches of its events,
whose squares add up to its variance. Classes with the same contrasts have terms that are correlated
just as their errors are, so the terms of a sum are the sum of the terms. So they are for separate
recordings and separate times, where neither is correlated.

Events come at random, so two classes never have quite the same contrasts. `summed_at` says how they
differ, and one's terms are rotated to match the other's, which leaves its variance as it was. What
the terms still miss of the correlation is made up for, or if it could be much there is no band.
"""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from rtdeconv.core.estimate import Estimate
from rtdeconv.core.statistics import COURSE, smoothed_variance

_MOST_MISSED = 0.2  # of the variance. A 95% band then still covers 92.5% to 97%.
_MOST_INFERRED = 0.5  # of the variance; more would rest on too rough a guess
_ENOUGH_SEEN = 0.4  # share of a correlation that the terms must show for the rest to be inferred
_ALIKE = 0.85  # overlap from which two courses count as one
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
        (a, b) for a, b in combinations(range(len(noises)), 2) if _overlap(noises[a], noises[b])
    ]
    own = [w * n.terms for w, n in zip(weights, noises, strict=True) if n.terms is not None]
    if grid is None or len(own) < len(noises) or not np.isfinite(own).all():
        if any(_overlap(noises[a], noises[b]) > _MOST_MISSED for a, b in shared):
            return Propagated(why_not=SAME_RECORDING)
        return Propagated(np.sqrt(apart))
    turns = [np.eye(len(terms)) for terms in own]
    for b, a in sorted({b: a for a, b in reversed(shared)}.items()):  # the first that it overlaps
        left, _, right = np.linalg.svd(turns[a] @ _likeness(noises[a], noises[b]))
        turns[b] = left @ right
    parts = [turn @ terms for turn, terms in zip(turns, own, strict=True)]
    terms, inferred, unknown = np.sum(parts, axis=0), 0.0, 0.0
    shown = np.square(terms).sum() + 1e-9 * np.square(parts).sum() + _TINY
    for a, b in shared:
        overlap = _overlap(noises[a], noises[b])
        seen = np.trace(turns[a] @ _likeness(noises[a], noises[b]) @ turns[b].T)
        if seen > _ENOUGH_SEEN * overlap:
            inferred += 2 * np.sum(parts[a] * parts[b]) * max(overlap / seen - 1, 0) / shown
        else:
            sizes = np.linalg.norm(parts[a]) * np.linalg.norm(parts[b])
            unknown += 2 * sizes * (overlap - seen) / shown
    if unknown > _MOST_MISSED * (1 + inferred) or abs(inferred) > _MOST_INFERRED:
        known = all(x.course for pair in shared for n in pair for x in noises[n].strands)
        return Propagated(why_not=PARTLY_TOGETHER if known else SAME_RECORDING)
    terms *= np.sqrt(1 + inferred)
    # As a ratio, so that what a filter did to the band at the window's ends is kept.
    before = np.square(weights) @ np.array([noise.of_terms for noise in noises])
    return Propagated(np.sqrt(apart * variance_of(terms, grid, times) / (before + _TINY)), terms)


def joined(strands: Sequence[Strand]) -> list[Strand]:
    """Those of a sum. Terms that were rotated have the first one's course, or else none known."""
    kept: list[Strand] = []
    for strand in strands:
        overlap = max((_shared(other, strand) for other in kept), default=0)
        if not (strand.course and overlap > _ALIKE):
            kept.append(Strand(strand.eeg_id, ()) if overlap else strand)
    return list(dict.fromkeys(kept))


def _overlap(a: Noise, b: Noise) -> float:
    return max(_shared(x, y) for x, y in product(a.strands, b.strands))


def _shared(a: Strand, b: Strand) -> float:
    """The correlation of two errors, if at each moment they took up the very same noise."""
    if a.eeg_id != b.eeg_id:
        return 0.0
    return float(_together(a, b)[0].sum()) if a.course and b.course else 1.0


@lru_cache(256)
def _together(a: Strand, b: Strand) -> tuple[np.ndarray, np.ndarray]:
    """For steps of their common time: the geometric mean of the shares of their events that fall
    in each, and (2, steps) the share that each had reached."""
    start, stop = max(a.course[0], b.course[0]), min(a.course[-1], b.course[-1])
    edges = np.linspace(start, max(start, stop), _STEPS + 1)
    shares = np.array([np.interp(edges, strand.course, COURSE) for strand in (a, b)])
    return np.sqrt(np.diff(shares).prod(axis=0)), (shares[:, 1:] + shares[:, :-1]) / 2


def _likeness(a: Noise, b: Noise) -> np.ndarray:
    """(E, E) the covariance of each term of `a` with each of `b`, if they took up the very same
    noise of variance 1. It is zero where their courses are not known."""
    assert a.terms is not None and b.terms is not None
    pairs = [(x, y) for x, y in product(a.strands, b.strands) if _shared(x, y)]
    found = np.zeros((len(a.terms), len(b.terms)))
    if all(x.course and y.course for x, y in pairs):
        used = np.array([noise.any(axis=1) for noise in (a.terms, b.terms)])
        sizes = used * np.sqrt(2 / np.maximum(used.sum(axis=1, keepdims=True), 1))
        orders = np.arange(1, used.shape[1] + 1)[:, None]
        for together, shares in (_together(*pair) for pair in pairs):
            first, second = sizes[..., None] * np.cos(np.pi * orders * shares[:, None])
            found += (first * together) @ second.T / len(pairs)
    return found
