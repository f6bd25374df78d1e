"""Deciding each event's weight, and adding a run of events to the sums."""

from dataclasses import dataclass

import numpy as np

from rtdeconv.core.buffers import EventLog, SampleBuffer, Spans
from rtdeconv.core.options import Options, Window
from rtdeconv.core.screening import Screen
from rtdeconv.core.sums import Sums, grow

_MOST_REPAIRED = 0.75  # of a window; with less than the rest left, the event is dropped


@dataclass(frozen=True)
class Model:
    """An earlier estimate that predicts the EEG."""

    responses: np.ndarray  # (C, K, window length)
    sound: np.ndarray  # (C, K) bool: good enough to repair with


class Accumulator:
    """The recent past, from which events are summed."""

    def __init__(self, window: Window, n_channels: int, options: Options) -> None:
        self.samples = SampleBuffer(n_channels)
        self.events = EventLog()
        self.screen = Screen(self.samples, n_channels, window, options)
        self.gaps = Spans()  # of onsets that get no weight
        self.model: Model | None = None  # if set, bad samples are repaired
        self.pad = options.whitening_order(window)
        self.reach = window.length + self.pad  # onsets nearer than this are neighbours
        self.extent = window.first + self.reach  # an event is finished this long after its onset
        self._window = window
        self._n_channels = n_channels
        self._forget = None if options.forget is None else options.forget * window.sfreq

    @property
    def finished(self) -> int:
        """Events before this onset have their whole window."""
        return self.samples.stop - self.extent + 1

    def add(self, sums: Sums, start: int, stop: int, bad: Spans) -> None:
        """Add the events with ``start <= onset < stop``, all of them finished."""
        sums.forget(stop, self._forget)
        own = self.events.between(start, stop)
        if own.start >= own.stop:
            return
        near = self.events.between(start - self.reach, stop + self.reach)
        onsets, classes = self.events.onsets[own], self.events.classes[own]
        weights, wanted, spoilt = self._weigh(own, near, bad)
        if self._forget is not None:
            weights = weights * np.exp((onsets - stop) / self._forget)
        rejected = wanted & (weights == 0)
        if not sums.live[:, self.events.classes[near]].all():
            weights = self._without_unknown_neighbours(sums, weights, own, near, bad)
        if (weights == weights[0]).all():
            weights = weights[:1]

        member = (classes[:, None] == np.arange(sums.weight.shape[1])).astype(float)
        used = weights > 0
        sums.weight += weights @ member
        sums.squared_weight += weights**2 @ member
        sums.clean_weight += (weights * (1 - spoilt)) @ member
        repaired = used & (spoilt > 0)
        for count, flags in zip(sums.counts, (used, rejected, repaired, ~wanted), strict=True):
            count += (flags @ member).astype(np.int64)

        chosen = np.flatnonzero(used.any(axis=0))
        if not len(chosen):
            return
        low = int(onsets[chosen[0]]) + self._window.first - self.pad
        high = int(onsets[chosen[-1]]) + self.extent
        samples = self.samples.view(low, high)
        if repaired.any():
            samples = self._repair(samples, low, np.flatnonzero(repaired.any(axis=1)), bad)
        weights = weights[:, chosen]
        sums.add_windows(samples, onsets[chosen] - onsets[chosen[0]], classes[chosen], weights)
        among_near = chosen + own.start - near.start
        sums.add_pairs(self.events.onsets[near], self.events.classes[near], among_near, weights)
        sums.newest_sample = high - 1

    def predict(self, responses: np.ndarray, start: int, stop: int) -> np.ndarray:
        """The EEG over ``[start, stop)`` that (..., K, length) responses would give."""
        first, length = self._window.first, self._window.length
        part = self.events.between(start - first - length + 1, stop - first)
        prediction = np.zeros((*responses.shape[:-2], stop - start))
        places = (self.events.onsets[part] + first - start).tolist()
        for at, a in zip(places, self.events.classes[part].tolist(), strict=True):
            low, high = max(at, 0), min(at + length, stop - start)
            prediction[..., low:high] += responses[..., a, low - at : high - at]
        return prediction

    def drop_before(self, onset: int) -> None:
        """Forget all that events from `onset` on do not need."""
        self.events.drop_before(onset - self.reach)
        self.gaps.drop_before(onset)
        self.samples.drop_before(self.screen.drop_before(onset + self._window.first - self.pad))

    def _weigh(
        self, part: slice, near: slice, bad: Spans
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each event's weights, whether it was wanted at all, and the bad share of its window."""
        onsets = self.events.onsets[part]
        starts, stops = onsets + self._window.first - self.pad, onsets + self.extent
        wanted = (self.events.weights[part] > 0) & (starts >= 0)
        if self.gaps:
            wanted &= self.gaps.covered(1, onsets, onsets + 1)[0] == 0
        weights = self.events.weights[part] * wanted * self.screen.weights(starts, stops, bad)
        if not bad:
            return weights, wanted, np.zeros((1, len(onsets)))
        spoilt = bad.covered(self._n_channels, starts, stops) / (stops - starts)
        allowed = np.zeros((self._n_channels, 1))
        if self.model is not None:
            classes = self.events.classes[near]
            sound = grow(self.model.sound, max(classes.max() + 1, self.model.sound.shape[1]), 1)
            allowed[sound[:, classes].all(axis=1)] = _MOST_REPAIRED
        return weights * (spoilt <= allowed), wanted, spoilt

    def _without_unknown_neighbours(
        self, sums: Sums, weights: np.ndarray, own: slice, near: slice, bad: Spans
    ) -> np.ndarray:
        """Drop the events that overlap a class which nothing has measured on that channel.

        Its response would stay in theirs.
        """
        onsets, classes = self.events.onsets, self.events.classes
        numbers = np.arange(sums.weight.shape[1])
        ahead = slice(own.stop, min(near.stop, int(onsets.searchsorted(self.finished))))
        known = sums.live | (self._weigh(ahead, near, bad)[0] > 0) @ (
            classes[ahead, None] == numbers
        )
        low = onsets[near].searchsorted(onsets[own] - self.reach, side="right")
        high = onsets[near].searchsorted(onsets[own] + self.reach)
        while True:
            measured = known | (weights > 0) @ (classes[own, None] == numbers)
            unknown = np.pad(np.cumsum(~measured[:, classes[near]], axis=1), ((0, 0), (1, 0)))
            dropped = (unknown[:, high] > unknown[:, low]) & (weights > 0)
            if not dropped.any():
                return weights
            weights = weights * ~dropped

    def _repair(
        self, samples: np.ndarray, origin: int, channels: np.ndarray, bad: Spans
    ) -> np.ndarray:
        assert self.model is not None
        samples = samples.copy()
        for channel in channels.tolist():
            for start, stop in bad.within(channel, origin, origin + samples.shape[1]):
                prediction = self.predict(self.model.responses[channel], start, stop)
                samples[channel, start - origin : stop - origin] = prediction
        return samples
