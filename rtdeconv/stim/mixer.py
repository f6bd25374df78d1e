"""Turns a program into blocks of sound, with each stimulus on its exact sample."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from rtdeconv.base.errors import RtdeconvError
from rtdeconv.stim.program import Program, Track, shortest_gap

_LET_FINISH = 0.1  # seconds; what has longer to go is faded out when told to stop
_FADE = 0.005


@dataclass(frozen=True)
class Onset:
    sample: int
    label: str


@dataclass
class _Voice:
    """Where one track has got to in its sequence."""

    intervals: Iterator[float]
    signs: np.random.Generator
    origin: int  # the sample that `position` counts from; a pause moves it on
    position: float = 0.0  # kept unrounded, so that a loop keeps its true period
    offset: int = 0  # `position` on the sample grid
    played: int = 0

    @property
    def due(self) -> int:
        return self.origin + self.offset

    def advance(self, track: Track, sfreq: float) -> None:
        self.position += next(self.intervals) * sfreq
        earliest = self.offset + shortest_gap(track.sequence, sfreq)
        self.offset = max(math.floor(self.position + 0.5), earliest)
        self.played += 1

    def sign(self, track: Track) -> float:
        match track.polarity:
            case "alternating":
                return 1.0 if self.played % 2 else -1.0
            case "random":
                return 1.0 if self.signs.random() < 0.5 else -1.0
        return 1.0 if track.polarity == "condensation" else -1.0


@dataclass
class _Playing:
    start: int
    samples: np.ndarray
    gains: np.ndarray  # left, right

    @property
    def stop(self) -> int:
        return self.start + self.samples.size


class Mixer:
    """Renders left, right and sync. The sound does not depend on how it is cut into blocks.

    Not thread-safe. It starts at most `count` stimuli, and none from the sample `until` on.
    """

    def __init__(self, program: Program, seed: int | None, count: int | None = None) -> None:
        self.program = program
        self.n_samples = 0
        self.n_stimuli = 0
        self.until = math.inf
        self._count = math.inf if count is None else count
        self._seeds = np.random.SeedSequence(seed)
        self._voices = self._start_voices(0)
        self._playing: list[_Playing] = []
        self._last_onset = -(2**62)
        self._sync_stop = 0
        self._limit = program.limit

    @property
    def exhausted(self) -> bool:
        return self.n_stimuli >= self._count or self.n_samples >= self.until

    @property
    def sounding_until(self) -> int:
        return max([self.n_samples, self._sync_stop, *(sound.stop for sound in self._playing)])

    def load(self, program: Program) -> None:
        """Play `program`, which has as many tracks as the last, from the next stimulus on."""
        old, self.program = self.program, program
        self._limit = np.maximum(self._limit, program.limit)
        if [t.sequence for t in old.tracks] != [t.sequence for t in program.tracks]:
            # The ceiling was checked for each set of intervals alone, so they must not overlap.
            gap = max(shortest_gap(track.sequence, program.sfreq) for track in program.tracks)
            self._voices = self._start_voices(max(self.sounding_until, self._last_onset + gap))

    def cut(self) -> int | None:
        """Fade out long sounds now. Returns the onset of the first one that was cut short."""
        sfreq = self.program.sfreq
        long = [s for s in self._playing if s.stop - self.n_samples > _LET_FINISH * sfreq]
        fade = np.linspace(1, 0, round(_FADE * sfreq))
        for sound in long:
            sound.samples = sound.samples[: self.n_samples - sound.start + fade.size].copy()
            sound.samples[-fade.size :] *= fade
        return min((sound.start for sound in long), default=None)

    def render(self, n: int, running: bool = True) -> tuple[np.ndarray, list[Onset]]:
        """The next `n` samples, shape (n, 3), and the stimuli that start in them.

        While not `running`, sounds ring out and the sequences wait where they are.
        """
        first, stop = self.n_samples, self.n_samples + n
        block = np.zeros((n, 3))
        block[: max(self._sync_stop - first, 0), 2] = self.program.sync_gain
        onsets = self._start_due(stop) if running else []
        if not running:
            for voice in self._voices:
                voice.origin += n
        for onset in onsets:
            self._sync_stop = onset.sample + self.program.sync_samples
            block[onset.sample - first : self._sync_stop - first, 2] = self.program.sync_gain
        for sound in self._playing:
            a, b = max(sound.start, first), min(sound.stop, stop)
            piece = sound.samples[a - sound.start : b - sound.start]
            block[a - first : b - first, :2] += piece[:, None] * sound.gains
        self._playing = [sound for sound in self._playing if sound.stop > stop]
        self.n_samples = stop
        # Programs are checked beforehand. This is for a fault in that check, and catches NaN too.
        if not (np.abs(block[:, :2]) <= self._limit * (1 + 1e-6)).all():
            raise RtdeconvError("The mix passed the level ceiling, so it was not played.")
        return block, onsets

    def _start_voices(self, origin: int) -> list[_Voice]:
        voices = []
        for track in self.program.tracks:
            timing, signs = map(np.random.default_rng, self._seeds.spawn(2))
            voices.append(_Voice(track.sequence.intervals(timing), signs, origin))
        return voices

    def _start_due(self, stop: int) -> list[Onset]:
        onsets = []
        while not self.exhausted:
            index, voice = min(enumerate(self._voices), key=lambda pair: pair[1].due)
            if voice.due >= min(stop, self.until):
                break
            track = self.program.tracks[index]
            gains = self.program.gains[index] * voice.sign(track)
            self._playing.append(_Playing(voice.due, track.sound.samples, gains))
            onsets.append(Onset(voice.due, track.label))
            self._last_onset = voice.due
            self.n_stimuli += 1
            voice.advance(track, self.program.sfreq)
        return onsets
