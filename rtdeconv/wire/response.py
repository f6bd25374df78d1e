"""An `Estimate` as the header and arrays of a message, and back."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from rtdeconv.base.errors import InputError
from rtdeconv.core.estimate import LAYOUTS, Estimate, Layout, assemble, conditions_of, contents

# Values, or half a megabyte: 60 brainstem traces. More would slow every update for a rare use.
_MOST_NOISE_TERMS = 1 << 17
_POINTS_A_CYCLE = 16  # of the low-pass edge, at which thinned terms give the band within about 1%


def _thinned_terms(terms: np.ndarray, grid: np.ndarray, estimate: Estimate) -> dict[str, Any]:
    """At no more latencies than low-passed noise needs; or nothing, if that is still too much."""
    lowpass = (estimate.info.get("settings") or {}).get("lowpass")
    if not lowpass or len(grid) < 2:
        return {}
    step = max(int(1 / (_POINTS_A_CYCLE * lowpass * np.diff(grid).max())), 1)
    kept = np.append(np.arange(0, len(grid) - 1, step), len(grid) - 1)
    if terms.size // len(grid) * len(kept) > _MOST_NOISE_TERMS:
        return {}
    return {"noise_terms": terms[..., kept], "noise_times": grid[kept]}


def _dtype(layout: Layout) -> np.dtype:
    """Traces are large, and travel in single precision."""
    real = "<f4" if layout.axes[-1] in "TF" or "E" in layout.axes else "<f8"
    return np.dtype({float: real, int: "<i4", bool: "|u1"}[layout.type])


_DTYPES = {name: _dtype(layout) for name, layout in LAYOUTS.items() if not layout.as_json}


def _even_times(tmin: float, sfreq: float, count: int) -> np.ndarray:
    first = tmin * sfreq
    if abs(first - round(first)) < 1e-6:  # gives the very floats that the sender had
        first = round(first)
    return (first + np.arange(count)) / sfreq


@lru_cache(maxsize=4)
def _are_even(packed: bytes, sfreq: float) -> bool:
    times = np.frombuffer(packed, "<f8")
    return not np.abs(times - _even_times(times[0], sfreq, len(times))).max() * sfreq > 1e-6


def pack(estimate: Estimate) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """The header and arrays of a response. The header also takes all of ``estimate.info``."""
    values, sfreq = contents(estimate), float(estimate.sfreq)
    times = np.asarray(values.pop("times"), "<f8")
    if np.size(values.get("noise_terms", 0)) > _MOST_NOISE_TERMS:
        values |= _thinned_terms(values.pop("noise_terms"), values.pop("noise_times"), estimate)
    header = {"seq": 0, "unit": "µV", "lsl_time": None, **estimate.info}
    header |= {"tmin": float(times[0]), "tmax": float(times[-1])}
    header["conditions"] = [condition.to_dict() for condition in conditions_of(estimate)]
    header["peaks"] = [vars(peak) for peak in estimate.peaks]
    header["interpeak"] = [vars(interval) for interval in estimate.interpeak]
    with np.errstate(over="ignore"):
        arrays = {"response": np.asarray(values.pop("data"), "<f4")}
        if not _are_even(times.tobytes(), sfreq):
            arrays["times"] = times
        for name, value in values.items():
            if name in _DTYPES:
                arrays[name] = np.asarray(value, _DTYPES[name])
            elif type(value) is (kind := LAYOUTS[name].type):
                header[name] = value
            else:
                texts = kind is str and type(value) is list
                header[name] = list(value) if texts else np.asarray(value, kind).tolist()
    return header, arrays


def unpack(header: dict[str, Any], arrays: Mapping[str, np.ndarray]) -> Estimate:
    """The estimate in a response. Its `info` is the whole header."""
    values = {name: header[name] for name in LAYOUTS if LAYOUTS[name].as_json and name in header}
    try:
        values |= {**arrays, "data": (data := arrays["response"])}
        if not data.size and data.shape[2] > 2**24:  # an empty array can claim any length
            raise ValueError("too many times")
        with np.errstate(all="ignore"):
            if "times" not in values:
                values["times"] = _even_times(header["tmin"], header["sfreq"], data.shape[2])
            return assemble(values, header["peaks"], header, header.get("conditions"))
    except (LookupError, TypeError, ValueError, ArithmeticError) as error:
        raise InputError(f"The message is not a valid response ({error!r}).") from None
