"""The traces that a viewer chose, thinned to what a screen can show."""

import base64
from typing import Any

import numpy as np

from rtdeconv import Estimate
from rtdeconv.base.units import roughly
from rtdeconv.core.estimate import channel_names, only
from rtdeconv.core.filtering import zero_phase
from rtdeconv.dashboard import combining, editing, steering, waterfall
from rtdeconv.dashboard.model import PageState
from rtdeconv.dashboard.selection import Choice, Layer, Shown, Trace, choose, hidden_subjects
from rtdeconv.dashboard.subject import block_name

# A window this long gets a logarithmic axis, if its band is wide enough to hold early waves.
_LOG_FROM, _EARLY_BAND = 0.3, 200.0  # s, Hz
_READOUTS = ("n_used", "n_rejected", "residual_noise", "snr", "p_value")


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


def _spans_the_pathway(estimate: Estimate) -> bool:
    lowpass = (estimate.info.get("settings") or {}).get("lowpass")
    highest = min(estimate.sfreq / 4, lowpass if isinstance(lowpass, int | float) else np.inf)
    return bool(estimate.times[-1] >= _LOG_FROM and highest >= _EARLY_BAND)


def _axis(traces: list[Trace], selection: Shown) -> tuple[tuple[float, float], bool]:
    """The range of latencies in ms, and whether the axis is logarithmic."""
    estimates = {trace.estimate for trace in traces if not trace.derived}
    windows = [estimate.times for estimate in estimates]
    times = np.unique(np.concatenate(windows)) if windows else np.array([0.0, 0.001, 0.015])
    wanted = selection.axis == "log"
    wanted |= selection.axis == "auto" and any(map(_spans_the_pathway, estimates))
    log = bool(wanted and np.sum(times > 0) > 1)
    low, high = float(times[0]) * 1e3, float(times[-1]) * 1e3
    if log:  # nothing of interest comes before 1 ms
        low = max(float(times[times > 0][0]) * 1e3, min(1.0, high / 30))
    if selection.zoom:
        zoomed = max(low, selection.zoom[0]), min(high, selection.zoom[1])
        if zoomed[1] - zoomed[0] > 1e-3:
            return zoomed, log
    return (low, max(high, low + 1e-3)), log


def _outlook(trace: Trace, choice: Choice, running: bool) -> dict[str, Any]:
    """The decision to show, and in words what else bears on it.

    A waterfall shows one channel, perhaps the best of many, whose own decision would flatter. So it
    gives the decision over all channels, on which sessions and thresholds rest.
    """
    member, own, joint = trace.member, trace.reviewed.decision, None

    def more(seconds: np.ndarray | None, at: Any) -> str | None:
        known = running and seconds is not None and seconds[at] > 0
        return f"{roughly(seconds[at])} more" if known and seconds is not None else None

    if trace.estimate.joint_decision is not None and len(trace.estimate.channels) > 1:
        for subject in (each for each in choice.subjects if each.name == trace.subject):
            joint = subject.review().decisions.get((member.block, member.label))
    needed = more(trace.estimate.time_needed, (member.row, trace.reviewed.column))
    together = more(trace.estimate.joint_time_needed, member.row)
    if trace.mean_of:
        words = [f"Mean of {trace.mean_of} subjects. The band is from their scatter."]
    elif joint and choice.layout == "waterfall":
        words = [f"Judged on all channels. This one alone: {own.automatic}."]
        own, needed = joint, together
    elif joint:
        words = [f"All channels together: {', '.join(filter(None, (joint.value, together)))}."]
    else:
        words = []
    if trace.estimate.held_back and (bands := trace.estimate.held_back[member.row]):
        words.append(f"The events leave {bands} poorly determined, so that band is damped.")
    if trace.estimate.withheld and (withheld := trace.estimate.withheld[member.row]):
        words, needed = [withheld], None
    return {
        "decision": own.value or None,
        "overruled": own.edited,
        "outlook": " ".join([f"Needs {needed}."] * bool(needed) + words),
    }


def _filtered(trace: Trace, selection: Shown, notes: list[str]) -> Estimate:
    """That trace alone, as it is drawn."""
    alone = only(only(trace.estimate, "K", [trace.member.row]), "C", [trace.reviewed.column])
    if selection.band.highpass or selection.band.lowpass:
        try:
            alone = zero_phase(alone, selection.band.highpass, selection.band.lowpass)
            notes.append("Filtered for display. Waves and decisions are of the unfiltered traces.")
        except ValueError as error:
            notes.append(f"Not filtered. {error}")
    return alone


def _lines(drawn: Estimate, layers: list[Layer]) -> dict[str, np.ndarray]:
    y = drawn.data[0, 0]
    lines = {"y": y}
    if "band" in layers and drawn.stderr is not None:
        with np.errstate(invalid="ignore"):
            lines |= {"low": y - 1.96 * drawn.stderr[0, 0], "high": y + 1.96 * drawn.stderr[0, 0]}
    if "average" in layers and drawn.average is not None:
        lines["average"] = drawn.average[0, 0]
    if "replicates" in layers and drawn.replicates is not None:
        lines |= {"first": drawn.replicates[0, 0, 0], "second": drawn.replicates[1, 0, 0]}
    return lines


def _describe(trace: Trace, drawn: Estimate) -> dict[str, Any]:
    reviewed, condition, y = trace.reviewed, trace.condition, drawn.data[0, 0]
    readouts = {
        name: None if (value := reviewed.field(name)) is None else value.item()
        for name in _READOUTS
    }
    if readouts["n_used"] is None:
        readouts["n_used"] = trace.member.n_events
    moved = {wave.peak.wave for wave in reviewed.waves if wave.edited}
    return {
        "id": trace.id,
        "subject": trace.subject,
        "block": trace.member.block,
        "label": trace.member.label,
        "channel": reviewed.channel,
        "current": trace.current,
        "derived": trace.derived,
        "grand": bool(trace.mean_of),
        **{part: getattr(condition, part) for part in ("sound", "ear", "level", "unit")},
        "series": trace.ladder.title,
        "empty": not np.isfinite(y).any(),
        **readouts,
        "peaks": [
            vars(peak)
            | {"wave": peak.wave, "edited": peak.wave in moved}
            | {"y": float(np.interp(peak.latency, drawn.times, y))}
            for peak in reviewed.peaks
            if np.isfinite(peak.latency)
        ],
        "interpeak": [
            vars(each) | {"edited": not moved.isdisjoint(each.name.rstrip("?").split("-"))}
            for each in reviewed.interpeak
        ],
        "replaced": [w.automatic.latency for w in reviewed.waves if w.edited and w.automatic],
        "changes": editing.changes(reviewed),
    }


def _layers(selection: Shown, layout: str, traces: list[Trace]) -> list[Layer]:
    """Audiologists judge a waterfall by its replicates, unless subjects lie over each other."""
    if selection.layers is not None:
        return selection.layers
    if len({trace.subject for trace in traces}) > 1:
        return ["band"] if any(trace.mean_of for trace in traces) else ["peaks"]
    if any(trace.condition.probability is not None for trace in traces):
        return ["band", "peaks"]
    if layout == "waterfall" and len(traces) > 1:
        return ["replicates", "peaks"]
    return ["band", "average", "peaks"]


def _choices(model: PageState) -> dict[str, list[str]]:
    known = [block for subject in model.subjects() for block in reversed(subject.blocks)]
    blocks = [model.block, *map(block_name, known), *reversed(model.unfetched())]
    return {
        "subjects": [subject.name for subject in model.subjects()],
        "labels": sorted({label for estimate in known for label in estimate.labels}),
        "channels": list(dict.fromkeys(name for each in known for name in channel_names(each))),
        "blocks": [name for name in dict.fromkeys(blocks) if name],
    }


def responses(model: PageState, selection: Shown) -> dict[str, Any]:
    """The main plot, the table of traces and the audiogram."""
    choice, choices = choose(model, selection), _choices(model)
    several = len(choice.subjects) > 1
    notes = [
        f"{subject.name}: " * several + warning
        for subject in choice.subjects
        for warning in subject.warnings(subject.review())
    ]
    traces = choice.traces + combining.combined(choice, selection, notes)
    layers = _layers(selection, choice.layout, traces)
    limits, log = _axis(traces, selection)
    earlier = {trace.subject for trace in choice.traces if not trace.current}
    playing, described = steering.playing(model), []
    averaged = any(trace.mean_of for trace in traces)  # the subjects are then only its background
    for trace in traces:
        drawn = _filtered(trace, selection, notes)
        thinner = Thinner(drawn.times * 1e3, limits, log, 2000 if len(traces) <= 10 else 600)
        wanted = [] if averaged and not trace.mean_of else layers
        lines = {name: thinner.line(values) for name, values in _lines(drawn, wanted).items()}
        sounding = trace.current and trace.member.label in playing
        described.append(
            _describe(trace, drawn)
            | _outlook(trace, choice, sounding or (model.mode == "live" and trace.current))
            | {
                "playing": sounding,
                "among_subjects": several,
                "among_blocks": trace.subject in earlier,
                "arrays": {name: _text(v) for name, v in ({"x": thinner.x} | lines).items()},
            }
        )
    stacked = choice.layout == "waterfall"
    return {
        "traces": described,
        "omitted": choice.omitted,
        "layout": choice.layout,
        "waterfall": waterfall.arrange(traces, len(choices["channels"]) > 1) if stacked else None,
        "layers": layers,
        "range": limits,
        "log": log,
        "findings": [
            editing.describe_threshold(ruling, subject.name, several)
            for subject in choice.subjects
            for ruling in subject.review().thresholds
        ],
        "recipes": combining.offered(choice),
        "notes": list(dict.fromkeys(notes)),
        "about": [(subject.name, subject.about) for subject in choice.subjects],
        "virtual": any(subject.virtual for subject in choice.subjects),
        "choices": choices,
        "hidden_subjects": hidden_subjects(model, selection),
    }


def strips(model: PageState, selection: Shown) -> dict[str, Any]:
    """Residual noise against time for the current block, and the focused channel's EEG."""
    traces = [] if model.over else choose(model, selection).traces

    def course(label: str, column: int) -> list[float]:
        return [row[label][column] if label in row else np.nan for _, row in model.history]

    noise = {t.id: _text(course(t.member.label, t.reviewed.column)) for t in traces if t.current}
    focus = next((t for t in traces if t.id == selection.focus), traces[0] if traces else None)
    return {
        "noise": {"x": _text([time for time, _ in model.history]), "y": noise},
        "eeg": _eeg(model, focus.reviewed.column if focus else 0),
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
