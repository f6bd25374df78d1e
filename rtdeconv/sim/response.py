"""A virtual person's true response, from brainstem to cortex."""

import math
import re
from dataclasses import dataclass
from functools import lru_cache
from typing import ClassVar, NamedTuple

import numpy as np

from rtdeconv.base.condition import Condition
from rtdeconv.sim.audiogram import EARS, Audiogram

RESPONSE_LENGTH = 0.6  # s; every response is exactly zero from here on
DEFAULT_THRESHOLD = 20.0  # dB nHL
UNSTATED_LEVEL = 60.0  # dB nHL, for a label that names no level
PE_SPL_AT_0_NHL = 35.0
# The virtual earphone: what to add to a level to get dB nHL.
_TO_NHL = {"nhl": 0.0, "fs": 100.0, "pespl": -PE_SPL_AT_0_NHL}
_POLARITIES = {"condensation": 1, "rarefaction": -1, "alternating": 0, "random": 0}
_REFERENCE = UNSTATED_LEVEL - DEFAULT_THRESHOLD  # dB above threshold at which WAVES holds


class Wave(NamedTuple):
    """One smooth bump of a response."""

    latency: float  # s
    amplitude: float  # µV
    reach: float  # s; the wave is zero farther than this from its peak


# The typical person's response to a click 40 dB above threshold.
WAVES = {
    "I": Wave(0.0017, 0.20, 0.0008),
    "II": Wave(0.0028, 0.08, 0.0007),
    "III": Wave(0.0039, 0.28, 0.0009),
    "V": Wave(0.0057, 0.50, 0.0013),
    "SN10": Wave(0.0080, -0.30, 0.0022),
    "P0": Wave(0.0125, 0.15, 0.0040),
    "Na": Wave(0.0185, -0.80, 0.0085),
    "Pa": Wave(0.0300, 1.10, 0.0120),
    "Nb": Wave(0.0420, -0.70, 0.0130),
    "P1": Wave(0.0580, 1.20, 0.0240),
    "N1": Wave(0.1000, -3.00, 0.0500),
    "P2": Wave(0.1750, 2.60, 0.0800),
    "N2": Wave(0.2800, -0.90, 0.1300),
}
# What a sound adds when it breaks a pattern: the mismatch negativity, and a small P3a.
MISMATCH = (Wave(0.170, -2.5, 0.090), Wave(0.290, 1.2, 0.090))
_PULSE = "pulse"  # the class that ``rtdeconv speech`` makes of a voice
_FOLLOWS = 0.012  # s; later waves cannot follow a voice's pulses, and shrink with their latency


class Heard(NamedTuple):
    """What the subject takes from a condition, or else from a label."""

    level: float  # dB nHL
    ear: str  # "left", "right" or ""
    frequency: float | None  # Hz; None for a click
    polarity: int  # 1 for condensation, -1 for rarefaction, 0 for each in turn
    deviant: bool = False  # it breaks the pattern of the sounds before it
    voiced: bool = False  # it is one of a voice's glottal pulses


@lru_cache(maxsize=1024)
def read_condition(played: Condition) -> Heard:
    """A calibration's word for the level comes before the virtual earphone's."""
    level, unit = played.nhl, (played.unit or "")[2:].lower()
    if level is None and played.level is not None and unit in _TO_NHL:
        level = played.level + _TO_NHL[unit]
    return Heard(
        UNSTATED_LEVEL if level is None else level,
        played.ear if played.ear in EARS else "",
        played.frequency,
        _POLARITIES[played.polarity or "rarefaction"],
        voiced=played.variant == _PULSE,
    )


@lru_cache(maxsize=1024)
def read_label(label: str) -> Heard:
    """Read words such as ``left``, ``1000Hz`` and ``-50dBFS``; other words are ignored."""
    level, ear, frequency, polarity = UNSTATED_LEVEL, "", None, _POLARITIES["rarefaction"]
    for word in label.lower().split():
        if word in EARS:
            ear = word
        elif word in _POLARITIES:
            polarity = _POLARITIES[word]
        elif match := re.fullmatch(r"([-+]?\d{1,3}(?:\.\d+)?)db(nhl|fs|pespl)", word):
            level = float(match[1]) + _TO_NHL[match[2]]
        elif match := re.fullmatch(r"(\d{1,6}(?:\.\d+)?)(k?)hz", word):
            frequency = float(match[1]) * (1000 if match[2] else 1)
    return Heard(level, ear, frequency, polarity, voiced=_PULSE in label.lower().split())


@dataclass(frozen=True)
class Person:
    """The typical person: waves at textbook latencies, whatever the rate and the polarity.

    The waves shrink and slow as the level falls, and vanish at the threshold. Low tones answer
    later and more weakly than high ones, and the left ear a little later than the right.
    `people.draw_person` makes people who are harder to measure.
    """

    audiogram: Audiogram
    adapts: ClassVar[bool] = False

    def waves(self, sound: Heard, rate: float = 0.0) -> dict[str, Wave]:
        """The bumps that make up the neural response, at `rate` such sounds a second."""
        above = min(sound.level - self.audiogram.at(sound.ear, sound.frequency), 100.0)
        if above <= 0:
            return {}
        size = math.sqrt(above / _REFERENCE)
        delay = 0.0012 * (math.exp((_REFERENCE - above) / 35) - 1)  # wave V: 2.6 ms at threshold
        if sound.frequency is not None:
            ratio = min(max(sound.frequency, 125.0), 16000.0) / 4000
            delay += 0.002 * (ratio**-0.5 - 0.5)  # travel along the cochlea
            size *= 0.8 * min(ratio, 1.0) ** 0.15
        if sound.ear == "left":
            delay += 0.0002
            size *= 0.85
        return {
            name: Wave(peak + delay * math.sqrt(peak / WAVES["V"].latency), size * height, reach)
            for name, (peak, height, reach) in WAVES.items()
        }

    def microphonic(self, times: np.ndarray, sound: Heard) -> np.ndarray:
        """The hair cells' copy of the sound in µV, for condensation."""
        return np.zeros(times.shape)

    def response(self, times: np.ndarray, sound: Heard, rate: float = 0.0) -> np.ndarray:
        """The response in µV at `times`, in seconds after the sound reaches the ear."""
        response = sound.polarity * self.microphonic(times, sound)
        waves = list(self.waves(sound, rate).values())
        for wave in [*waves, *MISMATCH] if waves and sound.deviant else waves:
            inside = np.abs(times - wave.latency) < wave.reach
            phase = (times[inside] - wave.latency) / wave.reach
            size = wave.amplitude / (max(wave.latency / _FOLLOWS, 1) if sound.voiced else 1)
            response[inside] += size * np.square(np.cos(np.pi / 2 * phase) ** 2)
        return response


TYPICAL = Person(Audiogram.flat(DEFAULT_THRESHOLD))


def fade(times: np.ndarray, until: float | None) -> np.ndarray | float:
    """The factor that brings a response smoothly to zero by the latency `until`."""
    if until is None:
        return 1.0
    return np.sin(np.pi / 2 * np.clip((until - times) / (0.2 * until), 0, 1)) ** 2


def true_response(
    times: np.ndarray,
    label: str = "click",
    threshold: float = DEFAULT_THRESHOLD,
    until: float | None = None,
) -> np.ndarray:
    """The typical person's response in µV at `times` (s) to the stimulus that `label` names.

    Parameters
    ----------
    threshold
        The hearing threshold in dB nHL.
    until
        Fade the response out so that it is zero from this latency on. Later waves that fall
        outside an analysis window act as noise in it; this removes them.
    """
    times = np.asarray(times, dtype=float)
    return Person(Audiogram.flat(threshold)).response(times, read_label(label)) * fade(times, until)
