"""Everything that decides the analysis, as one value that can be stored with a recording."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

from rtdeconv.base.amplitude import microvolts_per
from rtdeconv.base.declare import (
    NAME,
    SWITCH,
    Choice,
    Many,
    Number,
    Pair,
    Time,
    TimeRange,
    declared,
    setting,
)
from rtdeconv.base.errors import InputError
from rtdeconv.base.text import quote, suggest
from rtdeconv.base.units import parse_hertz, parse_number
from rtdeconv.core.options import FEWEST_TESTED, MAX_LATENCY, Options
from rtdeconv.pipeline.presets import FASTEST_WHITENED, LOWEST_SFREQ, PRESETS, choose_preset

VERSION = 1
_PRESET_FIELDS = PRESETS["full"].keys()
_ARTIFACT_END = 0.002  # s; before this, a stimulus artifact could pass for a response
# Off is None, and "off" as text. Stored settings have always spelled it otherwise for these.
_STORED_OFF: dict[str, Any] = {"highpass": 0, "lowpass": 0, "flat": 0, "subspace": 0, "waves": {}}

_LATENCY = Time(-MAX_LATENCY, MAX_LATENCY)
_LONGEST_INTERVAL = 600.0  # s
_CHANNELS = Many(NAME, commas=True)
_BITS = Number(1, 2**32 - 1, "BITS", lambda text: parse_number(text, "255 or 0xFF"), whole=True)
_TRIGGERED = {"needs": "trigger_channel"}


def _hertz(low: float) -> Number:
    return Number(low, 1e6, "HZ", parse_hertz)


@dataclass(frozen=True, kw_only=True)
class Settings(Options):
    """The core's options and the rest of the analysis, in seconds, Hz and µV. Make it by `build`.

    Every field holds the value in force: the user's, else the preset's, else its default.
    """

    preset: str | None = setting(
        None, Choice(*PRESETS), "Window and processing. Default: one that fits the EEG's rate."
    )
    plain: bool = setting(False, SWITCH, "Keep the window, and turn every step of processing off.")
    tmin: float = setting(0.0, _LATENCY, "Start of the window; may be negative.")
    tmax: float = setting(0.1, _LATENCY, "End of the window.")

    channels: tuple[str, ...] = setting(
        (), _CHANNELS, "Labels or numbers from 1, such as Cz,Fz or 1-8. Default: all EEG."
    )
    bipolar: tuple[str, ...] = setting((), _CHANNELS, "Differences, such as Cz-M1,Cz-M2.")
    reference: tuple[str, ...] = setting((), _CHANNELS, "Subtract their mean, or the 'average'.")
    unit: str | None = setting(None, NAME, "What the EEG really is in: V, mV, uV, nV or 0.03uV.")
    true_sfreq: float | None = setting(None, _hertz(1e-3), "The real rate, if another is declared.")

    highpass: float | None = setting(None, _hertz(0.01), "High-pass edge.", step=True)
    highpass_order: int = setting(2, Number(1, 4, whole=True), "Each adds 6 dB an octave.")
    lowpass: float | None = setting(None, _hertz(1), "Low-pass edge.", step=True)
    notch: tuple[float, ...] = setting(
        (), Many(_hertz(1), 16, commas=True), "Mains notches, such as 50 or 60,180.", step=True
    )
    flat: float | None = setting(None, Time(0, 2), "Leave out EEG constant so long.", step=True)
    subtract_blinks: bool = setting(
        False, SWITCH, "Learn the subject's blink and subtract it; results lag 1.5 s.", step=True
    )

    louder: bool = setting(
        False,
        SWITCH,
        "Seek a response like the one found before to the same sound, louder.",
        step=True,
    )

    trigger_channel: str | None = setting(None, NAME, "Take onsets from this channel of the EEG.")
    trigger_mask: int = setting(0xFFFF, _BITS, "The bits that hold the code.", **_TRIGGERED)
    trigger_edge: str = setting(
        "rising", Choice("rising", "falling", "change"), "What marks an onset.", **_TRIGGERED
    )
    trigger_threshold: float | None = setting(
        None, Number(), "The channel is analog: a sound exceeds this value.", **_TRIGGERED
    )
    trigger_holdoff: float = setting(0.002, Time(0, 10), "Quiet needed before an analog onset.")
    marker_labels: bool = setting(
        False, SWITCH, "Label the triggers from markers, as --markers does.", **_TRIGGERED
    )
    marker_channel: str | None = setting(None, NAME, "The marker stream's, if not its first.")
    marker_field: tuple[str, ...] = setting(
        (), Many(NAME, 8, commas=True), "Markers are JSON, and these fields name the class."
    )
    amplitudes: bool = setting(True, SWITCH, "Scale each response by its event's amplitude.")
    amplitude_field: str | None = setting(
        None, NAME, "The JSON markers' field that holds that amplitude.", needs="marker_field"
    )
    select: tuple[str, ...] = setting((), Many(NAME), "Count only these; * and ? are wildcards.")
    ignore: tuple[str, ...] = setting((), Many(NAME), "Never count these markers.")
    rename: tuple[tuple[str, str], ...] = setting(
        (), Many(Pair(NAME, "1=standard")), "Name a class; one name for several merges them."
    )
    by_interval: tuple[tuple[float, float], ...] = setting(
        (),
        Many(TimeRange(_LONGEST_INTERVAL), 32, commas=True),
        "Split each class by the preceding interval, such as 10-20ms,20-40ms.",
    )
    interval_since: str = setting(
        "ear",
        Choice("ear", "class"),
        "That interval begins at the last stimulus in the same ear, or of the same class.",
        needs="by_interval",
    )
    delay: float = setting(0.0, Time(-1, 1), "From marker or trigger to the ear, such as 0.9ms.")
    max_delay: float = setting(3.0, Time(0.5, 60), "How late a marker may arrive.")
    partial: bool = setting(True, SWITCH, declared(Options)["partial"].meaning)

    chosen: Mapping[str, Any] = field(default_factory=dict, compare=False)  # by the user

    @classmethod
    def build(cls, preset: str | None = None, plain: bool = False, **given: Any) -> "Settings":
        """A preset with some values replaced, checked as far as can be without a stream.

        Values may be text, as after a flag. None turns a step off, and leaves any other alone.
        """
        chosen = _understood({"preset": preset, "plain": plain, **given})
        values = PRESETS[chosen.get("preset", "full")]
        start, stop = values["detect_range"]
        values = {k: v for k, v in values.items() if not (chosen.get("plain") and SETTINGS[k].step)}
        values |= chosen
        tmin, tmax = values["tmin"], values["tmax"]
        if tmin >= tmax:
            raise InputError(
                f"The window from --tmin {tmin:g} s to --tmax {tmax:g} s is empty. "
                "A bare time is in seconds; write 15ms for milliseconds."
            )
        if "detect_range" not in chosen:
            start = max(start, tmin) if start < tmax else tmin
            values["detect_range"] = start, min(stop, tmax) if stop > start else tmax
        settings = cls(**values, chosen=chosen)
        settings._check_together()
        return settings

    @classmethod
    def from_stored(cls, stored: Mapping[str, Any]) -> "Settings":
        """The inverse of `stored`. A setting that is newer than the file keeps its default."""
        values = {name: SETTINGS[name].default for name in _PRESET_FIELDS - stored.keys()}
        values = {name: "off" if value is None else value for name, value in values.items()}
        values |= {name: value for name, value in stored.items() if value is not None}
        if "tail" not in stored:  # no preset whitened until there was a tail
            values.setdefault("whiten", False)
        if values.pop("version", VERSION) != VERSION:
            raise InputError("These settings come from a newer rtdeconv. Upgrade to use them.")
        return cls.build(**values)

    def stored(self) -> dict[str, Any]:
        """As strict JSON. What is still left to a preset is null."""
        values = {"version": VERSION} | {name: getattr(self, name) for name in SETTINGS}
        for name in _PRESET_FIELDS | _STORED_OFF.keys():
            if name in _PRESET_FIELDS and name not in self.chosen:
                values[name] = None
            elif values[name] is None:
                values[name] = _STORED_OFF.get(name, "off")
        return json.loads(json.dumps(values))

    def changed(self, flags: Mapping[str, Any], markers_named: bool = False) -> "Settings":
        """With `flags` laid over these. A preset, or plain, first undoes what it decides."""
        given, kept = _understood(flags), dict(self.chosen)
        if markers_named and given.get("trigger_channel", self.trigger_channel):
            given.setdefault("marker_labels", True)
        if "preset" in given:
            kept = {k: v for k, v in kept.items() if k not in (*_PRESET_FIELDS, "plain")}
        if given.get("plain"):
            kept = {name: value for name, value in kept.items() if not SETTINGS[name].step}
        if given.get("waves"):
            given["waves"] = {**(self.waves or {}), **given["waves"]}
        return self.build(**kept | given)

    def resolved(self, sfreq: float) -> "Settings":
        """For EEG at this rate: with a preset chosen, and all its values made the user's own."""
        name = self.preset or choose_preset(sfreq, self.chosen.get("tmax"))
        if sfreq < LOWEST_SFREQ[name] and not self.plain:
            raise InputError(
                f"The {name} preset needs at least {LOWEST_SFREQ[name]:g} Hz, and the EEG has "
                f"{sfreq:g} Hz. Raise the amplifier's rate, or use --preset "
                f"{choose_preset(sfreq, None)}."
            )
        settings = self.build(**{**self.chosen, "preset": name})
        values = {name: getattr(settings, name) for name in _PRESET_FIELDS}
        if "whiten" not in self.chosen and sfreq > FASTEST_WHITENED:
            values["whiten"] = False
        start, stop = values["detect_range"]
        if "detect_range" not in self.chosen and (stop - start) * sfreq < FEWEST_TESTED:
            start = min(start, max(settings.tmin, _ARTIFACT_END))
            values["detect_range"] = start, stop
            if (stop - start) * sfreq < FEWEST_TESTED and "statistics" not in self.chosen:
                values["statistics"] = False
        return self.build(**{**settings.chosen, **values})

    @property
    def needs_markers(self) -> bool:
        """Whether a marker stream is wanted."""
        return self.trigger_channel is None or self.marker_labels

    def core_options(self) -> dict[str, Any]:
        """The options for `Deconvolver`."""
        return {name: getattr(self, name) for name in declared(Options)}

    def _check_together(self) -> None:
        if self.highpass and self.lowpass and self.lowpass <= self.highpass:
            raise InputError(
                f"--highpass ({self.highpass:g} Hz) must be below --lowpass ({self.lowpass:g} Hz)."
            )
        for name, declaration in SETTINGS.items():
            needs = declaration.needs
            if needs and getattr(self, name) != declaration.default and not getattr(self, needs):
                raise InputError(f"{flag(name)} needs {flag(needs)}.")
        if any(b[0] < a[1] for a, b in pairwise([(0.0, 0.0), *sorted(self.by_interval)])):
            raise InputError(
                "The ranges of --by-interval may not overlap or begin below 0. Write them like "
                "10-20ms,20-40ms."
            )
        if self.unit is not None and microvolts_per(self.unit) is None:
            raise InputError(
                f"--unit cannot be {quote(self.unit)}. Give V, mV, uV or nV, or the size of one "
                "count, such as 0.0298uV."
            )


# Those that are flags, with the core's last.
SETTINGS = {name: each for name, each in declared(Settings).items() if each.flag is not None}
SETTINGS = dict(sorted(SETTINGS.items(), key=lambda entry: entry[0] in declared(Options)))
_BY_FLAG = {each.flag: name for name, each in SETTINGS.items() if each.flag}


def flag(name: str) -> str:
    """The flag of a setting."""
    return "--" + (SETTINGS[name].flag or name).replace("_", "-")


def read_value(name: str, value: Any) -> Any:
    """What a user means by a value, not yet checked against its bounds."""
    declaration = SETTINGS[name]
    assert declaration.kind is not None
    if declaration.step and declaration.kind is not SWITCH:
        if str(value).strip().lower() in ("off", "none", "false"):
            return declaration.default
        value = "on" if value is True else value
    value = declaration.kind.read(value)
    return None if name in _STORED_OFF and not value else value


def _understood(given: Mapping[str, Any]) -> dict[str, Any]:
    values = {}
    for key, value in given.items():
        name = _BY_FLAG.get(key, key)
        if name not in SETTINGS:
            raise InputError(f"{quote(name)} is not a setting.{suggest(name, SETTINGS)}")
        if value is not None or (SETTINGS[name].step and SETTINGS[name].kind is not SWITCH):
            values[name] = SETTINGS[name].check(flag(name), read_value(name, value))
    return values
