"""``thresholds.csv``: a row for each sound and ear."""

from collections.abc import Sequence
from pathlib import Path

from rtdeconv.base.finding import Finding
from rtdeconv.files.atomic import write_atomically
from rtdeconv.files.spreadsheet import write_table

VERSION = 1
COLUMNS = ("sound", "ear", "threshold", "unit", "status", "lower", "upper", "heard", "warning")


def write_thresholds(findings: Sequence[Finding], path: Path) -> None:
    """Replace `path` atomically. A level that is unknown is an empty cell."""
    rows = [[*(getattr(finding, name) for name in COLUMNS), VERSION] for finding in findings]
    write_atomically(path, lambda draft: write_table(draft, [[*COLUMNS, "format_version"], *rows]))
