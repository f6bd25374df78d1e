"""What the sounds so far do to the next one's response: its rate, and whose turn it is."""

import math
from collections import Counter, defaultdict

from rtdeconv.sim.response import Heard, read_label

_RESTED = 4.0  # s; after a longer pause the ear is as if it had heard nothing
_SHORTEST = 0.001  # s
_NEWEST = 0.4  # the newest interval's share in the running mean, so about five sounds count
_STEPS = 2  # rates are rounded to this many an octave, so that few waveforms are needed


class History:
    """Sounds adapt one another if they share ear and frequency, whatever their labels."""

    def __init__(self, adapts: bool) -> None:
        self._adapts = adapts
        self._places: dict[tuple[str, float | None], tuple[float, float]] = {}
        self._counts: defaultdict[Heard, Counter[tuple[Heard, float]]] = defaultdict(Counter)

    def add(self, time: float, label: str) -> tuple[Heard, float]:
        """Note a sound at `time` (s). Return it with its polarity, and its rate a second."""
        sound = read_label(label)
        place, counts = (sound.ear, sound.frequency), self._counts[sound]
        last, octaves = self._places.get(place, (-math.inf, -math.log2(_RESTED)))
        octaves -= _NEWEST * (octaves + math.log2(min(max(time - last, _SHORTEST), _RESTED)))
        self._places[place] = time, octaves
        played = sound._replace(polarity=sound.polarity or (-1, 1)[counts.total() % 2])
        state = played, 2 ** (round(octaves * _STEPS) / _STEPS) if self._adapts else 0.0
        counts[state] += 1
        return state

    def shares(self, label: str) -> dict[tuple[Heard, float], float]:
        """How often `add` has returned each answer for this label; before any, a rested ear."""
        sound = read_label(label)
        counts = self._counts.get(sound) or Counter({(sound, 0.0): 1})
        return {state: count / counts.total() for state, count in counts.items()}
