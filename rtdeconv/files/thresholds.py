"""``thresholds.csv``: a row for each sound and ear."""

import csv
from collections.abc import Sequence
from pathlib import Path

from rtdeconv.base.finding import Finding
from rtdeconv.files.atomic import write_atomically
from rtdeconv.files.writers import _as_text

VERSION = 1
COLUMNS = ("sound", "ear", "threshold", "unit", "status", "lower", "upper", "heard", "warning")


def write_thresholds(findings: Sequence[Finding], path: Path) -> None:
    """Replace `path` atomically. A level that is unknown is an empty cell."""
    rows = [[_cell(getattr(finding, name)) for name in COLUMNS] for finding in findings]
    texts = "".join(cell for row in rows for cell in row)
    # Excel needs a byte-order mark to read UTF-8, and some spreadsheets split at semicolons.
    encoding = "utf-8" if texts.isascii() else "utf-8-sig"
    splits = {*";\t"} & {*texts}

    def write(draft: Path) -> None:
        with draft.open("w", encoding=encoding, errors="replace", newline="") as file:
            writer = csv.writer(file, quoting=csv.QUOTE_ALL if splits else csv.QUOTE_MINIMAL)
            writer.writerows([[*COLUMNS, "format_version"], *([*row, VERSION] for row in rows)])

    write_atomically(path, write)


def _cell(value: str | float | None) -> str:
    return "" if value is None else _as_text(value) if isinstance(value, str) else f"{value:g}"
