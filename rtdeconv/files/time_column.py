"""The rate and the gaps that a table's column of times shows."""

import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import IO

import numpy as np

from rtdeconv.base.clock import ClockFit

_BLOCK = 1 << 16  # rows
_ROUNDING = 3e-4  # how far an amplifier's clock is from its nominal rate, at the most
_CLUMPED = 20  # rows this many times closer than on average were stamped as their packet came
_BURSTS = 16  # in a span whose slope hardly depends on where they fall
MAX_GAP = 1 << 40  # samples


@dataclass(frozen=True)
class Timing:
    """Times as straight runs of one slope."""

    period: float  # in the column's unit
    error: float  # how far the period may be from the nominal one, as a fraction
    starts: np.ndarray  # (runs,) the first row of each
    times: np.ndarray  # (runs,) the fitted time of that row

    def gaps(self) -> dict[int, int]:
        """Row -> samples missing before it; 0 where the time jumps back."""
        missing = np.diff(self.times) / self.period - np.diff(self.starts)
        counts = np.clip(np.rint(missing), 0, MAX_GAP).astype(np.int64)
        return dict(zip(self.starts[1:].tolist(), counts.tolist(), strict=True))

    def rows_at(self, times: np.ndarray) -> np.ndarray:
        begins = np.maximum.accumulate(self.times) - self.period / 2
        run = np.maximum(np.searchsorted(begins, times, "right") - 1, 0)
        rows = self.starts[run] + (times - self.times[run]) / self.period
        return np.minimum(rows, np.append(self.starts[1:], np.inf)[run])

    def nominal_rate(self) -> float:
        """The rate in Hz, as a whole number if the times allow that."""
        rate = 1 / self.period
        whole = abs(round(rate) - rate) <= self.error * rate
        return float(round(rate)) if whole else float(f"{rate:.8g}")


class Shifts:
    """How far rows lie beyond their numbers, given how many samples are missing before some."""

    def __init__(self, missing: Mapping[int, int]) -> None:
        rows = sorted(missing)
        self.starts = np.array([0, *rows])
        self.sizes = np.cumsum([0, *(missing[row] for row in rows)])

    def at(self, rows: np.ndarray) -> np.ndarray:
        return self.sizes[np.searchsorted(self.starts, rows, "right") - 1]


class _Spool:
    """The column, kept on disk, since it is read several times."""

    def __init__(self, file: IO[bytes], blocks: Iterable[np.ndarray]) -> None:
        self._file = file
        self.size = sum(file.write(block.astype(float).tobytes()) for block in blocks) // 8

    def read(self, start: int, stop: int) -> np.ndarray:
        self._file.seek(8 * start)
        return np.frombuffer(self._file.read(8 * (stop - start)))

    def close_up(self, shifts: Shifts, period: float) -> None:
        """Take known gaps out of the times."""
        for at, times in self.blocks(0, self.size):
            self._file.seek(8 * at)
            self._file.write((times - shifts.at(at + np.arange(len(times))) * period).tobytes())

    def blocks(self, start: int, stop: int, overlap: int = 0) -> Iterator[tuple[int, np.ndarray]]:
        for at in range(start, stop, _BLOCK):
            yield at, self.read(at, min(at + _BLOCK + overlap, stop))


def find_timing(
    blocks: Iterable[np.ndarray], sfreq: float | None, counted: Callable[[], Mapping[int, int]]
) -> Timing | None:
    """Fit finite times, in seconds unless `sfreq` is given. None if they do not rise.

    Once `blocks` are read, `counted` gives the gaps that a counter has shown. Those are exact,
    where jittery times would blur them or take them for a lower rate.
    """
    with tempfile.TemporaryFile() as file:
        spool = _Spool(file, blocks)
        if spool.size < 2:
            return None
        if (period := _rough_period(spool, Shifts({}))) is None:
            return None
        breaks = _even_breaks(spool, period)
        if breaks is not None:
            return _fit(spool, [0, *breaks], period, 0.0)
        shifts = Shifts(counted())
        period = _rough_period(spool, shifts) or period
        spool.close_up(shifts, period)
        scale = 1.0 if sfreq is None else 1 / (sfreq * period)
        rate, found = 1 / (period * scale), {0}
        if 1 <= rate <= 1e7:  # or else not seconds, which the caller refuses
            found |= {*_steps(spool, rate, scale), *_leaps(spool, rate, scale)}
        if (timing := _fit(spool, sorted(found), period, _ROUNDING)) is None:
            return None
        starts = np.union1d(timing.starts, shifts.starts)
        run = np.searchsorted(timing.starts, starts, "right") - 1
        times = timing.times[run] + (starts - timing.starts[run]) * timing.period
        return replace(timing, starts=starts, times=times + shifts.at(starts) * period)


def _rough_period(spool: _Spool, shifts: Shifts) -> float | None:
    """The median slope over spans that are short for a gap to be in, and long for a burst."""
    rows = np.unique(np.linspace(0, spool.size - 1, 1024).astype(int))
    times = np.concatenate([spool.read(row, row + 1) for row in rows])
    places = rows + shifts.at(rows)

    def slope(share: float) -> float:
        span = max(int(len(rows) * share), 1)
        steps = np.maximum(places[span:] - places[:-span], 1)
        return float(np.median((times[span:] - times[:-span]) / steps))

    share, wide = 1 / 32, slope(1 / 3)
    steps = np.diff(spool.read(0, min(spool.size, _BLOCK)))
    if np.median(steps) < wide / _CLUMPED and (n_bursts := np.sum(steps > wide)) > 2:
        share = np.clip(_BURSTS * len(steps) / n_bursts / spool.size, share, 1 / 3)
    return period if 1e-12 < (period := slope(share)) < 1e12 else None


def _even_breaks(spool: _Spool, period: float) -> list[int] | None:
    """The rows after each gap, if the times are otherwise evenly spaced."""
    breaks: list[int] = []
    for at, times in spool.blocks(0, spool.size, overlap=1):
        steps = np.diff(times) / period
        breaks += (np.flatnonzero(steps > 1.5) + at + 1).tolist()
        if (steps < 0.5).any() or len(breaks) > 3 + spool.size // 100:
            return None
    return breaks


def _steps(spool: _Spool, rate: float, scale: float) -> Iterator[int]:
    """The rows from which jittery times are shifted for good, even by less than they jitter."""
    fit = ClockFit(rate)
    for at, times in spool.blocks(0, spool.size):
        for step in fit.add(np.arange(at, at + len(times)), times * scale):
            jumps = np.diff(spool.read(step.start, step.stop + 1)) * np.sign(step.size)
            if jumps.size and abs(step.size) * rate > 0.75:
                yield step.start + int(jumps.argmax()) + 1


def _leaps(spool: _Spool, rate: float, scale: float) -> Iterator[int]:
    """Large shifts, which the clock fit misses near each other and near the file's end."""

    def earliest(start: int, stop: int) -> float:
        start, stop = max(start, 0), min(stop, spool.size)
        return float(np.min(spool.read(start, stop) * scale - np.arange(start, stop) / rate))

    stall = 0.0  # the longest so far from which the times have caught up
    for at, times in spool.blocks(0, spool.size, overlap=1):
        jumps = np.diff(times) * scale - 1 / rate
        if not jumps.size:
            return
        limit = max(3 * float(np.quantile(np.abs(jumps), 0.99, method="lower")), 0.025)
        for index in np.flatnonzero(np.abs(jumps) > limit).tolist():
            # After a stall the times catch up, which takes about as long as the stall did.
            row, span = at + index + 1, round(rate * min(0.25 + 1.5 * abs(jumps[index]), 30)) + 1
            if (earliest(row, row + span) - earliest(row - span, row)) / jumps[index] <= 0.5:
                stall = max(stall, jumps[index])
            elif row + span <= spool.size or not 0 < jumps[index] < 1.5 * stall:
                yield row  # unless the file ends before a usual stall could be caught up


def _fit(spool: _Spool, starts: list[int], guess: float, least_error: float) -> Timing | None:
    """Least squares for one slope, and a level for each run."""
    sums = np.zeros((len(starts), 3))  # of the residuals, their moments, and the rows' squares
    sizes = np.diff([*starts, spool.size])
    firsts, scatter = np.empty(len(starts)), 0.0
    for run, (start, size) in enumerate(zip(starts, sizes, strict=True)):
        firsts[run] = spool.read(start, start + 1)[0]
        for at, times in spool.blocks(start, start + size):
            rows = np.arange(len(times), dtype=float) + (at - start)
            residual, centred = times - firsts[run] - rows * guess, rows - (size - 1) / 2
            sums[run] += residual.sum(), residual @ centred, centred @ centred
            scatter = max(scatter, float(np.abs(np.diff(residual)).max(initial=0.0)))
    slope = sums[:, 1].sum() / max(sums[:, 2].sum(), 1e-9)
    period = guess + slope
    if not period > 1e-12:
        return None
    levels = firsts + sums[:, 0] / sizes - slope * (sizes - 1) / 2
    error = max(scatter / (sizes.max() * period), least_error, 1e-7)
    return Timing(float(period), min(error, 0.01), np.array(starts), levels)
