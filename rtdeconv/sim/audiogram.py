"""A virtual person's threshold for each ear and frequency."""

import re
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from rtdeconv.base.errors import InputError
from rtdeconv.base.text import quote

EARS = ("left", "right")
FREQUENCIES = (250.0, 500.0, 1000.0, 2000.0, 4000.0, 8000.0)
_LIMITS = (-20.0, 140.0)  # dB nHL
_CLICK_BAND = (2000.0, 4000.0)  # Hz; a click's threshold follows the hearing here
_CHANGE = r"(?:\s*(left|right)?\s*(?:(\d{1,6}(?:\.\d+)?)\s*(k?)hz)?\s*=)?(.*?)(?:db\s*nhl)?\s*"


@dataclass(frozen=True)
class Audiogram:
    """The levels in dB nHL, at each of `FREQUENCIES`, up to which there is no response."""

    left: tuple[float, ...]
    right: tuple[float, ...]

    def __post_init__(self) -> None:
        low, high = _LIMITS
        for value in (*self.left, *self.right):
            if not low <= value <= high:
                raise InputError(f"threshold must be between {low:g} and {high:g}, not {value}.")

    def __str__(self) -> str:
        rows = {"Hz": FREQUENCIES, "left": self.left, "right": self.right}
        return "\n".join(f"{k:<6}" + "".join(f"{x:6.0f}" for x in row) for k, row in rows.items())

    @classmethod
    def flat(cls, threshold: float) -> Self:
        return cls((threshold,) * len(FREQUENCIES), (threshold,) * len(FREQUENCIES))

    def at(self, ear: str = "", frequency: float | None = None) -> float:
        """The threshold for a tone, or for a click. With no ear named, it is the better one's."""
        if ear not in EARS:
            return min(self.at(side, frequency) for side in EARS)
        wanted = np.log(_CLICK_BAND if frequency is None else max(frequency, 1.0))
        return float(np.mean(np.interp(wanted, np.log(FREQUENCIES), getattr(self, ear))))

    def changed(self, text: str) -> Self:
        """The audiogram after ``30``, ``left=50``, ``4kHz=60`` or ``left 4000Hz=60``."""
        match = re.fullmatch(_CHANGE, text[:80].lower(), re.DOTALL)
        assert match  # every part is optional
        ear, number, kilo, level = match.groups()
        try:
            threshold = float(level)
        except ValueError:
            raise InputError(
                f"{quote(text)} is not a threshold. Write it like 30, left=50 or 'left 4kHz=60'."
            ) from None
        chosen = [float(number) * (1000 if kilo else 1)] if number else FREQUENCIES
        if chosen[0] not in FREQUENCIES:
            listed = ", ".join(f"{frequency:g}" for frequency in FREQUENCIES)
            raise InputError(f"A threshold can be set at {listed} Hz, not at {chosen[0]:g} Hz.")
        sides = {
            side: tuple(
                threshold if frequency in chosen else old
                for frequency, old in zip(FREQUENCIES, getattr(self, side), strict=True)
            )
            for side in ([ear] if ear else EARS)
        }
        return replace(self, **sides)
