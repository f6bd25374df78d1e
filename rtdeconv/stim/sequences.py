"""Stimulus sequences: the intervals from one onset to the next, in seconds."""

import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from rtdeconv.base.errors import InputError
from rtdeconv.base.units import parse_time, parse_time_range

MIN_INTERVAL = 0.001
MAX_INTERVAL = 60.0
MAX_LOOP = 100_000
MLS_ORDERS = range(2, 17)

# The 39 Hz loop that Peng et al. (2017) start from, and list first in their Table 1.
CLAD = (0.0272, 0.0368, 0.0368, 0.0208, 0.032, 0.0192, 0.016, 0.016)

_FORMS = (
    "15-30ms, 25ms, poisson:mean=25ms,min=5ms, mls:order=6,min=2ms, clad or loop:27.2,36.8,16ms"
)


def check_intervals(values: ArrayLike) -> None:
    """Refuse intervals outside the limits, and NaN."""
    seconds = np.ravel(values)
    bad = seconds[~((seconds >= MIN_INTERVAL * (1 - 1e-9)) & (seconds <= MAX_INTERVAL))]
    if bad.size:
        raise InputError(
            f"An interval of {bad[0]:g} s is outside the limits of {MIN_INTERVAL * 1e3:g} ms to "
            f"{MAX_INTERVAL:g} s. A bare number is seconds; write 15ms for milliseconds."
        )


@dataclass(frozen=True)
class Uniform:
    """Intervals drawn evenly between two bounds."""

    shortest: float
    longest: float

    def __post_init__(self) -> None:
        check_intervals([self.shortest, self.longest])
        if self.shortest >= self.longest:
            raise InputError("The shortest interval must be less than the longest.")

    def __str__(self) -> str:
        return f"{self.shortest * 1e3:g}-{self.longest * 1e3:g}ms"

    @property
    def mean(self) -> float:
        return (self.shortest + self.longest) / 2

    def intervals(self, rng: np.random.Generator) -> Iterator[float]:
        while True:
            yield rng.uniform(self.shortest, self.longest)

    def characteristic(self, frequencies: np.ndarray) -> np.ndarray:
        """The expected value of exp(-2πi f · interval)."""
        spread = np.sinc(frequencies * (self.longest - self.shortest))
        return spread * np.exp(-2j * np.pi * frequencies * self.mean)


@dataclass(frozen=True)
class Poisson:
    """A minimum interval plus an exponential wait; `mean` includes the minimum."""

    mean: float
    shortest: float
    longest = float("inf")

    def __post_init__(self) -> None:
        check_intervals([self.mean, self.shortest])
        if self.shortest >= self.mean:
            raise InputError("A Poisson sequence needs a mean interval above its minimum.")

    def __str__(self) -> str:
        return f"poisson:mean={self.mean * 1e3:g}ms,min={self.shortest * 1e3:g}ms"

    def intervals(self, rng: np.random.Generator) -> Iterator[float]:
        while True:
            yield self.shortest + rng.exponential(self.mean - self.shortest)

    def characteristic(self, frequencies: np.ndarray) -> np.ndarray:
        """The expected value of exp(-2πi f · interval)."""
        turn = 2j * np.pi * frequencies
        return np.exp(-turn * self.shortest) / (1 + turn * (self.mean - self.shortest))


class Listed(Poisson):
    """The events that a table lists in a running sound. Only their rate is known here."""

    def __post_init__(self) -> None:
        """Such events may be any time apart."""

    def __str__(self) -> str:
        return "as listed"


class Loop:
    """A list of intervals, repeated without a break."""

    def __init__(self, soas: ArrayLike, name: str = "") -> None:
        self.soas = np.array(soas, dtype=float)
        if self.soas.ndim != 1 or not 1 <= self.soas.size <= MAX_LOOP:
            raise InputError(f"A loop is a list of 1 to {MAX_LOOP:,} intervals.")
        check_intervals(self.soas)
        self.soas.flags.writeable = False
        self.shortest, self.longest = float(self.soas.min()), float(self.soas.max())
        self.mean, self.period = float(self.soas.mean()), float(self.soas.sum())
        self._name = name

    def __str__(self) -> str:
        if self._name or self.soas.size > 16:
            return self._name or f"a loop of {self.soas.size} intervals"
        return "loop:" + ",".join(f"{soa * 1e3:g}" for soa in self.soas) + "ms"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Loop) and np.array_equal(self.soas, other.soas)

    def __hash__(self) -> int:
        return hash(self.soas.tobytes())

    def intervals(self, rng: np.random.Generator) -> Iterator[float]:
        return itertools.cycle(map(float, self.soas))


Sequence = Uniform | Poisson | Loop


def mls(order: int) -> np.ndarray:
    """A maximum length sequence: ``2**order - 1`` slots, 1 where a stimulus plays, else 0.

    Parameters
    ----------
    order : int
        Bits in the shift register.

    Examples
    --------
    >>> mls(3)
    array([1, 1, 1, 0, 1, 0, 0])
    """
    from scipy.signal import max_len_seq

    if order not in MLS_ORDERS:
        raise InputError(f"The MLS order must be from {MLS_ORDERS[0]} to {MLS_ORDERS[-1]}.")
    return max_len_seq(int(order))[0].astype(int)


def mls_loop(order: int, slot: float) -> Loop:
    """The intervals of a maximum length sequence whose slots last `slot` seconds."""
    slots = mls(order)
    ones = np.flatnonzero(slots)
    steps = np.diff(ones, append=ones[0] + slots.size)
    return Loop(steps * slot, f"mls:order={order},min={slot * 1e3:g}ms")


def _settings(text: str, example: str) -> dict[str, str]:
    """The ``key=value`` pairs of `text`, which must have the keys of `example`."""
    pairs = [part.partition("=") for part in text.split(",")]
    if sorted(key.strip() for key, _, _ in pairs) != sorted(re.findall(r"(\w+)=", example)):
        raise InputError(f"Write this kind of sequence like {example}.")
    return {key.strip(): value.strip() for key, _, value in pairs}


def _time_list(text: str) -> list[float]:
    """Times with commas between; a unit on the last applies to every bare number."""
    parts = [part.strip() for part in text.split(",")]
    unit = parts[-1].lstrip("0123456789.+- ")
    return [parse_time(part + unit if part[-1:].isdigit() else part) for part in parts]


def parse_sequence(text: str) -> Sequence:
    """A sequence from its short form, such as ``15-30ms`` or ``mls:order=6,min=2ms``."""
    kind, _, rest = text.lower().partition(":")
    match kind.strip():
        case "clad" if not rest:
            return Loop(CLAD, "clad")
        case "loop":
            return Loop(_time_list(rest))
        case "poisson":
            values = _settings(rest, "poisson:mean=25ms,min=5ms")
            return Poisson(parse_time(values["mean"]), parse_time(values["min"]))
        case "mls":
            values = _settings(rest, "mls:order=6,min=2ms")
            order = int(values["order"]) if re.fullmatch("[0-9]{1,2}", values["order"]) else 0
            return mls_loop(order, parse_time(values["min"]))
    low, high = _bounds(text)
    return Uniform(low, high) if low < high else Loop([low], f"{low * 1e3:g}ms")


def _bounds(text: str) -> tuple[float, float]:
    if len(text) > 80 or not re.match(r"\s*[-+.\d]", text):
        raise InputError(f"{text[:80]!r} is not a sequence. Write one of {_FORMS}.")
    try:
        return parse_time(text), parse_time(text)
    except InputError:
        return parse_time_range(text)
