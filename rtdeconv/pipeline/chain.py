"""All that exists once the EEG is known: the way of its samples and events into the sums."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from rtdeconv.base.description import scaled_units, serial_number
from rtdeconv.base.errors import InputError
from rtdeconv.base.items import Stream
from rtdeconv.base.text import quote
from rtdeconv.pipeline.blocks import BlockSums
from rtdeconv.pipeline.checks import check_timing
from rtdeconv.pipeline.eeg.conditioning import Conditioner
from rtdeconv.pipeline.eeg.repeats import Repeats
from rtdeconv.pipeline.events.markers import MarkerSources
from rtdeconv.pipeline.events.onsets import Onsets
from rtdeconv.pipeline.events.sender import StampsSeen
from rtdeconv.pipeline.reporter import Reporter
from rtdeconv.pipeline.settings import Settings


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
        rows = [stream.labels.index(label) for label in self.conditioner.montage.electrodes]
        self._repeats = Repeats(sfreq, rows)
        self.expected_from = self.usable_at = 0
        self.stamps_seen = StampsSeen()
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
        if scaled_units(stream) != scaled_units(old) or stream.format == "string":
            return "its channels have other units"
        return None

    def other_device(self, stream: Stream) -> str | None:
        """What shows that a stream comes from another amplifier than this one."""
        for name, read in ("serial number", serial_number), ("source id", lambda s: s.source_id):
            if (old := read(self.stream)) and (new := read(stream)):
                return f"its {name} is {quote(new)}, not {quote(old)}" if new != old else None
        return None

    def reconnect(self, stream: Stream) -> None:
        self.stream, self.expected_from = stream, self.timeline.n
        self.conditioner.restart()
        self._repeats.restart()
        self.stamps_seen = StampsSeen()
        self.onsets.reconnect(stream)

    def restart(self) -> None:
        """Begin new sums."""
        self.conditioner.drain()
        self.sums.restart(self.timeline.n)
        self.report.doubts.clear()
        if self.timeline.n:
            self.onsets.join()

    def push(self, data: np.ndarray, stamps: np.ndarray) -> Iterator[None]:
        """Take samples, and yield at each tick.

        Everything that looks back is decided at ticks, so chunking cannot change it.
        """
        timeline, tick, done = self.timeline, self.timeline.fit.tick, 0
        while done < len(stamps):
            room = max(tick - timeline.n % tick - self._repeats.n_held, 1)
            piece = slice(done, done := done + room)
            kept, times = self._repeats.drop(data[:, piece], stamps[piece])
            while len(times):
                room = tick - timeline.n % tick
                self._push(kept[:, :room], times[:room])
                kept, times = kept[:, room:], times[room:]
                if timeline.at_tick:
                    yield

    def _push(self, raw: np.ndarray, stamps: np.ndarray) -> None:
        timeline = self.timeline
        self.stamps_seen.add(stamps)
        if not timeline.exact:
            self._repeats.watch(raw, stamps)
        stamps = self.onsets.restamper.restamp(stamps)
        self.report.now = (timeline.n + len(stamps)) / self.sfreq
        data, stuck = self.conditioner.process(raw)
        self.sums.push(data)
        self.sums.mark_bad(stuck)
        self.onsets.take_samples(raw, stamps)
        if timeline.at_tick and not timeline.exact and (spoilt := self._repeats.find()):
            self.onsets.begin_again(timeline.n - spoilt)
            message = (
                f"The EEG's app sends packets of {self._repeats.size} samples more than once. The "
                "copies are dropped from now on, and events among the first ones are left out."
            )
            self.report.fault("repeated-packets", message, size=self._repeats.size)
        if abs(stamp := float(stamps[-1])) < 1e12:
            self.lsl_time = stamp + timeline.clock.offset.at(stamp)
        self.advance()
        if timeline.at_tick:
            self._judge_samples()
            self.sums.confirm(min(self.onsets.certain(), timeline.n - self.conditioner.hindsight))
            check_timing(self.onsets, self.sources, bool(self.sums.n_events), self.report)

    def advance(self, final: bool = False) -> None:
        """Give the sums the events and gaps found, and the samples whose stimuli are known."""
        for onset in self.sums.add(*self.onsets.advance(final)):
            self.onsets.placer.tell_late((self.timeline.n - onset) / self.sfreq)
        self.sums.release(math.inf if final else self.onsets.likely())

    def flush(self, eeg_ends: bool) -> None:
        """Count whatever is being held, because the EEG ends here, or else the block."""
        self.sums.push(self.conditioner.drain())
        if eeg_ends:
            self._judge_samples()
            self.onsets.settle()
            for source in self.sources:
                source.flush()
        self.advance(final=True)

    def shown(self, closing: bool = False) -> dict[str, str]:
        """As `Roster.shown`, and `closing` if a new block begins here."""
        return self.sums.roster.shown(self.sources.conditions, closing and self.sources.playing)

    def events(self) -> dict[str, int]:
        return {shown: self.sums.n_events[label] for label, shown in self.shown().items()}

    def counts(self) -> dict[str, int]:
        return {
            "counted": sum(self.sums.n_events.values()),
            "ignored": self.onsets.labeller.n_ignored,
            "strays": self.onsets.labeller.gate.n_strays,
            "late": self.sums.n_late + self.onsets.placer.n_late,
            "repeated": sum(source.n_echoes for source in self.sources),
        }

    def timing(self) -> dict[str, Any]:
        pairer = self.onsets.pairer
        return self.timeline.health() | {"trigger": pairer.health() if pairer else None}

    def _judge_samples(self) -> None:
        conditioner = self.conditioner
        self.sums.mark_bad(conditioner.tick(self.sums.options["reject"]))
        if len(conditioner.bad) < len(conditioner.montage.electrodes):
            self.usable_at = self.timeline.n
