"""The task ``record``: everything that the engine is set to play, together."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from rtdeconv.base.condition import Condition
from rtdeconv.base.errors import InputError
from rtdeconv.base.finding import Finding
from rtdeconv.base.text import listing, quote
from rtdeconv.core.estimate import Estimate
from rtdeconv.session.rules import Progress, StepRules
from rtdeconv.session.strategy import DONE, PLAYING, SKIPPED, STATES, WAITING, Step


class WholeProgram:
    """A `Strategy` whose classes begin and end as one, as an oddball's must.

    It ends when each class has met `rules`, or all together have `total` sweeps. With neither, the
    operator ends it. A running sound also ends it, after its `length` in seconds.

    Parameters
    ----------
    classes : dict
        By label, a class's condition and the mean time between its stimuli.
    """

    def __init__(
        self,
        classes: Mapping[str, tuple[Condition, float]],
        rules: StepRules,
        total: int | None = None,
        length: float | None = None,
    ) -> None:
        self._classes, self._rules, self._total = dict(classes), rules, total
        self._length = self._left = length
        self._state = WAITING
        self._least = 0  # sweeps in all that the operator has asked for
        self._progress = dict.fromkeys(classes, Progress())

    @property
    def endless(self) -> bool:
        """Whether only the operator can end it."""
        unruled = self._rules == StepRules(clear_snr=self._rules.clear_snr)
        return unruled and self._total is None and self._length is None

    def follow(self, engine: Mapping[str, Any]) -> bool:
        """Take the engine's status. True if its running sound has just ended."""
        if not (engine.get("playing") and (file := engine.get("file"))):
            return False
        self._left = file["seconds"] - file["position"]
        return self._state == PLAYING and self._left == 0

    def advance(self, estimate: Estimate | None) -> list[Condition]:
        if estimate is not None:
            self._progress = {
                label: Progress.of(estimate, label, interval)
                for label, (_, interval) in self._classes.items()
            }
        if self._state in (WAITING, PLAYING):
            self._state = DONE if self.time_left() == 0 else PLAYING
        return [condition for condition, _ in self._classes.values() if self._state == PLAYING]

    def skip(self, label: str | None) -> None:
        if label is not None:
            self._check(label)
            if len(self._classes) > 1:
                raise InputError("These classes play as one. Skip with no label to end them all.")
        if self._state in (DONE, SKIPPED):
            raise InputError("Nothing is playing.")
        self._state = DONE if self.endless else SKIPPED

    def repeat(self, label: str) -> None:
        """Record as many sweeps again, of all classes."""
        self._check(label)
        self._least, self._left = 2 * self._sweeps, self._left or self._length
        self._state = PLAYING if self._state == PLAYING else WAITING

    def add(self, condition: Condition) -> None:
        raise InputError('The task "record" plays fixed classes. To add levels, use "series".')

    def steps(self) -> list[Step]:
        steps = [
            Step(label, self._classes[label][0], self._state, "", now.seconds)
            for label, now in self._progress.items()
        ]
        if self._state != DONE:
            return steps
        return [replace(step, outcome=self._progress[step.label].outcome) for step in steps]

    def thresholds(self) -> list[Finding]:
        return []

    def time_left(self) -> float | None:
        if self._state in (DONE, SKIPPED):
            return 0.0
        rate = sum(1 / interval for _, interval in self._classes.values())
        # A rare class's count says little of the time, so all go by the time of all.
        seconds = sum(now.seconds / self._classes[k][1] for k, now in self._progress.items()) / rate
        each = [self._rules.time_left(replace(p, seconds=seconds)) for p in self._progress.values()]
        guesses = [] if None in each else [max(filter(None, each), default=0.0)]
        if self._total is not None:
            guesses.append((self._total - self._sweeps) / rate)
        left = max(min(guesses), (self._least - self._sweeps) / rate, 0.0) if guesses else None
        return min((each for each in (left, self._left) if each is not None), default=None)

    def state(self) -> dict[str, Any]:
        return {"state": self._state, "least": self._least}

    def restore(self, state: dict[str, Any]) -> None:
        if state.get("state") not in STATES or not isinstance(state.get("least"), int):
            raise InputError("The saved state of the recording is damaged.")
        self._state = WAITING if state["state"] == PLAYING or self.endless else state["state"]
        self._least = state["least"]

    @property
    def _sweeps(self) -> int:
        return sum(now.sweeps for now in self._progress.values())

    def _check(self, label: str) -> None:
        if label not in self._classes:
            steps = listing(list(self._classes))
            raise InputError(f"There is no step {quote(label)}. Steps: {steps}.")
