"""Recordings as arrays in a MAT, NPZ or NPY file, found by their names and shapes."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from rtdeconv.base.amplitude import microvolts_per
from rtdeconv.base.channel_kinds import name_kind
from rtdeconv.base.errors import InputError
from rtdeconv.base.labels import to_label
from rtdeconv.base.table import MISSING, fold
from rtdeconv.base.text import listing, quote, suggest
from rtdeconv.files.columns import ColumnRecording
from rtdeconv.files.event_table import UNLABELLED, EventTable, read_event_table
from rtdeconv.files.events import Events, cell_label, entry_kinds
from rtdeconv.files.layout import FIRST_ROWS, guess_layout
from rtdeconv.files.recording import Selection
from rtdeconv.files.time_cells import unix_unit
from rtdeconv.files.variables import describe, read_variables

# The usual names, as `fold` gives them, with the likeliest first.
_EEG = ("eeg", "data", "eegdata", "signal", "signals", "raw", "trial", "y", "x")
_RATES = (
    "sfreq",
    "fs",
    "srate",
    "fsample",
    "samplerate",
    "samplingrate",
    "samplingfrequency",
    "sr",
)
_NAMES = ("channels", "chnames", "channelnames", "channames", "channellabels", "labels", "label")
_TIMES = ("time", "times", "t", "timestamps", "timestamp")
_SAMPLES = ("samples", "sample", "onsetsamples", "eventsamples", "latency", "latencies")
_EVENTS = (
    *("onsets", "onset", "events", "event", "triggers", "trigger", "trig", "markers", "marker"),
    *("stim", "onsettimes", "eventtimes", *_SAMPLES),
)
_LABELS = (
    "labels",
    "label",
    "classes",
    "class",
    "types",
    "type",
    "codes",
    "code",
    "value",
    "conditions",
)
_MAX_CHANNELS = 4096


class ArrayRecording(ColumnRecording):
    """The EEG is the largest array, with time along its longer axis."""

    def __init__(self, path: Path, choice: Selection) -> None:
        super().__init__(path)
        self._variables = variables = read_variables(path)
        if "rtdeconv_version" in variables:
            raise InputError(f"{path} is a result, not a recording. rtdeconv.load reads it.")
        self.contents = f"{path} holds {describe(variables)}."
        self._name = self._named(choice.eeg, "--eeg") if choice.eeg else self._find_eeg()
        self._data = data = self._as_channels(variables[self._name])
        n_channels, self.n_samples = data.shape
        self.note(
            "file-columns", f"The EEG is {quote(self._name)}: {n_channels} × {self.n_samples}."
        )

        self._names = self._usual(_NAMES, lambda v: v.dtype.kind == "U" and v.size == n_channels)
        headings = variables[self._names].ravel().tolist() if self._names else []
        self.layout = layout = guess_layout(headings, data[:, :FIRST_ROWS].astype(float))
        times = None if layout.time is None else data[layout.time]
        if times is None and (name := self._usual(_TIMES, self._is_numeric_series)):
            times, labels = variables[name], [*layout.labels, name]
            self.layout = replace(layout, time=n_channels, labels=labels)
        unit = None
        if times is not None:
            if not (np.abs(times := times.astype(float)) < 1e20).all():
                raise InputError(f"Some samples have no usable time. {self.contents}")
            times = times * ((unit := unix_unit(times)) or 1)
        counts = {column: data[column].astype(float) for column in layout.counters}
        self.find_grid([(times, counts)], choice.sfreq, self._stated_rate(), unit is not None)

        if choice.events:
            self.use_table(read_event_table(choice.events, choice.markers, self.duration))
        elif choice.markers or choice.want_markers:
            self._find_events(choice.markers)
        if name := self._usual(("unit", "units"), lambda v: v.dtype.kind == "U" and v.size == 1):
            stated = variables[name].item() if microvolts_per(variables[name].item()) else ""
            self.layout = replace(self.layout, units=[given or stated for given in layout.units])
        self.declare_columns(range(n_channels))

    def _named(self, name: str, flag: str) -> str:
        names = list(self._variables)
        alike = [n for n in names if fold(name) in (fold(n), _own_name(n))]
        if name not in names and len(alike) != 1:
            hint = suggest(name, names)
            raise InputError(f"{flag}: there is no variable {quote(name)}.{hint} {self.contents}")
        return name if name in names else alike[0]

    def _usual(
        self, names: Sequence[str], fits: Callable[[np.ndarray], bool], beside: str | None = None
    ) -> str | None:
        """The variable that fits and has the first of `names`; at best in the same struct."""
        struct = (beside or self._name).rpartition(".")[0]
        found = [
            name
            for name, value in self._variables.items()
            if _own_name(name) in names and name not in (self._name, beside) and fits(value)
        ]

        def rank(name: str) -> tuple[bool, int]:
            return name.rpartition(".")[0] != struct, names.index(_own_name(name))

        return min(found, key=rank, default=None)

    def _is_numeric_series(self, value: np.ndarray) -> bool:
        return value.shape == (self.n_samples,) and value.dtype.kind != "U"

    def _find_eeg(self) -> str:
        sizes = {
            name: value.size
            for name, value in self._variables.items()
            if value.dtype.kind != "U"
            and value.size > 1
            and _own_name(name) not in _EVENTS + _TIMES
            if name_kind(name.rpartition(".")[2]) in ("eeg", "") or _own_name(name) in _EEG
        }
        # Arrays of about one size could be two recordings, or one before and after a filter.
        found = [name for name, size in sizes.items() if 2 * size > max(sizes.values())]
        found = [name for name in found if _own_name(name) in _EEG] or found
        if len(found) != 1:
            cause = f"{listing(found)} could each" if found else "No array looks as if it could"
            raise InputError(f"{cause} be the EEG. Pass --eeg VARIABLE. {self.contents}")
        return found[0]

    def _as_channels(self, value: np.ndarray) -> np.ndarray:
        if (
            value.dtype.kind == "U"
            or value.ndim not in (1, 2)
            or min(np.atleast_2d(value).shape) > _MAX_CHANNELS
        ):
            raise InputError(
                f"{quote(self._name)} is not a continuous recording, which is numbers in up to "
                f"{_MAX_CHANNELS} channels by samples. Epochs and averages cannot be deconvolved. "
                f"{self.contents}"
            )
        data = np.atleast_2d(value)
        return data.T if data.shape[0] > data.shape[1] else data

    def _stated_rate(self) -> float | None:
        def fits(value: np.ndarray) -> bool:
            return value.size == 1 and value.dtype.kind != "U" and 1 <= value.item() <= 1e6

        name = self._usual(_RATES, fits)
        return float(self._variables[name]) if name else None

    def _find_events(self, wanted: str | None) -> None:
        """`wanted` names the onsets, and after a comma their labels."""
        names = (
            [self._named(name.strip(), "--markers") for name in wanted.split(",")[:2]]
            if wanted
            else []
        )
        name = names[0] if names else self._usual(_EVENTS, lambda v: v.ndim in (1, 2))
        if name is None:
            return
        value = np.atleast_1d(self._variables[name])
        if value.shape == (self.n_samples,):
            self.events = _changes(value)
            return
        if value.ndim == 2 and value.shape[1] > 3 >= value.shape[0]:
            value = value.T
        if value.dtype.kind == "U" or value.ndim > 2 or (value.ndim == 2 and value.shape[1] > 3):
            raise InputError(
                f"{quote(name)} holds no events. Those are a list of onsets, rows of an onset and "
                f"a code, or a code for every sample. Pass --markers VARIABLE. {self.contents}"
            )
        onsets = (value[:, 0] if value.ndim == 2 else value).astype(float).clip(-1e18, 1e18)
        codes = value[:, -1] if value.ndim == 2 else None
        if names[1:] or codes is None:
            codes = self._find_labels(name, len(onsets), names[1:])
        labels = [UNLABELLED] * len(onsets) if codes is None else _labels(codes)
        durations = np.zeros(len(onsets))
        advice = "Whole numbers are taken as samples, and others as seconds from the start."
        table = EventTable(
            quote(name), np.array(labels, object), entry_kinds(labels, durations), durations, advice
        )
        self.use_table(self._timed(table, name, onsets))

    def _find_labels(self, onsets: str, count: int, named: list[str]) -> np.ndarray | None:
        def fits(value: np.ndarray) -> bool:
            return value.ndim < 2 and value.size == count

        def differs(value: np.ndarray) -> bool:
            return fits(value) and len(np.unique(value)) > 1

        usual = self._usual(_LABELS, differs, onsets) or self._usual(_LABELS, fits, onsets)
        if name := named[0] if named else usual:
            if not fits(self._variables[name]):
                raise InputError(f"{quote(name)} needs a label for each onset. {self.contents}")
            self.note("file-events", f"The classes are in {quote(name)}.")
            return self._variables[name].ravel()
        taken = (onsets, self._name, self._names)
        if others := [
            n for n, v in self._variables.items() if n not in taken and fits(v) and v.ndim
        ]:
            message = (
                f"All events are one class. If {listing(others)} tells them apart, pass "
                f"--markers {onsets},{others[0]}."
            )
            self.warn("file-events", message)
        return None

    def _timed(self, table: EventTable, name: str, onsets: np.ndarray) -> EventTable:
        """Whole numbers are samples, counted as the file's language counts; others are seconds."""
        known = onsets[~np.isnan(onsets)]
        whole, early = not (known % 1).any(), known.max(initial=0) <= self.duration
        in_samples = _own_name(name) in _SAMPLES  # EEGLAB's latencies may lie between samples
        if not whole and (early or not in_samples):
            self.note("file-events", f"{quote(name)} is taken as seconds from the start.")
            return replace(table, seconds=onsets)
        if early and not in_samples:
            raise InputError(
                f"The whole numbers in {quote(name)} could be seconds or samples. Save them as "
                "samples under the name 'samples', or pass --events TABLE."
            )
        first = int(self.path.suffix.lower() == ".mat")
        self.note("file-events", f"{quote(name)} is taken as samples, counted from {first}.")
        return replace(table, indices=onsets - first)

    def pieces(self, size: int) -> Iterator[np.ndarray]:
        for start in range(0, self.n_samples, size):
            yield self._data[self.channels, start : start + size].astype(float)


def _own_name(name: str) -> str:
    return fold(name.rpartition(".")[2])


def _labels(codes: np.ndarray) -> list[str]:
    return [cell_label(to_label(code)) or UNLABELLED for code in codes.tolist()]


def _changes(values: np.ndarray) -> Events:
    """The events in a code for every sample. One that is held counts once."""
    if values.dtype.kind != "U":
        values = np.nan_to_num(values.astype(float))
    rows = np.flatnonzero(np.concatenate([[True], values[1:] != values[:-1]]))
    labels = np.array([cell_label(to_label(code)) for code in values[rows].tolist()], object)
    marked = [label != "0" and label.lower() not in MISSING for label in labels]
    return Events(rows[marked], labels[marked])
