"""Marker streams of every kind, read into one queue of stamped texts each."""

import heapq
import itertools
import re
from collections import deque
from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from rtdeconv.base.clock import Step
from rtdeconv.base.condition import Condition
from rtdeconv.base.description import Promises
from rtdeconv.base.envelope import spread
from rtdeconv.base.errors import InputError
from rtdeconv.base.items import Chunk, Stream
from rtdeconv.base.labels import NOTE_PREFIX, split_amplitude, to_label, with_amplitude
from rtdeconv.base.notes import UNREADABLE, EngineFollower, read_note
from rtdeconv.base.text import quote
from rtdeconv.pipeline.eeg.channels import find_channel
from rtdeconv.pipeline.events.echoes import Echoes
from rtdeconv.pipeline.events.fields import pick_fields, pick_number
from rtdeconv.pipeline.events.pulses import MAX_WAITING, Pulses
from rtdeconv.pipeline.events.sender import SenderClock, unit_of
from rtdeconv.pipeline.events.witnesses import NO_EVIDENCE, Witness, by_arrival
from rtdeconv.pipeline.reporter import Reporter
from rtdeconv.pipeline.settings import Settings

MAX_TEXT = 200  # characters kept of a marker
_MAX_SOURCES = 16  # marker streams, including closed ones whose markers still wait
_OUT_OF_ORDER = 0.1  # s by which a sender's stamps may run back without a jump of its clock
LEAP = 0.25  # s; a smaller gain on the EEG is within what a stalled chunk gives
_LOG_EVERY = 0.04  # s; markers that come with one chunk of EEG tell no more than one does
_WITNESSED = 0.01  # s; a smaller step is lost in the scatter of the markers' lead
_HELD = 100  # samples that repeat a code, from which the user is told how they are read
_NOTE_WAIT = 1.0  # s for which the engine's first marker may wait for word of its condition
_WHOLE = re.compile(r"(-?\d+)\.0*")


class Stamped(NamedTuple):
    """A marker, or something else that happened at a stamp."""

    stamp: float
    order: int
    arrival: int  # EEG samples received before it
    kind: str  # "marker", "dropout", "cut" as asked, "change", or "end" of the stream
    value: Any  # a marker's text, or a dropout's length in seconds


class Arrivals:
    """How far the markers' stamps run ahead of the EEG samples that they arrive with.

    That lead is rough but steady, so a lasting change in it shows that one clock has jumped.
    """

    _PROOF = 2.5  # seconds for which a change must last

    def __init__(self) -> None:
        self._log: deque[tuple[int, float]] = deque(maxlen=300)  # arrival and lead
        self._last: tuple[int, float] | None = None  # arrival and stamp
        self._suspect: tuple[int, float, float] | None = None  # arrival, lead before, size
        self.jump: tuple[int, float] | None = None  # since when, and by how many seconds

    def add(self, arrival: int, stamp: float, sfreq: float) -> None:
        lead = stamp - arrival / sfreq
        if self._suspect is not None:
            since, before, size = self._suspect
            if abs(lead - before - size) > abs(size) / 2:
                self.forgive()
            elif arrival - since > self._PROOF * sfreq:
                self.jump = since, size
        elif self._last is not None and len(self._log) >= 5:
            size = stamp - self._last[1] - (arrival - self._last[0]) / sfreq
            interval = stamp - self._last[1]  # a pause, too, is long, but the EEG keeps pace
            if interval < -_OUT_OF_ORDER or size > max(LEAP, 0.75 * interval):
                recent = [lead for _, lead in self._log][-30:]
                if abs(size) > 4 * spread(recent):
                    self._suspect = arrival, float(np.median(recent)), size
        self._last = arrival, stamp
        if not self._log or arrival - self._log[-1][0] >= _LOG_EVERY * sfreq:
            self._log.append((arrival, lead))

    def doubted_from(self, sfreq: float) -> float | None:
        """The position from which markers may turn out to have been misplaced."""
        if self._suspect is None or self.jump is not None:
            return None
        return self._suspect[0] + min(self._suspect[2], 0) * sfreq

    def forgive(self) -> None:
        """Take the stamps as they now are."""
        self._suspect = self.jump = None

    def moved(self, step: Step) -> tuple[float, float] | None:
        """The change in lead across a step, and the most that chance would give."""
        late = [lead for arrival, lead in self._log if arrival > step.stop]
        early = [lead for arrival, lead in self._log if arrival < step.start][-30:]
        if not late:
            return None
        if not early:
            return NO_EVIDENCE
        scatter = max(spread(early), spread(late)) if len(early) >= 5 else 0.25
        blur = scatter * max(1.5, 7.5 * (1 / len(early) + 1 / len(late)) ** 0.5)
        return float(np.median(late) - np.median(early)), max(blur, _WITNESSED)


class MarkerSource:
    """One connection to a marker stream. `queue` is a heap of `Stamped`."""

    def __init__(self, stream: Stream, settings: Settings, opened: int, report: Reporter) -> None:
        channel, self._fields = settings.marker_channel, settings.marker_field
        self.stream, self.opened, self._report = stream, opened, report
        self._amplitude_field = settings.amplitude_field
        self.clock = SenderClock(stream)
        self.promises = promises = Promises.of(stream)
        # When a file's or a replay's markers arrive says nothing about their clock.
        self._live = not (stream.exact or stream.complete or promises.clock)
        self.complete = not (self._live or promises.partial)  # none went unheard
        self.pauses = promises.pauses  # as do markers with amplitudes, whoever sends them
        self.arrivals, self.echoes = Arrivals(), Echoes()
        self.engine = EngineFollower(promises.classes)
        self.queue: list[Stamped] = []
        self.n_markers = self.n_echoes = self.n_unstamped = 0
        self.is_open, self.is_new = True, True
        self._order = itertools.count()
        self._newest = -np.inf
        self._one_hot = (
            channel is None and stream.type.lower() == "annotations" and stream.format != "string"
        )
        self._channel = 0
        if channel is not None:
            try:
                self._channel = find_channel(stream, channel, "--marker-channel")
            except InputError as error:
                report.tell("marker-channel", f"{error} Its markers are not used.", "error")
                self._channel = -1
        elif len(stream.labels) > 1 and not self._one_hot:
            message = (
                f"{quote(stream.name)} has {len(stream.labels)} channels, and markers are read "
                "from the first. --marker-channel chooses another."
            )
            report.once("marker-channel", message, "info")
        regular = stream.sfreq > 0 and stream.format != "string" and not self._one_hot
        self._pulses = Pulses(stream) if regular else None

    @property
    def waiting_since(self) -> int | None:
        """Arrival of the oldest marker that has no stamp or no condition yet."""
        if self.engine.held:
            return int(self.engine.held[0][2])
        return self._pulses.found[0][0] if self._pulses and self._pulses.found else None

    def witnesses(self, eeg: SenderClock, sfreq: float) -> list[Witness]:
        """What this stream can say of a step in the EEG's stamps."""
        if not self._live:
            return [lambda _: NO_EVIDENCE]
        delays = None if self.promises.stimuli else self.clock.delays
        return [self.arrivals.moved, partial(by_arrival, eeg.delays, delays, sfreq)]

    def take(self, chunk: Chunk, arrival: int, sfreq: float | None) -> None:
        """Queue a chunk's markers, which came after `arrival` samples of EEG at `sfreq`."""
        if self._channel < 0:
            return
        data, stamps = chunk.data, chunk.stamps
        if self._pulses is not None:
            self._pulses.take(data[self._channel], stamps, arrival)
            self._release(final=False)
            if self._pulses.n_held > _HELD:
                message = (
                    f"{quote(self.stream.name)} keeps its declared rate and never rests at 0, so "
                    "only a change of its value counts as a marker."
                )
                self._report.once("marker-level", message)
            return
        if self._one_hot:  # MNE-LSL's player: one channel a label
            hot = np.argwhere(np.nan_to_num(data.T.astype(float)) != 0)
            pairs = [(float(stamps[sample]), self.stream.labels[row]) for sample, row in hot]
        else:
            pairs = list(zip(stamps.tolist(), data[self._channel], strict=True))
        for stamp, value in pairs:
            text = to_label(value)
            if text.startswith(NOTE_PREFIX):
                self._note(text, stamp, arrival)
            elif self._marker(stamp, text, arrival) and sfreq and self._live:
                self.arrivals.add(arrival, stamp, sfreq)

    def close(self, arrival: int) -> None:
        self.flush()
        self.is_open = False
        if self.n_markers and not self.complete:
            self._put(self._newest, arrival, "end", None)

    def flush(self) -> None:
        """Queue the markers that wait for this stream's own clock fit, or for a note."""
        if self.engine.held:
            self._put_markers(self.engine.release())
        if self._pulses is not None:
            self._release(final=True)

    def hurry(self, now: int, sfreq: float) -> None:
        """Wait no longer for a note that would have come by now."""
        if self.engine.held and now - self.engine.held[0][2] > _NOTE_WAIT * sfreq:
            self._put_markers(self.engine.release())

    def _release(self, final: bool) -> None:
        assert self._pulses is not None
        for arrival, stamp, value in self._pulses.release(final):
            self._marker(stamp, to_label(value), arrival)

    def _marker(self, stamp: float, text: str, arrival: int) -> bool:
        text, amplitude = split_amplitude(text)
        if self._amplitude_field:
            amplitude = pick_number(text, self._amplitude_field, amplitude)
        text = pick_fields(text, self._fields)[:MAX_TEXT].strip(" \t\r\n\0")
        if not text or text == "nan":
            return False
        if not abs(stamp) < 1e12:
            self.n_unstamped += 1
            self._report.excuse("clocks", f"The markers' stamps read {stamp:.3g}. {unit_of(stamp)}")
            return False
        chosen = self.promises.stimuli or self.stream.exact  # these may be as close as they like
        if not chosen and self.echoes.is_echo(stamp, text):
            self.n_echoes += 1
            message = (
                f"{quote(self.stream.name)} sends a marker more than once, within a millisecond. "
                "Each is counted once."
            )
            self._report.once("repeated-markers", message)
            return False
        self.n_markers += 1
        self.pauses |= amplitude != 1
        self._newest = max(self._newest, stamp)
        whole = _WHOLE.fullmatch(text)
        text = with_amplitude(whole[1] if whole else text, amplitude)
        self._put_markers(self.engine.marker(stamp, text, arrival))
        return True

    def _put_markers(self, markers: list[tuple[float, str, int]]) -> None:
        for stamp, text, arrival in markers:
            self._put(stamp, arrival, "marker", text)

    def _put(self, stamp: float, arrival: int, kind: str, value: Any) -> None:
        entry = Stamped(stamp, next(self._order), arrival, kind, value)
        if len(self.queue) < MAX_WAITING:
            heapq.heappush(self.queue, entry)
        else:
            heapq.heappushpop(self.queue, entry)
            message = f"Over {MAX_WAITING:,} markers wait for their EEG; the oldest are dropped."
            self._report.once("marker-overflow", message)

    def _note(self, text: str, stamp: float, arrival: int) -> None:
        try:
            note = read_note(text)
            if note["kind"] == "dropout":
                start, stop = float(note["start"]), float(note["stop"])
                if abs(start) < 1e12 and 0 <= stop - start < 3600:
                    self._put(
                        start, arrival, "cut" if note.get("asked") else "dropout", stop - start
                    )
            elif note["kind"] in ("change", "classes"):
                self._put_markers(self.engine.note(text))
                if note["kind"] == "change" and abs(stamp) < 1e12:
                    self._put(stamp, arrival, "change", None)
        except UNREADABLE:
            self._report.once("marker-note", f"The note {quote(text)} cannot be read.")


class MarkerSources:
    """The marker streams that are open or still hold markers. Positions are EEG samples.

    Attributes
    ----------
    down_since : int or None
        Since when stimuli may have gone on with no stream to tell of them.
    """

    def __init__(self) -> None:
        self.by_id: dict[int, MarkerSource] = {}
        self.down_since: int | None = None

    def __iter__(self) -> Iterator[MarkerSource]:
        return iter(self.by_id.values())

    def open(self, source: MarkerSource) -> None:
        busy = [old for old in self if old.is_open or old.queue][1 - _MAX_SOURCES :]
        self.by_id, self.down_since = {each.stream.id: each for each in (*busy, source)}, None

    def close(self, source: MarkerSource, now: int) -> None:
        source.close(now)
        down = source.n_markers and not (source.complete or any(each.is_open for each in self))
        self.down_since = now if down else None

    @property
    def conditions(self) -> set[Condition]:
        """What the engine is set to play, by its newest word."""
        engines = [source for source in self if source.engine.is_engine]
        newest = [source for source in engines if source.is_open] or engines[-1:]
        return {each for source in newest for each in source.engine.classes.values()}

    @property
    def playing(self) -> bool:
        """Whether a stream is open that has not said that its sound is stopped."""
        return any(source.is_open and source.engine.playing for source in self)

    def heard(self, now: int) -> int:
        """Every marker that came before this position has its stamp."""
        return min([now, *(s.waiting_since for s in self if s.waiting_since is not None)])

    def forgive(self) -> None:
        for source in self:
            source.arrivals.forgive()
