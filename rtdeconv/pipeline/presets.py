"""The presets: a window, and the values of the settings that suit it."""

from typing import Any

_SHARED = {"tmin": 0.0, "highpass_order": 2, "reject": "auto", "flat": 0.2, "subspace": None}
_SHARED |= {"weighting": True, "statistics": True, "tail": 0.5, "louder": True}
# Each names the same settings. A detection range starts after the stimulus artifact. Whitening
# gains nothing in the band of abr.
PRESETS: dict[str, dict[str, Any]] = {
    "abr": _SHARED
    | {"tmax": 0.015, "highpass": 100, "lowpass": 3000}
    | {"reject_margin": 0.02, "detect_range": (0.002, 0.015), "whiten": False, "smallest": 0.02},
    "mlr": _SHARED
    | {"tmax": 0.1, "highpass": 10, "lowpass": 300}
    | {"reject_margin": 0.1, "detect_range": (0.01, 0.08), "whiten": True, "smallest": 0.1},
    "full": _SHARED
    | {"tmax": 1.0, "highpass": 0.5, "highpass_order": 1, "lowpass": 3000, "subspace": 40}
    # A blink's skirts lie below the threshold, hence the wide margin.
    | {"reject_margin": 0.35, "detect_range": (0.002, 0.4), "whiten": True, "smallest": 0.3},
}
# Hz. Whitening lifts the band that the low-pass has emptied, and the wider that is, the slower the
# solver converges: at 16,384 Hz it takes ten times as long.
FASTEST_WHITENED = 2048.0
LOWEST_SFREQ = {"abr": 2000.0, "mlr": 200.0, "full": 0.0}


def choose_preset(sfreq: float, tmax: float | None) -> str:
    """The preset for the window asked for, or else the earliest response that the rate shows."""
    if tmax is None:
        return "abr" if sfreq >= 8000 else "mlr" if sfreq >= 1000 else "full"
    if tmax <= 0.03 and sfreq >= LOWEST_SFREQ["abr"]:
        return "abr"
    return "mlr" if tmax <= 0.2 and sfreq >= LOWEST_SFREQ["mlr"] else "full"
