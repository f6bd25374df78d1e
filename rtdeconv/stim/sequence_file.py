"""Sequence files: a column of intervals or of onsets, and perhaps one of labels."""

import re
from itertools import islice
from pathlib import Path

import numpy as np

from rtdeconv.base.errors import InputError
from rtdeconv.base.labels import visible
from rtdeconv.base.table import Table
from rtdeconv.base.text import quote, read_text
from rtdeconv.base.units import parse_time
from rtdeconv.stim.sequences import MAX_LOOP, Loop

VERSION = 1
_INTERVALS = ("interval", "intervals", "soa", "soas", "isi")
_ONSETS = ("onset", "onsets")
_LABELS = ("label", "labels", "sound", "stimulus", "trial_type", "condition", "class", "type")
_UNITS = {"sec": "s", "secs": "s", "seconds": "s", "msec": "ms", "milliseconds": "ms"}


def write_sequence(path: Path, loop: Loop) -> None:
    """Write a new file, with intervals to the nanosecond."""
    lines = [f"# rtdeconv sequence, version {VERSION}", "interval_ms"]
    lines += [f"{soa * 1e3:.6f}" for soa in loop.soas]
    with path.open("x", encoding="utf-8") as file:
        file.write("\n".join(lines) + "\n")


def _column(table: Table) -> tuple[int, bool]:
    """Which column to read, and whether it holds onsets."""
    for names in (_INTERVALS, _ONSETS):
        if (column := table.column(*names)) is not None:
            return column, names is _ONSETS
    if table.header or table.width > 1:
        found = f"has {quote(', '.join(table.header))}" if table.header else "has several columns"
        raise InputError(
            f"{table.name} {found} where a heading is expected. Put one time on each line, "
            "under the heading interval_ms, interval_s, onset_ms or onset_s."
        )
    return 0, False


def _times(table: Table, column: int) -> tuple[list[float], bool]:
    """Seconds, and whether every one of them came with a unit."""
    times: list[float] = []
    heading, units = table.unit(column), set()
    for line, cells in table.rows():
        if len(times) > MAX_LOOP:
            raise InputError(f"{table.name} has more than {MAX_LOOP:,} intervals.")
        suffix = re.search(r"(?<=[\d ])(m?s|[uµμ]s)$", cells[column], re.IGNORECASE)
        number = cells[column][: suffix.start()].strip() if suffix else cells[column]
        value, unit = table.number(number, line), (suffix[0] if suffix else heading).lower()
        try:
            times.append(parse_time(f"{value!r}{_UNITS.get(unit, unit)}"))
        except InputError:
            raise table.error(line, f"the unit {quote(unit)} is not one of s, ms, us.") from None
        units.add(unit)
    if "" in units and len(units) > 1:
        raise InputError(f"In {table.name} only some times have a unit. Put it in the heading.")
    return times, "" not in units


def _check_version(path: Path) -> None:
    version = re.search(r"rtdeconv sequence\W+version\W*(\d{1,9})", read_text(path), re.IGNORECASE)
    if version and int(version[1]) != VERSION:
        raise InputError(
            f"{path} has version {version[1]}, and this rtdeconv reads version {VERSION}."
        )


def read_labels(path: Path) -> list[str]:
    """The label of each row, or none if the file has no such column."""
    _check_version(path)
    with Table(path) as table:
        if (column := table.column(*_LABELS)) is None:
            return []
        return [visible(cells[column]) for _, cells in islice(table.rows(), MAX_LOOP + 2)]


def has_times(path: Path) -> bool:
    """False for a file that gives only the order of the sounds."""
    with Table(path) as table:
        return table.column(*_LABELS) is None or table.column(*_INTERVALS, *_ONSETS) is not None


def read_sequence(path: Path, every_row: bool = False) -> Loop:
    """The loop in a file. In a list of onsets, the last is the first of the next round.

    With `every_row` the last is played too, and the median interval follows it.
    """
    _check_version(path)
    with Table(path) as table:
        column, onsets = _column(table)
        times, has_unit = _times(table, column)
    soas = np.diff(times) if onsets else np.array(times)
    if onsets and every_row and soas.size:
        soas = np.append(soas, np.median(soas))
    if not has_unit and soas.size and np.median(soas) >= 2:
        raise InputError(
            f"The times in {path} could be seconds or milliseconds. Give the column the heading "
            f"{'onset' if onsets else 'interval'}_ms, or the same with _s."
        )
    try:
        return Loop(soas, path.name if path.name.isprintable() else "")
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
