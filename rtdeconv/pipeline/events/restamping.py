"""Holding stamps against the times at which their data arrive, and mending those that are counted.

Some apps stamp sample n as n over the nominal rate. Such stamps show neither the crystal's drift
nor lost samples, and markers slide away from their sounds. The arrivals show both.
"""

import math

import numpy as np

from rtdeconv.pipeline.events.markers import LEAP, MarkerSource, MarkerSources
from rtdeconv.pipeline.events.sender import Change, Plateau
from rtdeconv.pipeline.events.timeline import FAR, Break, Timeline
from rtdeconv.pipeline.reporter import Reporter, span

_EVEN = 0.00101  # s; stamps that never leave the nominal count by more, if rounded, are counted
_DRIFT = 0.0004  # s; less is within what the load on a computer does to its least delay
_LOSS = 0.003  # s of lag that is put down to lost samples
_MOVED = 0.002  # s of a disagreement that cannot be mended, from which it is told
_JUMPED = 0.005  # s of a step in it, from which the sums are kept apart
_CLEAR = 4  # times the scatter of the delays, which it must also exceed
_ALIKE = 0.4  # two changes that differ by less than this share are the same
_LAG = 0.75  # s by which the newest delay may trail the samples
_NEAR = 0.5  # s around a moment, which hold a few delays


class Restamper:
    """`blur` is the error in seconds that would show in the response.

    Attributes
    ----------
    lag : int
        Samples by which the stamps show a break late.
    parted : str
        Why the events from here on must not be summed with those before, if so.
    """

    def __init__(
        self, timeline: Timeline, sources: MarkerSources, blur: float, report: Reporter
    ) -> None:
        self._timeline, self._sources, self._report = timeline, sources, report
        self._moved = max(_MOVED, blur)
        self.reconnect()

    def reconnect(self) -> None:
        self.lag = 0
        self._base: float | None = None  # the delay at which the stamps are right, once mending
        self._lagged = 0.0  # by how much the delay had then risen, if clearly
        self.parted = ""
        self._doubt, self._relented = "", False
        self._since = self._timeline.n
        self._range = math.inf, -math.inf  # of the stamps about the nominal count, since then

    def restamp(self, stamps: np.ndarray) -> np.ndarray:
        """The stamps of the next samples, as their arrival says that they should be."""
        timeline = self._timeline
        if not timeline.clock.delays:
            return stamps
        if self._base is not None:
            return stamps + (timeline.clock.delays.newest() - self._base)
        if timeline.broken_at > self._since:
            self._since, self._range = timeline.broken_at, (math.inf, -math.inf)
        late = stamps - np.arange(timeline.n, timeline.n + len(stamps)) / timeline.sfreq
        self._range = min(self._range[0], late.min()), max(self._range[1], late.max())
        return stamps

    def check(self, block_start: int | None) -> Break | None:
        """Raise doubts on the block, unless None says that it does not rest on the stamps.

        Returns the samples in which markers were misplaced, if that ends here.
        """
        timeline, since = self._timeline, max(self._since, self._timeline.broken_at)
        delays, sources = timeline.clock.delays, [s for s in self._sources if s.is_open]
        if self._base is not None:
            if self._lagged and delays.newest() < self._base + self._lagged / 2:
                return self._relent()
            self._report.doubt("counted-stamps", self._doubt)
        elif self._range[1] - self._range[0] < _EVEN and not self._relented:
            drift, lag = delays.drift(since), delays.lag(since, _LOSS)
            for source in sources:
                if drift and abs(drift.size) > _DRIFT and self._alone(drift, source):
                    pace = 2 * drift.size / (sum(drift.late) - sum(drift.early)) * timeline.sfreq
                    why = f"they drift by {span(pace * 60)} a minute"
                    return self._mend(drift, source, timeline.unsummed_from, why)
                if lag and self._alone(lag, source):
                    return self._mend(lag, source, lag.early[1], "they hide lost samples")
        if block_start is None:
            return None
        found = [self._compare(source, max(since, block_start)) for source in sources]
        return next(filter(None, found), None)

    def _alone(self, change: Change, source: MarkerSource) -> bool:
        """Whether the markers did not share a change in the EEG's delay, as far as they go back."""
        if source.promises.stimuli:  # the engine stamps by the clock, but sends ahead of time
            return True
        theirs = source.clock.delays
        if not theirs:
            return False
        early, late = change.early, change.late
        if (first := theirs.start) > early[1]:
            third = (late[1] - first) / 3
            early, late = (first, first + third), (late[1] - third, late[1])
        ours, rise = self._timeline.clock.delays.rise(early, late), theirs.rise(early, late)
        if ours is None or rise is None:
            return False
        return max(abs(rise.low), _DRIFT / 4) < _ALIKE * abs(ours.low)

    def _mend(self, change: Change, source: MarkerSource, start: float, why: str) -> Break:
        timeline = self._timeline
        # The events that are summed already decide which delay counts as right.
        first = max(change.early[0], source.clock.delays.start if source.clock.delays else 0)
        near = _NEAR * timeline.sfreq
        self._base = timeline.clock.delays.least(first - near, first + near)
        risen = timeline.clock.delays.newest(4) - self._base
        self._lagged = risen * (risen > _LOSS)
        self.lag = round(_LAG * timeline.sfreq)
        off = f" of about {span(self._base)}" * (self._moved < abs(self._base) < FAR)
        self._doubt = (
            f"The EEG's app counts its stamps instead of reading the clock, and {why}. Arrival "
            f"times are used instead, but all latencies may be off by a constant{off}. A trigger "
            "channel is exact."
        )
        self._report.doubt("counted-stamps", self._doubt)
        return timeline.begin_again(round(start))

    def _relent(self) -> Break:
        """Lost time never comes back, so the app was only slow to send."""
        self._base, self._relented = None, True
        self._report.doubts.pop("counted-stamps", None)
        self._report.tell("counted-stamps", "The EEG has caught up, and its stamps are used again.")
        return self._timeline.begin_again(self._timeline.unsummed_from)

    def _compare(self, source: MarkerSource, since: int) -> Break | None:
        """Doubt stamps that move against the other stream's. Which of them is right is unknown."""
        timeline, theirs, engine = self._timeline, source.clock.delays, source.promises.stimuli
        if source.arrivals.jump or not (engine or theirs):
            return None
        first = since if engine else max(since, theirs.start)
        step, drift = (None, None) if engine else (theirs.step(first), theirs.drift(first))
        ours = timeline.clock.delays.drift(first) if self._base is None else None
        for change in filter(None, [step, drift, ours]):
            size, scatter = self._apart(change, source)
            if min(abs(size), abs(change.size)) <= max(self._moved, _CLEAR * scatter):
                continue
            moved = f"Going by their arrival, the markers' stamps moved by {span(size)}"
            if change is step and _JUMPED < abs(size) < LEAP:
                self.parted = f"{moved} before this block, so its latencies may be off by as much."
                start = round(change.early[1])
                if start > timeline.unsummed_from:
                    return Break(start, timeline.n, timeline.n, lost=False)
            message = (
                f"{moved} against the EEG's, which smears the response by as much. Check how the "
                "two apps stamp. A trigger channel is exact."
            )
            self._report.doubt("stamps-disagree", message, seconds=size)
        return None

    def _apart(self, change: Change, source: MarkerSource) -> Plateau:
        """By how much more the markers' delay rose than the EEG's."""
        still, when = Plateau(0.0, 0.0), (change.early, change.late)
        ours = still if self._base is not None else self._timeline.clock.delays.rise(*when)
        theirs = still if source.promises.stimuli else source.clock.delays.rise(*when)
        if ours is None or theirs is None:
            return still
        return Plateau(theirs.low - ours.low, max(ours.scatter, theirs.scatter))
