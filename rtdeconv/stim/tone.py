"""The steady reference tone that a sound level meter is read against."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from rtdeconv.stim.cards import SoundCard
from rtdeconv.stim.output_plan import OutputPlan
from rtdeconv.stim.waveforms import check_frequency

_RISE = 0.5  # seconds; time to react if it is louder than expected
_FALL = 0.02
_LATENCY = 0.1


class Tone:
    """A sine in one ear that fades in, and fades out by `duration` seconds."""

    def __init__(
        self, ear: str, frequency: float, dbfs: float, sfreq: float, duration: float
    ) -> None:
        check_frequency(frequency, sfreq)
        self.sfreq = sfreq
        self._column = ("left", "right").index(ear)
        self._frequency, self._peak = frequency, 10 ** (dbfs / 20)
        self._count, self._end = 0, duration

    @property
    def ended(self) -> bool:
        return self._count > self._end * self.sfreq

    def render(self, n: int) -> np.ndarray:
        times = (self._count + np.arange(n)) / self.sfreq
        self._count += n
        envelope = np.clip(np.minimum(times / _RISE, (self._end - times) / _FALL), 0, 1)
        block = np.zeros((n, 3))
        block[:, self._column] = self._peak * envelope * np.sin(2 * np.pi * self._frequency * times)
        return block

    def fade_out(self) -> None:
        self._end = min(self._end, self._count / self.sfreq + _FALL)


@contextmanager
def playing(tone: Tone, plan: OutputPlan) -> Iterator[SoundCard]:
    """Play `tone` for the length of a ``with`` block."""
    card = SoundCard(plan, _LATENCY, time.perf_counter)
    try:
        card.start(tone.render)
        yield card
    finally:
        tone.fade_out()
        time.sleep(2 * _LATENCY + _FALL)
        card.close()
