"""Follows the waves of one class and channel down the levels.

A wave comes later as the level falls, at a bounded pace. So where the louder levels have it says
where it can be at this one, and that is laid over the prior of the search. A softer level, which is
the easier to misread, never changes a louder one.

With that knowledge wave V can be plain at a level that the detector, which must allow for any shape
and any number of looks, has left open. Such a level gets its waves only if wave V is sure there.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from rtdeconv.base.stimulus import of_class
from rtdeconv.core.estimate import Estimate, Peak, conditions_of, doubted
from rtdeconv.core.naming import Search, search_for
from rtdeconv.core.options import Options
from rtdeconv.core.peaks import measure
from rtdeconv.core.shapes import step_at
from rtdeconv.core.waves import within

# Steps of the axis by which a wave comes later for each dB. For wave V the limit is about 0.08 ms,
# twice the usual pace, as it is near threshold and in recruiting ears.
_PACE = 0.5
_SCATTER = 2.5  # steps by which noise moves a wave, against that order too
_ASTRAY = 0.005  # the weight that a wave keeps anywhere, since a louder level may be misnamed
_MOST_EXPECTED = 4.0  # the largest factor by which the louder levels raise a prior
_NOISE_SHIFTS = 0.002 * np.arange(-3, 4)  # s; at the brainstem, far enough apart to be independent
_SAME_SUMMIT = 2.0  # steps
# How much of its prior the louder levels leave to a wave that fits them, and to one that does not.
_AGREED, _CONTRADICTED = 0.5, 0.1
_MOST_SAID = 3.0  # standard errors that one level adds to what is known of the polarity
_HINT = 0.2  # the highest p-value at which an undecided level is searched
_TINY = 1e-30


@dataclass(frozen=True)
class Rung:
    """One trace of a series."""

    level: float
    estimate: Estimate
    index: int
    channel: int
    options: Options
    present: bool  # or else undecided

    @property
    def owner(self) -> tuple[str, int]:
        return self.estimate.labels[self.index], self.channel

    def field(self, name: str) -> np.ndarray:
        return getattr(self.estimate, name)[self.index, self.channel]


class _Trail(NamedTuple):
    """Where a wave was at the last level that was sure of it, or else at the last one searched."""

    level: float
    times: np.ndarray  # (G,)
    belief: np.ndarray  # (G,)
    sure: bool


def _errors(rung: Rung, neighbours: Sequence[Rung]) -> np.ndarray:
    """Terms of this trace's noise: shifted plus-minus traces, scaled to its standard error.

    One such trace says too little of the noise's colour, so the nearest levels lend theirs.
    """
    terms = []
    for other in neighbours:
        times, stderr = other.estimate.times, other.field("stderr")
        scores = other.field("noise") / np.where(stderr > 0, stderr, np.inf)
        shifted = rung.estimate.times + _NOISE_SHIFTS[:, None]
        mirrored = times[-1] - np.abs(np.ptp(times) - np.abs(shifted - times[0]))
        terms.append(np.interp(mirrored, times, scores))
    return np.vstack(terms) * rung.field("stderr") / np.sqrt(len(terms) * len(_NOISE_SHIFTS))


def _guided(
    priors: np.ndarray, search: Search, rung: Rung, trails: dict[str, _Trail]
) -> np.ndarray:
    """(W, G) `priors`, narrowed to where the waves of `trails` can have moved."""
    guided = priors.copy()
    for row, name in enumerate(search.names):
        if trail := trails.get(name):
            loud, soft = trail.times[:, None], search.axis.times
            later = (soft - loud) / step_at((soft + loud) / 2)
            moves = within(later, (0, _PACE * (trail.level - rung.level)), _SCATTER)
            reached = trail.belief @ moves
            guided[row] *= np.maximum(reached / reached.max(initial=_TINY), _ASTRAY)
    # The fewer places a wave can be in, the less often noise will imitate it there.
    narrowing = priors.sum(axis=1) / (guided.sum(axis=1) + _TINY)
    # Waves with a parent are narrowed by it, and an undecided level may hold no response at all.
    most = np.where(search.roots, _MOST_EXPECTED if rung.present else 1, 1)
    return guided * np.clip(narrowing, 1, most)[:, None]


def _merged(
    followed: list[Peak], rung: Rung, search: Search, kept: np.ndarray, inverted: bool
) -> list[Peak]:
    """With the estimate's own peaks wherever the louder levels do not speak against them.

    The estimate knew its noise better than `_errors` does. `kept` is (W, G): the factor that the
    louder levels put on the prior. If they show the series to be `inverted`, it cannot know that.
    """

    def agreement(peak: Peak) -> float:
        return np.interp(peak.latency, search.axis.times, kept[search.names.index(peak.wave)])

    peaks = {p.wave: p if agreement(p) > _CONTRADICTED else doubted(p) for p in followed}
    for own in rung.estimate.peaks:
        if (own.label, own.channel) != rung.owner:
            continue
        if own.wave not in search.names:  # the user's own wave, unless it is removed here
            if own.wave not in (rung.options.waves or {}):
                peaks[own.wave] = own
            continue
        stands = own.sure and agreement(own) >= _AGREED and not inverted
        other = peaks.get(own.wave)
        if other and abs(own.latency - other.latency) < _SAME_SUMMIT * step_at(own.latency):
            peaks[own.wave] = own if stands else replace(own, name=other.name)
        elif stands and not other:
            peaks[own.wave] = own
    return list(peaks.values())


def _worth_a_look(rung: Rung, v: _Trail | None) -> bool:
    """Whether an undecided level hints at a response, and its wave V has a place to be sought."""
    hinted = rung.estimate.p_value is not None and rung.field("p_value") <= _HINT
    return bool(hinted and v and v.sure)


def follow(rungs: Sequence[Rung]) -> list[list[Peak]]:
    """The peaks of each of `rungs`, which come from the loudest down."""
    names = ("data", "stderr", "noise")
    usable = [rung for rung in rungs if all(np.isfinite(rung.field(k)).all() for k in names)]
    found, upright = {}, 0.0
    trails: dict[str, _Trail] = {}
    for n, rung in enumerate(usable):
        if (search := search_for(rung.estimate.times, rung.options.waves)) is None:
            continue
        if not (rung.present or _worth_a_look(rung, trails.get("V"))):
            continue
        errors = _errors(rung, usable[max(n - 1, 0) : n + 2])
        played = conditions_of(rung.estimate)[rung.index]
        stimulus = of_class(rung.owner[0], rung.options.stimulus, played)
        views = search.axis.views(rung.field("data")[None], errors[None], [stimulus])
        alone = search.priors(stimulus)
        priors = _guided(alone, search, rung, trails)
        named = search.choose(views, priors[None], upright)
        peaks = measure(search, views, named, [rung.owner], [stimulus])
        inverted = max(upright, upright + named.upright[0]) < 0
        peaks = _merged(peaks, rung, search, priors / (alone + _TINY), inverted)
        sure = {peak.wave for peak in peaks if peak.sure}
        if not (rung.present or "V" in sure):
            continue
        found[rung.level] = peaks
        upright += np.clip(named.upright[0], -_MOST_SAID, _MOST_SAID)
        # A wave that does not show may be wherever it was expected, so what was known passes on.
        shares = search.shares(views, priors[None])[0]
        unseen = shares[:, -1:] * priors / (priors.sum(axis=1, keepdims=True) + _TINY)
        for name, belief in zip(search.names, shares[:, :-1] + unseen, strict=True):
            if name in sure or name not in trails or not trails[name].sure:
                trails[name] = _Trail(rung.level, search.axis.times, belief, name in sure)
    return [found.get(rung.level, []) for rung in rungs]
