"""What a protocol's [stim] table lets a session play, judged as the engine itself will."""

import itertools
from collections.abc import Sequence
from contextlib import suppress

from rtdeconv.base.condition import Condition
from rtdeconv.base.errors import InputError
from rtdeconv.base.text import listing, quote
from rtdeconv.session.series import check_count
from rtdeconv.stim.bare_levels import check_bare_level
from rtdeconv.stim.calibration import sound_key
from rtdeconv.stim.changes import check_conditions
from rtdeconv.stim.classes import Choices, classes_of, condition_of
from rtdeconv.stim.levels import EARS, Level, parse_ear, parse_level
from rtdeconv.stim.program import Setup, check_program
from rtdeconv.stim.sequences import Loop
from rtdeconv.stim.waveforms import Sound


class Repertoire:
    """`device` names the output; it is None if nothing is played."""

    def __init__(self, choices: Choices, setup: Setup, device: str | None = None) -> None:
        self._choices, self._setup, self.device = choices, setup, device
        self.slowest = max(sequence.mean for sequence in choices.sequences)  # s
        passage = choices.sounds[0].passage
        self.length = passage.file.seconds if passage else None  # of a running sound
        self._intervals = {
            self._condition(choices.sounds[0], "both", choices.levels[0], n).intervals: each.mean
            for n, each in enumerate(choices.sequences)
        }

    def allowed(self, conditions: Sequence[Condition]) -> None:
        """Raise `InputError` with the fix if these may not sound together."""
        try:
            check_conditions(conditions, self._setup, self._choices)
        except InputError as error:
            what = quote(conditions[0].label) if len(conditions) == 1 else "These classes"
            how = " together" * (len(conditions) > 1)
            raise InputError(f"{what} cannot be played{how}. {error}") from None

    def interval(self, condition: Condition) -> float:
        """The mean time between its stimuli."""
        return self._intervals.get(condition.intervals, self.slowest)

    def program(self) -> dict[str, tuple[Condition, float]]:
        """The classes of a plain ``start``, by label, each with the time between its stimuli."""
        classes = {}
        for track in check_program(self._choices.spelled_out().tracks(), self._setup).tracks:
            own = classes_of([track], self._setup.calibration)
            for label, condition in own.items():
                share = (condition.probability or 1.0) / len(own)
                classes[label] = condition, track.sequence.mean / share
        return classes

    def conditions(self) -> list[Condition]:
        """Each ear, sound, rate and level, nested in that order."""
        choices = self._choices
        return self._combined(choices.ears, choices.sounds, choices.levels)

    def starts(self) -> tuple[list[Condition], float]:
        """Where each search for a threshold begins, and the ceiling in the same unit."""
        choices, ceiling = self._choices, self._setup.ceiling
        if len(choices.levels) > 1 or len(choices.sequences) > 1 or choices.apart:
            raise InputError(
                'The task "threshold" takes one level to start at and one sequence, and keeps no '
                'polarities apart. For given levels or rates, use task = "series".'
            )
        if (unit := choices.levels[0].unit) != ceiling.unit:
            raise InputError(f"The search is in {unit}, so give max-level in {unit} too.")
        return self.conditions(), ceiling.value

    def at_level(self, level: object, sound: object = None, ear: object = None) -> list[Condition]:
        """What the operator adds: of this sound and ear, or else of each that the protocol has."""
        choices = self._choices
        ears = choices.ears if ear is None else (parse_ear(ear),)
        sounds = choices.sounds if sound is None else (self._sound(str(sound)),)
        added = self._combined(ears, sounds, [parse_level(level, choices.levels[0].unit)])
        for condition in added:
            self.allowed([condition])
        return added

    def check_window(self, length: float) -> None:
        """Refuse a sequence whose responses could never be told apart in a window so long."""
        for sequence in self._choices.sequences:
            if isinstance(sequence, Loop) and sequence.period < length and not self._choices.turns:
                raise InputError(
                    f"The intervals repeat after {sequence.period * 1e3:g} ms, within the window "
                    f"of {length * 1e3:g} ms, so the responses cannot be told apart. Give a range "
                    'such as intervals = "15-30ms", or a shorter tmax.'
                )

    def _combined(
        self, ears: Sequence[str], sounds: Sequence[Sound], levels: Sequence[Level]
    ) -> list[Condition]:
        choices = self._choices
        if choices.turns:
            raise InputError('Sounds that take turns in one sequence need task = "record".')
        polarities = ("rarefaction", "condensation") if choices.apart else (None,)
        rates = range(len(choices.sequences))
        check_count(len(ears) * len(sounds) * len(rates) * len(levels) * len(polarities))
        # A condition always states its unit, so the doubt about a bare number is settled here.
        for ear, sound, level in itertools.product(ears, sounds, levels):
            for side in EARS[ear]:
                check_bare_level(level, sound, side, self._setup.calibration)
        return [
            self._condition(sound, ear, level, rate, polarity)
            for ear, sound, rate, level, polarity in itertools.product(
                ears, sounds, rates, levels, polarities
            )
        ]

    def _condition(
        self, sound: Sound, ear: str, level: Level, rate: int, polarity: str | None = None
    ) -> Condition:
        sequence = self._choices.sequences[rate]
        return condition_of(self._choices.track("", sound, ear, level, sequence, polarity))

    def _sound(self, name: str) -> Sound:
        sounds = self._choices.sounds
        for sound in sounds:
            with suppress(InputError):
                if sound.name.casefold() in (name.strip().casefold(), sound_key(name[:80])):
                    return sound
        names = listing([sound.name for sound in sounds])
        raise InputError(f"The protocol has no sound {quote(name)}. Its sounds: {names}.")
