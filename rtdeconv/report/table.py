"""The table of waves: a row for each, over all visits."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from rtdeconv.base.text import plain
from rtdeconv.core.estimate import Peak
from rtdeconv.files.review import ReviewedTrace
from rtdeconv.files.spreadsheet import write_table
from rtdeconv.files.visit import Visit
from rtdeconv.files.writers import WAVE_COLUMNS
from rtdeconv.report.facts import warnings_of

VERSION = 1
# Each column's field of `Peak`, and the factor to its unit.
_MEASURES = {
    "latency (ms)": ("latency", 1e3),
    "latency stderr (ms)": ("latency_stderr", 1e3),
    "amplitude (uV)": ("amplitude", 1),
    "amplitude stderr (uV)": ("amplitude_stderr", 1),
    "peak to trough (uV)": ("peak_to_trough", 1),
    "peak to trough stderr (uV)": ("peak_to_trough_stderr", 1),
}
_CONDITION = ("sound", "ear", "level", "unit", "polarity", "intervals")
COLUMNS = (
    *dict.fromkeys((*WAVE_COLUMNS, *_MEASURES)),
    *("edit", "automatic latency (ms)", "decision", "automatic decision"),
    *("sweeps", "residual noise (uV)", *_CONDITION),
    *("block", "date", "source", "virtual", "warnings", "format_version"),
)


def write_waves(visits: Sequence[Visit], path: Path, channels: Sequence[str]) -> list[str]:
    """Write the table, and say which visits have no row in it."""
    rows: list[Sequence[Any]] = [COLUMNS]
    missing = []
    for visit in visits:
        own = [[row[name] for name in COLUMNS] for row in _rows(visit, channels)]
        if not own:
            missing.append(plain(f"{visit.path} has no named wave, and so no row in the table."))
        rows += own
    write_table(path, rows)
    return missing


def _rows(visit: Visit, channels: Sequence[str]) -> Iterator[dict[str, Any]]:
    review = visit.review()
    about = {
        "subject": visit.subject,
        "date": visit.recorded,
        "source": visit.source,
        "virtual": "yes" if visit.virtual else "",
        "warnings": len(warnings_of(visit, review)),
        "format_version": VERSION,
    }
    for trace in review.traces.values():
        if not channels or trace.channel in channels:
            for wave in trace.waves:
                edit = {
                    "wave": wave.peak.name,
                    "edit": wave.edit,
                    "automatic latency (ms)": wave.automatic and wave.automatic.latency * 1e3,
                }
                yield about | _of_trace(trace) | _measures(wave.value) | edit


def _of_trace(trace: ReviewedTrace) -> dict[str, Any]:
    member = trace.member
    return {name: getattr(member.condition, name) for name in _CONDITION} | {
        "label": member.label,
        "channel": trace.channel,
        "decision": trace.decision.value,
        "automatic decision": trace.decision.automatic,
        "sweeps": trace.sweeps,
        "residual noise (uV)": trace.field("residual_noise"),
        "block": member.block,
    }


def _measures(peak: Peak | None) -> dict[str, Any]:
    return {k: peak and getattr(peak, name) * factor for k, (name, factor) in _MEASURES.items()}
