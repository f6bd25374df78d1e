"""The tables on a report's pages."""

from collections.abc import Sequence
from itertools import groupby

import numpy as np

from rtdeconv.base.finding import Finding
from rtdeconv.files.review import Review, ReviewedTrace, Ruling, WaveRuling
from rtdeconv.files.visit import Visit
from rtdeconv.report.facts import level_of, ms, name_of
from rtdeconv.report.panels import Panel
from rtdeconv.report.sheet import EDITED, GREY, INK, Cell, Table

_WAVES_ACROSS = 4  # that one table has room for


def _ruled(text: str, edited: bool) -> Cell:
    return Cell(f"{text}*", EDITED) if edited else Cell(text)


def _bracket(found: Finding) -> str:
    if found.lower is not None and found.upper is not None:
        return f"{found.lower:g} to {found.upper:g}"
    if found.lower is not None:
        return f"above {found.lower:g}"
    return "" if found.upper is None else f"at most {found.upper:g}"


def threshold_tables(thresholds: Sequence[Ruling[Finding]]) -> list[Table]:
    """One for each ear."""
    by_ear: dict[str, list[list[Cell]]] = {}
    for ruling in sorted(thresholds, key=lambda ruling: ruling.value.ear != "right"):
        found, bracket = ruling.value, _bracket(ruling.value)
        row = [
            Cell(f"{found.sound} {found.ear}".strip() or "all"),
            _ruled(level_of(found), ruling.edited),
            Cell(bracket and f"{bracket} {found.unit}"),
            Cell(level_of(ruling.automatic) if ruling.edited else "", GREY),
        ]
        by_ear.setdefault(found.ear, []).append(row)
    return [Table(["Sound", "Threshold", "Lies", "Automatic"], own, 4) for own in by_ear.values()]


def _wave_cells(wave: WaveRuling | None) -> list[Cell]:
    if wave is None or not (peak := wave.value):
        return [_ruled("removed", True) if wave else Cell(""), Cell("")]
    latency = ms(peak.latency) + peak.name.removeprefix(peak.wave)
    if np.isfinite(peak.latency_stderr):
        latency += f" ±{ms(peak.latency_stderr, peak.latency)}"
    size = (
        f"{peak.peak_to_trough:.2f}"
        if np.isfinite(peak.peak_to_trough)
        else f"({peak.amplitude:.2f})"
    )
    return [_ruled(latency, wave.edited), Cell(size, EDITED if wave.edited else INK)]


def _about(trace: ReviewedTrace, review: Review) -> list[Cell]:
    """Its sweeps, noise and decisions."""
    member, noise, lost = trace.member, trace.field("residual_noise"), trace.field("n_rejected")
    whole = review.decisions[member.block, member.label]
    alone = member.estimate.data.shape[1] == 1
    return [
        Cell(str(trace.sweeps)),
        Cell(f"{lost / (lost + trace.sweeps):.0%}" if lost else ""),
        Cell(f"{noise * 1e3:.0f}" if noise is not None and np.isfinite(noise) else ""),
        _ruled(trace.decision.value, trace.decision.edited),
        Cell("") if alone else _ruled(whole.value, whole.edited),
    ]


def _intervals(trace: ReviewedTrace, names: list[str]) -> list[Cell]:
    edited = {wave.peak.wave for wave in trace.waves if wave.edited}
    found = {each.name.rstrip("?"): each for each in trace.interpeak}
    return [
        _ruled(ms(each.interval) + each.name.removeprefix(name), bool(edited & {*name.split("-")}))
        if (each := found.get(name))
        else Cell("")
        for name in names
    ]


def wave_tables(visit: Visit, review: Review, panels: Sequence[Panel]) -> list[list[Table]]:
    """A row for each trace, and a table for each ear. Waves with no room go into further sets."""
    traces = [trace for panel in panels for trace in panel.traces]
    latencies: dict[str, list[float]] = {}
    for wave in (wave for trace in traces for wave in trace.waves):
        latencies.setdefault(wave.peak.wave, []).append(wave.peak.latency)
    names = sorted(latencies, key=lambda name: float(np.median(latencies[name])))
    first = len(names) if len(names) <= _WAVES_ACROSS else _WAVES_ACROSS - 1
    sets = [names[:first], *(names[n : n + 6] for n in range(first, len(names), 6))]
    by_ear = [[*own] for _, own in groupby(traces, lambda trace: trace.member.condition.ear)]
    several = any(block.data.shape[1] > 1 for block in visit.blocks)
    return [
        [
            table
            for own in by_ear
            if (table := _table(visit, review, own, waves, not n, several)).rows
        ]
        for n, waves in enumerate(sets)
    ]


def _table(
    visit: Visit,
    review: Review,
    traces: list[ReviewedTrace],
    waves: list[str],
    leading: bool,
    with_channel: bool,
) -> Table:
    """Only a `leading` table has every trace, and more than waves."""
    about = ["Sweeps", "Rejected", "Noise\nnV", "Decision", "All\nchannels"] * leading
    intervals = ["I-III", "III-V", "I-V"] * leading
    header = ["Class", "Channel", *about, *(f"{w}\n{unit}" for w in waves for unit in ("ms", "µV"))]
    rows = []
    for trace in traces:
        own = {wave.peak.wave: wave for wave in trace.waves}
        if leading or own.keys() & waves:
            row = [Cell(name_of(trace.member, visit)), Cell(trace.channel * with_channel)]
            row += _about(trace, review) * leading
            row += [cell for name in waves for cell in _wave_cells(own.get(name))]
            rows.append(row + _intervals(trace, intervals))
    return Table([*header, *(f"{name}\nms" for name in intervals)], rows, 2)
