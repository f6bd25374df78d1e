"""Solving and publishing, on a thread of their own. Updates are shed when time is short.

With an update for each event, a quick solve runs on the thread that sums, to save a wake-up.
"""

import logging
import threading
import time
from collections import Counter, deque
from collections.abc import Callable
from typing import Any

import numpy as np

from rtdeconv.acq.locked_pipeline import LockedPipeline
from rtdeconv.acq.shedding import BEHIND, LONGEST_HOLD, Overload
from rtdeconv.acq.stopping import main_classes
from rtdeconv.base.declare import Time
from rtdeconv.base.errors import InseparableError, RtdeconvError
from rtdeconv.base.items import Notice
from rtdeconv.core.estimate import Estimate, changed
from rtdeconv.core.forecast import Fulfilled
from rtdeconv.core.subspace import compact_indices
from rtdeconv.pipeline.blocks import Job, withheld_notices

MAX_INTERVAL = 3600.0
_BREATH = 0.001  # seconds between timed solves at least
_QUICK = 0.008  # seconds of a solve that may hold up the summing
_PROMISED = 0.1  # seconds; a shorter interval asks for as many updates as there is time for
# Items cost half as much in a row as one at a time. They may wait for this share of the interval,
# up to so many seconds.
_SLACK, _MOST_SLACK = 0.1, 0.1
_GRACE = 2.0  # seconds of EEG


def check_interval(interval: Any) -> float:
    Time(0, MAX_INTERVAL).check("The interval", interval)
    return max(float(interval), _BREATH) if interval else 0.0


class Updater:
    """Turns the sums into published estimates.

    `publish` sends an estimate and returns it as sent. `judge` sees each one before the sums can
    be replaced. `waited` says for how long the oldest EEG has waited to be summed.
    """

    def __init__(
        self,
        pipeline: LockedPipeline,
        publish: Callable[[Estimate], Estimate],
        notify: Callable[[Notice], None],
        judge: Callable[[Estimate], None],
        waited: Callable[[], float],
        interval: float,
        compact: bool = False,
    ) -> None:
        self.interval = self._running_at = check_interval(interval)
        self.trouble: str | None = None
        self._pipeline, self._publish, self._notify, self._judge = pipeline, publish, notify, judge
        self._compact, self._waited, self._overload = compact, waited, Overload(notify)
        self._durations: deque[float] = deque(maxlen=8)  # of the last solves that were not foreseen
        self._latest: tuple[int, Estimate] | None = None  # with its epoch
        self._count = self._skipped = self._n_solved = 0
        self._solve_time: float | None = None
        self._published_at: float | None = None
        self._wake = threading.Event()
        self._stopping = self._announced = self._shed = False
        self._trouble_began = 0.0
        self._withheld: dict[tuple[int, str], float] = {}  # since when, by epoch and class

    @property
    def latest(self) -> Estimate | None:
        """The last estimate of the present sums, as it was published."""
        latest = self._latest
        return latest[1] if latest and latest[0] == self._pipeline.epoch else None

    @property
    def slack(self) -> float:
        """Seconds for which EEG may wait to be summed, at no real cost to an update."""
        return min(_SLACK * self.interval, _MOST_SLACK)

    def set_interval(self, interval: float) -> None:
        self.interval = check_interval(interval)
        self._wake.set()

    def fed(self, idle: bool) -> None:
        """Called after each item has been analysed; `idle` if no other is waiting."""
        if self._stopping:
            return
        due = not self.interval and self._pipeline.n_finished != self._n_solved
        quick = not self.interval and min(self._durations, default=np.inf) <= _QUICK
        if not (quick and (idle or self._waited() < _QUICK)):
            if due:
                self._wake.set()
            while idle and self._pipeline.work_ahead(leisure=True, foresee=False):
                idle = not self._waited()
        elif idle:
            if due:
                self._update_for_events(wait=False)
            if self._pipeline.n_finished != self._n_solved:  # another thread is solving
                self._wake.set()
            elif not self._waited():  # right after an update, the next is furthest off
                self._pipeline.work_ahead(leisure=due, foresee=True)

    def check_load(self) -> None:
        """Call it regularly, from one thread that waits for neither sums nor solves."""
        shed, self._shed = self._shed, False
        self._overload.note(time.monotonic(), self._waited(), shed)

    def stop(self) -> None:
        self._stopping = True
        self._wake.set()

    def run(self) -> None:
        last = time.monotonic()  # when the last update was due
        while not self._stopping:
            left = max(last + self.interval - time.monotonic(), _BREATH)
            self._wake.wait(left if self.interval else None)
            self._wake.clear()
            if (interval := self.interval) != self._running_at:
                self._running_at, last = interval, max(last, time.monotonic() - interval)
            self._give_way()
            n_due = int((time.monotonic() - last) / interval) if interval else 0
            last += n_due * interval
            self._shed |= n_due > 1 and interval >= _PROMISED
            if self._stopping:
                return
            if n_due:
                self._skipped += n_due - 1
                self.update()
            elif not interval:
                self._update_for_events()

    def _give_way(self) -> None:
        """Let the sums catch up, but not for so long that the page and the stop rules freeze."""
        until = time.monotonic() + max(LONGEST_HOLD, 5 * (self._solve_time or 0))
        while self._waited() > BEHIND and time.monotonic() < until and not self._stopping:
            time.sleep(0.02)

    def _update_for_events(self, wait: bool = True) -> None:
        if (n_due := self._pipeline.n_finished - self._n_solved) != 0:
            self.update(wait=wait)
            self._skipped += max(n_due - 1, 0)

    def update(self, final: bool = False, wait: bool = True) -> Estimate | None:
        """Solve now and publish. Returns the estimate in full, or None and may set `trouble`."""
        n_finished = self._pipeline.n_finished
        with self._pipeline.solving(wait) as taken:
            if taken is None:
                return None
            (epoch, job), self._n_solved = taken, n_finished
            outcome = self._solve(job)
            with self._pipeline.unreplaced(epoch) as current:
                if not current:  # a reset or a new block has overtaken it
                    return None
                if isinstance(outcome, Exception):
                    self._report(outcome, final)
                    return None
                self._send(epoch, outcome, final)
                return outcome

    def _solve(self, job: Job) -> Estimate | Exception:
        began = time.perf_counter()
        try:
            estimate = job.solve()
        except Exception as error:  # the sums are untouched, so the next may succeed
            return error
        self._solve_time = time.perf_counter() - began
        if not isinstance(job.snapshot, Fulfilled):
            self._durations.append(self._solve_time)
        return estimate

    def _send(self, epoch: int, estimate: Estimate, final: bool) -> None:
        if self._announced:
            self._notify(Notice("solved", "There is an estimate again.", "info"))
        self.trouble, self._announced = None, False
        self._tell_withheld(estimate, final)
        # An empty estimate is worth sending only to replace one that viewers still show.
        if self._count or np.any(estimate.n_events):
            sent = self.as_published(changed(estimate, info=estimate.info | {"final": final}))
            self._latest = (epoch, self._publish(sent))
            self._published_at = time.monotonic()
            self._count += 1
            if not final:
                self._judge(estimate)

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
            "behind": self._overload.active,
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
