"""Collects the pipeline's notices, and keeps a lasting fault from flooding the operator."""

from collections import Counter, defaultdict, deque
from typing import Any, Literal

from rtdeconv.base.items import Notice

Level = Literal["info", "warning", "error"]
_BURST, _PERIOD = 4, 30.0  # faults of one kind told within so many seconds


def span(seconds: float) -> str:
    """A duration in the unit that a person would choose."""
    size = abs(seconds)
    for unit, name in ((31_557_600, "years"), (86_400, "days"), (3600, "hours"), (60, "minutes")):
        if size >= 2 * unit:
            return f"{size / unit:.3g} {name}"
    return f"{size:.3g} s" if size >= 0.9995 else f"{size * 1e3:.3g} ms"


class Reporter:
    """Its time, `now`, is seconds of EEG received.

    Attributes
    ----------
    doubts : dict
        Why the current block's result may be wrong: a sentence for each kind of reason.
    """

    def __init__(self) -> None:
        self.now = 0.0
        self.faults: Counter[str] = Counter()
        self.doubts: dict[str, str] = {}
        self._notices: list[Notice] = []
        self._told: dict[str, deque[float]] = defaultdict(lambda: deque(maxlen=_BURST))
        self._once: set[tuple[str, str]] = set()
        self._excuse = (-1e9, "", "")

    def tell(self, kind: str, message: str, level: Level = "info", **details: Any) -> None:
        self._notices.append(Notice(kind, message, level, {"eeg_time": self.now, **details}))

    def once(
        self, kind: str, message: str, level: Level = "warning", key: str = "", **details: Any
    ) -> None:
        """Tell of a lasting condition the first time only. There must be few `key`s."""
        if (kind, key) not in self._once:
            self._once.add((kind, key))
            self.tell(kind, message, level, **details)

    def doubt(self, kind: str, message: str, level: Level = "warning", **details: Any) -> None:
        """Tell of it once in a block, and let that block's result say so."""
        if kind not in self.doubts:
            self.tell(kind, message, level, **details)
        self.doubts[kind] = message

    def fault(self, kind: str, message: str, **details: Any) -> None:
        """Count a fault, and tell of it unless several like it were just told."""
        self.faults[kind] += 1
        told = self._told[kind]
        if len(told) < _BURST or self.now - told[0] >= _PERIOD:
            told.append(self.now)
            self.tell(kind, message, "warning", count=self.faults[kind], **details)

    def excuse(self, reason: str, message: str) -> None:
        """Note why an onset was not counted, in case none is."""
        self._excuse = (self.now, reason, message)

    def excuse_since(self, time: float) -> tuple[str, str] | None:
        return self._excuse[1:] if self._excuse[0] >= time else None

    def take(self) -> list[Notice]:
        notices, self._notices = self._notices, []
        return notices
