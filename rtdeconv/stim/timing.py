"""When a sound card's samples leave it, and when that cannot be known."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rtdeconv.base.clock import ClockFit

_WARM_UP = 0.6  # seconds of steady callbacks that decide whether to believe the DAC time
_LONGEST_DOUBT = 1.6  # seconds; the fit confirms a step sooner than this
_STALL = 0.5  # seconds with no callback, beyond the latency


@dataclass(frozen=True)
class Callback:
    """One block handed to the card."""

    count: int  # its first sample
    time: float  # LSL time of the call
    lead: float  # PortAudio's DAC time less its current time
    underflow: bool = False


@dataclass(frozen=True)
class Dropout:
    """Stimuli stamped in this span may have played at another time, or not at all."""

    start: float
    stop: float
    cause: str


class CardClock:
    """Fits the card's sample count to LSL time, and watches for dropouts.

    `latency` is the output latency that PortAudio reports, in seconds.
    """

    def __init__(self, sfreq: float, latency: float) -> None:
        self.fit = ClockFit(sfreq)
        self.ready = False  # stimuli may start; read by the audio thread
        self._sfreq, self._latency = sfreq, latency
        self._warming: list[Callback] | None = []
        self._fixed_lead: float | None = None  # in place of a DAC time that cannot be believed
        self._last: Callback | None = None
        self._last_plausible = 0
        self._good_until = 0.0  # no step can lie before this time
        self._resume_after = 0  # the fit must be trusted past this count
        self._stalled = False

    def time_of(self, sample: int) -> float:
        return float(self.fit.time_of(sample))

    def status(self) -> dict[str, Any]:
        if not self.fit.settled:
            return {"source": None, "jitter": None, "drift_ppm": None}
        return {
            "source": "dac" if self._fixed_lead is None else "callback",
            "jitter": self.fit.jitter,
            "drift_ppm": (self.fit.rate / self._sfreq - 1) * 1e6,
        }

    def observe(self, call: Callback) -> Dropout | None:
        """Take the next callback. A dropout is returned once, and stops the stimuli for a while."""
        self._last = call
        if self._warming is not None:
            self._warm_up(call, self._warming)
            return None
        # What was still in the buffer at a stall plays only now, so that is reported again.
        resumed, self._stalled = self._stalled, False
        was_ready = self.ready
        cause = "the sound card paused" if resumed else self._fault(call)
        if cause:
            self._resume_after = call.count
        steps = self._add(call)
        fit = self.fit
        doubted = fit.doubtful and call.count - fit.trusted > (_LONGEST_DOUBT + 0.25) * self._sfreq
        if steps:
            cause = cause or f"the sound shifted by {steps[-1].size * 1e3:.1f} ms"
        elif doubted or not fit.settled:
            cause = cause or "the sound card's timing became erratic"
        steady = fit.settled and fit.trusted > self._resume_after
        self.ready = steady and not (doubted if was_ready else fit.doubtful)
        dropout = None
        if cause and (was_ready or resumed):
            early = max([0.0, *(-step.size for step in steps)])
            start = call.time - self._latency if resumed else self._good_until - early
            dropout = Dropout(start, self._horizon(call.time), cause)
        if self.ready:
            self._good_until = self.time_of(fit.trusted)
        return dropout

    def check(self, now: float) -> Dropout | None:
        """Notice that the callbacks have stopped coming."""
        if not (self.ready and self._last and now - self._last.time > self._latency + _STALL):
            return None
        self._stalled = True
        return self.interrupt(now, "the sound card stopped taking sound")

    def interrupt(self, now: float, cause: str) -> Dropout:
        """Give up on everything since the last time that is known to be right."""
        self.ready = False
        return Dropout(self._good_until, self._horizon(now), cause)

    def _horizon(self, now: float) -> float:
        """A time by which all that the card has been given will have started."""
        lead = self._last.lead if self._last and self._plausible(self._last) else 0.0
        return now + max(self._latency, lead) + self._latency + 0.05

    def _plausible(self, call: Callback) -> bool:
        return 0 < call.lead < 4 * self._latency + 1.0

    def _fault(self, call: Callback) -> str:
        if self._fixed_lead is None and call.count - self._last_plausible > _STALL * self._sfreq:
            self._fixed_lead = self._latency
            self.fit.restart()
            return "the driver stopped giving usable times"
        if call.underflow:
            return "the driver reported an underflow"
        if self.ready and call.time > self.time_of(call.count):
            return "a block reached the sound card too late"
        return ""

    def _add(self, call: Callback) -> list[Any]:
        if self._fixed_lead is not None:
            return self.fit.add(call.count, call.time + self._fixed_lead)
        if not self._plausible(call):
            return []
        self._last_plausible = call.count
        return self.fit.add(call.count, call.time + call.lead)

    def _warm_up(self, call: Callback, calls: list[Callback]) -> None:
        if call.count < (self._latency + 0.1) * self._sfreq:
            return  # the buffer is being filled, all at once
        calls.append(call)
        if call.count - calls[0].count < _WARM_UP * self._sfreq:
            return
        self._fixed_lead = self._choose_lead(calls)
        self._warming = None
        for earlier in calls:
            self._add(earlier)

    def _choose_lead(self, calls: list[Callback]) -> float | None:
        """None if the DAC time is of use; else what to add to the time of each call."""
        usable = [call for call in calls if self._plausible(call)]
        leads = np.array([call.lead for call in usable])
        # Drivers give zero, a time on another clock, or one that leaves out the latency.
        if len(usable) < 0.8 * len(calls) or np.median(leads) < self._latency / 4:
            return self._latency
        late = np.array([call.time - call.count / self._sfreq for call in usable])
        with_dac, without = (np.ptp(np.percentile(x, [10, 70])) for x in (late + leads, late))
        return float(np.median(leads)) if with_dac > 2 * without + 2e-4 else None
