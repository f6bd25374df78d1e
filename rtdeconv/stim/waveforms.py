"""The sounds: clicks, tone pips, a rising chirp and WAV files, each scaled to a peak of 1."""

import re
import struct
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from rtdeconv.base.errors import InputError
from rtdeconv.base.units import parse_time

if TYPE_CHECKING:
    from rtdeconv.stim.passage import Passage

MAX_SOUND = 10.0  # seconds
_MAX_WAV_BYTES = 64_000_000
_LONGER = "To play a long one straight through, pass --events with a table of its events."
_HIGHEST = 0.45  # of the sampling rate


@dataclass(frozen=True, eq=False)
class Sound:
    """A waveform in condensation polarity. Its first sample is the onset that is marked."""

    name: str
    samples: np.ndarray
    frequency: float | None = None  # of a tone pip
    from_file: bool = False
    passage: "Passage | None" = None  # a running sound; `samples` then holds only its peak


def parse_frequency(text: str) -> float:
    """Hz from ``1000``, ``1000Hz`` or ``1kHz``."""
    match = re.fullmatch(r"\s*(\d{1,6}(?:\.\d+)?)\s*(khz|hz|)\s*", text.lower())
    if not match:
        raise InputError(f"{text!r} is not a frequency. Write it like 1000Hz or 1kHz.")
    return round(float(match[1]) * (1000 if match[2] == "khz" else 1), 3)


def check_frequency(frequency: float, sfreq: float) -> None:
    if not 20 <= frequency <= _HIGHEST * sfreq:
        raise InputError(
            f"A tone of {frequency:g} Hz cannot be played at a sampling rate of {sfreq:g} Hz. "
            f"Choose 20 to {_HIGHEST * sfreq:g} Hz."
        )


def _length(duration: float, sfreq: float, least: int) -> int:
    if not (duration <= MAX_SOUND and round(duration * sfreq) >= least):
        raise InputError(
            f"This sound must last from {least / sfreq * 1e3:.3g} ms to {MAX_SOUND:g} s, not "
            f"{duration:g} s. A bare number is seconds."
        )
    return round(duration * sfreq)


def _unit_peak(samples: np.ndarray) -> np.ndarray:
    return samples / np.abs(samples).max()


def click(sfreq: float, duration: float = 1e-4) -> np.ndarray:
    """A rectangular pulse, as many whole samples as come nearest to `duration`."""
    return np.ones(_length(duration, sfreq, 1))


def tone_pip(sfreq: float, frequency: float, duration: float | None = None) -> np.ndarray:
    """A sine under a Blackman window; five cycles unless `duration` is given."""
    check_frequency(frequency, sfreq)
    duration = 5 / frequency if duration is None else duration
    n = _length(duration, sfreq, max(4, round(sfreq / frequency)))
    envelope = np.blackman(n + 1)[:-1]
    return _unit_peak(envelope * np.sin(2 * np.pi * frequency * np.arange(n) / sfreq))


def chirp(sfreq: float) -> np.ndarray:
    """A sweep from 200 Hz to 10 kHz with a flat spectrum.

    Each frequency comes early by its travel time in the cochlea, taken as ``k * f**-d`` seconds.
    """
    k, d = 0.092, 0.4356
    first, last = k * 200.0**-d, k * min(10_000.0, _HIGHEST * sfreq) ** -d
    travel = first - np.arange(round((first - last) * sfreq)) / sfreq
    frequency = (k / travel) ** (1 / d)
    cycles = (frequency * travel - frequency[0] * first) * d / (1 - d)
    # Energy per hertz is even if power follows the speed of the sweep.
    sweep = np.sqrt(frequency / travel) * np.sin(2 * np.pi * cycles)
    fade = np.clip((travel - last) / 1e-4, 0, 1)
    return _unit_peak(sweep * np.sin(np.pi / 2 * fade) ** 2)


def _read_wav(path: Path) -> tuple[int, np.ndarray]:
    from scipy.io import wavfile

    try:
        if path.stat().st_size > _MAX_WAV_BYTES:
            raise InputError(f"{path} is too large for a sound of {MAX_SOUND:g} s. {_LONGER}")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", wavfile.WavFileWarning)  # tags from sound editors
            warnings.filterwarnings("error", "Reached EOF", wavfile.WavFileWarning)
            return wavfile.read(path)
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    # SciPy meets a damaged header with any of these.
    except (ValueError, TypeError, ArithmeticError, NameError, struct.error, Warning) as error:
        raise InputError(
            f"{path} is not a usable WAV file ({error}). Save it as uncompressed PCM."
        ) from None


def wav(sfreq: float, path: Path) -> np.ndarray:
    """A mono WAV file, resampled to `sfreq` if need be."""
    from scipy.signal import resample_poly

    rate, data = _read_wav(path)
    with np.errstate(all="ignore"):  # what gives no number is refused below
        samples = data.astype(float) - (128 if data.dtype == np.uint8 else 0)
    if not (1000 <= rate <= 768_000 and 0 < len(samples) <= MAX_SOUND * rate):
        raise InputError(
            f"{path} holds {len(samples)} samples at {rate} Hz. A sound must last at most "
            f"{MAX_SOUND:g} s, at a rate of 1 to 768 kHz. {_LONGER}"
        )
    if not np.isfinite(samples).all() or not samples.any():
        raise InputError(f"{path} is silent or holds samples that are not numbers.")
    channels = samples.reshape(len(samples), -1)
    if (channels != channels[:, :1]).any():
        raise InputError(
            f"The channels of {path} differ. Save each as a mono file, and choose its ear "
            "with --ear."
        )
    return _unit_peak(resample_poly(_unit_peak(channels[:, 0]), round(sfreq), rate))


def is_file(text: str) -> bool:
    return text.strip().lower().endswith((".wav", ".wave"))


def load_sound(text: str, sfreq: float) -> Sound:
    """A sound from ``click``, ``click:0.2ms``, ``1000Hz``, ``1kHz:10ms``, ``chirp`` or a path."""
    text = text.strip()
    if is_file(text):
        return Sound(Path(text).stem, wav(sfreq, Path(text)), from_file=True)
    kind, colon, rest = text.lower().partition(":")
    if kind == "chirp" and not colon:
        return Sound(kind, chirp(sfreq))
    if kind != "click" and not kind.endswith("hz"):
        raise InputError(
            f"{text!r} is not a sound. Write click, chirp, a frequency such as 1000Hz for a tone "
            "pip, or the name of a .wav file."
        )
    durations = [parse_time(rest)] if colon else []
    suffix = "".join(f" {duration * 1e3:g}ms" for duration in durations)
    if kind == "click":
        return Sound(kind + suffix, click(sfreq, *durations))
    frequency = parse_frequency(kind)
    return Sound(f"{frequency:g}Hz{suffix}", tone_pip(sfreq, frequency, *durations), frequency)
