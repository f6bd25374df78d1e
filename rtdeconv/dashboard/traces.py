"""The traces that a viewer chose, thinned to what a screen can show."""

import base64
import json
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from pydantic import BaseModel, FiniteFloat

from rtdeconv import Estimate
from rtdeconv.base.units import roughly
from rtdeconv.dashboard.model import PageState

MAX_TRACES = 64
_LOG_FROM = 0.3  # windows of this many seconds or more get a logarithmic axis unless told otherwise
_READOUTS = ("n_used", "n_rejected", "residual_noise", "snr", "p_value", "detected", "decision")


class Hidden(BaseModel):
    labels: list[str] = []
    channels: list[str] = []
    blocks: list[str] = []


class Shown(BaseModel):
    """What one page shows."""

    axis: Literal["auto", "linear", "log"] = "auto"
    layers: list[Literal["band", "replicates", "average", "peaks"]] = []
    hidden: Hidden = Hidden()
    zoom: tuple[FiniteFloat, FiniteFloat] | None = None  # ms
    focus: str | None = None  # the id of a trace


@dataclass(frozen=True)
class Trace:
    block: str
    current: bool
    estimate: Estimate
    row: int
    column: int

    @property
    def label(self) -> str:
        return self.estimate.labels[self.row]

    @property
    def channel(self) -> str:
        return self.estimate.channels[self.column]

    @property
    def id(self) -> str:
        return json.dumps([None if self.current else self.block, self.label, self.channel])


def _text(values: Any) -> str:
    with np.errstate(over="ignore"):
        return base64.b64encode(np.asarray(values, "<f4").tobytes()).decode("ascii")


class Thinner:
    """Keeps the lowest and highest value of each stretch of an axis, so that no peak is lost."""

    def __init__(self, x: np.ndarray, limits: tuple[float, float], log: bool, points: int) -> None:
        first = max(np.searchsorted(x, limits[0], "right") - 1, np.sum(x <= 0) if log else 0)
        self._part = slice(first, np.searchsorted(x, limits[1]) + 1)
        self.x = x = x[self._part]
        self._starts = None
        if len(x) > points:
            edges = (np.geomspace if log else np.linspace)(x[0], x[-1], points // 2 + 1)[:-1]
            self._starts = np.unique(np.searchsorted(x, edges))
            self._ends = np.append(self._starts[1:], len(x)) - 1
            self.x = np.column_stack((x[self._starts], x[self._ends])).ravel()

    def line(self, y: np.ndarray) -> np.ndarray:
        y = y[self._part]
        if self._starts is None:
            return y
        pairs = np.column_stack([f.reduceat(y, self._starts) for f in (np.minimum, np.maximum)])
        falling = y[self._starts] > y[self._ends]
        return np.where(falling[:, None], pairs[:, ::-1], pairs).ravel()


def _met(estimate: Estimate) -> np.ndarray:
    """Which classes occurred in a block. It also knows those of the blocks before it."""
    counts = estimate.n_events + (0 if estimate.n_skipped is None else estimate.n_skipped)
    return counts + (0 if estimate.n_rejected is None else estimate.n_rejected.sum(axis=1)) > 0


def choose(model: PageState, selection: Shown) -> tuple[list[Trace], bool]:
    """The traces to show, newest block first, and whether more were chosen than fit.

    Earlier blocks are only fetched, and kept, once a page has room for them.
    """
    hidden = selection.hidden
    traces: list[Trace] = []
    earlier = [name for name in model.status.get("blocks", []) if name != model.block]
    for block in [model.block, *reversed(earlier)]:
        current = block == model.block
        if block in hidden.blocks:
            continue
        if len(traces) >= MAX_TRACES:
            return traces[:MAX_TRACES], True
        if estimate := model.estimate if current else model.blocks.setdefault(block, None):
            met = _met(estimate)
            traces += [
                Trace(block, current, estimate, row, column)
                for column, channel in enumerate(estimate.channels)
                for row, label in enumerate(estimate.labels)
                if met[row] and channel not in hidden.channels and label not in hidden.labels
            ]
        elif not current:
            break
    return traces[:MAX_TRACES], len(traces) > MAX_TRACES


def _axis(traces: list[Trace], selection: Shown) -> tuple[tuple[float, float], bool]:
    """The range of latencies in ms, and whether the axis is logarithmic."""
    times = traces[0].estimate.times if traces else np.array([0.0, 0.001, 0.015])
    wanted = selection.axis == "log" or (selection.axis == "auto" and times[-1] >= _LOG_FROM)
    log = bool(wanted and np.sum(times > 0) > 1)
    low, high = float(times[0]) * 1e3, float(times[-1]) * 1e3
    if log:  # nothing of interest comes before 1 ms
        low = max(float(times[times > 0][0]) * 1e3, min(1.0, high / 30))
    if selection.zoom:
        zoomed = max(low, selection.zoom[0]), min(high, selection.zoom[1])
        if zoomed[1] - zoomed[0] > 1e-3:
            return zoomed, log
    return (low, max(high, low + 1e-3)), log


def _outlook(estimate: Estimate, row: int, column: int) -> dict[str, str | None]:
    """In words, the time that this trace still needs, and the decision over all channels."""

    def more(seconds: np.ndarray | None, at: Any) -> str | None:
        return f"{roughly(seconds[at])} more" if seconds is not None and seconds[at] > 0 else None

    joint = estimate.joint_decision if len(estimate.channels) > 1 else None
    return {
        "needed": more(estimate.time_needed, (row, column)),
        "joint": None if joint is None else str(joint[row]),
        "joint_needed": more(estimate.joint_time_needed, row),
    }


def _describe(trace: Trace, thinner: Thinner, layers: list[Any]) -> dict[str, Any]:
    estimate, at = trace.estimate, (trace.row, trace.column)
    y = estimate.data[at]
    lines = {"y": y}
    if "band" in layers and estimate.stderr is not None:
        with np.errstate(invalid="ignore"):
            lines |= {"low": y - 1.96 * estimate.stderr[at], "high": y + 1.96 * estimate.stderr[at]}
    if "average" in layers and estimate.average is not None:
        lines["average"] = estimate.average[at]
    if "replicates" in layers and estimate.replicates is not None:
        lines |= {"first": estimate.replicates[0][at], "second": estimate.replicates[1][at]}
    readouts = {
        name: None if (values := getattr(estimate, name)) is None else values[at].item()
        for name in _READOUTS
    }
    if readouts["n_used"] is None:
        readouts["n_used"] = estimate.n_events[trace.row].item()
    owner = trace.label, trace.column
    peaks = [p for p in estimate.peaks if (p.label, p.channel) == owner and np.isfinite(p.latency)]
    return {
        "id": trace.id,
        "block": trace.block,
        "label": trace.label,
        "channel": trace.channel,
        "current": trace.current,
        "empty": not np.isfinite(y).any(),
        **readouts,
        **_outlook(estimate, *at),
        "peaks": [vars(p) | {"y": float(np.interp(p.latency, estimate.times, y))} for p in peaks],
        "interpeak": [vars(i) for i in replace(estimate, peaks=peaks).interpeak],
        "arrays": {"x": _text(thinner.x)} | {k: _text(thinner.line(v)) for k, v in lines.items()},
    }


def responses(model: PageState, selection: Shown) -> dict[str, Any]:
    """The main plot and the table of traces."""
    traces, omitted = choose(model, selection)
    limits, log = _axis(traces, selection)
    points = 2000 if len(traces) <= 10 else 600
    thinners = {
        block: Thinner(estimate.times * 1e3, limits, log, points)
        for block, estimate in {trace.block: trace.estimate for trace in traces}.items()
    }
    known = [estimate for estimate in (model.estimate, *model.blocks.values()) if estimate]
    blocks = [model.block, *reversed(model.status.get("blocks", []))]
    return {
        "traces": [_describe(trace, thinners[trace.block], selection.layers) for trace in traces],
        "omitted": omitted,
        "range": limits,
        "log": log,
        "choices": {
            "labels": sorted({label for estimate in known for label in estimate.labels}),
            "channels": known[0].channels if known else [],
            "blocks": [name for name in dict.fromkeys(blocks) if name],
        },
    }


def strips(model: PageState, selection: Shown) -> dict[str, Any]:
    """Residual noise against time for the current block, and the focused channel's EEG."""
    traces, _ = choose(model, selection)
    noise = {
        trace.id: _text(
            [
                row[trace.label][trace.column] if trace.label in row else np.nan
                for _, row in model.history
            ]
        )
        for trace in traces
        if trace.current
    }
    focus = next((t for t in traces if t.id == selection.focus), traces[0] if traces else None)
    return {
        "noise": {"x": _text([time for time, _ in model.history]), "y": noise},
        "eeg": _eeg(model, focus.column if focus else 0),
    }


def _eeg(model: PageState, column: int) -> dict[str, Any] | None:
    eeg, names = model.status.get("eeg"), model.analysis.get("channels") or []
    if eeg is None or column >= min(len(eeg), len(names)) or eeg.shape[1] < 2:
        return None
    x = np.arange(1 - eeg.shape[1], 1) / model.status["eeg_sfreq"]
    thinner = Thinner(x, (x[0], 0.0), False, 1500)
    y = eeg[column].astype(float)
    offset = float(np.median(y[np.isfinite(y)])) if np.isfinite(y).any() else 0.0
    lines = {"x": _text(thinner.x), "y": _text(thinner.line(y - offset))}
    return {"channel": names[column], "offset": offset, **lines}
