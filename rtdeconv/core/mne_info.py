"""What MNE-Python is told of an estimate's channels: where they are, and how they were filtered."""

from collections.abc import Mapping, Sequence
from typing import Any

from rtdeconv.base.units import HIGHEST_FILTER


def make_info(mne: Any, names: Sequence[str], sfreq: float, about: Mapping[str, Any]) -> Any:
    """An `mne.Info` by the ``"settings"`` and the ``"acquisition"`` in an estimate's `info`."""
    settings, source = about.get("settings") or {}, about.get("acquisition") or {}
    lowpass = settings.get("lowpass") or sfreq
    lowpasses = [source.get("lowpass"), lowpass if lowpass < HIGHEST_FILTER * sfreq else None]
    stated = {
        "highpass": float(max(settings.get("highpass") or 0, source.get("highpass") or 0)),
        "lowpass": float(min([sfreq / 2, *filter(None, lowpasses)])),
        "line_freq": source.get("line_freq"),
    }
    if settings.get("reference") or settings.get("bipolar"):
        stated["custom_ref_applied"] = mne.io.constants.FIFF.FIFFV_MNE_CUSTOM_REF_ON
    # Only its constructor lets these fields be set.
    info = mne.Info({**mne.create_info(list(names), sfreq, "eeg"), **stated})
    if positions := {n: p for n, p in source.get("positions", {}).items() if n in names}:
        landmarks = source.get("landmarks", {})
        montage = mne.channels.make_dig_montage(positions, **landmarks, coord_frame="head")
        info.set_montage(montage, on_missing="ignore", verbose="error")
    return info
