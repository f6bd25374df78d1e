"""The task ``series``: given levels or rates, each until its rules are met."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from statistics import fmean
from typing import Any

from rtdeconv.base.condition import Condition
from rtdeconv.base.declare import Choice, setting
from rtdeconv.base.errors import InputError
from rtdeconv.base.finding import Finding
from rtdeconv.base.text import listing, quote, suggest
from rtdeconv.core.estimate import Estimate
from rtdeconv.core.options import MAX_BLOCK_CLASSES
from rtdeconv.session.rules import SHORTEST, Progress, StepRules
from rtdeconv.session.strategy import DONE, PLAYING, SKIPPED, STATES, WAITING, Allowed, Step


class _Phrase(Choice):
    def read(self, value: Any) -> Any:
        return "-".join(str(value).lower().replace("_", " ").split())


@dataclass(frozen=True, kw_only=True)
class SeriesOptions(StepRules):
    """The [session] keys of a series."""

    order: str = setting(
        "in-turn", _Phrase("in-turn", "interleaved"), "One class to an ear at a time, or all."
    )
    ears: str = setting(
        "together", _Phrase("together", "in-turn"), "Both ears at once, or one after the other."
    )


@dataclass
class _Entry:
    step: Step
    least: int = 0  # sweeps that the operator has asked for
    urgent: bool = False  # the operator's, so it goes next

    def __post_init__(self) -> None:
        self.progress = Progress()

    @property
    def open(self) -> bool:
        return self.step.state in (WAITING, PLAYING)

    def change(self, **parts: Any) -> None:
        self.step = replace(self.step, **parts)


class LevelSeries:
    """A `Strategy` that plays `conditions` in their order.

    `interval` gives the mean time between a condition's stimuli. What could not be played as
    `options` ask is refused at once.
    """

    def __init__(
        self,
        conditions: Sequence[Condition],
        options: SeriesOptions,
        allowed: Allowed,
        interval: Callable[[Condition], float],
    ) -> None:
        self._options, self._allowed, self._interval = options, allowed, interval
        self._entries: list[_Entry] = []
        check_count(len(conditions))
        if twice := [condition for condition, n in Counter(conditions).items() if n > 1]:
            raise InputError(f"The series has {quote(twice[0].label)} twice. Give each once.")
        # Labels say what differs within the series, even where the classes never sound together.
        self._told = [
            part
            for part in ("intervals", "polarity")
            if len({getattr(condition, part) for condition in conditions}) > 1
        ]
        for condition in conditions:
            self._append(condition)
        if options.order == "interleaved":
            for lane in {condition.ear for condition in conditions}:
                together = [c for c in conditions if options.ears == "together" or c.ear == lane]
                try:
                    allowed(together)
                except InputError as error:
                    raise InputError(f'{error} Or set order = "in-turn".') from None

    def advance(self, estimate: Estimate | None) -> list[Condition]:
        for entry in self._entries:
            if estimate is not None:
                self._update(entry, estimate)
        playing = [entry.step.condition for entry in self._entries if entry.step.state == PLAYING]
        for entry in sorted(self._entries, key=lambda entry: not entry.urgent):
            if entry.step.state == WAITING and self._fits(entry.step.condition, playing):
                entry.change(state=PLAYING)
                playing.append(entry.step.condition)
        return [entry.step.condition for entry in self._entries if entry.step.state == PLAYING]

    def skip(self, label: str | None) -> None:
        if label is None:
            entries = [entry for entry in self._entries if entry.step.state == PLAYING]
        else:
            entries = [entry for entry in [self._find(label)] if entry.open]
        if not entries:
            raise InputError(f"{quote(label)} has ended." if label else "Nothing is playing.")
        for entry in entries:
            entry.change(state=SKIPPED)

    def repeat(self, label: str) -> None:
        """Record as many sweeps again, and until the rules are met."""
        entry = self._find(label)
        entry.least, entry.urgent = 2 * entry.progress.sweeps, True
        if not entry.open:
            entry.change(state=WAITING, outcome="")

    def add(self, condition: Condition) -> None:
        """Play this next. One that the series has already is repeated."""
        known = [entry for entry in self._entries if entry.step.condition == condition]
        if known:
            self.repeat(known[0].step.label)
        else:
            check_count(len(self._entries) + 1)
            self._append(condition).urgent = True

    def steps(self) -> list[Step]:
        return [entry.step for entry in self._entries]

    def thresholds(self) -> list[Finding]:
        return []

    def time_left(self) -> float | None:
        """A class that has hardly begun is taken to last as long as the others do."""
        left = {
            entry.step.label: self._left(entry) if entry.open else 0.0
            for entry in self._entries
            if entry.step.state == DONE or (entry.open and entry.progress.seconds >= SHORTEST)
        }
        spent = {entry.step.label: entry.step.seconds for entry in self._entries}
        lengths = [spent[label] + more for label, more in left.items() if more is not None]
        usual = fmean(lengths) if lengths else math.inf
        lanes: dict[str | None, list[float]] = {}
        for entry in filter(lambda entry: entry.open, self._entries):
            if (more := left.get(entry.step.label)) is None:
                most = self._options.limit(self._interval(entry.step.condition))
                more = max(min(usual, most) - entry.step.seconds, 1.0)
            lanes.setdefault(entry.step.condition.ear, []).append(more)
        times = [(max if self._options.order == "interleaved" else sum)(x) for x in lanes.values()]
        together = self._options.ears == "together" and "both" not in lanes
        return max(times, default=0.0) if together else sum(times)

    def state(self) -> dict[str, Any]:
        return {
            "entries": [
                entry.step.to_dict() | {"least": entry.least, "urgent": entry.urgent}
                for entry in self._entries
            ]
        }

    def restore(self, state: dict[str, Any]) -> None:
        try:
            entries = [
                _Entry(Step.from_dict(saved), int(saved["least"]), bool(saved["urgent"]))
                for saved in state["entries"]
            ]
        except (KeyError, TypeError, ValueError, OverflowError):
            entries = []
        if not entries or any(entry.step.state not in STATES for entry in entries):
            raise InputError("The saved state of the series is damaged.")
        for entry in filter(lambda entry: entry.open, entries):
            self._allowed([entry.step.condition])
            entry.urgent |= entry.step.state == PLAYING
            entry.change(state=WAITING)
        self._entries = entries

    def _append(self, condition: Condition) -> _Entry:
        self._allowed([condition])
        stem = " ".join([condition.label, *(str(getattr(condition, p)) for p in self._told)])
        label, taken, number = stem, {entry.step.label for entry in self._entries}, 1
        while label in taken:
            label = f"{stem} #{(number := number + 1)}"
        self._entries.append(entry := _Entry(Step(label, condition)))
        return entry

    def _find(self, label: str) -> _Entry:
        labels = {entry.step.label: entry for entry in self._entries}
        if label not in labels:
            raise InputError(
                f"There is no step {quote(label)}.{suggest(label, labels)} "
                f"Steps: {listing(list(labels))}."
            )
        return labels[label]

    def _update(self, entry: _Entry, estimate: Estimate) -> None:
        step = entry.step
        entry.progress = now = Progress.of(estimate, step.label, self._interval(step.condition))
        if not now.seconds:  # not begun, or in a block that the daemon has closed
            return
        entry.change(seconds=now.seconds)
        if step.state == DONE or (step.state == PLAYING and self._left(entry) == 0):
            entry.change(state=DONE, outcome=now.outcome)
            entry.least, entry.urgent = 0, False

    def _left(self, entry: _Entry) -> float | None:
        asked = (entry.least - entry.progress.sweeps) * self._interval(entry.step.condition)
        left = self._options.time_left(entry.progress)
        return None if left is None else max(left, asked)

    def _fits(self, condition: Condition, playing: list[Condition]) -> bool:
        options = self._options
        for other in playing:
            apart = {condition.ear, other.ear} == {"left", "right"}
            if options.ears == "in-turn" if apart else options.order == "in-turn":
                return False
        try:
            if playing:  # alone, it was allowed when it was added
                self._allowed([*playing, condition])
        except InputError:
            return False
        return True


def check_count(count: int) -> None:
    if count > MAX_BLOCK_CLASSES:
        raise InputError(
            f"That makes {count} classes, and a visit may have {MAX_BLOCK_CLASSES}. Use fewer "
            "sounds, levels or rates, or two visits."
        )
