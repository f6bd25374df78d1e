"""The engine's markers and notes, on their way from the audio thread to the stream."""

import json
import math
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

from rtdeconv.base.notes import REPEAT, Classes, class_entries, write_note
from rtdeconv.stim.cards import Card
from rtdeconv.stim.mixer import Onset

_REPEAT_STOPPED = 1.0  # s; no marker waits for these


class Change(NamedTuple):
    """A command that took effect at `sample`."""

    sample: int
    note: str
    classes: Classes
    playing: bool


class Outbox:
    """Sends with stamps that never fall, and repeats the classes as `base.notes` says.

    Attributes
    ----------
    waiting : deque
        Onsets and changes, in the order of their samples. Any thread may append.
    promised : str
        The first classes, for the stream's description.
    last_stamp, last_sound : float
        Of whatever was sent last, and of the last stimulus.
    """

    def __init__(self, classes: Classes, playing: bool) -> None:
        self.waiting: deque[Onset | Change] = deque()
        self.promised = json.dumps(class_entries(classes))
        self.last_stamp = self.last_sound = self._told = -math.inf
        self._first = classes
        self._set(classes, playing)

    def open(self, card: Card, send: Callable[[str, float], None]) -> None:
        self._card, self._send = card, send

    def flush(self, now: float) -> None:
        while self.waiting:
            entry = self.waiting.popleft()
            stamp = self._card.time_of(entry.sample)
            if isinstance(entry, Onset):
                if self._repeating and stamp - self._told >= REPEAT:
                    self._repeat(stamp)
                self._push(entry.label, stamp)
                self.last_sound = stamp
                continue
            stamp = stamp if self._card.ready else now
            self._repeat(stamp)  # for a listener whose first markers still wait
            self.note(entry.note, stamp)
            self._set(entry.classes, entry.playing)
        if self._repeating and now - self._told >= (REPEAT if self._playing else _REPEAT_STOPPED):
            self._repeat(now)

    def note(self, text: str, stamp: float) -> None:
        self._push(text, max(stamp, self.last_stamp))

    def _set(self, classes: Classes, playing: bool) -> None:
        self._playing, self._repeating = playing, classes != self._first or not playing
        self._state = write_note("classes", playing=playing, classes=class_entries(classes))

    def _repeat(self, stamp: float) -> None:
        self.note(self._state, stamp)
        self._told = self.last_stamp

    def _push(self, text: str, stamp: float) -> None:
        self._send(text, stamp)
        self.last_stamp = max(stamp, self.last_stamp)
