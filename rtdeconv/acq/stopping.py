"""Stop rules: when a block has recorded enough."""

import math
import threading
from collections.abc import Callable
from dataclasses import asdict, dataclass
from typing import Any, Literal

import numpy as np

from rtdeconv.base.declare import Number
from rtdeconv.base.errors import InputError
from rtdeconv.base.items import Notice
from rtdeconv.core.estimate import Estimate

_STRAY = 0.01  # a class with less than this share of the largest one's events holds up no rule


@dataclass(frozen=True)
class StopRules:
    """The first rule that is met ends the block. Each must hold for every class."""

    detection: bool = False
    noise: float | None = None  # µV, on the median channel
    count: int | None = None
    time: float | None = None  # seconds of EEG in the block
    action: Literal["exit", "pause"] = "exit"
    decision: bool = False  # present or absent

    def __post_init__(self) -> None:
        for name in ("detection", "decision"):
            if not isinstance(getattr(self, name), bool):
                raise InputError(f"The stop rule on {name} is either true or false.")
        for name in ("noise", "count", "time"):
            if (value := getattr(self, name)) is not None:
                Number().check(f"The stop rule on {name}", value)

    def require(self, statistics: bool) -> None:
        """Refuse rules that could never be met."""
        if not statistics and (self.detection or self.decision or self.noise is not None):
            raise InputError(
                "Stopping on detection, a decision or noise needs statistics, which are off. "
                "Run with statistics, or stop on a count or a time."
            )

    def by_time(self, block_time: float) -> Notice | None:
        if self.time is None or block_time < self.time:
            return None
        return self._met("time", f"the block has lasted {block_time:.1f} s", block_time)

    def by_estimate(self, estimate: Estimate) -> Notice | None:
        counts = np.asarray(estimate.n_events)
        if not counts.any():
            return None
        classes = main_classes(estimate)
        if estimate.joint_decision is not None:
            said = estimate.joint_decision[classes].tolist()
            if self.detection and set(said) == {"present"}:
                return self._met("detection", "a response was detected", int(counts.sum()))
            if self.decision and "open" not in said:
                found = f"the response is {said[0]}"
                if len(said) > 1:
                    found = f"{said.count('present')} present, {said.count('absent')} absent"
                return self._met("decision", found, int(counts.sum()))
        if self.noise is not None and estimate.residual_noise is not None:
            worst = max(map(_median, estimate.residual_noise[classes]))
            if worst <= self.noise:
                return self._met("noise", f"the residual noise is down to {worst:.3g} µV", worst)
        fewest = int(counts[classes].min())
        if self.count is not None and fewest >= self.count:
            return self._met("count", f"{fewest} events have been summed", fewest)
        return None

    def _met(self, rule: str, why: str, value: float) -> Notice:
        message = f"{'Stopping' if self.action == 'exit' else 'Pausing'}: {why}."
        return Notice(
            "stop-rule", message, "info", {"rule": rule, "value": value, "action": self.action}
        )


def main_classes(estimate: Estimate) -> np.ndarray:
    """(K,) bool: all but the strays."""
    seen = np.asarray(estimate.n_events)
    if estimate.n_rejected is not None:
        seen = seen + estimate.n_rejected.min(axis=1)
    return seen >= _STRAY * seen.max(initial=0)


def _median(noise: np.ndarray) -> float:
    known = noise[np.isfinite(noise)]
    return float(np.median(known)) if known.size else math.inf


class Referee:
    """Applies the rules to a run: each block is ended once, until the rules change."""

    def __init__(self, rules: StopRules, end: Callable[[Notice], None]) -> None:
        self.rules = rules
        self._end = end
        self._met: tuple[int, str] | None = None  # the epoch that was ended, and by which rule
        self._lock = threading.Lock()

    def set_rules(self, rules: StopRules) -> None:
        with self._lock:
            self.rules, self._met = rules, None

    def consider(self, epoch: int, verdict: Notice | None) -> None:
        """End the sums of `epoch` if `verdict` says so and they have not been ended before."""
        with self._lock:
            if verdict is None or (self._met and self._met[0] == epoch):
                return
            self._met = (epoch, verdict.details["rule"])
        self._end(verdict)

    def status(self, epoch: int) -> dict[str, Any]:
        met = self._met
        return asdict(self.rules) | {"met": met[1] if met and met[0] == epoch else None}
