"""Turns a program into blocks of sound, with each stimulus on its exact sample."""

import itertools
import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from rtdeconv.base.errors import RtdeconvError
from rtdeconv.stim.program import Program, Track, shortest_gap, voices_of

_LET_FINISH = 0.1  # seconds; what has longer to go is faded out when told to stop
FADE = 0.005


@dataclass(frozen=True)
class Onset:
    sample: int
    label: str


@dataclass(eq=False)
class _Voice:
    """Where one sequence has got to, and the tracks that play in it."""

    tracks: list[Track]
    gains: np.ndarray  # (n_tracks, 2)
    intervals: Iterator[float]
    order: Iterator[int]
    signs: np.random.Generator
    origin: int  # the sample that `position` counts from; a pause moves it on
    position: float = 0.0  # kept unrounded, so that a loop keeps its true period
    offset: int = 0  # `position` on the sample grid
    last_onset: float = -math.inf
    played: Counter[int] = field(default_factory=Counter)  # by turn

    @property
    def due(self) -> int:
        return self.origin + self.offset

    def advance(self, sfreq: float) -> None:
        self.last_onset = self.due
        self.position += next(self.intervals) * sfreq
        earliest = self.offset + shortest_gap(self.tracks[0].sequence, sfreq)
        self.offset = max(math.floor(self.position + 0.5), earliest)

    def take_turn(self) -> tuple[int, str]:
        """Which track plays next, and in which polarity."""
        turn = next(self.order)
        self.played[turn] += 1
        match polarity := self.tracks[turn].polarity:
            case "alternating":
                return turn, "rarefaction" if self.played[turn] % 2 else "condensation"
            case "random":
                return turn, "condensation" if self.signs.random() < 0.5 else "rarefaction"
        return turn, polarity


def _timing(tracks: list[Track]) -> tuple[object, ...]:
    return tracks[0].sequence, tracks[0].turns


def _sounds(tracks: list[Track]) -> list[tuple[object, ...]]:
    return [(t.sound.name, t.sound.from_file, t.ear, t.level, t.polarity) for t in tracks]


@dataclass
class _Playing:
    start: int
    samples: np.ndarray
    gains: np.ndarray  # left, right
    voice: _Voice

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
        self._voices: list[_Voice] = []
        self._playing: list[_Playing] = []
        self._sync_stop = 0
        self._limit = program.limit
        self.load(program)

    @property
    def exhausted(self) -> bool:
        return self.n_stimuli >= self._count or self.n_samples >= self.until

    @property
    def sounding_until(self) -> int:
        return max([self.n_samples, self._sync_stop, *(sound.stop for sound in self._playing)])

    def load(self, program: Program) -> None:
        """Play `program` from the next stimulus on.

        A track that stays the same goes on undisturbed. One that differs from an old one in
        anything but its timing takes over that one's sequence. The ceiling was checked for each
        program alone, so whatever is new waits until the sounds that it replaces have ended.
        """
        self.program, old = program, list(self._voices)
        self._limit = np.maximum(self._limit, program.limit)
        members = voices_of(program.tracks)
        wanted = [[program.tracks[index] for index in indices] for indices in members]
        kept = [self._take_over(old, tracks, same=True) for tracks in wanted]
        replaced = (sound.stop for sound in self._playing if sound.voice not in kept)
        clear = max(replaced, default=self.n_samples)
        last = max((voice.last_onset for voice in old), default=-math.inf)
        self._voices = []
        for indices, tracks, voice in zip(members, wanted, kept, strict=True):
            if voice is None:
                if before := self._take_over(old, tracks, same=False):
                    voice = replace(before)  # a copy, so that its earlier sounds count as replaced
                else:
                    gap = shortest_gap(tracks[0].sequence, program.sfreq)
                    voice = self._new_voice(tracks, int(max(self.n_samples, last + gap)))
                voice.origin += max(clear - voice.due, 0)
            voice.tracks, voice.gains = tracks, program.gains[indices]
            self._voices.append(voice)

    def cut(self) -> int | None:
        """Fade out long sounds now. Returns the onset of the first one that was cut short."""
        sfreq = self.program.sfreq
        long = [s for s in self._playing if s.stop - self.n_samples > _LET_FINISH * sfreq]
        fade = np.linspace(1, 0, round(FADE * sfreq))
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
        onsets = self._mix(block[:, :2], running)
        for onset in onsets:
            self._sync_stop = onset.sample + self.program.sync_samples
            block[onset.sample - first : self._sync_stop - first, 2] = self.program.sync_gain
        self.n_samples = stop
        # Programs are checked beforehand. This is for a fault in that check, and catches NaN too.
        if not (np.abs(block[:, :2]) <= self._limit * (1 + 1e-6)).all():
            raise RtdeconvError("The mix passed the level ceiling, so it was not played.")
        return block, onsets

    def _mix(self, ears: np.ndarray, running: bool) -> list[Onset]:
        """Add the sound from `n_samples` on to `ears`."""
        first, stop = self.n_samples, self.n_samples + len(ears)
        onsets = self._start_due(stop) if running else []
        if not running:
            for voice in self._voices:
                voice.origin += len(ears)
        for sound in self._playing:
            a, b = max(sound.start, first), min(sound.stop, stop)
            piece = sound.samples[a - sound.start : b - sound.start]
            ears[a - first : b - first] += piece[:, None] * sound.gains
        self._playing = [sound for sound in self._playing if sound.stop > stop]
        return onsets

    @staticmethod
    def _take_over(old: list[_Voice], tracks: list[Track], same: bool) -> _Voice | None:
        """Take from `old` a voice with the timing of `tracks`, and if `same` with their sounds."""
        for voice in old:
            alike = not same or _sounds(voice.tracks) == _sounds(tracks)
            if alike and _timing(voice.tracks) == _timing(tracks):
                old.remove(voice)
                return voice
        return None

    def _new_voice(self, tracks: list[Track], origin: int) -> _Voice:
        timing, signs = map(np.random.default_rng, seeds := self._seeds.spawn(2))
        turns, choosing = tracks[0].turns, np.random.default_rng(seeds[0].spawn(1)[0])
        order = turns.order(choosing) if turns else itertools.repeat(0)
        intervals = tracks[0].sequence.intervals(timing)
        return _Voice(tracks, np.zeros((len(tracks), 2)), intervals, order, signs, origin)

    def _start_due(self, stop: int) -> list[Onset]:
        onsets = []
        while self._voices and not self.exhausted:
            voice = min(self._voices, key=lambda voice: voice.due)
            if voice.due >= min(stop, self.until):
                break
            turn, polarity = voice.take_turn()
            track = voice.tracks[turn]
            gains = voice.gains[turn] * (1.0 if polarity == "condensation" else -1.0)
            self._playing.append(_Playing(voice.due, track.sound.samples, gains, voice))
            onsets.append(Onset(voice.due, track.marker(polarity)))
            self.n_stimuli += 1
            voice.advance(self.program.sfreq)
        return onsets
