"""What the sounds so far do to the next one's response: its rate, its polarity, its surprise."""

import math
from collections import Counter, defaultdict, deque

from rtdeconv.base.notes import Marked
from rtdeconv.sim.response import Heard, read_condition, read_label

_RESTED = 4.0  # s; after a longer pause the ear is as if it had heard nothing
_SHORTEST = 0.001  # s
_NEWEST = 0.4  # the newest interval's share in the running mean, so about five sounds count
_STEPS = 2  # rates are rounded to this many an octave, so that few waveforms are needed
_REMEMBERED = 40  # sounds, among which one may be the standard
_STANDARD = 0.7  # the share of them that makes it so
_APART = 0.15  # s; faster sounds fuse into one stream, and none stands out

State = tuple[Heard, float]  # a sound as it was heard, and its rate a second


class History:
    """Sounds adapt one another if they share ear and frequency, whatever their labels.

    A sound is deviant if it follows two of the standard and differs in kind, ear or level.
    """

    def __init__(self, adapts: bool) -> None:
        self._adapts = adapts
        self._places: dict[tuple[str, float | None], tuple[float, float]] = {}
        self._counts: defaultdict[Heard, Counter[State]] = defaultdict(Counter)
        self._played: dict[str, Heard] = {}  # by label, where a marker has said
        self._recent: deque[tuple[object, ...]] = deque(maxlen=_REMEMBERED)
        self._newest = -math.inf

    def add(self, time: float, label: str) -> State:
        """Note a sound at `time` (s). Return it with its polarity, and its rate a second."""
        if type(label) is Marked:
            sound = self._played[label] = read_condition(label.condition)
        else:
            sound = read_label(label)
        place, counts = (sound.ear, sound.frequency), self._counts[sound]
        last, octaves = self._places.get(place, (-math.inf, -math.log2(_RESTED)))
        octaves -= _NEWEST * (octaves + math.log2(min(max(time - last, _SHORTEST), _RESTED)))
        self._places[place] = time, octaves
        name = label.condition.sound if type(label) is Marked else None
        played = sound._replace(
            polarity=sound.polarity or (-1, 1)[counts.total() % 2],
            deviant=self._deviates(time, (name, sound.level, *place)),
        )
        state = played, 2 ** (round(octaves * _STEPS) / _STEPS) if self._adapts else 0.0
        counts[state] += 1
        return state

    def shares(self, label: str) -> dict[State, float]:
        """How often `add` has returned each answer for this label; before any, a rested ear."""
        sound = self._played.get(label) or read_label(label)
        counts = self._counts.get(sound) or Counter({(sound, 0.0): 1})
        return {state: count / counts.total() for state, count in counts.items()}

    def _deviates(self, time: float, kind: tuple[object, ...]) -> bool:
        recent, interval, self._newest = self._recent, time - self._newest, time
        if interval > _RESTED:
            recent.clear()
        deviant = (
            interval >= _APART
            and len(recent) >= _REMEMBERED // 4
            and kind != recent[-1] == recent[-2]
            and recent.count(recent[-1]) >= _STANDARD * len(recent)
        )
        recent.append(kind)
        return deviant
