"""A recorded file as live LSL streams. Their `Promises` say what the file knew."""

import contextlib
import json
import math
import threading
import time
import uuid
from collections import defaultdict, deque
from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from rtdeconv.base.clock import OffsetFit
from rtdeconv.base.description import Promises
from rtdeconv.base.errors import InputError
from rtdeconv.base.items import Chunk, ClockOffset, Item, Lost, Stream
from rtdeconv.base.labels import NOTE_PREFIX
from rtdeconv.base.lsl import load_pylsl
from rtdeconv.base.text import quote
from rtdeconv.sim.outlets import Outlets

MAX_SPEED = 100.0

# Seconds of real time.
_PIECE = 0.02  # between chunks
_LEAD = 0.5  # by which markers go ahead, so that none is late at speed
_PATIENCE = 5.0  # for a consumer of the markers, once the EEG has one
_SETTLE = 0.5  # between a consumer's arrival and the first sample
_LINGER = 1.5  # before closing; samples not yet pulled are lost with their outlet

_LONGEST_LEAD = 9.0  # s of the recording


class _Stopped(Exception):
    """The caller has asked to stop."""


def _shifted(markers: Chunk, shift: float) -> Chunk:
    """Markers on another clock. The engine's note of a dropout has times in its text, too."""
    data = markers.data.copy()
    for index, text in enumerate(data[0] if data.dtype == object else ()):
        if text.startswith(NOTE_PREFIX):
            with contextlib.suppress(
                ValueError, TypeError, KeyError, OverflowError, RecursionError
            ):
                note = json.loads(text.removeprefix(NOTE_PREFIX))
                note |= {name: note[name] + shift for name in ("start", "stop")}
                data[0, index] = NOTE_PREFIX + json.dumps(note)
    return Chunk(markers.stream, data, markers.stamps + shift)


class Replay:
    """Sends a recording's items at `speed` times the pace of its EEG.

    The streams are called `name` and ``name-markers``. With `wait`, nothing is sent until they
    have a consumer. `say` receives sentences for the user.
    """

    def __init__(
        self,
        name: str,
        stop: threading.Event,
        say: Callable[[str], None],
        speed: float = 1.0,
        wait: bool = True,
    ) -> None:
        if not 0.01 <= speed <= MAX_SPEED:
            raise InputError(f"The speed must be between 0.01 and {MAX_SPEED:g}, not {speed}.")
        self.seconds = 0.0  # of EEG sent
        self.n_markers = 0
        self._name, self._stop, self._say, self._speed, self._wait = name, stop, say, speed, wait
        self._clock = uuid.uuid4().hex
        self._outlets = Outlets(buffered=max(30, math.ceil(3 * speed)))
        self._streams: dict[int, Stream] = {}
        self._offsets: defaultdict[int, OffsetFit] = defaultdict(OffsetFit)
        self._eeg: deque[Chunk] = deque()
        self._markers: deque[Chunk] = deque()
        self._backlog = 0.0  # s of EEG read but not sent
        self._shift: float | None = None  # from the file's clock to ours
        self._due = 0.0
        self._unsettled = False  # something was sent since the last linger

    def run(self, items: Iterable[Item], tick: Callable[[], None] = lambda: None) -> None:
        """Send all of `items`, or until stopped; `tick` is called after each."""
        with contextlib.closing(self._outlets), contextlib.suppress(_Stopped):
            for item in items:
                self._take(item)
                tick()
            self._send_down_to(0.0)
            self._linger()

    def _take(self, item: Item) -> None:
        if self._stop.is_set():
            raise _Stopped
        if isinstance(item, Stream) and item.role:
            self._send_down_to(0.0)
            self._streams[item.id] = item
        elif isinstance(item, Lost) and item.stream in self._streams:
            self._send_down_to(0.0)
            self._linger()
            self._outlets.send(item)
            del self._streams[item.stream]
            self._markers = deque(c for c in self._markers if c.stream != item.stream)
        elif isinstance(item, ClockOffset):
            self._offsets[item.stream].add(item.time, item.offset)
        elif isinstance(item, Chunk) and item.stream in self._streams and item.stamps.size:
            stream = self._streams[item.stream]
            if stream.role == "markers":
                self._markers.append(item)
                return
            size = max(round(_PIECE * self._speed * stream.sfreq), 1)
            for start in range(0, len(item.stamps), size):
                piece = slice(start, start + size)
                self._eeg.append(Chunk(item.stream, item.data[:, piece], item.stamps[piece]))
            self._backlog += len(item.stamps) / stream.sfreq
            self._send_down_to(min(_LEAD * self._speed, _LONGEST_LEAD))

    def _send_down_to(self, backlog: float) -> None:
        while self._eeg and (self._backlog > backlog or not backlog):
            chunk = self._eeg.popleft()
            if self._shift is None:
                known = chunk.stamps[np.isfinite(chunk.stamps)]
                self._shift = load_pylsl().local_clock() - (known[0] if known.size else 0.0)
            stamps = chunk.stamps + self._shift
            self._open(float(stamps[0]))
            while self._markers:
                markers = self._markers.popleft()
                theirs, ours = self._offsets[markers.stream], self._offsets[chunk.stream]
                shift = self._shift + theirs.at(markers.stamps[0]) - ours.at(chunk.stamps[0])
                self._outlets.send(_shifted(markers, shift))
                self.n_markers += len(markers.stamps)

            seconds = len(stamps) / self._streams[chunk.stream].sfreq
            # After a hold-up, do not rush out more than a consumer can take.
            self._due = max(self._due, time.monotonic() - _LEAD / 2) + seconds / self._speed
            self._sleep(self._due - time.monotonic())
            self._outlets.send(replace(chunk, stamps=stamps))
            self._backlog -= seconds
            self.seconds += seconds
            self._unsettled = True

    def _open(self, first_stamp: float) -> None:
        new = [stream for stream in self._streams.values() if stream.id not in self._outlets]
        if not new:
            return
        # Markers first, so that whoever finds the EEG can find them too.
        for stream in sorted(new, key=lambda stream: stream.role == "eeg"):
            promises = replace(Promises.of(stream), clock=self._clock, exact=stream.exact)
            if stream.role == "eeg":
                shown = replace(stream, name=self._name, type="EEG")
                promises = replace(promises, first_stamp=repr(first_stamp) * stream.complete)
            else:
                shown = replace(stream, name=f"{self._name}-markers", type="Markers")
                promises = replace(promises, partial=not (stream.complete or stream.exact))
            self._outlets.send(shown, promises)
            self._say(f"Sending {quote(shown.name)}: {shown.type}, {len(shown.labels)} ch.")
        if self._wait:
            self._say("Waiting for a consumer, such as rtdeconv run.")
            self._wait_until(lambda: all(self._consumed("eeg")), math.inf)
            if not self._wait_until(lambda: all(self._consumed("markers")), _PATIENCE):
                self._say("Nothing takes the markers; going on without a consumer for them.")
            self._sleep(_SETTLE)
        self._say("Playing.")
        self._due = time.monotonic()

    def _consumed(self, role: str) -> list[bool]:
        return [self._outlets.has_consumer(s.id) for s in self._streams.values() if s.role == role]

    def _linger(self) -> None:
        if self._unsettled:
            self._unsettled = False
            self._wait_until(lambda: not any(self._consumed("eeg")), _LINGER)

    def _wait_until(self, condition: Callable[[], bool], timeout: float) -> bool:
        deadline = time.monotonic() + timeout
        while not condition():
            if time.monotonic() > deadline:
                return False
            self._sleep(0.02)
        return True

    def _sleep(self, seconds: float) -> None:
        if self._stop.wait(max(seconds, 0.0)):
            raise _Stopped
