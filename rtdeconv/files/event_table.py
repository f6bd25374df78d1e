"""Events that are listed apart from the samples, as in BIDS's ``events.tsv``."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path

import numpy as np

from rtdeconv.base.errors import InputError
from rtdeconv.base.items import Notice
from rtdeconv.base.labels import MAX_AMPLITUDE, LeftOut, with_amplitude
from rtdeconv.base.table import MISSING, Row, Table
from rtdeconv.base.text import quote, suggest
from rtdeconv.files.events import cell_label, entry_kinds
from rtdeconv.files.time_cells import TimeCells

UNLABELLED = "event"

_LABELS = (
    *("label", "trial_type", "marker", "event", "type", "value", "code", "description"),
    "event_type",
)
_NO_LABELS = ("duration", "response_time", "urevent")
_ABSENT = frozenset({"n/a", "#n/a", "na", "nan"})  # "none" may well name a condition
_MAX_ROWS = 2_000_000  # five hours at 100 stimuli a second; the table is held whole


def list_columns(table: Table) -> str:
    names = ", ".join(quote(name, 30) for name in table.header[:40])
    return f"Its columns are {names}." if names else "It has no header row."


def named_column(table: Table, name: str) -> int:
    """The column that ``--markers`` names; with no header, by its number from 1."""
    if not table.header and name in map(str, range(1, table.width + 1)):
        return int(name) - 1
    if (column := table.column(name)) is None:
        hint = suggest(name, table.header)
        raise InputError(f"{table.name} has no column {quote(name)}.{hint} {list_columns(table)}")
    return column


@dataclass
class EventTable:
    """Rows that say when in `seconds`, in `indices` (samples from 0) or both; NaN if they do not.

    Attributes
    ----------
    labels : (n,) array
        As markers' texts, and so with each event's amplitude if it has one.
    kinds : (n,) array
        As `entry_kinds` gives them, or "unlabelled".
    on_file_clock : bool
        `seconds` are on the recording's own clock, and not counted from its first sample.
    advice : str
        What to check if the events do not fit the recording.
    """

    name: str
    labels: np.ndarray
    kinds: np.ndarray
    durations: np.ndarray  # seconds
    advice: str
    seconds: np.ndarray | None = None
    indices: np.ndarray | None = None
    on_file_clock: bool = False
    notices: list[Notice] = field(default_factory=list)

    def samples(self, convert: Callable[[np.ndarray], np.ndarray], sfreq: float) -> np.ndarray:
        """The rows' samples. `convert` turns `seconds` into fractional samples."""
        if self.seconds is None:
            assert self.indices is not None
            return self.indices
        timed = convert(self.seconds)
        if self.indices is None:
            return timed
        # Samples are more precise than rounded times, but some programs count them from 1.
        difference = (self.indices - timed)[~np.isnan(self.indices - timed)]
        if not difference.size or np.ptp(difference) > 1 + 0.001 * sfreq:
            return timed
        return np.where(np.isnan(self.indices), timed, self.indices - np.rint(np.mean(difference)))

    def stimuli(
        self,
        places: np.ndarray,
        first: float,
        last: float,
        duration: float,
        left_out: Counter[LeftOut],
    ) -> np.ndarray:
        """Which rows to count, given their `places` in a recording from `first` to `last`.

        The others are added to `left_out`. Refuses a table whose stimuli nearly all lie outside.
        """
        timed, inside = ~np.isnan(places), (places >= first) & (places <= last)
        stimulus = self.kinds == "stimulus"
        if (outside := np.sum(stimulus & timed & ~inside)) > 0.9 * np.sum(stimulus & timed):
            raise InputError(
                f"{outside} of the {np.sum(stimulus)} events in {self.name} lie outside the "
                f"{duration:.6g} s of the recording. {self.advice}"
            )
        # A row given twice would be modelled as two stimuli, and halve the response.
        rows = zip(self.labels.tolist(), places.tolist(), stimulus.tolist(), strict=True)
        once = np.zeros(len(places), bool)
        once[list({row: index for index, row in enumerate(rows)}.values())] = True
        reasons = {
            LeftOut.BAD: self.kinds == "bad",
            LeftOut.NO_ONSET: ~timed,
            LeftOut.NO_LABEL: self.kinds == "unlabelled",
            LeftOut.OUTSIDE: ~inside,
            LeftOut.REPEATED: ~once,
        }
        kept = (self.kinds != "join") & (self.kinds != "remark")  # which nobody takes for events
        for reason, applies in reasons.items():
            left_out += Counter({reason: int(np.sum(kept & applies))})
            kept &= ~applies
        return kept


def read_event_table(path: Path, label_column: str | None, duration: float) -> EventTable:
    """Events by ``sample``, ``onset``, ``latency`` or ``time``, for `duration` seconds of EEG."""
    with Table(path) as table:
        sample = table.column("sample", "samples")
        onset = table.column("onset", "onsets")
        time = table.column("time", "times", "timestamp", "timestamps") if onset is None else onset
        latency = table.column("latency", "latencies") if time is None and sample is None else None
        if time is None and sample is None and (time := latency) is None:
            raise InputError(
                f"{path} needs a column headed 'onset' (seconds from the start), 'sample' "
                f"(counted from 0) or 'time' (on the recording's clock). {list_columns(table)}"
            )
        if time is not None and table.unit(time).lower() == "samples":
            sample, time = time, None
        rows = list(islice(table.rows(), _MAX_ROWS + 1))
        if not 0 < len(rows) <= _MAX_ROWS:
            raise InputError(f"{path} lists {f'over {_MAX_ROWS:,}' if rows else 'no'} events.")
        seconds = None if time is None else _present(TimeCells(table, time, rows).seconds(rows))
        indices = None if sample is None else _present(table.numbers(rows, [sample])[0])
        if seconds is None and indices is None:
            raise InputError(f"No row of {path} says when its event was.")
        notices = []
        if latency is not None and indices is not None:
            indices = indices - 1  # EEGLAB's latencies, which may lie between samples
            message = f"The latencies in {path} are taken to count from 1, as EEGLAB's do."
            notices.append(Notice("file-events", message, "info"))
        elif latency is not None and seconds is not None and not table.unit(latency):
            notices.append(_check_seconds(table, latency, seconds, duration))
        elif seconds is None and sample is not None:
            _check_whole(table, rows, sample)
        durations = _durations(table, rows)
        taken = {sample, time, *map(table.column, _NO_LABELS)}
        scaling = _amplitude_column(table, rows, label_column, notices)
        labels, kinds = _labels(table, rows, label_column, taken | {scaling}, durations, notices)
        if scaling is not None:
            labels = _scaled(table, rows, scaling, labels, kinds == "stimulus", notices)
    advice = (
        "Check the heading of their column: 'onset' is in seconds from the start, 'onset (ms)' in "
        "milliseconds, 'sample' in samples, and 'time' is on the recording's own clock."
    )
    on_clock = onset is None and latency is None
    return EventTable(
        str(path), labels, kinds, durations, advice, seconds, indices, on_clock, notices
    )


def _present(values: np.ndarray) -> np.ndarray | None:
    return None if np.isnan(values).all() else np.clip(values, -1e18, 1e18)


def _check_whole(table: Table, rows: Sequence[Row], column: int) -> None:
    values = table.numbers(rows, [column])[0]
    for index in np.flatnonzero(np.isfinite(values) & (values != np.rint(values)))[:1]:
        line, cells = rows[index]
        raise table.error(
            line,
            f"the sample {quote(cells[column])} is not a whole number. Remove any thousands "
            "separator, or head a column of seconds 'onset'.",
        )


def _check_seconds(table: Table, column: int, values: np.ndarray, duration: float) -> Notice:
    """Latencies come in seconds, milliseconds and samples. Only the first can be recognised."""
    heading, values = table.header[column], values[~np.isnan(values)]
    if values.max() > duration or not (values % 0.5).any():
        raise InputError(
            f"{table.name} has no 'onset', and the unit of {quote(heading)} is not clear. Head "
            f"the column '{heading} (s)', '{heading} (ms)' or '{heading} (samples)'; the last "
            "counts from 1, as EEGLAB does."
        )
    return Notice("file-events", f"{quote(heading)} is taken as seconds from the start.", "info")


def _durations(table: Table, rows: Sequence[Row]) -> np.ndarray:
    if (column := table.column("duration")) is None:
        return np.zeros(len(rows))
    values = np.nan_to_num(table.numbers(rows, [column], strict=False)[0]).clip(0, 1e12)
    return values * (1e-3 if table.unit(column).lower() in ("ms", "msec") else 1)


def _amplitude_column(
    table: Table, rows: Sequence[Row], label_column: str | None, notices: list[Notice]
) -> int | None:
    """The column of factors, unless it names the classes, or holds words or levels."""
    column = table.column("amplitude", "amplitudes")
    if column is None or (label_column and column == named_column(table, label_column)):
        return None
    if np.isnan(table.numbers(rows, [column], strict=False)).all():
        return None
    if "db" in table.unit(column).lower():
        message = (
            f"{quote(table.header[column])} in {table.name} is a level, so it scales no response. "
            "For that, give plain factors under 'amplitude'."
        )
        notices.append(Notice("file-events", message))
        return None
    return column


def _scaled(
    table: Table,
    rows: Sequence[Row],
    column: int,
    labels: np.ndarray,
    stimulus: np.ndarray,
    notices: list[Notice],
) -> np.ndarray:
    """The labels with their amplitudes. A class may have none, which means 1."""
    amplitudes = table.numbers(rows, [column])[0]
    given = stimulus & np.array([cells[column].lower() not in MISSING for _, cells in rows])
    scaled = set(labels[given])
    expected = stimulus & np.array([label in scaled for label in labels])
    for index in np.flatnonzero(expected & ~(np.abs(amplitudes) <= MAX_AMPLITUDE))[:1]:
        raise table.error(
            rows[index][0],
            f"this event of {quote(labels[index])} needs an amplitude within ±{MAX_AMPLITUDE:g}, "
            "as the others have. Give it one, or rename the column if it is to scale no response.",
        )
    message = (
        f"Each response is scaled by its amplitude in {table.name}, so the result is for an "
        "amplitude of 1. --no-amplitudes counts all events alike."
    )
    notices.append(Notice("file-events", message, "info"))
    return np.array([*map(with_amplitude, labels, np.where(given, amplitudes, 1))], object)


def _labels(
    table: Table,
    rows: Sequence[Row],
    name: str | None,
    taken: set[int | None],
    durations: np.ndarray,
    notices: list[Notice],
) -> tuple[np.ndarray, np.ndarray]:
    """Each row's label and kind."""
    usual = [c for c in map(table.column, _LABELS) if c is not None]
    others = [c for c, heading in enumerate(table.header) if heading and c not in {*taken, *usual}]
    texts = {c: [cell_label(cells[c]) for _, cells in rows] for c in usual}
    # Any of the usual columns may say that a row is no stimulus, whichever names the classes.
    kinds = np.full(len(rows), "stimulus", object)
    for column in texts.values():
        said = entry_kinds([text or UNLABELLED for text in column], durations)
        kinds = np.where(kinds == "stimulus", said, kinds)
    stimuli = np.flatnonzero(kinds == "stimulus").tolist()

    def given(column: int) -> list[str]:
        cells = (rows[row][1][column] for row in stimuli)
        return [cell for cell in cells if cell and cell.lower() not in _ABSENT]

    if name:
        chosen: int | None = named_column(table, name)
    else:
        filled = {c: n for c in usual if (n := len(given(c)))}
        most = max(filled.values(), default=0)
        chosen = next((c for c, n in filled.items() if 2 * n > most), None)
    if chosen is None:
        if any(map(given, others)):
            raise InputError(
                f"Which column of {table.name} holds the labels? Head it 'label', or pass "
                f"--markers COLUMN. {list_columns(table)}"
            )
        return np.full(len(rows), UNLABELLED, object), kinds
    if not name:
        if chosen != usual[0]:
            heading, empty = quote(table.header[chosen]), quote(table.header[usual[0]])
            message = f"The classes are in {heading}, since {empty} is mostly without a value."
            notices.append(Notice("file-events", message, "info"))
        splits = (c for c in usual + others if 1 < len(set(given(c))) <= len(stimuli) / 4)
        if len(set(given(chosen))) == 1 and (split := next(splits, None)) is not None:
            message = (
                f"{quote(table.header[chosen])} makes one class of all events in {table.name}. If "
                f"they differ as {quote(table.header[split])} says, choose that with --markers."
            )
            notices.append(Notice("file-events", message))
    labels = [cell_label(cells[chosen]) or UNLABELLED for _, cells in rows]
    kinds[[row for row in stimuli if labels[row].lower() in _ABSENT]] = "unlabelled"
    return np.array(labels, object), kinds
