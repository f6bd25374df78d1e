"""The keys of ``[session]`` that the task `threshold` reads."""

import re
from dataclasses import dataclass
from functools import partial

from rtdeconv.base.declare import Number, Time, declared, setting
from rtdeconv.base.units import parse_number


def _parse_decibels(text: str) -> float:
    return parse_number(re.sub(r"(?i)db\s*$", "", text[:80]), "20 or 20dB")


_Decibels = partial(Number, metavar="DB", parse=_parse_decibels)


@dataclass(frozen=True, kw_only=True)
class ThresholdOptions:
    """Values may be text, as in a protocol."""

    bracket: float = setting(18.0, _Decibels(5, 60), "A search ends when its bracket is so narrow.")
    step: float = setting(5.0, _Decibels(2, 20), "Levels lie this far apart, from the first.")
    spread: float = setting(30.0, _Decibels(0, 200), "Most between sounds that share an ear.")
    depth: float = setting(65.0, _Decibels(10, 120), "How far below the first level to search.")
    crossover: float = setting(40.0, _Decibels(0, 120), "Least that the head takes off a sound.")
    patience: float = setting(3000.0, Time(1, 7200), "Longest time for one sound in one ear.")

    def __post_init__(self) -> None:
        for name, declaration in declared(self).items():
            assert declaration.kind
            value = declaration.check(name, declaration.kind.read(getattr(self, name)))
            object.__setattr__(self, name, value)
