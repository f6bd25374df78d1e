"""All that exists once the EEG is known: the way of its samples and events into the sums."""

import math
from typing import Any

import numpy as np

from rtdeconv.base.errors import InputError
from rtdeconv.base.items import Stream
from rtdeconv.base.text import quote
from rtdeconv.pipeline.blocks import BlockSums
from rtdeconv.pipeline.eeg.conditioning import Conditioner
from rtdeconv.pipeline.events.markers import MarkerSources
from rtdeconv.pipeline.events.onsets import Onsets
from rtdeconv.pipeline.events.triggers import DigitalTrigger
from rtdeconv.pipeline.reporter import Reporter, span
from rtdeconv.pipeline.settings import Settings

_RATE_ERROR = 0.005  # a declared rate that is further off shows in the latencies
_RATE_KNOWN = 4.0  # s of unbroken EEG, after which its rate is measured well enough to judge
_BLUR = 0.02  # of the window; its sharpest waves are a few times as wide


class Chain:
    """One layout of EEG, over any number of connections and blocks.

    Attributes
    ----------
    expected_from, usable_at : int
        Positions since which events are expected, and at which an electrode last had a signal.
    """

    def __init__(
        self, stream: Stream, sources: MarkerSources, settings: Settings, report: Reporter
    ) -> None:
        if stream.format == "string" or not 1 <= stream.sfreq <= 1e6:
            raise InputError(
                f"{quote(stream.name)} is not EEG: that takes numbers at a regular rate of 1 Hz to "
                f"1 MHz, and it has {stream.format} at {stream.sfreq:g} Hz. Choose with --eeg."
            )
        self.stream, self.sources, self.report = stream, sources, report
        self.sfreq = sfreq = settings.true_sfreq or stream.sfreq
        self.settings = settings = settings.resolved(sfreq)
        self.conditioner = Conditioner(stream, settings, sfreq, report)
        self.sums = BlockSums(settings, sfreq, self.conditioner, report)
        hold, ring = self.sums.hold, self.conditioner.filter.ring
        self.onsets = Onsets(stream, sources, settings, sfreq, hold, ring, report)
        self.timeline = self.onsets.timeline
        self.expected_from = self.usable_at = 0
        self.lsl_time: float | None = None  # of the newest sample, on the receiver's clock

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
        self.stream, self.expected_from = stream, self.timeline.n
        self.conditioner.restart()
        self.onsets.reconnect(stream)

    def restart(self) -> None:
        """Begin new sums."""
        self.sums.restart(self.timeline.n)
        if self.timeline.n:
            self.onsets.join()

    def push(self, raw: np.ndarray, stamps: np.ndarray) -> None:
        """Take samples that do not cross a tick."""
        timeline = self.timeline
        self.report.now = (timeline.n + len(stamps)) / self.sfreq
        data, stuck = self.conditioner.process(raw)
        self.sums.push(data)
        self.sums.mark_bad(stuck)
        self.onsets.take_samples(raw, stamps)
        if abs(stamp := float(stamps[-1])) < 1e12:
            self.lsl_time = stamp + timeline.clock.offset.at(stamp)
        self.advance()
        if timeline.at_tick:
            self._judge_samples()
            self.sums.confirm(min(self.onsets.certain(), timeline.n - self.conditioner.hindsight))
            self._check_timing()

    def advance(self, final: bool = False) -> None:
        """Give the sums the events and gaps found, and the samples whose stimuli are known."""
        for onset in self.sums.add(*self.onsets.advance(final)):
            self.onsets.placer.tell_late((self.timeline.n - onset) / self.sfreq)
        self.sums.release(math.inf if final else self.onsets.likely())

    def flush(self, eeg_ends: bool) -> None:
        """Count whatever is being held, because the EEG ends here, or else the block."""
        if eeg_ends:
            self._judge_samples()
            self.timeline.settle()
            for source in self.sources:
                source.flush()
        self.advance(final=True)

    def counts(self) -> dict[str, int]:
        return {
            "counted": sum(self.sums.n_events.values()),
            "ignored": self.onsets.labeller.n_ignored,
            "strays": self.onsets.labeller.gate.n_strays,
            "late": self.sums.n_late + self.onsets.placer.n_late,
        }

    def timing(self) -> dict[str, Any]:
        pairer = self.onsets.pairer
        return self.timeline.health() | {"trigger": pairer.health() if pairer else None}

    def _judge_samples(self) -> None:
        conditioner = self.conditioner
        self.sums.mark_bad(conditioner.tick(self.sums.options["reject"]))
        if len(conditioner.bad) < len(conditioner.montage.electrodes):
            self.usable_at = self.timeline.n

    def _check_timing(self) -> None:
        timeline, report, trigger = self.timeline, self.report, self.onsets.trigger
        if isinstance(trigger, DigitalTrigger) and trigger.fractional:
            message = (
                "The trigger channel holds fractions, so it is probably analog and its onsets are "
                "wrong. Pass --trigger-threshold."
            )
            report.once("analog-trigger", message)
        fit, unbroken = timeline.fit, (timeline.n - timeline.broken_at) / self.sfreq
        if timeline.exact or not fit.settled or unbroken < _RATE_KNOWN:
            return
        if abs(fit.rate / self.sfreq - 1) > _RATE_ERROR + fit.error:
            message = (
                f"The EEG comes at {fit.rate:.5g} Hz, not {self.sfreq:g} Hz. Unless samples are "
                f"being lost, latencies are scaled wrongly: pass --true-sfreq {fit.rate:.5g}."
            )
            report.once("rate", message, measured=fit.rate)
        if trigger is None and fit.error > max(_BLUR * self.settings.tmax, 0.5 / self.sfreq):
            message = (
                f"The EEG's stamps place markers only to about {span(fit.error)}, which blurs "
                "this response. A trigger channel or a loopback is exact."
            )
            report.once("timing", message, error=fit.error)
