"""The audiogram, and latency against level."""

from collections import Counter
from collections.abc import Sequence
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from rtdeconv.base import finding
from rtdeconv.base.condition import Condition
from rtdeconv.base.errors import InputError
from rtdeconv.base.finding import Finding
from rtdeconv.files.review import Ruling, WaveRuling
from rtdeconv.report.lettering import families_for, legible, shortened
from rtdeconv.report.panels import Panel
from rtdeconv.report.sheet import EDITED, GREY, INK, SMALL
from rtdeconv.report.waterfalls import EAR_COLOURS

_EAR_MARKS = {"right": "o", "left": "x"}  # as in the clinic
_BESIDE = {"right": -0.05, "left": 0.05}  # octaves, so that neither ear's bracket hides the other's
_MARKS = "o^vDPX<>"
_MOST_IN_LEGEND = 8

Curve = list[tuple[float, WaveRuling]]  # by level


def frequency_of(sound: str) -> float | None:
    try:
        return Condition(sound).frequency or Condition(sound.partition(" ")[0]).frequency or None
    except InputError:
        return None


def _legend(axes: Axes, entries: dict[str, dict[str, Any]]) -> None:
    names = [shortened(name, SMALL, 60) for name in entries][:_MOST_IN_LEGEND]
    handles = [Line2D([], [], ls="", **style) for style in entries.values()][: len(names)]
    font = {"family": families_for("".join(names)), "size": SMALL}
    # The space keeps a name that begins with "_" from being hidden.
    labels = [f" {name}" for name in names]
    axes.legend(
        handles,
        labels,
        loc="upper left",
        bbox_to_anchor=(1, 1),
        prop=font,
        handlelength=0.8,
        handletextpad=0.2,
    )


def _plotted_level(found: Finding) -> float | None:
    """Where it has no threshold, the limit that it lies beyond."""
    limits = {finding.NO_RESPONSE: found.lower, finding.AT_LOWEST: found.upper}
    return limits.get(found.status, found.threshold)


def draw_audiogram(axes: Axes, thresholds: Sequence[Ruling[Finding]]) -> None:
    """Of thresholds in one unit, some for tones. Other sounds stand to their right."""
    sounds = {t.value.sound: frequency_of(t.value.sound) for t in thresholds}
    places = {sound: float(np.log2(hertz)) for sound, hertz in sounds.items() if hertz}
    ticks = {at: f"{2**at / 1000:.3g}" for at in places.values()}
    others = [sound for sound in sounds if sound not in places]
    for at, sound in enumerate(others, 1):
        places[sound] = max(places.values()) + 1 if at > 1 else max(ticks) + 1.2
        ticks[places[sound]] = shortened(sound, SMALL, 30)
    entries = {}
    for ear in dict.fromkeys(t.value.ear for t in thresholds):
        own = sorted(
            (t for t in thresholds if t.value.ear == ear), key=lambda t: places[t.value.sound]
        )
        style: dict[str, Any] = {"color": EAR_COLOURS.get(ear, INK), "mfc": "none", "ms": 6}
        entries[ear or "ear unknown"] = style = style | {"marker": _EAR_MARKS.get(ear, "D")}
        xs = [places[t.value.sound] + _BESIDE.get(ear, 0) for t in own]
        joined = np.array(
            [t.value.threshold if sounds[t.value.sound] else None for t in own], float
        )
        axes.plot(xs, joined, color=style["color"], lw=0.8, ls="--" if ear == "left" else "-")
        for x, ruling in zip(xs, own, strict=True):
            _draw_threshold(axes, x, ruling, style)
    both = [each for t in thresholds for each in (t.value, t.automatic)]
    levels = [v for f in both for v in (f.threshold, f.lower, f.upper) if v is not None] or [0]
    unit = thresholds[0].value.unit
    levels += [10, 70] * (unit in ("dBnHL", "dBHL"))  # so that normal hearing looks it
    axes.set_ylim(10 * np.ceil(max(levels) / 10) + 15, 10 * np.floor(min(levels) / 10) - 15)
    axes.set_xlim(min(ticks) - 0.5, max(ticks) + 0.5)
    axes.set_xticks(list(ticks), list(ticks.values()), family=families_for("".join(ticks.values())))
    axes.yaxis.set_major_locator(MaxNLocator(11, steps=[1, 2, 10]))
    axes.set(xlabel="Frequency (kHz)", ylabel=legible(f"Threshold ({unit})"))
    axes.grid()
    _legend(axes, entries)


def _draw_threshold(axes: Axes, x: float, ruling: Ruling[Finding], style: dict[str, Any]) -> None:
    found, colour = ruling.value, style["color"]
    if found.lower is not None and found.upper is not None:
        axes.plot([x, x], [found.lower, found.upper], color=colour, lw=2.5, alpha=0.22)
    if ruling.edited and (was := _plotted_level(ruling.automatic)) is not None:
        axes.plot(x, was, style["marker"], color=GREY, mfc="none", ms=3.5, mew=0.6)
    if (level := _plotted_level(found)) is None:
        return
    axes.plot(x, level, **style)
    offset: dict[str, Any] = {"textcoords": "offset points"}
    if found.threshold is None:
        beyond = -15 if found.status == finding.NO_RESPONSE else 15
        arrow = {"arrowstyle": "<-", "color": colour, "lw": 0.7, "shrinkA": 0, "shrinkB": 3}
        axes.annotate("", (x, level), xytext=(0, beyond), arrowprops=arrow, **offset)
    if ruling.edited:
        axes.annotate("*", (x, level), xytext=(4, 1), color=EDITED, fontsize=9, **offset)


def latency_curves(panels: Sequence[Panel]) -> dict[tuple[Panel, str], Curve]:
    """By panel and wave, in the commonest unit. Of many ladders, only their commonest wave."""
    curves: dict[tuple[Panel, str], Curve] = {}
    for panel in panels:
        levels = {member: level for level, member in panel.ladder.by_level.items()}
        for trace in panel.traces if len(levels) > 1 else ():
            for wave in trace.waves if trace.member in levels else ():
                if wave.value:
                    point = levels[trace.member], wave
                    curves.setdefault((panel, wave.value.wave), []).append(point)
    if not any(len(curve) > 1 for curve in curves.values()):
        return {}
    unit = Counter(panel.ladder.unit for panel, _ in curves).most_common(1)[0][0]
    curves = {key: curve for key, curve in curves.items() if key[0].ladder.unit == unit}
    counts = Counter(name for (_, name), curve in curves.items() for _ in curve)
    names = {"I", "III", "V"} if "V" in counts else set(counts)  # later waves would dwarf these
    if len({_series_name(panel, panels) for panel, _ in curves}) > 1:
        names = {"V" if "V" in counts else counts.most_common(1)[0][0]}
    return {key: curve for key, curve in curves.items() if key[1] in names}


def _series_name(panel: Panel, panels: Sequence[Panel]) -> str:
    twins = sum(other.ladder is panel.ladder for other in panels)
    return f"{panel.ladder.name} {panel.channel * (twins > 1)}".strip()


def draw_latencies(axes: Axes, curves: dict[tuple[Panel, str], Curve]) -> None:
    """Colours tell ears apart, and marks waves or else sounds. An unsure wave is hollow."""
    panels, waves = [*dict.fromkeys(p for p, _ in curves)], [*dict.fromkeys(w for _, w in curves)]
    names = {(p, w): w if len(waves) > 1 else _series_name(p, panels) for p, w in curves}
    marks = dict(zip(dict.fromkeys(names.values()), cycle(_MARKS), strict=False))
    for key, curve in curves.items():
        ear = key[0].ladder.ear
        colour, mark = EAR_COLOURS.get(ear, INK), marks[names[key]]
        points = [(level, wave.peak.latency * 1e3) for level, wave in curve]
        axes.plot(*np.transpose(points), color=colour, lw=0.6, ls="--" if ear == "left" else "-")
        for point, (_, wave) in zip(points, curve, strict=True):
            face = colour if wave.peak.sure else "white"
            axes.plot(*point, mark, color=colour, mfc=face, ms=3.2, mew=0.6)
            if wave.edited:
                axes.annotate("*", point, xytext=(2, 1), textcoords="offset points", color=EDITED)
    what = "Latency" if len(waves) > 1 else f"Latency of {waves[0]}"
    axes.set_xlabel(f"Level ({panels[0].ladder.unit})")
    axes.set_ylabel(text := legible(f"{what} (ms)"), family=families_for(text))
    axes.xaxis.set_major_locator(MaxNLocator(8, steps=[1, 2, 5, 10]))
    axes.margins(0.08)
    axes.grid()
    entries: dict[str, dict[str, Any]] = {
        name: {"marker": mark, "color": GREY, "ms": 3.2} for name, mark in marks.items() if name
    }
    for ear in dict.fromkeys(panel.ladder.ear for panel in panels):
        if ear and ear in EAR_COLOURS:
            entries[ear] = {"marker": "_", "color": EAR_COLOURS[ear], "mew": 1.2}
    _legend(axes, entries)
