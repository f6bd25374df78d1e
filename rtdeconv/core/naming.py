"""Chooses the named waves of a trace together, by shape, order and spacing.

Every summit of a wave's view (see `shapes`) is a candidate, with evidence that grows with its
height beside its rivals and above the noise. A wave may also be missing. Each wave keeps its
distance from one other, so they form a tree, and two passes over it give each candidate's share of
all the ways to name the trace. A wave is sure if one candidate has nearly all of it.

Below, n is traces, W waves and G points of the axis.
"""

from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d

from rtdeconv.base.stimulus import Stimulus
from rtdeconv.core.shapes import BUMP, CLIFF, DIP, SLOPE, Axis, Views
from rtdeconv.core.waves import Range, WavePrior, is_trough, plausibility, with_changes, within

_FEWEST_SAMPLES = 5  # in a wave's usual range
_SLACK = 0.001  # s by which the window may fall short of that range
_SURE, _LIKELY = 0.85, 0.5  # shares for a name, and for a name with a question mark
_IMPLAUSIBLE = 0.025  # a wave with a lower prior gets that mark even if it has no rival
# By view. Evidence is the candidate's height over its tallest rival's to this power, ...
_POWER = {CLIFF: 4.0, BUMP: 1.5}
# ... and half of that at this many standard errors, which noise alone then seldom reaches.
_CLEAR = {CLIFF: 4.0, BUMP: 3.2}
_DIP_COUNTS = 0.9  # wave V may reach them by its `DIP`; less than 1, as noise gets a second chance
_STEEPNESS = 10  # the power with which evidence falls off in the noise
# How much a rival counts from over `_NEARBY` steps away. A tall bump there is mostly another wave.
_FAR, _NEARBY = {CLIFF: 1.0, BUMP: 0.35}, 12
_MISSING = {CLIFF: 0.03, BUMP: 0.06}  # the evidence for a wave's being missing
_ORPHAN = 0.15  # plausibility of a wave whose parent is missing
# Wave V falls more steeply than it rose. Upside down, the trough after it passes for wave V, and
# that fall becomes the rise before it. Each slope is sought within these steps of wave V.
_FALL, _RISE = np.arange(10), np.arange(-16, 1)
_AROUND, _MUCH_STEEPER = np.arange(-26, 27), 1.6  # any rise here counts, if it is this much steeper
_BENEFIT = 0.1  # of the doubt, in standard errors; most traces are the right way up
_CUT_SHORT = 7  # steps; a window that ends sooner after wave V does not show how steeply it falls
_TINY = 1e-30


class Naming(NamedTuple):
    """An entry for each wave that was found."""

    rows: np.ndarray  # its trace
    waves: np.ndarray  # its index in `Search.names`
    places: np.ndarray  # on the axis
    sure: np.ndarray
    upright: np.ndarray  # (n,) by trace, as `_uprightness`; 0 without a wave V


def _uprightness(views: Views, places: np.ndarray) -> np.ndarray:
    """By how many standard errors a trace falls more steeply than it rises, around its wave V."""
    rows, last = np.arange(len(places)), views.spread.shape[2] - 1
    fall, rise, around = (
        views.values[rows[:, None], 0, SLOPE, np.clip(places[:, None] + steps, 0, last)]
        for steps in (_FALL, _RISE, _AROUND)
    )
    steepest = np.maximum(rise.max(axis=1), around.max(axis=1) / _MUCH_STEEPER)
    score = (-fall.min(axis=1) - steepest) / (views.spread[rows, SLOPE, places] + _TINY)
    return np.where(places + _CUT_SHORT <= last, score, 0)


class Search:
    """What can be worked out before any trace is seen."""

    def __init__(self, times: np.ndarray, waves: Mapping[str, WavePrior]) -> None:
        self._waves, self.names = waves, list(waves)
        ranges = np.array([wave.possible or wave.usual for wave in waves.values()])
        start, stop = ranges.min(), ranges.max()
        self.axis = axis = Axis(times, start - abs(start) - _SLACK, stop + abs(stop) + _SLACK)
        kinds = [CLIFF if name == "V" else BUMP for name in waves]
        self.kinds = np.array(kinds)
        self.signs = np.array([-1 if is_trough(name) else 1 for name in waves], np.float32)
        self._power, self._far, self._clear, self._missing = (
            np.array([table[kind] for kind in kinds], np.float32)[:, None]
            for table in (_POWER, _FAR, _CLEAR, _MISSING)
        )
        # Child, parent, and how plausible each pair of their places is. The last is "missing".
        self._links = []
        for child, wave in enumerate(waves.values()):
            if wave.parent in waves:
                spaced = within(axis.times - axis.times[:, None], wave.spacing)
                alone = _ORPHAN * within(axis.times, wave.usual)
                pairs = np.pad(np.vstack([spaced, alone]), ((0, 0), (0, 1)), constant_values=1)
                self._links.append((child, self.names.index(wave.parent), pairs.astype(np.float32)))
        free = np.array([not wave.fixed for wave in waves.values()])
        self._exclusive = np.outer(free, free)
        self.roots = np.array([wave.parent not in waves for wave in waves.values()])
        self.priors = lru_cache(maxsize=256)(self._priors)

    def _priors(self, stimulus: Stimulus) -> np.ndarray:
        """(W, G) plausibilities."""
        rows = [plausibility(name, self._waves, self.axis.times, stimulus) for name in self.names]
        return np.array(rows, np.float32)

    def shares(self, views: Views, priors: np.ndarray) -> np.ndarray:
        """(n, W, G + 1) for each wave at each place, and last for its being missing.

        `priors` is (n, W, G). A value above 1 says that the wave is expected at just that place,
        where it then need not stand as clear of the noise.
        """
        beliefs, messages = self._evidence(views, priors), {}
        for child, parent, pairs in reversed(self._links):
            messages[child] = beliefs[:, child] @ pairs.T
            beliefs[:, parent] *= messages[child]
        for child, parent, pairs in self._links:
            beliefs[:, child] *= (beliefs[:, parent] / messages[child]) @ pairs
        return beliefs / beliefs.sum(axis=2, keepdims=True)

    def choose(self, views: Views, priors: np.ndarray, upright: float = 0.0) -> Naming:
        """The waves that are more likely at one place than elsewhere or missing.

        `upright` is what other traces from the same electrodes said of the polarity.
        """
        shares = self.shares(views, priors)[..., :-1]
        places, best = shares.argmax(axis=2), shares.max(axis=2)
        plausible = np.take_along_axis(priors, places[..., None], 2)[..., 0] >= _IMPLAUSIBLE
        sure = (best >= _SURE) & plausible
        # Waves that are not linked can claim one summit, which then goes to the likelier.
        same = (places[:, :, None] == places[:, None]) & self._exclusive
        best[(same & (best[:, :, None] < best[:, None])).any(axis=2)] = 0
        own = np.zeros(len(places))
        if "V" in self._waves and not self._waves["V"].fixed:
            v = self.names.index("V")
            has_v = best[:, v] >= _LIKELY
            own[has_v] = _uprightness(views, places[:, v])[has_v]
            upside_down = has_v & (own + upright < -_BENEFIT)
            sure[upside_down] &= [name not in ("I", "III", "V") for name in self.names]
        rows, waves = np.nonzero(best >= _LIKELY)
        return Naming(rows, waves, places[rows, waves], sure[rows, waves], own)

    def _evidence(self, views: Views, priors: np.ndarray) -> np.ndarray:
        view = views.values[:, 0, self.kinds] * self.signs[:, None]
        height, priors = view[..., 1:-1], priors[..., 1:-1]
        height = height * ((height > view[..., :-2]) & (height >= view[..., 2:]) & (height > 0))
        rivals = height * np.minimum(priors, 1) ** (1 / self._power)
        tallest = rivals.max(axis=2, keepdims=True, initial=_TINY)
        nearby = np.maximum(maximum_filter1d(rivals, 2 * _NEARBY + 1, axis=2), height + _TINY)
        tallest = tallest**self._far * nearby ** (1 - self._far)
        relative = np.minimum(height / tallest, 100)
        scores = height / (views.spread[:, self.kinds, 1:-1] + _TINY)
        dip = views.values[:, :1, DIP, 1:-1] / (views.spread[:, None, DIP, 1:-1] + _TINY)
        dip = _DIP_COUNTS * dip * np.minimum(relative, 1) ** self._power  # it goes to the tallest
        scores = np.where((self.kinds == CLIFF)[:, None], np.maximum(scores, dip), scores)
        clear = np.minimum(scores / self._clear, 100) ** _STEEPNESS
        evidence = np.zeros((*view.shape[:2], view.shape[2] + 1), np.float32)
        evidence[..., 1:-2] = priors * relative**self._power * (clear / (1 + clear))
        evidence[..., -1:] = self._missing
        return evidence


@lru_cache(maxsize=8)
def _search(packed_times: bytes, waves: tuple[tuple[str, WavePrior], ...]) -> Search | None:
    times = np.frombuffer(packed_times)
    shown = {
        name: wave
        for name, wave in waves
        if times[0] - _SLACK <= wave.usual[0]
        and wave.usual[1] <= times[-1] + _SLACK
        and np.ptp(times.searchsorted(wave.usual)) >= _FEWEST_SAMPLES
    }
    return Search(times, shown) if shown else None


def search_for(times: np.ndarray, waves: Mapping[str, Range | None] | None) -> Search | None:
    """The search for the waves that these latencies can show, if there are any."""
    return _search(np.asarray(times, float).tobytes(), tuple(with_changes(waves).items()))
