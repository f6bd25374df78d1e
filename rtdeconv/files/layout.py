"""What each column of a recording holds, judged by its heading and by its first rows.

Nothing here reads a file. A heading that names the contents decides; the numbers decide where it
says nothing, or there is none.
"""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from rtdeconv.base.channel_kinds import is_tagged, name_kind
from rtdeconv.base.table import fold, split_unit
from rtdeconv.files.counter_column import Counting, find_counting
from rtdeconv.files.time_cells import unix_unit

Role = Literal["eeg", "markers", "trigger", "counter", "time", "other", "text"]
Look = Literal["empty", "constant", "counter", "time", "codes", "held", "signal"]

_TIMES = ("timestamps", "timestamp", "time", "times", "t", "seconds", "lsltime", "lsltimestamp")
_MARKER = r"(markers?|events?|labels?|annotations?|stimulus|stimuli)"
# Plain names come first, so that "marker" wins over "marker value" beside it.
_MARKERS = (
    re.compile(rf"{_MARKER}\d*"),
    re.compile(rf"elements|{_MARKER}(channel|value(int)?|code|id|name|label)\d*"),
)
_TRIGGER = re.compile(r"(triggers?|trig|trg|ttl|status|stim|sti)(channel|code|value)?\d*")
_ROW_NUMBERS = re.compile(r"(unnamed:\d+)?")  # the heading that pandas and R give to their own
_VALID, _INVALID = re.compile(r"valid(ation.*|ity)?"), re.compile(r"(eeg\.)?interpolated")
_VOLTS = re.compile(r"[numµμ]?v|(micro|milli)?volts?", re.IGNORECASE)

FIRST_ROWS = 4096  # enough to judge by
_FEWEST = 32  # rows from which numbers show what they are
_HELD = 0.25  # EEG changes on nearly every row; slower sensors and codes on less than this share
_MOST_CODES = 64  # different values of a trigger in the first rows
_MOST_G = 2.0  # what the accelerometer of someone who sits still reads
# Layouts with no header, in which other sensors can look like EEG. The keys are the number of
# columns and the counter's place; the values are the EEG's places.
_BOARDS = {
    (15, 0): range(1, 5),  # BrainFlow: Ganglion
    (24, 0): range(1, 9),  # BrainFlow: Cyton
    (25, 0): range(1, 5),  # BrainFlow: Ganglion with Wi-Fi
    (32, 0): range(1, 17),  # BrainFlow: Cyton with Daisy, and the synthetic board
    **{(width, 15): range(8) for width in (16, 17, 18, 19)},  # Unicorn, also through BrainFlow
}


@dataclass(frozen=True)
class ColumnLayout:
    """Columns are numbered from 0."""

    labels: list[str]  # the headings less a unit of voltage, or numbers from 1
    units: list[str]  # of voltage, or ""
    roles: list[Role]
    time: int | None  # the best of the columns of times
    counters: dict[int, Counting]
    flags: dict[int, float]  # columns that vouch for a row's EEG, and the value with which they do
    guessed: bool  # there is no header, and only their looks set other sensors apart from EEG

    def having(self, *roles: Role) -> list[int]:
        return [column for column, role in enumerate(self.roles) if role in roles]

    def with_markers(self, column: int) -> "ColumnLayout":
        """The same, but for a column that the user says holds the markers."""
        return replace(
            self,
            roles=[*self.roles[:column], "markers", *self.roles[column + 1 :]],
            time=None if self.time == column else self.time,
            counters={c: counting for c, counting in self.counters.items() if c != column},
        )

    def marker_columns(self) -> list[int]:
        """The columns that are likeliest to hold the markers."""
        found = self.having("markers")
        return [c for c in found if _MARKERS[0].fullmatch(_bare(self.labels[c]))] or found


def guess_layout(
    headings: Sequence[str],
    first: np.ndarray,
    texts: Collection[int] = (),
    clocks: Collection[int] = (),
    n_eeg: int | None = None,
) -> ColumnLayout:
    """Say what each column holds.

    Parameters
    ----------
    headings : sequence of str
        Empty if there is no header.
    first : (columns, rows) array
        The first rows, with NaN where there is no number.
    texts, clocks : collection of int
        The columns that hold words, and times of day.
    n_eeg : int, optional
        How many EEG channels the file says that it has.
    """
    values = [column[np.abs(column) < 1e30] for column in first]
    looks = ["time" if c in clocks else _look(column) for c, column in enumerate(values)]
    guessed = False
    if headings:
        roles = _by_heading(headings, looks)
    else:
        roles, guessed = _by_looks(values, looks, n_eeg)
        headings = [str(column + 1) for column in range(len(values))]
    for column, role in enumerate(roles):
        if column in clocks and role != "markers":
            roles[column] = "time"
        elif column in texts and role != "markers":
            roles[column] = "text"
    names = [_bare(heading) for heading in headings]

    times = [c for c, role in enumerate(roles) if role == "time"]
    times = [c for c in times if looks[c] == "time" or (names[c] in _TIMES and values[c].size)]
    # One that stands still is a placeholder; seconds beside their milliseconds are two halves.
    times = [c for c in times if looks[c] != "constant"]
    times = [c for c in times if looks[c] == "time" or names.count(names[c]) == 1]
    order = {name: rank for rank, name in enumerate(_TIMES)}
    time = min(times, key=lambda c: (c in clocks, order.get(names[c], len(order))), default=None)
    counters = {
        column: counting
        for column, role in enumerate(roles)
        if role == "counter" and (counting := find_counting(values[column], 0.5))
        # Row numbers also skip where rows of other things were removed; times know better.
        if time is None or not _ROW_NUMBERS.fullmatch(names[column])
    }
    flags = {
        column: good
        for column, name in enumerate(names)
        for pattern, good in ((_VALID, 1.0), (_INVALID, 0.0))
        if pattern.fullmatch(name) and (values[column] == good).any()
    }
    split = [split_unit(heading) for heading in headings]
    units = [unit if _VOLTS.fullmatch(unit) else "" for _, unit in split]
    labels = [split[c][0] if units[c] else heading for c, heading in enumerate(headings)]
    return ColumnLayout(labels, units, roles, time, counters, flags, guessed)


def _bare(heading: str) -> str:
    return fold(split_unit(heading)[0])


def _look(values: np.ndarray) -> Look:
    if not values.size:
        return "empty"
    steps = np.diff(values)
    if unix_unit(values) and values[-1] > values[0] and np.ptp(values) < 1e-4 * values[0]:
        return "time"
    if len(values) < _FEWEST:
        return "signal"
    if not steps.any():
        return "constant"
    counting = find_counting(values, 0.8)
    if counting and (counting.step <= 2 or (steps < 0).any()):
        return "counter"
    if np.mean(steps != 0) < _HELD:
        few = _is_whole(values) and len(np.unique(values)) <= _MOST_CODES
        return "codes" if few else "held"
    return "time" if (steps >= 0).all() else "signal"


def _is_whole(values: np.ndarray) -> bool:
    return bool((values == np.rint(values)).all())


def _by_heading(headings: Sequence[str], looks: Sequence[Look]) -> list[Role]:
    named = [_named_role(heading) for heading in headings]
    # A program that tags its EEG, as in "EEG.AF3", tags all of it.
    tags = any(is_tagged(h) and role == "eeg" for h, role in zip(headings, named, strict=True))
    lively = any(
        look == "signal" and role in ("eeg", None) for look, role in zip(looks, named, strict=True)
    )
    roles: list[Role] = []
    for heading, role, look in zip(headings, named, looks, strict=True):
        if role is not None:
            roles.append(role)
        elif look in ("counter", "time"):
            roles.append(look)
        elif (tags and not is_tagged(heading)) or (lively and look != "signal"):
            roles.append("other")
        else:
            roles.append("eeg")
    return roles


def _named_role(heading: str) -> Role | None:
    name, unit = split_unit(heading)
    bare, kind = fold(name), name_kind(name, unit)
    if any(pattern.fullmatch(bare) for pattern in _MARKERS):
        return "markers"
    if kind == "trigger":  # or only about events, as "MarkerIndex" is
        return "trigger" if _TRIGGER.fullmatch(bare) else "other"
    if _ROW_NUMBERS.fullmatch(bare):
        return "counter"
    return kind or ("eeg" if _VOLTS.fullmatch(unit) else None)


def _by_looks(
    values: Sequence[np.ndarray], looks: Sequence[Look], n_eeg: int | None
) -> tuple[list[Role], bool]:
    """The roles, and whether signals were set apart on their looks alone."""
    width = len(looks)
    roles: list[Role] = [look if look in ("counter", "time") else "eeg" for look in looks]
    rest = [column for column in range(width) if roles[column] == "eeg"]
    # BrainFlow ends each row with its time and a marker.
    marked = width > 2 and looks[-2] == "time" and looks[-1] in ("constant", "codes", "held")
    marked = marked and np.mean(values[-1] == 0) > 0.5
    boards = (_BOARDS.get((width, c)) for c in range(width) if looks[c] == "counter")
    board = next((places for places in boards if places and (marked or places.start == 0)), None)
    eeg: Sequence[int]
    if board or n_eeg:
        eeg = board or rest[:n_eeg]
    elif "signal" not in looks:
        eeg = rest
    elif len(rest) == width:  # a bare matrix
        eeg = [column for column in rest if looks[column] not in ("codes", "empty")]
    else:
        eeg = _first_block(values, looks)
    for column in set(rest) - set(eeg):
        roles[column] = "other"
    if marked:
        roles[-1] = "markers"
    elif looks[-1] == "codes" and roles[-1] == "other" and np.mean(values[-1] == 0) > 0.5:
        roles[-1] = "trigger"
    doubtful = any(roles[c] == "other" and looks[c] != "empty" for c in rest)
    return roles, doubtful and not (board or n_eeg)


def _first_block(values: Sequence[np.ndarray], looks: Sequence[Look]) -> list[int]:
    """A device writes its EEG side by side, ahead of its other sensors."""
    block = [looks.index("signal")]
    whole = _is_whole(values[block[0]])
    for column in range(block[0] + 1, len(looks)):
        if looks[column] in ("constant", "empty"):  # switched off, or railed
            continue
        if looks[column] != "signal" or (_is_whole(values[column]) and not whole):
            break
        axes = [axis for axis in values[column : column + 3] if axis.size]
        least = min(np.ptp(values[earlier]) for earlier in block)
        quiet = all(np.abs(axis).max() < _MOST_G and 5 * np.ptp(axis) < least for axis in axes)
        if len(axes) == 3 and quiet and least > 1:
            break
        block.append(column)
    return block
