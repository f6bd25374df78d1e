"""Solving and publishing on a thread of their own. A solve that overruns skips updates."""

import logging
import threading
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from rtdeconv.acq.locked_pipeline import LockedPipeline
from rtdeconv.acq.stopping import main_classes
from rtdeconv.base.declare import Time
from rtdeconv.base.errors import InseparableError, RtdeconvError
from rtdeconv.base.items import Notice
from rtdeconv.core.estimate import Estimate
from rtdeconv.core.subspace import compact_indices
from rtdeconv.pipeline.blocks import withheld_notices

MAX_INTERVAL = 3600.0
_BREATH = 0.001  # seconds between timed solves at least
_GRACE = 2.0  # seconds of EEG


def check_interval(interval: Any) -> float:
    Time(0, MAX_INTERVAL).check("The interval", interval)
    return max(float(interval), _BREATH) if interval else 0.0


class Updater:
    """Turns the sums into published estimates.

    `publish` sends an estimate and returns it as sent. `judge` sees each one before the sums can
    be replaced.
    """

    def __init__(
        self,
        pipeline: LockedPipeline,
        publish: Callable[[Estimate], Estimate],
        notify: Callable[[Notice], None],
        judge: Callable[[Estimate], None],
        interval: float,
        compact: bool = False,
    ) -> None:
        self.interval = self._running_at = check_interval(interval)
        self.trouble: str | None = None
        self._pipeline, self._publish, self._notify, self._judge = pipeline, publish, notify, judge
        self._compact = compact
        self._latest: tuple[int, Estimate] | None = None  # with its epoch
        self._count = self._skipped = self._n_solved = 0
        self._solve_time: float | None = None
        self._published_at: float | None = None
        self._wake = threading.Event()
        self._stopping = self._announced = False
        self._trouble_began = 0.0
        self._withheld: dict[tuple[int, str], float] = {}  # since when, by epoch and class

    @property
    def latest(self) -> Estimate | None:
        """The last estimate of the present sums, as it was published."""
        latest = self._latest
        return latest[1] if latest and latest[0] == self._pipeline.epoch else None

    def set_interval(self, interval: float) -> None:
        self.interval = check_interval(interval)
        self._wake.set()

    def fed(self) -> None:
        """Called after each item has been analysed."""
        if self.interval == 0 and self._pipeline.n_finished != self._n_solved:
            self._wake.set()

    def stop(self) -> None:
        self._stopping = True
        self._wake.set()

    def run(self) -> None:
        last = time.monotonic()  # when the last update was due
        while not self._stopping:
            left = max(last + self.interval - time.monotonic(), _BREATH)
            self._wake.wait(left if self.interval else None)
            self._wake.clear()
            interval, now = self.interval, time.monotonic()
            if interval != self._running_at:
                self._running_at, last = interval, max(last, now - interval)
            if interval:
                n_due = int((now - last) / interval)
                last += n_due * interval
            else:
                n_due = self._pipeline.n_finished - self._n_solved
            if n_due > 0 and not self._stopping:
                self._skipped += n_due - 1
                self.update()

    def update(self, final: bool = False) -> Estimate | None:
        """Solve now and publish. Returns the estimate in full, or None and sets `trouble`."""
        self._n_solved = self._pipeline.n_finished
        with self._pipeline.solving() as solve:
            if solve is None:
                return None
            began = time.monotonic()
            try:
                estimate = solve()
            except Exception as error:  # the sums are untouched, so the next may succeed
                self._report(error, final)
                return None
            self._solve_time = time.monotonic() - began
            if self._announced:
                self._notify(Notice("solved", "There is an estimate again.", "info"))
            self.trouble, self._announced = None, False
            self._tell_withheld(estimate, final)
            # An empty estimate is worth sending only to replace one that viewers still show.
            if self._count or np.any(estimate.n_events):
                sent = self.as_published(replace(estimate, info=estimate.info | {"final": final}))
                self._latest = (self._pipeline.epoch, self._publish(sent))
                self._published_at = time.monotonic()
                self._count += 1
                if not final:
                    self._judge(estimate)
            return estimate

    def as_published(self, estimate: Estimate) -> Estimate:
        if not self._compact:
            return estimate
        return estimate.at(compact_indices(estimate.times, estimate.sfreq))

    def status(self) -> dict[str, Any]:
        """The fields ``updates`` and ``result``."""
        published = self._published_at
        updates = {
            "count": self._count,
            "skipped": self._skipped,
            "solve_time": self._solve_time,
            "age": None if published is None else time.monotonic() - published,
            "trouble": self.trouble,
        }
        return {"updates": updates, "result": summarise(self.latest)}

    @property
    def _grace(self) -> float:
        """The first few events of a class are often inseparable, which is no cause for alarm."""
        return max(_GRACE, 5 * (self._pipeline.settings.tmax - self._pipeline.settings.tmin))

    def _tell_withheld(self, estimate: Estimate, final: bool) -> None:
        """Once for each class of a block, when it has lasted."""
        now, epoch = self._pipeline.block_time, self._pipeline.epoch
        notices = {(epoch, label): n for label, n in withheld_notices(estimate).items()}
        told = {key: at for key, at in self._withheld.items() if key[0] == epoch and at == np.inf}
        self._withheld = {key: self._withheld.get(key, now) for key in notices} | told
        for key in notices.keys() - told.keys():
            if final or now - self._withheld[key] >= self._grace:
                self._withheld[key] = np.inf
                self._notify(notices[key])

    def _report(self, error: Exception, final: bool) -> None:
        inseparable = isinstance(error, InseparableError)
        message = str(error) if isinstance(error, RtdeconvError) else f"The solve failed: {error!r}"
        now = self._pipeline.block_time
        self._trouble_began = min(self._trouble_began, now) if self.trouble else now
        self.trouble, self._latest = message, None
        grace = self._grace if inseparable and not final else 0
        if not self._announced and now - self._trouble_began >= grace:
            self._announced = True
            logging.getLogger(__name__).error("There is no estimate.", exc_info=error)
            self._notify(Notice("inseparable" if inseparable else "solve-failed", message, "error"))


def summarise(estimate: Estimate | None) -> dict[str, Any]:
    """An estimate in a few numbers."""
    result: dict[str, Any] = {"events": 0, "rejected": 0, "traces": 0, "detected": 0, "noise": None}
    result |= {"present": 0, "absent": 0, "open": 0, "time_needed": None}
    if estimate is None:
        return result
    result["events"] = int(np.sum(estimate.n_events))
    result["traces"] = estimate.data.shape[0] * estimate.data.shape[1]
    if estimate.n_rejected is not None:
        result["rejected"] = int(estimate.n_rejected.min(axis=1).sum())
    if estimate.detected is not None:
        result["detected"] = int(estimate.detected.sum())
    if estimate.joint_decision is not None and estimate.joint_time_needed is not None:
        classes = main_classes(estimate)
        result |= Counter(estimate.joint_decision[classes].tolist())
        needed = estimate.joint_time_needed[classes].max(initial=0)
        result["time_needed"] = float(needed) if np.isfinite(needed) else None
    if (noise := estimate.residual_noise) is not None and np.isfinite(noise).any():
        result["noise"] = float(np.median(noise[np.isfinite(noise)]))
    return result
