"""From a stream's raw samples to filtered channels in µV, with NaN where they are unusable."""

import math
from collections import deque

import numpy as np

from rtdeconv.base.items import Stream
from rtdeconv.base.text import listing
from rtdeconv.pipeline.eeg.baseline import SLOW_HIGHPASS, BaselineGuard, usual
from rtdeconv.pipeline.eeg.blinks import BlinkRemover
from rtdeconv.pipeline.eeg.channels import Montage
from rtdeconv.pipeline.eeg.filters import CausalFilter
from rtdeconv.pipeline.reporter import Reporter
from rtdeconv.pipeline.settings import Settings

_CLIP_TIME = 0.002  # s at one value ...
_CLIP_SIZE = 150.0  # ... this many µV from the electrode's usual level
_POP_SIZE, _POP_RATIO = 500.0, 20.0  # µV, and times the usual size, that make the filter ring
_PLAUSIBLE = (0.01, 5000.0)  # µV peak to peak in a tick
_MANY_BLINKS = 10  # a minute
_STRIP_TIME, _STRIP_RATE = 4.0, 250.0

Mark = tuple[int, int, list[int]]  # first sample, end, channels


class StuckSamples:
    """Finds runs of one raw value: long ones anywhere, and short ones at an amplifier's rails."""

    def __init__(self, sfreq: float, n_electrodes: int, flat: float) -> None:
        self._flat = max(round(flat * sfreq), 8)
        self._clip = max(round(_CLIP_TIME * sfreq), 4)
        self._last = np.full((n_electrodes, 1), np.nan)
        self._run = np.zeros((n_electrodes, 1), dtype=int)
        self._stuck = np.zeros((n_electrodes, 1), dtype=bool)
        self._levels: deque[np.ndarray] = deque(maxlen=9)
        self._level = self._usable = self._last
        self._rails = np.full((2, n_electrodes, 1), np.nan)  # where it has clipped: low, high
        self._new_rails = self._rails.copy()
        self._calm = True  # no run is under way, and no rail is known

    def tick(self) -> None:
        """Update each electrode's usual level and its rails."""
        self._usable = np.where(self._stuck | np.isnan(self._last), self._usable, self._last)
        self._levels.append(self._usable)
        self._rails = self._new_rails.copy()
        self._calm &= bool(np.isnan(self._rails).all())
        self._level = np.sort(self._levels, axis=0)[len(self._levels) // 2]

    def blank(self, data: np.ndarray) -> list[tuple[int, int, int]]:
        """Set stuck samples to NaN once they are known to be; return the earlier ones of each
        run as (electrode, start, stop), counted from the start of `data`."""
        same = np.empty(data.shape, dtype=bool)
        np.equal(data[:, :1], self._last, out=same[:, :1])
        np.equal(data[:, 1:], data[:, :-1], out=same[:, 1:])
        self._last = data[:, -1:].copy()
        if self._calm and not same.any():
            return []
        busy = self._run[:, 0] + np.count_nonzero(same, axis=1) >= min(self._clip, self._flat) - 1
        rows = np.flatnonzero(busy | same[:, -1] | np.isfinite(self._rails).any(axis=(0, 2)))
        before, was_stuck = self._run[rows], self._stuck[rows]
        self._run[:], self._stuck[:], self._calm = 0, False, not rows.size
        if not rows.size:
            return []
        at = np.arange(data.shape[1])
        begun = np.maximum.accumulate(np.where(same[rows], -1 - before, at), axis=1)
        length = at - begun + 1
        values, level = data[rows], self._level[rows]
        far = np.abs(values - level) > _CLIP_SIZE
        for row, column in np.argwhere(far & (length == self._clip)).tolist():
            value = values[row, column]
            self._new_rails[int(value > level[row, 0]), rows[row]] = value
        clipped = far & ((length >= self._clip) | (values == self._rails[:, rows]).any(axis=0))
        stuck = (length >= self._flat) | clipped | (was_stuck & (begun < 0))
        self._run[rows], self._stuck[rows] = length[:, -1:] - 1, stuck[:, -1:]
        if not stuck.any():
            return []
        data[rows] = np.where(stuck, np.nan, values)
        found = np.argwhere(stuck & ~np.hstack([was_stuck, stuck[:, :-1]]))
        return [(int(rows[row]), int(begun[row, column]), int(column)) for row, column in found]


class Conditioner:
    """Takes pieces of EEG that do not cross a tick; `tick` must follow the piece that ends one."""

    def __init__(self, stream: Stream, settings: Settings, sfreq: float, report: Reporter) -> None:
        self.montage = Montage(stream, settings)
        count = len(self.montage.electrodes)
        self.filter = CausalFilter(
            sfreq,
            count,
            settings.highpass,
            settings.lowpass,
            settings.notch,
            settings.highpass_order,
        )
        self.bad: list[str] = []  # electrodes with no usable sample in the last tick
        self._stuck = StuckSamples(sfreq, count, settings.flat) if settings.flat else None
        self.hindsight = round((settings.flat or 0) * sfreq) + 8  # samples that marks go back
        self.blinks = None
        if settings.subtract_blinks:
            self.blinks = BlinkRemover(sfreq, count)
            self.hindsight = max(self.hindsight, self.blinks.delay)
        slow = settings.highpass and settings.highpass <= SLOW_HIGHPASS
        self._guard = BaselineGuard(self.filter, count) if slow else None
        self._report = report
        self._n_taken = self._n = 0  # samples, of which the second are filtered
        self._pieces: list[np.ndarray] = []
        self._sizes: deque[np.ndarray] = deque(maxlen=41)
        self._trouble = {kind: np.zeros(count, dtype=bool) for kind in ("nan", "flat")}
        self._troubled_before = {kind: np.zeros(count, dtype=bool) for kind in self._trouble}
        self._stride = max(int(sfreq // _STRIP_RATE), 1)
        self._strip_rate = sfreq / self._stride
        self._strip: deque[np.ndarray] = deque(maxlen=17)  # one array a tick
        self._strip_pieces: list[np.ndarray] = []

    def process(self, raw: np.ndarray) -> tuple[np.ndarray, list[Mark]]:
        """The channels as far as they are ready, and the stretches now known to have been stuck."""
        data = self.montage.pick(raw)
        if math.isnan(data.sum()):
            self._trouble["nan"] |= np.isnan(data.sum(axis=1))
        marks = []
        for electrode, start, stop in self._stuck.blank(data) if self._stuck else ():
            self._trouble["flat"][electrode] = True
            if channels := self.montage.channels_of(electrode):
                marks.append((self._n_taken + start, self._n_taken + stop, channels))
        self._n_taken += data.shape[1]
        return self._filtered(self.blinks.push(data) if self.blinks else data), marks

    def drain(self) -> np.ndarray:
        """The channels for the samples that were held back in case of a blink."""
        return self._filtered(self.blinks.drain() if self.blinks else np.empty(0))

    def _filtered(self, data: np.ndarray) -> np.ndarray:
        if not data.size:
            return np.empty((len(self.montage.names), 0))
        data = self.filter(data)
        self._pieces.append(data)
        mixed = self.montage.mix(data)
        self._strip_pieces.append(mixed[:, -self._n % self._stride :: self._stride].astype("f4"))
        self._n += data.shape[1]
        return mixed

    def restart(self) -> None:
        """The next sample does not follow from the last."""
        self.filter.restart()
        if self._guard:
            self._guard.restart()

    def recent(self) -> tuple[np.ndarray, float]:
        """The last seconds of the channels, thinned, and their rate."""
        empty = np.empty((len(self.montage.names), 0), dtype="f4")
        strip = np.hstack([empty, *self._strip, *self._strip_pieces])
        return strip[:, -math.ceil(_STRIP_TIME * self._strip_rate) :], self._strip_rate

    def tick(self, reject: float | str | None) -> list[Mark]:
        """Judge the samples since the last call, and return the stretches found to be bad."""
        if not self._pieces:
            return []
        data, self._pieces = np.hstack(self._pieces), []
        self._strip.append(np.hstack(self._strip_pieces))
        self._strip_pieces = []
        size = np.fmax.reduce(data, axis=1) - np.fmin.reduce(data, axis=1)
        self.bad = self._named(np.isnan(size))
        self._sizes.append(size)
        usual_size = usual(self._sizes)
        if len(self._sizes) >= 6:
            self._check_amplitude(usual_size)
        self._check_blinks()
        marks = []
        if reject is not None and self._guard:
            for electrode in self._guard.check(data, 0 if isinstance(reject, str) else reject):
                channels = self.montage.channels_of(int(electrode))
                marks += [(self._n - data.shape[1], self._n, channels)] if channels else []
        elif reject is not None:
            self._blank_ringing(size, usual_size)
        if self._stuck:
            self._stuck.tick()
        for kind, what in (("nan", "NaN samples"), ("flat", "Flat or clipped samples")):
            now, before = self._trouble[kind], self._troubled_before[kind]
            if names := self._named(now & ~before):
                message = f"{what} on {listing(names)} are left out. Check the electrodes."
                self._report.fault(kind, message, channels=names)
            self._trouble[kind], self._troubled_before[kind] = np.zeros_like(now), now
        return marks

    def _blank_ringing(self, size: np.ndarray, usual_size: np.ndarray) -> None:
        """Rejection ends when a pop's tail falls below the threshold, and the tail goes on."""
        for electrode in np.flatnonzero(size > np.maximum(_POP_SIZE, _POP_RATIO * usual_size)):
            harmless = max(usual_size[electrode] / _POP_RATIO, 1.0)
            rings = min(math.log(size[electrode] / harmless) / math.log(20), 4)
            self.filter.blank(int(electrode), round(self.filter.ring * rings))

    def _named(self, chosen: np.ndarray) -> list[str]:
        return [self.montage.electrodes[index] for index in np.flatnonzero(chosen)]

    def _check_blinks(self) -> None:
        """Each fit takes a little of the response with it, and no error band knows of that."""
        count = self.blinks.counts["subtracted"] if self.blinks else 0
        if count >= _MANY_BLINKS * max(self._report.now / 60, 1):
            message = (
                "Many blinks are subtracted, which makes the slow waves smaller: by up to a tenth "
                "at 20 blinks a minute. Compare sizes only at like rates of blinking."
            )
            self._report.doubt("blinks", message, "info")

    def _check_amplitude(self, sizes: np.ndarray) -> None:
        live = sizes[sizes > 0]
        size = float(np.median(live)) if live.size else 1.0
        if _PLAUSIBLE[0] <= size <= _PLAUSIBLE[1]:
            return
        fix = "If the stream sends volts, pass --unit V."
        if size > 1:
            fix = "Check the electrodes; if the stream sends another unit, name it with --unit."
        message = f"The EEG is about {size:.2g} µV peak to peak, which is not plausible. {fix}"
        self._report.once("amplitude", message, peak_to_peak=size)
