"""A figure of an estimate: a panel for each channel, with a trace for each class."""

import json
import math
import textwrap
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import ScalarFormatter

from rtdeconv.base.version import __version__
from rtdeconv.core.estimate import Estimate, channel_names
from rtdeconv.files.writers import origin

MAX_PANELS = 64
_MAX_LEGEND = 20
_MAX_DETAILED = 4  # classes, beyond which bands and wave names would hide the traces
_HOLLOW = {"markersize": 4, "markerfacecolor": "white"}


def _literal(text: str, most: int = 40) -> str:
    """A user's text, shortened, and never read as mathematics."""
    text = "".join(c if c.isprintable() else "\ufffd" for c in text)
    return (text if len(text) <= most else text[: most - 3] + "...").replace("$", r"\$")


def _mark_peaks(axes: Axes, estimate: Estimate, channel: int, colours: list[Any]) -> None:
    """A dot on each peak, hollow if unsure, and each wave's name once, beyond its outermost dot."""
    waves: dict[str, list[tuple[float, float]]] = {}
    for peak in estimate.peaks:
        if peak.channel == channel:
            index = estimate.labels.index(peak.label)
            height = float(np.interp(peak.latency, estimate.times, estimate.data[index, channel]))
            style: dict[str, Any] = {"markersize": 3} if peak.sure else _HOLLOW
            axes.plot(peak.latency * 1e3, height, "o", color=colours[index], **style)
            waves.setdefault(peak.name, []).append((peak.latency * 1e3, height))
    for name, points in waves.items():
        trough = name.startswith("N")
        axes.annotate(
            _literal(name),
            (min if trough else max)(points, key=lambda point: point[1]),
            xytext=(0, -13 if trough else 6),
            textcoords="offset points",
            ha="center",
            fontsize=9,
        )


def _draw_panel(axes: Axes, estimate: Estimate, channel: int, colours: list[Any]) -> None:
    milliseconds = estimate.times * 1e3
    detailed = len(colours) <= _MAX_DETAILED
    axes.axhline(0, color="0.8", linewidth=0.6)
    for index, colour in enumerate(colours):
        trace = estimate.data[index, channel]
        axes.plot(milliseconds, trace, color=colour, linewidth=1.1)
        if detailed and estimate.stderr is not None:
            band = 1.96 * estimate.stderr[index, channel]
            style: dict[str, Any] = {"color": colour, "alpha": 0.18, "linewidth": 0}
            axes.fill_between(milliseconds, trace - band, trace + band, rasterized=True, **style)
    if detailed:
        _mark_peaks(axes, estimate, channel, colours)
    if np.isnan(estimate.data[:, channel]).all():
        axes.text(0.5, 0.6, "no estimate", transform=axes.transAxes, ha="center", color="0.5")
    # From brainstem to cortex, a linear axis would leave no room for the early waves.
    if milliseconds[-1] >= 300 and estimate.sfreq >= 4000 and milliseconds[0] < 10:
        axes.set_xscale("symlog", linthresh=1, linscale=0.3)
        axes.xaxis.set_major_formatter(ScalarFormatter())
    axes.margins(x=0, y=0.1)
    axes.spines[["top", "right"]].set_visible(False)
    axes.tick_params(labelsize=8)


def _legend_entry(estimate: Estimate, index: int) -> str:
    entry = f"{_literal(estimate.labels[index])}: {estimate.n_events[index]} events"
    if estimate.joint_decision is not None:
        entry += f", {estimate.joint_decision[index]}"
    elif estimate.detected is not None:  # an older result
        found = estimate.detected[index]
        where = f" on {found.sum()} of {found.size}" if found.size > 1 else ""
        entry += f", detected{where}" if found.any() else ", not detected"
    return entry


def draw(estimate: Estimate) -> Figure:
    """Draw without pyplot, so that no window opens and any thread may call this."""
    names, n_classes = channel_names(estimate), len(estimate.labels)
    n_panels = min(len(names), MAX_PANELS)
    columns = math.ceil(math.sqrt(n_panels)) if n_panels > 2 else 1
    rows = math.ceil(n_panels / columns)
    width = max(8.0, 3.0 * columns)
    n_listed, legend_columns = min(n_classes, _MAX_LEGEND), int(width // 4)
    height = max(4.2, 2.2 * rows) + 0.2 * math.ceil(n_listed / legend_columns)
    doubts = [
        textwrap.fill(_literal(f"In doubt: {d}", 400), int(width * 14)) for d in estimate.doubts
    ]
    height += sum(0.15 * (doubt.count("\n") + 1) for doubt in doubts)
    figure = Figure(figsize=(width, height), layout="constrained")
    if doubts:
        figure.suptitle("\n".join(doubts), x=0.01, ha="left", fontsize=8, color="darkred")
    if n_classes <= 10:
        colours = [colormaps["tab10"](n) for n in range(n_classes)]
    else:
        colours = list(colormaps["turbo"](np.linspace(0, 1, n_classes)))
    for channel in range(n_panels):
        axes = figure.add_subplot(rows, columns, channel + 1)
        _draw_panel(axes, estimate, channel, colours)
        axes.set_title(_literal(names[channel]), loc="left", fontsize=10, fontweight="bold")
        if channel + columns >= n_panels:
            axes.set_xlabel("Latency (ms)")
        if channel % columns == 0:
            axes.set_ylabel("Amplitude (µV)")
    remarks = [f"block {_literal(str(estimate.info['block']))}"] if "block" in estimate.info else []
    if n_classes <= _MAX_DETAILED and estimate.stderr is not None:
        remarks += ["shaded: 95% band"] if np.isfinite(estimate.stderr).any() else []
        remarks += [] if all(peak.sure for peak in estimate.peaks) else ["?: unsure wave"]
    if n_panels < len(names):
        remarks.append(f"the first {n_panels} of {len(names)} channels")
    if n_listed < n_classes:
        remarks.append(f"{n_listed} of {n_classes} classes named")
    if not estimate.converged:
        remarks.append("THE SOLVER DID NOT CONVERGE")
    legend = figure.legend(
        figure.axes[0].lines[1 : n_listed + 1],
        [" " + _legend_entry(estimate, index) for index in range(n_listed)],  # "_" would hide it
        loc="outside lower center",
        ncols=min(legend_columns, n_listed),
        frameon=False,
        fontsize=9,
        title="; ".join(remarks),
    )
    legend.get_title().set(fontsize=8, color="0.35")
    return figure


def write_figure(estimate: Estimate, path: Path) -> None:
    about, maker = json.dumps(origin(estimate)), f"rtdeconv {__version__}"
    keys = ("Subject", "Creator") if path.suffix == ".pdf" else ("Description", "Software")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        draw(estimate).savefig(path, dpi=150, metadata=dict(zip(keys, (about, maker), strict=True)))
