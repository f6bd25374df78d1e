"""Checks on the arrays that callers pass."""

import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from rtdeconv.base.errors import InputError
from rtdeconv.base.labels import MAX_AMPLITUDE, to_label
from rtdeconv.core.buffers import FAR

DEFAULT_LABEL = "1"
_MOST_AT_ONCE = 256  # onsets at sample 0; four times the limit on classes
_FAINTEST = 1e-20  # amplitude whose fourth power can still be summed
_FINGERPRINTED = 256  # samples


def _numbers(name: str, values: Any) -> np.ndarray:
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(f"{name} must be a regular array of numbers.") from None
    if array.dtype.kind not in "iuf":
        raise InputError(f"{name} must be real numbers, not of type {array.dtype}.")
    return array


def as_samples(values: Any, n_channels: int | None = None) -> np.ndarray:
    """(n_channels, n); a flat array is one channel."""
    array = _numbers("The samples", values)
    if np.ma.is_masked(values):
        array = np.where(np.ma.getmask(values), np.nan, array)
    samples = array[None] if array.ndim == 1 else array
    if samples.ndim != 2 or n_channels not in (None, len(samples)):
        raise InputError(
            f"The samples must have the shape ({n_channels or 'n_channels'}, n_samples), "
            f"not {array.shape}. Transpose them if channels are in columns."
        )
    return samples


def refuse_trigger_channel(onsets: Any) -> None:
    """Refuse one value a sample, mostly zeros, where indices belong."""
    given = _numbers("The onsets", onsets)
    if given.ndim == 1 and (zeros := np.count_nonzero(given == 0)) > _MOST_AT_ONCE:
        raise InputError(
            f"The onsets must be sample indices, but {zeros:,} of them are 0. From a trigger "
            "channel, pass np.flatnonzero(np.diff(channel, prepend=0) > 0)."
        )


def as_events(onsets: Any, labels: Any, weights: Any) -> tuple[np.ndarray, list[str], np.ndarray]:
    """Whole onsets, with a label and a weight each."""
    given = np.atleast_1d(_numbers("The onsets", onsets))
    if given.ndim != 1:
        raise InputError(
            f"The onsets must be a flat list of sample indices, not of shape {given.shape}. "
            "From an MNE events array, pass events[:, 0] and labels=events[:, 2]."
        )
    if len(odd := given[~((given == np.rint(given)) & (np.abs(given.astype(float)) < FAR / 2))]):
        raise InputError(
            f"The onsets must be whole sample indices, and {odd[0]} is not. "
            "From seconds, pass np.round(times * sfreq)."
        )
    n = len(given)
    if labels is None or isinstance(labels, str | bytes) or not np.iterable(labels):
        names = [DEFAULT_LABEL if labels is None else to_label(labels)] * n
    else:
        values = labels.tolist() if isinstance(labels, np.ndarray) else list(labels)
        try:
            named = {value: to_label(value) for value in set(values)}
        except TypeError:
            raise InputError("Each label must be a string or a number.") from None
        if any(value is None or value != value for value in named):
            raise InputError("Some labels are None or NaN. Name those events, or leave them out.")
        names = list(map(named.__getitem__, values))
    if len(names) != n:
        raise InputError(f"There are {n} onsets but {len(names)} labels; give one label for each.")
    factors = _numbers("The weights", 1.0 if weights is None else weights).astype(float)
    if factors.shape not in ((), (n,)) or not ((factors >= 0) & (factors <= 1e12)).all():
        raise InputError(f"The weights must be {n} numbers from 0 to 1e12, one for each onset.")
    return given.astype(np.int64), names, np.broadcast_to(factors, n)


def as_amplitudes(amplitudes: Any, n: int) -> np.ndarray:
    """A factor for each of `n` events; one too faint to count is 0."""
    if amplitudes is None:
        return np.ones(n)
    factors = _numbers("The amplitudes", amplitudes).astype(float)
    if factors.shape not in ((), (n,)):
        raise InputError(
            f"There are {n} onsets but the amplitudes have the shape {factors.shape}; "
            "give one amplitude for each onset."
        )
    if np.ma.is_masked(amplitudes) or not (np.abs(factors) <= MAX_AMPLITUDE).all():
        raise InputError(
            f"The amplitudes must be numbers within ±{MAX_AMPLITUDE:g}, and none may be NaN. "
            "An event with no response has the amplitude 0."
        )
    return np.broadcast_to(np.where(np.abs(factors) < _FAINTEST, 0.0, factors), n)


def as_templates(templates: Any, length: int) -> dict[str, np.ndarray]:
    """Waveforms of `length` samples by label. One that holds NaN says nothing, and is left out."""
    if templates is None:
        return {}
    advice = "Give one trace of an estimate with the same window, such as est.data[0, 0]."
    if not isinstance(templates, Mapping):
        raise InputError(f"templates must be a dict of a waveform for each label. {advice}")
    found = {}
    for label, given in templates.items():
        try:
            waveform = np.array(given, float).squeeze()
        except (TypeError, ValueError):
            raise InputError(f"The template of {label!r} is not numbers. {advice}") from None
        if waveform.shape != (length,):
            raise InputError(
                f"The template of {label!r} has the shape {waveform.shape}, and the window has "
                f"{length:,} samples. {advice}"
            )
        if np.isfinite(waveform).all():
            found[to_label(label)] = waveform
    return found


class Fingerprint:
    """Tells one EEG from another by its first samples, however they are chunked."""

    def __init__(self) -> None:
        self._checksum, self._wanted = 0, _FINGERPRINTED

    def take(self, samples: np.ndarray) -> None:
        """Silence and NaN are passed over, since any recording may begin with them."""
        for start in range(0, samples.shape[1], _FINGERPRINTED):
            if not self._wanted:
                return
            piece = samples[:, start : start + _FINGERPRINTED]
            telling = piece[:, (np.abs(piece) > 0).any(axis=0)][:, : self._wanted]
            self._checksum = zlib.crc32(telling.T.astype("<f8").tobytes(), self._checksum)
            self._wanted -= telling.shape[1]

    def __str__(self) -> str:
        return f"{self._checksum:08x}"
