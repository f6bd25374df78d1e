"""An `Estimate` as the header and arrays of a message, and back."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np

from rtdeconv.base.errors import InputError
from rtdeconv.core.estimate import Estimate, Peak

# Optional arrays: the type on the wire, and the axes (classes, channels, times, functions).
_ARRAYS = {
    "average": ("<f4", "KCT"),
    "stderr": ("<f4", "KCT"),
    "replicates": ("<f4", "2KCT"),
    "noise": ("<f4", "KCT"),
    "coefficients": ("<f4", "KCF"),
    "n_used": ("<i4", "KC"),
    "n_rejected": ("<i4", "KC"),
    "n_repaired": ("<i4", "KC"),
    "n_skipped": ("<i4", "K"),
    "residual_noise": ("<f8", "KC"),
    "snr": ("<f8", "KC"),
    "p_value": ("<f8", "KC"),
    "detected": ("|u1", "KC"),
}
_IN_MEMORY = {"<f4": np.float64, "<f8": np.float64, "<i4": np.int64, "|u1": np.bool_}
_PEAK_NUMBERS = [field.name for field in fields(Peak) if field.type is float]


def _even_times(tmin: float, sfreq: float, count: int) -> np.ndarray:
    first = tmin * sfreq
    if abs(first - round(first)) < 1e-6:  # gives the very floats that the sender had
        first = round(first)
    return (first + np.arange(count)) / sfreq


def pack(estimate: Estimate) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """The header and arrays of a response. The header also takes all of ``estimate.info``."""
    times, sfreq = np.asarray(estimate.times, "<f8"), float(estimate.sfreq)
    header = {
        "seq": 0,
        "unit": "µV",
        "lsl_time": None,
        **estimate.info,
        "sfreq": sfreq,
        "tmin": float(times[0]),
        "tmax": float(times[-1]),
        "labels": list(estimate.labels),
        "channels": list(estimate.channels) or [str(n + 1) for n in range(estimate.data.shape[1])],
        "n_events": np.asarray(estimate.n_events).tolist(),
        "iterations": int(estimate.iterations),
        "converged": bool(estimate.converged),
        "newest_sample": int(estimate.newest_sample),
        "peaks": [vars(peak) for peak in estimate.peaks],
    }
    with np.errstate(over="ignore"):
        arrays = {"response": np.asarray(estimate.data, "<f4")}
        if np.abs(times - _even_times(times[0], sfreq, len(times))).max() * sfreq > 1e-6:
            arrays["times"] = times
        for name, (dtype, _) in _ARRAYS.items():
            if (values := getattr(estimate, name)) is not None:
                arrays[name] = np.asarray(values, dtype)
    return header, arrays


def _peak(entry: Mapping[str, Any]) -> Peak:
    numbers = {key: np.nan if entry[key] is None else float(entry[key]) for key in _PEAK_NUMBERS}
    return Peak(str(entry["name"]), str(entry["label"]), int(entry["channel"]), **numbers)


def _estimate(header: dict[str, Any], arrays: Mapping[str, np.ndarray]) -> Estimate:
    data, sfreq = arrays["response"].astype(float), float(header["sfreq"])
    sizes = {"2": 2, **dict(zip("KCT", data.shape, strict=True))}

    def checked(name: str, values: np.ndarray, axes: str) -> np.ndarray:
        if any(sizes.get(axis, n) != n for axis, n in zip(axes, values.shape, strict=True)):
            raise ValueError(f"{name} has the wrong shape")
        return values

    if sfreq <= 0 or (len(header["labels"]), len(header["channels"])) != data.shape[:2]:
        raise ValueError("sfreq, labels or channels do not fit")
    if "times" in arrays:
        times = checked("times", arrays["times"].astype(float), "T")
    elif data.size or sizes["T"] <= 2**24:  # an empty array can claim any length
        times = _even_times(float(header["tmin"]), sfreq, sizes["T"])
    else:
        raise ValueError("too many times")
    optional: dict[str, Any] = {
        name: checked(name, arrays[name].astype(_IN_MEMORY[dtype]), axes)
        for name, (dtype, axes) in _ARRAYS.items()
        if name in arrays
    }
    return Estimate(
        data=data,
        times=times,
        labels=[str(label) for label in header["labels"]],
        n_events=checked("n_events", np.array(header["n_events"], np.int64), "K"),
        sfreq=sfreq,
        channels=[str(name) for name in header["channels"]],
        iterations=int(header["iterations"]),
        converged=bool(header["converged"]),
        newest_sample=int(header["newest_sample"]),
        peaks=[_peak(entry) for entry in header["peaks"]],
        info=header,
        **optional,
    )


def unpack(header: dict[str, Any], arrays: Mapping[str, np.ndarray]) -> Estimate:
    """The estimate in a response. Its `info` is the whole header."""
    try:
        with np.errstate(all="ignore"):
            return _estimate(header, arrays)
    except (KeyError, TypeError, ValueError, OverflowError) as error:
        raise InputError(f"The message is not a valid response ({error!r}).") from None
