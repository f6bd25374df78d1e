"""The search for one sound in one ear: which levels are worth playing, and when it is over."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rtdeconv.base.condition import Condition
from rtdeconv.base.finding import AT_LOWEST, FOUND, INCONCLUSIVE, NO_RESPONSE, SEARCHING, Finding
from rtdeconv.session.threshold.growth import Belief
from rtdeconv.session.threshold.options import ThresholdOptions
from rtdeconv.session.threshold.readings import Readings

_TAIL = 0.05  # of the probability, outside each end of a bracket
# dB. Thresholds are weighed from this far below the first level, or below the lowest if that is
# further, up to this far above the ceiling.
_BELOW_FIRST, _BELOW_LOWEST, _ABOVE_CEILING = 75.0, 10.0, 20.0
# Odds for a response, over all levels, from which softer ones are tried, and two for `_vouched`.
# Those are high since they are looked at again and again, and rest on a model.
_LIKELY, _SURE, _KNOWN = math.log(100), math.log(1000), math.log(1e5)
# A level is left for a louder one once a threshold this far below it has lost this share of its
# odds. The next is louder by as much as a clinic would dare.
_PLAIN, _UNLIKELY, _CLIMB = 20.0, 0.4, 15.0
_FAINT = 10.0  # dB above threshold within which a response at the ceiling may be missed
_ANCHOR = 30.0  # dB above a threshold from which a response is made sure of
_WIDEST = 1.6  # times `bracket`; a search whose time is up is inconclusive if it is wider still
_REVIEW = 2.0, 0.07  # the traces are weighed again after these seconds, and this share more time
_AHEAD = 0.4  # a level is chosen as if for this share of the time so far
_NEW, _OLD = 0.8, 0.92  # what is left of the worth of a new level, and of one that is not playing
_WORTHWHILE = 0.4  # of the best level's worth; a sound waits rather than play at less
_NOISY = 4.0  # times `smallest`; with more noise than this after all its time, only loud ones show
_STALLED = 120.0  # seconds of sound that bring no usable EEG; a pause in the sound is none
_TYPICAL = 300.0  # seconds that a search takes, until more is known
_TOO_NOISY = "The EEG is too noisy. Check the electrodes."
_ARTIFACT = (
    "Something was detected that does not look like a response. It may be the stimulus artifact or "
    "the microphonic: alternate the polarity, and move the earphone's lead away from the others."
)


@dataclass
class Rung:
    """One level that has been played or asked for."""

    used: int = 0  # events
    played: int = 0
    decision: str = "open"
    owed: float = 0.0  # the operator wants it played until it has this many seconds


class Staircase:
    """`first` is where it starts, `ceiling` the loudest it may play, and `interval` in seconds."""

    def __init__(
        self, first: Condition, ceiling: float, interval: float, options: ThresholdOptions
    ) -> None:
        assert first.sound and first.ear and first.unit and first.level is not None
        self.first, self.interval, self._options = first, interval, options
        self._start, self.ceiling = first.level, ceiling
        steps = np.arange(-(options.depth // options.step), (ceiling - first.level) / options.step)
        # A level just under the ceiling would only repeat it.
        grid = [x for x in (first.level + steps * options.step).round(2) if x <= ceiling - 1]
        self._levels = np.unique([*grid, first.level, ceiling])
        nhl = first.level if first.unit == "dBnHL" else first.nhl
        self._normal = None if nhl is None else first.level - nhl  # the level that is 0 dB nHL
        self.rungs: dict[float, Rung] = {}
        self.finding = Finding(first.sound, first.ear, unit=first.unit)
        self.skipped = False
        self.level: float | None = None  # playing now
        self._worth = {first.level: 1.0}
        self._allowance = options.patience
        self._reviewed = 0.0
        self._stalled = 0.0
        self._noisy = False
        self._spoilt = math.inf  # the lowest level whose trace is mostly an artifact
        self._needed = _TYPICAL  # seconds in all
        self._brackets: set[tuple[int, int]] = set()  # all so far that were fairly narrow

    @property
    def seconds(self) -> float:
        return self.interval * sum(rung.played for rung in self.rungs.values())

    @property
    def open(self) -> bool:
        return self.finding.status == SEARCHING

    @property
    def time_left(self) -> float:
        """Seconds of its own sound, roughly."""
        owed = sum(max(r.owed - r.played * self.interval, 0) for r in self.rungs.values())
        needed = min(max(self._needed, 1.1 * self.seconds), self._allowance)
        return owed + max(needed - self.seconds, 0) if self.open else 0.0

    def condition(self, level: float) -> Condition:
        nhl = None if self.first.nhl is None else self.first.nhl + level - self._start
        return replace(self.first, level=level, nhl=nhl)

    def labels(self) -> dict[str, float]:
        return {self.condition(level).label: level for level in self.rungs}

    def owed(self) -> list[float]:
        """The levels that the operator is waiting for."""
        return [x for x, rung in self.rungs.items() if rung.played * self.interval < rung.owed]

    def wishes(self) -> list[float]:
        """The levels worth playing now, the best first."""
        if not self.open or self.owed():
            return self.owed()[:1] if self.open else []
        worth = {
            level: value * (1 if level == self.level else _OLD if level in self.rungs else _NEW)
            for level, value in self._worth.items()
        }
        least = _WORTHWHILE * max(worth.values(), default=0.0)
        return sorted((x for x in worth if worth[x] >= least), key=lambda x: -worth[x])

    def demand(self, level: float, seconds: float) -> None:
        """Play `level` for so much longer, and then decide afresh."""
        rung = self.rungs.setdefault(level, Rung())
        rung.owed = rung.played * self.interval + seconds
        self._allowance = max(self._allowance, self.seconds + seconds + self._options.patience / 4)
        self.finding = replace(self.finding, status=SEARCHING, threshold=None, warning="")
        self.skipped, self._stalled = False, 0.0

    def give_up(self, reason: str) -> None:
        self.finding = replace(self.finding, status=INCONCLUSIVE, threshold=None, warning=reason)
        for rung in self.rungs.values():
            rung.owed = 0.0

    def observe(self, readings: Readings | None, channel: int) -> None:
        """Take in an estimate, or the lack of one."""
        labels = self.labels()
        news = False
        for label, level in labels.items():
            if readings and label in readings.rows:
                rung, (used, played) = self.rungs[level], readings.events(label)
                self._stalled += max(played - rung.played, 0) * self.interval
                if used != rung.used:
                    self._stalled = 0.0
                news |= rung.decision != readings.decision(label)
                rung.used, rung.played, rung.decision = used, played, readings.decision(label)
        if not self.open:
            return
        late = self.seconds >= self._allowance
        due = abs(self.seconds - self._reviewed) >= max(_REVIEW[0], _REVIEW[1] * self._reviewed)
        if readings and (due or late or news):
            self._review(readings, labels, channel)
        if self.open and self._stalled >= _STALLED:
            self.give_up("No usable EEG came. Check the electrodes, the amplifier and the markers.")
        elif self.open and late and not self.owed():
            self.give_up(self._why_open())

    def state(self) -> dict[str, Any]:
        return {
            "first": self.first.to_dict(),
            "finding": self.finding.to_dict(),
            "rungs": [{"level": level, **vars(rung)} for level, rung in self.rungs.items()],
            "worth": list(self._worth.items()),
            "allowance": self._allowance,
            "skipped": self.skipped,
        }

    def restore(self, state: dict[str, Any]) -> None:
        """No level above the ceiling is taken over, except as a thing of the past."""
        self.finding, self.skipped = Finding.from_dict(state["finding"]), bool(state["skipped"])
        self._allowance = float(state["allowance"])
        self.rungs = {
            float(x["level"]): Rung(
                int(x["used"]),
                int(x["played"]),
                str(x["decision"]),
                float(x["owed"]) if x["level"] <= self.ceiling else 0.0,
            )
            for x in state["rungs"]
        }
        worth = {float(x): float(value) for x, value in state["worth"] if x in self._levels}
        self._worth = worth or self._worth

    def _decided(self, decision: str) -> list[float]:
        return sorted(level for level, rung in self.rungs.items() if rung.decision == decision)

    def _review(self, readings: Readings, labels: dict[str, float], channel: int) -> None:
        frequency = self.first.frequency
        # An artifact has no threshold, but would seem to have one where it sinks into the noise.
        ringing = (x for label, x in labels.items() if readings.rings(label, channel, frequency))
        self._spoilt = min(ringing, default=math.inf)
        clean = {label: level for label, level in labels.items() if level < self._spoilt}
        seen = readings.evidence(clean, channel, frequency)
        if seen is None:
            if len(clean) < len(labels) and not self.owed():
                self.give_up(_ARTIFACT)
            return
        self._reviewed = self.seconds
        lowest = min(self._start - _BELOW_FIRST, min(self._levels[0], *self.rungs) - _BELOW_LOWEST)
        belief = Belief.weigh(seen, lowest, self.ceiling + _ABOVE_CEILING, self._normal)
        at_best = math.sqrt(seen.per_event * self.interval / self._options.patience)
        self._noisy = at_best > _NOISY * seen.smallest
        warning = _TOO_NOISY if self._noisy else ""
        self.finding = replace(self.finding, warning=warning, heard=None, lower=None, upper=None)
        if belief.support < _LIKELY:
            self._seek(belief, float(seen.levels.max()))
        else:
            self._narrow(belief)
        if worth := {x: value for x, value in self._worth.items() if x < self._spoilt}:
            self._worth = worth
        elif self.open and not self.owed():
            self.give_up(_ARTIFACT)

    def _seek(self, belief: Belief, loudest: float) -> None:
        """No response has shown yet."""
        self._needed = self.seconds + _TYPICAL
        level = max(self._start, min(loudest, self.ceiling))
        present = self._decided("present")
        if level < self.ceiling and belief.odds(level - _PLAIN, level) < _UNLIKELY:
            level = float(self._levels[np.abs(self._levels - level - _CLIMB).argmin()])
            level = max(level, float(self._levels[self._levels > loudest][0]))
        elif level == self.ceiling and belief.below(level - _FAINT) < _TAIL and not self.owed():
            if level in present:
                self.give_up(self._why_open())
            else:
                self.finding = replace(self.finding, status=NO_RESPONSE, lower=level, warning="")
        self._worth = {level: 1.0}

    def _narrow(self, belief: Belief) -> None:
        """There is a response."""
        lower, middle, upper = (belief.quantile(share) for share in (_TAIL, 0.5, 1 - _TAIL))
        # A level is wrongly present now and then, so one below the bracket does not count.
        heard = min((x for x in self._decided("present") if lower < x < self._spoilt), default=None)
        self.finding = replace(self.finding, heard=heard, lower=round(lower), upper=round(upper))
        lowest = float(self._levels[0])
        late, bracket = self.seconds >= self._allowance, self._options.bracket
        narrow = upper - lower <= bracket * (_WIDEST if late else 1)
        if upper - lower <= bracket * _WIDEST:
            self._brackets.add((round(lower), round(upper)))
        self._needed = self.seconds * min(max((upper - lower) / bracket, 1) ** 2, 4)
        if not narrow and upper > lowest:
            events = max(_AHEAD * self.seconds, _REVIEW[0]) / self.interval
            gains = belief.gains(self._levels, events)
            self._worth = dict(zip(self._levels.tolist(), gains.tolist(), strict=True))
        elif not self._vouched(belief.support, late):
            # The loudest level so far has a head start.
            top = min(max(max(middle, lowest) + _ANCHOR, *self.rungs), self.ceiling)
            near = self._levels[(self._levels <= top) & (self._levels < self._spoilt)][::-1]
            self._worth = {level: 0.65**index for index, level in enumerate(near.tolist())}
        elif self.owed():
            pass
        elif upper <= lowest:
            self.finding = replace(self.finding, status=AT_LOWEST, lower=None, upper=lowest)
        else:
            warning = "Its time ran out, so the bracket is wide." * (upper - lower > bracket)
            if heard is None:
                warning += " The response shows only in all levels together. Look at the traces."
            if others := sorted(b for b in self._brackets if b[1] < lower or b[0] > upper):
                earlier = "{} to {}".format(*others[0])
                warning += f" The traces pointed to {earlier} {self.first.unit} earlier. Repeat it."
            self.finding = replace(
                self.finding, status=FOUND, threshold=round(middle), warning=warning.strip()
            )

    def _vouched(self, support: float, late: bool) -> bool:
        """It takes a level that is present and very high odds; when time is up, either will do."""
        present = self.finding.heard is not None
        if late:
            return support >= (_SURE if present else _KNOWN)
        return present and support >= _KNOWN

    def _why_open(self) -> str:
        if self._noisy:
            return _TOO_NOISY
        if not self._reviewed:
            return "No trace could be estimated. Check the electrodes and the daemon's messages."
        if self.finding.upper is None and self._decided("present"):
            return _ARTIFACT
        return "Its time ran out. Repeat a level to go on."
