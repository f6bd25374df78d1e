"""The virtual subject in real time: markers in over LSL, EEG out over LSL."""

import contextlib
import math
import threading
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from rtdeconv.base.description import Promises
from rtdeconv.base.items import Lost, Stream
from rtdeconv.base.labels import NOTE_PREFIX, to_label
from rtdeconv.base.lsl import load_pylsl
from rtdeconv.base.notes import UNREADABLE, EngineFollower, read_note
from rtdeconv.base.resolver import Resolver
from rtdeconv.base.text import quote
from rtdeconv.sim.outlets import Outlets
from rtdeconv.sim.rig import Rig

LAG = 0.25  # s behind real time, so that a marker comes before its sound is simulated

_TIMEOUT = 5.0
_SAME_CLOCK = 0.02  # s; a smaller offset is only LSL's error of measurement
_FARTHEST = 60.0  # s; a marker stamped farther than this from now is on some other clock
_TICK = 0.005


class Ears:
    """Hears every marker stream called `name`, also one that starts or restarts later."""

    def __init__(self, name: str, say: Callable[[str], None]) -> None:
        self._name, self._say = name, say
        self._pylsl = load_pylsl()
        self._resolver = Resolver(forget_after=3.0)
        self._threads: dict[str, threading.Thread] = {}
        self._heard: deque[tuple[float, str]] = deque(maxlen=100_000)
        self._closed = threading.Event()
        self._next_look = 0.0

    def take(self, now: float) -> list[tuple[float, str]]:
        """The stimuli announced since the last call: times on our clock, and labels."""
        if now >= self._next_look:
            self._next_look = now + 0.1
            self._threads = {uid: t for uid, t in self._threads.items() if t.is_alive()}
            for info in self._resolver.results():
                if info.name() == self._name and info.uid() not in self._threads:
                    thread = threading.Thread(target=self._listen, args=(info,), daemon=True)
                    self._threads[info.uid()] = thread
                    thread.start()
        return [self._heard.popleft() for _ in range(len(self._heard))]

    def close(self) -> None:
        self._closed.set()
        self._resolver.close()
        for thread in self._threads.values():
            thread.join(2 * _TIMEOUT)

    def _listen(self, info: Any) -> None:
        errors = self._pylsl.util
        with contextlib.suppress(errors.LostError, errors.TimeoutError, errors.InternalError):
            inlet = self._pylsl.StreamInlet(info, recover=False, as_numpy=True)
            inlet.open_stream(_TIMEOUT)
            self._say(f"Listening to {quote(self._name)}.")
            silent = "" if info.channel_format() == self._pylsl.cf_string else "0"
            described = Stream(0, "", "", 0, "", (), (), (), xml=inlet.info(_TIMEOUT).as_xml())
            engine = EngineFollower(Promises.of(described).classes)
            while not self._closed.is_set():
                values, stamps = inlet.pull_chunk(0.1, 1024, min_samples=1)
                if engine.held and self._pylsl.local_clock() > engine.held[0][0] + LAG / 2:
                    self._heard.extend(each[:2] for each in engine.release())
                if not len(stamps):
                    continue
                times = stamps + self._offset(inlet, stamps[-1])
                for time, label in zip(times, map(to_label, values[:, 0]), strict=True):
                    if label != silent:
                        self._heard.extend(each[:2] for each in _follow(engine, time, label))
        self._closed.wait(1.0)  # a closed outlet stays listed for a while

    def _offset(self, inlet: Any, stamp: float) -> float:
        # The first measurement takes longer than LAG; do not wait where the clocks seem to agree.
        try:
            offset = inlet.time_correction(0.0)
        except self._pylsl.util.TimeoutError:
            agree = abs(stamp - self._pylsl.local_clock()) < 1.0
            offset = 0.0 if agree else inlet.time_correction(_TIMEOUT)
        return 0.0 if abs(offset) < _SAME_CLOCK else offset


def _follow(engine: EngineFollower, time: float, text: str) -> list[tuple[float, str, Any]]:
    if not text.startswith(NOTE_PREFIX):
        return engine.marker(time, text)
    with contextlib.suppress(*UNREADABLE):
        if read_note(text)["kind"] in ("change", "classes"):
            return engine.note(text)
    return []


def run_live(
    rig: Rig,
    stop: threading.Event,
    say: Callable[[str], None],
    *,
    markers: str | None = None,
    intervals: tuple[float, float] | None = None,
    labels: Sequence[str] = ("click",),
    duration: float | None = None,
) -> None:
    """Send the rig's streams until `stop` is set or `duration` has passed.

    The subject hears the LSL stream named `markers`, or else the rig's own train of `intervals`.
    """
    clock = load_pylsl().local_clock
    end = rig.start + (duration or math.inf)
    with contextlib.ExitStack() as stack:
        outlets = stack.enter_context(contextlib.closing(Outlets()))
        ears = stack.enter_context(contextlib.closing(Ears(markers, say))) if markers else None
        warned = False
        while rig.now < end and not stop.wait(_TICK):
            now = clock()
            until = min(now - (LAG if ears else 0.0), rig.now + 1.0, end)
            if ears and (heard := ears.take(now)):
                usable = [(time, label) for time, label in heard if abs(time - now) < _FARTHEST]
                times = np.array([time for time, _ in usable])
                if not warned and (len(usable) < len(heard) or (times < rig.now).any()):
                    warned = True
                    say(
                        f"Warning: Markers came over {LAG} s after their stamps, or are not "
                        "stamped on the LSL clock. Their responses are incomplete."
                    )
                rig.play(times, [label for _, label in usable])
            if intervals:
                rig.play_clicks(until, intervals, labels)
            for item in rig.advance(until):
                outlets.send(item, Promises(true_stamps=rig.flawless))
                if isinstance(item, Stream):
                    rate = f" at {item.sfreq:g} Hz" if item.sfreq else ""
                    say(f"Sending {quote(item.name)}: {item.type}, {len(item.labels)} ch{rate}.")
                elif isinstance(item, Lost):
                    say("A stream is restarting.")
