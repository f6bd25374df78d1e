"""Conditions from words, where markers carry none, and what the search for waves needs of one.

This is the only place that reads a label.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, Self

from rtdeconv.base.condition import EARS, MAX_WORDS, POLARITIES, UNITS, Condition
from rtdeconv.base.declare import NAME, Many
from rtdeconv.base.errors import InputError
from rtdeconv.base.labels import to_label
from rtdeconv.base.text import plain, quote

ANY_CLASS = "*"
Stated = Mapping[str, str] | None  # the setting `stimulus`: words by label

# Words stand apart, or are joined by underscores: "500Hz 60 dB nHL", "click_-40dBFS".
_START, _END = r"(?<![^\W_])(?<!\d[.,])", r"(?![^\W_])"
_NUMBER = r"\d{1,6}(?:\.\d{1,9})?"


def _word(pattern: str) -> re.Pattern[str]:
    return re.compile(f"{_START}(?:{pattern}){_END}", re.I)


_NAMED = re.compile(r"(?<!\S)sound:(\S{1,60})", re.I)
_SOUND = _word(rf"(?:(click|chirp|other)s?|({_NUMBER}) ?(k?)hz)(?: ({_NUMBER}ms))?")
_LEVEL = _word(r"([-+−]?\d{1,3}(?:\.\d+)?) ?db(?: ?(nhl|pe ?spl|fs|spl|hl|sl))?")
_OTHERS = {
    "ear": _word("|".join(EARS)),
    "polarity": _word("|".join(POLARITIES)),
    "intervals": _word(rf"{_NUMBER}-{_NUMBER}ms|{_NUMBER}ms"),
    "probability": _word(r"(?:100|\d\d?(?:\.\d{1,4})?)%"),
}
_UNITS = {unit[2:].lower(): unit for unit in UNITS}
# What to add to a level to get dB nHL; within 10 dB for clicks and tone pips.
_TO_NHL = {"dBnHL": 0.0, "dBHL": 0.0, "dBpeSPL": -30.0, "dBSPL": -30.0}
_TONES = (100.0, 20_000.0)  # Hz
_LOWEST_IN_LABEL = 250.0  # Hz; a label such as "40Hz" more likely names a rate


def _sound(found: re.Match[str], lowest: float) -> str | None:
    word, number, kilo, duration = found.groups()
    if number:
        hertz = float(number) * (1000 if kilo else 1)
        if not lowest <= hertz <= _TONES[1]:
            return None
        word = f"{hertz:g}Hz"
    return (word if number else word.lower()) + (f" {duration.lower()}" if duration else "")


def _level(text: str) -> tuple[float | None, str | None]:
    if len(found := _LEVEL.findall(text)) != 1:
        return None, None
    unit = _UNITS.get(found[0][1].lower().replace(" ", ""), "dB")
    return min(max(float(found[0][0].replace("−", "-")), -999), 999), unit


def _without(pattern: re.Pattern[str], text: str) -> str:
    parts = pattern.split(text)[:: pattern.groups + 1]
    return " ".join(filter(None, (part.strip(" ,_") for part in parts)))


@lru_cache(maxsize=1024)
def _read(text: str, lowest: float = _LOWEST_IN_LABEL) -> Condition:
    """From any text. What it says in two ways is unknown, and the other words are the `variant`."""
    parts: dict[str, Any] = {}
    if len(named := _NAMED.findall(text)) == 1 and named[0].isprintable():
        parts["sound"], text = named[0], _without(_NAMED, text)
    elif len(sounds := {_sound(found, lowest) for found in _SOUND.finditer(text)} - {None}) == 1:
        parts["sound"] = sounds.pop()
        text = _SOUND.sub(lambda found: "" if _sound(found, lowest) else found[0], text)
    parts["level"], parts["unit"] = _level(text)
    text = split_level(text)[0]
    for name, pattern in _OTHERS.items():
        if len(words := pattern.findall(text)) == 1 and words[0].isascii():
            parts[name], text = words[0].lower(), _without(pattern, text)
    if "probability" in parts:
        parts["probability"] = round(float(parts["probability"][:-1]) / 100, 6)
    return Condition(**parts, variant=plain(text).strip(" ,_")[:MAX_WORDS] or None)


def parse_condition(text: str) -> Condition:
    """From words such as ``"500Hz left 60dBnHL"``, all of which must make sense."""
    condition = _read(text, _TONES[0])
    if condition.variant or condition == Condition():
        raise InputError(
            f"{quote(text)} is not a stimulus. Give any of a sound (click, chirp, a tone of "
            f"{_TONES[0]:g}Hz to {_TONES[1] / 1000:g}kHz, or sound:NAME), an ear, a level, a "
            'polarity and intervals, once each: "500Hz left 60dBnHL alternating 15-30ms".'
        )
    return condition


def split_level(label: str) -> tuple[str, float | None]:
    """A label without the level that it names, and that level in its own unit."""
    if (level := _level(label)[0]) is None:
        return label, None
    return _without(_LEVEL, label), level


def _sources(label: str, stated: Stated) -> tuple[Condition, Condition, Condition]:
    """What is stated for this class, what its label says, and what is stated for all."""
    own, common = ((stated or {}).get(key) for key in (label, ANY_CLASS))
    first, last = (parse_condition(text) if text else Condition() for text in (own, common))
    return first, _read(label), last


def condition_in_words(label: str, stated: Stated) -> Condition:
    """The condition of a class whose markers carried none.

    Each part is as `stated` for this class, else as its label says, else as stated for all.
    """
    own, in_label, common = _sources(label, stated)
    if own.sound or own.level is not None:  # then the label is a mere name, such as a code
        in_label = replace(in_label, variant=None)
    known = (vars(source).items() for source in (common, in_label, own))
    return Condition(
        **{name: value for parts in known for name, value in parts if value is not None}
    )


@dataclass(frozen=True)
class Stimulus:
    """What decides where the waves are expected. Any part may be unknown, and then is None."""

    sound: str | None = None  # "click", "tone", "chirp" or "other"
    frequency: float | None = None  # Hz, of a tone
    level: float | None = None  # dB nHL

    @classmethod
    def of(cls, condition: Condition) -> Self:
        kind = (condition.sound or "").partition(" ")[0]
        sound = kind if kind in ("click", "chirp", "other") else None
        level, frequency = condition.nhl, condition.frequency
        if level is None and condition.level is not None and condition.unit in _TO_NHL:
            level = condition.level + _TO_NHL[condition.unit]
        return cls("tone" if frequency else sound, frequency, level)

    def over(self, other: "Stimulus") -> "Stimulus":
        """With the unknown parts taken from `other`."""
        source = self if self.sound else other
        level = other.level if self.level is None else self.level
        return Stimulus(source.sound, source.frequency, level)


def of_class(label: str, stated: Stated, played: Condition | None = None) -> Stimulus:
    """What is `stated` for this class, else what was `played`; else as `condition_in_words`.

    So words can still say what a sound file is like, or what a level in dBFS comes to.
    """
    own, in_label, common = map(Stimulus.of, _sources(label, stated))
    return own.over(Stimulus.of(played or Condition())).over(in_label).over(common)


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
            parse_condition(words := NAME.check(name, entry[1]))
            stated[to_label(entry[0])] = words
        return stated or None

    @staticmethod
    def _pair(entry: Any) -> Any:
        if not isinstance(entry, str):
            return entry
        label, _, words = entry.rpartition("=")
        return label.strip() or ANY_CLASS, words.strip()
