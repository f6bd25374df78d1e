"""What the ``set`` command makes of the operator's choices. Nothing here reads a file."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from rtdeconv.base.condition import PARTS, Condition
from rtdeconv.base.errors import InputError
from rtdeconv.base.text import listing, quote, suggest
from rtdeconv.core.options import MAX_CLASSES
from rtdeconv.stim.classes import MAX_LABEL, Choices, condition_of, parse_label
from rtdeconv.stim.levels import Level, parse_ear, parse_level
from rtdeconv.stim.program import Setup, Track, check_program
from rtdeconv.stim.sequences import Sequence, parse_sequence
from rtdeconv.stim.turns import ROUNDING, Chance
from rtdeconv.stim.waveforms import Sound, is_file, load_sound

_FOR_ALL = ("sound", "level", "ear", "intervals", "label")
_KEYS = (*PARTS, "label")


def check_conditions(
    conditions: Iterable[Condition], setup: Setup, choices: Choices | None = None
) -> tuple[Track, ...]:
    """The tracks that ``set classes`` would play, with their labels and sequences.

    Raises `InputError` with the fix if these conditions may not sound together. `choices` are
    those that the engine began with: they hold its files, and what a condition leaves open.
    """
    choices = choices or Choices(
        (load_sound("click", setup.sfreq),),
        ("both",),
        (Level(-40),),
        (parse_sequence("15-30ms"),),
    )
    entries = [condition.to_dict() for condition in conditions]
    tracks = with_changes(choices, choices, {"classes": entries}, setup.sfreq).tracks()
    return check_program(tracks, setup).tracks


def with_changes(now: Choices, first: Choices, changes: Mapping[str, Any], sfreq: float) -> Choices:
    """The choices after ``set``. `first` are those of the flags."""
    if first.sounds[0].passage and changes.keys() & {"classes", "sound", "intervals"}:
        raise InputError(
            "A running sound has the classes of its table, so only its level, ear and label can "
            "be set."
        )
    if set(changes) == {"classes"}:
        return replace(now, listed=_listed(changes["classes"], now, first, sfreq))
    if not changes or set(changes) - set(_FOR_ALL):
        raise InputError(
            "set takes one or more of sound, level, ear, intervals and label, or else classes."
        )
    tracks = now.tracks()
    for key in ("sound", "level", "ear"):
        if key in changes and len({getattr(condition_of(t), key) for t in tracks}) > 1:
            raise InputError(
                f"The classes differ in {key}, so one {key} would merge them. Give each its own "
                "with set classes."
            )
    parts: dict[str, Any] = {}
    if "sound" in changes:
        parts["sound"] = _sound(changes["sound"], first, sfreq)
    if "level" in changes:
        parts["level"] = parse_level(changes["level"], tracks[0].level.unit)
    if "ear" in changes:
        parts["ear"] = parse_ear(changes["ear"])
    changed = {key for key, part in parts.items() if _text(part) != _text(getattr(tracks[0], key))}
    if "intervals" in changes:
        parts["sequence"] = _sequence(changes["intervals"], first)
    label = parse_label(changes["label"]) if "label" in changes else None
    if now.listed:
        if label or changed:  # the old labels may name what has changed
            parts["label"] = label or ""
        return replace(now, listed=tuple(replace(track, **parts) for track in now.listed))
    wholes: dict[str, Any] = {f"{key}s": (part,) for key, part in parts.items()}
    if "sound" in parts:
        wholes["names"] = ()
    if label:
        return replace(now, **wholes, label=label, changed=frozenset())
    return replace(now, **wholes, changed=now.changed | changed)


def _text(part: object) -> object:
    return part.name if isinstance(part, Sound) else part


def _sound(value: object, first: Choices, sfreq: float) -> Sound:
    if not isinstance(value, str):
        raise InputError('A sound is a text, such as "click" or "1000Hz".')
    text = value.strip()
    own = {sound.name[:MAX_LABEL].strip(): sound for sound in first.sounds}
    own = dict(zip(first.names, first.sounds, strict=False)) | own  # type: ignore[assignment]
    if text in own:
        return own[text]
    if not is_file(text):
        first_word, _, rest = text[:80].partition(" ")  # a sound's name has a space for the colon
        timed = first_word.lower().endswith(("click", "hz")) and rest
        if first_word.lower().startswith(("click", "chirp", *"0123456789")):
            return load_sound(f"{first_word}:{rest}" if timed else text[:80], sfreq)
    raise InputError(
        f"{quote(text)} is not click, chirp, a tone pip such as 1000Hz, or one of the engine's "
        f"sounds: {listing([name for name in own if name])}. A command reads no file; pass that "
        "to --sound when the engine starts."
    )


def _sequence(value: object, first: Choices) -> Sequence:
    text = ",".join(map(str, value)) if isinstance(value, list) else str(value)
    own = (each for each in first.sequences if str(each)[: 2 * MAX_LABEL] == text)
    return next(own, None) or parse_sequence(text)


def _listed(entries: object, now: Choices, first: Choices, sfreq: float) -> tuple[Track, ...]:
    """Classes with probabilities share a sequence with their neighbours, up to a sum of 1."""
    if not (
        isinstance(entries, list)
        and 1 <= len(entries) <= MAX_CLASSES
        and all(isinstance(entry, dict) for entry in entries)
    ):
        raise InputError(
            f"classes is a list of 1 to {MAX_CLASSES} objects, such as "
            '[{"sound": "1000Hz", "ear": "left", "level": "-45dBFS"}]. For silence, send stop.'
        )
    tracks: list[Track] = []
    sharing: list[tuple[Track, float]] = []
    for number, entry in enumerate(entries, 1):
        try:
            track, probability = _track(entry, first, sfreq)
        except InputError as error:
            raise InputError(f"Class {number}: {error}") from None
        if probability is None:
            tracks.append(track)
        else:
            sharing.append((track, probability))
        if sharing and (number == len(entries) or sum(p for _, p in sharing) >= 1 - ROUNDING):
            if len({each.sequence for each, _ in sharing}) > 1:
                raise InputError("Classes that take turns by probability need the same intervals.")
            turns = Chance(tuple(p for _, p in sharing), now.spacing)
            for turn, (each, _) in enumerate(sharing):
                tracks.append(replace(each, turns=turns, turn=turn, group=number))
            sharing = []
    return tuple(tracks)


def _track(entry: dict[str, Any], first: Choices, sfreq: float) -> tuple[Track, float | None]:
    for key in entry:
        if key not in _KEYS:
            raise InputError(f"there is no key {quote(str(key))}.{suggest(str(key), _KEYS)}")
    given = {key: value for key, value in entry.items() if value is not None}
    stated = Condition.from_dict({k: given.get(k) for k in ("polarity", "probability", "variant")})

    def part(key: str, own: tuple[Any, ...], parse: Any) -> Any:
        if key not in given and len(own) > 1:
            raise InputError(f"give its {key}, since the engine began with several.")
        return parse(given[key]) if key in given else own[0]

    track = first.track(
        parse_label(given["label"], 2 * MAX_LABEL) if "label" in given else "",
        part("sound", first.sounds, lambda value: _sound(value, first, sfreq)),
        part("ear", first.ears, parse_ear),
        part("level", first.levels, lambda value: _level(value, given.get("unit"), first)),
        part("intervals", first.sequences, lambda value: _sequence(value, first)),
        stated.polarity,
    )
    if "unit" in given and "level" not in given:
        raise InputError("a unit needs a level.")
    return replace(track, variant=stated.variant), stated.probability


def _level(value: object, unit: object, first: Choices) -> Level:
    if unit is None:
        return parse_level(value, first.levels[0].unit)
    written = parse_level(f"0 {unit}")
    level = parse_level(value, written.unit)
    if written.bare or level.unit != written.unit:
        raise InputError(f"the level {level} does not fit the unit {quote(str(unit))}.")
    return replace(level, bare=False)
