"""Reports of saved visits: pages for a reader, and a table of waves for statistics."""

from rtdeconv.report.writing import write_report

__all__ = ["write_report"]
