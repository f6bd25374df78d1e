"""All that exists once the EEG is known: its samples' way from the stream into the sums."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from rtdeconv.base.description import stream_extras
from rtdeconv.base.errors import InputError
from rtdeconv.base.items import Stream
from rtdeconv.base.text import quote
from rtdeconv.pipeline.blocks import BlockSums
from rtdeconv.pipeline.eeg.channels import counter_channel
from rtdeconv.pipeline.eeg.conditioning import Conditioner
from rtdeconv.pipeline.events.markers import MarkerSource
from rtdeconv.pipeline.events.onsets import Onsets
from rtdeconv.pipeline.events.timeline import Break, Timeline
from rtdeconv.pipeline.events.triggers import DigitalTrigger
from rtdeconv.pipeline.reporter import Reporter, span
from rtdeconv.pipeline.settings import Settings

_RATE_ERROR = 0.005  # a declared rate that is further off shows in the latencies


class Chain:
    """One layout of EEG, over any number of connections and blocks.

    Attributes
    ----------
    expected_from, usable_at : int
        Positions since which events are expected, and at which an electrode last had a signal.
    """

    def __init__(self, stream: Stream, settings: Settings, report: Reporter) -> None:
        if stream.format == "string" or not 1 <= stream.sfreq <= 1e6:
            raise InputError(
                f"{quote(stream.name)} is not EEG: that takes numbers at a regular rate of 1 Hz to "
                f"1 MHz, and it has {stream.format} at {stream.sfreq:g} Hz. Choose with --eeg."
            )
        self.stream, self.report = stream, report
        self.sfreq = sfreq = settings.true_sfreq or stream.sfreq
        self.settings = settings = settings.resolved(sfreq)
        self.conditioner = Conditioner(stream, settings, sfreq, report)
        self.sums = BlockSums(settings, sfreq, self.conditioner, report)
        self.timeline = Timeline(stream, report)
        self.onsets = Onsets(stream, settings, sfreq, self.timeline, self.sums, report)
        self.expected_from = self.usable_at = 0
        self.lsl_time: float | None = None  # of the newest sample, on the receiver's clock
        self._counter = counter_channel(stream)
        self._stuck_reach = round(settings.values().flat * sfreq) + 8

    def refusal(self, stream: Stream) -> str | None:
        """Why a stream cannot continue this one."""
        old = self.stream
        if stream.sfreq != old.sfreq:
            return f"its rate is {stream.sfreq:g} Hz, not {old.sfreq:g} Hz"
        if len(stream.labels) != len(old.labels):
            return f"it has {len(stream.labels)} channels, not {len(old.labels)}"
        if stream.labels != old.labels:
            return "its channels have other labels"
        if stream.units != old.units or stream.format == "string":
            return "its channels have other units"
        return None

    def reconnect(self, stream: Stream) -> None:
        n = self.timeline.n
        self.stream, self.expected_from = stream, n
        self.timeline.connect(stream)
        self.conditioner.restart()
        if self.onsets.trigger is not None:
            self.onsets.trigger.restart(n)
        if n:
            self.onsets.complete = False
            self.sums.gap(n, n + self.conditioner.filter.ring)

    def push(self, raw: np.ndarray, stamps: np.ndarray, sources: Sequence[MarkerSource]) -> bool:
        """Take samples that do not cross a tick, and say whether they end one."""
        timeline = self.timeline
        if timeline.n == 0:
            self._begin(float(stamps[0]))
        self.report.now = (timeline.n + len(stamps)) / self.sfreq
        data, stuck = self.conditioner.process(raw)
        self.sums.push(data)
        self.sums.mark_bad(stuck)
        counts = None if self._counter is None else raw[self._counter]
        witnesses = [source.arrivals.moved for source in sources]
        self._mark(timeline.add(stamps, counts, witnesses), sources)
        if abs(stamp := float(stamps[-1])) < 1e12:
            self.lsl_time = stamp + timeline.clock.offset.at(stamp)
        self.onsets.take_samples(raw)
        self.advance(sources)
        if timeline.n % timeline.fit.tick:
            return False
        self._tick(sources)
        return True

    def advance(self, sources: Sequence[MarkerSource]) -> None:
        """Count the stimuli that can be placed, and sum the samples whose stimuli are known."""
        self.onsets.advance(sources)
        self.sums.release(self.onsets.known(sources))

    def flush(self, sources: Sequence[MarkerSource], eeg_ends: bool) -> None:
        """Count whatever is being held, because the EEG ends here, or else the block."""
        timeline, onsets = self.timeline, self.onsets
        if eeg_ends:
            self._judge_samples()
            timeline.settle()
            for source in sources:
                source.flush()
        onsets.advance(sources, final=True)
        # The newest events may be misplaced, or have neighbours that are not known yet.
        if (unknown := onsets.known(sources)) <= timeline.n - 1:
            self.sums.gap(unknown, timeline.n)
        self.sums.release(math.inf)

    def timing(self) -> dict[str, Any]:
        pairer = self.onsets.pairer
        return self.timeline.health() | {"trigger": pairer.health() if pairer else None}

    def _begin(self, stamp: float) -> None:
        # A replay is complete only for those who were listening from its first sample.
        first = stream_extras(self.stream).get("first_stamp")
        self.onsets.complete = self.stream.complete if first is None else first == repr(stamp)
        if not self.onsets.complete:
            self.sums.gap(0, 0)

    def _mark(self, breaks: list[Break], sources: Sequence[MarkerSource]) -> None:
        for found in breaks:
            ringing = found.stop + self.conditioner.filter.ring
            if self.settings.needs_markers:
                self.sums.gap(found.start, max(found.found, ringing))
            elif found.lost:
                self.sums.gap(found.start, ringing)
            for source in sources:
                source.arrivals.forgive()

    def _judge_samples(self) -> None:
        conditioner = self.conditioner
        self.sums.mark_bad(conditioner.tick(self.sums.reject))
        if len(conditioner.bad) < len(conditioner.montage.electrodes):
            self.usable_at = self.timeline.n

    def _tick(self, sources: Sequence[MarkerSource]) -> None:
        timeline, report = self.timeline, self.report
        self._judge_samples()
        self.sums.confirm(min(self.onsets.frontier(sources), timeline.n - self._stuck_reach))

        trigger = self.onsets.trigger
        if isinstance(trigger, DigitalTrigger) and trigger.fractional:
            message = (
                "The trigger channel holds fractions, so it is probably analog and its onsets are "
                "wrong. Pass --trigger-threshold."
            )
            report.once("analog-trigger", message)
        fit = timeline.fit
        if timeline.exact or not fit.settled or timeline.n - timeline.broken_at < 4 * self.sfreq:
            return
        if abs(fit.rate / self.sfreq - 1) > _RATE_ERROR + fit.error:
            message = (
                f"The EEG comes at {fit.rate:.5g} Hz, not {self.sfreq:g} Hz. Unless samples are "
                f"being lost, latencies are scaled wrongly: pass --true-sfreq {fit.rate:.5g}."
            )
            report.once("rate", message, measured=fit.rate)
        poor = fit.error > max(0.02 * self.settings.values().tmax, 0.5 / self.sfreq)
        if poor and self.onsets.trigger is None:
            message = (
                f"The EEG's stamps place markers only to about {span(fit.error)}, which blurs "
                "this response. A trigger channel or a loopback is exact."
            )
            report.once("timing", message, error=fit.error)
