"""From the flags of ``rtdeconv stim`` to what is played."""

import re
from pathlib import Path
from types import SimpleNamespace
from typing import TYPE_CHECKING

from rtdeconv.base.errors import InputError
from rtdeconv.cli.common import SOUND_FILES, typed, warn

if TYPE_CHECKING:
    from rtdeconv.stim.classes import Choices
    from rtdeconv.stim.passage import Passage


def _is_wav(text: str) -> bool:
    try:
        return text.lower().endswith(SOUND_FILES) and Path(text).is_file()
    except OSError:  # too long for a name
        return False


def split_lists(values: tuple[str, ...]) -> list[str]:
    """Each item of a repeated flag's comma lists. A file's name may hold a comma."""
    lists = ([v] if _is_wav(v) or _is_wav(v.partition("=")[2]) else v.split(",") for v in values)
    return [item for items in lists for item in items]


def _named(text: str) -> tuple[str | None, str]:
    """``NAME=SOUND``. A protocol has put its folder before the name of a file's sound."""
    match = re.fullmatch(r"([^=]*[/\\])?([^=/\\]+)=(.+)", text)
    if not match or _is_wav(text):
        return None, text
    return match[2].strip(), str(Path(match[1], match[3].strip())) if match[1] else match[3]


def _one_of(args: SimpleNamespace, *names: str) -> None:
    """Of two flags that exclude each other, a typed one replaces the protocol's."""
    if all(getattr(args, name) for name in names):
        untyped = [name for name in names if not typed(name)]
        if len(untyped) != 1:
            raise InputError(f"Give either --{names[0]} or --{names[1]}, not both.")
        setattr(args, untyped[0], ())


def _passage(sound: Path, events: Path | None, sfreq: float, start: float) -> "Passage":
    from rtdeconv.files.event_table import read_event_table
    from rtdeconv.stim.passage import make_passage, table_beside
    from rtdeconv.stim.sound_file import SoundFile

    file, events = SoundFile(sound, sfreq), events or table_beside(sound)
    table = read_event_table(events, None, file.seconds)
    for notice in table.notices:
        if notice.level != "info":
            warn(notice.message)
    times = table.samples(lambda seconds: seconds * file.rate, file.rate) / file.rate
    counted = table.kinds == "stimulus"
    return make_passage(file, events, times[counted], table.labels[counted], start)


def _running(args: SimpleNamespace, sfreq: float) -> "Choices":
    """One long sound, with a class for each label in its table."""
    import numpy as np

    from rtdeconv.stim.classes import Choices, parse_label
    from rtdeconv.stim.levels import parse_ear, parse_levels
    from rtdeconv.stim.waveforms import Sound

    for name in ("intervals", "sequence", "probability", "spacing", "split_polarity"):
        if getattr(args, name):
            flag = name.replace("_", "-")
            raise InputError(f"A running sound has the events of its table. Leave out --{flag}.")
    if len(args.sound) != 1:
        raise InputError("Name the one recording to play, such as --sound story.wav.")
    ears, levels = split_lists(args.ear) or ["both"], parse_levels(args.level or ["-40"])
    if len(ears) > 1 or len(levels) > 1:
        raise InputError("A running sound takes one --ear and one --level.")
    if args.polarity == "random":
        raise InputError('A running sound changes polarity in its pauses. Choose "alternating".')
    passage = _passage(Path(args.sound[0].strip()), args.events, sfreq, args.start_at or 0.0)
    sound = Sound(passage.file.path.stem, np.ones(1), from_file=True, passage=passage)
    return Choices(
        sounds=(sound,) * len(passage.labels),
        ears=(parse_ear(ears[0]),),
        levels=levels,
        sequences=passage.sequences(),
        polarity=args.polarity,
        label=None if args.label is None else parse_label(args.label),
        names=tuple(map(parse_label, passage.labels)),
    )


def choices_of(args: SimpleNamespace, sfreq: float) -> "Choices":
    from rtdeconv.stim.classes import Choices, parse_label
    from rtdeconv.stim.levels import parse_ear, parse_levels
    from rtdeconv.stim.sequence_file import has_times, read_labels, read_sequence
    from rtdeconv.stim.sequences import parse_sequence
    from rtdeconv.stim.turns import Chance, Turns, cast, parse_probabilities
    from rtdeconv.stim.waveforms import load_sound

    if args.events or args.continuous:
        return _running(args, sfreq)
    if args.start_at:
        raise InputError("--start-at is a place in a running sound, so it needs --events.")
    timed = len(args.sequence) != 1 or has_times(args.sequence[0])
    if timed:
        _one_of(args, "intervals", "sequence")
    named = [_named(text) for text in split_lists(args.sound)]
    sounds = [(name and parse_label(name), load_sound(text, sfreq)) for name, text in named]
    turns: Turns | None = None
    if len(args.sequence) == 1 and (labels := read_labels(path := args.sequence[0])):
        try:
            sounds, turns = cast(labels, sounds, sfreq)
        except InputError as error:
            if len(sounds) > 1 or not timed:
                raise InputError(f"{path}: {error}") from None
            warn(f"{path}: {error} As it is, every row plays the same sound under one label.")
    if turns:
        _one_of(args, "probability", "sequence")
        if not args.sequence:
            return choices_of(args, sfreq)
    elif args.probability:
        turns = Chance(parse_probabilities(args.probability), args.spacing)
    elif args.spacing and not args.standby:
        raise InputError("--spacing keeps rare sounds apart, so it needs --probability.")
    if args.split_polarity and args.polarity in ("rarefaction", "condensation"):
        raise InputError("--split-polarity needs both: pass --polarity alternating or random.")
    every_row = turns is not None and not isinstance(turns, Chance)
    sequences = args.intervals or [read_sequence(p, every_row) for p in args.sequence if timed]
    sounds = sounds or [(None, load_sound("click", sfreq))]
    by_name = {sound.name: sound for _, sound in sounds}
    if twins := [s.name for _, s in sounds if s.samples.data != by_name[s.name].samples.data]:
        raise InputError(f"Two different sounds are called {twins[0]!r}. Rename one file.")
    return Choices(
        sounds=tuple(sound for _, sound in sounds),
        ears=tuple(map(parse_ear, split_lists(args.ear) or ["both"])),
        levels=parse_levels(args.level or ["-40"]),
        sequences=tuple(sequences) or (parse_sequence("15-30ms"),),
        polarity=args.polarity,
        label=None if args.label is None else parse_label(args.label),
        names=tuple(name for name, _ in sounds),
        turns=turns,
        apart=args.split_polarity,
        spacing=args.spacing,
    )
