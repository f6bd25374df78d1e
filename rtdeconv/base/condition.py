"""What a class is: the sound that its events were, and how it was played."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from numbers import Real
from typing import Any, Self

from rtdeconv.base.errors import InputError

EARS = ("left", "right", "both")
POLARITIES = ("rarefaction", "condensation", "alternating", "random")
# The engine plays the first four. The others come from other programs' markers.
UNITS = ("dBFS", "dBnHL", "dBpeSPL", "dBSPL", "dBHL", "dBSL", "dB")
MAX_WORDS = 200  # characters in any one part

_CHOICES = {"ear": EARS, "unit": UNITS, "polarity": POLARITIES}
_BOUNDS = {"level": (-999.0, 999.0), "nhl": (-999.0, 999.0), "probability": (0.0, 1.0)}
_TONE = re.compile(r"(\d+(?:\.\d+)?)Hz(?: [\d.e+-]+ms)?")


@dataclass(frozen=True)
class Condition:
    """What a class is. Any part may be unknown, and then is None.

    Attributes
    ----------
    sound : str
        As the engine names it: "click", "chirp", "1000Hz", "1000Hz 10ms" or a file's stem.
    ear : str
        "left", "right" or "both".
    level, unit : float, str
        Such as -45 and "dBFS", or 60 and "dBnHL".
    polarity : str
        "rarefaction", "condensation", "alternating" or "random".
    intervals : str
        Of its sequence, such as "15-30ms".
    probability : float
        Its share of the stimuli, where several sounds take turns in one sequence.
    nhl : float
        The level in dB nHL, where `unit` is another and a calibration gives it.
    variant : str
        Whatever else sets it apart, such as the other words of a label that was all there was.

    Examples
    --------
    >>> pip = Condition("1000Hz", "left", -45, "dBFS")
    >>> pip.label, pip.frequency
    ('1000Hz left -45dBFS', 1000.0)
    """

    sound: str | None = None
    ear: str | None = None
    level: float | None = None
    unit: str | None = None
    polarity: str | None = None
    intervals: str | None = None
    probability: float | None = None
    nhl: float | None = None
    variant: str | None = None

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if value is not None:
                object.__setattr__(self, name, _checked(name, value))

    @property
    def frequency(self) -> float | None:
        """Hz, if the sound is a tone."""
        tone = _TONE.fullmatch(self.sound or "")
        return float(tone[1]) if tone else None

    @property
    def level_text(self) -> str:
        """Such as "-45dBFS", or "" if the level is unknown."""
        return "" if self.level is None else f"{round(self.level, 2) + 0.0:g}{self.unit or 'dB'}"

    @property
    def label(self) -> str:
        """Sound, ear and level, as far as they are known."""
        return " ".join(filter(None, (self.sound, self.ear, self.level_text)))

    @property
    def series(self) -> Self:
        """The same without its level: equal for all the classes of one level series."""
        return replace(self, level=None, unit=None, nhl=None)

    def to_dict(self) -> dict[str, Any]:
        """Every part, as strict JSON.

        Examples
        --------
        >>> Condition("click", "left").to_dict()["ear"]
        'left'
        """
        return dict(vars(self))

    @classmethod
    def from_dict(cls, parts: Mapping[str, Any]) -> Self:
        """The inverse of `to_dict`. A bad value raises `InputError`; unknown keys are ignored.

        Parameters
        ----------
        parts : dict
            Any of the attributes.

        Examples
        --------
        >>> Condition.from_dict({"sound": "click", "level": 60, "unit": "dBnHL"}).label
        'click 60dBnHL'
        """
        if not isinstance(parts, Mapping):
            raise InputError(f"A condition is a table of its parts, not {repr(parts)[:80]}.")
        return cls(**{name: parts.get(name) for name in PARTS})


PARTS = tuple(part.name for part in fields(Condition))
NUMBERS = tuple(_BOUNDS)  # the parts that are not texts


def words_apart(condition: Condition, others: Iterable[Condition]) -> str:
    """The words for those parts of a condition in which any of the `others` differs."""

    def words(each: Condition) -> list[str | None]:
        share = None if each.probability is None else f"{each.probability * 100:g}%"
        parts = each.sound, each.ear, each.level_text, each.polarity, each.intervals
        return [*parts, share, each.variant]

    columns = zip(words(condition), *map(words, others), strict=True)
    return " ".join(own for own, *theirs in columns if own and set(theirs) - {own})


def distinct_labels(labels: Sequence[str], conditions: Sequence[Condition]) -> list[str]:
    """Where labels are equal, each gains the words that set its condition apart."""
    pairs = list(zip(labels, conditions, strict=True))
    return [
        f"{label} {words_apart(condition, (c for same, c in pairs if same == label))}".rstrip()
        for label, condition in pairs
    ]


def common_parts(one: Condition, other: Condition) -> Condition:
    """What is left of two conditions whose events are summed together."""
    parts = {name: part for name, part in vars(one).items() if part == getattr(other, name)}
    if not parts.keys() >= {"level", "unit"}:
        parts |= {"level": None, "unit": None}
    return Condition(**parts)


def _checked(name: str, value: Any) -> Any:
    if name in _BOUNDS:
        low, high = _BOUNDS[name]
        number = isinstance(value, Real) and not isinstance(value, bool)
        if number and low <= value <= high and math.isfinite(value):
            return float(value) + 0.0
        wanted = f"a number from {low:g} to {high:g}"
    elif name in _CHOICES:
        if isinstance(value, str) and value in _CHOICES[name]:
            return str(value)
        wanted = "one of " + ", ".join(_CHOICES[name])
    elif isinstance(value, str) and 0 < len(value) <= MAX_WORDS and value.isprintable():
        return str(value)
    else:
        wanted = f"1 to {MAX_WORDS} printable characters"
    raise InputError(f"A condition's {name} must be {wanted}, not {repr(value)[:80]}.")
