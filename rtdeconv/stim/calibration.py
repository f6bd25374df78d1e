"""Sound level meter readings, which turn dB peSPL and dB nHL into an amplitude on the card."""

import json
import math
import re
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields
from pathlib import Path
from typing import Any

from rtdeconv.base.errors import InputError
from rtdeconv.base.text import quote, read_toml, suggest
from rtdeconv.stim.devices import WASAPI
from rtdeconv.stim.levels import Level, parse_ear
from rtdeconv.stim.sound_path import EXCLUSIVE, SHARED, SoundPath
from rtdeconv.stim.waveforms import Sound, parse_frequency

VERSION = 2  # version 1 has no paths
REFERENCE = 1000.0  # Hz; the tone that broadband sounds are matched to
_HIGHEST_CREST = 30.0  # dB from RMS to peak; speech has 12 to 25


@dataclass(frozen=True)
class Reading:
    """A steady tone with a peak of `dbfs` measured `spl` dB SPL, when played along `path`."""

    ear: str
    frequency: float
    dbfs: float
    spl: float
    path: SoundPath = field(default_factory=SoundPath)

    def __post_init__(self) -> None:
        if self.ear not in ("left", "right"):
            raise InputError("A reading is of one ear: left or right.")
        if not -120 <= self.dbfs <= 0:
            raise InputError(f"The tone's level must be -120 to 0 dBFS, not {self.dbfs:g}.")
        # A reading that is too low would make every calibrated level too loud.
        if not (30 <= self.spl <= 140 and 60 <= self.full_scale <= 160):
            raise InputError(
                f"{self.spl:g} dB SPL for a tone of {self.dbfs:g} dBFS is not plausible: a reading "
                "must be 30 to 140 dB SPL and put full scale at 60 to 160 dB SPL. Check the meter "
                "and the coupler."
            )

    @property
    def full_scale(self) -> float:
        """The dB SPL of this tone at 0 dBFS."""
        return self.spl - self.dbfs


@dataclass(frozen=True)
class Calibration:
    """Readings made on one sound output, and each sound's 0 dB nHL in dB peSPL."""

    device: str  # empty if the readings were typed with no output named
    readings: tuple[Reading, ...] = ()
    nhl: dict[str, float] = field(default_factory=dict)  # by the sound's name, in lower case

    def __post_init__(self) -> None:
        places = {(reading.ear, reading.frequency) for reading in self.readings}
        if len(places) < len(self.readings):
            raise InputError("There are two readings for one ear and frequency. Remove one.")
        for name, zero in self.nhl.items():
            if not -10 <= zero <= 70:
                raise InputError(f"0 dB nHL for {name!r} must be -10 to 70 dB peSPL, not {zero:g}.")

    def with_reading(self, new: Reading) -> "Calibration":
        kept = [r for r in self.readings if (r.ear, r.frequency) != (new.ear, new.frequency)]
        return Calibration(self.device, (*kept, new), self.nhl)

    def check_device(self, device: str) -> None:
        if not self.device:
            raise InputError(
                "The calibration names no output. If its readings were made on this one, write "
                f"device = {_toml(device)} in it."
            )
        if self.device.casefold() != device.casefold():
            raise InputError(
                f"The calibration was made on {self.device!r}, and this output is {device!r}. "
                "Choose that one with --device, or calibrate this one into a new file."
            )

    def usual_path(self) -> SoundPath:
        """The rate and the mode, where the readings agree on them."""
        rates = {r.path.sfreq for r in self.readings} - {None}
        modes = {r.path.mode for r in self.readings} - {None}
        return SoundPath(
            sfreq=rates.pop() if len(rates) == 1 else None,
            mode=modes.pop() if len(modes) == 1 else None,
        )

    def nearest(self, sound: Sound, ear: str) -> list[Reading]:
        """The reading for `sound` in `ear`; failing that the ear's others, or else all."""
        of_ear = [r for r in self.readings if r.ear == ear]
        exact = [r for r in of_ear if r.frequency == (sound.frequency or REFERENCE)]
        return exact or of_ear or list(self.readings)

    def check_path(self, sound: Sound, ear: str, playing: SoundPath) -> None:
        """Refuse to play `sound` in `ear` along another path than the one that was measured."""
        for r in self.nearest(sound, ear):
            if r.ear == ear and (difference := r.path.difference(playing, ear)):
                raise InputError(
                    f"The calibration of the {ear} ear at {r.frequency:g} Hz {difference}"
                )

    def caution(self, paths: Mapping[str, SoundPath]) -> str | None:
        """A warning if the readings leave open whether they hold for `paths`, one for each ear."""
        unchecked = [name for r in self.readings for name in r.path.unchecked(paths[r.ear])]
        if not unchecked:
            return None
        return (
            "The calibration has readings that do not say how they were played, as in files of "
            f"version 1. These cannot be checked: {', '.join(dict.fromkeys(unchecked))}. If one "
            "has changed, the levels are wrong. Calibrate again."
        )

    def full_scale(self, sound: Sound, ear: str, unit: str) -> float:
        """The level, in dB peSPL, dB SPL or dB nHL, of `sound` with its peak at 0 dBFS."""
        frequency = sound.frequency or REFERENCE
        found = [r for r in self.readings if (r.ear, r.frequency) == (ear, frequency)]
        if not found:
            raise InputError(
                f"The calibration has no reading for the {ear} ear at {frequency:g} Hz. Add one "
                f"with: rtdeconv calibrate FILE --ear {ear} --frequency {frequency:g}"
            )
        if unit == "dBpeSPL":
            return found[0].full_scale
        if unit == "dBSPL":  # the reading is of a sine, whose peak is 3 dB above its RMS
            return found[0].full_scale + 10 * math.log10(2) - _crest(sound)
        if sound.name.casefold() not in self.nhl:
            raise InputError(
                f"The calibration does not say how many dB peSPL are 0 dB nHL for {sound.name!r}. "
                f'Add that with: rtdeconv calibrate FILE --nhl "{sound.name}=DB"'
            )
        return found[0].full_scale - self.nhl[sound.name.casefold()]


def _crest(sound: Sound) -> float:
    """The decibels from a running sound's RMS to its peak."""
    if sound.passage is None:
        raise InputError(
            f"dB SPL is the RMS of a running sound, and {sound.name!r} is a brief one. Give its "
            "peak in dBpeSPL."
        )
    if (crest := -20 * math.log10(sound.passage.file.rms)) > _HIGHEST_CREST:
        raise InputError(
            f"{sound.passage.file.path} peaks {crest:.0f} dB above its RMS, so a level in dB SPL "
            "would hide how loud it gets. Cut out the bang, or give the peak in dBpeSPL."
        )
    return crest


def amplitude(level: Level, sound: Sound, ear: str, calibration: Calibration | None) -> float:
    """The peak, as a fraction of full scale, at which `sound` has `level` in one ear."""
    if level.unit == "dBFS":
        return 10 ** (level.value / 20)
    if calibration is None:
        raise InputError(
            f"{level} needs a calibration. Make one with rtdeconv calibrate and pass it as "
            "--calibration, or give the level in dBFS."
        )
    return 10 ** ((level.value - calibration.full_scale(sound, ear, level.unit)) / 20)


def sound_key(name: str) -> str:
    """A sound's name as `Calibration.nhl` has it, so that ``1kHz`` is ``1000Hz``."""
    first, *rest = name.casefold().replace(":", " ").split() or [""]
    if first.endswith("hz") and first[0].isdigit():
        first = f"{parse_frequency(first):g}hz"
    return " ".join([first, *rest])


def parse_decibels(value: object) -> float:
    """A number as read from a meter: ``84.2``, ``"84,2"`` or ``"84.2 dB"``."""
    text = str(value).lower().replace(",", ".").replace("−", "-").partition("db")[0]
    try:
        number = float(text)
    except ValueError:
        number = math.nan
    if not math.isfinite(number):
        raise InputError(f"{quote(str(value))} is not a number of decibels.")
    return number


def _entries(table: object, what: str, required: set[str], optional: set[str]) -> dict[str, Any]:
    if not isinstance(table, dict):
        raise InputError(f"{what} must be a table of key = value lines.")
    entries = {key.strip().lower(): value for key, value in table.items()}
    if len(entries) < len(table):
        raise InputError(f"{what} has a key twice.")
    if unknown := sorted(entries.keys() - required - optional):
        hint = suggest(unknown[0], required | optional)
        raise InputError(f"{what} has the unknown key {quote(unknown[0])}.{hint}")
    if missing := sorted(required - entries.keys()):
        raise InputError(f"{what} has no {missing[0]}.")
    return entries


def _path(entries: dict[str, Any]) -> SoundPath:
    parts: dict[str, Any] = {}
    for key, value in entries.items():
        text = str(value).strip()
        if key in ("sink", "volume"):
            parts[key] = text
        elif key == "mode":
            parts[key] = text.lower()
            if parts[key] not in (SHARED, EXCLUSIVE):
                raise InputError(f"A reading's mode is {SHARED} or {EXCLUSIVE}, not {quote(text)}.")
        elif whole := re.fullmatch(r"(\d{1,6})(\.0*)?", text):
            parts[key] = int(whole[1])
        else:
            raise InputError(f"A reading's {key} must be a whole number, not {quote(text)}.")
    return SoundPath(**parts)


def _reading(table: object, device: str) -> Reading:
    path_keys = {part.name for part in fields(SoundPath)}
    entries = _entries(table, "A reading", {"ear", "frequency", "dbfs", "spl"}, path_keys)
    if device.casefold().endswith(WASAPI.casefold()):
        entries.setdefault("mode", SHARED)  # version 1 was always measured so
    return Reading(
        parse_ear(entries.pop("ear")),
        parse_frequency(str(entries.pop("frequency"))),
        parse_decibels(entries.pop("dbfs")),
        parse_decibels(entries.pop("spl")),
        _path(entries),
    )


def read_calibration(path: Path) -> Calibration:
    document = read_toml(path)
    try:
        version = next((v for k, v in document.items() if k.lower() == "version"), VERSION)
        if str(version).removesuffix(".0") not in map(str, range(1, VERSION + 1)):
            raise InputError(
                f"Its version is {quote(str(version))}, and this rtdeconv reads 1 to {VERSION}."
            )
        entries = _entries(document, "The file", {"version", "device"}, {"reading", "nhl"})
        readings, nhl = entries.get("reading", []), entries.get("nhl", {})
        if not (isinstance(readings, list) and isinstance(nhl, dict)):
            raise InputError("Each reading goes under [[reading]], and nHL values under [nhl].")
        zeros = {sound_key(name): parse_decibels(value) for name, value in nhl.items()}
        if len(zeros) < len(nhl):
            raise InputError("[nhl] has a sound twice.")
        device = str(entries["device"]).strip()
        return Calibration(device, tuple(_reading(table, device) for table in readings), zeros)
    except InputError as error:
        raise InputError(f"{path} is not a usable calibration. {error}") from None


def _toml(value: str | float) -> str:
    return json.dumps(value, ensure_ascii=False) if isinstance(value, str) else f"{value:g}"


def write_calibration(path: Path, calibration: Calibration) -> None:
    """Replace the file in one step, so that a failure leaves the earlier readings."""
    lines = [f"version = {VERSION}", f"device = {_toml(calibration.device)}"]
    for reading in sorted(calibration.readings, key=lambda r: (r.ear, r.frequency)):
        entries = asdict(reading)
        entries |= entries.pop("path")
        lines += ["", "[[reading]]"]
        lines += [f"{key} = {_toml(value)}" for key, value in entries.items() if value is not None]
    if calibration.nhl:
        lines += ["", "[nhl]  # dB peSPL at 0 dB nHL"]
        lines += [f"{_toml(name)} = {zero:g}" for name, zero in sorted(calibration.nhl.items())]
    draft = path.with_name(path.name + ".new")
    draft.write_text("\n".join(lines) + "\n", encoding="utf-8")
    draft.replace(path)
