"""The sums of the current block, and the results of earlier ones."""

import math
import threading
from collections import deque
from collections.abc import Callable, Iterable
from contextlib import nullcontext
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rtdeconv.base.condition import Condition
from rtdeconv.base.errors import InseparableError
from rtdeconv.base.items import Notice
from rtdeconv.base.labels import Event, Gap
from rtdeconv.base.text import listing, quote
from rtdeconv.core.checkpoints import FoundSoFar
from rtdeconv.core.deconvolver import Deconvolver
from rtdeconv.core.estimate import Estimate, changed
from rtdeconv.core.options import MAX_BLOCK_CLASSES, MAX_CLASSES, Window
from rtdeconv.core.separability import TOO_FEW
from rtdeconv.pipeline.eeg.baseline import SLOW_HIGHPASS
from rtdeconv.pipeline.eeg.conditioning import Conditioner, Mark
from rtdeconv.pipeline.events.preceding import PrecedingIntervals
from rtdeconv.pipeline.reporter import Level, Reporter, span
from rtdeconv.pipeline.roster import Roster, as_shown
from rtdeconv.pipeline.settings import Settings
from rtdeconv.pipeline.templates import Template

MAX_BLOCKS, MAX_BLOCK_BYTES = 64, 256 << 20
_MANY = 20  # events left out, with none kept, that are no longer bad luck
_PATIENCE = 0.6  # s for which a checkpoint may wait for a moment when no update is due
_HOLD = 14.0  # s for which events can wait: the clock fit's settling, and late markers
_HOLD_VALUES = 20e6  # samples times channels that this may take


@dataclass(frozen=True)
class Job:
    """The sums at one moment. `solve` may run on any thread."""

    snapshot: Any
    channels: list[str]
    info: dict[str, Any]
    lock: Any
    all_lost: set[str]  # see `BlockSums`
    doubts: list[str]
    conditions: dict[str, Condition]
    names: dict[str, str]  # see `Roster.shown`

    def solve(self) -> Estimate:
        """The responses in µV; raises `InseparableError` if the onsets determine none."""
        with self.lock:
            estimate: Estimate = self.snapshot.solve()
        conditions = [self.conditions[label] for label in estimate.labels]
        estimate = as_shown(changed(estimate, conditions=conditions), self.names)
        if estimate.withheld and any(estimate.withheld) and np.isnan(estimate.data).all():
            most = np.argmax(estimate.n_events * np.array(estimate.withheld, bool))
            raise InseparableError(estimate.withheld[most])
        self.all_lost.clear()
        if not estimate.n_events.any():
            assert estimate.n_rejected is not None and estimate.n_skipped is not None
            lost = {"rejected": estimate.n_rejected, "skipped": estimate.n_skipped.sum()}
            self.all_lost.update(why for why, count in lost.items() if np.any(count >= _MANY))
        info = {**estimate.info, **self.info}
        doubts = [*self.doubts, *estimate.doubts]
        return changed(estimate, channels=self.channels, doubts=doubts, info=info)


class BlockSums:
    """A `Deconvolver` that is addressed in the pipeline's sample numbers, and can start afresh.

    Attributes
    ----------
    hold : int
        Samples for which an event can be kept waiting.
    last_onset : float
        The newest event given weight, in any block.
    all_lost : set of str
        Why the newest estimate had no event: they were "rejected", or "skipped".
    roster : Roster
        This block's classes.
    find_template : callable
        Is asked for the template of each class, as its test begins.
    """

    def __init__(
        self, settings: Settings, sfreq: float, conditioner: Conditioner, report: Reporter
    ) -> None:
        self._settings, self._sfreq = settings, sfreq
        self._channels = channels = conditioner.montage.names
        self._report = report
        hold = max(min(_HOLD, _HOLD_VALUES / sfreq / len(channels)), settings.max_delay + 2)
        self.options: dict[str, Any] = settings.core_options() | {"max_delay": hold + 2}
        if settings.highpass and settings.highpass > SLOW_HIGHPASS:
            # The high-pass draws a stimulus artifact out into the latencies that are tested.
            length = Window.between(sfreq, settings.tmin, settings.tmax).length
            self.options["ringing"] = conditioner.filter.ringing(length)
        self.hold = round(hold * sfreq)
        self.last_onset = -math.inf
        self.n_late = 0
        self.find_template: Callable[[str, FoundSoFar], Template | None] = lambda *_: None
        self._intervals: deque[float] = deque(maxlen=9)
        self._delay = settings.delay * sfreq
        self._pauses: deque[list[float]] = deque(maxlen=1000)
        self._preceding = PrecedingIntervals(settings, sfreq) if settings.by_interval else None
        self.roster = Roster(None, sfreq, 0, None)
        self.restart(0)

    def restart(self, origin: int) -> None:
        """Drop the sums; sample `origin` comes next."""
        settings = self._settings
        self.roster = Roster(settings.stimulus, self._sfreq, origin, self.roster)
        options: dict[str, Any] = self.options | {"conditions": self.roster.conditions}
        self.core = Deconvolver(
            self._sfreq, len(self._channels), settings.tmin, settings.tmax, **options
        )
        self.core.seek_templates(self._seek)
        self.core.single = True
        self.origin = origin
        self._attended = False  # by `work_ahead`, since the last tick
        self._lock = threading.Lock()  # for the solves of these sums
        self._held: deque[np.ndarray] = deque()
        self.all_lost: set[str] = set()
        self.n_events: dict[str, int] = {}

    @property
    def n_released(self) -> int:
        """The position up to which samples are in the sums."""
        return self.origin + self.core.n_samples

    @property
    def pace(self) -> float:
        """The usual interval between the newest events, in samples."""
        return sorted(self._intervals)[len(self._intervals) // 2] if self._intervals else 0

    def set_reject(self, reject: Any) -> None:
        self.release(math.inf)
        self.core.set_reject(reject)
        self.options["reject"] = reject

    def pause(self, position: int, paused: bool) -> None:
        if paused:
            self._pauses.append([position, math.inf])
        else:
            self._pauses[-1][1] = position

    def push(self, data: np.ndarray) -> None:
        """Take samples. They wait for `release`, since an unknown stimulus in them would bias
        the events beside it."""
        if data.size:
            self._held.append(data)

    def release(self, position: float) -> None:
        """Sum the samples that can hold no stimulus from `position` on."""
        wanted, parts = position + min(self._delay, 0) - self.n_released, []
        while self._held and wanted >= 1:
            part = self._held.popleft()
            if part.shape[1] > wanted:
                self._held.appendleft(part[:, int(wanted) :])
                part = part[:, : int(wanted)]
            parts.append(part)
            wanted -= part.shape[1]
        if parts:
            self.core.push_samples(np.hstack(parts) if len(parts) > 1 else parts[0])

    def mark_bad(self, marks: Iterable[Mark]) -> None:
        for start, stop, channels in marks:
            self.core.mark_bad(max(start - self.origin, 0), stop - self.origin, channels)

    def _leave_out(self, start: float, stop: float) -> None:
        """Give no weight to what touches these positions, before or after the fixed delay."""
        start = math.floor(start + min(self._delay, 0)) - self.origin
        stop = math.ceil(stop + max(self._delay, 0)) - self.origin
        if stop >= 0:
            self.core.mark_gap(max(start, 0), stop)

    def confirm(self, position: float) -> None:
        self.core.patience, self._attended = self.core.patience * self._attended, False
        self.release(position)
        self.core.confirm(math.floor(position + min(self._delay, 0)) - self.origin)
        self._tell_of_leaks()

    def _tell_of_leaks(self) -> None:
        self._report.doubts.pop("tail", None)
        if labels := self.core.undetermined_tails:
            others = f" and {len(labels) - 1} more" * (len(labels) > 1)
            message = (
                f"So far the intervals of {quote(labels[0])}{others} are too regular to tell waves "
                f"after {span(self._settings.tmax)} from the window's own. Those of earlier "
                "stimuli may leak into the trace, as in a plain average, and its band does not "
                "cover that. Jitter the intervals more widely, such as 15-30ms, or use --tail off."
            )
            self._report.once("tail", message, labels=labels)
            self._report.doubts["tail"] = message

    def add(self, events: list[Event], gaps: list[Gap]) -> list[int]:
        """Count events, whose onsets include the fixed delay; return those that came too late."""
        late, accepted = [], []
        if self._preceding and events:
            events, firsts = self._preceding.sort(events)
            gaps = [*gaps, *firsts]
        horizon = self.core.horizon + self.origin
        for event in events:
            onset, label = event.onset, self.roster.label_for(event)
            if onset < horizon:
                late += [onset] if onset >= self.origin else []
            elif label in self.n_events and not self.core.rests(label):
                accepted.append(self.roster.enter(event))
            elif self.core.can_add(label):
                self.n_events.setdefault(label, 0)
                self._push([self.roster.enter(event)])  # it takes room from the next
            else:
                message = (
                    f"There is no room for more classes: a block holds {MAX_BLOCK_CLASSES}, of "
                    f"which {MAX_CLASSES} may sound at once, and fewer if their sums pass 1 GiB. "
                    f"So {quote(label)} and any other new marker are left out, and where they "
                    "overlap the others they distort them. Use --select or --rename, or start a "
                    "new block."
                )
                self._report.doubt("class-limit", message, "error")
        if accepted:
            self._push(accepted)
        # Late events may still overlap ones that can be taken out.
        for start, stop in [*gaps, (min(late), max(late) + 1)] if late else gaps:
            self._leave_out(start, stop)
        self.n_late += len(late)
        return late

    def _seek(self, label: str, so_far: FoundSoFar) -> np.ndarray | None:
        if (template := self.find_template(label, so_far)) is None:
            return None
        message = (
            f"{quote(label)} is sought with {quote(template.label)} of block "
            f"{quote(template.block)} as its template."
        )
        self._report.tell("template", message, label=label, block=template.block)
        return template.waveform

    def _push(self, events: list[Event]) -> None:
        onsets, labels, amplitudes, _ = zip(*events, strict=True)
        weights = [float(not self._paused_at(onset)) for onset in onsets]
        self.core.push_events(np.array(onsets) - self.origin, labels, weights, amplitudes)
        for onset, label, weight in zip(onsets, labels, weights, strict=True):
            if weight:
                self.n_events[label] += 1
                if -math.inf < self.last_onset < onset:
                    self._intervals.append(onset - self.last_onset)
                self.last_onset = max(self.last_onset, onset)

    def _paused_at(self, onset: int) -> bool:
        return next(
            (onset < stop for start, stop in reversed(self._pauses) if start <= onset), False
        )

    def finish(self) -> None:
        self.release(math.inf)
        self.core.finish()
        self._tell_of_leaks()

    def work_ahead(self, leisure: bool, foresee: bool) -> bool:
        """Use an idle moment to make the next update quick. Results stay the same.

        At `leisure`, a piece of a checkpoint is done, so that no update waits for a whole one.
        Returns whether there was such a piece.
        """
        self.core.patience, self._attended = round(_PATIENCE * self._sfreq), True
        worked = leisure and self.core.catch_up_a_little()
        if foresee and self._lock.acquire(blocking=False):
            try:
                self.core.foresee(leisure)
            finally:
                self._lock.release()
        return worked

    def snapshot(self, info: dict[str, Any], names: dict[str, str]) -> Job:
        channels, doubts = list(self._channels), list(self._report.doubts.values())
        snapshot = self.core.foreseen() or self.core.snapshot()
        conditions = dict(self.roster.conditions)
        return Job(snapshot, channels, info, self._lock, self.all_lost, doubts, conditions, names)


def withheld_notices(estimate: Estimate) -> dict[str, Notice]:
    """For each class that is withheld, why. A handful of events is no cause for alarm."""
    notices, block = {}, estimate.info.get("block")
    for index, reason in enumerate(estimate.withheld or ()):
        if reason:
            label = estimate.labels[index]
            level: Level = "info" if TOO_FEW in reason else "warning"
            message = f"{quote(label)} is withheld. {reason}"
            notices[label] = Notice("withheld", message, level, {"label": label, "block": block})
    return notices


def keep_block(blocks: dict[str, Estimate], name: str, job: Job, report: Reporter) -> None:
    """Solve a finished block into `blocks`, which drop their oldest when they grow too large."""
    try:  # without waiting for an update that is being solved
        estimate = replace(job, snapshot=job.snapshot.apart(), lock=nullcontext()).solve()
    except InseparableError as error:
        report.tell("block-lost", f"Block {quote(name)} has no result. {error}", "warning")
        return
    if not estimate.n_events.any():
        return
    blocks[name] = estimate
    if scraps := sorted(job.conditions.keys() - job.names.keys()):
        message = (
            f"Block {quote(name)} does not show {listing(scraps)}: these few events, between a "
            "change of sound and the block's edge, belong with the block beyond it."
        )
        report.tell("scraps", message, block=name, labels=scraps)
    while len(blocks) > 1 and (len(blocks) > MAX_BLOCKS or _size(blocks) > MAX_BLOCK_BYTES):
        oldest = next(iter(blocks))
        del blocks[oldest]
        message = f"Block {quote(oldest)} was dropped from memory to make room."
        report.tell("block-lost", message, "warning", block=oldest)


def _size(blocks: dict[str, Estimate]) -> int:
    values = (value for estimate in blocks.values() for value in vars(estimate).values())
    return sum(value.nbytes for value in values if isinstance(value, np.ndarray))
