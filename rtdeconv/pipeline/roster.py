"""The classes of a block: what each is, what it is called, and which are mere scraps.

A new block and a change of the sound never come at the same instant. Between them lie a few
events of one condition that belong on the other side of the block's edge. Such a scrap stays in
the model, since it overlaps its neighbours, but no result shows it.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from itertools import count

from rtdeconv.base.condition import MAX_WORDS, Condition, common_parts, words_apart
from rtdeconv.base.labels import Event
from rtdeconv.base.notes import Marked
from rtdeconv.base.stimulus import Stated, condition_in_words
from rtdeconv.core.estimate import Estimate, only
from rtdeconv.core.peaks import in_order

_LONGEST_SCRAP = 15.0  # s; time for an operator to fill in a second dialog
_ON_THE_WAY = 1.0  # s of events that may be between the engine and the sums at any moment
_DWARFED = 4  # times as long as a scrap, the condition on its other side has lasted

_Key = tuple[str, str, Condition | None, str]  # label, marker's text, condition, context


@dataclass
class _Entry:
    wanted: str  # its label, had no other class taken that
    played: dict[str, Condition]  # by marker text; empty if its markers carry none
    first: int
    last: int

    @property
    def length(self) -> int:
        return self.last - self.first

    def among(self, conditions: Collection[Condition]) -> bool:
        return any(each in conditions for each in self.played.values())


class Roster:
    """Gives each event the class of its label and its condition, in a block from `origin` on.

    Attributes
    ----------
    conditions : dict
        Of each class.
    """

    def __init__(self, stated: Stated, sfreq: float, origin: int, before: "Roster | None") -> None:
        self._stated, self._sfreq, self._origin = stated, sfreq, origin
        self.conditions: dict[str, Condition] = {}
        self._entries: dict[str, _Entry] = {}
        self._labels: dict[_Key, str] = {}
        earlier = before._entries.values() if before else ()
        self._before = {each: entry.length for entry in earlier for each in entry.played.values()}

    def label_for(self, event: Event) -> str:
        """The class that `enter` would give it."""
        label, text, played, context = key = _key(event)
        if key in self._labels:
            return self._labels[key]
        wanted, played = f"{label} {context}".rstrip(), played and _in_context(played, context)
        if (owner := self._entries.get(wanted)) is None or played is None:
            return wanted
        if owner.wanted == wanted and text not in owner.played:
            return wanted  # --rename has merged them
        if self.conditions[wanted] == played:
            return wanted
        label = f"{wanted} {words_apart(played, [self.conditions[wanted]])}".rstrip()
        numbered = (label if n == 1 else f"{label} ({n})" for n in count(1))
        return next(each for each in numbered if each not in self._entries)

    def enter(self, event: Event) -> Event:
        """The event with the label of its class, which may be new."""
        name, text, played, context = key = _key(event)
        if (label := self._labels.get(key)) is None:
            label = self._labels[key] = self.label_for(event)
            condition = _in_context(played or condition_in_words(name, self._stated), context)
            wanted = f"{name} {context}".rstrip()
            self.conditions[label] = common_parts(condition, self.conditions.get(label, condition))
            entry = self._entries.setdefault(label, _Entry(wanted, {}, event.onset, event.onset))
            entry.played |= {text: played} if played else {}
        entry = self._entries[label]
        entry.last = max(entry.last, event.onset)
        return event._replace(label=label)

    def shown(self, current: Collection[Condition], goes_on: bool = False) -> dict[str, str]:
        """The label in results of each class that is no scrap.

        `current` is what the engine is set to play. It `goes_on` if a new block takes it up now.
        """
        played = {label: entry for label, entry in self._entries.items() if entry.played}
        ended = {label: entry for label, entry in played.items() if not entry.among(current)}
        scraps = set()
        for label, entry in played.items() if current else ():
            if label in ended:
                before = max(self._before.get(each, -1) for each in entry.played.values())
                scrap = before >= 0 and self._is_scrap(entry.last - self._origin, before)
            else:
                replaced = [old.length for old in ended.values() if old.last <= entry.first]
                scrap = goes_on and bool(replaced) and self._is_scrap(entry.length, replaced[-1])
            scraps |= {label} if scrap else set()
        names, free = {}, set(scraps)
        for label, entry in self._entries.items():
            if label not in scraps:
                names[label] = entry.wanted if entry.wanted in free else label
                free.discard(entry.wanted)
        return names

    def _is_scrap(self, length: int, other: int) -> bool:
        longest = min(other / _DWARFED, _LONGEST_SCRAP * self._sfreq)
        return length < max(longest, _ON_THE_WAY * self._sfreq)


def _key(event: Event) -> _Key:
    if type(label := event.label) is Marked:
        return str(label), label.text, label.condition, event.context
    return label, "", None, event.context


def _in_context(condition: Condition, context: str) -> Condition:
    words = f"{condition.variant or ''} {context}".strip()
    return replace(condition, variant=words[-MAX_WORDS:] or None)


def as_shown(estimate: Estimate, names: Mapping[str, str]) -> Estimate:
    """With only the classes in `names`, under the labels given there."""
    labels = estimate.labels
    if all(names.get(label) == label for label in labels):
        return estimate
    rows = sorted((names[label], row) for row, label in enumerate(labels) if label in names)
    kept = only(estimate, "K", [row for _, row in rows])
    peaks = in_order(replace(peak, label=names[peak.label]) for peak in kept.peaks)
    return replace(kept, labels=[label for label, _ in rows], peaks=peaks)
