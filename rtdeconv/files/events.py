"""Events from a separate table, such as BIDS's ``events.tsv``."""

import re
import sys
import unicodedata
from array import array
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rtdeconv.base.errors import InputError
from rtdeconv.base.items import Notice
from rtdeconv.base.table import MISSING, Table
from rtdeconv.base.text import quote, suggest

_SECONDS = {"": 1.0, "s": 1.0, "sec": 1.0, "secs": 1.0, "seconds": 1.0, "ms": 1e-3, "msec": 1e-3}
_SECONDS |= {"us": 1e-6, "µs": 1e-6, "μs": 1e-6, "min": 60.0}
_LABELS = ("label", "trial_type", "marker", "event", "type", "value", "code", "description")
_UNLABELLED = "event"


class Events(NamedTuple):
    samples: np.ndarray  # (n,) int64, from 0
    labels: np.ndarray  # (n,) objects of type str

    def sorted(self) -> "Events":
        order = np.argsort(self.samples, kind="stable")
        return Events(self.samples[order], self.labels[order])

    def between(self, start: int, stop: int) -> "Events":
        part = slice(*np.searchsorted(self.samples, [start, stop]))
        return Events(self.samples[part], self.labels[part])


def cell_label(cell: str) -> str:
    """The label in a cell: ``1``, ``1.0`` and ``1,00`` are one label."""
    if re.fullmatch(r"[-+]?\d{1,18}([.,]0*)?([eE][-+]?0{0,2}\d)?", cell):
        value = float(cell.replace(",", "."))
        if value.is_integer() and abs(value) < 2**53:
            return str(int(value))
    cell = unicodedata.normalize("NFC", cell.replace("\xa0", " "))
    return sys.intern(re.sub(r"^([-+]?\d+),(\d+)$", r"\1.\2", cell))


def seconds_per_unit(table: Table, column: int) -> float:
    """The length of the unit in which a column gives times."""
    unit = table.unit(column).lower()
    if unit not in _SECONDS:
        raise InputError(
            f"{table.name}: the column {quote(table.header[column])} has an unknown unit of time. "
            "Use (s), (ms) or (us)."
        )
    return _SECONDS[unit]


def list_columns(table: Table) -> str:
    names = ", ".join(quote(name, 30) for name in table.header[:40])
    return f"Its columns are {names}." if names else "It has no header row."


def named_column(table: Table, name: str) -> int:
    """The column that ``--markers`` names."""
    if (column := table.column(name)) is None:
        hint = suggest(name, table.header)
        raise InputError(f"{table.name} has no column {quote(name)}.{hint} {list_columns(table)}")
    return column


class EventTable:
    """Events by ``sample`` (from 0), ``onset`` (from the first sample) or ``time`` (file clock).

    Attributes
    ----------
    seconds, indices : (n,) array or None
        The two ways of saying when; at least one is given.
    on_file_clock : bool
        `seconds` are on the recording's own clock, and not counted from its first sample.
    """

    def __init__(self, path: Path, label_column: str | None = None) -> None:
        self.path = path
        with Table(path) as table:
            sample = table.column("sample", "samples")
            time = table.column("onset", "onsets", "time", "times", "timestamp", "timestamps")
            self.on_file_clock = table.column("onset", "onsets") is None
            if time is not None and table.unit(time).lower() == "samples":
                sample, time = time, None
            if sample is None and time is None:
                raise InputError(
                    f"{path} needs a column headed 'onset' (seconds from the start), 'sample' "
                    f"(counted from 0) or 'time' (on the recording's clock). {list_columns(table)}"
                )
            label = self._find_labels(table, label_column, {sample, time})
            seconds, indices, labels = array("d"), array("d"), []
            for line, cells in table.rows():
                if time is not None:
                    seconds.append(table.number(cells[time], line))
                if sample is not None and (time is None or cells[sample].lower() not in MISSING):
                    indices.append(table.number(cells[sample], line))
                    if not indices[-1].is_integer() and time is None:
                        raise table.error(
                            line,
                            f"the sample {quote(cells[sample])} is not a whole number. Remove any "
                            "thousands separator, or head a column of seconds 'onset'.",
                        )
                text = "" if label is None else cells[label]
                labels.append(cell_label(text) if text else _UNLABELLED)
            scale = 1.0 if time is None else seconds_per_unit(table, time)
        if not labels:
            raise InputError(f"{path} lists no events.")
        self.labels = np.array(labels, object)
        self.seconds = None if time is None else np.clip(seconds, -1e18, 1e18) * scale
        self.indices = np.clip(indices, -1e18, 1e18) if len(indices) == len(labels) else None
        self._n_repeats = self._drop_repeats()

    def _drop_repeats(self) -> int:
        """A row given twice would be modelled as two stimuli, and halve the response."""
        times = [column.tolist() for column in (self.seconds, self.indices) if column is not None]
        rows = {row: index for index, row in enumerate(zip(self.labels, *times, strict=True))}
        kept, n_rows = np.sort(list(rows.values())), len(self.labels)
        self.labels = self.labels[kept]
        self.seconds = None if self.seconds is None else self.seconds[kept]
        self.indices = None if self.indices is None else self.indices[kept]
        return n_rows - len(kept)

    @staticmethod
    def _find_labels(table: Table, name: str | None, taken: set[int | None]) -> int | None:
        label = named_column(table, name) if name else table.column(*_LABELS)
        taken = taken | {table.column("duration")}
        others = [n for n, heading in enumerate(table.header) if heading and n not in taken]
        if label is None and others:
            raise InputError(
                f"Which column of {table.name} holds the labels? Head it 'label', or pass "
                f"--markers COLUMN. {list_columns(table)}"
            )
        return label

    def samples(self, convert: Callable[[np.ndarray], np.ndarray], sfreq: float) -> np.ndarray:
        """The events' samples. `convert` turns `seconds` into fractional samples."""
        if self.seconds is None:
            assert self.indices is not None
            return self.indices
        timed = convert(self.seconds)
        if self.indices is None:
            return timed
        # Samples are more precise than rounded times, but some programs count them from 1.
        difference = self.indices - timed
        if np.ptp(difference) > 1 + 0.001 * sfreq:
            return timed
        return self.indices - np.rint(np.mean(difference))

    def check_inside(self, inside: np.ndarray, duration: float) -> list[Notice]:
        """Warn of repeats and of events beyond the recording; refuse if nearly all are beyond."""
        outside = int(np.sum(~inside))
        message = (
            f"{outside} of the {len(inside)} events in {self.path} lie outside the "
            f"{duration:.6g} s of the recording."
        )
        if outside > 0.9 * len(inside):
            raise InputError(
                f"{message} Check the heading of their column: 'onset' is in seconds from the "
                "start, 'onset (ms)' in milliseconds, 'sample' in samples, and 'time' is on the "
                "recording's own clock."
            )
        messages = [f"{message} They are left out."] if outside else []
        if self._n_repeats:
            messages.append(
                f"{self._n_repeats} rows of {self.path} repeat the time and label of another. "
                "Each such event counts once."
            )
        return [Notice("file-events", text) for text in messages]
