"""The analysis flags that ``run`` and ``analyze`` share."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeVar

import click

from rtdeconv.base.amplitude import microvolts_per
from rtdeconv.base.errors import InputError
from rtdeconv.base.text import quote
from rtdeconv.base.units import parse_time, parse_time_range
from rtdeconv.cli.common import DURATION, TIME, TIME_RANGE, Parsed
from rtdeconv.pipeline.presets import PRESETS

if TYPE_CHECKING:
    from rtdeconv.pipeline.settings import Settings

_Function = TypeVar("_Function", bound=Callable[..., Any])
_OFF = ("off", "none", "false")
_PROCESSING = (
    "highpass",
    "lowpass",
    "notch",
    "reject",
    "repair",
    "flat",
    "weighting",
    "whiten",
    "forget",
    "subspace",
    "statistics",
)


def _number(text: str, example: str) -> float:
    try:
        if math.isfinite(number := float(text)):
            return number
    except ValueError:
        pass
    raise InputError(f"{quote(text)} cannot be read. Write it like {example}.")


def _hertz(text: str) -> float:
    text = text.strip().lower()
    number = text.removesuffix("hz").removesuffix("k")
    return _number(number, "100, 100Hz or 3kHz") * (1000 if "k" in text else 1)


def _or_off(parse: Callable[[str], Any], off: Any = 0) -> Callable[[str], Any]:
    return lambda text: off if text.strip().lower() in _OFF else parse(text)


def _names(text: str) -> tuple[str, ...]:
    return tuple(name.strip() for name in text.split(",") if name.strip())


def _notches(text: str) -> tuple[float, ...]:
    return tuple(map(_hertz, _names(text)))


def _reject(text: str) -> float | str:
    if text.strip().lower() in ("auto", "on"):
        return "auto"
    return microvolts_per(text) or _number(text, "40, 40uV, auto or off")


def _subspace(text: str) -> float:
    return 40 if text.strip().lower() == "on" else _number(text, "40, or off")


def _mask(text: str) -> int:
    try:
        return int(text, 0)
    except ValueError:
        raise InputError(f"{quote(text)} is not a bit mask. Write it like 255 or 0xFF.") from None


def _assignment(text: str, example: str) -> tuple[str, str]:
    name, _, value = (part.strip() for part in text.rpartition("="))
    if not name or not value:
        raise InputError(f"{quote(text)} cannot be read. Write it like {example}.")
    return name, value


def _wave(text: str) -> tuple[str, tuple[float, float]]:
    name, times = _assignment(text, "V=5-8ms")
    return name, parse_time_range(times)


def _choice(*choices: str) -> dict[str, Any]:
    return {"type": click.Choice(choices, case_sensitive=False)}


def _read(metavar: str, parse: Callable[[str], Any], multiple: bool = False) -> dict[str, Any]:
    return {"type": Parsed(metavar, parse), "metavar": metavar, "multiple": multiple}


_SWITCH = {"is_flag": True}
_HERTZ = _read("HZ", _or_off(_hertz))
_LIST = _read("LIST", _names, multiple=True)
_CHANNEL = {"metavar": "LABEL"}
_PATTERN = {"metavar": "TEXT", "multiple": True}
_FLAGS: dict[str, tuple[dict[str, Any], str]] = {
    "preset": (_choice(*PRESETS), "Window and processing. Default: one that fits the EEG's rate."),
    "plain": (_SWITCH, "No filter, rejection, weighting, whitening, subspace or statistics."),
    "tmin": ({"type": TIME}, "Start of the window; may be negative."),
    "tmax": ({"type": TIME}, "End of the window."),
    "solver": (_choice("fast", "irsa", "direct", "average"), "Default: fast."),
    "channels": (_LIST, "Labels or numbers from 1, such as Cz,Fz or 1-8. Default: all EEG."),
    "bipolar": (_LIST, "Differences of two channels, such as Cz-M1,Cz-M2."),
    "reference": (_LIST, "Channels whose mean is subtracted, or 'average'."),
    "unit": ({"metavar": "UNIT"}, "What the EEG really is in: V, mV, uV, nV, or such as 0.03uV."),
    "true-sfreq": (_read("HZ", _hertz), "The real sample rate, if the stream declares another."),
    "highpass": (_HERTZ, "High-pass edge, or 'off'."),
    "highpass-order": ({"type": int}, "1 to 4; each adds 6 dB an octave."),
    "lowpass": (_HERTZ, "Low-pass edge, or 'off'."),
    "notch": (_read("HZ", _or_off(_notches, ())), "Mains notches, such as 50 or 60,180."),
    "reject": (_read("UV", _or_off(_reject, "off")), "Artifact threshold in µV, 'auto' or 'off'."),
    "reject-margin": ({"type": TIME}, "Time around an artifact that is also left out."),
    "repair/--no-repair": ({}, "Replace bad samples, not whole events. Default: in long windows."),
    "flat": (_read("TIME", _or_off(parse_time)), "Leave out EEG constant for so long, or 'off'."),
    "weighting/--no-weighting": ({}, "Give noisy stretches less weight."),
    "whiten/--no-whiten": ({}, "Allow for the noise's spectrum."),
    "forget": ({"type": DURATION}, "Time constant with which old EEG fades."),
    "subspace": (_read("N", _or_off(_subspace)), "LDFDS functions a decade, or 'off'."),
    "statistics/--no-statistics": ({}, "Error bands, detection and peaks."),
    "detect-range": ({"type": TIME_RANGE}, "Latencies tested for a response, such as 4-12ms."),
    "alpha": ({"type": float}, "Chance of ever detecting an absent response. Default: 0.01."),
    "wave": (_read("NAME=RANGE", _wave, True), "Where a peak is sought, such as V=5-8ms."),
    "trigger-channel": (_CHANNEL, "Take onsets from this channel of the EEG."),
    "trigger-mask": (_read("BITS", _mask), "The bits that hold the code. Default: 0xFFFF."),
    "trigger-edge": (_choice("rising", "falling", "change"), "Default: rising."),
    "trigger-threshold": ({"type": float}, "The channel is analog: a sound exceeds this value."),
    "trigger-holdoff": ({"type": TIME}, "Quiet needed before an analog onset. Default: 2ms."),
    "marker-labels/--no-marker-labels": ({}, "Label the triggers from markers, as --markers does."),
    "marker-channel": (_CHANNEL, "The marker stream's channel to read. Default: the first."),
    "select": (_PATTERN, "Count only these markers; * and ? are wildcards. Repeatable."),
    "ignore": (_PATTERN, "Never count these markers. Repeatable."),
    "rename": (
        _read("OLD=NEW", lambda text: _assignment(text, "1=standard"), True),
        "Name a class; one NEW for several merges them. Repeatable.",
    ),
    "delay": ({"type": TIME}, "From marker or trigger to the ear, such as 0.9ms of tube."),
    "max-delay": ({"type": DURATION}, "How late a marker may arrive. Default: 3s."),
}


def analysis_options(function: _Function) -> _Function:
    """Add the flags; the command takes them as ``**kwargs`` and calls `settings_from`."""
    for flag, (kind, text) in reversed(_FLAGS.items()):
        function = click.option(f"--{flag}", default=None, help=text, **kind)(function)
    return function


def settings_from(kwargs: dict[str, Any], base: "Settings | dict | None" = None) -> "Settings":
    """Take the analysis flags out of `kwargs`, and lay them over `base`, such as a recording's.

    ``--preset`` and ``--plain`` also undo what `base` had changed about the preset.
    """
    from rtdeconv.pipeline.settings import PRESET_FIELDS, Settings

    given = {}
    for flag, (kind, _) in _FLAGS.items():
        name = flag.partition("/")[0].replace("-", "_")
        value = kwargs.pop(name, None)
        if value is not None and (value or not kind.get("multiple")):
            given[name] = sum(value, ()) if kind is _LIST else value
    values = base.model_dump() if isinstance(base, Settings) else dict(base or {})
    if "preset" in given:
        values = {k: v for k, v in values.items() if k not in (*PRESET_FIELDS, "plain")}
    if given.get("plain"):
        values = {k: v for k, v in values.items() if k not in _PROCESSING}
    if "wave" in given:
        given["waves"] = values.get("waves", {}) | dict(given.pop("wave"))
    values |= given
    if kwargs.get("markers") and values.get("trigger_channel") and "marker_labels" not in given:
        values["marker_labels"] = True
    return Settings.from_dict(values)
