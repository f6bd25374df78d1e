"""An amplifier and its LSL app, faults included, on injected time."""

import math
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from rtdeconv.base.items import SIMULATED_EEG, Chunk, ClockOffset, Item, Lost, Stream
from rtdeconv.sim.faults import EEG_FAULTS, Fault, Quirks
from rtdeconv.sim.response import RESPONSE_LENGTH
from rtdeconv.sim.subject import Subject

UNIX_OFFSET = 1.8e9  # s between Unix time and the LSL clock
RAIL = 262_144.0  # µV

_OFFSET_INTERVAL = 2.0  # s between clock offsets
_OFFSET_ERROR = 20e-6  # s
_LONGEST_STALL = 0.05  # s
_BIOSEMI_STATUS = -8_192_000  # the upper bits of a Mk2's status word
_COUNTER_WRAP = 2**24  # float32 counts exactly up to here


def _after(fault: Fault, subject: Subject) -> Subject:
    if fault.kind == "restart-rate":
        return replace(subject, sfreq=subject.sfreq / 2)
    if fault.kind == "restart-channels":
        return replace(subject, n_channels=subject.n_channels + 1)
    return subject


class Amplifier:
    """Samples a `Subject` from the LSL time `start` on. Its streams get the odd ids."""

    def __init__(
        self,
        subject: Subject,
        quirks: Quirks,
        faults: Iterable[Fault],
        start: float,
        name: str = SIMULATED_EEG,
    ) -> None:
        self.subject = subject
        self._quirks, self._start, self._name = quirks, start, name
        ours = (fault for fault in faults if fault.kind in EEG_FAULTS)
        self._coming = deque(sorted(ours, key=lambda fault: fault.at))
        self._active: list[Fault] = []
        self._rng = np.random.default_rng([subject.seed, 1])
        self._origin = start  # when the present subject's first sample was taken
        self._sounds: deque[tuple[float, str]] = deque()  # for a subject made at a restart
        self._id = -1
        self._open = False
        self._closed_until = self._stamped = self._delivered = self._next_offset = start
        self._shift = quirks.clock_offset + UNIX_OFFSET * quirks.unix_time
        self._last_code = 0.0
        for fault in self._coming:  # refuse now what would fail at the restart
            subject = _after(fault, subject)

    @property
    def rate(self) -> float:
        """Samples per second of LSL time."""
        return self.subject.sfreq * (1 + self._quirks.drift * 1e-6)

    def sample_at(self, times: np.ndarray) -> np.ndarray:
        """Fractional sample numbers, lost samples included, of true LSL times."""
        return (times - self._origin) * self.rate

    def time_of(self, samples: np.ndarray) -> np.ndarray:
        """The inverse of `sample_at`."""
        return self._origin + samples / self.rate

    def hear(self, times: np.ndarray, labels: list[str]) -> None:
        """Sounds reach the ear at these true LSL times."""
        self.subject.hear(self.sample_at(times), labels)
        self._sounds.extend(zip(times, labels, strict=True))

    def run(self, until: float) -> Iterator[tuple[float, Item]]:
        """Take every whole chunk up to `until`; yield each item with the time it arrives."""
        while True:
            now = self._origin + self.subject.position / self.rate
            size = max(round(self._quirks.chunk * self.subject.sfreq), 1)
            if now + (size - 1) / self.rate > until:
                return
            while self._sounds and self._sounds[0][0] < now - RESPONSE_LENGTH:
                self._sounds.popleft()
            if self._coming and self._start + self._coming[0].at <= now:
                yield from self._begin(self._coming.popleft(), now)
            elif (missing := round((self._closed_until - now) * self.rate)) > 0:
                self.subject.read(min(missing, size))
            else:
                yield from self._send(size, now)

    def _begin(self, fault: Fault, now: float) -> Iterator[tuple[float, Item]]:
        if fault.kind == "jump":
            self._shift += fault.seconds
        elif fault.kind == "stall":
            self._stamped = max(self._stamped, now + fault.seconds)
        elif fault.kind == "hold":
            self._delivered = max(self._delivered, now + fault.seconds)
        elif fault.kind in ("nan", "flat", "clip"):
            self._active.append(replace(fault, at=now - self._start))
        else:
            self._closed_until = max(self._closed_until, now + min(fault.seconds, 1e9))
        if fault.kind.startswith("restart") and self._open:
            self._open = False
            self._delivered = max(self._delivered, now)
            yield self._delivered, Lost(self._id, "the sender closed it")
        if (subject := _after(fault, self.subject)) is not self.subject:
            self.subject, self._origin = subject, now
            for time, label in self._sounds:
                subject.hear([(time - now) * self.rate], [label])

    def _send(self, size: int, now: float) -> Iterator[tuple[float, Item]]:
        quirks, rng = self._quirks, self._rng
        if not self._open:
            self._open = True
            self._id += 2
            self._next_offset = now
            yield max(self._delivered, now), self._describe()
        data = self._take(size, now)
        late = rng.exponential(quirks.delay)
        if rng.random() < quirks.stalls:
            late += rng.uniform(0, _LONGEST_STALL)
        self._stamped = max(self._stamped, now + (size - 1) / self.rate + late)
        self._delivered = max(self._delivered, self._stamped)
        if now >= self._next_offset:
            self._next_offset += _OFFSET_INTERVAL
            error = rng.normal(0, _OFFSET_ERROR) if quirks.clock_offset else 0.0
            offset = ClockOffset(self._id, now + quirks.clock_offset, error - quirks.clock_offset)
            yield self._delivered, offset
        # As in LSL, the app stamps a chunk's last sample and the others follow the nominal rate.
        step = 2e-6 if quirks.bursts else 1 / (quirks.declared_rate or self.subject.sfreq)
        last = self._stamped + self._shift + rng.normal(0, quirks.jitter)
        yield self._delivered, Chunk(self._id, data, last - step * np.arange(size - 1, -1, -1))

    def _take(self, size: int, now: float) -> np.ndarray:
        subject, quirks = self.subject, self._quirks
        first = subject.position
        data = subject.read(size)
        eeg = data[: subject.n_channels]
        self._active = [fault for fault in self._active if self._start + fault.end > now]
        for fault in self._active:
            n = math.ceil(min((self._start + fault.end - now) * self.rate, size))
            if fault.kind == "nan":
                eeg[:, :n] = np.nan
            elif fault.kind == "flat":
                eeg[-1, :n] = 0.0
            else:
                swing = np.sin(2 * np.pi * (first + np.arange(n)) / subject.sfreq)
                eeg[-1, :n] = np.clip(eeg[-1, :n] + 5 * RAIL * swing, -RAIL, RAIL)
        if quirks.volts:
            eeg *= 1e-6
        if subject.trigger and quirks.trigger_style == "biosemi":
            data[subject.n_channels] += _BIOSEMI_STATUS
        elif subject.trigger and quirks.trigger_style == "actichamp":
            codes = data[subject.n_channels]
            unchanged = np.diff(codes, prepend=self._last_code) == 0
            self._last_code = codes[-1]
            codes[unchanged] = -1
        if quirks.counter:
            data = np.vstack([data, (first + np.arange(size)) % _COUNTER_WRAP])
        return data.astype(np.float32)

    def _describe(self) -> Stream:
        subject, quirks = self.subject, self._quirks
        labels, units, types = subject.labels, subject.units, subject.types
        if quirks.counter:
            labels, units, types = (*labels, "SampleCounter"), (*units, ""), (*types, "")
        if quirks.unlabelled:
            labels = tuple(str(n + 1) for n in range(len(labels)))
            units = types = ("",) * len(labels)
        sfreq = quirks.declared_rate or subject.sfreq
        return Stream(
            self._id, self._name, "EEG", sfreq, "float32", labels, units, types, role="eeg"
        )
