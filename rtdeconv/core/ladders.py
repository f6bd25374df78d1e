"""The classes of a visit as level series, whose waves are followed down together."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

from rtdeconv.base.condition import EARS, Condition
from rtdeconv.base.errors import InputError
from rtdeconv.base.stimulus import ANY_CLASS
from rtdeconv.core.estimate import Estimate, Peak, channel_names, conditions_of, only
from rtdeconv.core.series import Series

_COMMON_LABEL = "trace"


@dataclass(frozen=True, eq=False)
class Member:
    """One class of one block."""

    estimate: Estimate
    row: int
    condition: Condition

    @property
    def block(self) -> str:
        return str(self.estimate.info.get("block", ""))

    @property
    def label(self) -> str:
        return self.estimate.labels[self.row]

    @property
    def n_events(self) -> int:
        return int(self.estimate.n_events[self.row])

    @property
    def peaks(self) -> list[Peak]:
        """As they were found in this class alone."""
        return [peak for peak in self.estimate.peaks if peak.label == self.label]


@dataclass(frozen=True, eq=False)
class Ladder:
    """Classes that differ in level only, from the loudest down: one column of a waterfall.

    Classes whose level is unknown share a ladder by their ear, in the order given.
    """

    name: str  # the sound, and whatever else tells it from the other ladders of its ear
    ear: str | None
    unit: str | None  # None if the levels are unknown
    members: tuple[Member, ...]

    @property
    def title(self) -> str:
        return " ".join(filter(None, (self.name, self.ear)))

    @property
    def by_level(self) -> dict[float, Member]:
        """Of several at one level, the one with the most events."""
        fewest_first = sorted(self.members, key=lambda member: member.n_events)
        found = {m.condition.level: m for m in fewest_first if m.condition.level is not None}
        return dict(sorted(found.items(), reverse=True))


def _occurred(estimate: Estimate, row: int) -> bool:
    """A block also lists the classes of those before it."""
    counts = (estimate.n_events, estimate.n_skipped, estimate.n_rejected)
    return any(count is not None and count[row].any() for count in counts)


def ladders(blocks: Sequence[Estimate]) -> list[Ladder]:
    """Every class that occurred, in one ladder each; ordered by ear, and then by frequency."""
    groups: dict[Hashable, list[Member]] = {}
    for estimate in blocks:
        for row, condition in enumerate(conditions_of(estimate)):
            if _occurred(estimate, row):
                known = condition.level is not None
                key = (condition.series, condition.unit) if known else condition.ear
                groups.setdefault(key, []).append(Member(estimate, row, condition))
    firsts = [members[0].condition for members in groups.values()]
    found = []
    for first, members in zip(firsts, groups.values(), strict=True):
        if first.level is None:
            found.append(Ladder("", first.ear, None, tuple(members)))
        else:
            members.sort(key=lambda member: -(member.condition.level or 0))
            found.append(Ladder(_name(first, firsts), first.ear, first.unit or "dB", (*members,)))
    return sorted(found, key=_place)


def _name(condition: Condition, others: list[Condition]) -> str:
    own = condition.sound, condition.ear
    alike = [
        other for other in others if other.level is not None and own == (other.sound, other.ear)
    ]
    words = [condition.sound]
    for part in ("variant", "polarity", "intervals", "probability", "unit"):
        value = getattr(condition, part)
        if any(getattr(other, part) != value for other in alike) or (part, own[0]) == (
            "variant",
            None,
        ):
            words.append(f"{value:.0%}" if isinstance(value, float) else value)
    return " ".join(filter(None, words))


def _place(ladder: Ladder) -> tuple[int, bool, float, str]:
    order = ("right", *EARS, None)  # as on an audiogram, the right ear comes first
    frequency = ladder.members[0].condition.frequency or 0
    return order.index(ladder.ear), ladder.unit is None, frequency, ladder.name


def followed(ladder: Ladder, channel: str) -> dict[Member, list[Peak]]:
    """Each member's waves on one channel: as `Series` follows them down, or else as found alone."""
    named = ((member, channel_names(member.estimate)) for member in ladder.members)
    columns = {member: names.index(channel) for member, names in named if channel in names}
    peaks = {m: [p for p in m.peaks if p.channel == column] for m, column in columns.items()}
    rungs = {level: member for level, member in ladder.by_level.items() if member in columns}
    if len(rungs) > 1:
        try:
            series = Series({dB: only(_alone(m), "C", [columns[m]]) for dB, m in rungs.items()})
        except InputError:  # a table or FIF file lacks the noise
            return peaks
        for level, member in rungs.items():
            label, column = member.label, columns[member]
            peaks[member] = [replace(p, label=label, channel=column) for p in series.peaks[level]]
    return peaks


def _alone(member: Member) -> Estimate:
    """Under a label that all levels share, whatever the user called them."""
    settings = member.estimate.info.get("settings") or {}
    stated = settings.get("stimulus") or {}
    keys = {member.label: _COMMON_LABEL, ANY_CLASS: ANY_CLASS}
    stimulus = {new: stated[old] for old, new in keys.items() if old in stated}
    return replace(
        only(member.estimate, "K", [member.row]),
        labels=[_COMMON_LABEL],
        channels=channel_names(member.estimate),
        conditions=[member.condition],
        peaks=[replace(peak, label=_COMMON_LABEL) for peak in member.peaks],
        info={"settings": {"waves": settings.get("waves"), "stimulus": stimulus or None}},
    )
