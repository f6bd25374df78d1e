"""A sender's clock: its offset from ours, and how long after their stamps its data arrive.

An app that stamps by the clock has a steady least delay, whatever its device does. So a delay that
moves shows stamps that have left their clock. Positions are EEG samples received.
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from rtdeconv.base.clock import OffsetFit
from rtdeconv.base.description import Promises
from rtdeconv.base.envelope import median_slope, quantiles
from rtdeconv.base.items import Stream
from rtdeconv.base.units import is_unix_time

_OFFSET_NOISE = 0.02  # s; on one machine LSL measures only noise, which load makes milliseconds
_MEMORY = 2400  # delays, or ten minutes
_PARTS, _IN_PART = 6, 4  # so many stretches of so many delays hardly line up by chance
_STRAIGHT = 10  # a drift is this many times its stretches' distance from its line
_SHARP = 6  # and a step this many times the scatter on its two sides
_LASTING = 8  # delays that prove a change; the events of these 2 s can still be taken back
_POLLING = 0.02  # s by which the delay may creep up while an app's timer slides past its chunks
_UNITS = {"milliseconds": 1e3, "microseconds": 1e6, "nanoseconds": 1e9}


class Plateau(NamedTuple):
    """The lower quartile of some delays, and its distance from the upper one, in seconds."""

    low: float
    scatter: float


class Change(NamedTuple):
    """From the positions `early` to the positions `late`, the delay rose by `size` s."""

    early: tuple[float, float]
    late: tuple[float, float]
    size: float


def unit_of(stamp: float, pace: float | None = None) -> str:
    """What stamps that are not in seconds are, by their size and by how much they gain a second."""
    advice = "Have the app stamp in seconds of LSL's clock, or use --trigger-channel."
    for name, size in _UNITS.items():
        unix = is_unix_time(stamp / size)
        if unix if pace is None else abs(pace / size - 1) < 0.2:
            return f"They are {name}{' of Unix time' * unix}. {advice}"
    return advice


def _level(delays: np.ndarray) -> Plateau:
    low, high = quantiles(delays, 0.25, 0.75)
    return Plateau(low, high - low)


def _change(early: np.ndarray, late: np.ndarray) -> Change:
    before, after = _level(early[1]).low, _level(late[1]).low
    return Change((early[0, 0], early[0, -1]), (late[0, 0], late[0, -1]), after - before)


class Delays:
    """A stream's least delay in each quarter second."""

    def __init__(self) -> None:
        self._log = np.empty((2, 0))  # positions and delays

    def __len__(self) -> int:
        return self._log.shape[1]

    def add(self, position: int, delay: float) -> None:
        self._log = np.hstack([self._log[:, 1 - _MEMORY :], [[position], [delay]]])

    @property
    def start(self) -> float:
        """The first position that is remembered."""
        return float(self._log[0, 0])

    def newest(self, count: int = 1) -> float:
        """The least of the last `count`."""
        return float(self._log[1, -count:].min())

    def _within(self, start: float, stop: float = math.inf) -> np.ndarray:
        positions = self._log[0]
        return self._log[:, positions.searchsorted(start) : positions.searchsorted(stop, "right")]

    def level(self, start: float, stop: float) -> Plateau | None:
        delays = self._within(start, stop)[1]
        return _level(delays) if delays.size else None

    def least(self, start: float, stop: float) -> float:
        """The least delay in a stretch, or the newest if it has none."""
        return float(min(self._within(start, stop)[1], default=self.newest()))

    def rise(self, early: tuple[float, float], late: tuple[float, float]) -> Plateau | None:
        """How far the delay rose between two stretches, and the larger scatter."""
        before, after = self.level(*early), self.level(*late)
        if before is None or after is None:
            return None
        return Plateau(after.low - before.low, max(before.scatter, after.scatter))

    def drift(self, since: float) -> Change | None:
        """A steady rise or fall since a position."""
        log = self._within(since)
        if log.shape[1] < _PARTS * _IN_PART:
            return None
        edges = np.linspace(0, log.shape[1], _PARTS + 1).astype(int)
        parts = [log[:, start:stop] for start, stop in pairwise(edges)]
        lows = np.array([(part[0].mean(), _level(part[1]).low) for part in parts]).T
        lows[1] -= lows[1, 0]
        off = lows[1] - median_slope([lows]) * lows[0]
        if abs(lows[1, -1]) <= _STRAIGHT * np.ptp(off) / 2:
            return None
        return _change(parts[0], parts[-1])

    def step(self, since: float) -> Change | None:
        """A clear difference between the newest delays and those shortly before."""
        log = self._within(since)
        if log.shape[1] < 3 * _LASTING:
            return None
        early, late = log[:, : -_LASTING - 2][:, -2 * _LASTING :], log[:, -_LASTING:]
        change, scatter = _change(early, late), max(_level(s[1]).scatter for s in (early, late))
        return change if abs(change.size) > _SHARP * scatter else None

    def lag(self, since: float, least: float) -> Change | None:
        """A rise of over `least` seconds, in any steps, from which the delay has not come back."""
        log = self._within(since)
        if log.shape[1] <= _LASTING:
            return None
        end = int(np.flatnonzero(log[1] <= log[1].min() + least)[-1]) + 1
        early, late = log[:, :end], log[:, end:]
        if late.shape[1] < _LASTING or late[1, -_IN_PART:].min() < late[1, :_IN_PART].min() - least:
            return None  # or it is a backlog that drains
        change = _change(early, late)
        if np.diff(log[1, end - 1 :]).max() < least and change.size < _POLLING:
            return None
        return change if change.size > _SHARP / 2 * _level(early[1]).scatter else None


class StampsSeen:
    """The first and the newest stamp of a stream, however wild, to say what is wrong with them."""

    def __init__(self) -> None:
        self.n, self.first, self.newest = 0, math.nan, math.nan

    def add(self, stamps: np.ndarray) -> None:
        self.first = self.first if self.n else float(stamps[0])
        self.n, self.newest = self.n + len(stamps), float(stamps[-1])


class SenderClock:
    """The clock on which a stream is stamped."""

    def __init__(self, stream: Stream) -> None:
        self.offset, self.delays = OffsetFit(), Delays()
        self._host = stream.hostname
        promises = Promises.of(stream)
        self._token = promises.clock
        # A replay may run at any speed, and a virtual amplifier may fall behind.
        self._paced = not (promises.clock or promises.true_stamps)

    def arrived(self, position: int, time: float, delay: float) -> None:
        """At `time` on our clock, data came `delay` seconds after their raw stamp."""
        if self._paced and abs(delay) < 1e12:
            offset = self.offset.at(time - delay)
            self.delays.add(position, delay - offset * (abs(offset) >= _OFFSET_NOISE))

    def ahead_of(self, other: "SenderClock", stamp: float) -> float:
        """What to take from one of this clock's stamps to get the other's time."""
        if self._token and self._token == other._token:
            return 0.0
        ours = self.offset.at(stamp)
        ahead = other.offset.at(stamp + ours - other.offset.at(math.inf)) - ours
        return 0.0 if self._host == other._host and abs(ahead) < _OFFSET_NOISE else ahead
