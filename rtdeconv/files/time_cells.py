"""A table's column of times in seconds, be they numbers in some unit or dates."""

import re
from collections.abc import Sequence
from datetime import date
from functools import lru_cache

import numpy as np

from rtdeconv.base.errors import InputError
from rtdeconv.base.table import MISSING, Row, Table
from rtdeconv.base.text import quote
from rtdeconv.base.units import is_unix_time
from rtdeconv.files.text_blocks import Block, RowBlock

_SECONDS = {"s": 1.0, "sec": 1.0, "secs": 1.0, "seconds": 1.0, "min": 60.0}
_SECONDS |= {"ms": 1e-3, "msec": 1e-3, "milliseconds": 1e-3, "ns": 1e-9}
_SECONDS |= {"us": 1e-6, "µs": 1e-6, "μs": 1e-6, "microseconds": 1e-6}
_DAY = 86_400
_CLOCK = re.compile(
    r"(?:(\d{1,4}[-/.]\d\d?[-/.]\d{1,4})[ T_]+)?(\d\d?):(\d\d):(\d\d(?:[.,]\d{1,12})?)"
    r" ?([AP]M)? ?(?:Z|UTC|([-+])(\d\d):?(\d\d))?",
    re.IGNORECASE | re.ASCII,
)


def is_clock(cell: str) -> bool:
    """Whether a cell holds a time of day, with or without a date."""
    return bool(_CLOCK.fullmatch(cell))


def unix_unit(times: np.ndarray) -> float | None:
    """The seconds in a unit of `times`, if their size shows that they count from 1970."""
    times = times[np.isfinite(times)]
    middle = np.sort(times)[len(times) // 2] if times.size else 0.0
    return next((u for u in (1.0, 1e-3, 1e-6, 1e-9) if is_unix_time(middle * u)), None)


def stated_unit(table: Table, column: int) -> float | None:
    """The seconds in the unit that a heading gives, if it gives one."""
    unit = table.unit(column).lower()
    if unit and unit not in _SECONDS:
        raise InputError(
            f"{table.name}: the column {quote(table.header[column])} has an unknown unit of time. "
            "Use (s), (ms) or (us)."
        )
    return _SECONDS.get(unit)


@lru_cache(maxsize=16)
def _midnight(day: str | None) -> int | None:
    """Seconds since 1970. Only a date that starts with its year is beyond doubt."""
    parts = re.split(r"\D", day or "")
    try:
        return (
            (date(*map(int, parts)) - date(1970, 1, 1)).days * _DAY if len(parts[0]) == 4 else None
        )
    except ValueError:
        return None


class TimeCells:
    """Reads one column, block after block. `first` are some of its rows, which show its form.

    Attributes
    ----------
    certain : bool
        The results are surely seconds: the heading or the cells say so.
    """

    def __init__(self, table: Table, column: int, first: Sequence[Row]) -> None:
        self._table, self._column = table, column
        self._clock = any(is_clock(cells[column]) for _, cells in first[:50])
        self._before: float | None = None
        unit: float | None = 1.0
        if table.unit(column).lower() == "samples":
            unit = None
        elif not self._clock:
            unit = stated_unit(table, column) or unix_unit(table.numbers(first, [column])[0])
        self.certain, self._unit = unit is not None, unit or 1.0

    def seconds(self, rows: Sequence[Row]) -> np.ndarray:
        """The times of the next rows; NaN for a cell with no value."""
        return self.seconds_in(RowBlock(self._table, rows))

    def seconds_in(self, block: Block) -> np.ndarray:
        if self._clock:
            cells = block.each(self._column, str, object)
            return np.array(list(map(self._read, cells, block.lines.tolist())), float)
        return np.clip(block.numbers([self._column])[0], -1e30, 1e30) * self._unit

    def _read(self, cell: str, line: int) -> float:
        if cell.lower() in MISSING:
            return np.nan
        if not (match := _CLOCK.fullmatch(cell)):
            raise self._table.error(line, f"{quote(cell)} is not a time of day, as the others are.")
        day, hour, minute, second, half, sign, zone_hours, zone_minutes = match.groups()
        hours = int(hour) % 12 + 12 * (half.upper() == "PM") if half else int(hour)
        time = 3600 * hours + 60 * int(minute) + float(second.replace(",", "."))
        if sign:
            time -= int(f"{sign}1") * (3600 * int(zone_hours) + 60 * int(zone_minutes))
        if (midnight := _midnight(day)) is not None:
            time += midnight
        elif self._before is not None:  # on the day that brings it nearest to the last
            time += _DAY * round((self._before - time) / _DAY)
        self._before = time
        return time
