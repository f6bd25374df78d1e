"""Labels from markers, timing from a trigger channel. Positions are in samples."""

from bisect import bisect_left, insort
from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np

from rtdeconv.base.envelope import spread
from rtdeconv.pipeline.reporter import Reporter, span

_REACH = 0.5  # s; the largest delay between a marker and its trigger
_ENOUGH = 30  # triggers, which must also span ...
_SPAN, _LONGEST = 2.0, 5.0  # ... so many seconds; fewer will do after the second time
_MATCHED = 0.6  # share of the triggers that a delay must explain
_AS_GOOD = 0.9  # of the best delay's score; a sequence that repeats fits at several
_TOLERANCE, _WIDEST = 0.3, 0.05  # of the usual interval, and in s: a match is nearer than both
_CHANGED = 5  # misses of both kinds among the last 30, which show that the delay has changed


class Pairer:
    """Measures the delay from markers to triggers, then gives each trigger its marker's text.

    Parameters
    ----------
    merge : int
        Samples after a trigger in which another stimulus gives no trigger of its own.
    is_class : callable
        Whether a marker's text is that of a class.
    """

    def __init__(
        self, sfreq: float, merge: int, is_class: Callable[[str], bool], report: Reporter
    ) -> None:
        self._sfreq, self._merge, self._is_class, self._report = sfreq, merge, is_class, report
        self._triggers: deque[int] = deque(maxlen=50_000)
        self._markers: list[tuple[float, str]] = []
        self._delay: float | None = None
        self._tolerance = 0.0
        self._tried = -np.inf
        self._delays: deque[float] = deque(maxlen=200)
        self._failures: deque[str] = deque(maxlen=30)  # what was missing, or ""
        self._recent: deque[tuple[int, str]] = deque(maxlen=30)  # matched triggers
        self.ambiguous = False  # a longer delay would fit too
        self.n_matched = self.n_no_trigger = self.n_no_marker = 0

    @property
    def oldest(self) -> float | None:
        """The earliest position still to be decided."""
        heads = [self._triggers[0]] if self._triggers else []
        if self._markers:
            heads.append(int(self._markers[0][0] + min(self._delay or 0, 0)))
        return min(heads, default=None)

    def add_trigger(self, position: int) -> None:
        self._triggers.append(position)

    def add_marker(self, position: float, text: str) -> None:
        insort(self._markers, (position, text))

    def measure(self, now: int, final: bool = False) -> None:
        """Find the delay, if it is not known and there is enough to go by."""
        if self._delay is not None or not self._triggers or not self._markers:
            return
        waited = (now - max(self._triggers[0], self._markers[0][0])) / self._sfreq
        plenty = min(len(self._triggers), len(self._markers)) >= _ENOUGH
        if not final and waited < (_SPAN if plenty else _LONGEST):
            return
        if not final and now - self._tried < self._sfreq:
            return
        self._tried = now
        markers = np.array([position for position, _ in self._markers[-2000:]])
        triggers = np.array(self._triggers)[-150:]
        interval = float(np.median(np.diff(triggers))) if len(triggers) > 1 else np.inf
        tolerance = max(min(_TOLERANCE * interval, _WIDEST * self._sfreq), 1.5)
        some = triggers[:: max(len(triggers) // 7, 1)]
        delays = np.unique((some[:, None] - markers).round())
        delays = delays[np.abs(delays) <= _REACH * self._sfreq]
        if not delays.size:
            return
        errors = _to_nearest(triggers - delays[:, None], markers)
        scores: np.ndarray = np.maximum(1 - np.abs(errors) / tolerance, 0).sum(axis=1)
        if scores.max() < _MATCHED * min(len(triggers), int(np.sum(markers >= triggers[0]))):
            return
        good = np.flatnonzero(scores >= _AS_GOOD * scores.max())
        best = good[np.abs(delays[good]).argmin()]
        near = errors[best][np.abs(errors[best]) < tolerance]
        self._delay, self._tolerance = float(delays[best] + np.median(near)), tolerance
        self._failures.clear()
        self._delays.clear()
        delay, jitter = self._delay / self._sfreq, spread(near) / self._sfreq
        way = "follow" if delay >= 0 else "precede"
        message = f"Triggers {way} their markers by {span(delay)}, with {span(jitter)} of jitter."
        self.ambiguous = bool(np.ptp(delays[good]) > 2 * tolerance)
        if self.ambiguous:
            message += " The sequence repeats, so a longer delay would fit too: check the labels."
        level: Any = "warning" if self.ambiguous else "info"
        self._report.tell("trigger-delay", message, level, delay=delay, jitter=jitter)

    def decide(
        self, now: float, markers_until: float, give_up: float
    ) -> tuple[list[tuple[int, str]], list[float]]:
        """The labelled onsets, and the positions of stimuli that are unknown or uncertain.

        All triggers before `now` and all markers before `markers_until` have been added, and
        nothing before `give_up` can wait any longer.
        """
        events: list[tuple[int, str]] = []
        unknown: list[float] = []
        while self._delay is not None and self._triggers:
            expected = self._triggers[0] - self._delay
            low, high = expected - self._tolerance, expected + self._tolerance
            self._drop_markers(low, events, unknown)
            near = self._markers[: bisect_left(self._markers, (high, ""))]
            closed = len(near) < len(self._markers) or high < markers_until
            if not (closed or (high < now and any(self._is_class(text) for _, text in near))):
                break
            self._match(self._triggers.popleft(), near, events, unknown)
        if self._delay is not None and not self._triggers:
            self._drop_markers(now - self._delay - self._tolerance - 2, events, unknown)
        self._drop_markers(give_up, events, unknown)
        while self._triggers and self._triggers[0] < give_up:
            self._match(self._triggers.popleft(), [], events, unknown)
        return events, unknown

    def why_waiting(self) -> str | None:
        """Why there is no delay yet."""
        if self._delay is not None or not (self._triggers and self._markers):
            return None
        if self._tried == -np.inf:
            return "The delay from markers to triggers is being measured; they will be counted."
        return (
            f"Markers and triggers both come, but no delay within {span(_REACH)} has yet made "
            "them match. If this lasts, check that they belong to the same stimuli."
        )

    def health(self) -> dict[str, Any]:
        known = self._delay is not None and self._delays
        return {
            "delay": float(np.median(self._delays)) / self._sfreq if known else None,
            "jitter": spread(self._delays) / self._sfreq if known else None,
            "matched": self.n_matched,
            "missed_triggers": self.n_no_trigger,
            "missed_markers": self.n_no_marker,
        }

    def _match(self, trigger: int, near: list, events: list, unknown: list) -> None:
        self._failures.append("" if near else "marker")
        if not near:
            self.n_no_marker += 1
            unknown.append(trigger)
            message = "A trigger came without a marker; events around it are left out."
            self._report.fault("missed-marker", message)
            if min(map(self._failures.count, ("marker", "trigger"))) >= _CHANGED:
                self._delay = None
            return
        expected = trigger - (self._delay or 0)
        marker = min(near, key=lambda m: (not self._is_class(m[1]), abs(m[0] - expected)))
        self._markers.remove(marker)
        events.append((trigger, marker[1]))
        self._recent.append(events[-1])
        self._delays.append(trigger - marker[0])
        self.n_matched += 1
        if self.n_matched % 16 == 0:
            self._delay = float(np.median(self._delays))

    def _drop_markers(self, before: float, events: list, unknown: list) -> None:
        count = bisect_left(self._markers, (before, ""))
        for position, text in self._markers[:count]:
            position += self._delay or 0
            if not (self._is_class(text) or any(text == paired for _, paired in self._recent)):
                continue
            if any(-self._merge / 2 <= position - at <= self._merge for at, _ in self._recent):
                events.append((round(position), text))  # two sounds shared one trigger
                continue
            self.n_no_trigger += 1
            self._failures.append("trigger")
            unknown.append(position)
            message = "A marker came without a trigger; events around it are left out."
            self._report.fault("missed-trigger", message)
        del self._markers[:count]


def _to_nearest(values: np.ndarray, ordered: np.ndarray) -> np.ndarray:
    """Each value less the nearest of `ordered`."""
    return values - ordered[np.searchsorted((ordered[1:] + ordered[:-1]) / 2, values)]
