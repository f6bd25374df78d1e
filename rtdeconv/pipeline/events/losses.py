"""Timing on a link that keeps losing samples, where no straight line fits the count.

Stamps are only ever late, and lost time only adds up. So the time lost before a sample is the least
lateness, against the nominal count, of the samples that follow it: a staircase.
"""

from collections import deque
from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np

from rtdeconv.base.clock import Step
from rtdeconv.base.envelope import Line, spread

CRYSTAL = 3e-4  # the most by which a crystal is slow
RATE_ERROR = 0.002  # real amplifiers are up to 0.12% from their declared rate
_CELLS = 12  # of a tick
_MEMORY, _FEWEST = 120, 24  # ticks that are judged: 30 s, and at least 6
_UNJUDGED = 7  # newest ticks, in which the clock fit may still find a single gap
_AHEAD = 4  # ticks, among whose samples one is surely on time
_FEW = 5  # losses in `_MEMORY`, from which they cost the clock fit a third of the events


def _stairs(lows: np.ndarray) -> np.ndarray:
    return np.minimum.accumulate(lows[::-1])[::-1]


class Losses:
    """Follows the lateness of stamps. `blur` is the error in seconds that a response would show.

    Attributes
    ----------
    known : int
        The position up to which `lines` has been given.
    """

    def __init__(self, sfreq: float, tick: int, blur: float) -> None:
        self._sfreq, self._tick, self._blur = sfreq, tick, blur
        self._edges = np.unique(np.arange(_CELLS) * tick // _CELLS)
        self._late = np.full(tick, np.inf)
        self._ticks: deque[np.ndarray] = deque(maxlen=_MEMORY)  # each cell's least lateness
        self._end = self.known = 0  # of the newest tick

    def forget(self) -> None:
        self._ticks.clear()
        self._late[:] = np.inf

    def add(self, start: int, stamps: np.ndarray) -> None:
        """Take the stamps of samples within one tick."""
        stop, at = start + len(stamps), start % self._tick
        self._late[at : at + len(stamps)] = stamps - np.arange(start, stop) / self._sfreq
        if stop % self._tick:
            return
        late = np.where(np.abs(self._late) < 1e12, self._late, np.inf)
        cells, self._end = np.minimum.reduceat(late, self._edges), stop
        self._late[:] = np.inf
        if np.isfinite(cells).any():
            self._ticks.append(cells)
        else:
            self._ticks.clear()

    @property
    def start(self) -> int:
        """The first position that is remembered."""
        return self._end - len(self._ticks) * self._tick

    @property
    def share(self) -> float:
        """Of the remembered time, how much is missing from the count."""
        stairs = _stairs(np.min(self._ticks, axis=1))[:-_AHEAD]
        lost = float(stairs[-1] - stairs[0]) if stairs.size else 0.0
        return lost and lost / (lost + (len(stairs) - 1) * self._tick / self._sfreq)

    @property
    def ended(self) -> bool:
        """Nothing has been lost for long, or the stamps no longer make a staircase."""
        return not self._ticks or (len(self._ticks) == _MEMORY and self.share < CRYSTAL)

    def are_steady(self, gaps: Sequence[Step]) -> bool:
        """Whether samples keep being lost, given the `gaps` that the clock fit has found.

        A slow clock gives a straight slope, and its stamps' noise does not add up as losses do.
        """
        gaps = [gap for gap in gaps if gap.start >= self.start]
        if len(self._ticks) < _FEWEST + _UNJUDGED:
            return False
        lows = np.min(self._ticks, axis=1)
        if len(gaps) >= _FEW:
            return self.share > CRYSTAL
        rises, steps = np.diff(lows)[:-_UNJUDGED], np.diff(_stairs(lows))[:-_UNJUDGED]
        for gap in gaps:
            first, last = ((end - self.start) // self._tick for end in (gap.start, gap.stop))
            steps[max(first - 1, 0) : last + 1] = np.median(steps)
        if (slow := np.sort(steps)[:-_FEW].mean() * self._sfreq / self._tick) < CRYSTAL:
            return False
        seconds = np.cumsum(steps)[: len(steps) // 4 * 4].reshape(-1, 4).mean(axis=1)
        index = np.arange(len(seconds))
        wander = spread(seconds - np.polyval(np.polyfit(index, seconds, 1), index))
        noise = min(spread(rises), self._blur / 2) if slow > RATE_ERROR else spread(rises)
        return wander > max(noise, 0.5 / self._sfreq, self._blur / 4)

    def lines(self, final: bool = False) -> Iterator[tuple[int, int, Line, float]]:
        """Each tick that can now be timed: its ends, its line, and how far that may be off."""
        self.known = max(self.known, self.start)
        while self.known < self._end - (0 if final else _AHEAD * self._tick):
            start, self.known = self.known, self.known + self._tick
            first = (start - self.start) // self._tick
            stairs = _stairs(np.concatenate([*islice(self._ticks, first, first + _AHEAD + 1)]))
            stairs = stairs[np.isfinite(stairs)][: len(self._edges) + 1]
            period = (1 + (stairs[-1] - stairs[0]) * self._sfreq / self._tick) / self._sfreq
            off = np.abs(stairs - np.linspace(stairs[0], stairs[-1], len(stairs))).max()
            yield start, self.known, Line(start, start / self._sfreq + stairs[0], period), off
