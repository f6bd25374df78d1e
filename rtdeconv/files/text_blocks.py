"""The body of a table, some thousand rows at a time.

NumPy's parser takes each block that is plainly regular. Any other goes row by row through `Table`,
which understands more and names the line of what it refuses. Both give the same values.
"""

from collections.abc import Callable, Collection, Iterator, Sequence
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from rtdeconv.base.table import MISSING, Row, Table

_CELLS = 1 << 14  # in a block of lines that need mending
_SWAPPED = str.maketrans(",.", ".,")


class _Runs(NamedTuple):
    """A column of text, as runs of equal cells. Markers and remarks make few of them."""

    starts: np.ndarray
    lengths: np.ndarray
    cells: list[str]

    @classmethod
    def of(cls, cells: np.ndarray) -> "_Runs":
        starts = np.flatnonzero(np.append(True, cells[1:] != cells[:-1])[: len(cells)])
        return cls(starts, np.diff(starts, append=len(cells)), cells[starts].tolist())

    def each(self, function: Callable[[str], Any], dtype: type) -> np.ndarray:
        results = {cell: function(cell) for cell in dict.fromkeys(self.cells)}
        return np.repeat(np.array([results[cell] for cell in self.cells], dtype), self.lengths)


class RowBlock:
    """Rows that `Table` has split. `lines` are their numbers in the file."""

    def __init__(self, table: Table, rows: Sequence[Row]) -> None:
        self._table, self._rows = table, rows
        self.lines = np.array([line for line, _ in rows], int)

    def only(self, kept: np.ndarray) -> "RowBlock":
        return RowBlock(self._table, list(compress(self._rows, kept)))

    def each(self, column: int, function: Callable[[str], Any], dtype: type) -> np.ndarray:
        """What `function` makes of every cell of a column."""
        return _Runs.of(np.array([row[column] for _, row in self._rows], object)).each(
            function, dtype
        )

    def numbers(self, columns: Sequence[int], strict: bool = True) -> np.ndarray:
        """As `Table.numbers`."""
        return self._table.numbers(self._rows, columns, strict)

    def blank(self, column: int) -> np.ndarray:
        return self.each(column, "".__eq__, bool)

    def has_value(self, column: int) -> bool:
        return any(cells[column].lower() not in MISSING for _, cells in self._rows)

    def last(self) -> list[bool]:
        """Which cells of the last row are filled."""
        return [bool(cell) for cell in self._rows[-1][1]]


class ParsedBlock:
    """The same for rows that NumPy has parsed, into floats or, in the columns `texts`, text."""

    def __init__(self, table: Table, lines: np.ndarray, values: np.ndarray, swapped: bool) -> None:
        self._table, self.lines, self._swapped = table, lines, swapped
        self._values, self._columns = values, [values[name] for name in values.dtype.names or ()]
        self.texts = {c: _Runs.of(v) for c, v in enumerate(self._columns) if v.dtype == object}

    def only(self, kept: np.ndarray) -> "ParsedBlock":
        return ParsedBlock(self._table, self.lines[kept], self._values[kept], self._swapped)

    def each(self, column: int, function: Callable[[str], Any], dtype: type) -> np.ndarray:
        runs = self.texts.get(column) or _Runs.of(self._columns[column])
        return runs.each(lambda cell: function(self._text(cell)), dtype)

    def numbers(self, columns: Sequence[int], strict: bool = True) -> np.ndarray:
        numbers = np.empty((len(self.lines), len(columns))).T
        for row, column in zip(numbers, columns, strict=True):
            if runs := self.texts.get(column):
                cells = ([self._text(cell)] for cell in runs.cells)
                rows = list(zip(self.lines[runs.starts].tolist(), cells, strict=True))
                row[:] = np.repeat(self._table.numbers(rows, [0], strict)[0], runs.lengths)
            else:
                row[:] = self._columns[column]
        return numbers

    def blank(self, column: int) -> np.ndarray:
        if column in self.texts:
            return self.each(column, "".__eq__, bool)
        return np.zeros(len(self.lines), bool)

    def has_value(self, column: int) -> bool:
        if runs := self.texts.get(column):
            return any(self._text(cell).lower() not in MISSING for cell in runs.cells)
        return not np.isnan(self._columns[column]).all()

    def last(self) -> list[bool]:
        return [bool(self._text(cells[-1])) for cells in self._columns]

    def _text(self, cell: str | float) -> str:
        text = str(cell).strip()
        return text.translate(_SWAPPED) if self._swapped else text


Block = RowBlock | ParsedBlock


def read_blocks(table: Table, texts: Collection[int]) -> Iterator[Block]:
    """The rows that are left. The columns `texts` may hold other things than numbers."""
    while True:
        first, lines = table.ahead()
        if lines and (block := _parse(table, first, lines, texts)):
            table.skip_ahead()
            yield block
            continue
        rows, end = [], first + (len(lines) or max(_CELLS // table.width, 1)) - 1
        for row in table.rows():
            rows.append(row)
            if row[0] >= end:
                break
        if not rows:
            return
        yield RowBlock(table, rows)


def _parse(
    table: Table, first: int, lines: list[str], texts: Collection[int]
) -> ParsedBlock | None:
    """None unless each of `lines` is one whole row."""
    delimiter, swapped = table.delimiter, table.decimal_mark == ","
    # It is the numbers that make the parser refuse remarks, empty rows and stray quotation marks.
    if len(texts) == table.width or len(delimiter) > 1 or (swapped and delimiter == ","):
        return None
    if not lines[0].strip() or lines[-1].count('"') % 2:
        return None
    if swapped:
        lines = "\n".join(lines).translate(_SWAPPED).split("\n")
    trailing = len(lines[0].split(delimiter)) - table.width if delimiter != " " else 0
    if not 0 <= trailing <= 2:
        return None
    types = ["O" if column in texts else "f8" for column in range(table.width)] + ["U1"] * trailing
    try:
        values = np.loadtxt(
            lines,
            [(f"c{column}", kind) for column, kind in enumerate(types)],
            comments=None,
            delimiter=None if delimiter == " " else delimiter,
            quotechar=None if delimiter == " " else '"',
            ndmin=1,
        )
    except ValueError:
        return None
    names = list(values.dtype.names or ())
    if len(values) != len(lines) or any((values[n] != "").any() for n in names[table.width :]):
        return None
    block = ParsedBlock(table, first + np.arange(len(lines)), values[names[: table.width]], swapped)
    for column, runs in block.texts.items():
        cells = "".join(runs.cells)
        if '"' in cells or (column == 0 and ("#" in cells or "%" in cells)):
            return None
    return block
