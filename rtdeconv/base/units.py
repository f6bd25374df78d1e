"""Quantities as users type them. A bare time is in seconds, and ``15ms`` works too."""

import math
import re
from contextlib import suppress

from rtdeconv.base.errors import InputError

HIGHEST_FILTER = 0.45  # share of the sample rate above which a filter cannot be placed

_PER_SECOND = {"": 1.0, "s": 1.0, "ms": 1e3, "us": 1e6, "µs": 1e6, "μs": 1e6, "min": 1 / 60}
_NUMBER = r"[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:e[-+]?\d+)?"
_TIME = rf"\s*({_NUMBER})\s*(ms|us|µs|μs|min|s|)\s*"


def parse_number(text: str, example: str = "40 or 0.5") -> float:
    """A finite number; a whole one, which may be hexadecimal, comes as an int."""
    for parse in (lambda: int(text, 0), lambda: float(text)):
        with suppress(ValueError, OverflowError):
            if math.isfinite(number := parse()):
                return number
    raise InputError(f"{text[:80]!r} cannot be read. Write it like {example}.")


def parse_hertz(text: str) -> float:
    """Hertz from ``100``, ``100Hz`` or ``3kHz``."""
    number = text.strip().lower().removesuffix("hz")
    return parse_number(number.removesuffix("k"), "100, 100Hz or 3kHz") * 1000 ** ("k" in number)


def _seconds(number: str, unit: str) -> float:
    seconds = float(number) / _PER_SECOND[unit]
    if not math.isfinite(seconds):
        raise InputError(f"{number} is too large for a time.")
    return seconds


def parse_time(value: str | float) -> float:
    """Seconds from ``0.015``, ``"15ms"``, ``"900us"`` or ``"2min"``."""
    match = re.fullmatch(_TIME, str(value).lower())
    if not match:
        raise InputError(f"{value!r} is not a time. Write seconds (0.015) or add a unit (15ms).")
    return _seconds(*match.groups())


def parse_time_range(value: str) -> tuple[float, float]:
    """Two rising times from ``"15-30ms"``, ``"15ms:30ms"`` or ``"0.015,0.03"``.

    A unit on the second time alone applies to both.
    """
    match = re.fullmatch(rf"{_TIME}[-–:,]{_TIME}", value.lower())
    if not match:
        raise InputError(f"{value!r} is not a range of times. Write it like 15-30ms.")
    first, first_unit, last, last_unit = match.groups()
    low, high = _seconds(first, first_unit or last_unit), _seconds(last, last_unit)
    if low > high:
        raise InputError(f"The range {value!r} runs backwards. Put the smaller time first.")
    return low, high


def is_unix_time(seconds: float) -> bool:
    """Whether a time's size shows that it counts from 1970: the years 2001 to 2103."""
    return 1e9 < seconds < 4.2e9


def roughly(seconds: float) -> str:
    """A guess at a duration, in words and no more exact than it deserves.

    Examples
    --------
    >>> roughly(43), roughly(200)
    ('about 45 s', 'about 3 min')
    """
    if seconds < 90:
        return f"about {max(5 * round(seconds / 5), 5)} s"
    return f"about {seconds / 60:.0f} min" if seconds < 3600 else "over an hour"
