"""When a class of a series or a recording has been played for long enough."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from rtdeconv.base.amplitude import microvolts_per
from rtdeconv.base.declare import Choice, Number, Time, setting
from rtdeconv.base.units import parse_number
from rtdeconv.core.estimate import Estimate

# The noise is itself an estimate, and too unsure to stop on before this many seconds.
SHORTEST = 10.0
# A response too small ever to stand well above the noise is clear at this multiple of `smallest`:
# 30 nV for a brainstem response, where clinics ask for 25 to 40 nV.
_QUIET = 1.5


def _microvolts(text: str) -> float:
    return microvolts_per(text) or parse_number(text, "0.03 or 30nV")


def _decibels(text: str) -> float:
    return parse_number(text.lower().removesuffix("db"), "12 or 12dB")


@dataclass(frozen=True)
class Progress:
    """What an estimate says of one class, over all its channels. NaN is unknown."""

    sweeps: int = 0
    seconds: float = 0.0  # of sound, with the sweeps that were rejected
    decision: str = "open"  # empty without statistics
    noise: float = math.nan  # µV, on the median channel
    snr: float = math.nan  # dB, on the best channel
    time_needed: float = math.nan  # s to a decision
    smallest: float = math.nan  # µV; the smallest response that matters

    @classmethod
    def of(cls, estimate: Estimate, label: str, interval: float) -> Self:
        """`interval` is the mean time from one of the class's stimuli to the next."""
        if label not in estimate.labels:
            return cls()
        row = estimate.labels.index(label)
        sweeps = int(estimate.n_events[row])
        rejected = 0 if estimate.n_rejected is None else int(estimate.n_rejected[row].min())
        seconds = (sweeps + rejected) * interval
        if estimate.joint_decision is None:
            return cls(sweeps, seconds, "")
        noise, snr = _known(estimate.residual_noise, row), _known(estimate.snr, row)
        smallest = estimate.info.get("settings", {}).get("smallest")
        return cls(
            sweeps,
            seconds,
            str(estimate.joint_decision[row]),
            float(np.median(noise)),
            float(snr.max()),
            float(_known(estimate.joint_time_needed, row)[0]),
            smallest if isinstance(smallest, int | float) else math.nan,
        )

    @property
    def outcome(self) -> str:
        """The word for a class that ends now."""
        return {"open": "inconclusive", "": "recorded"}.get(self.decision, self.decision)

    def time_to(self, noise: float) -> float:
        """Seconds more until the residual noise is down to `noise`."""
        return self.seconds * ((self.noise / noise) ** 2 - 1)


def _known(values: np.ndarray | None, row: int) -> np.ndarray:
    """A row's finite values, or one NaN."""
    found = np.empty(0) if values is None else np.atleast_1d(values[row])
    return found[np.isfinite(found)] if np.isfinite(found).any() else np.array([math.nan])


@dataclass(frozen=True, kw_only=True)
class StepRules:
    """The [session] keys that end a class: `until`, or else the first limit that is reached."""

    until: str = setting(
        "limit",
        Choice("clear", "decided", "present", "limit"),
        "clear: absent, or present and fit for marking waves. decided: present or absent.",
    )
    clear_snr: float = setting(
        12.0, Number(0, 60, "DB", _decibels), "A response this far above its noise is clear."
    )
    stop_noise: float | None = setting(None, Number(parse=_microvolts), "Residual noise in µV.")
    stop_count: int | None = setting(None, Number(1, 10**9, whole=True), "Sweeps.")
    stop_time: float | None = setting(None, Time(None, 86_400), "Time for which it has sounded.")

    @property
    def needs_statistics(self) -> bool:
        return self.until != "limit" or self.stop_noise is not None

    def limit(self, interval: float) -> float:
        """The seconds that a class is given at most, if none of its sweeps is rejected."""
        return min(self.stop_time or math.inf, (self.stop_count or math.inf) * interval)

    def time_left(self, now: Progress) -> float | None:
        """Seconds, roughly, and 0 only if a rule is met. None if no rule gives a guess."""
        guesses = [self._until(now)]
        if self.stop_time is not None:
            guesses.append(self.stop_time - now.seconds)
        if self.stop_count is not None and now.sweeps:
            guesses.append((self.stop_count / now.sweeps - 1) * now.seconds)
        if self.stop_noise is not None:
            guesses.append(_settled(now, now.time_to(self.stop_noise)))
        return min((max(guess, 0.0) for guess in guesses if not math.isnan(guess)), default=None)

    def _until(self, now: Progress) -> float:
        if self.until == "limit" or (self.until == "present" and now.decision == "absent"):
            return math.nan
        if now.decision not in ("present", "absent"):
            return now.time_needed + 1
        if now.decision == "absent" or self.until != "clear":
            return 0.0
        loud = now.seconds * (10 ** ((self.clear_snr - max(now.snr, 0.0)) / 10) - 1)
        return _settled(now, float(np.fmin(loud, now.time_to(_QUIET * now.smallest))))


def _settled(now: Progress, seconds: float) -> float:
    return float(np.maximum(seconds, SHORTEST - now.seconds))  # which keeps a NaN
