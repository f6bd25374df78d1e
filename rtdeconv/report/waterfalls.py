"""Traces drawn one below the other, with their replicates and waves; and difference waves."""

from collections.abc import Sequence
from itertools import groupby
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, NullLocator

from rtdeconv.core.estimate import Estimate
from rtdeconv.core.waves import is_trough
from rtdeconv.files.review import ReviewedTrace
from rtdeconv.files.visit import Visit
from rtdeconv.report.facts import name_of
from rtdeconv.report.lettering import shortened, width_of
from rtdeconv.report.panels import Mismatch, Panel, split
from rtdeconv.report.sheet import EDITED, GREY, INK, LEFT, RULE, SMALL, WIDTH, Sheet, lettered

EAR_COLOURS: dict[str | None, str] = {"right": "#c0202a", "left": "#1f56b5"}
_ACROSS = 4
_TITLE, _AXIS, _GAP = 13.0, 24.0, 10.0  # points above a panel, below it, and beside it
_EDGES = 0.6  # room above the first trace and below the last, beyond their own
_TINY = 5.5  # type
_MOST_MISMATCHES = 6
_MOST_POINTS = 1500  # of a drawn trace; more cannot be seen, and make the file large


def _is_logarithmic(estimate: Estimate) -> bool:
    """From brainstem to cortex, a linear axis would leave no room for the early waves."""
    lowpass = (estimate.info.get("settings") or {}).get("lowpass") or np.inf
    brainstem = estimate.sfreq >= 4000 and lowpass >= 1000 and abs(estimate.times[0]) < 0.01
    return bool(brainstem and estimate.times[-1] >= 0.3)


def _latency_axis(axes: Axes, estimates: Sequence[Estimate], width: float) -> None:
    if all(map(_is_logarithmic, estimates)):
        axes.set_xscale("symlog", linthresh=1, linscale=0.3)
        axes.xaxis.set_major_formatter("{x:g}")
        steps = (1, 2, 5) if width > 200 else (1,)
        axes.set_xticks([0, *(step * 10**power for power in range(5) for step in steps)])
        axes.xaxis.set_minor_locator(NullLocator())
    else:
        axes.xaxis.set_major_locator(
            MaxNLocator(int(np.clip(width // 20, 4, 10)), steps=[1, 2, 5, 10])
        )
    start, stop = min(e.times[0] for e in estimates), max(e.times[-1] for e in estimates)
    axes.set_xlim(start * 1e3, max(stop, start + 1e-6) * 1e3)
    axes.set_xlabel("Latency (ms)")
    axes.grid(axis="x")


def _thinned(estimate: Estimate) -> np.ndarray:
    """Indices into its times."""
    n = len(estimate.times)
    spread = np.geomspace if _is_logarithmic(estimate) and n > _MOST_POINTS else np.linspace
    return np.unique(spread(1, n, min(n, _MOST_POINTS)).round().astype(int)) - 1


def _response(trace: ReviewedTrace) -> np.ndarray:
    """Without the first millisecond, whose stimulus artifact may be far larger."""
    times = trace.member.estimate.times
    return trace.data[(times < 0) | (times >= min(0.001, times[-1]))]


def _size(traces: Sequence[ReviewedTrace]) -> float:
    """µV from peak to peak that a trace gets room for. One that has only begun must not flatten
    the responses."""
    sizes: dict[bool, list[float]] = {True: [], False: []}
    for trace in traces:
        if np.isfinite(late := _response(trace)).all():
            sizes[trace.decision.value == "present"].append(float(np.ptp(late)))
    return max([*sizes[True], float(np.median(sizes[False] or [0]))]) or 1.0


def _round_below(value: float) -> float:
    power = 10 ** np.floor(np.log10(value))
    return float(max(step * power for step in (1, 2, 5) if step * power <= value * 1.0001))


def _rows(panels: Sequence[Panel]) -> list[list[Panel]]:
    """A row for each ear where all do not fit in one."""
    groups = [[*own] for _, own in groupby(panels, lambda panel: panel.ladder.ear)]
    if len(panels) <= _ACROSS or min(map(len, groups)) < 3:
        groups = [list(panels)]
    rows = []
    for group in groups:
        size = -(-len(group) // -(-len(group) // (_ACROSS + 1)))
        rows += [group[start : start + size] for start in range(0, len(group), size)]
    return rows


def draw_waterfalls(sheet: Sheet, visit: Visit, panels: Sequence[Panel]) -> None:
    """All at one scale."""
    rows = _rows([*split(panels)])
    n_across = max(map(len, rows))
    n_down = [max(len(panel.traces) for panel in row) for row in rows]
    pitch = float(np.clip(215 / (sum(n_down) + _EDGES * len(rows)), 21, 70))  # points a trace
    size = _size([trace for panel in panels for trace in panel.traces]) / (
        1.25 if pitch < 50 else 1
    )
    width = (WIDTH + _GAP) / n_across - _GAP
    for number, (row, count) in enumerate(zip(rows, n_down, strict=True)):
        height = pitch * (count + _EDGES)
        if not number:
            sheet.heading("Responses", _TITLE + height + _AXIS)
        sheet.need(_TITLE + height + _AXIS)
        for n, panel in enumerate(row):
            _draw_panel(sheet, visit, panel, (LEFT + n * (width + _GAP), width), pitch, count, size)
        sheet.y += _TITLE + height + _AXIS
    note = "Positive is up. A wave's name has ? if it is unsure."
    if any(trace.field("replicates") is not None for panel in panels for trace in panel.traces):
        note += " The thin lines are two replicates, from alternate stretches of time."
    sheet.paragraph(note, size=SMALL, colour=GREY)


def _trace_name(trace: ReviewedTrace, panel: Panel, visit: Visit) -> str:
    member = trace.member
    if panel.ladder.unit is None:
        return name_of(member, visit)
    twins = [m for m in panel.ladder.members if m.condition.level == member.condition.level]
    if len(twins) == 1:
        return f"{member.condition.level:g}"
    apart = member.block if len({m.block for m in twins}) == len(twins) else member.label
    return f"{member.condition.level:g} ({apart})"


def _draw_panel(
    sheet: Sheet,
    visit: Visit,
    panel: Panel,
    place: tuple[float, float],
    pitch: float,
    count: int,
    size: float,
) -> None:
    (x, width), ladder = place, panel.ladder
    colour, top = EAR_COLOURS.get(ladder.ear, INK), sheet.y + _TITLE
    names = [_trace_name(trace, panel, visit) for trace in panel.traces]
    words = [t.decision.value + "*" * t.decision.edited for t in panel.traces]
    widest = max(width_of(text, SMALL) for text in [*names, ladder.unit or ""])
    margin = min(max(widest, width_of("present*", _TINY)), 0.35 * width) + 4
    alone = ladder.unit and len(ladder.members) == 1  # its label says more, such as "deviant"
    name = ladder.members[0].label if alone else ladder.title
    title = ", ".join(filter(None, (name, panel.channel)))
    sheet.text(x + margin, top - 4, title, 7, width - margin, weight="bold", color=colour)
    sheet.text(x + margin - 4, top - 4, ladder.unit or "", _TINY, margin, color=GREY, ha="right")
    axes = sheet.axes(x + margin, top, width - margin, pitch * (count + _EDGES))
    for n, (trace, name, word) in enumerate(zip(panel.traces, names, words, strict=True)):
        y = top + pitch * (n + 0.85)
        sheet.text(x + margin - 4, y, name, SMALL, margin - 3, ha="right")
        shade = EDITED if trace.decision.edited else INK if word == "present" else GREY
        sheet.text(x + margin - 4, y + 6.5, word, _TINY, color=shade, ha="right")
        _draw_trace(axes, trace, -n * size, colour)
    _latency_axis(axes, [trace.member.estimate for trace in panel.traces], width - margin)
    axes.set(ylim=(-(count + _EDGES - 0.85) * size, 0.85 * size), yticks=[])
    axes.spines["left"].set_visible(False)
    bar, edge = _round_below(0.6 * size), axes.get_yaxis_transform()
    axes.plot(
        [1, 1], [0.85 * size, 0.85 * size - bar], color=INK, lw=1, transform=edge, clip_on=False
    )
    sheet.text(x + width - 2, top + 5, f"{bar:g} µV", _TINY, color=GREY, ha="right")


def _draw_trace(axes: Axes, trace: ReviewedTrace, offset: float, colour: str) -> None:
    estimate = trace.member.estimate
    times, at = estimate.times * 1e3, _thinned(estimate)
    if not np.isfinite(trace.data).all():
        style: dict[str, Any] = {"color": GREY, "fontsize": _TINY, "ha": "center", "va": "center"}
        axes.text(0.5, offset, "no trace", transform=axes.get_yaxis_transform(), **style)
        return
    offset -= float(_response(trace).max() + _response(trace).min()) / 2
    if (halves := trace.field("replicates")) is not None:
        axes.plot(times[at], halves[:, at].T + offset, color=colour, lw=0.3, alpha=0.45)
    axes.plot(times[at], trace.data[at] + offset, color=colour, lw=0.7)
    for wave in trace.waves:
        if wave.edited and wave.automatic:
            where = wave.automatic.latency * 1e3
            height = np.interp(where, times, trace.data) + offset
            axes.plot(where, height, "x", color=GREY, markersize=3, markeredgewidth=0.6)
        if peak := wave.value:
            point = peak.latency * 1e3, np.interp(peak.latency * 1e3, times, trace.data) + offset
            ink, below = EDITED if wave.edited else INK, is_trough(peak.name)
            face = ink if peak.sure else "white"
            axes.plot(*point, "s" if wave.edited else "o", ms=2, mew=0.5, color=ink, mfc=face)
            name = lettered(peak.name + "*" * wave.edited)
            axes.annotate(
                name["s"],
                point,
                xytext=(0, -8 if below else 3.5),
                textcoords="offset points",
                ha="center",
                fontsize=6,
                color=ink,
                family=name["family"],
                bbox={"facecolor": "white", "alpha": 0.7, "linewidth": 0, "pad": 0.2},
            )


def draw_mismatches(sheet: Sheet, found: Sequence[Mismatch]) -> None:
    shown, height = found[:_MOST_MISMATCHES], 120.0
    n_across = min(len(shown), 2)
    width = WIDTH / n_across
    sheet.heading("Difference waves", _TITLE + height + _AXIS)
    for start in range(0, len(shown), n_across):
        sheet.need(_TITLE + height + _AXIS)
        for n, mismatch in enumerate(shown[start : start + n_across]):
            x, top = LEFT + n * width + 30, sheet.y + _TITLE
            channel = shortened(mismatch.deviant.channel, 8, 50)
            title = f"{mismatch.deviant.member.label} − {mismatch.standard.member.label}, {channel}"
            sheet.text(x, top - 4, title, 7, width - 36, weight="bold")
            _draw_mismatch(sheet.axes(x, top, width - 36, height), mismatch, width - 36)
        sheet.y += _TITLE + height + _AXIS
    notes = ["A shaded band covers the true difference at 95% of the latencies."]
    reasons = dict.fromkeys(filter(None, (each.estimate.info["no_band"] for each in shown)))
    notes += [f"Where there is none: {reason}" for reason in reasons]
    notes += [f"{len(found) - len(shown)} more are not drawn."] * (len(found) > len(shown))
    sheet.paragraph(" ".join(notes), size=SMALL, colour=GREY)


def _draw_mismatch(axes: Axes, mismatch: Mismatch, width: float) -> None:
    estimate = mismatch.estimate
    at = _thinned(estimate)
    times, wave = estimate.times[at] * 1e3, estimate.data[0, mismatch.column, at]
    axes.axhline(0, color=RULE, lw=0.6)
    axes.plot(times, mismatch.standard.data[at], color=GREY, lw=0.6, label="standard")
    axes.plot(times, mismatch.deviant.data[at], color="#d98200", lw=0.6, label="deviant")
    axes.plot(times, wave, color=INK, lw=1.1, label="difference")
    if estimate.stderr is not None:
        band = 1.96 * estimate.stderr[0, mismatch.column, at]
        axes.fill_between(times, wave - band, wave + band, color=INK, alpha=0.15, lw=0)
    _latency_axis(axes, [estimate], width)
    axes.set_ylabel("µV")
    axes.margins(y=0.15)
    axes.legend(loc="upper right", ncols=3, borderaxespad=0)
