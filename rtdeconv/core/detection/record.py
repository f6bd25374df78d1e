"""One class's features, and how uncertain they are.

Their covariance has two parts. That of the class's own windows is calculated, and so is known
within a second. What solving for other classes and latencies adds to it is measured, from how
the stretches between checkpoints scatter. The same scatter checks the whole, in `evidence`.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg.lapack import dtrtri

from rtdeconv.core.detection.features import Features
from rtdeconv.core.detection.residual import Share

_MAX_GROUPS = 48
_ALL_CONTRASTS = 8  # up to this many are all used; beyond it, the slower half
_SETTLING = 0.3  # share of the weight in which the estimate may still swing wildly
_LATELY = 8  # groups that are also tested alone, for a response that begins late
_RIDGE = 1e-9  # of the mean variance, so that a filter's stop band is not trusted without limit
_ROUNDING = 1e-5  # of the largest response: the solver's error, which is not a response
_EXPLAINED = 2.0  # a factor in variance that is beyond the usual change from slab to slab
_DRIFTS = 2.0  # times the EEG's mean drift, that a trace may hold
_NEGLIGIBLE = 1e-3  # of one feature's variance
_FEW_RANGES = 1.5  # a spectrum from n ranges' length of EEG is widened by 1 + this / n


@dataclass(frozen=True)
class Whitened:
    """C traces in coordinates where their noise is white, and of variance 1."""

    trace: np.ndarray  # (C, F)
    scatter: np.ndarray  # (C, n, F) independent samples of that noise
    whitener: np.ndarray  # (C, F, F) from features to these coordinates
    doubts: np.ndarray  # (C, F, n) directions in which an error may be no noise, but lasting
    usable: np.ndarray  # (C,) bool; the others are zero
    seconds: float  # of EEG behind them
    lately: "Whitened | None" = None  # the same for the newest stretches alone


def _contrasts(weights: np.ndarray, n_terms: int) -> np.ndarray:
    """(..., n_terms, G) combinations of groups of these (..., G) weights, as noisy as their sum.

    Where a stretch ends, overlapping windows leave noise that the next takes back. Combinations
    that vary slowly with time hardly see those seams.
    """
    shares = weights / np.maximum(weights.sum(axis=-1, keepdims=True), 1e-300)
    moments = np.cumsum(shares, axis=-1) - shares / 2
    root = np.sqrt(shares)[..., None]
    basis = np.linalg.qr(root * np.cos(np.pi * moments[..., None] * np.arange(n_terms + 1)))[0]
    return (basis[..., 1:] / np.where(root > 1e-6, root, np.inf)).mT


def _n_terms(n_groups: int) -> int:
    return min(n_groups - 1, max(_ALL_CONTRASTS, n_groups // 2))


class Record:
    """The history of one class on C channels, in constant memory.

    Its features are the sum of two parts, which lie on the first axis of its arrays: what other
    unknowns add to the estimate, and what its own windows give under the test's own weights.
    """

    def __init__(self, features: Features, n_channels: int, sfreq: float) -> None:
        self._features, self._sfreq = features, sfreq
        self._covariance = np.zeros((n_channels, features.length))
        self._measured = np.zeros(n_channels)  # the squared weight behind it
        self._squared_weight = np.zeros(n_channels)
        self._innovation = np.zeros((2, n_channels, len(features.basis)))  # of this stretch
        self._gained = np.zeros((2, n_channels))  # weight, likewise
        self._predicted = np.zeros((2, n_channels))  # of that, with the prediction taken out
        self._mean = np.zeros((n_channels, features.size))  # the estimate at the last checkpoint
        self._parts = np.zeros((2, n_channels, 0, features.size))  # weighted, by group of stretches
        self._weights = np.zeros((2, n_channels, 0))
        self._drift = np.zeros(n_channels)  # weighted
        self._seconds = 0.0

    @property
    def waiting(self) -> np.ndarray:
        """(C,) whether events have come since the last checkpoint."""
        return self._gained[0] > 0

    def fade(self, factor: float) -> None:
        for array in (self._innovation, self._gained, self._predicted, self._parts, self._weights):
            array *= factor
        for squares in (self._covariance, self._measured, self._squared_weight):
            squares *= factor**2
        self._drift *= factor
        self._seconds *= factor

    def add(self, share: Share, seconds: float) -> None:
        """Take in a slab."""
        if self._weights.shape[2] == 1 and not self.waiting.any():
            # Nothing could be taken out of the first stretch, not even a stimulus artifact. Where
            # that is what made it loud, the later ones speak for its noise.
            then = self._covariance[:, 0] * share.squared_weight
            now = share.covariance[:, 0] * self._measured * share.explained
            kept = (share.explained < _EXPLAINED) | (then > _EXPLAINED * now)
            self._covariance *= kept[:, None]
            self._measured *= kept
        self._covariance += share.covariance
        self._measured += share.squared_weight
        self._squared_weight += share.squared_weight
        self._innovation += share.innovation
        self._gained += share.weight
        self._predicted += share.weight * share.predicted
        self._drift += share.drift * share.weight[1]
        self._seconds += seconds

    def look(
        self,
        traces: np.ndarray,
        valid: np.ndarray,
        pairs: np.ndarray,
        doubts: list[np.ndarray],
        inflation: np.ndarray,
    ) -> Whitened | None:
        """End a stretch at a checkpoint; None while there is only one.

        `traces` are the estimate over the range, and each of `doubts` a waveform that it may hold
        without any response, all (C, length). `pairs` are the class's own neighbours, by lag,
        and `inflation` the factor by which other classes raise its noise at each frequency.
        """
        features, tested = self._features, slice(self._features.ignored, None)
        overlap = features.spectrum(pairs)
        inverse = np.eye(len(features.basis))[None, tested]
        if pairs.any():
            matrix = features.matrix(overlap) + (1 + _RIDGE) * np.eye(len(features.basis))
            inverse = np.linalg.inv(matrix)[:, tested]

        def as_features(x: np.ndarray) -> np.ndarray:
            # By way of the sums, in which the noise's covariance is known exactly.
            return _applied(inverse, x @ features.basis.T + features.product(overlap, x))

        self._end_stretch(as_features(traces), _applied(inverse, self._innovation), valid)
        if (n_groups := self._weights.shape[2]) < 2:
            return None
        weight = np.maximum(self._weights.sum(axis=2), 1e-100)
        enough = np.count_nonzero(self._weights[1], axis=1) > 1
        usable = valid & enough & (self._covariance[:, 0] > 0)

        lags = np.hstack([self._covariance[:, :0:-1], self._covariance])
        scale = usable * self._squared_weight / np.maximum(self._measured, 1e-100) / weight[1] ** 2
        scale *= 1 + _FEW_RANGES * features.length / (self._seconds * self._sfreq)
        summed = features.matrix(features.spectrum(lags * scale[:, None]).real * inflation)
        covariance = inverse @ summed @ inverse.mT
        variance = np.einsum("cii->c", covariance) / features.size
        floor = _RIDGE * variance + _ROUNDING**2 * np.sum(traces**2, axis=1) + ~usable
        covariance += floor[:, None, None] * np.eye(features.size)
        doubts = [*doubts, (_DRIFTS * self._drift / weight[1])[:, None] * features.ramp]
        doubted = np.zeros((len(traces), features.size, len(doubts)))
        for number, doubt in enumerate(doubts):
            doubted[..., number] = as_features(doubt)
        covariance += doubted @ doubted.mT
        whitener = self._with_the_rest(_whitener(covariance)) * usable[:, None, None]

        whole = Whitened(
            *self._sum_and_scatter(whitener, 0), whitener, whitener @ doubted, usable, self._seconds
        )
        if n_groups < 2 * _LATELY - 2:
            return whole
        share = self._weights[1, :, -_LATELY:].sum(axis=1) / weight[1]
        whitener = whitener * np.sqrt(share)[:, None, None]
        trace, scatter = self._sum_and_scatter(whitener, -_LATELY)
        seconds = self._seconds * share.max()
        return replace(whole, lately=replace(whole, trace=trace, scatter=scatter, seconds=seconds))

    def _sum_and_scatter(self, whitener: np.ndarray, first: int) -> tuple[np.ndarray, np.ndarray]:
        """The mean of the groups from `first` on, and samples of its noise."""
        weights = self._weights[..., first:]
        parts = self._parts[:, :, first:] / np.maximum(weights.sum(axis=2), 1e-100)[..., None, None]
        scatter = np.sum(_contrasts(weights, _n_terms(weights.shape[2])) @ parts, axis=0)
        return _applied(whitener, parts.sum(axis=(0, 2))), scatter @ whitener.mT

    def _end_stretch(self, mean: np.ndarray, innovation: np.ndarray, valid: np.ndarray) -> None:
        """Add a group, on the channels that have an estimate; on the others the stretch runs on."""
        gained = self._gained * valid
        if not (new := gained[0, :, None] > 0).any():
            return
        before = self._weights[0].sum(axis=1, keepdims=True)
        part = innovation + self._predicted[..., None] * self._mean
        part[0] = (before + gained[0, :, None]) * mean - before * self._mean - part[0]
        self._mean = np.where(new, mean, self._mean)
        self._innovation, self._gained = self._innovation * ~new, self._gained - gained
        self._predicted *= ~new[:, 0]
        parts = np.concatenate([self._parts, (part * new)[:, :, None]], axis=2)
        weights = np.concatenate([self._weights, gained[..., None]], axis=2)
        totals = weights[0].sum(axis=0)
        # Within one group, the wild swings of an early estimate cancel.
        settling = len(totals) > 2 and totals[:2].sum() < _SETTLING * totals.sum()
        if settling or len(totals) > _MAX_GROUPS:
            at = 0 if settling else int(np.argmin(totals[1:] + totals[:-1]))
            parts[:, :, at + 1] += parts[:, :, at]
            weights[:, :, at + 1] += weights[:, :, at]
            parts, weights = np.delete(parts, at, axis=2), np.delete(weights, at, axis=2)
        self._parts, self._weights = parts, weights

    def _with_the_rest(self, whitener: np.ndarray) -> np.ndarray:
        """The whitener that also allows for the noise that other unknowns bring."""
        weights, rest = self._weights[0], self._parts[0][:, 1:]
        if n_terms := _n_terms(rest.shape[1]):
            rest = _contrasts(weights[:, 1:], n_terms) @ rest
        scale = weights[:, 1:].sum(axis=1) * weights.sum(axis=1) * rest.shape[1]
        rest = rest @ whitener.mT / np.sqrt(np.maximum(scale, 1e-100))[:, None, None]
        power = np.sum(rest**2, axis=(1, 2))
        if power.max() < _NEGLIGIBLE:
            return whitener
        # Few samples leave most directions unseen, so some of their power is spread over all.
        # With one or two, all of it may lie in any one.
        size = self._features.size
        seen = rest.shape[1] / (rest.shape[1] + np.minimum(_rank(rest), size))
        spread = (1 + power * ((1 - seen) / size + rest.shape[1] ** -4.0))[:, None, None] * np.eye(
            size
        )
        return _whitener(spread + seen[:, None, None] * rest.mT @ rest) @ whitener


def _rank(samples: np.ndarray) -> np.ndarray:
    """About how many directions (C, n, F) samples come from, by how much they have in common."""
    gram, n = samples @ samples.mT, samples.shape[1]
    lengths = np.einsum("cii->ci", gram)
    common = np.sum(gram**2, axis=(1, 2)) - np.sum(lengths**2, axis=1)
    apart = lengths.sum(axis=1) ** 2 - np.sum(lengths**2, axis=1)
    return apart / np.maximum(common, 1e-300) if n > 1 else np.full(len(gram), np.inf)


def triangular_inverse(lower: np.ndarray) -> np.ndarray:
    """Of (C, F, F) matrices, in a quarter of the time of a general inverse."""
    return np.array([dtrtri(matrix.T)[0].T for matrix in lower])


def _whitener(covariance: np.ndarray) -> np.ndarray:
    """The inverse Cholesky factors: each feature is freed of what the slower ones predict of it."""
    try:
        return triangular_inverse(np.linalg.cholesky(covariance))
    except np.linalg.LinAlgError:  # rounding, where the variances span many decades
        values, vectors = np.linalg.eigh(covariance)
        values = np.maximum(np.abs(values), 1e-13 * values[:, -1:])
        return triangular_inverse(np.linalg.cholesky(vectors * values[:, None] @ vectors.mT))


def _applied(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return (matrices @ vectors[..., None])[..., 0]
