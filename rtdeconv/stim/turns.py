"""Whose turn it is, where several sounds share one sequence."""

import itertools
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from rtdeconv.base.errors import InputError
from rtdeconv.base.text import argument, quote
from rtdeconv.core.options import MAX_CLASSES
from rtdeconv.stim.sequences import MAX_LOOP
from rtdeconv.stim.waveforms import Sound, is_file, load_sound

ROUNDING = 0.011  # by which probabilities may miss a sum of 1, as three times 0.33 do


@dataclass(frozen=True)
class Chance:
    """At random, with at least `spacing` of the most probable sound before any other."""

    probabilities: tuple[float, ...]
    spacing: int = 0

    def __post_init__(self) -> None:
        total = sum(self.probabilities)
        if len(self.probabilities) < 2 or min(self.probabilities) <= 0 or abs(total - 1) > ROUNDING:
            raise InputError(
                "Sounds that take turns need two or more probabilities above 0 that add up to 1, "
                f"such as 0.85,0.15. These add up to {total:g}."
            )
        if self._rare * (self.spacing + 1) > 1 + 1e-9:
            raise InputError(
                f"With {self.spacing} standards before each rare sound, at most "
                f"{1 / (self.spacing + 1):.1%} can be rare, not {self._rare:.1%}. Lower --spacing "
                "or the rare sounds' probability."
            )

    @property
    def _rare(self) -> float:
        return 1 - max(self.probabilities) / sum(self.probabilities)

    def order(self, rng: np.random.Generator) -> Iterator[int]:
        standard = int(np.argmax(self.probabilities))
        bounds = np.cumsum([p * (n != standard) for n, p in enumerate(self.probabilities)])
        # Raised to make up for the standards that the spacing puts in.
        chance = self._rare / (1 - self.spacing * self._rare)
        while True:
            yield from itertools.repeat(standard, self.spacing)
            while rng.random() >= chance:
                yield standard
            yield int(bounds.searchsorted(rng.random() * bounds[-1], "right"))


@dataclass(frozen=True)
class Rota:
    """In a given order, repeated without a break. Every sound has a turn in it."""

    turns: tuple[int, ...]

    @cached_property
    def probabilities(self) -> tuple[float, ...]:
        return tuple((np.bincount(self.turns) / len(self.turns)).round(6).tolist())

    def order(self, rng: np.random.Generator) -> Iterator[int]:
        return itertools.cycle(self.turns)


Turns = Chance | Rota


def parse_probabilities(lists: Sequence[str]) -> tuple[float, ...]:
    """From comma lists such as ``0.85,0.15`` or ``85%,15%``."""
    values = []
    for item in ",".join(lists).split(","):
        match = re.fullmatch(r"\s*(\d{1,3}(?:\.\d*)?|\.\d+)\s*(%?)\s*", item[:40])
        if not match or (value := float(match[1]) / (100 if match[2] else 1)) > 1:
            raise InputError(f"{quote(item)} is not a probability. Write it like 0.15 or 15%.")
        values.append(round(value, 6))
    return tuple(values)


Named = tuple[str | None, Sound]


def cast(labels: Sequence[str], sounds: Sequence[Named], sfreq: float) -> tuple[list[Named], Rota]:
    """The sounds that the `labels` of a sequence file ask for, and their order.

    A label is the name given to one of `sounds`, the sound's own name, or its number from 1. With
    no `sounds`, it is a sound that needs no file.
    """
    found: list[Named] = []
    turn_of = {}
    if len(labels) > MAX_LOOP or len(set(labels)) > MAX_CLASSES:
        raise InputError(f"It may hold {MAX_LOOP:,} rows with {MAX_CLASSES} labels at most.")
    for label in dict.fromkeys(labels):
        chosen = _meant(label, sounds, sfreq)
        chosen = next(
            (e for e in found if (e[0], e[1].name) == (chosen[0], chosen[1].name)), chosen
        )
        found += [chosen] * (chosen not in found)
        turn_of[label] = found.index(chosen)
    return found, Rota(tuple(turn_of[label] for label in labels))


def _meant(label: str, sounds: Sequence[Named], sfreq: float) -> Named:
    built_in = None
    with suppress(InputError):
        built_in = None if is_file(label) else load_sound(label, sfreq)
    own = Path(label).stem if is_file(label) else built_in.name if built_in else label
    for matches in (
        lambda _, name, sound: label == name,
        lambda _, name, sound: label.casefold() == (name or "").casefold(),
        lambda _, name, sound: own.casefold() == sound.name.casefold(),
        lambda number, name, sound: name is None and len(sounds) > 1 and label == str(number),
    ):
        for number, named in enumerate(sounds, 1):
            if matches(number, *named):
                return named
    if built_in and not sounds:
        return None, built_in
    if not label:
        raise InputError("A row has no label. Give each one.")
    raise InputError(
        f"The label {quote(label)} names none of the sounds. Give each label its sound, as in "
        f"--sound {argument(f'{label[:40]}=1000Hz')}."
    )
