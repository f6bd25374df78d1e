"""The named waves of an adult, and how plausible a latency is for each. Times are in seconds.

These are priors for a search, never a verdict on a subject. They are rules of thumb with long
tails, most of all on the late side, where hearing losses, infants and uncorrected tubes lie.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from rtdeconv.base.stimulus import Stimulus

Range = tuple[float, float]


@dataclass(frozen=True)
class WavePrior:
    usual: Range  # it is sought only in a window that covers this
    possible: Range | None = None  # if not just `usual`
    parent: str = ""  # the wave that it keeps its distance from, if any
    spacing: Range = (0.0, 0.0)  # its latency less the parent's
    fixed: bool = False  # the user gave the range, so nothing else is assumed


# Parents come first.
WAVES = {
    "V": WavePrior((0.0050, 0.0090), (0.0036, 0.0200)),
    "III": WavePrior((0.0030, 0.0047), (0.0022, 0.0130), "V", (-0.0026, -0.0016)),
    "I": WavePrior((0.0010, 0.0026), (0.0005, 0.0080), "V", (-0.0052, -0.0036)),
    "Na": WavePrior((0.012, 0.025), (0.012, 0.028), "V", (0.008, 0.018)),
    "Pa": WavePrior((0.022, 0.042), None, "Na", (0.007, 0.020)),
    "P1": WavePrior((0.045, 0.085), None, "Pa", (0.015, 0.055)),
    "N1": WavePrior((0.075, 0.150), None, "P1", (0.025, 0.080)),
    "P2": WavePrior((0.140, 0.260), None, "N1", (0.045, 0.140)),
}

_LEVELS = (80.0, 60.0, 40.0, 20.0)  # dB nHL that an unknown level may be
# What an unknown sound may be, by the frequency of its tone, and how plausible that is.
_SOUNDS = {None: 1.0, 2000.0: 0.7, 500.0: 0.3}
_LOUD, _LOUD_V = 80.0, 0.0054  # a click's wave V comes no earlier at levels above this
_PER_DB = 0.000035  # the clinic's 0.35 ms for each 10 dB softer
_TRAVEL = 0.0017  # a loud 1 kHz tone's lag behind a click; it doubles 60 dB lower
_EARLY, _LATE = 0.0013, 0.0020  # wave V is half as plausible this far from where it is expected
_V_FALL_OFF = 6  # the power beyond that; the muscle behind the ear answers later, and far larger
_MICROPHONIC_FROM, _MICROPHONIC_UP_TO = 60.0, 1000.0  # dB nHL and Hz
_SOFT_EDGE = 0.2  # of a range's width; this far outside it, a latency is half as plausible


def is_trough(name: str) -> bool:
    return name.startswith("N")


def may_be_microphonic(name: str, stimulus: Stimulus) -> bool:
    """Whether the cochlea's copy of the tone would look like this wave, and be as large."""
    loud = stimulus.level is None or stimulus.level > _MICROPHONIC_FROM
    return name in ("I", "III") and loud and (stimulus.frequency or np.inf) <= _MICROPHONIC_UP_TO


def with_changes(changes: Mapping[str, Range | None] | None) -> dict[str, WavePrior]:
    """The standard waves with the user's ranges; None removes a wave."""
    waves = dict(WAVES)
    for name, latencies in (changes or {}).items():
        if latencies is None:
            waves.pop(name, None)
        else:
            waves[name] = WavePrior((float(latencies[0]), float(latencies[1])), fixed=True)
    return waves


def _half_at_one(distance: np.ndarray, power: int = 4) -> np.ndarray:
    return 1 / (1 + distance**power)


def within(values: np.ndarray, usual: Range, edge: float | None = None) -> np.ndarray:
    """A plausibility: 1 inside the range, a half at `edge` outside it, and then quickly less."""
    low, high = usual
    outside = np.maximum(np.maximum(low - values, values - high), 0)
    return _half_at_one(outside / (edge or _SOFT_EDGE * (high - low)))


def plausibility(
    name: str, sought: Mapping[str, WavePrior], times: np.ndarray, stimulus: Stimulus
) -> np.ndarray:
    """From 0 to 1 at each of `times`, wherever the other waves that are `sought` lie."""
    wave = sought[name]
    low, high = wave.possible or wave.usual
    possible = (low <= times) & (times <= high)
    if name == "V" and not wave.fixed:
        return possible * _wave_v(times, stimulus)
    return possible * (1.0 if wave.parent in sought else within(times, wave.usual))


def _travel(frequency: float | None, level: float) -> float:
    return _TRAVEL * (1000 / frequency) ** 0.5 * (1 + _softer(level) / 60) if frequency else 0.0


def _softer(level: float) -> float:
    return min(max(_LOUD - level, 0.0), _LOUD)


def expected_v(frequency: float | None, level: float | None) -> float:
    """Wave V's latency for a tone, or a click if `frequency` is None. An unknown level is loud."""
    level = _LOUD if level is None else level
    return _LOUD_V + _PER_DB * _softer(level) + _travel(frequency, level)


def _wave_v(times: np.ndarray, stimulus: Stimulus) -> np.ndarray:
    if stimulus.sound is None:
        sounds = _SOUNDS
    elif stimulus.sound in ("click", "tone"):
        sounds = {stimulus.frequency: 1.0}
    else:  # a chirp's latency depends on which of its ends is called the onset
        return np.ones(times.shape)
    levels = _LEVELS if stimulus.level is None else (stimulus.level,)
    best = np.zeros(times.shape)
    for frequency, weight in sounds.items():
        for level in levels:
            late = times - expected_v(frequency, level)
            spread = np.where(late < 0, _EARLY, _LATE) + 0.15 * _travel(frequency, level)
            best = np.maximum(best, weight * _half_at_one(late / spread, _V_FALL_OFF))
    return best
