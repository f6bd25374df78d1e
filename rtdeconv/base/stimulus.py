"""What a class's sound was, as far as the search for its waves needs to know."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Self

from rtdeconv.base.declare import NAME, Many
from rtdeconv.base.errors import InputError
from rtdeconv.base.labels import to_label
from rtdeconv.base.text import quote

ANY_CLASS = "*"
# Words stand apart, or are joined by underscores: "500Hz 60 dB nHL", "click_-40dBFS".
_START, _END = r"(?<![^\W_])(?<!\d[.,])", r"(?![^\W_])"
_SOUND = re.compile(rf"{_START}(?:(click|chirp|other)s?|(\d{{1,6}}(?:\.\d+)?) ?(k?)hz){_END}", re.I)
_LEVEL = re.compile(
    rf"{_START}([-+−]?\d{{1,3}}(?:\.\d+)?) ?db(?: ?(nhl|pe ?spl|fs|spl|hl|sl))?{_END}", re.I
)
_EAR = re.compile(rf"{_START}(?:left|right|both){_END}", re.I)
# What to add to a level to get dB nHL; within 10 dB for clicks and tone pips.
_TO_NHL = {"nhl": 0.0, "hl": 0.0, "pespl": -30.0, "spl": -30.0}
_TONES = (100.0, 20_000.0)  # Hz
_LOWEST_IN_LABEL = 250.0  # Hz; a label such as "40Hz" more likely names a rate


@dataclass(frozen=True)
class Stimulus:
    """Any part may be unknown, and then is None."""

    sound: str | None = None  # "click", "tone", "chirp" or "other"
    frequency: float | None = None  # Hz, of a tone
    level: float | None = None  # dB nHL

    @classmethod
    def in_label(cls, label: str, lowest: float = _LOWEST_IN_LABEL) -> Self:
        """From any text. What it does not say, or says in two ways, is unknown."""
        sounds = {
            (word.lower() or "tone", float(number) * (1000 if kilo else 1) if number else None)
            for word, number, kilo in _SOUND.findall(label)
        }
        sounds = {
            (s, hertz) for s, hertz in sounds if hertz is None or lowest <= hertz <= _TONES[1]
        }
        sound, frequency = sounds.pop() if len(sounds) == 1 else (None, None)
        level, unit = _level(label)
        known = level is not None and unit in _TO_NHL
        return cls(sound, frequency, (level or 0) + _TO_NHL[unit] if known else None)

    @classmethod
    def parse(cls, text: str) -> Self:
        """From words such as ``"500Hz 60dBnHL"``, all of which must make sense."""
        stimulus = cls.in_label(text, _TONES[0])
        n_known = (stimulus.sound is not None) + (_level(text)[0] is not None)
        rest, n_words = _SOUND.subn("", text)
        rest, n_levels = _LEVEL.subn("", rest)
        if _EAR.sub("", rest).strip(" ,_") or not 0 < n_known == n_words + n_levels:
            raise InputError(
                f"{quote(text)} is not a stimulus. Give a sound (click, chirp, other, or a tone of "
                f'{_TONES[0]:g}Hz to {_TONES[1] / 1000:g}kHz), a level or both: "500Hz 60dBnHL".'
            )
        return stimulus

    def over(self, other: "Stimulus") -> "Stimulus":
        """With the unknown parts taken from `other`."""
        source = self if self.sound else other
        level = other.level if self.level is None else self.level
        return Stimulus(source.sound, source.frequency, level)


def _level(text: str) -> tuple[float | None, str]:
    if len(found := _LEVEL.findall(text)) != 1:
        return None, ""
    return float(found[0][0].replace("−", "-")), found[0][1].lower().replace(" ", "")


def split_level(label: str) -> tuple[str, float | None]:
    """A label without the level that it names, and that level in its own unit."""
    if (level := _level(label)[0]) is None:
        return label, None
    return " ".join(filter(None, (part.strip(" ,_") for part in _LEVEL.split(label)[::3]))), level


def of_class(label: str, stated: Mapping[str, str] | None) -> Stimulus:
    """What is `stated` for this class, else what its label says, else what is stated for all."""
    stated = stated or {}
    return _combined(label, stated.get(label), stated.get(ANY_CLASS))


@lru_cache(maxsize=256)
def _combined(label: str, own: str | None, common: str | None) -> Stimulus:
    first, last = (Stimulus.parse(text) if text else Stimulus() for text in (own, common))
    return first.over(Stimulus.in_label(label)).over(last)


class Stimuli(Many):
    """The setting `stimulus`: words by label. Words with no label go under `ANY_CLASS`."""

    def __init__(self) -> None:
        super().__init__(NAME)
        self.metavar = "[LABEL=]WORDS"

    def read(self, value: Any) -> Any:
        return tuple(map(self._pair, super().read(value)))

    def check(self, name: str, value: Any) -> Any:
        stated = {}
        for entry in self.read(value):
            if not isinstance(entry, tuple | list) or len(entry) != 2:
                raise InputError(
                    f'{name} must be words such as "500Hz 60dBnHL", or a dict of them by label, '
                    f"not {repr(value)[:80]}."
                )
            Stimulus.parse(words := NAME.check(name, entry[1]))
            stated[to_label(entry[0])] = words
        return stated or None

    @staticmethod
    def _pair(entry: Any) -> Any:
        if not isinstance(entry, str):
            return entry
        label, _, words = entry.rpartition("=")
        return label.strip() or ANY_CLASS, words.strip()
