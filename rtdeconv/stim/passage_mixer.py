"""Plays a passage: it waits where it is while stopped, so each event is heard and marked once."""

import itertools
import math
import threading
from collections import deque
from collections.abc import Iterator
from typing import Any

import numpy as np

from rtdeconv.base.errors import RtdeconvError
from rtdeconv.base.labels import with_amplitude
from rtdeconv.stim.mixer import FADE, Mixer, Onset
from rtdeconv.stim.passage import Passage
from rtdeconv.stim.program import Program
from rtdeconv.stim.sound_file import SoundFile

AHEAD = 20  # seconds that are kept in memory, to outlast a disk that has gone to sleep


def _alternating(pieces: Iterator[np.ndarray], file: SoundFile) -> Iterator[np.ndarray]:
    """Inverts the sound in a pause whenever one polarity has had more than its share."""
    sign, lead = 1.0, 0.0
    for piece in pieces:
        signs = np.full(len(piece), sign)
        if lead * sign > 0 and (at := file.stillest(piece)) is not None:
            sign = signs[at:] = -sign
        lead += signs @ piece**2
        yield piece * signs


class _Reader:
    """The sound over and over, with `rest` zeros after each pass, read ahead by a thread."""

    def __init__(self, passage: Passage, rest: int, alternate: bool) -> None:
        file = passage.file
        starts = itertools.chain([passage.start], itertools.repeat(0))
        pieces = (p for at in starts for p in itertools.chain(file.pieces(at), [np.zeros(rest)]))
        self._pieces = _alternating(pieces, file) if alternate else pieces
        self._ready: deque[np.ndarray] = deque()
        self._held = np.empty(0)
        self._failure: RtdeconvError | None = None
        self._thread: threading.Thread | None = None
        self._fill()

    def refill(self) -> None:
        if self._failure:
            raise self._failure
        if len(self._ready) < AHEAD and not (self._thread and self._thread.is_alive()):
            self._thread = threading.Thread(target=self._fill, daemon=True)
            self._thread.start()

    def peek(self, n: int) -> np.ndarray:
        """The next `n` samples, or as many as have been read."""
        while len(self._held) < n and self._ready:
            self._held = np.concatenate([self._held, self._ready.popleft()])
        return self._held[:n]

    def drop(self, n: int) -> None:
        self._held = self._held[len(self.peek(n)) :]

    def _fill(self) -> None:
        try:
            while len(self._ready) < AHEAD:
                self._ready.append(next(self._pieces))
        except RtdeconvError as error:
            self._failure = error


class PassageMixer(Mixer):
    """A `Mixer` whose tracks are the classes of `passage`.

    At a stop the next moment of sound fades out, unmarked. At the next start that same moment
    fades in, with its markers.

    Parameters
    ----------
    alternate : bool
        Invert the sound from pause to pause.
    stays : bool
        Wait in silence at the end, until a stop has rewound it.

    Attributes
    ----------
    position : int
        The sample of the sound that comes next.
    n_waits : int
        How often the sound has had to wait for its file.
    """

    def __init__(
        self, program: Program, passage: Passage, count: int | None, alternate: bool, stays: bool
    ) -> None:
        self.passage, self.position, self.n_waits, self._stays = passage, passage.start, 0, stays
        self._fade = round(FADE * program.sfreq)
        self._reader = _Reader(passage, self._fade, alternate)
        self._next = int(np.searchsorted(passage.onsets, passage.start))  # event
        self._since: int | None = None  # samples of sound since the last start
        self._tail = np.zeros((0, 2))  # what is still to fade out
        self._starved = False
        super().__init__(program, None, count)

    @property
    def exhausted(self) -> bool:
        return super().exhausted or not (self._left or self._stays)

    @property
    def sounding_until(self) -> int:
        return max(super().sounding_until, self.n_samples + self._fade)

    def status(self) -> dict[str, Any]:
        file = self.passage.file
        position = self.position / file.sfreq
        return {"name": file.path.name, "position": position, "seconds": file.seconds}

    def read_ahead(self) -> None:
        """Call this often, but not on the audio thread. Raises if the file has failed."""
        self._reader.refill()

    def load(self, program: Program) -> None:
        """Fade over to the level and the ear of `program`."""
        self._fade_out(0)
        self.program, self._limit = program, np.maximum(self._limit, program.limit)

    def cut(self) -> None:
        """Fade out now. No marked event is lost by that."""
        self._fade_out(0)
        if self._stays and not self._left:
            self._reader.drop(self._fade)
            self.position = self._next = 0

    @property
    def _left(self) -> int:
        return self.passage.file.n_samples - self.position

    def _mix(self, ears: np.ndarray, running: bool) -> list[Onset]:
        n = self._playable(len(ears)) if running and not self.exhausted else 0
        onsets = self._take_events(n)
        if self.n_stimuli >= self._count and onsets:
            n = onsets[-1].sample + 1 - self.n_samples
        if n:
            if self._since is None:  # the file's own beginning needs no fade
                self._since = 0 if self.position else self._fade
            ears[:n] = self._sound(n)
            self._reader.drop(n)
            self.position, self._since = self.position + n, self._since + n
        if n < len(ears):
            self._fade_out(n)
        ears[: len(self._tail)] += self._tail[: len(ears)]
        self._tail = self._tail[len(ears) :]
        return onsets

    def _playable(self, n: int) -> int:
        """Enough for a fade is always kept in hand."""
        n = math.ceil(min(n, self._left, self.until - self.n_samples))
        starved = len(self._reader.peek(n + self._fade)) < n + self._fade
        self.n_waits += starved and not self._starved
        self._starved = starved
        return 0 if starved else n

    def _take_events(self, n: int) -> list[Onset]:
        passage, shift, onsets = self.passage, self.n_samples - self.position, []
        while self._next < len(passage.onsets) and self.n_stimuli < self._count:
            if (sample := int(passage.onsets[self._next])) >= self.position + n:
                break
            label = self.program.tracks[passage.classes[self._next]].label
            text = with_amplitude(label, passage.amplitudes[self._next])
            onsets.append(Onset(sample + shift, text))
            self._next, self.n_stimuli = self._next + 1, self.n_stimuli + 1
        return onsets

    def _sound(self, n: int, rising: bool = True) -> np.ndarray:
        """The next samples in both ears, as far as they have faded in."""
        assert self._since is not None
        swell = np.minimum((self._since + rising * np.arange(n)) / self._fade, 1)
        sign = -1 if self.program.tracks[0].polarity == "rarefaction" else 1
        return np.outer(sign * swell * self._reader.peek(n), self.program.gains[0])

    def _fade_out(self, after: int) -> None:
        if self._since is None:
            return
        tail = np.zeros((max(after + self._fade, len(self._tail)), 2))
        falling = 1 - np.arange(self._fade)[:, None] / self._fade
        tail[after : after + self._fade] = falling * self._sound(self._fade, rising=False)
        tail[: len(self._tail)] += self._tail
        self._tail, self._since = tail, None
