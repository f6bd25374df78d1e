"""The virtual subject's true response, from brainstem to cortex."""

import math
import re
from typing import NamedTuple

import numpy as np

RESPONSE_LENGTH = 0.6  # s; every response is exactly zero from here on
DEFAULT_THRESHOLD = 20.0  # dB nHL
UNSTATED_LEVEL = 60.0  # dB nHL, for a label that names no level
# The virtual earphone: what to add to a level to get dB nHL.
_TO_NHL = {"nhl": 0.0, "fs": 100.0, "pespl": -35.0}
_REFERENCE = UNSTATED_LEVEL - DEFAULT_THRESHOLD  # dB above threshold at which WAVES holds


class Wave(NamedTuple):
    """One wave of the response to a click 40 dB above threshold."""

    latency: float  # s
    amplitude: float  # µV
    reach: float  # s; the wave is zero farther than this from its peak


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


class Sound(NamedTuple):
    """What the subject takes from a label."""

    level: float  # dB nHL
    ear: str  # "left", "right" or ""
    frequency: float | None  # Hz; None for a click


def read_label(label: str) -> Sound:
    """Read words such as ``left``, ``1000Hz`` and ``-50dBFS``; other words are ignored."""
    level, ear, frequency = UNSTATED_LEVEL, "", None
    for word in label.lower().split():
        if word in ("left", "right"):
            ear = word
        elif match := re.fullmatch(r"([-+]?\d{1,3}(?:\.\d+)?)db(nhl|fs|pespl)", word):
            level = float(match[1]) + _TO_NHL[match[2]]
        elif match := re.fullmatch(r"(\d{1,6}(?:\.\d+)?)(k?)hz", word):
            frequency = float(match[1]) * (1000 if match[2] else 1)
    return Sound(level, ear, frequency)


def true_response(
    times: np.ndarray,
    label: str = "click",
    threshold: float = DEFAULT_THRESHOLD,
    until: float | None = None,
) -> np.ndarray:
    """The response in µV at `times` (seconds after the sound) to the stimulus that `label` names.

    The waves shrink and slow as the level falls, and vanish at `threshold`. Low tones answer
    later and more weakly than high ones, and the left ear a little later than the right.

    Parameters
    ----------
    threshold
        The subject's hearing threshold in dB nHL.
    until
        Fade the response out so that it is zero from this latency on. Later waves that fall
        outside an analysis window act as noise in it; this removes them.
    """
    times = np.asarray(times, dtype=float)
    response = np.zeros(times.shape)
    sound = read_label(label)
    above = min(sound.level - threshold, 100.0)
    if above <= 0:
        return response

    size = math.sqrt(above / _REFERENCE)
    delay = 0.0012 * (math.exp((_REFERENCE - above) / 35) - 1)  # wave V: 2.6 ms at threshold
    if sound.frequency is not None:
        ratio = min(max(sound.frequency, 125.0), 16000.0) / 4000
        delay += 0.002 * (ratio**-0.5 - 0.5)  # travel along the cochlea
        size *= 0.8 * min(ratio, 1.0) ** 0.15
    if sound.ear == "left":
        delay += 0.0002
        size *= 0.85

    for wave in WAVES.values():
        peak = wave.latency + delay * math.sqrt(wave.latency / WAVES["V"].latency)
        phase = (times - peak) / wave.reach
        inside = np.abs(phase) < 1
        response[inside] += size * wave.amplitude * np.cos(np.pi / 2 * phase[inside]) ** 4
    if until is not None:
        response *= np.sin(np.pi / 2 * np.clip((until - times) / (0.2 * until), 0, 1)) ** 2
    return response
