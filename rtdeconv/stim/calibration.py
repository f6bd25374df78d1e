"""Sound level meter readings, which turn dB peSPL and dB nHL into an amplitude on the card."""

import json
import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from rtdeconv.base.errors import InputError
from rtdeconv.base.text import quote, read_toml, suggest
from rtdeconv.stim.levels import Level, parse_ear
from rtdeconv.stim.waveforms import Sound, parse_frequency

VERSION = 1
REFERENCE = 1000.0  # Hz; the tone that broadband sounds are matched to


@dataclass(frozen=True)
class Reading:
    """A steady tone with a peak of `dbfs` measured `spl` dB SPL."""

    ear: str
    frequency: float
    dbfs: float
    spl: float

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

    device: str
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
        if self.device.casefold() != device.casefold():
            raise InputError(
                f"The calibration was made on {self.device!r}, and this output is {device!r}. "
                "Choose that one with --device, or calibrate this one into a new file."
            )

    def full_scale(self, sound: Sound, ear: str, unit: str) -> float:
        """The level, in dB peSPL or dB nHL, of `sound` with its peak at 0 dBFS."""
        frequency = sound.frequency or REFERENCE
        found = [r for r in self.readings if (r.ear, r.frequency) == (ear, frequency)]
        if not found:
            raise InputError(
                f"The calibration has no reading for the {ear} ear at {frequency:g} Hz. Add one "
                f"with: rtdeconv calibrate FILE --ear {ear} --frequency {frequency:g}"
            )
        if unit == "dBpeSPL":
            return found[0].full_scale
        if sound.name.casefold() not in self.nhl:
            raise InputError(
                f"The calibration does not say how many dB peSPL are 0 dB nHL for {sound.name!r}. "
                f'Add that with: rtdeconv calibrate FILE --nhl "{sound.name}=DB"'
            )
        return found[0].full_scale - self.nhl[sound.name.casefold()]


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


def _reading(table: object) -> Reading:
    entries = _entries(table, "A reading", {"ear", "frequency", "dbfs", "spl"}, set())
    return Reading(
        parse_ear(entries["ear"]),
        parse_frequency(str(entries["frequency"])),
        parse_decibels(entries["dbfs"]),
        parse_decibels(entries["spl"]),
    )


def read_calibration(path: Path) -> Calibration:
    document = read_toml(path)
    try:
        version = next((v for k, v in document.items() if k.lower() == "version"), VERSION)
        if str(version) not in (f"{VERSION}", f"{VERSION}.0"):
            raise InputError(
                f"Its version is {quote(str(version))}, and this rtdeconv reads version {VERSION}."
            )
        entries = _entries(document, "The file", {"version", "device"}, {"reading", "nhl"})
        readings, nhl = entries.get("reading", []), entries.get("nhl", {})
        if not (isinstance(readings, list) and isinstance(nhl, dict)):
            raise InputError("Each reading goes under [[reading]], and nHL values under [nhl].")
        zeros = {sound_key(name): parse_decibels(value) for name, value in nhl.items()}
        if len(zeros) < len(nhl):
            raise InputError("[nhl] has a sound twice.")
        return Calibration(str(entries["device"]).strip(), tuple(map(_reading, readings)), zeros)
    except InputError as error:
        raise InputError(f"{path} is not a usable calibration. {error}") from None


def write_calibration(path: Path, calibration: Calibration) -> None:
    """Replace the file in one step, so that a failure leaves the earlier readings."""

    def string(text: str) -> str:
        return json.dumps(text, ensure_ascii=False)

    lines = [f"version = {VERSION}", f"device = {string(calibration.device)}"]
    for reading in sorted(calibration.readings, key=lambda r: (r.ear, r.frequency)):
        lines += ["", "[[reading]]", f"ear = {string(reading.ear)}"]
        lines += [f"{key} = {getattr(reading, key):g}" for key in ("frequency", "dbfs", "spl")]
    if calibration.nhl:
        lines += ["", "[nhl]  # dB peSPL at 0 dB nHL"]
        lines += [f"{string(name)} = {zero:g}" for name, zero in sorted(calibration.nhl.items())]
    draft = path.with_name(path.name + ".new")
    draft.write_text("\n".join(lines) + "\n", encoding="utf-8")
    draft.replace(path)
