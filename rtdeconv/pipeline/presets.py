"""The presets: a window, and the processing that suits it."""

from dataclasses import dataclass, replace
from typing import Literal


@dataclass(frozen=True, kw_only=True)
class Preset:
    """Times are in seconds and frequencies in Hz; 0 turns a step off."""

    tmin: float = 0.0
    tmax: float
    highpass: float
    highpass_order: int = 2
    lowpass: float
    reject: float | Literal["auto", "off"] = "auto"
    reject_margin: float
    flat: float = 0.2
    weighting: bool = True
    whiten: bool = False
    subspace: int = 0
    statistics: bool = True
    detect_range: tuple[float, float]  # starts after the stimulus artifact


PRESETS = {
    "abr": Preset(
        tmax=0.015, highpass=100, lowpass=3000, reject_margin=0.02, detect_range=(0.002, 0.015)
    ),
    "mlr": Preset(tmax=0.1, highpass=10, lowpass=300, reject_margin=0.1, detect_range=(0.01, 0.08)),
    "full": Preset(
        tmax=1.0,
        highpass=0.5,
        highpass_order=1,
        lowpass=3000,
        reject_margin=0.35,  # a blink's skirts lie below the threshold
        subspace=40,
        detect_range=(0.002, 0.4),
    ),
}
LOWEST_SFREQ = {"abr": 2000.0, "mlr": 200.0, "full": 0.0}


def plain(preset: Preset) -> Preset:
    """The preset's window with no processing: ordinary least squares."""
    return replace(
        preset,
        highpass=0,
        lowpass=0,
        reject="off",
        flat=0,
        weighting=False,
        whiten=False,
        subspace=0,
        statistics=False,
    )


def choose_preset(sfreq: float, tmax: float | None) -> str:
    """The preset for the window asked for, or else the earliest response that the rate shows."""
    if tmax is None:
        return "abr" if sfreq >= 8000 else "mlr" if sfreq >= 1000 else "full"
    if tmax <= 0.03 and sfreq >= LOWEST_SFREQ["abr"]:
        return "abr"
    return "mlr" if tmax <= 0.2 and sfreq >= LOWEST_SFREQ["mlr"] else "full"
