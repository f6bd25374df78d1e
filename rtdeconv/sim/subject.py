"""A virtual subject with electrodes on: sounds in, EEG out. It knows no clock."""

import heapq
import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from functools import lru_cache
from typing import Any, Self

import numpy as np

from rtdeconv.base.errors import InputError
from rtdeconv.base.labels import split_amplitude
from rtdeconv.base.notes import like
from rtdeconv.sim.adaptation import History
from rtdeconv.sim.audiogram import Audiogram
from rtdeconv.sim.background import Background
from rtdeconv.sim.people import draw_person
from rtdeconv.sim.response import RESPONSE_LENGTH, TYPICAL, Heard, Person, fade

TRIGGER = "Trigger"
LOOPBACK = "Loopback"
LOOPBACK_SIZE = 100_000.0  # µV

_SITES = (
    "Cz Fz FCz Pz C3 C4 F3 F4 FC1 FC2 CP1 CP2 P3 P4 FC5 FC6 "
    "CP5 CP6 F7 F8 T7 T8 P7 P8 AF3 AF4 Fp1 Fp2 PO3 PO4 O1 O2"
)
_PHASES = 16  # an onset between two samples is placed to this fraction of a sample
_PULSE = 0.001  # s; the width of trigger and loopback pulses
_MAX_CODE = 255
_LIMITS = {
    "sfreq": (100, 100_000),
    "n_channels": (1, 256),
    "seed": (0, 2**63),
    "noise": (0, 1e6),
    "exponent": (0, 2),
    "hum": (0, 1e6),
    "mains": (1, 1000),
    "offset": (-1e7, 1e7),
    "blinks": (0, 120),
    "muscle": (0, 60),
    "heartbeat": (0, 1e6),
    "shared": (0, 1),
    "tube": (0, 0.01),
}


def check_limits(owner: object, limits: dict[str, tuple[float, float]]) -> None:
    """Refuse an attribute that lies outside its limits or is NaN; None passes."""
    for name, (low, high) in limits.items():
        value = getattr(owner, name)
        if value is not None and not low <= value <= high:
            raise InputError(f"{name} must be between {low:g} and {high:g}, not {value}.")


def _at_scalp(
    person: Person, sound: Heard, rate: float, tube: float, until: float | None, times: np.ndarray
) -> np.ndarray:
    return person.response(times - tube, sound, rate) * fade(times, until)


@lru_cache(maxsize=1024)
def _waveform(
    person: Person,
    sound: Heard,
    rate: float,
    tube: float,
    until: float | None,
    sfreq: float,
    phase: int,
) -> np.ndarray:
    length = min(until or RESPONSE_LENGTH, RESPONSE_LENGTH)
    lags = np.arange(math.ceil(length * sfreq) + 2) - phase / _PHASES
    return _at_scalp(person, sound, rate, tube, until, lags / sfreq)


@dataclass(eq=False)
class Subject:
    """EEG in µV that answers the sounds it is told of, whatever the chunks it is read in.

    Parameters
    ----------
    noise, exponent
        RMS in µV of each channel's noise, whose power falls as 1/f^exponent.
    hum, mains
        Peak size in µV and frequency in Hz of mains hum.
    offset
        The electrodes' constant offset in µV.
    blinks
        Blinks a minute, each 150 µV and 0.3 s.
    muscle
        Bursts of muscle a minute, each 0.2 to 2 s long and about 20 µV RMS.
    heartbeat
        Peak size in µV of the heartbeat.
    shared
        The share of the noise's power, and of the muscle's, that all channels have in common.
    person
        Who answers; see `draw_person`. By default it is the typical `Person`.
    threshold
        The typical person's threshold in dB nHL, 20 by default.
    tube
        Seconds that the sound takes from the earphone to the ear. Trigger and loopback do not wait.
    until
        See `true_response`.
    trigger
        Add a channel with a 1 ms pulse from the sample nearest each onset. Its height is the
        label if that is a number up to 255, else 1, 2, ... in order of first use (see `codes`).
    loopback
        Add a channel with an analog copy of each click, 100 mV high.
    """

    sfreq: float = 16384.0
    n_channels: int = 1
    _: KW_ONLY
    seed: int = 0
    noise: float = 4.0
    exponent: float = 1.0
    hum: float = 1.0
    mains: float = 50.0
    offset: float = 0.0
    blinks: float = 0.0
    muscle: float = 0.0
    heartbeat: float = 0.0
    shared: float = 0.0
    person: Person | None = None
    threshold: float | None = None
    tube: float = 0.0
    until: float | None = None
    trigger: bool = False
    loopback: bool = False

    def __post_init__(self) -> None:
        check_limits(self, _LIMITS | {"until": (0.001, math.inf)})
        if self.person and self.threshold is not None:
            raise InputError("A person has thresholds of their own. Give person or threshold.")
        self._person = self.person or TYPICAL
        if self.threshold is not None:
            self._person = Person(Audiogram.flat(self.threshold))
        self._history = History(self._person.adapts)
        names = _SITES.split()[: self.n_channels]
        names += [f"E{n + 1}" for n in range(len(names), self.n_channels)]
        rows = [(name, "microvolts", "EEG") for name in names]
        rows += [(TRIGGER, "", "Trigger")] * self.trigger
        rows += [(LOOPBACK, "microvolts", "AUX")] * self.loopback
        self.labels, self.units, self.types = zip(*rows, strict=True)
        self.gains = 0.4 + 0.6 * 0.85 ** np.arange(self.n_channels)  # largest at the vertex
        self.codes: dict[str, int] = {}
        self.position = 0  # samples read
        self._background = Background(
            self.sfreq,
            self.n_channels,
            self.seed,
            noise=self.noise,
            exponent=self.exponent,
            hum=self.hum,
            mains=self.mains,
            offset=self.offset,
            blinks=self.blinks,
            muscle=self.muscle,
            heartbeat=self.heartbeat,
            shared=self.shared,
        )
        self._waiting: list[tuple[float, str]] = []
        # What sounds already begun add to samples not yet read: response, trigger, loopback.
        self._ahead = np.zeros((3, 0))
        self._cursor = 0

    @classmethod
    def draw(cls, seed: int, hearing: str = "normal", **options: Any) -> Self:
        """The person of `draw_person`, as restless as they happen to be. `options` overrule."""
        person = draw_person(seed, hearing)
        rng = np.random.default_rng([seed, 4])
        drawn: dict[str, Any] = {
            "person": person,
            "noise": rng.lognormal(math.log(6), 0.3),
            "muscle": rng.uniform(1, 8),
            "heartbeat": rng.uniform(2, 15),
            "shared": rng.uniform(0.5, 0.85),
        }
        return cls(seed=seed, **drawn | options)

    def truth(self, times: np.ndarray, label: str = "click") -> np.ndarray:
        """The true response on each EEG channel, (n_channels, n_times).

        Where it depends on polarity or context, it is the mean over the sounds read so far.
        """
        times = np.asarray(times, dtype=float)
        response = sum(
            share * _at_scalp(self._person, *state, self.tube, self.until, times)
            for state, share in self._history.shares(label).items()
        )
        return np.outer(self.gains, response)

    def hear(
        self, onsets: Sequence[float] | np.ndarray, labels: Sequence[str] | None = None
    ) -> None:
        """Announce sounds at `onsets`, in samples from the first; fractions count.

        A label may hold an amplitude, as a marker's text does, which scales the response.
        Of a sound announced late, only the part of the response not yet read appears.
        """
        labels = ["click"] * len(onsets) if labels is None else labels
        for onset, label in zip(onsets, labels, strict=True):
            heapq.heappush(self._waiting, (float(onset), like(str(label), label)))

    def read(self, n: int) -> np.ndarray:
        """The next `n` samples, (len(labels), n): the EEG, then trigger and loopback if any."""
        needed = n + math.ceil(RESPONSE_LENGTH * self.sfreq) + 4
        if self._cursor + needed > self._ahead.shape[1]:
            rest = self._ahead[:, self._cursor :]
            self._ahead = np.pad(rest, [(0, 0), (0, 3 * needed - n - rest.shape[1])])
            self._cursor = 0
        while self._waiting and self._waiting[0][0] < self.position + n:
            self._sound(*heapq.heappop(self._waiting))
        response, trigger, loopback = self._ahead[:, self._cursor : self._cursor + n]
        self._cursor += n
        self.position += n
        eeg = self._background.read(n) + self.gains[:, None] * response
        return np.vstack([eeg, *[trigger] * self.trigger, *[loopback] * self.loopback])

    def record(
        self, duration: float, intervals: tuple[float, float], label: str = "click"
    ) -> tuple[np.ndarray, np.ndarray]:
        """Play a jittered train for the next `duration` seconds, with no amplifier in the way.

        Returns what `read` gives, and the onsets as indices into it.

        Examples
        --------
        >>> eeg, onsets = Subject.draw(7, sfreq=8000).record(2, (0.02, 0.03), "left 1kHz 40dBnHL")
        >>> eeg.shape
        (1, 16000)
        """
        if not 0.001 <= intervals[0] <= intervals[1]:
            raise InputError("Intervals must be at least 1 ms, the shorter one first.")
        n = round(duration * self.sfreq)
        rng = np.random.default_rng([self.seed, 5, self.position])
        times = np.cumsum(rng.uniform(*intervals, math.ceil(duration / intervals[0])))
        onsets = np.round(times * self.sfreq).astype(int)
        onsets = onsets[onsets < n]
        self.hear(self.position + onsets, [label] * len(onsets))
        return self.read(n), onsets

    def _sound(self, onset: float, label: str) -> None:
        first, phase = divmod(round(onset * _PHASES), _PHASES)
        text, amplitude = split_amplitude(label)
        label = like(text, label)
        if not abs(amplitude) > 0:
            return
        state = self._history.add(onset / self.sfreq, label)
        waveform = _waveform(self._person, *state, self.tube, self.until, self.sfreq, phase)
        self._add(0, first, amplitude * waveform)
        width = max(round(_PULSE * self.sfreq), 1)
        if self.trigger:
            at = round(onset) - self.position + self._cursor
            self._ahead[1, max(at, self._cursor) : max(at + width, 0)] = self._code(label)
        if self.loopback:
            self._add(2, round(onset), LOOPBACK_SIZE * np.exp(-4 * np.arange(width) / width))

    def _add(self, row: int, first: int, values: np.ndarray) -> None:
        values = values[max(self.position - first, 0) :]
        at = self._cursor + max(first - self.position, 0)
        self._ahead[row, at : at + len(values)] += values

    def _code(self, label: str) -> int:
        if label.isdecimal() and len(label) <= 3 and 0 < int(label) <= _MAX_CODE:
            return int(label)
        if len(self.codes) < _MAX_CODE:
            self.codes.setdefault(label, len(self.codes) + 1)
        return self.codes.get(label, _MAX_CODE)
