"""The operator's choices, the labelled classes that follow from them, and remote changes."""

import itertools
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from rtdeconv.base.errors import InputError
from rtdeconv.base.labels import NOTE_PREFIX
from rtdeconv.core.options import MAX_CLASSES
from rtdeconv.stim.levels import Level, parse_ear, parse_level
from rtdeconv.stim.program import Track
from rtdeconv.stim.sequences import Loop, Sequence, parse_sequence
from rtdeconv.stim.waveforms import Sound

MAX_LABEL = 60
_WORDS = {"ear": r"left|right|both", "level": r"[-+]?[\d.]+dB(FS|peSPL|nHL)"}


def parse_label(value: object) -> str:
    if isinstance(value, bool) or not isinstance(value, str | int):
        raise InputError("A label must be text.")
    label = str(value).strip()
    if not (0 < len(label) <= MAX_LABEL and label.isprintable()) or label.startswith(NOTE_PREFIX):
        raise InputError(
            f"A label must be 1 to {MAX_LABEL} printable characters, and may not start with "
            f"{NOTE_PREFIX!r}."
        )
    return label


@dataclass(frozen=True)
class Choices:
    """Every combination of a sound, an ear and a level is one class."""

    sounds: tuple[Sound, ...]
    ears: tuple[str, ...]
    levels: tuple[Level, ...]
    sequences: tuple[Sequence, ...]  # one for all classes, or one each
    polarity: str | None = None  # None: rarefaction, but a file as it is stored
    label: str | None = None
    changed: frozenset[str] = frozenset()  # of "ear" and "level": what labels must now spell out

    def tracks(self) -> tuple[Track, ...]:
        count = len(self.sounds) * len(self.ears) * len(self.levels)
        if not 1 <= count <= MAX_CLASSES:
            raise InputError(f"These choices make {count} classes; the limit is {MAX_CLASSES}.")
        combinations = itertools.product(self.sounds, self.ears, self.levels)
        tracks = tuple(
            Track(
                self._label(sound, ear, level),
                sound,
                ear,
                level,
                sequence,
                self.polarity or ("condensation" if sound.from_file else "rarefaction"),
            )
            for (sound, ear, level), sequence in zip(combinations, self._each(count), strict=True)
        )
        labels = [track.label for track in tracks]
        if twice := [label for label in labels if labels.count(label) > 1]:
            raise InputError(f"Two classes would share the label {twice[0]!r}. Give each once.")
        return tracks

    def with_changes(self, changes: Mapping[str, Any]) -> "Choices":
        """The choices after a remote ``set``. Never reads a file."""
        if not changes or set(changes) - {"level", "ear", "intervals", "label"}:
            raise InputError("set takes one or more of level, ear, intervals and label.")
        new, changed = self, set(self.changed)
        for key, values in (("level", self.levels), ("ear", self.ears)):
            if key in changes and len(values) > 1:
                raise InputError(f"The classes differ in {key}, so one {key} would merge them.")
        if "level" in changes:
            new = replace(new, levels=(parse_level(changes["level"], self.levels[0].unit),))
        if "ear" in changes:
            new = replace(new, ears=(parse_ear(changes["ear"]),))
        if "intervals" in changes:
            value = changes["intervals"]
            text = ",".join(map(str, value)) if isinstance(value, list) else str(value)
            new = replace(new, sequences=(parse_sequence(text),))
        if "label" in changes:
            return replace(new, label=parse_label(changes["label"]), changed=frozenset())
        if new.levels != self.levels:
            changed.add("level")
        if new.ears != self.ears:
            changed.add("ear")
        return replace(new, changed=frozenset(changed))

    def _each(self, count: int) -> tuple[Sequence, ...]:
        sequences = self.sequences * count if len(self.sequences) == 1 else self.sequences
        if len(sequences) != count:
            raise InputError(
                f"There are {count} classes and {len(sequences)} sequences. Give one sequence "
                "for all, or one for each."
            )
        loops = [sequence for sequence in sequences if isinstance(sequence, Loop)]
        if len(set(loops)) < len(loops):
            raise InputError(
                "Classes that play the same loop always coincide and cannot be separated. Use "
                "random intervals, or give each class a loop of another length."
            )
        return sequences

    def _label(self, sound: Sound, ear: str, level: Level) -> str:
        words = self.label.split(" ") if self.label else []
        if len(self.sounds) > 1 or not words:
            words.append(parse_label(sound.name[:MAX_LABEL]))
        for key, value, values in (("ear", ear, self.ears), ("level", level, self.levels)):
            if len(values) > 1 or key in self.changed:
                words = [w for w in words if not re.fullmatch(_WORDS[key], w, re.IGNORECASE)]
                words.append(str(value))
        return " ".join(words)
