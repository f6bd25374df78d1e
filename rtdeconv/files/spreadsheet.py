"""CSV files in which users' text stays text, whichever spreadsheet opens them."""

import csv
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any


def as_text(text: str) -> str:
    """Keep a spreadsheet from running a cell as a formula."""
    risky = re.match(r"\s*[-+=@]|[\t\r\n']", text) and not re.fullmatch(r"-\d+(\.\d+)?", text)
    return f"'{text}" if risky else text


def write_rows(path: Path, rows: Iterable[Sequence[Any]], texts: str) -> None:
    """Write rows whose texts are already `as_text`. `texts` has all their characters."""
    # Excel needs a byte-order mark to read UTF-8; other programs are better off without one.
    encoding = "utf-8" if texts.isascii() else "utf-8-sig"
    # Some spreadsheets split at semicolons, so text that holds one must be in quotes.
    splits = re.search(r"[;\t]", texts)
    with path.open("w", encoding=encoding, errors="replace", newline="") as file:
        writer = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC if splits else csv.QUOTE_MINIMAL)
        writer.writerows(rows)


def write_table(path: Path, rows: Iterable[Sequence[str | float | None]]) -> None:
    """Write texts and numbers, the latter to six digits. None and NaN are empty cells."""
    cells = [[_cell(value) for value in row] for row in rows]
    write_rows(path, cells, "".join(c for row in cells for c in row if isinstance(c, str)))


def _cell(value: str | float | None) -> str | float:
    if isinstance(value, str):
        return as_text(value)
    if value is None or value != value:
        return ""
    return int(value) if float(value).is_integer() else float(f"{value:.6g}")
