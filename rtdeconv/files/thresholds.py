"""``thresholds.csv``: a row for each sound and ear."""

from collections.abc import Sequence
from pathlib import Path

from rtdeconv.base.finding import Finding
from rtdeconv.files.atomic import write_atomically
from rtdeconv.files.edits import Edits
from rtdeconv.files.review import review
from rtdeconv.files.spreadsheet import write_table

VERSION = 1
COLUMNS = ("sound", "ear", "threshold", "unit", "status", "lower", "upper", "heard", "warning")


def write_thresholds(findings: Sequence[Finding], path: Path, edits: Edits | None = None) -> None:
    """Replace `path` atomically. A level that is unknown is an empty cell."""
    rows: list[list[str | float | None]] = [
        [*COLUMNS, "edit", "automatic threshold", "format_version"]
    ]
    for each in review([], findings, edits).thresholds:
        edit = "overruled" * each.edited, each.automatic.threshold
        rows.append([*(getattr(each.value, name) for name in COLUMNS), *edit, VERSION])
    write_atomically(path, lambda draft: write_table(draft, rows))
