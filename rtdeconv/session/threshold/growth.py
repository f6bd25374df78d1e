"""How likely each threshold is, given the traces at all levels together.

The model: there is nothing up to the threshold. Above it there is one waveform, which grows with
the level and comes earlier. The waveform is unknown but smooth, and is integrated out, so that
each level serves as the others' template. Growth, shift and size are unknown too, and are summed
over. They are only bounded, broadly: from a jump at the threshold to a slow start, and from
saturation within 15 dB (recruitment) to none.
"""

import itertools
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import expit, logsumexp

from rtdeconv.session.threshold.readings import Evidence, cosines

GRID = 2.0  # dB between the thresholds that are weighed
# At x dB above threshold, the size goes as (x / (x + knee)) ** power. By each value is its prior.
_KNEES = {6.0: 0.12, 15.0: 0.26, 40.0: 0.36, 150.0: 0.26}
_POWERS = {0.6: 0.2, 1.0: 0.5, 1.5: 0.3}
# Or this share of it is there at once, and the rest grows with a power of 1 and one of these knees.
_JUMP, _JUMPING = 0.5, {15.0: 0.05, 150.0: 0.07}
_WELL_ABOVE = 40.0  # dB above threshold at which the RMS is one of these multiples of `smallest`
_SIZES = {1.2: 0.25, 2.4: 0.55, 6.0: 0.17, 25.0: 0.03}
# The share by which latencies lengthen for each dB less. Wave V's published figures give 0.006.
_SLOWINGS = {0.001: 0.1, 0.0035: 0.2, 0.006: 0.3, 0.0085: 0.2, 0.012: 0.13, 0.017: 0.07}
# Shares of a trace by which it may depart from the model, as when earlier waves join: in all, and
# in each of the waveform's functions.
_MISFIT, _STRAY = 0.12, 0.04
# No response begins below what a person can hear, and 0 dB nHL is what normal people hear, give or
# take 5 dB. So the prior halves at the first of these dB nHL, and falls by e in each of the second.
_KEENEST, _KEENNESS = -5.0, 3.0
_MISCALIBRATED = 0.02  # what is left of it

# The waveform's prior, on a logarithmic axis of latency: power up to about this many cycles for
# each factor e, in a broad hump about this share of the last latency.
_CYCLES, _CENTRE, _HUMP = 1.6, 0.45, 0.55
_FUNCTIONS, _KEPT = 40, 16  # that describe it; of their combinations, the plainest in this noise
_SHIFTS = np.linspace(-1, 1, 201)
_BINS, _OUTCOMES = 24, 32  # of a level's possible sizes and readings, when it is chosen

_GROWTHS = [(k, p, 0.0, _KNEES[k] * _POWERS[p]) for k, p in itertools.product(_KNEES, _POWERS)]
_GROWTHS += [(knee, 1.0, _JUMP, prior) for knee, prior in _JUMPING.items()]
_KNEE, _POWER, _AT_ONCE, _ODDS = np.array(_GROWTHS).T[..., None]
_GROWTH_PRIOR = _ODDS[:, 0] / _ODDS.sum()


def _sizes(levels: np.ndarray, thresholds: np.ndarray) -> np.ndarray:
    """(thresholds, growths, levels), where 1 is the size well above threshold."""
    above = np.maximum(levels - thresholds[:, None, None], 0)
    grown = (above / (above + _KNEE) * (1 + _KNEE / _WELL_ABOVE)) ** _POWER
    return _AT_ONCE * (above > 0) + (1 - _AT_ONCE) * grown


@lru_cache(maxsize=16)
def _waveforms(span: tuple[float, float], count: int) -> np.ndarray:
    """(shifts, cosines, functions). With unit Gaussian factors, they add up to an RMS of 1."""
    axis = np.linspace(-4 * _HUMP, 4 * _HUMP, 240)
    cycles = np.linspace(0, 6 * _CYCLES, 100)
    power = (0.5 + (cycles / _CYCLES) ** 2) / (1 + (cycles / _CYCLES) ** 2 / 1.5) ** 2.5
    alike = np.cos(2 * np.pi * (axis - axis[0])[:, None] * cycles) @ power
    hump = np.exp(-((axis / _HUMP) ** 2) / 2)
    lags = np.abs(np.arange(len(axis)) - np.arange(len(axis))[:, None])
    values, vectors = np.linalg.eigh(alike[lags] * np.outer(hump, hump))
    functions = (vectors[:, -_FUNCTIONS:] * np.sqrt(values[-_FUNCTIONS:])).T

    times = np.linspace(*span, 200)
    places = np.log(times / (_CENTRE * span[1])) - _SHIFTS[:, None]
    shifted = np.stack([np.interp(places, axis, f, left=0, right=0) for f in functions], axis=-1)
    size = np.sqrt(shifted[len(_SHIFTS) // 2].var(axis=0).sum())
    return cosines(times, span, count) @ shifted / size


@dataclass(frozen=True)
class Belief:
    """What the traces say, for H thresholds and G ways to grow."""

    thresholds: np.ndarray  # (H,) dB; each stands for the `GRID` around it
    prior: np.ndarray  # (H,) their probabilities beforehand
    weights: np.ndarray  # (H, G) probabilities
    strengths: np.ndarray  # (H, G) the response's size well above threshold, in one event's noise
    doubts: np.ndarray  # (H, G) the relative error of that
    support: float  # logarithm of the odds that the traces give for any response, against none

    @classmethod
    def weigh(cls, seen: Evidence, lowest: float, highest: float, normal: float | None) -> "Belief":
        """From a prior that is even between these levels, but thin below 0 dB nHL, `normal`."""
        thresholds = np.arange(lowest + GRID / 2, highest, GRID)
        spread = np.sqrt(seen.colour)
        basis = _waveforms(seen.span, len(spread))
        unshifted = basis[len(_SHIFTS) // 2] / spread[:, None]
        plainest = np.linalg.svd(unshifted, full_matrices=False)[2][:_KEPT].T
        middle = np.average(seen.levels, weights=1 / seen.variances)
        shifts = np.outer(list(_SLOWINGS), middle - seen.levels)
        index = np.interp(shifts, _SHIFTS, np.arange(len(_SHIFTS))).round().astype(int)
        shapes = basis[index] @ plainest * (seen.smallest / spread[:, None])
        traces = seen.traces / spread
        excess = np.maximum(np.sum(traces**2, axis=1) - len(spread) * seen.variances, 0)
        trust = 1 / (seen.variances + _STRAY**2 * excess)

        # The shapes stay nearly orthogonal as they shift, so each is integrated out by itself.
        # The axes are slowing, threshold and growth together, and shape.
        sizes = _sizes(seen.levels, thresholds).reshape(-1, len(trust))
        energies = np.sum(shapes**2, axis=2)
        found = ((sizes * trust) @ np.einsum("sjfk,jf->sjk", shapes, traces)) ** 2
        known = (sizes**2 * trust) @ energies
        plain = np.average(energies, axis=1, weights=trust)[:, None] / seen.per_event
        logs, powers = [], []
        for size, prior in _SIZES.items():
            left = 1 / (size**-2 + known)
            fit = np.sum(found * left, axis=2) + np.log(np.prod(left / size**2, axis=2))
            logs.append(fit / 2 + np.log(prior * np.array(list(_SLOWINGS.values())))[:, None])
            powers.append(np.sum((found * left + 1) * left * plain, axis=2))
        each = logsumexp(logs, axis=(0, 1))
        power = np.exp(np.sum(np.exp(logs - each) * np.log(powers), axis=(0, 1)))
        certainty = power * seen.per_event * (sizes**2 @ trust)

        shape = len(thresholds), len(_GROWTH_PRIOR)
        each = each.reshape(shape) + np.log(_GROWTH_PRIOR)
        heard = each[thresholds < seen.levels.max()]
        before = np.ones(len(thresholds))
        if normal is not None:
            before = _MISCALIBRATED + expit((thresholds - normal - _KEENEST) / _KEENNESS)
        each = each + np.log(before)[:, None]
        return cls(
            thresholds,
            before / before.sum(),
            np.exp(each - logsumexp(each)),
            np.sqrt(power).reshape(shape),
            (4 + certainty).reshape(shape) ** -0.5,
            float(logsumexp(heard) - np.log(len(heard))),
        )

    def below(self, level: float) -> float:
        """The probability that the threshold lies below `level`."""
        return float(np.interp(level, *self._cumulative()))

    def odds(self, below: float, above: float) -> float:
        """The factor by which the traces favour a threshold `below` one level over one `above`."""
        shares = self.weights.sum(axis=1)
        low, high = self.thresholds < below, self.thresholds > above
        before = self.prior[low].sum() / self.prior[high].sum()
        return float(shares[low].sum() / max(shares[high].sum(), 1e-12) / before)

    def quantile(self, share: float) -> float:
        edges, sums = self._cumulative()
        return float(np.interp(share, sums, edges))

    def gains(self, levels: np.ndarray, events: float) -> np.ndarray:
        """For each level, the share of the variance that `events` there should remove."""
        likely = self.weights > 1e-4 * self.weights.max()
        errors = np.array([[-1.22], [0], [1.22]])  # three points with unit variance
        strengths = self.strengths[likely] * np.exp(errors * self.doubts[likely]) * np.sqrt(events)
        weights = np.tile(self.weights[likely] / self.weights[likely].sum() / 3, 3)
        thresholds = np.tile(self.thresholds[np.nonzero(likely)[0]], 3)
        thresholds = thresholds - weights @ thresholds
        sizes = _sizes(levels, self.thresholds)[likely]
        gains = []
        for size in sizes.T:
            # On this scale a reading's noise, with the misfit, is 1 everywhere.
            expected = np.arcsinh(_MISFIT * size * strengths).ravel() / _MISFIT
            low, width = expected.min(), max(np.ptp(expected), 1e-9)
            bins = np.rint((expected - low) / width * (_BINS - 1)).astype(int)
            centres = np.linspace(0, width, _BINS)
            chances = np.exp(-((np.linspace(-3, width + 3, _OUTCOMES)[:, None] - centres) ** 2) / 2)
            chances /= chances.sum(axis=0)
            outcome = chances @ np.bincount(bins, weights, _BINS)
            moment = chances @ np.bincount(bins, weights * thresholds, _BINS)
            gains.append(np.sum(moment**2 / (outcome + 1e-12)))
        return np.array(gains) / (weights @ thresholds**2 + GRID**2 / 12)

    def _cumulative(self) -> tuple[np.ndarray, np.ndarray]:
        edges = np.append(self.thresholds, self.thresholds[-1] + GRID) - GRID / 2
        return edges, np.append(0, np.cumsum(self.weights.sum(axis=1)))
