"""What the EEG that the estimate leaves unexplained says about the noise in a sum of windows.

The spectrum of that noise is the EEG's times that of the weighted onsets. Both are measured in
each slab, so overlap, hum and bursts count as they really fell.
"""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft
from scipy.ndimage import maximum_filter1d
from scipy.signal.windows import tukey

from rtdeconv.core.accumulate import Accumulator, Summed
from rtdeconv.core.detection.features import Features
from rtdeconv.core.spectra import batches, between
from rtdeconv.core.sums import add_windows
from rtdeconv.core.totals import grow

_SLAB_RANGES = 6  # about how many detection ranges a long slab's EEG holds
_RAMPS = 0.2  # share of a slab's EEG over which it is faded in and out
_BRIDGE = 0.001  # s either side of a jump that are bridged with it
_WILD = 1.3  # a prediction that multiplies the variance by more than this is of no use
_JUMP = 9.0  # median steps; six standard deviations
_SAMPLED = 2048  # steps that are enough to give that median
_WANDER = 4.0  # variance of the slabs' means, over that within them, that no high-pass leaves
_USUAL = 2.5  # variance up to this multiple of the median range's is left at full weight
_REMEMBERED = 512  # ranges that define the median
_LONGEST_TRIMMED = 0.05  # s; in a longer range a heartbeat hardly stands out


class Share(NamedTuple):
    """What one slab adds for one class, on each of C channels.

    The first axis of two is for the estimate's weights, and for the test's own.
    """

    number: int  # of the class
    innovation: np.ndarray  # (2, C, features) the weighted sum of its unexplained windows
    weight: np.ndarray  # (2, C)
    predicted: np.ndarray  # (C,) bool: whether the prediction was taken out
    explained: np.ndarray  # (C,) the factor by which that lowered the variance
    drift: np.ndarray  # (C,) of the EEG, from one sample to the next, as the mean window has it
    covariance: np.ndarray  # (C, length) of the noise in the test's sum, by lag
    squared_weight: np.ndarray  # (C,) the test's


class _Unexplained(NamedTuple):
    """A slab's EEG on C channels. The last three are as in `Share`."""

    residual: np.ndarray  # (C, n)
    noise: np.ndarray  # (C, n) the residual, or the EEG itself where that is quieter
    bad: np.ndarray  # (C, n) bool
    predicted: np.ndarray
    explained: np.ndarray
    drift: np.ndarray


class Residual:
    """Measures slab after slab, on a few channels at a time."""

    def __init__(self, features: Features, n_channels: int, sfreq: float) -> None:
        rows = batches(n_channels, _SLAB_RANGES * features.length)
        self._groups = [_Channels(features, np.arange(n_channels)[each], sfreq) for each in rows]

    @property
    def wandering(self) -> np.ndarray:
        """(C,) whether the EEG's level moves far more than its noise does."""
        return np.concatenate([group.wandering for group in self._groups])

    def expect(self, responses: np.ndarray, members: np.ndarray, renewed: np.ndarray) -> None:
        """Predict by the (C, K, lags) responses of `members`, where they are (C, K) `renewed`."""
        for group in self._groups:
            group.expect(responses[group.rows], members, renewed[group.rows])

    def shares(self, source: Accumulator, summed: Summed) -> Iterator[Share]:
        """The share of each class in a slab."""
        # Each group runs to its end, or all of them would hold their copies of the EEG at once.
        by_group = [list(group.shares(source, summed)) for group in self._groups]
        for parts in zip(*by_group, strict=True):
            numbers, innovations, weights, *rest = zip(*parts, strict=True)
            both = np.concatenate(innovations, axis=1), np.concatenate(weights, axis=1)
            yield Share(numbers[0], *both, *map(np.concatenate, rest))


class _Channels:
    """The same, for some adjacent channels."""

    def __init__(self, features: Features, channels: np.ndarray, sfreq: float) -> None:
        self.rows, n_channels = slice(channels[0], channels[-1] + 1), len(channels)
        self._responses: np.ndarray | None = None
        self._features, self._sfreq = features, sfreq
        self._variances = np.empty((2, n_channels, 0))  # of the newest ranges; times their weights
        self._levels = np.zeros((3, n_channels))  # sums of slabs' means, their squares, variances
        self._n_slabs = 0

    @property
    def wandering(self) -> np.ndarray:
        mean, square, within = self._levels / max(self._n_slabs, 1)
        return square - mean**2 > _WANDER * within

    def expect(self, responses: np.ndarray, members: np.ndarray, renewed: np.ndarray) -> None:
        old = responses[:, :0] if self._responses is None else self._responses
        kept = self._responses = grow(old, members[-1] + 1, 1)
        channels, places = np.nonzero(renewed)
        kept[channels, members[places]] = responses[channels, places]

    def shares(self, source: Accumulator, summed: Summed) -> Iterator[Share]:
        features, length = self._features, self._features.length
        start = max(summed.start + features.first, 0)
        stop = summed.stop + features.first + length - 1
        residual, noise, bad, predicted, explained, drift = self._unexplained(source, start, stop)
        own_weights = summed.weights if len(summed.weights) == 1 else summed.weights[self.rows]
        weights = np.broadcast_to(own_weights, (len(noise), len(summed.onsets)))
        used = summed.weights.any(axis=0)
        places = summed.onsets + features.first - start

        # Where windows overlap, only the estimate's own weights take the neighbours out exactly.
        near = source.events.between(summed.start - source.reach, summed.stop + source.reach)
        apart = (np.diff(source.events.onsets[near]) >= source.reach - source.pad).all()
        along, trim = np.ones(1), np.ones((1, len(places)))
        if trimmed := apart and length <= _LONGEST_TRIMMED * self._sfreq and used.any():
            own_weights, trim, along = self._trimming(noise, places, weights)
        envelope = between(np.arange(1, stop - start), places + length / 2, own_weights) * along
        own_weights = own_weights * trim
        both = np.stack(np.broadcast_arrays(weights, own_weights)) * summed.amplitudes

        size = fft.next_fast_len(stop - start + length, real=True)
        inside = _covered(places[used], length, stop - start)
        steps = _steps(noise, bad, inside, round(_BRIDGE * self._sfreq))
        power = _spectrum(steps, inside, envelope, size)

        taper = np.sin(np.pi * (summed.onsets - summed.start + 0.5) / (summed.stop - summed.start))
        for number in np.unique(summed.classes[used]).tolist():
            own = np.flatnonzero(used & (summed.classes == number))
            sums = np.zeros((1 + trimmed, len(noise), 1, length))
            for total, factors in zip(sums, both, strict=False):
                add_windows(total, residual, places[own], np.zeros_like(own), factors[:, own])
            found = sums.reshape(-1, length) @ features.basis.T
            innovation = found.reshape(len(sums), len(noise), -1)[[0, -1]]
            # Cut off sharply, a steady train would seem to have slow components that it has not.
            tapered = own_weights[:, own] * (taper * summed.amplitudes)[own]
            tapered /= np.maximum(np.linalg.norm(tapered, axis=1, keepdims=True), 1e-300)
            train = np.zeros((len(tapered), size), np.float32)
            np.add.at(train.T, places[own], tapered.T)
            squared = np.sum(both[1][:, own] ** 2, axis=1)
            covariance = fft.irfft(power * _power(train), size)[:, :length] * squared[:, None]
            weight = both[..., own] @ summed.amplitudes[own]
            slope = drift * both[1][:, own].sum(axis=1) / np.maximum(weight[1], 1e-300)
            yield Share(
                number, innovation, weight, predicted, explained, slope, covariance, squared
            )

    def _unexplained(self, source: Accumulator, start: int, stop: int) -> _Unexplained:
        eeg = source.samples.view(start, stop)[self.rows]
        bad = np.zeros(eeg.shape, bool)
        for channel in range(len(eeg) if source.screen.bad else 0):
            for low, high in source.screen.bad.within(self.rows.start + channel, start, stop):
                bad[channel, low - start : high - start] = True
        raw = np.where(bad, 0, eeg) if bad.any() else eeg
        level, variance = raw.mean(axis=1), _variance(raw)
        self._levels += [level, level**2, variance]
        self._n_slabs += 1
        # Up to the next slab's first sample, so that the noise of those samples cancels in the sum.
        step = max(stop - start - self._features.length + 1, 1)
        drift = (raw[:, min(step, stop - start - 1)] - raw[:, 0]) / step
        if self._responses is None:
            return _Unexplained(raw, raw, bad, np.zeros(len(raw), bool), np.ones(len(raw)), drift)
        residual = eeg - source.predict(self._responses, start, stop)
        residual[bad] = 0  # as it is once repaired
        # An early estimate may be so poor that it adds more than it explains.
        predicted = _variance(residual) <= _WILD * variance
        ratio = _variance(np.diff(raw)) / np.maximum(_variance(np.diff(residual)), 1e-300)
        explained = np.where(predicted, np.maximum(ratio, 1), 1)
        residual[~predicted] = raw[~predicted]
        noise = np.where(explained[:, None] > 1, residual, raw)
        return _Unexplained(residual, noise, bad, predicted, explained, drift)

    def _trimming(
        self, noise: np.ndarray, places: np.ndarray, weights: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Weights by each range's own variance, so that a heartbeat or a twitch costs no more than
        the range that it is in. They ignore its sign, and so favour no waveform.

        Returns the usual weight for each of `places`, a factor on it, and that factor for every
        step between samples.
        """
        length = self._features.length
        windows = sliding_window_view(noise, length, axis=1)
        kept = weights > 0
        variances = windows[:, np.clip(places, 0, windows.shape[1] - 1)].var(axis=2) * kept
        newest = np.stack([variances, variances * weights])
        recent = self._variances = np.concatenate([self._variances, newest], 2)[..., -_REMEMBERED:]
        middle = (recent.shape[2] + np.count_nonzero(recent == 0, axis=2, keepdims=True) - 1) // 2
        usual, weighted = np.take_along_axis(np.sort(recent), middle, 2) + 1e-300

        def factor(variance: np.ndarray) -> np.ndarray:
            return (_USUAL * usual / np.maximum(variance, _USUAL * usual)) ** 2

        grid = np.arange(0, windows.shape[1], length // 2)
        everywhere = factor(windows[:, grid].var(axis=2))
        along = between(np.arange(1, noise.shape[1]), grid + length // 2, everywhere)
        return kept * weighted / usual, factor(variances), along


def _variance(rows: np.ndarray) -> np.ndarray:
    centred = rows - rows.mean(axis=1, keepdims=True)
    return np.asarray(np.vecdot(centred, centred) / rows.shape[1])


def _power(signal: np.ndarray) -> np.ndarray:
    """Single precision is enough for a signal that is nearly white, and of about unit norm."""
    spectrum = fft.rfft(signal)
    return np.asarray(spectrum.real**2 + spectrum.imag**2)


def _covered(places: np.ndarray, length: int, n: int) -> np.ndarray:
    """Which steps between `n` samples lie within a range that starts at one of `places`."""
    edges = np.bincount(places, minlength=n) - np.bincount(places + length - 1, minlength=n)
    return np.cumsum(edges)[:-1] > 0


def _steps(noise: np.ndarray, bad: np.ndarray, inside: np.ndarray, bridge: int) -> np.ndarray:
    """The steps between samples, in which offset and drift cannot leak into a spectrum.

    Jumps between the ranges, such as a click's artifact, never reach the test, and are bridged.
    """
    steps, usable = np.diff(noise), ~(bad[:, 1:] | bad[:, :-1])
    sizes = np.abs(steps)
    largest = np.max(sizes * (inside & usable), axis=1, keepdims=True)
    if inside.any():
        typical = np.median(
            sizes[:, np.flatnonzero(inside)[:: max(len(inside) // _SAMPLED, 4)]],
            axis=1,
            keepdims=True,
        )
        largest = np.minimum(largest, _JUMP * typical)
    jumps = ~inside & ((sizes > largest) | ~usable)
    for row, jumped in zip(steps, jumps, strict=True):
        if jumped.any():
            hidden = ~inside & maximum_filter1d(jumped, 2 * bridge + 1)
            runs = np.cumsum(np.diff(hidden, prepend=False))[hidden] // 2
            row[hidden] = (np.bincount(runs, row[hidden]) / np.bincount(runs))[runs]
    return steps


def _spectrum(steps: np.ndarray, inside: np.ndarray, envelope: np.ndarray, size: int) -> np.ndarray:
    """The power of the noise with these (C, n) steps, each counting by the square of its weight."""
    steps = steps * envelope
    taper, undo = _shaping(steps.shape[1], size)
    # The level is that within the ranges, if it is higher than that of the whole.
    squares, counted = steps**2, envelope**2
    whole = np.maximum(squares @ taper**2, 1e-300)
    level = np.maximum(
        whole / np.maximum(counted @ taper**2, 1e-300),
        squares @ inside / np.maximum(counted @ inside, 1e-300),
    )
    signal = np.zeros((len(steps), size), np.float32)
    steps *= whole[:, None] ** -0.5
    np.multiply(steps, taper, out=signal[:, : len(taper)], casting="same_kind")
    return _power(signal) * undo * level[:, None]


@lru_cache(maxsize=2)
def _shaping(n_steps: int, size: int) -> tuple[np.ndarray, np.ndarray]:
    """A taper for so many steps, and the factors that turn their power into the samples'."""
    undo = np.zeros(size // 2 + 1)
    undo[1:] = (2 * np.sin(np.pi * np.arange(1, len(undo)) / size)) ** -2
    return tukey(n_steps + 2, _RAMPS)[1:-1], undo
