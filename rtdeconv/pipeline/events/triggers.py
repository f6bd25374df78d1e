"""Onsets and sample counts that travel in a channel of the EEG. Positions are sample numbers."""

from collections import deque

import numpy as np

Onset = tuple[int, str]  # sample and text


def _held(values: np.ndarray, keep: np.ndarray, before: float) -> np.ndarray:
    """`before`, then `values` with each one outside `keep` replaced by the one before it."""
    joined = np.concatenate([[before], values])
    if keep.all():
        return joined
    latest = np.where(keep, np.arange(1, len(joined)), 0)
    return joined[np.maximum.accumulate(np.concatenate([[0], latest]))]


class DigitalTrigger:
    """Codes on a digital input.

    -1 and NaN mean "unchanged". Bits that have never left their first state, such as unused
    inputs that idle high, are no part of a code.

    Parameters
    ----------
    edge : {"rising", "falling", "change"}
        An onset is a bit going high, a bit going low, or any change to a code other than 0.
    """

    def __init__(self, mask: int, edge: str, sfreq: float) -> None:
        self._mask, self._edge = mask, edge
        self._pulse = round(0.1 * sfreq)
        self.value = 0.0  # the newest raw value
        self.fractional = False  # the channel has held values that are no codes
        self.restart(0)

    def restart(self, position: int) -> None:
        self._n = self._start = position
        self._word: int | None = None
        self._stuck = 0
        self._unchanged = False
        self._waiting: tuple[int, int] | None = None  # an onset on the newest sample

    def find(self, values: np.ndarray) -> list[Onset]:
        """The onsets among the next samples; one on the last sample waits for the next call."""
        values = values.astype(float)
        start, self._n = self._n, self._n + len(values)
        found = [self._waiting] if self._waiting else []
        if self._word is None or (values != self.value).any():
            self._scan(values, start, found)
        self.value = float(values[-1])
        self._waiting = found.pop() if found and found[-1][0] == self._n - 1 else None
        return [(position, str(code)) for position, code in found]

    def _scan(self, values: np.ndarray, start: int, found: list[tuple[int, int]]) -> None:
        given = (np.abs(values) < 2**53) & (values != -1)
        whole = np.rint(np.where(given, values, 0))
        self.fractional |= bool((np.abs(whole - values)[given] > 0.01).any())
        flip = self._mask if self._edge == "falling" else 0
        words = (whole.astype(np.int64) & self._mask) ^ flip
        if self._word is None:
            self._word = self._stuck = int(words[0])
        words = _held(words, given, self._word).astype(np.int64)
        # Where the stream sends only changes, a code that is sent again is a new onset.
        unchanged = np.concatenate([[self._unchanged], values == -1])
        again = given & unchanged[:-1]
        self._word, self._unchanged = int(words[-1]), bool(unchanged[-1])
        for index in np.flatnonzero((words[1:] != words[:-1]) | again).tolist():
            before, word, position = int(words[index]), int(words[index + 1]), start + index
            if not word and before == self._stuck and position - self._start <= self._pulse:
                found.append((self._start, before))  # the stream began within a pulse
            self._stuck &= word
            code = word & ~self._stuck
            if not code or not (word & ~before or again[index] or self._edge == "change"):
                continue
            if found and found[-1][0] == position - 1 and code & found[-1][1] == found[-1][1]:
                found[-1] = (position - 1, code)  # a port's bits do not all switch at once
            else:
                found.append((position, code))


class AnalogTrigger:
    """Sounds or sync pulses on an analog input, of either polarity.

    An onset is the first sample beyond `threshold` from the channel's resting level, after at
    least `holdoff` samples within it. That level is updated every `tick` samples.
    """

    LABEL = "trigger"

    def __init__(self, threshold: float, holdoff: int, tick: int) -> None:
        self.threshold, self._holdoff, self._tick = threshold, holdoff, tick
        self._peaks: deque[float] = deque(maxlen=12)
        self.restart(0)

    @property
    def peak(self) -> float:
        """The largest recent distance from the resting level."""
        return max(self._peaks, default=0.0)

    def restart(self, position: int) -> None:
        self._n = position
        self._last_beyond = position - 1  # a sound that is under way has no onset
        self._pieces: list[np.ndarray] = []
        self._medians: deque[float] = deque(maxlen=9)
        self._level: float | None = None

    def find(self, values: np.ndarray) -> list[Onset]:
        """The onsets among the next samples, which must not cross a tick."""
        values = values.astype(float)
        self._n += len(values)
        self._pieces.append(values)
        found = self._scan(values)
        if self._n % self._tick == 0:
            values, self._pieces = np.concatenate(self._pieces), []
            finite = values[np.isfinite(values)]
            if finite.size:
                first = self._level is None
                self._medians.append(float(np.median(finite)))
                self._level = float(np.median(self._medians))
                self._peaks.append(float(np.abs(finite - self._level).max()))
                found = self._scan(values) if first else found
        return found

    def _scan(self, values: np.ndarray) -> list[Onset]:
        if self._level is None:
            return []
        beyond = np.flatnonzero(np.abs(values - self._level) >= self.threshold)
        if not beyond.size:
            return []
        beyond += self._n - len(values)
        quiet = np.diff(beyond, prepend=self._last_beyond) - 1
        self._last_beyond = int(beyond[-1])
        return [(position, self.LABEL) for position in beyond[quiet >= self._holdoff].tolist()]


class SampleCounter:
    """A channel that counts samples shows a loss exactly, however small."""

    _PROOF = 32  # samples that it must count one by one before it is believed

    def __init__(self) -> None:
        self._last = np.nan
        self._run = 0
        self._irregular = False

    @property
    def reliable(self) -> bool:
        """Whether no loss could have escaped it."""
        return self._run >= self._PROOF and not self._irregular

    def find(self, values: np.ndarray) -> list[tuple[int, int]]:
        """The index after each loss, with the number of samples lost."""
        # Beyond 2**24, float32 no longer holds every whole number.
        limit = 2**24 if values.dtype == np.float32 else 2**53
        counts = np.where(np.abs(values.astype(float)) < limit, values.astype(float), np.nan)
        steps = np.diff(counts, prepend=self._last)
        if self._run == 0 and np.isnan(self._last):
            steps[0] = 1
        self._last = counts[-1]
        losses, done = [], 0
        for index in np.flatnonzero(steps != 1).tolist():
            believed = self._run + index - done >= self._PROOF
            if believed and steps[index] >= 2:
                losses.append((index, int(steps[index]) - 1))
            else:  # it wrapped, or counts something else
                self._irregular = True
            self._run, done = 0, index
        self._run += len(steps) - done
        return losses
