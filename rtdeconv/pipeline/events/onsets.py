"""Turns triggers and placed markers into the events and gaps of the sums."""

import heapq
import math
from collections import deque
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from rtdeconv.base.envelope import quantiles
from rtdeconv.base.items import Stream
from rtdeconv.base.text import quote
from rtdeconv.pipeline.blocks import BlockSums
from rtdeconv.pipeline.eeg.channels import find_channel, listing
from rtdeconv.pipeline.events.labels import ClassGate, Event, LabelRules
from rtdeconv.pipeline.events.markers import MarkerSource, Stamped
from rtdeconv.pipeline.events.pairing import Pairer
from rtdeconv.pipeline.events.timeline import NOWHERE, Timeline
from rtdeconv.pipeline.events.triggers import AnalogTrigger, DigitalTrigger
from rtdeconv.pipeline.reporter import Reporter, span
from rtdeconv.pipeline.settings import Settings

ENGINE = "rtdeconv-stim"  # its labels are never strays
_FAR = 60.0  # s between a marker and the EEG, beyond which the clocks must differ
_SENT_AHEAD = 0.5  # s by which markers that were missed while connecting may lie ahead
_FILE_DELAY = 10.0  # s allowed for a replay's markers, since it may run fast
_CLOCK_ADVICE = (
    "The streams are not stamped on LSL's clock alike; some apps use Unix time. "
    "Change that in the app, or use --trigger-channel."
)


def _heard(n: int, sources: Sequence[MarkerSource]) -> int:
    """Every marker that came before this sample has its stamp."""
    since = (source.waiting_since for source in sources)
    return min([n, *(arrival for arrival in since if arrival is not None)])


class Onsets:
    """Follows the EEG sample by sample, and counts each stimulus once its sample has come."""

    def __init__(
        self,
        stream: Stream,
        settings: Settings,
        sfreq: float,
        timeline: Timeline,
        sums: BlockSums,
        report: Reporter,
    ) -> None:
        self._settings, self._sfreq = settings, sfreq
        self._timeline, self._sums, self._report = timeline, sums, report
        values = settings.values()
        self._rules = LabelRules(settings)
        self.gate = ClassGate(round((values.tmax - values.tmin) * sfreq), sums.hold - round(sfreq))
        self.n_ignored = self.n_unplaced = 0
        self.complete = False  # the recording holds all its stimuli
        self._intervals: deque[int] = deque(maxlen=200)
        self._usual = math.inf  # a longer interval than this is a hole in the markers
        self._previous: int | None = None
        self._n_intervals = 0
        self._lateness: deque[float] = deque(maxlen=100)
        self._newest = -math.inf  # position of a marker; those before it have come
        self._unwanted: dict[str, None] = {}
        self._events: list[Event] = []
        self._had_markers = False

        self.trigger: DigitalTrigger | AnalogTrigger | None = None
        self.pairer: Pairer | None = None
        if settings.trigger_channel is not None:
            self._row = find_channel(stream, settings.trigger_channel, "--trigger-channel")
            holdoff = max(round(settings.trigger_holdoff * sfreq), 1)
            if settings.trigger_threshold is None:
                self.trigger = DigitalTrigger(settings.trigger_mask, settings.trigger_edge, sfreq)
            else:
                self.trigger = AnalogTrigger(settings.trigger_threshold, holdoff, timeline.fit.tick)
            if settings.marker_labels:
                self.pairer = Pairer(sfreq, 2 * holdoff, self._is_class, report)
        self.last_trigger = -math.inf

    @property
    def _allowance(self) -> float:
        """Samples by which a marker may be late."""
        seconds = max(self._settings.max_delay, _FILE_DELAY if self._timeline.exact else 0)
        return min(seconds * self._sfreq, self._sums.hold)

    def known(self, sources: Sequence[MarkerSource]) -> float:
        """The position before which the stimuli are very likely all known, and rightly placed."""
        timeline, n = self._timeline, self._timeline.n
        if not self._settings.needs_markers or timeline.exact:
            return n
        usual = quantiles(self._lateness, 0.95)[0] if self._lateness else math.inf
        known = max(_heard(n, sources) - min(max(usual, 0), self._allowance), self._newest)
        return max(min(known, timeline.plausible), n - self._sums.hold)

    def take_samples(self, raw: np.ndarray) -> None:
        if self.trigger is None:
            return
        for position, code in self.trigger.find(raw[self._row]):
            self.last_trigger = position
            if self.pairer:
                self.pairer.add_trigger(position)
            else:
                self._offer(position, code, trusted=not self.gate.counts, code=True)

    def advance(self, sources: Iterable[MarkerSource], final: bool = False) -> None:
        """Count what can be counted now; with `final`, all that ever can."""
        timeline, n = self._timeline, self._timeline.n
        for source in sources:
            if source.queue and n > 0:
                self._place(source)
        if self.pairer:
            if final or n % timeline.fit.tick == 0:
                self.pairer.measure(n, final)
            until = min(n - self._allowance, timeline.trusted)
            limits = (math.inf,) * 3 if final else (n, until, n - self._sums.hold)
            events, unknown = self.pairer.decide(*limits)
            for position in unknown:
                self._sums.gap(position, position + 1)
            for position, text in events:
                self._offer(position, text, trusted=False, code=self._is_code(text))
        overdue, strays = self.gate.expire(None if final else n)
        self._events += overdue
        for onset in strays if self.pairer else ():  # its trigger shows that it was a stimulus
            self._sums.gap(onset, onset + 1)
        if self._events:
            events, self._events = self._events, []
            for onset in self._sums.add(events):
                self._tell_late((n - onset) / self._sfreq)

    def frontier(self, sources: Sequence[MarkerSource]) -> float:
        """No event or gap is still to come before this position."""
        timeline = self._timeline
        limits = [timeline.trusted, self.gate.oldest, timeline.n - timeline.fit.tick - 1]
        if not self._settings.needs_markers:
            return min(limit for limit in limits if limit is not None)
        late = _heard(timeline.n, sources) - self._allowance
        oldest = self.pairer.oldest if self.pairer else None
        doubts = (source.arrivals.doubted_from(self._sfreq) for source in sources)
        return min(limit for limit in (*limits, late, oldest, *doubts) if limit is not None)

    def counts(self) -> dict[str, Any]:
        return {
            "counted": sum(self._sums.n_events.values()),
            "ignored": self.n_ignored,
            "strays": self.gate.n_strays,
            "late": self._sums.n_late + self.n_unplaced,
        }

    def _is_code(self, text: str) -> bool:
        return self._timeline.exact or self.complete or text.isdecimal()

    def _is_class(self, text: str) -> bool:
        return self._rules.label(text) in self.gate.counts

    def _place(self, source: MarkerSource) -> None:
        timeline, queue = self._timeline, source.queue
        timeline.review([source.arrivals.moved])
        if not timeline.steady:
            source.arrivals.forgive()
        while queue:
            entry = queue[0]
            time = entry.stamp - source.clock.ahead_of(timeline.clock, entry.stamp)
            position = timeline.locate(time)
            if position is None and not self._is_hopeless(entry, time):
                return
            heapq.heappop(queue)
            if position is not None and position != NOWHERE and entry.kind == "marker":
                self._take_marker(source, entry, position)
            elif position is not None:
                self._take_other(entry, timeline.guess(time) if position == NOWHERE else position)

    def _is_hopeless(self, entry: Stamped, time: float) -> bool:
        """Whether a marker that has no sample yet will never have one."""
        timeline = self._timeline
        waited = (timeline.n - max(entry.arrival, timeline.broken_at)) / self._sfreq
        if waited < 2 or timeline.n % timeline.fit.tick or timeline.fit.doubtful:
            return False
        ahead = (timeline.guess(time) - timeline.n) / self._sfreq
        if ahead < -_FAR:
            self._tell_late(-ahead)
        elif ahead > _FAR:
            message = f"Markers are stamped {span(ahead)} ahead of the EEG. {_CLOCK_ADVICE}"
            self._report.excuse("clocks", message)
        hopeless = ahead < -_FAR or (ahead > _FAR and not (timeline.exact or self.complete))
        if not timeline.settled and waited * self._sfreq > self._sums.hold:
            hopeless = True
        self.n_unplaced += bool(hopeless)
        return hopeless

    def _take_other(self, entry: Stamped, position: float) -> None:
        timeline = self._timeline
        if entry.kind == "dropout":
            stop = position + entry.value * self._sfreq
            if abs(position - timeline.n) < _FAR * self._sfreq or position < timeline.n < stop:
                self._sums.gap(position, stop)
            message = (
                f"The sound dropped out for {span(entry.value)}; stimuli around it are left out."
            )
            self._report.fault("dropout", message, seconds=entry.value)
        elif entry.kind == "end":
            self._sums.gap(min(position + 1, timeline.n), timeline.n)
        elif entry.kind == "change":
            self._previous = None
        elif entry.arrival > timeline.broken_at:  # a marker from before the samples in memory
            late = (entry.arrival - position) / self._sfreq
            if late > self._settings.max_delay:
                self.n_unplaced += 1
                self._tell_late(late)

    def _tell_late(self, seconds: float) -> None:
        if seconds > _FAR:
            message = f"Markers are stamped {span(seconds)} behind the EEG. {_CLOCK_ADVICE}"
            self._report.excuse("clocks", message)
            return
        message = (
            f"A marker came {span(seconds)} after its sample, too late to be counted. If markers "
            "are really sent so late, raise --max-delay; if not, the streams' clocks differ."
        )
        self._report.excuse("late-markers", message)
        self._report.fault("late-marker", message, seconds=seconds)

    def _take_marker(self, source: MarkerSource, entry: Stamped, position: float) -> None:
        if source.is_new:
            if self._had_markers or not (self.complete or source.complete):
                stop = min(position, source.opened + _SENT_AHEAD * self._sfreq)
                self._sums.gap(min(source.opened, stop), stop)
            source.is_new, self._had_markers, self._previous = False, True, None
        if (jump := source.arrivals.jump) is not None:
            since, size = jump
            self._sums.gap(since + min(max(size, -5), 0) * self._sfreq, self._timeline.n)
            message = (
                f"The markers' stamps jumped by {span(size)} and the EEG's did not, so markers are "
                "left out. Restart the program that sends them, or reset to accept them."
            )
            self._report.excuse("marker-jump", message)
            self._report.once("marker-jump", message, "error", str(source.stream.id % 64))
            return
        self._lateness.append(entry.arrival - position)
        self._newest = max(self._newest, position)
        if self.pairer:
            self.pairer.add_marker(position, entry.value)
            return
        trusted = source.stream.name == ENGINE
        label = self._offer(position, entry.value, trusted=trusted, code=self._is_code(entry.value))
        if label in self.gate.counts:
            self._watch_train(round(position), may_lose=not (self.complete or source.complete))

    def _watch_train(self, position: int, may_lose: bool) -> None:
        """A hole in a steady train of markers may hide stimuli."""
        previous, self._previous = self._previous, position
        if previous is None or position <= previous:
            return
        interval = position - previous
        if may_lose and interval > self._usual and self._sums.gap_end < previous:
            self._sums.gap(previous + 1, position)
            seconds = interval / self._sfreq
            message = (
                f"No marker came for {span(seconds)}. In case some were lost, events around the "
                "hole are left out."
            )
            self._report.fault("marker-gap", message, seconds=seconds)
        self._intervals.append(interval)
        self._n_intervals += 1
        if self._n_intervals >= 40 and (interval > self._usual or self._n_intervals % 20 == 0):
            self._usual = 3 * quantiles(self._intervals, 0.98)[0]

    def _offer(self, position: float, text: str, *, trusted: bool, code: bool) -> str | None:
        label = self._rules.label(text)
        if label is None:
            self.n_ignored += 1
            if text not in self._unwanted and len(self._unwanted) < 8:
                self._unwanted[text] = None
            self._report.excuse(
                "unselected",
                f"Onsets come, but none is selected. Their texts include "
                f"{listing(list(self._unwanted))}. Check --select and --ignore; "
                "'0' counts only if it is selected.",
            )
            return None
        onset = round(position + self._settings.delay * self._sfreq)
        trusted = trusted or label in self._rules.named
        events = self.gate.offer(onset, label, trusted=trusted, code=code)
        if not events:
            self._report.excuse(
                "strays",
                f"A marker's text must come twice to make a class, and {quote(text)} has not. "
                "If every text is new, count them as one with --rename '*=stimulus'.",
            )
        self._events += events
        return label
