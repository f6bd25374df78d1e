"""Deciding each event's weight, and adding a run of events to the sums."""

from copy import copy
from dataclasses import dataclass

import numpy as np

from rtdeconv.core.buffers import FAR, EventLog, SampleBuffer, Spans
from rtdeconv.core.gaps import KnownGaps
from rtdeconv.core.options import MAX_SUMS_BYTES, Options, Window
from rtdeconv.core.screening import Screen
from rtdeconv.core.spectra import batches
from rtdeconv.core.splines import Splines
from rtdeconv.core.sums import Sums, TailSums, add_windows, overlap
from rtdeconv.core.tail import Tails
from rtdeconv.core.totals import regroup

_MOST_REPAIRED = 0.75  # of a window; with less than the rest left, the event is dropped
# Until a tail is known, nothing can repair its events. They are left out, unless that leaves under
# a quarter of all but the first few; then they start a model, with zeros and a low weight.
_STARVED, _FIRST_FEW, _MAKESHIFT = 0.25, 50, 0.3
# Seconds of the newest EEG that the tail does without, since markers may be on their way.
_UNSETTLED = 0.5
_PATIENCE = 4  # windows' worth of events that a channel may cost those which share its weights


@dataclass(frozen=True)
class Model:
    """An earlier estimate that predicts the EEG."""

    responses: np.ndarray  # (C, K, lags), from the window's first on
    sound: np.ndarray  # (C, K) bool: good enough to repair with
    members: np.ndarray  # (K,) class numbers


@dataclass(frozen=True)
class Summed:
    """The events with ``start <= onset < stop``, as they went into the sums."""

    start: int
    stop: int
    onsets: np.ndarray
    classes: np.ndarray  # numbers
    weights: np.ndarray  # (1 or C, n)
    amplitudes: np.ndarray


class Accumulator:
    """The recent past, from which events are summed."""

    def __init__(
        self, window: Window, n_channels: int, options: Options, splines: Splines | None
    ) -> None:
        self.samples = SampleBuffer(n_channels)
        self.events = EventLog()
        self.screen = Screen(self.samples, n_channels, window, options)
        self.model: Model | None = None  # if set, bad samples are repaired
        self.pad = options.whitening_order(window)
        self.reach = window.length + self.pad  # onsets nearer than this are neighbours
        self.extent = window.first + self.reach  # an event is finished this long after its onset
        self.gaps = KnownGaps(window, self.pad, splines.stop if splines else 0)
        # The tail's sums stay this far behind the window's, which then need not wait for them.
        self.lag = 0
        if splines:
            span = splines.stop - splines.first + max(-window.first, 0)
            self.lag = span + round(_UNSETTLED * window.sfreq)
        self.separate = False  # whether the channels have had weights of their own
        self._window = window
        self._n_channels = n_channels
        self._forget = None if options.forget is None else options.forget * window.sfreq

    @property
    def finished(self) -> int:
        """Events before this onset have their whole window."""
        return self.samples.stop - self.extent + 1

    def basis(self, stop: int) -> tuple[object, ...]:
        """Changes with anything but samples that bears on the sums of the events before `stop`."""
        n_near = self.events.n_dropped + int(self.events.onsets.searchsorted(stop + self.reach))
        return n_near, self.screen.n_levels, bytes(self.screen.provisional()), bytes(self.gaps)

    def ahead(self, start: int, stop: int) -> "Accumulator":
        """To sum the onsets ``[start, stop)`` from, with zeros for the samples still to come."""
        twin, first = copy(self), start + self._window.first - self.pad
        twin.samples = self.samples.padded(first, stop - 1 + self.extent)
        return twin

    def classes_near(self, stop: int) -> np.ndarray:
        """The class of each event that is held and may be a neighbour of one before `stop`."""
        return self.events.classes[self.events.between(-FAR, stop + self.reach)]

    def add(
        self, sums: Sums, start: int, stop: int, bad: Spans, dtype: type = np.float64
    ) -> Summed | None:
        """Add the events with ``start <= onset < stop``, all finished; None if none has weight.

        Their classes, and their neighbours', must be members of `sums`. Their windows are added to
        each other in `dtype`.
        """
        sums.forget(stop, self._forget)
        own = self.events.between(start, stop)
        if own.start >= own.stop:
            return None
        near = self.events.between(start - self.reach, stop + self.reach)
        onsets, classes, amplitudes = self.events.take(own, sums.members)
        weights, wanted, spoilt = self._weigh(own, near, bad)
        if self.must_share(sums):
            self._give_up_channels(sums, weights, onsets)
            weights = _shared(weights, sums)
        if self._forget is not None:
            weights = weights * np.exp((onsets - stop) / self._forget)
        rejected, live = wanted & (weights == 0), sums.live
        if not (live.all() or live[:, self.events.take(near, sums.members).classes].all()):
            weights = self._without_unknown_neighbours(sums, weights, own, near, bad)
        weights = self._fewest_rows(weights, sums)

        member = (classes[:, None] == np.arange(sums.weight.shape[1])).astype(float)
        used = weights > 0
        sums.count(weights, amplitudes, member)
        sums.clean_weight += (weights * amplitudes**2 * (1 - spoilt)) @ member
        repaired = used & (spoilt > 0) & ~sums.given_up[:, None]
        for count, flags in zip(sums.counts, (used, rejected, repaired, ~wanted), strict=True):
            count += (flags @ member).astype(np.int64)

        chosen = np.flatnonzero(used.any(axis=0))
        if not len(chosen):
            return None
        summed = Summed(start, stop, onsets, sums.members[classes], weights, amplitudes)
        low = int(onsets[chosen[0]]) + self._window.first - self.pad
        high = int(onsets[chosen[-1]]) + self.extent
        weights, starts = (
            weights[:, chosen] * amplitudes[chosen],
            onsets[chosen] - onsets[chosen[0]],
        )
        for rows in batches(self._n_channels, high - low):
            samples = self._repaired(rows, repaired[rows], low, high, bad)
            factors = weights if len(weights) == 1 else weights[rows]
            add_windows(sums.z[rows], samples, starts, classes[chosen], factors, dtype)
        near = self.events.between(start - self.reach - self.lag, stop + self.reach)
        among_near = chosen + own.start - near.start
        sums.add_pairs(self.events.take(near, sums.members), among_near, weights)
        sums.newest_sample = high - 1
        return summed

    def _repaired(
        self, rows: slice, which: np.ndarray, low: int, high: int, bad: Spans
    ) -> np.ndarray:
        """Some channels' samples, repaired where `which` of their (rows, n) events ask for it."""
        samples, model = self.samples.view(low, high)[rows], self.model
        if model is None or not which.any():
            return samples
        samples = samples.copy()
        for row in np.flatnonzero(which.any(axis=1)).tolist():
            responses = model.responses[rows][row]
            for begin, end in bad.within(rows.start + row, low, high):
                known = self.predict(responses, begin, end, model.members)
                samples[row, begin - low : end - low] = known
        return samples

    def add_tails(self, tail: TailSums, sums: Sums, bad: Spans, model: Tails) -> None:
        """Bring `tail` up to `sums`.

        Few whole responses are free of artifacts and gaps, so `model` fills those in.
        """
        splines, start, stop = tail.splines, tail.moment, sums.moment - self.lag
        tail.forget(stop, self._forget)
        own = self.events.between(max(start, -splines.first), stop)
        if own.start >= own.stop:
            return
        onsets, classes, _ = self.events.take(own, tail.members)
        near = self.events.between(start - self.lag, stop + self.lag)
        starts, stops = onsets + splines.first, onsets + splines.stop
        weights = self.events.weights[own] * self.screen.weights(starts, stops, bad)
        if self._forget is not None:
            weights = weights * np.exp((onsets - stop) / self._forget)
        bad = self.gaps.unexplained(bad, self._n_channels)
        spoilt = bad.covered(self._n_channels, starts, stops) / (stops - starts)
        model = model.among(tail.members)
        starved = tail.effective_count < _STARVED * (tail.n_offered - _FIRST_FEW)
        trust = np.where(model.known, 1.0, _MAKESHIFT * starved)[:, classes]
        np.add.at(tail.n_offered, classes, self.events.weights[own] > 0)
        # The weights fall gently towards a long bad stretch, since a step lets slow noise in.
        gentle = np.maximum(1 - spoilt / _MOST_REPAIRED, 0) ** 2
        weights = weights * np.where(spoilt > 0, trust * gentle, 1.0)
        weights = self._fewest_rows(weights, sums)
        chosen = np.flatnonzero(weights.any(axis=0))
        if not len(chosen):
            return
        low, high = int(starts[chosen[0]]), int(stops[chosen[-1]])
        samples = self.samples.view(low, high)
        if (repaired := ((spoilt > 0) & (weights > 0)).any(axis=1)).any():
            samples = samples.copy()
            for channel in np.flatnonzero(repaired).tolist():
                responses = (splines.values @ model.x[channel].T).T
                for begin, end in bad.within(channel, low, high):
                    known = self.predict(responses, begin, end, tail.members, splines.first)
                    samples[channel, begin - low : end - low] = known
        neighbours = self.events.take(near, tail.members)
        tail.add(samples, neighbours, chosen + own.start - near.start, weights[:, chosen])

    def predict(
        self,
        responses: np.ndarray,
        start: int,
        stop: int,
        members: np.ndarray | None = None,
        first: int | None = None,
    ) -> np.ndarray:
        """The EEG over ``[start, stop)`` that (..., K, lags) responses would give.

        They are of the classes `members`, or else of the first K. They begin at the lag `first`, or
        else with the window.
        """
        first, length = self._window.first if first is None else first, responses.shape[-1]
        part = self.events.between(start - first - length + 1, stop - first)
        onsets, classes, amplitudes = self.events.take(part)
        numbers = np.arange(responses.shape[-2]) if members is None else members
        known, places = np.nonzero(classes[:, None] == numbers)  # others are newer than they are
        starts = onsets[known] + first - start
        return overlap(responses, starts, places, amplitudes[known], stop - start)

    def drop_before(self, onset: int) -> None:
        """Forget all that events from `onset` on do not need."""
        self.events.drop_before(onset - self.reach - 2 * self.lag)
        self.gaps.drop_before(onset - 2 * self.lag)
        oldest = onset + self._window.first - self.pad
        if self.lag:
            oldest = min(oldest, onset - 2 * self.lag)
        self.samples.drop_before(self.screen.drop_before(oldest))

    def must_share(self, sums: Sums) -> bool:
        """Whether sums with weights for each channel would be too large."""
        return sums.bytes_for(sums.weight.shape[1], True) > MAX_SUMS_BYTES

    def _fewest_rows(self, weights: np.ndarray, sums: Sums) -> np.ndarray:
        """(C, n) weights as (1, n), if the channels agree or have to."""
        if self.must_share(sums) or (weights == weights[0]).all():
            return _shared(weights, sums)
        self.separate = True
        return weights

    def _give_up_channels(self, sums: Sums, weights: np.ndarray, onsets: np.ndarray) -> None:
        """Stop heeding a channel that has cost the others half of their events."""
        lost = weights == 0
        if len(lost) == 1:
            return
        sums.spoilt += (lost & ~lost.all(axis=0)).sum(axis=1)
        per_window = len(self.events.onsets[self.events.between(*onsets[0] + [0, self.reach])])
        used = sum(each.counts[0].sum(axis=1) for each in (sums, *sums.shelf.values()))
        kept = np.max(used) + (~lost).all(axis=0).sum()
        hopeless = sums.given_up | (sums.spoilt > kept + _PATIENCE * per_window)
        if not hopeless.all():
            sums.given_up = hopeless

    def _weigh(
        self, part: slice, near: slice, bad: Spans
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each event's weights, whether it was wanted at all, and the bad share of its window."""
        onsets = self.events.onsets[part]
        starts, stops = onsets + self._window.first - self.pad, onsets + self.extent
        wanted = (self.events.weights[part] > 0) & (starts >= 0)
        wanted &= ~self.gaps.touch(onsets, onsets + 1)
        weights = self.events.weights[part] * wanted * self.gaps.trust(onsets)
        weights = weights * self.screen.weights(starts, stops, bad)
        if not bad:
            return weights, wanted, np.zeros((1, len(onsets)))
        spoilt = bad.covered(self._n_channels, starts, stops) / (stops - starts)
        allowed = np.zeros((self._n_channels, 1))
        if self.model is not None:
            sound = regroup(
                self.model.sound, self.model.members, np.unique(self.events.classes[near]), 1
            )
            allowed[sound.all(axis=1)] = _MOST_REPAIRED
        return weights * (spoilt <= allowed), wanted, spoilt

    def _without_unknown_neighbours(
        self, sums: Sums, weights: np.ndarray, own: slice, near: slice, bad: Spans
    ) -> np.ndarray:
        """Drop the events that overlap a class which nothing has measured on that channel.

        Its response would stay in theirs.
        """
        onsets, classes, _ = self.events.take(slice(near.stop), sums.members)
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


def _shared(weights: np.ndarray, sums: Sums) -> np.ndarray:
    """(1, n): each event's least weight on the channels that are still heeded."""
    return weights if len(weights) == 1 else weights[~sums.given_up].min(axis=0, keepdims=True)
