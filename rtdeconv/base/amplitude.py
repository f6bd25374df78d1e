"""Units of amplitude, as amplifiers declare them and users type them."""

import re

_PREFIXES = {"": 1e6, "m": 1e3, "milli": 1e3, "u": 1.0, "μ": 1.0, "micro": 1.0}
_PREFIXES |= {"n": 1e-3, "nano": 1e-3}
_UNIT = re.compile(r"(\d*\.?\d+(?:e[-+]?\d\d?)?)?\s*(m|milli|u|μ|micro|n|nano|)[ -]?v(?:olts?)?")


def microvolts_per(unit: str) -> float | None:
    """µV in one ``"mV"``, ``"microvolts"`` or ``"0.5uV"``; None if that is no voltage."""
    match = _UNIT.fullmatch(unit.strip().casefold())
    return (float(match[1] or 1) * _PREFIXES[match[2]] or None) if match else None


def declared_scale(unit: str) -> float:
    """µV per count of a stream's channel; an unknown unit is taken for µV."""
    if re.fullmatch(r"0|-[369]", unit.strip()):  # MNE-LSL declares a power of ten of volts
        return 10.0 ** (int(unit) + 6)
    if unit.startswith("-"):  # an amplifier that inverts
        return -(microvolts_per(unit[1:]) or -1.0)
    return microvolts_per(unit) or 1.0
