"""Turns stamps, triggers and markers into events and gaps, and says how far those are known."""

import math
from collections import deque
from dataclasses import replace

import numpy as np

from rtdeconv.base.envelope import quantiles
from rtdeconv.base.items import Stream
from rtdeconv.base.labels import Event, Gap
from rtdeconv.pipeline.eeg.channels import counter_channel, find_channel
from rtdeconv.pipeline.events.gaps import Gaps
from rtdeconv.pipeline.events.labels import Labeller
from rtdeconv.pipeline.events.markers import MarkerSource, MarkerSources, Stamped
from rtdeconv.pipeline.events.pairing import Pairer
from rtdeconv.pipeline.events.placing import Placer
from rtdeconv.pipeline.events.restamping import Restamper
from rtdeconv.pipeline.events.timeline import Break, Timeline
from rtdeconv.pipeline.events.triggers import AnalogTrigger, DigitalTrigger
from rtdeconv.pipeline.reporter import Reporter
from rtdeconv.pipeline.settings import Settings

_FILE_DELAY = 10.0  # s allowed for a replay's markers, since it may run fast
_BLUR = 0.02  # of the window; its sharpest waves are a few times as wide


class Onsets:
    """Follows the EEG sample by sample, and finds each stimulus once its sample has come.

    Two positions say how far the stimuli are known. Up to `likely`, samples may enter an estimate.
    Before `certain`, nothing can change any more, and they are summed for good. An event can be
    kept waiting for `hold` samples, and the filter rings for `ring` after a break.
    """

    def __init__(
        self,
        stream: Stream,
        sources: MarkerSources,
        settings: Settings,
        sfreq: float,
        hold: int,
        ring: int,
        report: Reporter,
    ) -> None:
        self._sources, self._settings, self._sfreq, self._hold = sources, settings, sfreq, hold
        blur = max(_BLUR * settings.tmax, 0.5 / sfreq)
        self.timeline = Timeline(stream, sfreq, blur, settings.max_delay, report)
        self.restamper = Restamper(self.timeline, sources, blur, report)
        self._report, self._joined = report, 0
        self.placer = Placer(self.timeline, sfreq, settings.max_delay, hold, report)
        self.labeller = Labeller(settings, sfreq, hold, report)
        self._gaps = Gaps(sfreq, ring, settings.needs_markers, report)
        self._counter = counter_channel(stream)
        self._lateness: deque[float] = deque(maxlen=100)  # of markers, in samples
        self._newest = -math.inf  # position of a marker; those before it have come
        self.last_trigger = -math.inf
        self.trigger: DigitalTrigger | AnalogTrigger | None = None
        self.pairer: Pairer | None = None
        if settings.trigger_channel is None:
            return
        self._row = find_channel(stream, settings.trigger_channel, "--trigger-channel")
        holdoff = max(round(settings.trigger_holdoff * sfreq), 1)
        if (threshold := settings.trigger_threshold) is None:
            self.trigger = DigitalTrigger(settings.trigger_mask, settings.trigger_edge, sfreq)
        else:
            self.trigger = AnalogTrigger(threshold, holdoff, self.timeline.fit.tick)
        if settings.marker_labels:
            self.pairer = Pairer(sfreq, 2 * holdoff, self.labeller.is_class, report)

    def reconnect(self, stream: Stream) -> None:
        n = self.timeline.n
        self.timeline.connect(stream)
        self.restamper.reconnect()
        if self.trigger is not None:
            self.trigger.restart(n)
        if n:
            self._gaps.broke(Break(n, n, n))

    def join(self) -> None:
        """The sums begin here, amid stimuli that they have not seen."""
        self._joined = self.timeline.n
        self._gaps.add(self._joined, self._joined)

    def begin_again(self, start: int) -> None:
        """The samples from `start` up to here are not as they were taken."""
        self._broke([self.timeline.begin_again(start)])

    def settle(self) -> None:
        """No more EEG will come."""
        self._broke(self.timeline.settle())

    def _broke(self, breaks: list[Break]) -> None:
        for found in breaks:
            self._gaps.broke(replace(found, start=found.start - self.restamper.lag))
            self._sources.forgive()

    def take_samples(self, raw: np.ndarray, stamps: np.ndarray) -> None:
        """Take EEG that does not cross a tick."""
        if self.timeline.n == 0 and not self.timeline.begin(float(stamps[0])):
            self.join()
        counts = None if self._counter is None else raw[self._counter]
        timeline, clock = self.timeline, self.timeline.clock
        witnesses = [each for s in self._sources for each in s.witnesses(clock, self._sfreq)]
        self._broke(timeline.add(stamps, counts, witnesses))
        if timeline.at_tick and timeline.off_rate:
            self._leave_out_tick()
        if timeline.at_second and self._settings.needs_markers:
            found = self.restamper.check(None if self.trigger else self._joined)
            self._broke([found] if found else [])
        for position, code in self.trigger.find(raw[self._row]) if self.trigger else ():
            self.last_trigger = position
            if self.pairer:
                self.pairer.add_trigger(position)
            else:
                self.labeller.offer(
                    position, code, trusted=not self.labeller.gate.counts, code=True
                )

    def _leave_out_tick(self) -> None:
        timeline = self.timeline
        self._gaps.add(timeline.broken_at, timeline.n + timeline.fit.tick)
        cause = "are lost" if timeline.fit.rate < self._sfreq else "come more than once"
        message = (
            f"The EEG came at {self._sfreq:g} Hz, and now comes at {timeline.fit.rate:.4g} Hz: "
            f"samples {cause}, or the amplifier's rate was changed. It is left out meanwhile, and "
            "the sums are kept. Restart the amplifier's app."
        )
        self._report.excuse("rate-changed", message)
        self._report.once("rate-changed", message, "error", measured=timeline.fit.rate)

    def advance(self, final: bool = False) -> tuple[list[Event], list[Gap]]:
        """The events and gaps that can be told now; with `final`, all that ever can."""
        n, unknown = self.timeline.n, list[float]()
        for source in self._sources:
            source.hurry(n, self._sfreq)
            for entry, position in self.placer.place(source) if source.queue and n else ():
                if entry.kind == "marker":
                    self._take_marker(source, entry, position)
                else:
                    self._gaps.note(entry, position, n)
        if self.pairer:
            unknown = self._pair(self.pairer, final)
        events, strays = self.labeller.take(None if final else n)
        # A stray with a trigger was a stimulus all the same.
        for position in [*unknown, *(strays if self.pairer else ())]:
            self._gaps.add(position, position + 1)
        if self._sources.down_since is not None:
            self._gaps.add(self._sources.down_since, n)
        if final and (likely := self.likely()) <= n - 1:
            self._gaps.add(likely, n)
        return events, self._gaps.take()

    def likely(self) -> float:
        """Before this, markers as late as usual have come, and the stamps look sound."""
        timeline, n = self.timeline, self.timeline.n
        if not self._settings.needs_markers or timeline.exact:
            return n
        usual = quantiles(self._lateness, 0.95)[0] if self._lateness else math.inf
        heard = self._sources.heard(n) - min(max(usual, 0), self._allowance)
        return max(min(max(heard, self._newest), timeline.plausible), n - self._hold)

    def certain(self) -> float:
        """No event or gap is still to come before this position."""
        timeline = self.timeline
        limits: list[float | None] = [timeline.trusted, timeline.n - timeline.fit.tick - 1]
        limits += [self.labeller.gate.oldest]
        if self._settings.needs_markers:
            limits += [self._sources.heard(timeline.n) - self._allowance]
            limits += [self.pairer.oldest if self.pairer else None]
            limits += [source.arrivals.doubted_from(self._sfreq) for source in self._sources]
        return min(limit for limit in limits if limit is not None)

    @property
    def _allowance(self) -> float:
        """Samples by which a marker may be late."""
        seconds = max(self._settings.max_delay, _FILE_DELAY if self.timeline.exact else 0)
        return min(seconds * self._sfreq, self._hold)

    def _take_marker(self, source: MarkerSource, marker: Stamped, position: float) -> None:
        complete = self.timeline.complete or source.complete
        if not self._gaps.admits(source, position, self.timeline.n, complete):
            return
        self._lateness.append(marker.arrival - position)
        self._newest = max(self._newest, position)
        if self.pairer:
            self.pairer.add_marker(position, marker.value)
        elif self._offer(position, marker.value, trusted=source.promises.stimuli):
            self._gaps.follow_train(round(position), complete or source.pauses)

    def _pair(self, pairer: Pairer, final: bool) -> list[float]:
        n = self.timeline.n
        if final or self.timeline.at_tick:
            pairer.measure(n, final)
        until = min(n - self._allowance, self.timeline.trusted)
        limits = (math.inf,) * 3 if final else (n, until, n - self._hold)
        events, unknown = pairer.decide(*limits)
        for position, text in events:
            self._offer(position, text, trusted=False)
        return unknown

    def _offer(self, position: float, text: str, trusted: bool) -> bool:
        code = self.timeline.from_file or text.isdecimal()
        return self.labeller.offer(position, text, trusted=trusted, code=code)
