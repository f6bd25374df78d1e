"""What one page asks to see, and the traces that this comes to."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
from pydantic import BaseModel, Field, FiniteFloat

from rtdeconv import Estimate
from rtdeconv.base.condition import Condition
from rtdeconv.core.estimate import channel_names, conditions_of
from rtdeconv.core.ladders import Ladder, Member
from rtdeconv.core.options import MAX_BLOCK_CLASSES
from rtdeconv.dashboard.model import PageState
from rtdeconv.dashboard.subject import Subject, block_name
from rtdeconv.files.review import ReviewedTrace

MAX_TRACES = 64
MAX_IN_WATERFALL = MAX_BLOCK_CLASSES
_SUBJECTS_AT_FIRST = 4  # more are no longer told apart, so the page then begins with the first

Layer = Literal["band", "replicates", "average", "peaks"]
Recipe = Literal["mismatch", "microphonic", "neural", "binaural", "grand"]
_Hertz = Annotated[FiniteFloat, Field(gt=0)] | None
SumTerm = tuple[Literal[1, -1], str, str, str]  # sign, subject, block and label


class Hidden(BaseModel):
    subjects: list[str] | None = None
    labels: list[str] = []
    channels: list[str] = []
    blocks: list[str] = []


class DisplayBand(BaseModel):
    highpass: _Hertz = None
    lowpass: _Hertz = None


class Shown(BaseModel):
    """What one page shows. What is "auto" or None is chosen for it."""

    layout: Literal["auto", "waterfall", "stacked", "channel", "overlaid"] = "auto"
    axis: Literal["auto", "linear", "log"] = "auto"
    layers: list[Layer] | None = None
    hidden: Hidden = Hidden()
    channel: str | None = None  # of a waterfall
    sound: str | None = None  # the only one in a waterfall
    zoom: tuple[FiniteFloat, FiniteFloat] | None = None  # ms
    band: DisplayBand = DisplayBand()
    recipes: list[Recipe] = ["mismatch"]
    sums: list[Annotated[list[SumTerm], Field(min_length=2, max_length=4)]] = []
    focus: str | None = None  # the id of a trace


@dataclass(frozen=True, eq=False)
class Trace:
    """One channel of a class, or of what arithmetic has made of several."""

    subject: str
    current: bool  # it is of the subject's newest block
    reviewed: ReviewedTrace
    ladder: Ladder
    derived: bool = False
    beside: bool = False  # it is a kind of its own, with its own column in a waterfall
    mean_of: int = 0  # subjects, in a grand average

    @property
    def member(self) -> Member:
        return self.reviewed.member

    @property
    def estimate(self) -> Estimate:
        return self.member.estimate

    @property
    def condition(self) -> Condition:
        return self.member.condition

    @property
    def id(self) -> str:
        block = None if self.current else self.member.block
        return json.dumps([self.subject, block, self.member.label, self.reviewed.channel])


@dataclass
class Choice:
    layout: str
    subjects: list[Subject]  # those that are shown
    traces: list[Trace]
    omitted: bool  # more were chosen than fit
    operands: list[Trace]  # for arithmetic; a grand average also takes those that do not fit


def hidden_subjects(model: PageState, selection: Shown) -> list[str]:
    if selection.hidden.subjects is not None:
        return selection.hidden.subjects
    names = [subject.name for subject in model.subjects()]
    return names[1:] if len(names) > _SUBJECTS_AT_FIRST else []


def _natural_layout(model: PageState, subjects: list[Subject]) -> str:
    """An oddball's classes share a baseline. A waterfall hides channels, so needs a series."""
    blocks = [block for subject in subjects for block in subject.blocks]
    conditions = [condition for block in blocks for condition in conditions_of(block)]
    if conditions and all(condition.probability is not None for condition in conditions):
        return "channel"
    levels = {condition.level for condition in conditions} - {None}
    series = len(levels) > 1 or (model.session or {}).get("task") in ("series", "threshold")
    one_channel = all(block.data.shape[1] == 1 for block in blocks)
    return "waterfall" if levels and (series or one_channel) else "stacked"


def choose(model: PageState, selection: Shown) -> Choice:
    """The traces to show: in a waterfall's order, or else with the newest block first."""
    hidden = hidden_subjects(model, selection)
    subjects = [subject for subject in model.subjects() if subject.name not in hidden]
    layout = _natural_layout(model, subjects) if selection.layout == "auto" else selection.layout
    grand = "grand" in selection.recipes
    most, pick = (MAX_IN_WATERFALL, _by_level) if layout == "waterfall" else (MAX_TRACES, _by_block)
    traces: list[Trace] = []
    for subject in subjects:
        if grand or len(traces) <= most:
            traces += pick(subject, selection)
    # A daemon's earlier blocks are only fetched, and kept, once a page has room for them.
    wanted = [name for name in model.unfetched() if name not in selection.hidden.blocks]
    if wanted and len(traces) < most:
        model.blocks.setdefault(wanted[-1], None)
    omitted = len(traces) > most or bool(wanted and len(traces) == most)
    return Choice(layout, subjects, traces[:most], omitted, traces if grand else traces[:most])


def _ladders(subject: Subject, hidden: Hidden) -> Iterator[tuple[Ladder, list[Trace]]]:
    """With every channel of every class that is not hidden."""
    review = subject.review()
    for ladder in review.ladders:
        yield (
            ladder,
            [
                Trace(subject.name, member.estimate is subject.blocks[-1], reviewed, ladder)
                for member in ladder.members
                if member.label not in hidden.labels and member.block not in hidden.blocks
                for channel in channel_names(member.estimate)
                if channel not in hidden.channels
                for reviewed in [review.traces[member.block, member.label, channel]]
            ],
        )


def _by_block(subject: Subject, selection: Shown) -> list[Trace]:
    age = {block_name(block): -n for n, block in enumerate(subject.blocks)}
    traces = [trace for _, traces in _ladders(subject, selection.hidden) for trace in traces]
    return sorted(traces, key=lambda trace: (age[trace.member.block], trace.reviewed.column))


def _by_level(subject: Subject, selection: Shown) -> list[Trace]:
    """One channel for each ear: the one asked for, or else the one with the most responses."""
    ears: dict[str | None, list[Trace]] = {}
    for ladder, traces in _ladders(subject, selection.hidden):
        ears.setdefault(ladder.ear, []).extend(traces)
    chosen = []
    for traces in ears.values():
        merits: dict[str, np.ndarray] = {}
        for trace in traces:
            own = trace.reviewed
            usable = np.isfinite(trace.estimate.data[trace.member.row, own.column]).any()
            merit = [own.channel == selection.channel, own.decision.automatic == "present", usable]
            merits[own.channel] = merits.get(own.channel, 0) + np.array(merit, int)
        best: dict[Member, Trace] = {}  # each by itself, since blocks may differ in their channels
        for trace in sorted(traces, key=lambda t: tuple(-merits[t.reviewed.channel])):
            best.setdefault(trace.member, trace)
        chosen += [trace for trace in traces if best[trace.member] is trace]
    return [t for t in chosen if selection.sound in (None, t.condition.sound)]
