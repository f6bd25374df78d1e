"""Delimited text, read row by row, as spreadsheets and people save it.

The delimiter, the header and the decimal mark are worked out from the first lines. Titles, remarks
(``#``, ``%``) and empty rows are passed over. What could be read in two ways is refused.
"""

import csv
import re
from collections import Counter, deque
from collections.abc import Iterator, Sequence
from itertools import chain, islice
from pathlib import Path

import numpy as np

from rtdeconv.base.closing import Closing
from rtdeconv.base.errors import InputError
from rtdeconv.base.text import Lines, quote

Row = tuple[int, list[str]]  # the line's number, and its cells
MISSING = frozenset({"", "nan", "-nan", "na", "n/a", "#n/a", "null", "none"})  # in lower case

_HEAD_LINES = 400
_HEAD_SIZE = 1 << 21
_NUMBERED = 5  # columns from which a first row of 0, 1, 2, ... is no chance, but their numbers
_COMMA_SPACE = ", "  # between numbers with decimal commas, as older OpenBCI programs write them
_STARTS_AS_NUMBER = re.compile(r"[-+−]?[.,]?\d")
# A spreadsheet's error value, or a row that starts with a label such as #1: these are no remarks.
_NO_REMARK = re.compile(r"#(N/?[AV]\b|[A-Z/0]+[!?]|#{3,}[,;\t])|[#%][^\s#,;]+[,;\t]")
_PLAIN = re.compile(r"[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?|[-+]?(?i:inf|infinity)")
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")  # a decimal mark, or thousands?
_GROUPED = {
    mark: re.compile(
        rf"[-+]?[1-9]\d{{0,2}}(?:[{others} '\u2019\xa0\u202f]\d{{3}})+(?:[{mark}]\d*)?"
    )
    for mark, others in ((".", ","), (",", "."))
}
_UNITS = r"s|sec|secs|seconds|ms|msec|us|µs|μs|min|samples|[numµμ]?v|microvolts|volts"
_UNIT = re.compile(rf"[(\[]?({_UNITS}|-|)[)\]]?", re.IGNORECASE)
_NAME_AND_UNIT = re.compile(
    rf"(.+?)(?:[(\[]([^()\[\]]*)[)\]]|[ _/]({_UNITS}))", re.IGNORECASE | re.DOTALL
)


def split_unit(heading: str) -> tuple[str, str]:
    """``("Time", "ms")`` from ``Time (ms)``, ``Time [ms]`` or ``Time_ms``; else no unit."""
    match = _NAME_AND_UNIT.fullmatch(heading) if len(heading) < 200 else None
    return (match[1].strip(), (match[2] or match[3] or "").strip()) if match else (heading, "")


def fold(name: str) -> str:
    """A name without its letter case, spaces, hyphens and underscores."""
    return re.sub(r"[\s_-]+", "", name.casefold())


class Table(Closing):
    """A text table, open for one pass over its rows. Use it as a context manager.

    Attributes
    ----------
    header : list of str
        The columns' headings; empty if the file starts with data.
    preamble : str
        The remarks and titles above the data.
    width : int
        The number of columns. Every row is given with this many cells, stripped of spaces.
    delimiter, decimal_mark : str
        A space stands for any white space. The mark is empty until a number has proved it.
    """

    def __init__(self, path: str | Path) -> None:
        self.name = str(path)
        self._lines = Lines(path)
        try:
            self._inspect()
        except BaseException:
            self.close()
            raise

    def _inspect(self) -> None:
        remarks: list[str] = []
        lines = _content(self._lines, remarks)
        head, size = [], 0
        for entry in islice(lines, _HEAD_LINES):
            head.append(entry)
            if (size := size + len(entry[1])) > _HEAD_SIZE:
                break
        declared = re.fullmatch(r'"?sep=(.)"?\s*', head[0][1], re.IGNORECASE) if head else None
        if declared and declared[1] in ",;\t| ":
            self.delimiter, head = declared[1], head[1:]
        else:
            if header := _listed_header([line for _, line in head[:2]]):
                remarks.append(head[0][1][:1000])
                head[0] = head[0][0], header
            self.delimiter = self._find_delimiter([line for _, line in head])
        rows = self._split(chain(head, lines))
        first = list(islice(rows, len(head)))
        if not first:
            raise InputError(f"{self.name} is empty.")
        self.header, start = _find_header([cells for _, cells in first])
        titles = [line for number, line in head if number < first[max(start - 1, 0)][0]]
        self.preamble = "".join(remarks + titles)
        body = [cells for _, cells in first[start:]]
        # Cells beyond the header usually mean a decimal comma that split a number in two.
        self.width = len(self.header) or max(_filled_width(cells) for cells in body)
        self._first, self._rows = deque(first[start:]), rows
        marks = Counter(_decimal_mark(cell) for cells in body for cell in cells[:64])
        self.decimal_mark = max(".,", key=marks.__getitem__) if marks["."] or marks[","] else ""

    def _find_delimiter(self, lines: list[str]) -> str:
        data = [line for line in lines if re.search(r"\d", line)] or lines
        data = data[len(data) // 2 :]  # titles are at the top
        bare = [re.sub(r'"[^"]*"', "q", line) for line in data]
        common = [d for d in "\t;|," if sum(d in line for line in bare) * 2 > len(bare)]
        if common == [","] and all(map(_has_decimal_commas, data)):
            return _COMMA_SPACE
        # A mark that only the labels hold is missing from the header.
        top = lines[: next((i for i, x in enumerate(lines) if _STARTS_AS_NUMBER.match(x)), 0)]
        delimiter = next((d for d in common if top and d in top[-1]), "".join(common[:1]))
        if not delimiter:
            spaced = sum(len(line.split()) > 1 for line in data) * 2 > len(data)
            if spaced and not all(_UNIT.fullmatch(line.split()[-1]) for line in data):
                return " "
            delimiter = ","
        # One column with decimal commas looks like two columns of whole numbers.
        cells = [line.strip() for line in lines]
        body = [cell for cell in cells if _STARTS_AS_NUMBER.match(cell)]
        if delimiter != "," or not any("," in cell for cell in body):
            return delimiter
        if all(re.fullmatch(r"[-+]?\d+(,\d+)?([eE][-+]?\d+)?( ?[a-zµ]{1,2})?", c) for c in body):
            above = cells[: cells.index(body[0])]
            if not above:
                example = next(cell for cell in body if "," in cell)
                raise InputError(
                    f"In {self.name}, {quote(example)} could be one number or two columns. "
                    "Add a header row that names the columns."
                )
            return "," if "," in above[-1] else ";"
        return delimiter

    def _split(self, lines: Iterator[tuple[int, str]]) -> Iterator[Row]:
        delimiter = self.delimiter
        for number, line in lines:
            if '"' not in line or delimiter == _COMMA_SPACE:
                cells = line.split(None if delimiter == " " else delimiter)
            else:
                # A quoted cell may run on over a few lines.
                text = chain([line.strip(" ")], (more for _, more in islice(lines, 20)))
                try:
                    cells = next(csv.reader(text, delimiter=delimiter, skipinitialspace=True))
                except csv.Error as error:
                    raise self.error(number, f"this is not a row of a table ({error}).") from None
                if any("\n" in cell and delimiter in cell.partition("\n")[2] for cell in cells):
                    raise self.error(number, 'a quotation mark (") is not closed on this line.')
            cells = [cell.strip() for cell in cells]
            if any(cells):
                yield number, cells

    def column(self, *names: str) -> int | None:
        """The index of the column with the first of `names` that the header has.

        Letter case, spaces, underscores and a unit after the name do not count.
        """
        for name in map(fold, names):
            found = [
                index
                for index, heading in enumerate(self.header)
                if name in (fold(heading), fold(split_unit(heading)[0]))
            ]
            if len(found) > 1:
                raise InputError(
                    f"{self.name} has {len(found)} columns named "
                    f"{quote(self.header[found[0]])}. Rename or remove all but one."
                )
            if found:
                return found[0]
        return None

    def unit(self, column: int) -> str:
        """The unit that a column's heading gives, such as ``ms``, or ``""``."""
        return split_unit(self.header[column])[1] if self.header else ""

    def ahead(self) -> tuple[int, list[str]]:
        """As `Lines.ahead`, for another parser. There are none while rows wait that are split."""
        return (self._first[0][0], []) if self._first else self._lines.ahead()

    def skip_ahead(self) -> None:
        self._lines.skip_ahead()

    def rows(self) -> Iterator[Row]:
        """The rows of data that are left, as ``(line, cells)``."""
        width = self.width
        while row := self._first.popleft() if self._first else next(self._rows, None):
            number, cells = row
            if len(cells) != width:
                if any(cells[width:]):
                    raise self.error(
                        number,
                        f"there are {_filled_width(cells)} cells for {width} columns. Look for a "
                        "missing heading, or a comma inside a number or a text.",
                    )
                cells = (cells + [""] * width)[:width]
            yield number, cells

    def number(self, cell: str, line: int) -> float:
        """The finite number in a cell."""
        value = self._parse(cell, line)
        if not np.isfinite(value):
            raise self.error(line, f"a number is needed where it has {quote(cell)}.")
        return value

    def numbers(
        self, rows: Sequence[Row], columns: Sequence[int], strict: bool = True
    ) -> np.ndarray:
        """Some columns of `rows`, shaped (columns, rows).

        Cells with no value give NaN. Unless `strict`, so do cells that hold no number.
        """
        text = "\n".join([cells[column] for _, cells in rows for column in columns])
        other = {".": ",", ",": "."}.get(self.decimal_mark, ",")
        shape = (len(rows), len(columns))
        if other not in text and "_" not in text:
            try:
                return np.array(text.replace(",", ".").split("\n"), float).reshape(shape).T
            except ValueError:
                pass
        parse = self._parse if strict else self._parse_or_nan
        values = [[parse(cells[c], line) for c in columns] for line, cells in rows]
        return np.array(values, float).reshape(shape).T

    def _parse_or_nan(self, cell: str, line: int) -> float:
        try:
            return self._parse(cell, line)
        except InputError:
            return np.nan

    def _parse(self, cell: str, line: int) -> float:
        if cell.lower() in MISSING:
            return np.nan
        text = cell.replace("−", "-")
        self.decimal_mark = self.decimal_mark or _decimal_mark(text)
        if not self.decimal_mark and "," in text and _EITHER.fullmatch(text):
            if self.delimiter != ";":
                raise self.error(
                    line,
                    f"the comma in {quote(cell)} could mark decimals or thousands. "
                    "Save the numbers with a decimal point and no thousands separator.",
                )
            self.decimal_mark = ","
        mark = self.decimal_mark or "."
        if _GROUPED[mark].fullmatch(text):
            text = re.sub(rf"[^-+\d{mark}]", "", text)
        elif _decimal_mark(text) not in ("", mark):
            raise self.error(
                line,
                f"{quote(cell)} does not use the decimal mark {mark!r} as the other numbers do. "
                "Use one kind throughout.",
            )
        if not _PLAIN.fullmatch(text := text.replace(mark, ".")):
            raise self.error(line, f"{quote(cell)} is not a number.")
        return float(text)

    def error(self, line: int, problem: str) -> InputError:
        """An error, to be raised, that names this file and a line."""
        return InputError(f"{self.name}, line {line}: {problem}")

    def close(self) -> None:
        self._lines.close()


def _content(lines: Lines, remarks: list[str]) -> Iterator[tuple[int, str]]:
    """Numbered lines, less the empty ones and remarks. The first remarks go to `remarks`."""
    remark, begun = None, False
    for number, line in lines:
        text = line.strip()
        if not text.strip(',;\t| "'):
            continue
        if text[0] in "#%" and not (begun and _NO_REMARK.match(text)):
            remark = None if begun else (number, line.lstrip("#% "))
            if number <= _HEAD_LINES:
                remarks.append(line[:1000])
            continue
        # NumPy writes its header as a remark just above the data.
        if remark and _STARTS_AS_NUMBER.match(text) and _heads(remark[1], text):
            yield remark
        remark, begun = None, True
        yield number, line


def _heads(remark: str, row: str) -> bool:
    """Whether a remark is a list of names, one for each cell of `row`."""
    delimiter = next((d for d in "\t;," if d in row), None)
    names = remark.split(delimiter)
    if len(names) == 1:
        return bool(split_unit(remark.strip())[1]) and len(row.split()) == 1
    return len(names) == len(row.split(delimiter)) and "=" not in remark


def _listed_header(lines: list[str]) -> str:
    """The header in a title such as ``title:a, labels:COUNTER AF3 F7, chan:3``, or ``""``."""
    listed = re.search(r"(?:^|, *)labels: *([^,]+)", lines[0]) if len(lines) == 2 else None
    names = listed[1].split() if listed else []
    fits = len(names) > 1 and len(names) == len(lines[1].rstrip(", \r\n").split(","))
    return ",".join(names) if fits else ""


def _has_decimal_commas(line: str) -> bool:
    cells = line.strip().split(_COMMA_SPACE, 64)
    return len(cells) > 2 and sum(bool(re.fullmatch(r"-?\d+,\d+", c)) for c in cells) > 1


def _filled_width(cells: list[str]) -> int:
    return max(index for index, cell in enumerate(cells) if cell) + 1


def _decimal_mark(cell: str) -> str:
    """The decimal mark that a number proves, or ``""``."""
    if len(cell) > 64 or _EITHER.fullmatch(cell):
        return ""
    for mark, other in (".,", ",."):
        if cell.count(mark) == 1 and (
            _GROUPED[mark].fullmatch(cell)
            or (other not in cell and _PLAIN.fullmatch(cell.replace(mark, ".")))
        ):
            return mark
    return ""


def _is_word(cells: list[str]) -> bool:
    return _filled_width(cells) == 1 and len(split_unit(cells[0])[0].split()) == 1


def _find_header(rows: list[list[str]]) -> tuple[list[str], int]:
    """The headings, and the index of the first row of data."""
    # pandas numbers the columns that have no names, and leaves the heading of its index empty.
    numbers = rows[0][not rows[0][0] :]
    if len(rows) > 1 and len(numbers) >= _NUMBERED and numbers == [*map(str, range(len(numbers)))]:
        return [], 1
    numeric = [{i for i, c in enumerate(cells) if _STARTS_AS_NUMBER.match(c)} for cells in rows]
    lower = [columns for columns in numeric if columns]
    lower = lower[len(lower) // 2 :]
    counts = Counter(index for columns in lower for index in columns)
    wanted = {index for index, count in counts.items() if count * 2 > len(lower)}
    if not wanted:
        at = max(range(len(rows)), key=lambda index: sum(map(bool, rows[index])))
        return rows[at][: _filled_width(rows[at])], at + 1
    # The header has the most words where the data has numbers.
    words = [
        sum(
            i in wanted and i not in found and c.lower() not in MISSING for i, c in enumerate(cells)
        )
        for cells, found in zip(rows, numeric, strict=True)
    ]
    is_data = [
        not n and len(f & wanted) * 2 > len(wanted) for n, f in zip(words, numeric, strict=True)
    ]
    runs = (i for i in range(len(rows)) if all(is_data[i : i + 2]))
    end = next(runs, len(rows))
    if not any(words[:end]):
        return [], 0
    units = all(_UNIT.fullmatch(cell) for cell in rows[end - 1]) and end > 1
    # With one column, a unit under a title of several words is the heading itself.
    narrowest = 1 if units and _filled_width(rows[end - 1]) == 1 and _is_word(rows[end - 2]) else 2
    units = units and _filled_width(rows[end - 2]) >= max(_filled_width(rows[end - 1]), narrowest)
    at = end - 2 if units else max(range(end), key=lambda index: (words[index], index))
    header = rows[at][: _filled_width(rows[at])]
    if len(header) == 1 and len(wanted) > 2 and not _is_word(header):  # only a title
        return [], end
    if units:
        for index, unit in enumerate(rows[end - 1][: len(header)]):
            unit = unit.strip("()[]")
            if unit.strip("-") and fold(unit) != fold(split_unit(header[index])[1]):
                header[index] += f" ({unit})"
    return header, at + 1 + units
