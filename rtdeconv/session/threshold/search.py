"""The strategy: several staircases that share two ears and a ceiling."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from rtdeconv.base.condition import Condition
from rtdeconv.base.errors import InputError
from rtdeconv.base.finding import Finding
from rtdeconv.base.text import quote
from rtdeconv.core.estimate import Estimate
from rtdeconv.core.options import MAX_BLOCK_CLASSES
from rtdeconv.session.strategy import DONE, PLAYING, SKIPPED, WAITING, Allowed, Step
from rtdeconv.session.threshold.cautions import with_cautions
from rtdeconv.session.threshold.options import ThresholdOptions
from rtdeconv.session.threshold.readings import Readings
from rtdeconv.session.threshold.staircase import Rung, Staircase
from rtdeconv.stim.sequences import parse_sequence

VERSION = 1  # of `state`
MOST_SEARCHES = 24  # which leaves each about ten levels
_ASKED = 60.0  # seconds for which a level plays that the operator adds or repeats
_TURN = 20.0  # seconds after which sounds that cannot play together may change places
_HEADROOM = 12.0  # dB by which the engine's ceiling may lie below ours, for overlap or a sync pulse
_USUAL_INTERVAL = 0.025  # s, for a sequence that its text does not describe


class ThresholdSearch:
    """The `Strategy` of the task `threshold`.

    Parameters
    ----------
    conditions
        One for each sound and ear, at the level where its search starts.
    ceiling
        No level is higher. It is in the conditions' unit.
    allowed
        Raises `InputError` for conditions that may not be played together.
    """

    def __init__(
        self,
        conditions: Sequence[Condition],
        ceiling: float,
        allowed: Allowed = lambda conditions: None,
        options: ThresholdOptions | None = None,
    ) -> None:
        self._ceiling, self._allowed = ceiling, allowed
        self._options = options or ThresholdOptions()
        self._verdicts: dict[frozenset[Condition], bool] = {}
        self._stairs: list[Staircase] = []
        self._order: list[Staircase] = []
        self._ordered_at = -math.inf
        if not conditions:
            raise InputError("A threshold search needs a sound and an ear.")
        for condition in conditions:
            if self._find(condition):
                raise InputError(
                    f"A threshold search starts {quote(condition.series.label)} twice. Give each "
                    "sound once, with one level, one polarity and one sequence."
                )
            self._begin(condition)

    def advance(self, estimate: Estimate | None) -> list[Condition]:
        """What should sound now; nothing once every search has ended."""
        if estimate is not None and estimate.labels and estimate.joint_decision is None:
            raise InputError("A threshold search needs decisions. Run with statistics on.")
        readings = None if estimate is None or not estimate.labels else Readings(estimate)
        channels = dict.fromkeys((stair.first.ear for stair in self._stairs), 0)
        for ear in channels:
            labels = [x for s in self._stairs if s.first.ear == ear for x in s.labels()]
            channels[ear] = readings.best_channel(labels) if readings else 0
        for stair in self._stairs:
            stair.observe(readings, channels[stair.first.ear])
        self._share_out()
        return [s.condition(s.level) for s in self._stairs if s.level is not None]

    def skip(self, label: str | None) -> None:
        """End the search that this class belongs to, or with None all that are playing."""
        playing = [stair for stair in self._stairs if stair.level is not None]
        for stair in playing if label is None else [self._owner(label)]:
            if stair.open:
                stair.give_up("The operator skipped it.")
                stair.skipped, stair.level = True, None

    def repeat(self, label: str) -> None:
        """Record another minute of this class, and then decide its search afresh."""
        stair = self._owner(label)
        self.add(stair.condition(stair.labels()[label]))

    def add(self, condition: Condition) -> None:
        """Record a minute at this level. For a new sound or ear, start a search there."""
        self._check(condition)
        assert condition.level is not None
        if (stair := self._find(condition)) is None:
            self._begin(condition)
            return
        level = round(condition.level, 2)
        self._allowed([stair.condition(level)])
        if level not in stair.rungs and not self._room():
            raise InputError(
                f"A visit has at most {MAX_BLOCK_CLASSES} classes. Repeat a level instead."
            )
        stair.demand(level, _ASKED)
        self._ordered_at = -math.inf

    def steps(self) -> list[Step]:
        steps = []
        for stair in self._stairs:
            rungs = stair.rungs or {stair.first.level or 0.0: Rung()}
            for level, rung in sorted(rungs.items(), reverse=True):
                state = SKIPPED if stair.skipped else DONE
                if stair.open and (level in stair.owed() or rung.decision == "open"):
                    state = WAITING
                state = PLAYING if level == stair.level else state
                outcome = "" if rung.decision == "open" and state != DONE else rung.decision
                condition, seconds = stair.condition(level), rung.used * stair.interval
                steps.append(Step(condition.label, condition, state, outcome, seconds))
        return steps

    def thresholds(self) -> list[Finding]:
        return with_cautions([stair.finding for stair in self._stairs], self._options.crossover)

    def time_left(self) -> float | None:
        """In each ear, the longest that plays and then the longest that waits."""
        longest: dict[tuple[str | None, bool], float] = {}
        for stair in self._stairs:
            key = stair.first.ear, stair.level is None
            longest[key] = max(longest.get(key, 0.0), stair.time_left)
        return max(longest.get((e, False), 0.0) + longest.get((e, True), 0.0) for e, _ in longest)

    def state(self) -> dict[str, Any]:
        return {"version": VERSION, "searches": [stair.state() for stair in self._stairs]}

    def restore(self, state: dict[str, Any]) -> None:
        try:
            if state["version"] != VERSION:
                raise InputError("A newer rtdeconv began this search. Upgrade to resume it.")
            for stored in state["searches"]:
                first = Condition.from_dict(stored["first"])
                (self._find(first) or self._begin(first)).restore(stored)
        except InputError:
            raise
        except (KeyError, TypeError, ValueError, OverflowError):
            raise InputError("The stored search is damaged. Start a new session.") from None

    def _find(self, condition: Condition) -> Staircase | None:
        wanted = condition.sound, condition.ear
        return next((s for s in self._stairs if (s.first.sound, s.first.ear) == wanted), None)

    def _owner(self, label: str) -> Staircase:
        for stair in self._stairs:
            if label in stair.labels():
                return stair
            if label == stair.first.label and stair.first.level is not None:  # still waiting
                stair.rungs[stair.first.level] = Rung()
                return stair
        raise InputError(f"There is no class {quote(label)} in this search.")

    def _check(self, condition: Condition) -> None:
        if None in (condition.sound, condition.ear, condition.level, condition.unit):
            raise InputError("A threshold search needs each class's sound, ear, level and unit.")
        assert condition.level is not None
        if self._stairs and condition.unit != (unit := self._stairs[0].first.unit):
            raise InputError(f"This search is in {unit}. Give every level in that unit.")
        if not condition.level <= self._ceiling:
            raise InputError(
                f"{condition.level_text} is above the ceiling of {self._ceiling:g}"
                f"{condition.unit}. Lower the level, or raise max-level in the protocol."
            )

    def _begin(self, first: Condition) -> Staircase:
        self._check(first)
        assert first.level is not None
        if len(self._stairs) >= MOST_SEARCHES or not self._room():
            raise InputError(
                f"One visit can seek at most {MOST_SEARCHES} thresholds. Use fewer sounds."
            )
        self._allowed([first])
        try:
            interval = parse_sequence(first.intervals or "").mean
        except InputError:
            interval = _USUAL_INTERVAL
        tops = (self._ceiling - drop for drop in range(math.ceil(_HEADROOM)))
        alone = (x for x in tops if x > first.level and self._may([replace(first, level=x)]))
        stair = Staircase(first, next(alone, first.level), interval, self._options)
        self._stairs.append(stair)
        self._ordered_at = -math.inf
        return stair

    def _room(self) -> bool:
        """Whether there may be another class, with one kept for each search that has none."""
        return sum(max(len(stair.rungs), 1) for stair in self._stairs) < MAX_BLOCK_CLASSES

    def _may(self, conditions: list[Condition]) -> bool:
        if (key := frozenset(conditions)) not in self._verdicts:
            try:
                self._allowed(conditions)
                self._verdicts[key] = True
            except InputError:
                self._verdicts[key] = False
        return self._verdicts[key]

    def _share_out(self) -> None:
        """Each in turn takes its best level that goes with those already taken, or waits."""
        # The search that has had least time goes first, so none waits for ever.
        spent = sum(stair.seconds for stair in self._stairs)
        playing = sum(stair.level is not None for stair in self._stairs)
        if abs(spent - self._ordered_at) >= _TURN * playing:
            self._order = sorted(self._stairs, key=lambda s: (not s.owed(), s.seconds))
            self._ordered_at = spent
        chosen: list[Condition] = []
        for stair in self._order:
            wishes = stair.wishes()
            if not self._room() and stair.rungs:
                wishes = [min(stair.rungs, key=lambda x: abs(x - wish)) for wish in wishes]
            fitting = (x for x in wishes if self._fits(stair.condition(x), chosen))
            stair.level = next(fitting, None)
            if stair.level is not None:
                stair.rungs.setdefault(stair.level, Rung())
                chosen.append(stair.condition(stair.level))
            elif wishes and not chosen:
                stair.give_up("The engine cannot play the level that it needs.")

    def _fits(self, new: Condition, chosen: list[Condition]) -> bool:
        sharing = [c for c in chosen if c.ear == new.ear or "both" in (c.ear, new.ear)]
        gaps = (abs((c.level or 0.0) - (new.level or 0.0)) for c in sharing)
        return max(gaps, default=0) <= self._options.spread + 1e-6 and self._may([*chosen, new])
