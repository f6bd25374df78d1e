"""Recordings as text: a row for each sample, and a column for each channel."""

import re
import tempfile
import weakref
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import islice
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
from rtdeconv.files.text_blocks import Block, RowBlock, read_blocks
from rtdeconv.files.time_cells import TimeCells, is_clock

_IN_MEMORY = 1 << 22  # bytes of samples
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
    """The first rows give the layout. Then the file is parsed once, for its grid and its events,
    and its samples wait in a temporary file."""

    def __init__(self, path: Path, choice: Selection) -> None:
        super().__init__(path)
        with Table(path) as table:
            self.contents = f"{path} is a table. {list_columns(table)}"
            n_first = max(min(FIRST_ROWS, _FIRST_CELLS // table.width), 2)
            first = list(islice(table.rows(), n_first))
            named = None
            if choice.markers and not choice.events:
                named = named_column(table, choice.markers)
            self.layout = layout = _layout(table, first, named)
            marker = self._find_markers(choice) if named is None else named
            times = None if layout.time is None else TimeCells(table, layout.time, first)
            self._samples = _Samples(path, layout, marker)
            scan = _Scan(table, layout, marker, times, self._samples)
            blocks = self._scanned(scan, _blocks(table, first, layout, marker))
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
        self, scan: "_Scan", blocks: Iterator[Block]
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
        return self._samples.pieces(size, self.channels)


class _Samples:
    """The numbers of all columns that may be channels, up to the first that cannot be read."""

    def __init__(self, path: Path, layout: ColumnLayout, marker: int | None) -> None:
        self._path, self._n_eeg = path, len(layout.having("eeg"))
        self._strict = layout.having("eeg") + layout.having("trigger")
        # A stray word among these must not stop the EEG.
        self._lenient = [c for c in layout.having("markers", "other") if c != marker]
        self._error: InputError | None = None  # raised only if the analysis gets so far
        self._n_rows = 0
        self._file = tempfile.SpooledTemporaryFile(_IN_MEMORY)  # noqa: SIM115
        weakref.finalize(self, self._file.close)

    def add(self, block: Block, flagged: np.ndarray) -> None:
        if self._error:
            return
        try:
            data = block.numbers(self._strict).T
        except InputError as error:
            self._error = error
            if len(block.lines) > 1:  # keep the rows before it
                self._error, early = None, np.arange(len(flagged)) < len(flagged) // 2
                for half in (early, ~early):
                    self.add(block.only(half), flagged[half])
            return
        if self._lenient:
            data = np.hstack([data, block.numbers(self._lenient, strict=False).T])
        data[flagged, : self._n_eeg] = np.nan
        try:
            self._file.write(data.tobytes())
        except OSError as error:
            raise InputError(
                f"Reading {self._path} takes about its size in {tempfile.gettempdir()}: "
                f"{error.strerror}. Make room there, or set TMPDIR to another folder."
            ) from None
        self._n_rows += len(data)

    def pieces(self, size: int, channels: list[int]) -> Iterator[np.ndarray]:
        columns = self._strict + self._lenient
        order, width = [columns.index(channel) for channel in channels], len(columns)
        for start in range(0, self._n_rows, size):
            self._file.seek(8 * start * width)
            yield np.frombuffer(self._file.read(8 * size * width)).reshape(-1, width).T[order]
        if self._error:
            raise self._error


class _Scan:
    """The pass over the rows: which are samples, and where the markers are.

    Attributes
    ----------
    event_rows, event_times, labels : list
        For each marker its sample, or the next if it has a row of its own; and then its time.
    empty : set of int
        The columns that have had no value.
    """

    def __init__(
        self,
        table: Table,
        layout: ColumnLayout,
        marker: int | None,
        times: TimeCells | None,
        samples: _Samples,
    ) -> None:
        self._table, self._layout, self._marker, self._times = table, layout, marker, times
        self._samples, self._held = samples, ""
        self.n_samples = self.n_flagged = 0
        self.event_rows: list[int] = []
        self.event_times: list[float] = []
        self.labels: list[str] = []
        self.empty = set(range(table.width))

    def take(self, block: Block) -> tuple[np.ndarray | None, Counts]:
        """The times and the counts of the samples among the next rows."""
        layout = self._layout
        self.empty = {column for column in self.empty if not block.has_value(column)}
        are_samples = _are_samples(block, layout)
        seconds = self._times.seconds_in(block) if self._times else None
        if self._marker is not None:
            self._take_markers(block, self._marker, are_samples, seconds)
        if not are_samples.all():
            block, seconds = (
                block.only(are_samples),
                seconds if seconds is None else seconds[are_samples],
            )
        if seconds is not None and (bad := np.flatnonzero(~(np.abs(seconds) < 1e20))).size:
            raise self._table.error(block.lines[bad[0]], "this row has no usable time.")
        flagged = _flagged(block, layout)
        self.n_samples += len(flagged)
        self.n_flagged += int(flagged.sum())
        self._samples.add(block, flagged)
        counts = block.numbers(list(layout.counters), strict=False)
        return seconds, dict(zip(layout.counters, counts, strict=True))

    def _take_markers(
        self, block: Block, column: int, are_samples: np.ndarray, seconds: np.ndarray | None
    ) -> None:
        labels, samples = block.each(column, _label, object), np.flatnonzero(are_samples)
        marked = np.flatnonzero(block.each(column, _label, bool))
        n_before = samples.searchsorted(marked)
        # A value that is held over several rows is one event.
        held = labels[np.append(0, samples)[n_before]]
        held[n_before == 0] = self._held
        new = labels[marked] != held
        marked = marked[new]
        times = np.where(
            are_samples[marked], np.nan, np.nan if seconds is None else seconds[marked]
        )
        self.event_rows += (self.n_samples + n_before[new]).tolist()
        self.event_times += times.tolist()
        self.labels += labels[marked].tolist()
        if samples.size:
            self._held = labels[samples[-1]]


def _label(cell: str) -> str:
    """The label in a cell, or ``""`` if it marks nothing."""
    label = cell_label(cell)
    return "" if label == "0" or label.lower() in MISSING else label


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


def _are_samples(block: Block, layout: ColumnLayout) -> np.ndarray:
    """False for a row that is there only for a marker, or for another sensor."""
    own = layout.having("eeg") + list(layout.counters)
    # Without times, nothing would show it if a row with another sensor's value was a sample.
    others = layout.having("markers", "text") + layout.having("other") * (layout.time is not None)
    if not (own and others and block.blank(own[0]).any()):
        return np.ones(len(block.lines), bool)

    def is_idle(cell: str) -> bool:
        return cell.lower() in MISSING or cell_label(cell) == "0"

    blank = np.all([block.blank(column) for column in own], axis=0)
    return ~blank | np.all([block.each(column, is_idle, bool) for column in others], axis=0)


def _flagged(block: Block, layout: ColumnLayout) -> np.ndarray:
    """The rows whose EEG the device made up, or does not vouch for."""
    flags = block.numbers(list(layout.flags), strict=False)
    return (flags == 1 - np.array([*layout.flags.values()])[:, None]).any(axis=0)


def _blocks(
    table: Table, first: Sequence[Row], layout: ColumnLayout, marker: int | None
) -> Iterator[Block]:
    """All rows, without a last one at which the file was cut."""
    if not first:
        return
    block: Block = RowBlock(table, first)
    # Numbers are expected of the EEG, and of the columns that have had nothing else.
    texts = {
        column
        for column, role in enumerate(layout.roles)
        if column == marker
        or (role != "eeg" and not np.isfinite(block.numbers([column], strict=False)).all())
    }
    for following in read_blocks(table, texts):
        yield block
        block = following
    if table.width > 1 and not any(block.last()[max(layout.time or 0, 1) :]):
        block = block.only(block.lines < block.lines[-1])
    if len(block.lines):
        yield block
