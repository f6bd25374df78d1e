"""Recordings as text: a row for each sample, and a column for each channel."""

import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import numpy as np

from rtdeconv.base.errors import InputError
from rtdeconv.base.items import Notice
from rtdeconv.base.table import MISSING, Row, Table, fold, split_unit
from rtdeconv.base.text import quote
from rtdeconv.files.events import (
    Events,
    EventTable,
    cell_label,
    list_columns,
    named_column,
    seconds_per_unit,
)
from rtdeconv.files.grid import GridRecording
from rtdeconv.files.recording import Choice
from rtdeconv.files.time_column import Timing, find_timing

_TIMES = ("timestamps", "timestamp", "time", "times", "t", "seconds", "lsl_time", "lsl_timestamp")
_COUNTERS = ("", "sample", "samples", "index", "sampleindex", "samplenumber", "counter")
_MARKERS = re.compile(r"(markers?|events?|labels?|annotations?|stimulus|stimuli)\d*")
_TRIGGERS = re.compile(r"(triggers?|trig|status|stim|sti)\d*")
_VOLTS = re.compile(r"[numµμ]?v|(micro|milli)?volts?", re.IGNORECASE)
_SLOWEST = 50.0  # Hz; a slower rate more likely means that the times are not seconds
_FASTEST = 1e6
_BLOCK = 1 << 15  # cells


class CsvRecording(GridRecording):
    """The file is read twice: for its rate and gaps, and then for its samples."""

    def __init__(self, path: Path, choice: Choice) -> None:
        super().__init__(path)
        self._timing: Timing | None = None
        with Table(path) as table:
            self.contents = f"{path} is a table. {list_columns(table)}"
            header = table.header or [str(n + 1) for n in range(table.width)]
            names = [fold(split_unit(heading)[0]) for heading in header]
            self._marker = self._find_markers(table, names, choice)
            time = table.column(*_TIMES)
            self._numeric: dict[int, bool] = {}
            self._scan(table, time, choice.sfreq)
        others = [n for n in range(len(header)) if n not in (time, self._marker)]
        others = [n for n in others if names[n] not in _COUNTERS]
        self._columns = [n for n in others if self._numeric.get(n)]
        if ignored := [header[n] for n in others if self._numeric.get(n) is False]:
            self.note("file-columns", f"Left out as text: {', '.join(map(quote, ignored[:10]))}.")
        labels, units, types = [], [], []
        for column in self._columns:
            name, unit = split_unit(header[column])
            in_volts = _VOLTS.fullmatch(unit)
            labels.append(name if in_volts else header[column])
            units.append(unit if in_volts else "")
            coded = _MARKERS.fullmatch(names[column]) or _TRIGGERS.fullmatch(names[column])
            types.append("stim" if coded else "")
        if "" not in types:
            raise InputError(f"There is no column of EEG in numbers. {self.contents}")
        if choice.events:
            self.use_table(EventTable(choice.events, choice.markers))
        self.declare(labels, units, types, self._marker is not None or self.events is not None)
        if len(self.streams) == 1 and types.count("stim") == 1:
            self.trigger_channel = self.streams[0].labels[types.index("stim")]

    def _find_markers(self, table: Table, names: list[str], choice: Choice) -> int | None:
        if choice.events:
            return None
        if choice.markers:
            return named_column(table, choice.markers)
        found = [n for n, name in enumerate(names) if _MARKERS.fullmatch(name)]
        if len(found) > 1 and choice.want_markers:
            raise InputError(
                f"Several columns could hold the markers. Pass --markers COLUMN. {self.contents}"
            )
        return found[0] if found and choice.want_markers else None

    def _scan(self, table: Table, time: int | None, sfreq: float | None) -> None:
        """Count the rows, see which columns hold numbers, and fit the times."""
        self._timing = find_timing(self._times(table, time), sfreq)
        if not self.n_samples:
            raise InputError(f"{self.path} has no rows of samples. {list_columns(table)}")
        if time is None or not self._numeric.get(time):
            if sfreq is None:
                raise InputError(
                    f"{self.path} has no column 'time' in seconds that would show its rate. "
                    f"Pass --sfreq HZ. {list_columns(table)}"
                )
            self.sfreq = sfreq
            return
        if self._timing is None:
            raise InputError(
                f"The column {quote(table.header[time])} of {self.path} does not rise. A "
                "continuous recording is needed, with its rows in order."
            )
        self._set_rate(table, time, self._timing, sfreq)
        self.gaps = self._timing.gaps()
        self.report_gaps("jumps in its time column")

    def _times(self, table: Table, time: int | None) -> Iterator[np.ndarray]:
        for rows in _blocks(table, max(_BLOCK // table.width, 1)):
            self.n_samples += len(rows)
            for column in range(table.width):
                if column not in self._numeric:
                    filled = (cells[column] for _, cells in rows)
                    cells = list(islice((c for c in filled if c.lower() not in MISSING), 50))
                    if cells:
                        self._numeric[column] = sum(map(_is_number, cells)) * 2 >= len(cells)
            if time is not None and self._numeric.get(time):
                times = table.numbers(rows, [time])[0] * self._scale(table, time)
                if (bad := np.flatnonzero(~(np.abs(times) < 1e20))).size:
                    raise table.error(rows[bad[0]][0], "this row has no usable time.")
                yield times

    @staticmethod
    def _scale(table: Table, time: int) -> float:
        return 1.0 if table.unit(time).lower() == "samples" else seconds_per_unit(table, time)

    def _set_rate(self, table: Table, time: int, timing: Timing, sfreq: float | None) -> None:
        rate, heading = timing.nominal_rate(), quote(table.header[time])
        plausible = _SLOWEST <= rate <= _FASTEST
        if sfreq is None and not plausible:
            raise InputError(
                f"The column {heading} of {self.path} gives a rate of {rate:.6g} Hz. If it is "
                "not in seconds, add its unit, as in 'time (ms)'; or pass --sfreq HZ."
            )
        self.sfreq = sfreq or rate
        if sfreq is None:
            self.note("file-rate", f"The column {heading} gives a rate of {rate:.8g} Hz.")
        elif plausible and abs(sfreq / rate - 1) > 0.01:
            message = f"--sfreq is {sfreq:g} Hz, but the column {heading} gives {rate:.6g} Hz."
            self.notices.append(Notice("file-rate", message))

    def samples_at(self, times: np.ndarray) -> np.ndarray:
        return self._timing.rows_at(times) if self._timing else self.samples_after(times)

    def pieces(self, size: int) -> Iterator[tuple[np.ndarray, Events | None]]:
        start, held = 0, ""
        with Table(self.path) as table:
            for rows in _blocks(table, max(min(size, 8 * _BLOCK // table.width), 1)):
                samples, labels = [], []
                if self._marker is not None:
                    # A value that is held over several rows is one event.
                    for offset, (_, cells) in enumerate(rows):
                        cell = cells[self._marker]
                        label = cell if cell in ("0", "") else cell_label(cell)
                        if label != held and label != "0" and label.lower() not in MISSING:
                            samples.append(start + offset)
                            labels.append(label)
                        held = label
                start += len(rows)
                events = Events(np.array(samples, np.int64), np.array(labels, object))
                yield np.ascontiguousarray(table.numbers(rows, self._columns)), events


def _is_number(cell: str) -> bool:
    return bool(re.fullmatch(r"[-+−]?[\d.,][\d.,\s'\u2019]*([eE][-+−]?\d+)?|[-+]?[Ii]nf", cell))


def _blocks(table: Table, size: int) -> Iterator[list[Row]]:
    """Rows in lists, without a last row that stops after its first cell: the file was cut there."""
    rows = table.rows()
    block = list(islice(rows, size))
    while block:
        following = list(islice(rows, size))
        if not following and table.width > 1 and not any(block[-1][1][1:]):
            block.pop()
        if block:
            yield block
        block = following
