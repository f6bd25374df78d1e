"""The operator's choices, and the labelled classes that follow from them."""

import itertools
import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, replace

from rtdeconv.base.condition import Condition, distinct_labels
from rtdeconv.base.errors import InputError
from rtdeconv.base.labels import NOTE_PREFIX
from rtdeconv.core.options import MAX_CLASSES
from rtdeconv.stim.calibration import Calibration, amplitude
from rtdeconv.stim.levels import EARS, Level
from rtdeconv.stim.program import Track, voices_of
from rtdeconv.stim.sequences import Loop, Sequence
from rtdeconv.stim.turns import Turns
from rtdeconv.stim.waveforms import Sound

MAX_LABEL = 60
_WORDS = {"ear": r"left|right|both", "level": r"[-+]?[\d.]+dB(FS|peSPL|nHL)"}


def parse_label(value: object, most: int = MAX_LABEL) -> str:
    if isinstance(value, bool) or not isinstance(value, str | int):
        raise InputError("A label must be text.")
    label = str(value).strip()
    if not (0 < len(label) <= most and label.isprintable()) or label.startswith(NOTE_PREFIX):
        raise InputError(
            f"A label must be 1 to {most} printable characters, and may not start with "
            f"{NOTE_PREFIX!r}."
        )
    return label


def condition_of(track: Track, calibration: Calibration | None = None) -> Condition:
    """With a `calibration` that can say so, it has the level in dB nHL too."""
    return Condition(
        sound=parse_label(track.sound.name[:MAX_LABEL]),
        ear=track.ear,
        level=track.level.value,
        unit=track.level.unit,
        polarity=track.polarity,
        intervals=str(track.sequence)[: 2 * MAX_LABEL],
        probability=track.turns.probabilities[track.turn] if track.turns else None,
        nhl=_nhl(track, calibration) if calibration and track.level.unit != "dBnHL" else None,
        variant=track.variant,
    )


def _nhl(track: Track, calibration: Calibration) -> float | None:
    try:
        ratios = [
            amplitude(track.level, track.sound, ear, calibration)
            / amplitude(Level(0, "dBnHL"), track.sound, ear, calibration)
            for ear in EARS[track.ear]
        ]
    except InputError:
        return None
    return round(20 * math.log10(max(ratios)), 2)


def classes_of(tracks: Iterable[Track], calibration: Calibration | None) -> dict[str, Condition]:
    """The condition of each marker text. A track with its polarities apart has two."""
    classes = {}
    for track in tracks:
        condition = condition_of(track, calibration)
        for polarity in ("rarefaction", "condensation") if track.apart else (track.polarity,):
            classes[track.marker(polarity)] = replace(condition, polarity=polarity)
    return classes


@dataclass(frozen=True)
class Choices:
    """Every combination of a sound, an ear and a level is one class, unless some are `listed`."""

    sounds: tuple[Sound, ...]
    ears: tuple[str, ...]
    levels: tuple[Level, ...]
    sequences: tuple[Sequence, ...]  # one for all classes, or one each
    polarity: str | None = None  # None: rarefaction, but a file as it is stored
    label: str | None = None
    changed: frozenset[str] = frozenset()  # of "sound", "ear", "level": labels must now say them
    names: tuple[str | None, ...] = ()  # of the sounds, to stand for them in labels
    turns: Turns | None = None  # for the sounds, or else for all classes, in one sequence
    apart: bool = False  # each polarity is a class
    spacing: int = 0  # for classes that are listed with probabilities
    listed: tuple[Track, ...] = ()  # from ``set classes``; their labels may be empty

    def tracks(self) -> tuple[Track, ...]:
        tracks = self._labelled() if self.listed else self._combined()
        _check_count(sum(1 + track.apart for track in tracks))
        labels = [track.label for track in tracks]
        labels += [t.marker(p) for t in tracks if t.apart for p in ("rarefaction", "condensation")]
        if twice := [label for label in labels if labels.count(label) > 1]:
            raise InputError(f"Two classes would share the label {twice[0]!r}. Give each once.")
        leaders = (tracks[members[0]].sequence for members in voices_of(tracks))
        loops = [sequence for sequence in leaders if isinstance(sequence, Loop)]
        if len(set(loops)) < len(loops):
            raise InputError(
                "Classes that play the same loop always coincide and cannot be separated. Use "
                "random intervals, or give each class a loop of another length."
            )
        return tracks

    def spelled_out(self) -> "Choices":
        """The same, with sound, ear and level in every label."""
        return replace(self, changed=frozenset({"sound", "ear", "level"}))

    def conditions(self) -> list[Condition]:
        """Each sound, ear and level, with the intervals left open."""
        combinations = itertools.product(self.sounds, self.ears, self.levels)
        tracks = (self.track("", *each, self.sequences[0]) for each in combinations)
        return [replace(condition_of(track), intervals=None) for track in tracks]

    def track(
        self,
        label: str,
        sound: Sound,
        ear: str,
        level: Level,
        sequence: Sequence,
        polarity: str | None = None,
    ) -> Track:
        """One class, in the polarity of these choices unless it has its own."""
        usual = (
            "alternating" if self.apart else "condensation" if sound.from_file else "rarefaction"
        )
        polarity = polarity or self.polarity or usual
        apart = self.apart and polarity in ("alternating", "random")
        return Track(label, sound, ear, level, sequence, polarity, apart=apart)

    def _labelled(self) -> tuple[Track, ...]:
        conditions = [condition_of(track) for track in self.listed]
        wanted = [t.label or c.label for t, c in zip(self.listed, conditions, strict=True)]
        pairs = zip(self.listed, distinct_labels(wanted, conditions), strict=True)
        return tuple(replace(track, label=label) for track, label in pairs)

    def _combined(self) -> tuple[Track, ...]:
        _check_count(count := len(self.sounds) * len(self.ears) * len(self.levels))
        size = len(self.turns.probabilities) if self.turns else 1
        if self.turns and size not in (count, len(self.sounds)):
            raise InputError(
                f"There are {len(self.sounds)} sounds in {count} classes, and {size} "
                "probabilities. Give one for each sound, or one for each class."
            )
        n_voices = count // size
        sequences = self.sequences * n_voices if len(self.sequences) == 1 else self.sequences
        if len(sequences) != n_voices:
            what = "sets of sounds that take turns" if self.turns else "classes"
            raise InputError(
                f"There are {n_voices} {what} and {len(sequences)} sequences. Give one sequence "
                "for all, or one for each."
            )
        named = zip(self.sounds, self.names or [None] * len(self.sounds), strict=True)
        combinations = itertools.product(named, self.ears, self.levels)
        tracks = []
        for index, ((sound, name), ear, level) in enumerate(combinations):
            turn, group = divmod(index, n_voices)
            label = self._label(name, sound, ear, level)
            track = self.track(label, sound, ear, level, sequences[group])
            variant = name if sound.passage else None
            tracks.append(replace(track, turns=self.turns, turn=turn, group=group, variant=variant))
        return tuple(tracks)

    def _label(self, name: str | None, sound: Sound, ear: str, level: Level) -> str:
        words = self.label.split(" ") if self.label else []
        if len(self.sounds) > 1 or not words or "sound" in self.changed:
            words.append(name or parse_label(sound.name[:MAX_LABEL]))
        for key, value, values in (("ear", ear, self.ears), ("level", level, self.levels)):
            if len(values) > 1 or key in self.changed:
                words = [w for w in words if not re.fullmatch(_WORDS[key], w, re.IGNORECASE)]
                words.append(str(value))
        return " ".join(words)


def _check_count(count: int) -> None:
    if not 1 <= count <= MAX_CLASSES:
        raise InputError(f"These choices make {count} classes; the limit is {MAX_CLASSES}.")
