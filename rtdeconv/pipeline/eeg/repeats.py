"""Packets that come more than once. They are dropped before anything counts samples.

Both must hold: the samples gain on their stamps, and as many of them are copies of the packet
before. Either alone is common, in a backlog or in a coarse or flat signal.
"""

from collections import deque
from collections.abc import Sequence

import numpy as np

_COMPARED = 8  # electrodes, which are enough to tell samples apart
_MOST_COPIES = 3  # a longer run is a signal that repeats, such as a generator's
_CHANCE = 1e-4  # that two packets are alike, below which one copy is proof
_MOSTLY = 0.3  # share of the samples that copies must be, if chance is not so low


def _runs(flags: np.ndarray) -> np.ndarray:
    """The lengths of the runs of True."""
    return np.diff(np.flatnonzero(np.diff(flags, prepend=False, append=False)))[::2]


class Repeats:
    """Compares the `rows` of the EEG.

    Attributes
    ----------
    size : int
        Samples in a packet; 0 until copies have been found.
    """

    def __init__(self, sfreq: float, rows: Sequence[int]) -> None:
        self._sfreq, self._rows = sfreq, list(rows[:_COMPARED])
        self.restart()

    def restart(self) -> None:
        self.size = self._copies = self._dropped = self._n = 0
        self._before: deque[float] = deque()  # the keys of the last `size` samples
        self._held: list[tuple[np.ndarray, np.ndarray]] = []  # the beginning of a copy, perhaps
        self._tick: list[tuple[np.ndarray, np.ndarray]] = []
        self._ticks: deque[tuple[list[np.ndarray], float]] = deque(maxlen=4)

    @property
    def n_held(self) -> int:
        return len(self._held)

    def _keys(self, data: np.ndarray) -> np.ndarray:
        """One number for each sample."""
        with np.errstate(all="ignore"):
            rows = np.nan_to_num(data[self._rows].astype(float))
            return sum((row * 1.37**n for n, row in enumerate(rows)), np.zeros(rows.shape[1]))

    def drop(self, data: np.ndarray, stamps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The samples that are now known to be no copies."""
        if not self.size:
            return data, stamps
        kept = [(data[:, :0], stamps[:0])]
        for index, key in enumerate(self._keys(data).tolist()):
            self._held.append((data[:, index : index + 1], stamps[index : index + 1]))
            same = len(self._before) == self.size and key == self._before[0]
            self._before.append(key)
            if not same or self._dropped == self._copies:
                kept, self._held, self._dropped = kept + self._held, [], 0
            elif len(self._held) == self.size:
                self._held, self._dropped = [], self._dropped + 1
        return np.hstack([part for part, _ in kept]), np.concatenate([part for _, part in kept])

    def watch(self, data: np.ndarray, stamps: np.ndarray) -> None:
        """Take kept samples within one tick."""
        self._tick.append((data, stamps))

    def find(self) -> int:
        """At the end of a tick: among how many of the newest samples there were copies."""
        stamps = np.concatenate([part for _, part in self._tick])
        late = stamps - np.arange(self._n, self._n + len(stamps)) / self._sfreq
        self._ticks.append(([part for part, _ in self._tick], float(np.fmin.reduce(late))))
        self._n, self._tick = self._n + len(stamps), []
        if len(self._ticks) < 3:
            return 0
        *earlier, _, newest = (least for _, least in self._ticks)
        gained = (min(earlier) - newest) * self._sfreq
        if not 0.5 < gained < 4 * len(stamps):
            return 0
        keys = self._keys(np.hstack([*self._ticks[-2][0], *self._ticks[-1][0]]))
        if not (found := _packets(keys, gained)):
            return 0
        self.size, self._copies = found
        self._before = deque(keys[-self.size :].tolist(), maxlen=self.size)
        self._held, self._dropped = [], 0
        self._ticks.clear()
        return len(keys) + len(stamps)


def _packets(keys: np.ndarray, gained: float) -> tuple[int, int] | None:
    """The size of a packet, and how many copies follow it, if those explain `gained` samples."""
    order = np.argsort(keys, kind="stable")
    lags = np.diff(order)[np.diff(keys[order]) == 0]
    if not lags.size:
        return None
    counts = np.bincount(lags)
    for size in np.argsort(-counts)[:3].tolist():
        if not counts[size]:
            break
        copies = _runs(keys[size:] == keys[:-size]) // size
        repeated = int(copies.sum()) * size
        if not gained / 2 <= repeated <= 2 * gained or copies.max() > _MOST_COPIES:
            continue
        chance = max(len(lags) - repeated, 0) / len(keys)
        if chance**size < _CHANCE or repeated > _MOSTLY * len(keys):
            return size, int(np.median(copies[copies > 0]))
    return None
