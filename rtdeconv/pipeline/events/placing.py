"""Giving each marker its position in the EEG, or finding that it will never have one."""

import heapq
from collections.abc import Iterator

from rtdeconv.pipeline.events.markers import MarkerSource, Stamped
from rtdeconv.pipeline.events.timeline import FAR, NOWHERE, Timeline
from rtdeconv.pipeline.reporter import Reporter, span

_PATIENCE = 2.0  # s for which any marker may wait, since a step in the stamps takes 1.5 s to show
_CLOCK_ADVICE = (
    "The streams are not stamped on LSL's clock alike; some apps use Unix time. "
    "Change that in the app, or use --trigger-channel."
)


class Placer:
    """A marker may be `max_delay` seconds late, and wait `hold` samples for the clock fit."""

    def __init__(
        self, timeline: Timeline, sfreq: float, max_delay: float, hold: int, report: Reporter
    ) -> None:
        self._timeline, self._sfreq, self._report = timeline, sfreq, report
        self._max_delay, self._hold = max_delay, hold
        self.n_late = 0

    def place(self, source: MarkerSource) -> Iterator[tuple[Stamped, float]]:
        """Take from its queue the markers and notes whose samples have come."""
        timeline, queue = self._timeline, source.queue
        timeline.review(source.witnesses(timeline.clock, self._sfreq))
        if not timeline.steady:
            source.arrivals.forgive()
        while queue:
            entry = queue[0]
            time = entry.stamp - source.clock.ahead_of(timeline.clock, entry.stamp)
            position = timeline.locate(time)
            if position is None and not self._is_hopeless(entry, time):
                return
            heapq.heappop(queue)
            if position is None:
                self.n_late += 1
            elif position != NOWHERE:
                yield entry, position
            elif entry.kind != "marker":
                yield entry, timeline.guess(time)
            elif entry.arrival > timeline.broken_at:  # it is from before the samples in memory
                late = (entry.arrival - timeline.guess(time)) / self._sfreq
                if late > self._max_delay:
                    self.n_late += 1
                    self.tell_late(late)

    def tell_late(self, seconds: float) -> None:
        if seconds > FAR:
            message = f"Markers are stamped {span(seconds)} behind the EEG. {_CLOCK_ADVICE}"
            self._report.excuse("clocks", message)
            return
        message = (
            f"A marker came {span(seconds)} after its sample, too late to be counted. If markers "
            "are really sent so late, raise --max-delay; if not, the streams' clocks differ."
        )
        self._report.excuse("late-markers", message)
        self._report.fault("late-marker", message, seconds=seconds)

    def _is_hopeless(self, entry: Stamped, time: float) -> bool:
        timeline = self._timeline
        waited = timeline.n - max(entry.arrival, timeline.broken_at)
        if waited < _PATIENCE * self._sfreq or not timeline.at_tick or timeline.fit.doubtful:
            return False
        ahead = (timeline.guess(time) - timeline.n) / self._sfreq
        if ahead < -FAR:
            self.tell_late(-ahead)
        elif ahead > FAR:
            message = f"Markers are stamped {span(ahead)} ahead of the EEG. {_CLOCK_ADVICE}"
            self._report.excuse("clocks", message)
        never = ahead < -FAR or (ahead > FAR and not timeline.from_file)
        return never or (not timeline.settled and waited > self._hold)
