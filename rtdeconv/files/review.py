"""Results with a person's edits laid over them, as the page, the report and the table show."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from typing import Generic, TypeVar

import numpy as np

from rtdeconv.base import finding
from rtdeconv.base.finding import Finding
from rtdeconv.base.text import quote
from rtdeconv.core.estimate import Estimate, Interpeak, Peak, channel_names, interpeak
from rtdeconv.core.ladders import Ladder, Member, followed, ladders
from rtdeconv.core.peaks import peak_at
from rtdeconv.core.threshold import Threshold
from rtdeconv.files.edits import Edit, Edits, Key

STRUCK_OUT = "struck out"  # the status of a threshold that a person has rejected
_Value = TypeVar("_Value")


@dataclass(frozen=True)
class Ruling(Generic[_Value]):
    """The value in force, and what rtdeconv had found by itself."""

    value: _Value
    automatic: _Value
    edited: bool = False


@dataclass(frozen=True)
class WaveRuling(Ruling[Peak | None]):
    """A wave that was removed has no `value`, and one that was added no `automatic`."""

    @property
    def peak(self) -> Peak:
        """The one in force, or else the one that was removed."""
        peak = self.value or self.automatic
        assert peak is not None
        return peak

    @property
    def edit(self) -> str:
        """ "moved", "added", "removed", or "" for an automatic wave."""
        if not self.edited:
            return ""
        return "added" if not self.automatic else "moved" if self.value else "removed"


@dataclass(frozen=True)
class ReviewedTrace:
    """One channel of one class. A decision is "" where the result holds none."""

    member: Member
    column: int
    channel: str
    decision: Ruling[str]
    find_waves: Callable[[], tuple[WaveRuling, ...]] = tuple

    @cached_property
    def waves(self) -> tuple[WaveRuling, ...]:
        """By latency. They take long to follow, and a live page shows few of many channels."""
        return self.find_waves()

    @property
    def peaks(self) -> list[Peak]:
        """Those in force."""
        return [wave.value for wave in self.waves if wave.value]

    @property
    def data(self) -> np.ndarray:
        return self.member.estimate.data[self.member.row, self.column]

    @property
    def sweeps(self) -> int:
        used = self.field("n_used")
        return self.member.n_events if used is None else int(used)

    @property
    def interpeak(self) -> list[Interpeak]:
        return interpeak(self.peaks)

    def field(self, name: str) -> np.ndarray | None:
        """This trace's part of a field of its estimate that goes by class and channel."""
        values = getattr(self.member.estimate, name)
        if values is None:
            return None
        at = self.member.row, self.column
        return values[:, *at] if name == "replicates" else values[at]


@dataclass(frozen=True)
class Review:
    """See `review`."""

    ladders: list[Ladder]  # the columns of a waterfall
    traces: dict[tuple[str, str, str], ReviewedTrace]  # by block, label and channel
    decisions: dict[tuple[str, str], Ruling[str]]  # by block and label, over all channels
    thresholds: list[Ruling[Finding]]
    warnings: list[str]  # of edits that fit nothing here, or that contradict a threshold

    def traces_of(self, member: Member) -> list[ReviewedTrace]:
        """One for each of its channels."""
        return [self.traces[member.block, member.label, c] for c in channel_names(member.estimate)]


def review(
    blocks: Sequence[Estimate], findings: Sequence[Finding] = (), edits: Edits | None = None
) -> Review:
    """The waves, decisions and thresholds in force, each beside its automatic value.

    Waves are followed down the levels wherever classes differ in level only. Without `findings`,
    such a series gives its own threshold, from the decisions in force. To overrule a decision as
    "absent" removes the trace's automatic waves.
    """
    lookup = _Lookup(edits.in_force() if edits else {})
    columns, traces, decisions = ladders(blocks), {}, {}
    follow = cache(followed)

    def waves(
        ladder: Ladder, member: Member, column: int, word: Ruling[str]
    ) -> tuple[WaveRuling, ...]:
        peaks = follow(ladder, channel_names(member.estimate)[column])[member]
        return _waves(member, column, peaks, word, lookup)

    for ladder in columns:
        for member in ladder.members:
            owner = member.block, member.label
            decisions[owner], words = _decisions(member, lookup)
            for column, channel in enumerate(channel_names(member.estimate)):
                find = partial(waves, ladder, member, column, words[column])
                if lookup.waves(*owner, channel):  # now, to learn whether its edits fit
                    find = partial(tuple, find())
                traces[*owner, channel] = ReviewedTrace(
                    member, column, channel, words[column], find
                )
    found = [Ruling(each, each) for each in findings] or [*_of_series(columns, decisions)]
    thresholds = [_overruled(each, lookup) for each in found]
    warnings = [*_contradictions(columns, decisions, thresholds)] if findings else []
    warnings += [f"An edit fits nothing here, and is not used: {_words(e)}." for e in lookup.unused]
    if edits and edits.problem:
        warnings.append(f"No edits are shown. {edits.problem}")
    return Review(columns, traces, decisions, thresholds, warnings)


class _Lookup:
    """The edits in force, and which of them have found their target."""

    def __init__(self, edits: dict[Key, Edit]) -> None:
        self._edits, self._used = edits, set[Key]()
        self._waves: dict[Key, list[Edit]] = {}
        for key, edit in edits.items():
            if edit.kind == "wave":
                self._waves.setdefault(key[1:-1], []).append(edit)

    def take(self, *key: str | None) -> Edit | None:
        self._used.add(key)
        return self._edits.get(key)

    def waves(self, *trace: str) -> list[Edit]:
        return self._waves.get(trace, [])

    @property
    def unused(self) -> list[Edit]:
        return [edit for key, edit in self._edits.items() if key not in self._used]


def _words(edit: Edit) -> str:
    return f"{edit.kind} of {quote(' '.join(filter(None, edit.key[1:])))}"


def _decisions(member: Member, lookup: _Lookup) -> tuple[Ruling[str], list[Ruling[str]]]:
    """Of the class, and of each channel. With one channel, these are the same."""
    estimate, names = member.estimate, channel_names(member.estimate)
    words = [""] * len(names)
    if estimate.decision is not None:
        words = estimate.decision[member.row].tolist()
    elif estimate.detected is not None:  # an older result
        words = ["present" if found else "open" for found in estimate.detected[member.row]]
    joint = "present" if "present" in words else words[0]
    if estimate.joint_decision is not None:
        joint = str(estimate.joint_decision[member.row])
    whole = lookup.take("decision", member.block, member.label, None)
    each = [lookup.take("decision", member.block, member.label, name) or whole for name in names]

    def ruling(word: str, edit: Edit | None) -> Ruling[str]:
        return Ruling(str(edit.value), word, True) if edit else Ruling(word, word)

    return ruling(joint, each[0] if len(names) == 1 else whole), [*map(ruling, words, each)]


def _waves(
    member: Member, column: int, peaks: list[Peak], decision: Ruling[str], lookup: _Lookup
) -> tuple[WaveRuling, ...]:
    denied = decision.edited and decision.value == "absent"
    waves = {peak.wave: WaveRuling(None if denied else peak, peak, denied) for peak in peaks}
    for edit in lookup.waves(member.block, member.label, channel_names(member.estimate)[column]):
        name, placed = str(edit.wave), None
        if edit.value is not None:
            placed = peak_at(member.estimate, member.row, column, name, float(edit.value))
            if placed is None:
                continue
        lookup.take(*edit.key)
        automatic = waves[name].automatic if name in waves else None
        if placed or automatic:
            waves[name] = WaveRuling(placed, automatic, True)
    return tuple(sorted(waves.values(), key=lambda wave: wave.peak.latency))


def _of_series(
    columns: list[Ladder], decisions: dict[tuple[str, str], Ruling[str]]
) -> Iterable[Ruling[Finding]]:
    for ladder in columns:
        words = {level: decisions[m.block, m.label] for level, m in ladder.by_level.items()}
        if len(words) > 1 and all(word.automatic for word in words.values()):
            value = _finding(ladder, {level: word.value for level, word in words.items()})
            automatic = _finding(ladder, {level: word.automatic for level, word in words.items()})
            yield Ruling(value, automatic, value != automatic)


def _finding(ladder: Ladder, words: dict[float, str]) -> Finding:
    found = Threshold(words)
    statuses = {"found": finding.FOUND, "above": finding.NO_RESPONSE, "below": finding.AT_LOWEST}
    odd = " and ".join(f"{words[level]} at {level:g}" for level in found.conflicts)
    return Finding(
        ladder.name,
        ladder.ear or "",
        found.present if found.status == "found" else None,
        str(ladder.unit),
        statuses.get(found.status, finding.INCONCLUSIVE),
        lower=found.absent,
        upper=found.present,
        warning=odd and f"The levels contradict each other: the response is {odd} {ladder.unit}.",
        heard=found.present,
    )


def _overruled(ruling: Ruling[Finding], lookup: _Lookup) -> Ruling[Finding]:
    old = ruling.automatic
    if not (edit := lookup.take("threshold", old.sound, old.ear)):
        return ruling
    level = None if edit.value is None else float(edit.value)
    status = STRUCK_OUT if level is None else finding.FOUND
    return Ruling(replace(old, threshold=level, status=status, lower=None, upper=None), old, True)


def _contradictions(
    columns: list[Ladder],
    decisions: dict[tuple[str, str], Ruling[str]],
    thresholds: list[Ruling[Finding]],
) -> Iterable[str]:
    """A search's threshold is not worked out again when one of its decisions is overruled."""
    standing = {(t.value.sound, t.value.ear) for t in thresholds if not t.edited}
    for member in (member for ladder in columns for member in ladder.members):
        ruling = decisions[member.block, member.label]
        searched = (member.condition.sound, member.condition.ear) in standing
        if searched and ruling.value != ruling.automatic:
            yield (
                f"{quote(member.label)} was overruled as {ruling.value}, but its threshold still "
                "rests on the automatic decision. Overrule the threshold too, if it should change."
            )
