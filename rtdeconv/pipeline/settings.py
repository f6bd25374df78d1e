"""Everything that decides the analysis, as one value that can be stored with a recording."""

from collections.abc import Mapping
from dataclasses import asdict, fields, replace
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from rtdeconv.base.amplitude import microvolts_per
from rtdeconv.base.errors import InputError
from rtdeconv.base.text import quote, suggest
from rtdeconv.core.options import Options
from rtdeconv.pipeline import presets
from rtdeconv.pipeline.presets import LOWEST_SFREQ, PRESETS, Preset, choose_preset

_Positive = Annotated[float, Field(gt=0, strict=True)]
_OrOff = Annotated[float, Field(ge=0)]
_Name = Annotated[str, Field(min_length=1, max_length=200)]
_Names = Annotated[tuple[_Name, ...], Field(max_length=1024)]
_Range = tuple[float, float]

PRESET_FIELDS = tuple(field.name for field in fields(Preset))
_OFF = {"highpass": 0, "lowpass": 0, "flat": 0, "subspace": 0, "reject": "off"}


class Settings(BaseModel):
    """The analysis flags of ``run`` and ``analyze``; docs/analysis.md describes each.

    Times are in seconds, frequencies in Hz and amplitudes in µV. A field of `Preset` that is
    None takes the preset's value, which `resolved` fills in once the sample rate is known.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    version: Literal[1] = 1
    preset: Literal["abr", "mlr", "full"] | None = None
    plain: bool = False
    tmin: float | None = None
    tmax: float | None = None
    solver: str = "fast"

    channels: _Names = ()
    bipolar: _Names = ()
    reference: _Names = ()
    unit: _Name | None = None
    true_sfreq: _Positive | None = None

    highpass: _OrOff | None = None
    highpass_order: Annotated[int, Field(ge=1, le=4)] | None = None
    lowpass: _OrOff | None = None
    notch: Annotated[tuple[Annotated[float, Field(ge=1)], ...], Field(max_length=16)] = ()
    reject: _Positive | Literal["auto", "off"] | None = None
    reject_margin: _OrOff | None = None
    repair: bool | None = None
    flat: Annotated[float, Field(ge=0, le=2)] | None = None
    weighting: bool | None = None
    whiten: bool | None = None
    forget: _Positive | None = None
    subspace: Annotated[int, Field(ge=0)] | None = None
    statistics: bool | None = None
    detect_range: _Range | None = None
    alpha: float = 0.01
    waves: dict[_Name, _Range] = {}

    trigger_channel: _Name | None = None
    trigger_mask: Annotated[int, Field(ge=1, lt=2**32)] = 0xFFFF
    trigger_edge: Literal["rising", "falling", "change"] = "rising"
    trigger_threshold: _Positive | None = None
    trigger_holdoff: Annotated[float, Field(ge=0, le=10)] = 0.002
    marker_labels: bool = False
    marker_channel: _Name | None = None
    select: _Names = ()
    ignore: _Names = ()
    rename: Annotated[tuple[tuple[_Name, _Name], ...], Field(max_length=1024)] = ()
    delay: Annotated[float, Field(ge=-1, le=1)] = 0.0
    max_delay: Annotated[float, Field(ge=0.5, le=60)] = 3.0

    @classmethod
    def build(cls, preset: str | None = None, plain: bool = False, **overrides: Any) -> "Settings":
        """A preset with some values replaced; as in `Deconvolver`, None turns a step off."""
        off = {name: _OFF[name] for name in _OFF.keys() & overrides if overrides[name] is None}
        return cls.from_dict({"preset": preset, "plain": plain, **overrides, **off})

    @classmethod
    def from_dict(cls, values: Mapping[str, Any]) -> "Settings":
        """Settings from their stored form, checked as far as can be without a stream."""
        if values.get("version", 1) != 1:
            raise InputError("These settings come from a newer rtdeconv. Upgrade to use them.")
        try:
            settings = cls(**values)
        except ValidationError as error:
            problem = error.errors()[0]
            name = str(problem["loc"][0])
            if problem["type"] == "extra_forbidden":
                hint = suggest(name, cls.model_fields)
                raise InputError(f"{quote(name)} is not a setting.{hint}") from None
            flag, value = name.replace("_", "-"), quote(str(problem["input"]))
            reason = problem["msg"].replace("Input", "it", 1)
            raise InputError(f"--{flag} cannot be {value}: {reason}.") from None
        settings._check()
        return settings

    @property
    def needs_markers(self) -> bool:
        """Whether a marker stream is wanted."""
        return self.trigger_channel is None or self.marker_labels

    def resolved(self, sfreq: float) -> "Settings":
        """These settings with the preset chosen and its values filled in."""
        name = self.preset or choose_preset(sfreq, self.tmax)
        if sfreq < LOWEST_SFREQ[name] and not self.plain:
            raise InputError(
                f"The {name} preset needs at least {LOWEST_SFREQ[name]:g} Hz, and the EEG has "
                f"{sfreq:g} Hz. Raise the amplifier's rate, or use --preset "
                f"{choose_preset(sfreq, None)}."
            )
        chosen = self.model_copy(update={"preset": name})
        values = chosen.values()
        start, stop = values.detect_range
        if (self.statistics, self.detect_range) == (None, None) and (stop - start) * sfreq < 6:
            values = replace(values, statistics=False)  # too few samples to test
        settings = chosen.model_copy(update=asdict(values))
        settings._check()
        return settings

    def values(self) -> Preset:
        """The preset's values under those that are set here."""
        preset = PRESETS[self.preset or "full"]
        given = {name: getattr(self, name) for name in PRESET_FIELDS}
        given = {name: value for name, value in given.items() if value is not None}
        values = replace(presets.plain(preset) if self.plain else preset, **given)
        if self.detect_range is None:
            start, stop = preset.detect_range
            start = max(start, values.tmin) if start < values.tmax else values.tmin
            stop = min(stop, values.tmax) if stop > start else values.tmax
            values = replace(values, detect_range=(start, stop))
        return values

    def core_options(self) -> dict[str, Any]:
        """The options for `Deconvolver`."""
        values = self.values()
        return {
            "solver": self.solver,
            "reject": None if values.reject == "off" else values.reject,
            "reject_margin": values.reject_margin,
            "repair": self.repair,
            "weighting": values.weighting,
            "whiten": values.whiten,
            "forget": self.forget,
            "subspace": values.subspace or None,
            "statistics": values.statistics,
            "detect_range": values.detect_range,
            "alpha": self.alpha,
            "waves": self.waves or None,
        }

    def _check(self) -> None:
        values = self.values()
        if values.tmin >= values.tmax:
            raise InputError(
                f"The window from --tmin {values.tmin:g} s to --tmax {values.tmax:g} s is empty. "
                "A bare time is in seconds; write 15ms for milliseconds."
            )
        if 0 < values.lowpass <= values.highpass:
            raise InputError(
                f"--highpass ({values.highpass:g} Hz) must be below --lowpass "
                f"({values.lowpass:g} Hz)."
            )
        if 0 < values.highpass < 0.01 or 0 < values.lowpass < 1:
            raise InputError("--highpass must be at least 0.01 Hz and --lowpass 1 Hz, or off.")
        if self.trigger_channel is None:
            for name in ("trigger_mask", "trigger_edge", "trigger_threshold", "marker_labels"):
                if getattr(self, name) != Settings.model_fields[name].default:
                    raise InputError(f"--{name.replace('_', '-')} needs --trigger-channel.")
        if self.unit is not None and microvolts_per(self.unit) is None:
            raise InputError(
                f"--unit cannot be {quote(self.unit)}. Give V, mV, uV or nV, or the size of one "
                "count, such as 0.0298uV."
            )
        Options(**self.core_options())
