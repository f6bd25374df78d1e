"""The fit of a device's sample count against LSL time, for sound cards and amplifiers."""

from collections import deque
from dataclasses import dataclass
from typing import Any

import numpy as np

from rtdeconv.base.envelope import Line, fit_line, is_bell_shaped, median_slope, quantiles, spread

TICK = 0.25  # seconds of counts between updates
LONGEST_SETTLING = 10.0  # seconds
_CELLS = 12  # points kept of each tick
_MEMORY = 360  # ticks in the fit
_FIRST_TICKS = 8  # before the fit can settle
_STEP_TICKS = 6  # off the line and level with each other make a step
_LOST_TICKS = 32  # off the line, and never level, make the fit start again
_SMALLEST_STEP = 5e-4  # seconds
_PRECISION = 8e-5  # standard error, in seconds, at which the fit counts as settled


@dataclass(frozen=True)
class Step:
    """Between the counts `start` and `stop`, the stamps moved by `size` seconds for good.

    Lost samples and audio dropouts give a positive size.
    """

    start: int
    stop: int
    size: float


@dataclass(frozen=True)
class _Tick:
    start: int
    earliest: np.ndarray  # (2, cells) count and stamp of the least delayed point of each cell
    mean: np.ndarray  # (2, cells)

    def level(self, line: Line) -> float:
        return float(line.residual(self.earliest).min())


class ClockFit:
    """Follows a device's clock through jitter, bursts, stalls and drift.

    Stamps are mostly late, so the fit is their lower envelope over the last 90 s. Where they
    scatter evenly to both sides it is their centre; the choice is made once, so that it cannot
    shift onsets in mid-recording. The fit changes only after each `tick` counts, however the
    points were passed to `add`.

    Parameters
    ----------
    nominal_rate : float
        Counts per second, as the device claims.

    Attributes
    ----------
    settled : bool
        The fit is precise, or as precise as 10 s of these stamps allow.
    jitter, error : float
        Scatter of the stamps and standard error of the fit, in seconds.
    steps : deque of Step
        The latest steps found. A step is found about 1.5 s after it happened.
    """

    def __init__(self, nominal_rate: float) -> None:
        self.nominal_rate = nominal_rate
        self.tick = max(round(TICK * nominal_rate), 1)
        self.jitter = self.error = 0.0
        self.steps: deque[Step] = deque(maxlen=100)
        self._centred: bool | None = None
        self.restart()

    def restart(self) -> None:
        """Forget the points, for a device that begins to count anew."""
        self._pending: list[np.ndarray] = []
        self._end: int | None = None  # of the tick being collected
        self._n_ticks = 0
        self._unsettle([])

    def _unsettle(self, ticks: list[_Tick]) -> None:
        self.settled = False
        self._line: Line | None = None
        self._segments = [ticks]  # split at the steps
        self._doubted: list[_Tick] = []
        self._levels: deque[float] = deque(maxlen=240)
        self._band = (0.0, 0.0)

    @property
    def line(self) -> Line:
        """The current fit; a first guess until `settled`."""
        if self._line is not None:
            return self._line
        points = [tick.earliest for tick in self._segments[-1]] + self._pending
        line = Line(0.0, 0.0, 1 / self.nominal_rate)
        late = line.residual(np.hstack(points)) if points else np.empty(0)
        late = late[np.isfinite(late)]
        return line.shifted(float(late.min())) if late.size else line

    @property
    def rate(self) -> float:
        """Counts per second of LSL time."""
        return 1 / self.line.period

    @property
    def doubtful(self) -> bool:
        """The newest stamps are off the line: a stall, or a step that is not yet certain."""
        return bool(self._doubted)

    @property
    def trusted(self) -> int:
        """No step will be found before this count."""
        ticks = self._segments[-1]
        return ticks[-1 if self.settled else 0].start if ticks else 0

    def time_of(self, count: Any) -> Any:
        """LSL time of a count, or of an array of them."""
        return self.line.time_of(count)

    def count_at(self, time: Any) -> Any:
        """The fractional count at an LSL time, or at an array of them."""
        return self.line.count_at(time)

    def agrees(self, counts: np.ndarray, stamps: np.ndarray) -> np.ndarray:
        """Whether each point lies where the settled fit expects it. This needs no whole tick."""
        if not self.settled:
            return np.zeros(len(counts), dtype=bool)
        return np.abs(stamps - self.time_of(counts)) <= _SMALLEST_STEP + 4 * self.jitter

    def add(self, count: Any, stamp: Any) -> list[Step]:
        """Take rising counts and their stamps, as scalars or arrays; return any steps found."""
        points = np.array([count, stamp], dtype=float).reshape(2, -1)
        found: list[Step] = []
        while points.size:
            if self._end is None:
                self._end = (int(points[0, 0]) // self.tick + 1) * self.tick
            if points[0, -1] < self._end - 1:
                self._pending.append(points)
                break
            cut = np.searchsorted(points[0], self._end)
            self._pending.append(points[:, :cut])
            points = points[:, cut:]
            if tick := self._close_tick():
                found += self._follow(tick) if self.settled else self._acquire(tick)
        self.steps.extend(found)
        return found

    def settle(self) -> None:
        """Make do with the points so far, because no more will come."""
        if self.settled:
            return
        if tick := self._close_tick():
            self._segments[-1].append(tick)
        if len(self._segments[-1]) >= 4:
            self._try_to_settle(force=True)
        elif self._segments[-1]:
            self._line, self.settled = self.line, True

    def _close_tick(self) -> _Tick | None:
        if self._end is None:
            return None
        start, points = self._end - self.tick, np.hstack(self._pending)
        self._pending, self._end = [], None
        points = points[:, np.abs(points[1]) < 1e12]  # NaN and garbage
        if not points.size:
            return None
        cells = min(_CELLS, points.shape[1])
        size = points.shape[1] // cells
        period = self._line.period if self._line else 1 / self.nominal_rate
        line = Line(points[0, 0], points[1, 0], period)
        points = points[:, -cells * size :]
        late = line.residual(points).reshape(cells, size)
        middle = points[0].reshape(cells, size).mean(axis=1)
        self._n_ticks += 1
        earliest = points[:, np.arange(cells) * size + late.argmin(axis=1)]
        return _Tick(start, earliest, np.array([middle, line.time_of(middle) + late.mean(axis=1)]))

    def _acquire(self, tick: _Tick) -> list[Step]:
        """Before the fit has settled, a step shows only as one jump among small ones."""
        ticks = self._segments[-1]
        ticks.append(tick)
        longest = round(LONGEST_SETTLING / TICK)
        del ticks[:-longest]
        if len(ticks) < _FIRST_TICKS:
            return []
        line = self.line
        lows = np.array([t.earliest[:, line.residual(t.earliest).argmin()] for t in ticks]).T
        runs, rises = np.diff(lows[0]), np.diff(line.residual(lows))
        jumps = rises - np.median(rises / runs) * runs
        limit = _SMALLEST_STEP + 8 * float(np.median(np.abs(jumps)))
        levels = np.concatenate([[0.0], np.cumsum(jumps)])
        for k in np.flatnonzero(np.abs(jumps[:-4]) > limit) + 1:
            before, after = levels[max(k - 4, 0) : k], levels[k : k + 5]
            size = float(after.min() - before.min())
            # A backlog of late stamps drains, whereas both sides of a step are level.
            level = np.ptp(after[1:]) < limit and (size > 0 or (k > 2 and np.ptp(before) < limit))
            if level and abs(size) > limit:
                self._unsettle(ticks[k + 1 :])
                return [Step(ticks[k - 1].start, ticks[k + 1].start, size)]
        if len(ticks) == longest or np.abs(jumps[-4:]).max() <= limit:
            self._try_to_settle(force=len(ticks) == longest)
        return []

    def _try_to_settle(self, force: bool) -> None:
        ticks = self._segments[-1]
        earliest = np.hstack([tick.earliest for tick in ticks])
        line = fit_line([earliest], self.line, centred=False)[0]
        if not 0.2 < line.period * self.nominal_rate < 5:
            return  # these stamps are no clock
        centred = self._centred
        if centred is None:
            centred = is_bell_shaped(line.residual(earliest))
        self._refit(line, centred)
        if force or self.error <= _PRECISION:
            self.settled, self._centred = True, centred
            self._levels.extend(tick.level(self.line) for tick in ticks)
            self._set_band()

    def _refit(self, guess: Line, centred: bool) -> None:
        segments = [
            np.concatenate([tick.mean if centred else tick.earliest for tick in ticks], axis=1)
            for ticks in self._segments
        ]
        line, self.error = fit_line(segments, guess, centred)
        self._line = line if line.period > 0 else guess
        self.jitter = spread(line.residual(segments[-1][:, -500:]))

    def _set_band(self) -> None:
        low, high = quantiles(self._levels, 0.1, 0.9)
        margin = max(2 * (high - low), _SMALLEST_STEP)
        self._band = (low - margin, high + margin)

    def _follow(self, tick: _Tick) -> list[Step]:
        low, high = self._band
        level = tick.level(self.line)
        if not low <= level <= high:
            self._doubted.append(tick)
            return self._find_step()
        # Passing excursions widen the band, but only gradually.
        self._levels.extend(min(max(t.level(self.line), low), high) for t in self._doubted[:2])
        self._levels.append(level)
        self._doubted = []
        self._segments[-1].append(tick)
        while sum(map(len, self._segments)) > _MEMORY:
            del self._segments[0][0]
            self._segments = [ticks for ticks in self._segments if ticks][-8:]
        if len(self._segments[-1]) < 60 or self._n_ticks % 4 == 0:
            self._refit(self.line, bool(self._centred))
            self._set_band()
        return []

    def _find_step(self) -> list[Step]:
        doubted, old = self._doubted, self.line
        if len(doubted) < _STEP_TICKS:
            return []
        start, recent = self.trusted, doubted[1 - _STEP_TICKS :]
        levels = [tick.level(old) for tick in recent]
        size = min(levels) - quantiles(self._levels, 0.2)[0]
        width = self._band[1] - self._band[0]
        if abs(min(levels[:2]) - min(levels[-2:])) < width / 2 and spread(levels) < width:
            self._segments = [*self._segments[-7:], recent]
            self._doubted = []
            self._refit(old.shifted(size), bool(self._centred))
            count = recent[-1].start
            return [Step(start, recent[0].start, self.time_of(count) - old.time_of(count))]
        draining = 0 < levels[-1] < levels[0] - width
        if len(doubted) >= (_MEMORY if draining else _LOST_TICKS):
            self._unsettle(recent[-1:])
            return [Step(start, recent[-1].start, levels[-1])]
        return []


class OffsetFit:
    """Smooths LSL's measurements of the offset between two machines' clocks, and their drift."""

    def __init__(self) -> None:
        self._points: deque[tuple[float, float]] = deque(maxlen=40)
        self._line = Line(0.0, 0.0, 0.0)

    @property
    def known(self) -> bool:
        return bool(self._points)

    def add(self, time: float, offset: float) -> None:
        """Take a measurement made at `time` on the sender's clock."""
        if not (abs(time) < 1e12 and abs(offset) < 1e12):
            return
        if abs(offset - self.at(time)) > 0.5:  # one of the clocks was reset
            self._points.clear()
        self._points.append((time, offset))
        points = np.array(self._points).T
        drift = float(np.clip(median_slope([points]), -5e-4, 5e-4)) if points.shape[1] > 2 else 0.0
        line = Line(time, offset, drift)
        self._line = line.shifted(float(np.median(line.residual(points))))

    def at(self, time: float) -> float:
        """What to add to a stamp near `time`; 0 before the first measurement."""
        newest = self._line.count
        return self._line.time_of(time if abs(time - newest) < 300 else newest)
