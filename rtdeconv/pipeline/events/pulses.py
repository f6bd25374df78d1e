"""Numeric markers in a stream that declares a rate, whether or not it keeps to it."""

from collections import deque
from typing import Any

import numpy as np

from rtdeconv.base.clock import LONGEST_SETTLING, ClockFit
from rtdeconv.base.items import Stream

MAX_WAITING = 200_000  # markers of one stream that wait for their samples
_ZEROS = 8  # after a zero, which show a line that rests there
_SLOWEST = 50.0  # Hz; no trigger line is sampled more slowly
# Shares of the declared samples that a sampled line brings: one that rests at zero, whose rate may
# be declared wrongly, and one that holds its last code.
_RESTING, _HOLDING = 0.5, 0.9
_PROOF = 100  # samples at that rate, after which a stall no longer changes the verdict


class Pulses:
    """Tells a sampled line from a stream that sends only its markers, by its count and stamps.

    On a line, a marker is a change to a code, and is timed by a fit of the stream's own clock.
    Otherwise every code is a marker, and has its own stamp.

    Attributes
    ----------
    n_held : int
        Samples that repeated a code, and were taken for no marker, on a line that never rests.
    """

    def __init__(self, stream: Stream) -> None:
        self._sfreq, self._exact = stream.sfreq, stream.exact
        self._fit = ClockFit(stream.sfreq)
        self._n = self._n_zeros = self.n_held = 0
        self._value, self._first = 0.0, np.nan
        self._proven = stream.exact
        self.found: deque[tuple[int, int, float, Any]] = deque(maxlen=MAX_WAITING)

    def take(self, values: np.ndarray, stamps: np.ndarray, arrival: int) -> None:
        values = np.nan_to_num(values, nan=0, posinf=0, neginf=0)
        before = np.concatenate([[self._value], values[:-1]])
        counts = np.arange(self._n, self._n + len(values))
        zeros = self._n_zeros + np.cumsum((values == 0) & (before == 0) & (counts > 0))
        sampled = self._sampled(counts, stamps, zeros > 0)
        held = (values != 0) & (values == before) & sampled
        fitted = sampled & (zeros >= _ZEROS) & (not self._exact)
        for index in np.flatnonzero((values != 0) & ~held):
            count = int(counts[index]) if fitted[index] else -1
            self.found.append((arrival, count, float(stamps[index]), values[index]))
        self._fit.add(counts, stamps)
        self._n, self._n_zeros, self._value = self._n + len(values), int(zeros[-1]), values[-1]
        self.n_held = 0 if self._n_zeros else self.n_held + int(held.sum())

    def _sampled(self, counts: np.ndarray, stamps: np.ndarray, rests: np.ndarray) -> np.ndarray:
        if self._proven:
            return np.ones(len(counts), dtype=bool)
        if np.isnan(self._first):
            self._first = float(stamps[0])
        with np.errstate(all="ignore"):
            due = np.nan_to_num((stamps - self._first) * self._sfreq)
        sampled = counts >= np.where(rests, _RESTING, _HOLDING) * due
        sampled &= rests | (self._sfreq > _SLOWEST)
        proven = np.maximum.accumulate(sampled & (counts >= _PROOF))
        self._proven = bool(proven[-1])
        return sampled | proven

    def release(self, final: bool) -> list[tuple[int, float, Any]]:
        fit, ready = self._fit, []
        if final:
            fit.settle()
        while self.found:
            arrival, count, stamp, value = self.found[0]
            after_step = not fit.steps or count >= fit.steps[-1].stop
            if count >= 0 and after_step:
                if fit.settled and (count < fit.trusted or (final and not fit.doubtful)):
                    stamp = fit.time_of(count)
                elif not final and self._n - count < (LONGEST_SETTLING + 1) * self._sfreq:
                    break
            ready.append((arrival, stamp, value))
            self.found.popleft()
        return ready
