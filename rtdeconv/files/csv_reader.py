"""Recordings as text: a row for each sample, and a column for each channel."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import chain, compress, islice
from pathlib import Path

import numpy as np

from rtdeconv.base.errors import InputError
from rtdeconv.base.labels import LeftOut
from rtdeconv.base.table import MISSING, Row, Table
from rtdeconv.base.text import listing
from rtdeconv.files.columns import ColumnRecording, Counts
from rtdeconv.files.event_table import list_columns, named_column, read_event_table
from rtdeconv.files.events import Events, cell_label
from rtdeconv.files.layout import FIRST_ROWS, ColumnLayout, guess_layout
from rtdeconv.files.recording import Selection
from rtdeconv.files.time_cells import TimeCells, is_clock

_BLOCK = 1 << 15  # cells
_FIRST_CELLS = 1 << 18  # the most from which the layout is guessed
_NUMBER = re.compile(r"[-+−]?[\d.,][\d.,\s'\u2019]*([eE][-+−]?\d+)?|[-+]?(?i:inf(inity)?)")
_RATE = re.compile(
    r"\b(?:sampl(?:e|ing)[ _]?(?:rate|freq(?:uency)?)|sampling(?=:)|sfreq|srate|fs)"
    r"\W{0,9}(?:hz\W{1,9}|eeg_)?(\d{1,7}(?:\.\d+)?)(?![\d.]|[, ]\d) ?(k?)",
    re.IGNORECASE,
)
_HEADSET = "/muse/"  # Mind Monitor lists blinks, jaw clenches and connections among the markers
_N_CHANNELS = re.compile(r"number of (?:eeg )?channels\W{1,9}(\d{1,4})", re.IGNORECASE)


class CsvRecording(ColumnRecording):
    """The first rows give the layout. Then the file is read for its grid and its events, and
    again for its samples."""

    def __init__(self, path: Path, choice: Selection) -> None:
        super().__init__(path)
        with Table(path) as table:
            self.contents = f"{path} is a table. {list_columns(table)}"
            rows = table.rows()
            first = list(islice(rows, max(min(FIRST_ROWS, _FIRST_CELLS // table.width), 2)))
            named = None
            if choice.markers and not choice.events:
                named = named_column(table, choice.markers)
            self.layout = layout = _layout(table, first, named)
            marker = self._find_markers(choice) if named is None else named
            times = None if layout.time is None else TimeCells(table, layout.time, first)
            scan = _Scan(table, layout, marker, times)
            blocks = self._scanned(scan, _blocks(table, chain(first, rows), layout, _BLOCK))
            certain = times is not None and times.certain
            self.find_grid(blocks, choice.sfreq, _stated_rate(table.preamble), certain)
        if scan.n_flagged:
            self.blanks = True
            self.warn(
                "file-bad", f"Samples flagged as not measured are left out: {scan.n_flagged}."
            )
        if texts := [layout.labels[column] for column in layout.having("text")]:
            self.note("file-columns", f"Left out as text: {listing(texts)}.")
        if choice.events:
            self.use_table(read_event_table(choice.events, choice.markers, self.duration))
        elif marker is not None:
            self._place(scan)
        self.declare_columns(
            [c for c in range(len(layout.roles)) if c not in {marker, *scan.empty}]
        )

    def _find_markers(self, choice: Selection) -> int | None:
        found = self.layout.marker_columns() if choice.want_markers and not choice.events else []
        if len(found) > 1:
            raise InputError(
                f"Several columns could hold the markers. Pass --markers COLUMN. {self.contents}"
            )
        return found[0] if found else None

    def _scanned(
        self, scan: "_Scan", blocks: Iterator[list[Row]]
    ) -> Iterator[tuple[np.ndarray | None, Counts]]:
        yield from map(scan.take, blocks)
        self.n_samples = scan.n_samples

    def _place(self, scan: "_Scan") -> None:
        """A marker in a row of its own is placed by its time, if it has one."""
        times, labels = np.array(scan.event_times, float), np.array(scan.labels, object)
        samples = np.where(np.isnan(times), scan.event_rows, np.rint(self.samples_at(times)))
        inside = (samples >= 0) & (samples < self.n_samples)
        own = np.array([label.startswith(_HEADSET) for label in scan.labels], bool)
        self.left_out += Counter(
            {LeftOut.DEVICE: int(own.sum()), LeftOut.OUTSIDE: int(np.sum(~inside & ~own))}
        )
        kept = inside & ~own
        self.events = Events(samples[kept].astype(np.int64), labels[kept]).sorted()

    def pieces(self, size: int) -> Iterator[np.ndarray]:
        layout = self.layout
        strict = np.isin(self.channels, layout.having("eeg", "trigger"))
        with Table(self.path) as table:
            for rows in _blocks(table, table.rows(), layout, min(size * table.width, 8 * _BLOCK)):
                if not (rows := list(compress(rows, _are_samples(rows, layout)))):
                    continue
                data = np.empty((len(self.channels), len(rows)))
                data[strict] = table.numbers(rows, list(compress(self.channels, strict)))
                if not strict.all():  # a stray word among these must not stop the EEG
                    data[~strict] = table.numbers(rows, [*compress(self.channels, ~strict)], False)
                if layout.flags:
                    eeg = np.isin(self.channels, layout.having("eeg"))
                    data[np.ix_(eeg, _flagged(table, rows, layout))] = np.nan
                yield data


class _Scan:
    """The first pass over the rows: which are samples, and where the markers are.

    Attributes
    ----------
    event_rows, event_times, labels : list
        For each marker its sample, or the next if it has a row of its own; and then its time.
    empty : set of int
        The columns that have had no value.
    """

    def __init__(
        self, table: Table, layout: ColumnLayout, marker: int | None, times: TimeCells | None
    ) -> None:
        self._table, self._layout, self._marker, self._times = table, layout, marker, times
        self._held = ""
        self.n_samples = self.n_flagged = 0
        self.event_rows: list[int] = []
        self.event_times: list[float] = []
        self.labels: list[str] = []
        self.empty = set(range(table.width))

    def take(self, rows: list[Row]) -> tuple[np.ndarray | None, Counts]:
        """The times and the counts of the samples among the next rows."""
        table, layout = self._table, self._layout
        self.empty = {c for c in self.empty if all(r[c].lower() in MISSING for _, r in rows)}
        are_samples = _are_samples(rows, layout)
        seconds = self._times.seconds(rows) if self._times else None
        if self._marker is not None:
            self._take_markers([cells[self._marker] for _, cells in rows], are_samples, seconds)
        samples = list(compress(rows, are_samples))
        self.n_samples += len(samples)
        self.n_flagged += int(_flagged(table, samples, layout).sum())
        if seconds is not None:
            seconds = seconds[are_samples]
            if (bad := np.flatnonzero(~(np.abs(seconds) < 1e20))).size:
                raise table.error(samples[bad[0]][0], "this row has no usable time.")
        counts = table.numbers(samples, list(layout.counters), strict=False)
        return seconds, dict(zip(layout.counters, counts, strict=True))

    def _take_markers(
        self, cells: list[str], are_samples: np.ndarray, seconds: np.ndarray | None
    ) -> None:
        row = self.n_samples
        for index, (cell, is_sample) in enumerate(zip(cells, are_samples.tolist(), strict=True)):
            label = cell if cell in ("0", "") else "0" if cell == "0.0" else cell_label(cell)
            # A value that is held over several rows is one event.
            if label != self._held and label != "0" and label.lower() not in MISSING:
                self.event_rows.append(row)
                self.event_times.append(np.nan if is_sample or seconds is None else seconds[index])
                self.labels.append(label)
            if is_sample:
                self._held, row = label, row + 1


def _layout(table: Table, first: Sequence[Row], marker: int | None) -> ColumnLayout:
    texts, clocks = set(), set()
    for column in range(table.width):
        filled = (cells[column] for _, cells in first if cells[column].lower() not in MISSING)
        cells = list(islice(filled, 50))
        if sum(map(is_clock, cells)) * 2 > len(cells):
            clocks.add(column)
        elif sum(bool(_NUMBER.fullmatch(cell)) for cell in cells) * 2 < len(cells):
            texts.add(column)
    values = np.full((table.width, len(first)), np.nan)
    for column in set(range(table.width)) - texts - clocks:
        values[column] = table.numbers(first, [column], strict=False)[0]
    count = _N_CHANNELS.search(table.preamble)
    layout = guess_layout(table.header, values, texts, clocks, int(count[1]) if count else None)
    return layout if marker is None else layout.with_markers(marker)


def _stated_rate(preamble: str) -> float | None:
    """The rate in a remark such as ``Sample Rate = 250 Hz``, unless another disagrees."""
    rates = {float(number) * (1000 if kilo else 1) for number, kilo in _RATE.findall(preamble)}
    return rates.pop() if len(rates) == 1 and 1 <= min(rates) <= 1e6 else None


def _are_samples(rows: Sequence[Row], layout: ColumnLayout) -> np.ndarray:
    """False for a row that is there only for a marker, or for another sensor."""
    own = layout.having("eeg") + list(layout.counters)
    # Without times, nothing would show it if a row with another sensor's value was a sample.
    others = layout.having("markers", "text") + layout.having("other") * (layout.time is not None)
    if not (own and others):
        return np.ones(len(rows), bool)

    def is_sample(cells: list[str]) -> bool:
        return any(cells[column] for column in own) or all(
            cells[column].lower() in MISSING or cell_label(cells[column]) == "0"
            for column in others
        )

    return np.array([cells[own[0]] != "" or is_sample(cells) for _, cells in rows], bool)


def _flagged(table: Table, rows: Sequence[Row], layout: ColumnLayout) -> np.ndarray:
    """The rows whose EEG the device made up, or does not vouch for."""
    flags = table.numbers(rows, list(layout.flags), strict=False)
    return (flags == 1 - np.array([*layout.flags.values()])[:, None]).any(axis=0)


def _blocks(
    table: Table, rows: Iterator[Row], layout: ColumnLayout, size: int
) -> Iterator[list[Row]]:
    """Rows in lists of about `size` cells, without a last row at which the file was cut."""
    count = max(size // table.width, 1)
    block = list(islice(rows, count))
    while block:
        following, last = list(islice(rows, count)), block[-1][1]
        cut = table.width > 1 and not any(last[max(layout.time or 0, 1) :])
        if cut and not following:
            block.pop()
        if block:
            yield block
        block = following
