"""The lost and the repeated samples that a column of sample counts shows."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from rtdeconv.files.time_column import MAX_GAP

_LONGEST_REPEAT = 32  # samples in a packet that is written twice; a longer step back is a wrap


class Counting(NamedTuple):
    step: int  # from one count to the next
    rows: int  # that share a count: a packet may hold two samples


def find_counting(values: np.ndarray, share: float) -> Counting | None:
    """How finite `values` count, if at least `share` of their changes are one step up."""
    if not ((np.abs(values) < 2**53) & (values == np.rint(values))).all():
        return None
    steps = np.diff(values)
    changes = steps[steps != 0]
    sizes, counts = np.unique(changes[changes > 0], return_counts=True)
    if not sizes.size or counts.max() < share * len(changes):
        return None
    step, rows = int(sizes[counts.argmax()]), round(len(steps) / len(changes))
    # Uneven steps are what resampling leaves of a counter.
    even = counts[sizes % step == 0].sum() >= 0.9 * counts.sum()
    return Counting(step, rows) if even and rows <= 2 else None


class CounterColumn:
    """Follows a counter, and keeps only the places where it does not simply count on."""

    def __init__(self, counting: Counting) -> None:
        self._step, self._rows = counting
        self._n, self._last = 0, np.nan
        self._low, self._high = np.inf, -np.inf
        self._jumps: list[tuple[int, int, int]] = []  # row, count before it, and its own

    def add(self, values: np.ndarray) -> None:
        """Take the next rows' counts. Nothing is concluded beside a missing one."""
        if not len(values):
            return
        counts = np.rint(np.where(np.abs(values) < 2**53, values, np.nan))
        before = np.concatenate([[self._last], counts[:-1]])
        steps = counts - before
        usual = np.isnan(steps) | (steps == self._step) | ((steps == 0) & (self._rows > 1))
        for index in np.flatnonzero(~usual).tolist():
            if self._n + index > 1:  # some programs begin with a row of zeros
                self._jumps.append((self._n + index, int(before[index]), int(counts[index])))
        self._low = np.fmin.reduce(counts, initial=self._low)
        self._high = np.fmax.reduce(counts, initial=self._high)
        self._n, self._last = self._n + len(counts), counts[-1]

    def gaps(self) -> dict[int, int]:
        """Row -> samples missing before it; negative if they repeat, 0 if nobody can say."""
        if not self._jumps:
            return {}
        step, cycle = self._step, int(self._high - self._low) + self._step
        seen = Counter((before, after) for _, before, after in self._jumps)
        n_wraps = sum(before - after > cycle / 2 for _, before, after in self._jumps)
        # A single fall is a restart, unless the counter has run out of bits.
        cyclic = n_wraps > 1 or (n_wraps == 1 and cycle & (cycle - 1) == 0)
        gaps = {}
        for row, before, after in self._jumps:
            if n_wraps > 1 and seen[before, after] > n_wraps / 2 and after != before:
                continue  # it does this in every cycle
            ahead = after - before - step
            repeat = (-ahead % cycle if cyclic else -ahead) // step
            if cyclic and ahead % cycle == 0:
                continue
            if (
                0
                < repeat
                <= (min(_LONGEST_REPEAT, cycle / step / 8) if cyclic else _LONGEST_REPEAT)
            ):
                gaps[row] = -repeat * self._rows
            else:
                lost = (ahead % cycle if cyclic else max(ahead, 0)) // step
                gaps[row] = min(lost * self._rows, MAX_GAP)
        return gaps
