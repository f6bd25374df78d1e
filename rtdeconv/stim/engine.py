"""The stimulus engine: joins the mixer to a card, sends the markers and takes commands."""

import json
import math
import threading
from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np

from rtdeconv.base.errors import InputError, RtdeconvError
from rtdeconv.base.items import Notice
from rtdeconv.base.labels import NOTE_PREFIX
from rtdeconv.base.text import quote, suggest
from rtdeconv.stim.cards import Card, SilentCard
from rtdeconv.stim.classes import Choices
from rtdeconv.stim.metrics import BAND, sequence_warning
from rtdeconv.stim.mixer import Mixer, Onset
from rtdeconv.stim.program import Setup, check_program
from rtdeconv.stim.sequences import Loop
from rtdeconv.stim.timing import Dropout

COMMANDS = ("status", "start", "stop", "set")
_WATCHDOG = 1.0  # seconds without a `step`, after which no stimulus starts: it would go unmarked
_LONGEST_ENDING = 15.0  # seconds


class Engine:
    """Plays `choices` under the ceiling of `setup`. Call `step` every few milliseconds.

    Parameters
    ----------
    seed : int
        Fixes every random interval and polarity.
    paused : bool
        Wait for the ``start`` command.
    duration, count : float, int
        End after so many seconds, pauses included, or so many stimuli.
    band : (float, float)
        Hz; where a sequence is judged.
    """

    def __init__(
        self,
        choices: Choices,
        setup: Setup,
        *,
        seed: int,
        paused: bool = False,
        duration: float | None = None,
        count: int | None = None,
        band: tuple[float, float] = BAND,
    ) -> None:
        self._choices, self._setup, self._seed = choices, setup, seed
        self._duration, self._band = duration, band
        self._mixer = Mixer(check_program(choices.tracks(), setup), seed, count)
        # Guards the mixer. The main thread holds it only to swap things, never to compute or wait.
        self._lock = threading.Lock()
        self._outbox: deque[Onset] = deque()  # markers and notes, in the order of their samples
        self._playing = not paused
        self._announced = False
        self._described = ""
        self._source: str | None = None  # of the card's times, when last announced
        self._ending: tuple[int, float] | None = None  # the last sample of sound, and a deadline
        self._last_stamp = -math.inf
        self._n_dropouts = 0
        self._notices = self._warnings(choices)

    def start(
        self, card: Card, send: Callable[[str, float], None], clock: Callable[[], float]
    ) -> None:
        """Begin. `send` takes each marker's text and its stamp on `clock`."""
        self._card, self._send, self._clock = card, send, clock
        self._heartbeat = clock()
        card.start(self._render)

    def step(self) -> bool:
        """Send what is due. False once the last sound has played."""
        self._heartbeat = now = self._clock()
        dropouts = self._card.poll()
        while self._outbox:
            onset = self._outbox.popleft()
            stamp = self._card.time_of(onset.sample)
            if onset.label.startswith(NOTE_PREFIX):
                stamp = max(stamp if self._card.ready else now, self._last_stamp)
            self._push(onset.label, stamp)
        for dropout in dropouts:
            self._report(dropout)
        if self._card.failure:
            raise RtdeconvError(self._card.failure)
        if self._card.ready and self._playing and not self._announced:
            self._announce()
        if self._mixer.exhausted and self._ending is None:
            with self._lock:
                self._ending = (self._mixer.sounding_until, now + _LONGEST_ENDING)
        if self._ending is None:
            return True
        last, deadline = self._ending
        return self._card.ready and now < min(self._card.time_of(last), deadline)

    def finish(self) -> None:
        """Start no more stimuli. Keep calling `step` until it returns False."""
        self._silence()
        with self._lock:
            self._mixer.until = 0
        self._ending = None

    def take_notices(self) -> list[Notice]:
        notices, self._notices = self._notices, []
        return notices

    def handle(self, request: dict[str, Any]) -> dict[str, Any]:
        """Carry out a control command, or raise `InputError` with nothing changed."""
        arguments = dict(request)
        command = str(arguments.pop("command", ""))
        if command not in COMMANDS:
            raise InputError(
                f"The stimulus engine has no command {quote(command)}."
                f"{suggest(command, COMMANDS)} It takes {', '.join(COMMANDS)}."
            )
        if arguments and command != "set":
            raise InputError(f"{command} takes no arguments.")
        if command == "status":
            return self.status()
        if self._mixer.exhausted:
            raise InputError("The stimulus engine has played its last stimulus and is ending.")
        if command == "stop":
            self._silence()
            self._inform("stopped", "Stopped by a command.")
        warnings = []
        if command == "set":
            choices = self._choices.with_changes(arguments)
            program = check_program(choices.tracks(), self._setup)
            if choices.sequences != self._choices.sequences:
                warnings = self._warnings(choices)
            self._choices = choices
        playing = command == "start" or self._playing
        note = {"kind": "change", **self._settings(), "playing": playing}
        with self._lock:
            if command == "set":
                self._mixer.load(program)
            self._playing = playing
            note["from_stimulus"] = first = self._mixer.n_stimuli
            self._outbox.append(Onset(self._mixer.n_samples, NOTE_PREFIX + json.dumps(note)))
        self._announced = False
        self._notices += warnings
        return self.status() | {"from_stimulus": first, "warnings": [w.message for w in warnings]}

    def status(self) -> dict[str, Any]:
        return self._settings() | {
            "playing": self._playing,
            "settled": self._card.ready,
            "n_stimuli": self._mixer.n_stimuli,
            "n_dropouts": self._n_dropouts,
            "max_level": str(self._setup.ceiling),
            "device": None if isinstance(self._card, SilentCard) else self._card.name,
            "sfreq": self._setup.sfreq,
            "seed": self._seed,
            "clock": self._card.status(),
        }

    def _render(self, n: int) -> np.ndarray:
        """Runs on the audio thread."""
        alive = self._clock() - self._heartbeat < _WATCHDOG
        with self._lock:
            mixer, ready = self._mixer, self._card.ready
            if ready and self._duration is not None and mixer.until == math.inf:
                mixer.until = mixer.n_samples + self._duration * self._setup.sfreq
            block, onsets = mixer.render(n, self._playing and ready and alive)
            self._outbox.extend(onsets)
        return block

    def _silence(self) -> None:
        with self._lock:
            self._playing = False
            first, now = self._mixer.cut(), self._mixer.n_samples
        if first is not None:
            start, stop = self._card.time_of(first), self._card.time_of(now)
            self._report(Dropout(start, stop, "a long sound was cut short"))

    def _push(self, text: str, stamp: float) -> None:
        self._send(text, stamp)
        self._last_stamp = max(stamp, self._last_stamp)

    def _report(self, dropout: Dropout) -> None:
        tracks = self._mixer.program.tracks
        longest = max(track.sound.samples.size for track in tracks) / self._setup.sfreq
        if dropout.start - longest > self._last_stamp and not self._playing:
            return  # nothing was sounding
        self._n_dropouts += 1
        self._announced = False
        start, stop = dropout.start - longest, max(dropout.stop, self._last_stamp)
        note = {"kind": "dropout", "start": start, "stop": stop, "cause": dropout.cause}
        self._push(NOTE_PREFIX + json.dumps(note), max(self._clock(), self._last_stamp))
        message = f"Audio dropout: {dropout.cause}. {stop - start:.1f} s are marked unreliable."
        self._notices.append(Notice("dropout", message))

    def _inform(self, kind: str, message: str) -> None:
        self._notices.append(Notice(kind, message, "info"))

    def _warnings(self, choices: Choices) -> list[Notice]:
        found = (sequence_warning(s, *self._band) for s in dict.fromkeys(choices.sequences))
        return [Notice("sequence", message) for message in found if message]

    def _settings(self) -> dict[str, Any]:
        """A setting that differs between the classes is None; `classes` has each."""
        classes = [
            {
                "label": track.label,
                "sound": track.sound.name,
                "ear": track.ear,
                "level": track.level.value,
                "unit": track.level.unit,
                "intervals": str(track.sequence),
                "polarity": track.polarity,
            }
            for track in self._choices.tracks()
        ]
        shared = {
            key: value if all(entry[key] == value for entry in classes) else None
            for key, value in classes[0].items()
        }
        return shared | {"labels": [entry["label"] for entry in classes], "classes": classes}

    def _announce(self) -> None:
        self._announced = True
        tracks = self._mixer.program.tracks
        lines = [f"{t.label!r} ({t.ear}, {t.level}, {t.polarity}, {t.sequence})" for t in tracks]
        what = lines[0] if len(lines) == 1 else "\n  ".join([f"{len(lines)} classes:", *lines])
        again, self._described = what == self._described, what
        self._inform("playing", "Playing again." if again else f"Playing {what}")
        periods = [t.sequence.period for t in tracks if isinstance(t.sequence, Loop)]
        if periods and min(periods) < 2 and not again:
            self._inform(
                "loop",
                f"Keep the analysis window shorter than the loop, {min(periods) * 1e3:g} ms.",
            )
        source = self._card.status()["source"]
        if source == "callback" and self._source != source:
            message = (
                "The driver does not say reliably when sound leaves the card, so stamps may wander "
                "by a millisecond or more. For brainstem responses, use a loopback or another "
                "--device."
            )
            self._notices.append(Notice("timing", message))
        self._source = source
