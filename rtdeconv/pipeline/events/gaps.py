"""The stretches whose stimuli are unknown or mistimed. No event that touches one gets weight.

There are three causes: the EEG broke (`broke`), a stimulus has no known class or time (`add`), or
markers may have gone unheard (the other methods).
"""

import math
from collections import deque

from rtdeconv.base.envelope import quantiles
from rtdeconv.base.labels import Gap
from rtdeconv.pipeline.events.markers import MarkerSource, Stamped
from rtdeconv.pipeline.events.timeline import FAR, Break
from rtdeconv.pipeline.reporter import Reporter, span

_SENT_AHEAD = 0.5  # s by which markers that were missed while connecting may lie ahead
_LONGEST_UNDONE = 5.0  # s left out before markers whose stamps jumped back
_HOLE = 3.0  # times the longest usual interval; one or two lost markers look like jitter
_FEWEST_INTERVALS, _RENEW = 40, 20  # that show what is usual, and after which it is found again


class Gaps:
    """Collects gaps until they are taken. `ring` is the samples for which the filter rings."""

    def __init__(self, sfreq: float, ring: int, needs_markers: bool, report: Reporter) -> None:
        self._sfreq, self._ring, self._report = sfreq, ring, report
        self._needs_markers = needs_markers
        self._found: list[Gap] = []
        self._end = -math.inf  # of the latest
        self._had_markers = False
        self._intervals: deque[int] = deque(maxlen=200)
        self._n_intervals = 0
        self._longest = math.inf  # a longer interval than this is a hole in the markers
        self._previous: int | None = None

    def add(self, start: float, stop: float) -> None:
        self._found.append((start, stop))
        self._end = max(self._end, stop)

    def take(self) -> list[Gap]:
        found, self._found = self._found, []
        return found

    def broke(self, found: Break) -> None:
        """Triggers lie in the EEG itself, so only markers mind a step in its stamps."""
        if found.lost or self._needs_markers:
            misplaced = found.found if self._needs_markers else found.stop
            self.add(found.start, max(misplaced, found.stop + self._ring))

    def note(self, note: Stamped, position: float, now: int) -> None:
        """Take what a marker stream says of itself."""
        if note.kind == "change":  # after it, the pace may be another
            self._previous, self._n_intervals, self._longest = None, 0, math.inf
            self._intervals.clear()
        elif note.kind == "end":
            self.add(min(position + 1, now), now)
        else:
            stop = position + note.value * self._sfreq
            if abs(position - now) < FAR * self._sfreq or position < now < stop:
                self.add(position, stop)
            if note.kind == "cut":
                return
            message = (
                f"The sound dropped out for {span(note.value)}; stimuli around it are left out."
            )
            self._report.fault("dropout", message, seconds=note.value)

    def admits(self, source: MarkerSource, position: float, now: int, complete: bool) -> bool:
        """Whether a marker's time can be believed; `complete` if its stream can have lost none."""
        if source.is_new:
            if self._had_markers or not complete:
                stop = min(position, source.opened + _SENT_AHEAD * self._sfreq)
                self.add(min(source.opened, stop), stop)
            source.is_new, self._had_markers, self._previous = False, True, None
        if (jump := source.arrivals.jump) is None:
            return True
        since, size = jump
        self.add(since + min(max(size, -_LONGEST_UNDONE), 0) * self._sfreq, now)
        message = (
            f"The markers' stamps jumped by {span(size)} and the EEG's did not, so markers are "
            "left out. Restart the program that sends them, or reset to accept them."
        )
        self._report.excuse("marker-jump", message)
        self._report.once("marker-jump", message, "error", str(source.stream.id % 64))
        return False

    def follow_train(self, position: int, complete: bool) -> None:
        """Take a counted marker. A hole in a steady train of them may hide stimuli."""
        previous, self._previous = self._previous, position
        if previous is None or position <= previous:
            return
        interval = position - previous
        if not complete and interval > self._longest and self._end < previous:
            self.add(previous + 1, position)
            seconds = interval / self._sfreq
            message = (
                f"No marker came for {span(seconds)}. In case some were lost, events around the "
                "hole are left out."
            )
            self._report.fault("marker-gap", message, seconds=seconds)
        self._intervals.append(interval)
        self._n_intervals += 1
        due = interval > self._longest or self._n_intervals % _RENEW == 0
        if due and self._n_intervals >= _FEWEST_INTERVALS:
            self._longest = _HOLE * quantiles(self._intervals, 0.98)[0]
