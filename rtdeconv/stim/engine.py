"""The stimulus engine: joins the mixer to a card, sends the markers and takes commands."""

import math
import threading
from collections.abc import Callable
from typing import Any

import numpy as np

from rtdeconv.base.condition import PARTS
from rtdeconv.base.errors import InputError, RtdeconvError
from rtdeconv.base.items import Notice
from rtdeconv.base.notes import write_note
from rtdeconv.base.text import quote, suggest
from rtdeconv.stim.cards import Card, SilentCard
from rtdeconv.stim.changes import with_changes
from rtdeconv.stim.classes import Choices, classes_of
from rtdeconv.stim.metrics import BAND, sequence_warning
from rtdeconv.stim.mixer import Mixer
from rtdeconv.stim.outbox import Change, Outbox
from rtdeconv.stim.passage_mixer import PassageMixer
from rtdeconv.stim.program import Program, Setup, Track, check_program
from rtdeconv.stim.sequences import Loop
from rtdeconv.stim.timing import Dropout

COMMANDS = ("status", "start", "stop", "set")
_WATCHDOG = 1.0  # seconds without a `step`, after which no stimulus starts: it would go unmarked
_ABANDONED = 1.5  # seconds without a request, after which an engine on standby stops its sound
_LONGEST_ENDING = 15.0  # seconds


class Engine:
    """Plays `choices` under the ceiling of `setup`. Call `step` every few milliseconds.

    Parameters
    ----------
    seed : int
        Fixes every random interval and polarity.
    paused : bool
        Wait for the ``start`` command.
    standby : bool
        Serve a program: begin `paused` with no class, which ``set`` or else ``start`` will bring,
        and stop the sound when requests cease.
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
        standby: bool = False,
        duration: float | None = None,
        count: int | None = None,
        band: tuple[float, float] = BAND,
    ) -> None:
        self._choices, self._setup, self._seed = choices, setup, seed
        self._duration, self._band = duration, band
        self._first, self._standby = choices, standby
        tracks = () if standby else choices.tracks()
        program, self._player = check_program(tracks, setup), None
        if passage := choices.sounds[0].passage:
            alternate = choices.polarity == "alternating"
            self._player = PassageMixer(program, passage, count, alternate, stays=standby)
        self._mixer = self._player or Mixer(program, seed, count)
        self._classes = classes_of(tracks, setup.calibration)
        # Guards the mixer. The main thread holds it only to swap things, never to compute or wait.
        self._lock = threading.Lock()
        self._playing = not (paused or standby)
        self._outbox = Outbox(self._classes, self._playing)
        self._announced = False
        self._described = ""
        self._source: str | None = None  # of the card's times, when last announced
        self._ending: tuple[int, float] | None = None  # the last sample of sound, and a deadline
        self._n_dropouts = self._n_waits = 0
        self._notices = self._warnings(tracks, ())

    @property
    def promised(self) -> str:
        """Its first classes, which the description of its stream must hold."""
        return self._outbox.promised

    @property
    def continuous(self) -> bool:
        """Whether it plays a running sound, whose events may pause at any time."""
        return self._player is not None

    def start(
        self, card: Card, send: Callable[[str, float], None], clock: Callable[[], float]
    ) -> None:
        """Begin. `send` takes each marker's text and its stamp on `clock`."""
        self._card, self._clock = card, clock
        self._heartbeat = self._asked = clock()
        self._outbox.open(card, send)
        card.start(self._render)

    def step(self) -> bool:
        """Send what is due. False once the last sound has played."""
        self._heartbeat = now = self._clock()
        if self._standby and self._playing and now - self._asked > _ABANDONED:
            self._silence()
            self._change(None, playing=False)
            message = f"Stopped, because no request has come for {_ABANDONED:g} s (--standby)."
            self._notices.append(Notice("stopped", message))
        dropouts = self._card.poll()
        self._outbox.flush(now)
        for dropout in dropouts:
            self._report(dropout)
        if self._card.failure:
            raise RtdeconvError(self._card.failure)
        if self._player:
            self._feed(self._player)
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
        arguments, self._asked = dict(request), self._clock()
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
        warnings, program = [], None
        if command == "set" or (command == "start" and not self._classes):
            choices = self._choices
            if command == "set":
                choices = with_changes(choices, self._first, arguments, self._setup.sfreq)
            program = check_program(choices.tracks(), self._setup)
            warnings = self._warnings(program.tracks, self._mixer.program.tracks)
            self._classes = classes_of(program.tracks, self._setup.calibration)
            self._choices = choices
        first = self._change(program, playing=command == "start" or self._playing)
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
            "file": self._player and self._player.status(),
        }

    def _render(self, n: int) -> np.ndarray:
        """Runs on the audio thread."""
        alive = self._clock() - self._heartbeat < _WATCHDOG
        with self._lock:
            mixer, ready = self._mixer, self._card.ready
            if ready and self._duration is not None and mixer.until == math.inf:
                mixer.until = mixer.n_samples + self._duration * self._setup.sfreq
            block, onsets = mixer.render(n, self._playing and ready and alive)
            self._outbox.waiting.extend(onsets)
        return block

    def _feed(self, player: PassageMixer) -> None:
        player.read_ahead()
        if self._n_waits != (n_waits := player.n_waits):
            self._n_waits = n_waits
            message = "The sound waits for its file, and loses no event. Put that on a local disk."
            self._notices.append(Notice("slow-file", message))

    def _change(self, program: Program | None, playing: bool) -> int:
        """Return the number of the first stimulus that it holds for."""
        settings = self._settings()
        with self._lock:
            if program:
                self._mixer.load(program)
            self._playing, first = playing, self._mixer.n_stimuli
            note = write_note("change", **settings, playing=playing, from_stimulus=first)
            self._outbox.waiting.append(Change(self._mixer.n_samples, note, self._classes, playing))
        self._announced = False
        return first

    def _silence(self) -> None:
        with self._lock:
            self._playing = False
            first, now = self._mixer.cut(), self._mixer.n_samples
        if first is not None:
            self._outbox.flush(self._clock())
            start, stop = self._card.time_of(first), self._card.time_of(now)
            cause = "a long sound was cut short"
            note = write_note("dropout", start=start, stop=stop, cause=cause, asked=True)
            self._outbox.note(note, self._clock())

    def _report(self, dropout: Dropout) -> None:
        sizes = (track.sound.samples.size for track in self._mixer.program.tracks)
        longest, outbox = max(sizes, default=0) / self._setup.sfreq, self._outbox
        if dropout.start - longest > outbox.last_sound and not self._playing:
            return  # nothing was sounding
        self._n_dropouts += 1
        self._announced = False
        start, stop = dropout.start - longest, max(dropout.stop, outbox.last_sound)
        note = write_note("dropout", start=start, stop=stop, cause=dropout.cause)
        outbox.note(note, self._clock())
        message = f"Audio dropout: {dropout.cause}. {stop - start:.1f} s are marked unreliable."
        self._notices.append(Notice("dropout", message))

    def _inform(self, kind: str, message: str) -> None:
        self._notices.append(Notice(kind, message, "info"))

    def _warnings(self, tracks: tuple[Track, ...], before: tuple[Track, ...]) -> list[Notice]:
        known = {track.sequence for track in before}
        new = dict.fromkeys(track.sequence for track in tracks if track.sequence not in known)
        found = (sequence_warning(each, *self._band) for each in new if not self._player)
        return [Notice("sequence", message) for message in found if message]

    def _settings(self) -> dict[str, Any]:
        """A setting that differs between the classes is None; `classes` has each."""
        classes = [{"label": label, **each.to_dict()} for label, each in self._classes.items()]
        values = {key: {entry[key] for entry in classes} for key in ("label", *PARTS)}
        shared = {key: found.pop() if len(found) == 1 else None for key, found in values.items()}
        return shared | {"labels": list(self._classes), "classes": classes}

    def _announce(self) -> None:
        self._announced = True
        tracks = self._mixer.program.tracks
        lines = [
            f"{label!r} ({each.ear}, {each.level_text}, {each.polarity}, {each.intervals}"
            + (f", {each.probability * 100:.3g}%)" if each.probability else ")")
            for label, each in self._classes.items()
        ]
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
