"""Levels as users write them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from rtdeconv.base.errors import InputError

EARS = {"left": ("left",), "right": ("right",), "both": ("left", "right")}
_UNITS = {unit.lower(): unit for unit in ("dBFS", "dBpeSPL", "dBnHL", "dBSPL")}


@dataclass(frozen=True)
class Level:
    """The peak of a sound in decibels. 0 dBFS is a peak at the card's full scale.

    Only dB SPL is an RMS: that of a running sound, without its pauses.
    """

    value: float
    unit: str = "dBFS"
    bare: bool = field(default=False, compare=False)  # its unit was not written, but assumed

    def __post_init__(self) -> None:
        if self.unit == "dBFS" and self.value > 0:
            raise InputError(
                f"{self} would clip: levels in dBFS are 0 or less, such as -40. For a calibrated "
                f"level write {self.value:g}dBnHL or {self.value:g}dBpeSPL."
            )
        if not -200 <= self.value <= 140:
            raise InputError(f"{self} is outside the limits of -200 to 140 dB.")

    def __str__(self) -> str:
        return f"{round(self.value, 2) + 0.0:g}{self.unit}"


def parse_level(value: object, unit: str = "dBFS") -> Level:
    """A level from ``-40``, ``"60dBnHL"`` or ``"80 dB peSPL"``; a bare number is in `unit`."""
    text = str(value)[:80].lower().replace("−", "-")
    match = re.fullmatch(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)\s*(db[a-z ]*|)\s*", text)
    written = match[2].replace(" ", "") if match else ""
    if not match or (written and written not in _UNITS):
        raise InputError(
            f"{str(value)[:80]!r} is not a level. Write it like -40dBFS, 80dBpeSPL or 60dBnHL."
        )
    return Level(float(match[1]), _UNITS.get(written, unit), bare=not written)


def parse_levels(lists: Sequence[str]) -> tuple[Level, ...]:
    """Levels from comma lists such as ``40,60dBnHL``. A bare number is in the last one's unit."""
    # Were -40,0 read as two levels, a decimal comma would play one of them at full scale.
    if any(re.search(r"\d,(0|\d(?!\d))", text) for text in lists):
        raise InputError(
            "--level seems to have a decimal comma. Write 62.5; for several levels, repeat --level."
        )
    levels: list[Level] = []
    unit = parse_level(lists[-1].rpartition(",")[2]).unit
    for text in lists:
        row = [parse_level(item, unit) for item in text.split(",")]
        # The unit that ends a list is written for all of it.
        levels += [replace(x, bare=x.bare and (row[-1].bare or row[-1].unit != unit)) for x in row]
    return tuple(levels)


def parse_ear(value: object) -> str:
    ear = str(value).strip().lower()
    if ear not in EARS:
        raise InputError(f"{str(value)[:80]!r} is not an ear. Write left, right or both.")
    return ear
