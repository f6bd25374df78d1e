"""A test for a response that may be looked at as often as one likes.

Before each new stretch of EEG is seen, the test bets that it will resemble the estimate so far.
With no response, the stretch is as likely to show the opposite, so the bet is fair whatever the
noise's size, colour or tails. By Ville's inequality a stake of 1 then ever grows to ``1 / alpha``
with a probability of at most `alpha`.
"""

import numpy as np
from scipy import fft
from scipy.linalg import orth
from scipy.ndimage import uniform_filter1d

from rtdeconv.base.errors import InputError
from rtdeconv.core.options import FEWEST_TESTED, Options, Window
from rtdeconv.core.sums import grow

_TERMS = 192  # of the cosine series, after the two that an offset and a drift take
_BANDS = ((0, 5), (0, 10), (4, 12), (0, 24), (6, 24), (0, 48), (12, 48), (0, 96), (0, _TERMS))
_MOST_STAKED = 0.9
_RESERVE = 0.25  # of the stake, paid in over time so that a late response can still win
_MEMORY = 0.95  # of the noise variance, from one stretch to the next


def detection_span(window: Window, options: Options) -> slice:
    """The lags that are tested; by default all from the onset on."""
    times = window.times
    default = (max(times[0], 0) if times[-1] > 0 else times[0], times[-1])
    start, stop = default if options.detect_range is None else options.detect_range
    span = window.span(start, stop)
    if span.stop - span.start < FEWEST_TESTED:
        raise InputError(
            f"The detection range from {start:g} to {stop:g} s holds fewer than {FEWEST_TESTED} "
            f"samples of the window ({times[0]:g} to {times[-1]:g} s). Widen it or the window."
        )
    return span


def _nuisances(window: Window, options: Options) -> np.ndarray:
    """(n, lags): a constant, a drift, and the caller's waveforms."""
    given = np.empty((0, window.length)) if options.nuisance is None else options.nuisance
    shapes = np.atleast_2d(np.asarray(given, float))
    if shapes.shape[1:] != (window.length,) or not np.isfinite(shapes).all():
        raise InputError(f"nuisance must hold finite waveforms of {window.length} samples each.")
    return np.vstack([np.ones(window.length), window.times, shapes])


def _orthonormal(shapes: np.ndarray) -> np.ndarray:
    sizes = np.maximum(np.linalg.norm(shapes, axis=1, keepdims=True), 1e-300)
    return orth((shapes / sizes).T, rcond=1e-7).T


def _without(traces: np.ndarray, directions: np.ndarray) -> np.ndarray:
    return traces - traces @ directions.T @ directions


class Detector:
    """One sequential test for each channel and class."""

    def __init__(self, window: Window, n_channels: int, options: Options) -> None:
        span = detection_span(window, options)
        # Quick early waves are lost in the cosines of a long range, so its start is tested too.
        self._spans = [span]
        while (length := (self._spans[-1].stop - span.start) // 8) >= max(0.008 * window.sfreq, 16):
            self._spans.append(slice(span.start, span.start + length))
        nuisances = _nuisances(window, options)
        self._ignored = [_orthonormal(nuisances[:, s]) for s in self._spans]
        # One bettor for each band of each span; the stake is shared among them.
        sizes = [min(s.stop - s.start - 2, _TERMS) for s in self._spans]
        features = np.arange(sum(sizes))
        bettors = [
            (sum(sizes[:index]) + low, sum(sizes[:index]) + high)
            for index, size in enumerate(sizes)
            for low, high in sorted({(low, min(high, size)) for low, high in _BANDS if low < size})
        ]
        self._uses = np.array([(a <= features) & (features < b) for a, b in bettors], float).T
        shares = np.array([1.0 if low < sizes[0] else 0.5 for low, _ in bettors])
        self._shares = shares / shares.sum()
        self._forgets = options.forget is not None
        self._richest = 100 / options.alpha if self._forgets else 1e15
        self._variance = np.zeros((n_channels, 0, len(features)))
        self._earlier = np.zeros((n_channels, 0, window.length))
        self._evidence = np.zeros((n_channels, 0))  # faded count of stretches in the variance
        self._n_stretches = np.zeros((n_channels, 0))
        self._wealth = np.zeros((n_channels, 0, len(bettors)))
        self._best = np.zeros((n_channels, 0))

    def p_values(self, n_classes: int) -> np.ndarray:
        """(C, K). Without forgetting they never rise."""
        return 1 / np.maximum(grow(self._best, n_classes, 1), 1)

    def update(
        self,
        before: np.ndarray,
        weight_before: np.ndarray,
        part: np.ndarray,
        weight: np.ndarray,
        offset: np.ndarray | None,
    ) -> None:
        """Settle the bets on one more stretch.

        `before` is the estimate without it, `part` its weighted contribution and `offset` what a
        DC offset in the EEG would look like, all (C, K, lags). The weights are (C, K).
        """
        for name in ("_variance", "_earlier", "_evidence", "_n_stretches", "_wealth", "_best"):
            setattr(self, name, grow(getattr(self, name), weight.shape[1], 1))
        active = (weight > 0) & (weight_before > 0)
        # The bet is on the estimate of one stretch earlier, which shares no seam with this one.
        guess, mean, new = self._features(np.stack([self._earlier, before, part]), offset)
        self._earlier[active] = before[active]

        # A term borrows from its neighbours while little is known of its own variance.
        evidence = np.maximum(self._evidence, 1)[..., None]
        borrowed = uniform_filter1d(self._variance, 5) / evidence
        # Below this lies the solver's own error, which is not a response.
        floor = 1e-10 * np.mean(before**2, axis=(1, 2))[:, None] * weight_before + 1e-200
        variance = np.maximum((self._variance + 3 * borrowed) / (evidence + 3), floor[..., None])
        precision = (active & (self._n_stretches >= 1))[..., None] / variance
        strength = (
            (guess**2 * precision * weight_before[..., None]) @ self._uses / self._uses.sum(0)
        )
        trust = 1 - 1 / np.maximum(strength, 1.25)  # the share of the estimate that is not noise
        agreement = trust * ((guess * precision * new) @ self._uses)

        n = self._n_stretches
        paid_in = np.where(n == 0, 1 - _RESERVE, _RESERVE * 20 / ((n + 19) * (n + 20))) * active
        self._wealth += paid_in[..., None] * self._shares
        self._wealth *= 1 + _MOST_STAKED * np.tanh(agreement)
        total = self._wealth.sum(axis=2)
        self._wealth *= (self._richest / np.maximum(total, self._richest))[..., None]
        self._best = total if self._forgets else np.maximum(self._best, total)

        w, w0 = weight[active][:, None], weight_before[active][:, None]
        surprise = (new[active] - w * mean[active]) ** 2 / (w * (1 + w / w0))
        self._variance[active] = _MEMORY * self._variance[active] + surprise
        self._evidence[active] = _MEMORY * self._evidence[active] + 1
        self._n_stretches = n + active

    def _features(self, traces: np.ndarray, offset: np.ndarray | None) -> np.ndarray:
        """Cosine terms of each span, without the nuisances and what a DC offset would add."""
        features = []
        for span, ignored in zip(self._spans, self._ignored, strict=True):
            piece = _without(traces[..., span], ignored)
            if offset is not None:
                rest = _without(offset[..., span], ignored)
                size = np.linalg.norm(rest, axis=-1, keepdims=True)
                rest /= np.where(size > 1e-9, size, np.inf)
                piece -= np.vecdot(piece, rest)[..., None] * rest
            features.append(fft.dct(piece, norm="ortho")[..., 2 : 2 + _TERMS])
        return np.concatenate(features, axis=-1)
