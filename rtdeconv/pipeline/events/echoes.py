"""Markers that are sent more than once. Each copy would take its share of the response."""

from collections import deque

_SAME = 1e-4  # s; no two sounds of one class are so close, but by rare chance
_HABIT = 9e-4  # s; nor are they time and again
_SUSPECT = 5e-3  # s; pairs as close as this may be meant, as in a study of paired clicks
_RECENT, _OFTEN = 20, 0.4  # markers, and the share of them that makes a habit
_APART = 4  # times a pair's interval, which the other intervals of a habit exceed
_TEXTS = 1000  # remembered


class Echoes:
    """Judges each marker of a stream by the time since the last one of the same text."""

    def __init__(self) -> None:
        self._last: dict[str, float] = {}
        self._intervals: deque[float] = deque(maxlen=_RECENT)

    def is_echo(self, stamp: float, text: str) -> bool:
        interval = abs(stamp - self._last.pop(text, -float("inf")))
        self._last[text] = stamp
        if len(self._last) > _TEXTS:
            del self._last[next(iter(self._last))]
        self._intervals.append(interval)
        return interval <= _SAME or (interval < _HABIT and self._habit(0, _HABIT) is not None)

    @property
    def pairs(self) -> float | None:
        """The interval within pairs that are counted as two stimuli, though they may be one."""
        return self._habit(_HABIT, _SUSPECT) if len(self._intervals) == _RECENT else None

    def _habit(self, shortest: float, longest: float) -> float | None:
        close = sorted(each for each in self._intervals if shortest <= each < longest)
        if len(close) < _OFTEN * len(self._intervals):
            return None
        usual, others = close[len(close) // 2], [i for i in self._intervals if i >= longest]
        return usual if others and min(others) > _APART * usual else None
