"""Where samples were lost or events are unknown, and what that spoils."""

import numpy as np

from rtdeconv.core.buffers import FAR, Spans
from rtdeconv.core.options import Window

# Unknown events leave their tails in the EEG after a gap: its shadow. Those are faint and hardly
# locked to the known onsets, so a shadow is left out only as far as that costs this share of the
# time since the last gap.
_AFFORDABLE = 0.15
# A gap at the very start can afford none. The events of its first few windows give the first
# estimate, with a weight that later ones soon outweigh.
_FIRST_WINDOWS, _FIRST_WEIGHT = 5, 0.03


class KnownGaps:
    """The gaps of a recording whose responses last `tail` samples, or 0 for just the window."""

    def __init__(self, window: Window, pad: int, tail: int) -> None:
        self._first, self._reach, self._tail = window.first, window.length + pad, tail
        self._pad = pad
        self._near = Spans()  # of onsets within a window of a gap
        self._gaps = Spans()

    def __bytes__(self) -> bytes:
        return bytes(self._near) + b"|" + bytes(self._gaps)

    def add(self, start: int, stop: int) -> None:
        low = start - self._reach - max(self._first, 0) + 1
        if low < (high := stop + self._reach + max(-self._first, 0)):
            self._near.add(0, low, high)
        if self._tail and start < stop + self._tail:
            self._gaps.add(0, min(start, stop), stop + 1)

    def touch(self, starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
        """Whether each stretch holds onsets that get no weight in the window's sums."""
        touched = self._near.covered(1, starts, stops)[0] > 0
        if self._gaps:
            lows, highs = self._shadowed(began=0)
            highs = highs - self._first + self._pad
            touched |= ((starts[:, None] < highs) & (stops[:, None] > lows)).any(axis=1)
        return touched

    def trust(self, onsets: np.ndarray) -> np.ndarray | float:
        """A factor on these events' weights in the window's sums."""
        starts, stops = self._gaps.stretches()
        if not self._gaps or starts[0] > self._tail:
            return 1.0
        until = stops[0] + min(_FIRST_WINDOWS * self._reach, self._tail)
        return np.where(onsets + self._first < until, _FIRST_WEIGHT, 1.0)

    def unexplained(self, bad: Spans, n_channels: int) -> Spans:
        """`bad`, and on every channel the samples that the known events do not account for."""
        if self._gaps:
            bad = bad.copy()
            # Nobody waits for the tail's first estimate, so its sums can afford the first shadow.
            bad.add(np.arange(n_channels)[:, None], *self._shadowed(began=-FAR))
        return bad

    def drop_before(self, onset: int) -> None:
        self._near.drop_before(onset)
        self._gaps.drop_before(onset - round(self._tail * (1 + 1 / _AFFORDABLE)))

    def _shadowed(self, began: int) -> tuple[np.ndarray, np.ndarray]:
        """Each gap with its shadow, as starts and stops."""
        starts, stops = self._gaps.stretches()
        since = np.maximum(starts - np.r_[began, stops[:-1]], 0)
        return starts, stops + np.minimum(_AFFORDABLE * since, self._tail).astype(np.int64)
