"""The EEG's timeline: which sample was taken at a given time, and where samples are missing."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rtdeconv.base.clock import ClockFit, Step
from rtdeconv.base.description import Promises
from rtdeconv.base.envelope import Line
from rtdeconv.base.items import Stream
from rtdeconv.pipeline.events.losses import Losses
from rtdeconv.pipeline.events.sender import SenderClock
from rtdeconv.pipeline.events.triggers import SampleCounter
from rtdeconv.pipeline.events.witnesses import Witness, only_stamps_moved
from rtdeconv.pipeline.reporter import Reporter, span

NOWHERE = -math.inf  # the position of a time at which no known sample was taken
FAR = 60.0  # s between a marker and the EEG, beyond which their clocks must differ
_UNDONE = 0.2  # a step that leaves less than this share of the last one undoes it
_SMALLEST_JUMP = 0.005  # s; a smaller step back is taken for a shorter delay
_CLOCK_RESET = 60.0  # s; a larger one, for a new clock that the markers share
_REFINE = 30.0  # s for which the size of a jump is measured ever better
_SAME_RATE = 0.01  # an amplifier that had its declared rate does not leave it by more
_REVIEWED = 4.0  # s before losses were found, whose events are taken back if they still can be


@dataclass(frozen=True)
class Break:
    """Samples are missing in [`start`, `stop`], and markers were misplaced up to `found`."""

    start: int
    stop: int
    found: int
    lost: bool = True  # False if only the stamps moved


@dataclass
class _Piece:
    """The line in force for some samples. It is never refitted, so a marker gets the same
    position whenever it arrives."""

    start: int
    stop: float
    line: Line


class Timeline:
    """Positions are sample numbers, which run on across reconnections.

    Attributes
    ----------
    n : int
        Samples so far.
    broken_at : int
        The value of `n` when the timeline last began, or a break in it was found.
    complete : bool
        The recording holds all its stimuli.
    blur : float
        The error, in seconds, that would show in the response.
    lossy : bool
        Samples keep being lost, so `losses` times them and `fit` rests.
    """

    def __init__(
        self, stream: Stream, true_sfreq: float, blur: float, max_delay: float, report: Reporter
    ) -> None:
        self._unsummed = round(max_delay * stream.sfreq)
        self.sfreq, self.true_sfreq, self.blur = stream.sfreq, true_sfreq, blur
        self.fit = ClockFit(stream.sfreq)
        self.losses = Losses(true_sfreq, self.fit.tick, blur)
        self._had_rate = False
        self.n = self.n_gaps = self.n_jumps = 0
        self._report = report
        self.connect(stream)

    def connect(self, stream: Stream) -> None:
        """The next samples come from this stream."""
        self.clock = SenderClock(stream)
        promises = Promises.of(stream)
        self.exact, self._first_stamp = stream.exact or promises.exact, promises.first_stamp
        self.complete = stream.complete and not self.n
        self._counted_loss, self._counter = self.n, SampleCounter()
        self._pieces: deque[_Piece] = deque(maxlen=280)
        self._shift = 0.0  # how far the stamps have jumped away from their clock
        self.begin_again(self.n)

    def begin_again(self, start: int) -> Break:
        """Fit only the stamps that are to come. What was placed from `start` on is wrong."""
        self.fit.restart()
        self.losses.forget()
        self.lossy = False
        self.broken_at = self._begin = self._agreed = self.n
        self._gaps: deque[Step] = deque(maxlen=20)
        self._step: Step | None = None  # the newest
        self._jumped = False  # it was taken for a jump of the stamps alone
        self._anchor: tuple[int, float] | None = None  # a sample at it, timed from before it
        self._in_question = False  # the markers may yet show otherwise
        self._unconfirmed: Step | None = None
        while self._pieces and self._pieces[-1].start >= start:
            self._pieces.pop()
        if self._pieces:
            self._pieces[-1].stop = min(self._pieces[-1].stop, start)
        return Break(start, self.n, self.n)

    def begin(self, stamp: float) -> bool:
        """Take the first stamp. True if no stimulus came before it."""
        if self._first_stamp:
            self.complete = self._first_stamp == repr(stamp)
        return self.complete

    @property
    def from_file(self) -> bool:
        return self.exact or self.complete

    @property
    def at_tick(self) -> bool:
        return self.n % self.fit.tick == 0

    @property
    def at_second(self) -> bool:
        return self.n % (4 * self.fit.tick) == 0

    @property
    def settled(self) -> bool:
        return self.exact or self.lossy or self.fit.settled

    @property
    def steady(self) -> bool:
        """There is no sign of a break that is still to be found."""
        return self.settled and not self.fit.doubtful

    @property
    def off_rate(self) -> bool:
        """The samples came at the declared rate, and no longer do."""
        return self._had_rate and self.fit.settled and not self._has_rate

    @property
    def _has_rate(self) -> bool:
        return abs(self.fit.rate / self.true_sfreq - 1) < _SAME_RATE + self.fit.error

    @property
    def trusted(self) -> int:
        """No break will be found before this sample."""
        if self.lossy:
            return self.losses.known
        return self.n if self.exact else max(self.fit.trusted, self._begin)

    @property
    def plausible(self) -> int:
        """The stamps give no reason to doubt the samples before this one."""
        if self.exact or self.lossy:
            return self.trusted
        return max(self._agreed, self.trusted) if self.steady else self.trusted

    def add(
        self,
        stamps: np.ndarray,
        counts: np.ndarray | None = None,
        witnesses: Sequence[Witness] = (),
    ) -> list[Break]:
        """Take the stamps of samples within one tick, and any counter channel's values."""
        start, self.n = self.n, self.n + len(stamps)
        if self.exact:
            return self._add_exact(stamps, start)
        breaks = []
        for index, lost in self._counter.find(counts) if counts is not None else ():
            self._counted_loss = start + index
            self._tell_gap(lost / self.sfreq, start + index)
            breaks.append(Break(start + index, start + index, start + index))
        self.losses.add(start, stamps)
        if self.lossy:
            return breaks + (self._follow_losses() if self.at_tick else [])
        if self.at_second and self.losses.are_steady(self._gaps):
            return breaks + self._begin_losses()
        positions = np.arange(start, self.n)
        if (agreed := positions[self.fit.agrees(positions, stamps)]).size:
            self._agreed = int(agreed[-1]) + 1
        for step in self.fit.add(positions, stamps):
            breaks.append(self._take_step(step, witnesses))
        if self.at_tick and self.fit.settled:
            self._had_rate |= self._has_rate and self.fit.error < _SAME_RATE
            self._extend()
        return breaks

    def settle(self) -> list[Break]:
        """Make do with the stamps so far, because no more will come."""
        if self.lossy:
            return self._follow_losses(final=True)
        if not self.settled:
            self.fit.settle()
            if self.fit.settled:
                self._extend()
        return []

    def locate(self, time: float) -> float | None:
        """The fractional position of a time on the sender's clock; None until it is known."""
        found, start = None, 0
        for piece in reversed(self._pieces):
            position = piece.line.count_at(time)
            if position >= min(piece.stop, self.n):
                break
            found, start = position, piece.start
        return NOWHERE if found is not None and found < start - 2 else found

    def guess(self, time: float) -> float:
        """Roughly where a time lies, however far from the samples."""
        if (self.exact or self.lossy) and self._pieces:
            return self._pieces[-1].line.count_at(time)
        return self.fit.count_at(time + self._shift)

    def review(self, witnesses: Sequence[Witness]) -> None:
        """Judge the newest step again, if no marker had come to tell when it was found."""
        step = self._step
        if step is None or not self._in_question or not self._overruled(step, witnesses):
            return
        self._jumped = not self._jumped
        self.losses.forget()
        self._shift += step.size if self._jumped else -step.size
        self._pieces.clear()
        if self.fit.settled:
            self._extend()
        verdict = "only the EEG's stamps moved" if self._jumped else "their clock moved too"
        message = f"The markers show that {verdict}; onsets are placed accordingly."
        self._report.tell("stamp-jump", message, seconds=step.size)

    def _overruled(self, step: Step, witnesses: Sequence[Witness]) -> bool:
        jumped, self._in_question = only_stamps_moved(step, witnesses)
        if jumped is None and not self._in_question:
            self._unconfirmed = step
        return jumped is not None and jumped != self._jumped

    def take_unconfirmed(self) -> Step | None:
        """A step of which nothing has shown whether time passed at it."""
        step, self._unconfirmed = self._unconfirmed, None
        return step

    def health(self) -> dict[str, Any]:
        fitted = self.fit.settled and not self.exact
        return {
            "state": "exact" if self.exact else "settled" if self.settled else "settling",
            "rate": self.fit.rate if fitted else None,
            "drift_ppm": (self.fit.rate / self.sfreq - 1) * 1e6 if fitted else None,
            "jitter": self.fit.jitter if fitted else None,
            "error": self.fit.error if fitted else None,
            "stamp_jumps": self.n_jumps,
        }

    def _extend(self) -> None:
        start = self._begin
        if self._pieces:
            start = max(int(min(self._pieces[-1].stop, self.n)), start)
        # Overlapping by a little keeps a time from falling between two lines.
        start = max(start - self.fit.tick, self._begin)
        if self._jumped and self._anchor and self.n - self._anchor[0] < _REFINE * self.sfreq:
            self._shift = self.fit.time_of(self._anchor[0]) - self._anchor[1]
        line = self.fit.line.shifted(-self._shift)
        self._pieces.append(_Piece(start, self.n + self.fit.tick, line))

    @property
    def unsummed_from(self) -> int:
        """Events from here on wait for late markers, and so can still be taken back."""
        return self.n - self._unsummed

    def _begin_losses(self) -> list[Break]:
        start, found = self.trusted, self.trusted
        if self._pieces:  # markers have been placed on a straight line
            start, found = max(self._begin, self.n - round(_REVIEWED * self.sfreq)), self.n
        self.fit.restart()
        self._pieces.clear()
        self.lossy, self._in_question = True, False
        self.losses.known = start - start % self.fit.tick
        return [Break(start, start, found)] * (found > 0) + self._follow_losses()

    def _follow_losses(self, final: bool = False) -> list[Break]:
        breaks: list[Break] = []
        for start, stop, line, off in self.losses.lines(final):
            line = line.shifted(-self._shift)
            back = self._pieces[-1].line.time_of(start) - line.time_of(start) if self._pieces else 0
            if back > max(_SMALLEST_JUMP, self.blur):
                return [*breaks, self.begin_again(start - self.fit.tick)]
            self._pieces.append(_Piece(start, stop, line))
            if off > self.blur:
                breaks.append(Break(start, stop, stop))
        return breaks + ([self.begin_again(self.losses.known)] if self.losses.ended else [])

    def _add_exact(self, stamps: np.ndarray, start: int) -> list[Break]:
        breaks: list[Break] = []
        done = 0
        if not self._pieces:
            self._pieces.append(_Piece(start, math.inf, Line(start, stamps[0], 1 / self.sfreq)))
        while True:
            piece = self._pieces[-1]
            late = stamps[done:] - piece.line.time_of(np.arange(start + done, self.n))
            off = np.flatnonzero(np.abs(late) > 0.5 / self.sfreq)
            if not off.size:
                return breaks
            done, size = done + int(off[0]), float(late[off[0]])
            piece.stop = at = start + done
            if size < 0:
                self._pieces.clear()
                self._tell_jump(size, at)
            else:
                self._tell_gap(size, at)
            self._pieces.append(_Piece(at, math.inf, Line(at, stamps[done], 1 / self.sfreq)))
            self.broken_at = self.n
            breaks.append(Break(at, at, at))

    def _take_step(self, step: Step, witnesses: Sequence[Witness]) -> Break:
        last, size = self._step, step.size
        counted = self._counted_loss >= max(step.start, self._begin + 1)
        wandered = bool(self._pieces) and not self.fit.settled
        if counted or wandered:
            self._jumped = False
        elif self._counter.reliable:
            self._jumped = abs(size) > _SMALLEST_JUMP
        elif last is None or abs(size + last.size) > _UNDONE * abs(size):
            self._jumped = -_CLOCK_RESET < size < -_SMALLEST_JUMP
        self._in_question = not (counted or wandered)
        if self._in_question and self._overruled(step, witnesses):
            self._jumped = not self._jumped
        jumped, self._step, self._anchor = self._jumped, step, None
        if self._pieces:
            self._anchor = step.start, self._pieces[-1].line.time_of(step.start)
        lost = size > 0 and not jumped
        if lost:
            self._gaps.append(step)
        else:
            self.losses.forget()
        if not lost:
            self._tell_jump(size, step.start, gradual=wandered)
        elif not counted:
            self._tell_gap(size, step.start)
        self._shift += size if jumped else 0.0
        if size < 0 and not jumped:
            self._pieces.clear()  # their times will come again
        self._begin, self.broken_at = max(step.stop, self._begin), self.n
        # Markers on a clock that went back have been placed before the step.
        early = round(min(max(-size, 0), 1) * self.sfreq)
        return Break(step.start - early, step.stop, self.n, lost or wandered)

    def _tell_gap(self, seconds: float, position: int) -> None:
        self.n_gaps += 1
        at = position / self.sfreq
        message = (
            f"About {span(seconds)} of EEG went missing at {at:.1f} s; events around it are "
            "left out. If this recurs, check the amplifier's link."
        )
        self._report.fault("gap", message, seconds=seconds, at=at)

    def _tell_jump(self, seconds: float, position: int, gradual: bool = False) -> None:
        self.n_jumps += 1
        at, way = position / self.sfreq, "forward" if seconds > 0 else "back"
        if gradual:
            message = (
                f"From {at:.1f} s on, the EEG brought {span(seconds)} more samples than its stamps "
                "allow; events there are left out."
            )
        else:
            message = (
                f"The EEG's stamps jumped {way} by {span(seconds)} at {at:.1f} s; "
                "markers around it are left out."
            )
        self._report.fault("stamp-jump", message, seconds=seconds, at=at)
