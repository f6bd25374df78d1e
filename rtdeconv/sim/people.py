"""Virtual people who differ from one another, drawn around published figures."""

import math
from dataclasses import dataclass

import numpy as np

from rtdeconv.base.errors import InputError
from rtdeconv.base.text import quote
from rtdeconv.sim.audiogram import EARS, FREQUENCIES, Audiogram
from rtdeconv.sim.response import PE_SPL_AT_0_NHL, WAVES, Heard, Person, Wave

HEARING = ("normal", "sloping", "one-sided", "conductive", "neural")
_NORMAL = np.array([14.0, 9.0, 5.0, 1.0, -1.0, 4.0])  # dB nHL at FREQUENCIES
_SLOPE = np.array([0.0, 0.05, 0.25, 0.65, 1.0, 1.1])  # share of a sloping loss at each of them
_FULL_RECRUITMENT = 120.0  # dB nHL at which a cochlear loss no longer makes the response smaller
_LOUDEST = 110.0  # dB nHL; the response changes no further
_GROWTH = 21.5  # dB; gives wave V's published sizes at 20, 40 and 60 dB nHL
_RESTED = 10.0  # sounds a second up to which the brainstem does not adapt
_FASTEST = 200.0  # sounds a second from which it adapts no further
_SLOWING = 0.007e-3  # s that wave V is later for each further sound a second
_I_TO_V = 0.0039  # s

# Of each brainstem wave, for a loud click: its place on the way from I (0) to V (1), its size in
# µV, its reach in s, and the dB above threshold from which it shows. The slow wave carries III to
# V, and the dip is the steep fall after V.
_BRAINSTEM = {
    "I": (0.0, 0.22, 0.0008, 30.0),
    "II": (0.27, 0.07, 0.0007, 40.0),
    "III": (0.54, 0.22, 0.0009, 12.0),
    "IV": (0.84, 0.09, 0.0008, 30.0),
    "slow": (0.85, 0.08, 0.0032, 0.0),
    "V": (1.0, 0.24, 0.0011, 0.0),
    "dip": (1.26, -0.10, 0.0012, 0.0),
    "VI": (1.44, 0.07, 0.0009, 25.0),
    "SN10": (1.75, -0.13, 0.0034, 0.0),
}
_LATER = ("P0", "Na", "Pa", "Nb", "P1", "N1", "P2", "N2")
# A later wave is halved at the rate at which this many sounds fall within its latency.
_HALVED_BY = 0.9


@dataclass(frozen=True)
class Ear:
    """What sets one ear apart, besides its thresholds."""

    gap: float  # dB lost before the cochlea; the thresholds include it
    delay: float  # s, of every wave
    conduction: float  # s from wave I to wave V
    size: float  # factor on the waves after II


@dataclass(frozen=True, kw_only=True)
class DrawnPerson(Person):
    """A person made by `draw_person`."""

    adapts = True

    left: Ear
    right: Ear
    size: float  # factor on every wave
    slowing: float  # factor on the delay that a softer sound brings
    travel: float  # factor on a tone's time along the cochlea
    microphonic_size: float  # µV, 80 dB above threshold
    sizes: tuple[float, ...]  # a factor for each wave
    shifts: tuple[float, ...]  # of each wave, in standard deviations

    def waves(self, sound: Heard, rate: float = 0.0) -> dict[str, Wave]:
        ear, level, above = self._reach_cochlea(sound)
        if above <= 0:
            return {}
        latency = self._wave_v(level, sound.frequency)
        # Far from the cochlea's base, and near threshold, nerve fibres fire less in step.
        lateness = max(latency - 0.0056, 0.0)
        blur = 1 + lateness / 0.0045
        size = self.size * (1.0 if sound.frequency is None else 0.75)
        hurry = min(max(rate - _RESTED, 0.0), _FASTEST)
        first = latency - _I_TO_V + ear.delay
        span = ear.conduction + 0.7 * _SLOWING * hurry
        first += 0.3 * _SLOWING * hurry

        waves = {}
        traits = zip(self.sizes, self.shifts, strict=True)
        for name, (place, amplitude, reach, shows_from) in _BRAINSTEM.items():
            factor, shift = next(traits)
            amplitude *= size * factor * _grown(above - shows_from)
            amplitude /= 1 + hurry / (90 if place < 0.5 else 400)
            if shows_from:  # the sharp waves cancel as they blur
                amplitude /= blur
            if place > 0.5:
                amplitude *= ear.size
            scatter = 0.0 if name in ("I", "V") else 0.02 * shift
            past_v = max(place - 1, 0.0) * _I_TO_V * blur
            peak = first + (min(place, 1.0) + scatter) * span + past_v
            waves[name] = Wave(peak, amplitude, min(reach * blur, peak))
        for name, (factor, shift) in zip(_LATER, traits, strict=True):
            peak, amplitude, reach = WAVES[name]
            amplitude *= size * factor * ear.size * _grown(above)
            amplitude /= 1 + rate * peak / _HALVED_BY
            delay = waves["V"].latency - WAVES["V"].latency
            waves[name] = Wave(peak * (1 + 0.05 * shift) + delay, amplitude, reach)
        return waves

    def microphonic(self, times: np.ndarray, sound: Heard) -> np.ndarray:
        # It copies a five-cycle tone pip. After a click, the cochlea's base rings.
        frequency = 2000.0 if sound.frequency is None else _audible(sound.frequency)
        cycles = (times - 0.0002) * frequency
        progress = np.clip(cycles / (3 if sound.frequency is None else 5), 0, 1)
        above = max(self._reach_cochlea(sound)[2], 0.0)
        size = self.microphonic_size * (above / 80) ** 3
        return size * np.sin(2 * np.pi * cycles) * (4 * progress * (1 - progress)) ** 2

    def _reach_cochlea(self, sound: Heard) -> tuple[Ear, float, float]:
        """The ear that answers, the level in it, and how far above threshold that seems."""
        side = sound.ear or min(EARS, key=lambda ear: self.audiogram.at(ear, sound.frequency))
        ear: Ear = getattr(self, side)
        level = min(sound.level, _LOUDEST) - ear.gap
        threshold = self.audiogram.at(side, sound.frequency) - ear.gap
        recruitment = _FULL_RECRUITMENT / (_FULL_RECRUITMENT - min(max(threshold, 0.0), 80.0))
        above = (level - threshold) * recruitment
        # A damaged cochlea is slow near its threshold, and catches up at high levels.
        return ear, level - 0.5 * max(threshold - 10, 0.0) * (1 - _grown(above)), above

    def _wave_v(self, level: float, frequency: float | None) -> float:
        """Wave V's latency in s, with the usual conduction time and no adaptation."""

        def published(level: float) -> float:
            if frequency is None:  # through the means of Elberling and colleagues (2010)
                return 4.2 + 1.68 * math.exp((60 - level) / 56.7)
            spl = level + PE_SPL_AT_0_NHL  # Neely and colleagues (1988)
            return (
                5 + self.travel * 12.9 * 5 ** (-spl / 100) * (_audible(frequency) / 1e3) ** -0.413
            )

        softer = max(published(level) - published(60.0), 0.0)
        slowing = self.slowing if frequency is None else self.slowing**0.4
        return 1e-3 * (published(level) + (slowing - 1) * softer)


def _audible(frequency: float) -> float:
    return min(max(frequency, 125.0), 16000.0)


def _grown(above: float) -> float:
    """The share of its full size that a wave has this many dB above where it first shows."""
    return 1 - math.exp(-max(above, 0.0) / _GROWTH)


def draw_person(seed: int, hearing: str = "normal") -> DrawnPerson:
    """The person with this seed, who has one of the kinds of `HEARING`.

    A sloping loss is cochlear and affects both ears. The others affect one ear, chosen by the
    seed: a flat cochlear loss, a loss before the cochlea that delays every wave, or a slow nerve
    that delays and shrinks the waves after II.

    Examples
    --------
    >>> person = draw_person(3, "sloping")
    >>> person.audiogram.at("left", 4000) > person.audiogram.at("left", 500)
    True
    """
    if hearing not in HEARING:
        raise InputError(f"There is no hearing {quote(hearing)}. Use one of {', '.join(HEARING)}.")
    if seed < 0:
        raise InputError(f"seed must be 0 or more, not {seed}.")
    rng = np.random.default_rng([seed, 3])

    def factor(spread: float) -> float:
        return math.exp(spread * float(np.clip(rng.normal(), -2.5, 2.5)) - spread**2 / 2)

    delay, conduction = rng.normal(0, 0.00012), rng.normal(_I_TO_V, 0.0002)
    thresholds = _NORMAL + rng.normal(0, 3) + rng.normal(0, 2.5, (2, len(FREQUENCIES)))
    affected, severity = rng.integers(2), rng.random()
    ears = []
    for side in range(2):
        gap, slow, size = 0.0, 0.0, factor(0.1)
        if hearing == "sloping":
            thresholds[side] += (35 + 40 * severity) * _SLOPE
        elif side == affected and hearing == "one-sided":
            thresholds[side] += 30 + 40 * severity
        elif side == affected and hearing == "conductive":
            gap = 20 + 25 * severity
            thresholds[side] += gap
        elif side == affected and hearing == "neural":
            slow, size = 0.0005 + 0.001 * severity, size * (0.8 - 0.3 * severity)
            thresholds[side] += 10
        ears.append(Ear(gap, delay + rng.normal(0, 5e-5), conduction + slow, size))
    names = [*_BRAINSTEM, *_LATER]
    return DrawnPerson(
        Audiogram(*(tuple(row.round(1).tolist()) for row in thresholds)),
        left=ears[0],
        right=ears[1],
        size=factor(0.25),
        slowing=factor(0.35),
        travel=factor(0.1),
        microphonic_size=0.15 * factor(0.4),
        sizes=tuple(factor(0.15 if name == "V" else 0.35) for name in names),
        shifts=tuple(np.clip(rng.normal(size=len(names)), -2.5, 2.5).tolist()),
    )
