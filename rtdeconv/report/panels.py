"""Which traces a report draws, and in which panels."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from rtdeconv.core.arithmetic import difference
from rtdeconv.core.estimate import Estimate, channel_names
from rtdeconv.core.ladders import Ladder, Member
from rtdeconv.files.review import Review, ReviewedTrace

_ALL_CHANNELS_UP_TO = 4  # panels
_VERTEX = ("cz", "fcz", "fz")  # of a whole cap, where auditory responses are usually read
_MOST_IN_PANEL = 16  # traces


@dataclass(frozen=True, eq=False)
class Panel:
    """One channel of a ladder."""

    ladder: Ladder
    channel: str
    traces: list[ReviewedTrace]


def panels_of(review: Review, channels: Sequence[str]) -> list[Panel]:
    """Of these `channels`; or of all if there is room, and else of each ladder's clearest."""
    choices = []
    for ladder in review.ladders:
        by_channel: dict[str, list[ReviewedTrace]] = {}
        for trace in (trace for member in ladder.members for trace in review.traces_of(member)):
            by_channel.setdefault(trace.channel, []).append(trace)
        choices.append([Panel(ladder, name, traces) for name, traces in by_channel.items()])
    every = [panel for own in choices for panel in own]
    if channels:
        return [panel for panel in every if panel.channel in channels]
    return every if len(every) <= _ALL_CHANNELS_UP_TO else [_clearest(own) for own in choices]


def _clearest(panels: list[Panel]) -> Panel:
    def merit(panel: Panel) -> tuple[bool, int, int, float]:
        """The channel that someone has edited is the one that they read."""
        edited = any(wave.edited for trace in panel.traces for wave in trace.waves)
        alive = any(np.isfinite(trace.data).all() for trace in panel.traces)
        name = panel.channel.casefold()
        usual = len(_VERTEX) - _VERTEX.index(name) if name in _VERTEX and len(panels) > 4 else 0
        ratios = np.array([trace.field("snr") for trace in panel.traces], float)
        return edited, alive, usual, float(np.nansum(10 ** (ratios / 10)))

    return max(panels, key=merit)


def split(panels: Sequence[Panel]) -> Iterator[Panel]:
    """With no more traces in one than can be told apart."""
    for panel in panels:
        size = -(-len(panel.traces) // -(-len(panel.traces) // _MOST_IN_PANEL))
        for start in range(0, len(panel.traces), size):
            yield Panel(panel.ladder, panel.channel, panel.traces[start : start + size])


@dataclass(frozen=True, eq=False)
class Mismatch:
    """A deviant's response less the standard's, on one channel."""

    deviant: ReviewedTrace
    standard: ReviewedTrace
    estimate: Estimate  # of the difference, on all channels

    @property
    def column(self) -> int:
        return channel_names(self.estimate).index(self.deviant.channel)


def mismatches(review: Review, panels: Sequence[Panel]) -> Iterator[Mismatch]:
    members = [member for ladder in review.ladders for member in ladder.members]
    for deviant in (trace for panel in panels for trace in panel.traces):
        if standard := _standard_for(deviant.member, members):
            less = difference(standard.estimate, deviant.member.label, standard.label)
            other = review.traces[standard.block, standard.label, deviant.channel]
            yield Mismatch(deviant, other, less)


def _standard_for(member: Member, members: list[Member]) -> Member | None:
    """The one class of its block that is called the standard, or else has most of the turns."""
    others = [m for m in members if m.estimate is member.estimate and m is not member]
    found = []
    if "deviant" in (label := member.label.casefold()):
        named = [m for m in others if "standard" in m.label.casefold()]
        found = [m for m in named if m.label.casefold() == label.replace("deviant", "standard")]
        found = found or named
    if not found and 0 < (member.condition.probability or 0) < 0.5:
        found = [m for m in others if (m.condition.probability or 0) > 0.5]
    if len(found) > 1:
        found = [m for m in found if m.condition.ear == member.condition.ear]
    return found[0] if len(found) == 1 else None
