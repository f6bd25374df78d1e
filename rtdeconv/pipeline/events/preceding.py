"""Sorts events by how long ago the stimulus before them came."""

import math
from bisect import bisect_left, insort
from collections import defaultdict

from rtdeconv.base.labels import Event, Gap
from rtdeconv.base.notes import Marked
from rtdeconv.base.stimulus import condition_in_words
from rtdeconv.pipeline.settings import Settings

OTHER = "after other intervals"
_ROUNDING = 1.5  # samples by which an interval may miss a range, as both its ends are rounded
_PAUSE, _SHORTEST_PAUSE = 5, 2.0  # times the longest range, and s: the sequence had stopped
_REMEMBERED = 64  # onsets in each ear or class, for events that come out of order


def _words(low: float, high: float) -> str:
    return f"after {round(low * 1e3, 3):g}-{round(high * 1e3, 3):g}ms"


class PrecedingIntervals:
    """The settings `by_interval` and `interval_since`. A range includes its lower end."""

    def __init__(self, settings: Settings, sfreq: float) -> None:
        ranges = sorted(settings.by_interval, reverse=True)
        self._ranges = [(low * sfreq, high * sfreq, _words(low, high)) for low, high in ranges]
        self._pause = max(_PAUSE * ranges[0][1], _SHORTEST_PAUSE) * sfreq
        self._settings = settings
        self._onsets: defaultdict[str, list[int]] = defaultdict(list)
        self._ears: dict[str, str | None] = {}

    def sort(self, events: list[Event]) -> tuple[list[Event], list[Gap]]:
        """The events with their `context`, and gaps that take the weight from each first one.

        After a pause the ear is rested, so that event is like no other.
        """
        places = [self._places(event.label) for event in events]
        for event, own in zip(events, places, strict=True):
            for place in own:
                insort(self._onsets[place], event.onset)
        found, firsts = [], list[Gap]()
        for event, own in zip(events, places, strict=True):
            interval = event.onset - max(self._before(place, event.onset) for place in own)
            if interval > self._pause:
                firsts.append((event.onset, event.onset + 1))
                interval = self._ranges[0][0]
            found.append(event._replace(context=self._range(interval)))
        for place in {place for own in places for place in own}:
            del self._onsets[place][:-_REMEMBERED]
        return found, firsts

    def _places(self, label: str) -> tuple[str, ...]:
        if self._settings.interval_since == "class":
            return (label,)
        if type(label) is Marked:
            ear = label.condition.ear
        elif (ear := self._ears.get(label, "")) == "":
            ear = self._ears[label] = condition_in_words(label, self._settings.stimulus).ear
        return (ear,) if ear == "left" or ear == "right" else ("left", "right")

    def _before(self, place: str, onset: int) -> float:
        onsets = self._onsets[place]
        return onsets[index - 1] if (index := bisect_left(onsets, onset)) else -math.inf

    def _range(self, interval: float) -> str:
        for slack in (1e-6, _ROUNDING):
            for low, high, words in self._ranges:
                if low - slack <= interval <= high + slack:
                    return words
        return OTHER
