"""The events in a recording of speech: glottal pulses, and onsets of syllables or words."""

import math
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage, signal
from scipy.linalg import solve_toeplitz

from rtdeconv.base.errors import InputError, RtdeconvError
from rtdeconv.base.text import listing, quote
from rtdeconv.stim.sound_file import SoundFile

PULSE, SYLLABLE, WORD = "pulse", "syllable", "word"
SFREQ = 16_000  # at which speech is examined

_STRETCH, _SEAM = 30, 5  # seconds examined at a time, and their last, in which to cut at a pause
_FAINTEST = 0.03  # of the speech's RMS; a fainter pulse is hum or an echo
_ORDER, _HOP, _FRAME = 18, 160, 400  # of the vocal tract's model: a pole a kHz, each 10 of 25 ms
_NEIGHBOURS = 7  # pulses that agree on where in the period the glottis closes
_VOWELS, _SYLLABIC = (250.0, 3000.0), 12.0  # Hz: the band of the envelope, and its fastest change
_LEAST_RISE = 0.2  # of the speech's RMS, and
_LEAST_GROWTH = 1.25  # the factor by which the envelope must grow
_COARSE, _WEAK = 2000, 10.0  # Hz at which the pulses' spectrum is taken, and dB that make a trough
_PAUSES = frozenset({"", "sil", "sp", "<sil>", "<eps>", "<p:>", "#", "_"})  # as aligners write them


class Marks(NamedTuple):
    """The events of one class."""

    times: np.ndarray  # seconds from the start of the sound
    amplitudes: np.ndarray


def _praat() -> Any:
    try:
        import parselmouth
    except ImportError:
        raise RtdeconvError(
            "Pitch marks need Parselmouth (Praat, under the GPL). In rtdeconv's folder, run: "
            'pip install ".[speech]"'
        ) from None
    return parselmouth


def find_events(sound: SoundFile, pitch: tuple[float, float]) -> dict[str, Marks]:
    """The pulses and syllables of a sound at `SFREQ`. The pulses' amplitudes have an RMS of 1."""
    pulses, strengths, syllables = [], [], []
    for first, samples in _stretches(sound):
        samples = samples / sound.rms
        at, strength = _pulses(samples, pitch)
        pulses.append(first + at[strength > _FAINTEST])
        strengths.append(strength[strength > _FAINTEST])
        syllables.append(first + _syllables(samples))
    size, onsets = np.concatenate(strengths), np.concatenate(syllables) / SFREQ
    if not len(size):
        raise InputError(
            f"No voice with a pitch of {pitch[0]:g} to {pitch[1]:g} Hz was found in {sound.path}. "
            "Check the file, or give another range as --pitch."
        )
    return {
        PULSE: Marks(np.concatenate(pulses) / SFREQ, size / np.sqrt(np.mean(size**2))),
        SYLLABLE: Marks(onsets, np.ones(len(onsets))),
    }


def _stretches(sound: SoundFile) -> Iterator[tuple[int, np.ndarray]]:
    """Stretches that end in a pause, each with the number of its first sample."""
    first, held = 0, np.empty(0)
    for piece in sound.pieces():
        held = np.concatenate([held, piece])
        if len(held) > _STRETCH * SFREQ:
            low, high = (_STRETCH - _SEAM) * SFREQ, (_STRETCH - 1) * SFREQ
            cut = low + int(ndimage.uniform_filter1d(held**2, SFREQ // 10)[low:high].argmin())
            yield first, held[:cut]
            first, held = first + cut, held[cut:]
    yield first, held


def _pulses(samples: np.ndarray, pitch: tuple[float, float]) -> tuple[np.ndarray, np.ndarray]:
    """The samples at which the glottis closes, and the RMS of the period that each begins."""
    praat, longest, none = _praat(), SFREQ / pitch[0], np.empty(0)
    if len(samples) < 8 * longest or not samples.any():
        return none, none
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", praat.PraatWarning)
        voice = praat.Sound(samples, SFREQ, start_time=-0.5 / SFREQ)
        found = praat.praat.call(voice, "To PointProcess (periodic, cc)", *pitch)
    if praat.praat.call(found, "Get number of points") < 2:
        return none, none
    marks = praat.praat.call(found, "To Matrix").values[0] * SFREQ
    excitation = _excitation(samples)
    runs = np.split(marks, np.flatnonzero(np.diff(marks) > 1.25 * longest) + 1)
    energy = np.r_[0, np.cumsum(samples**2)]
    places, strengths = [none], [none]
    for run in (run for run in runs if len(run) > 2):
        at = _closures(run, excitation)
        starts = np.rint(at).astype(int)
        stops = np.minimum(starts + np.median(np.diff(run)).astype(int), len(samples))
        stops[:-1] = starts[1:]
        places.append(at)
        strengths.append(np.sqrt((energy[stops] - energy[starts]) / np.maximum(stops - starts, 1)))
    return np.concatenate(places), np.concatenate(strengths)


def _excitation(samples: np.ndarray) -> np.ndarray:
    """The power of what linear prediction leaves, which peaks where the glottis closes."""
    padded = np.pad(np.diff(samples, prepend=0), _FRAME)
    starts = np.arange(0, len(samples), _HOP) + _FRAME
    frames = sliding_window_view(padded, _FRAME)[starts - (_FRAME - _HOP) // 2] * np.hanning(_FRAME)
    correlations = np.fft.irfft(np.abs(np.fft.rfft(frames, 512)) ** 2)[:, : _ORDER + 1]
    correlations[:, 0] = correlations[:, 0] * (1 + 1e-5) + 1e-20  # an empty band stays empty
    pieces = []
    for start, lags in zip(starts, correlations, strict=True):
        taps = np.r_[1, -solve_toeplitz(lags[:-1], lags[1:], check_finite=False)]
        pieces.append(np.convolve(padded[start - _ORDER : start + _HOP], taps, "valid"))
    return ndimage.gaussian_filter1d(np.concatenate(pieces)[: len(samples)] ** 2, 1.5)


def _closures(marks: np.ndarray, excitation: np.ndarray) -> np.ndarray:
    """Move a run of pitch marks to the excitation.

    Praat's marks are a period apart, but anywhere in it. That offset changes with the vowel, by
    more than a brainstem's wave is wide.
    """
    periods = np.gradient(marks)
    offsets = np.arange(-math.ceil(0.7 * periods.max()), math.ceil(0.3 * periods.max()))
    places = np.clip(np.rint(marks).astype(int)[:, None] + offsets, 0, len(excitation) - 1)
    around = excitation[places]
    around /= np.maximum(around.sum(axis=1, keepdims=True), 1e-300)
    agreed = ndimage.uniform_filter1d(around, _NEIGHBOURS, axis=0, mode="constant")
    agreed = ndimage.gaussian_filter1d(agreed, 3, axis=1)
    within = np.abs(offsets / periods[:, None] + 0.2) <= 0.5
    moved = np.sort(places[np.arange(len(marks)), (around * agreed**2 * within).argmax(axis=1)])
    return moved[np.diff(moved, prepend=-np.inf) > periods / 2].astype(float)


def _syllables(samples: np.ndarray) -> np.ndarray:
    """The steepest sample of each clear rise in the vowels' envelope."""
    band = signal.butter(2, _VOWELS, "bandpass", fs=SFREQ, output="sos")
    smooth = signal.butter(2, _SYLLABIC, fs=SFREQ, output="sos")
    rest = SFREQ // 5  # of silence either side, so that speech may begin with the first sample
    voiced = signal.sosfiltfilt(band, np.pad(samples, rest))
    envelope = np.maximum(signal.sosfiltfilt(smooth, np.abs(voiced)), 0)
    slope, onsets, last = np.diff(envelope), [], 0
    for peak in signal.find_peaks(envelope, prominence=_LEAST_RISE / 2)[0]:
        dip = last + int(envelope[last:peak].argmin())
        if envelope[peak] > max(envelope[dip] + _LEAST_RISE, _LEAST_GROWTH * envelope[dip]):
            onsets.append(dip + int(slope[dip:peak].argmax()) - rest)
        last = peak
    return np.clip(np.array(onsets, float), 0, len(samples) - 1)


def read_words(path: Path, seconds: float) -> Marks:
    """The onsets of the words in a TextGrid, for a sound that lasts `seconds`."""
    praat = _praat()
    call = praat.praat.call
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", praat.PraatWarning)  # it has passed over damage
            grid = praat.read(str(path))
        names = [
            call(grid, "Get tier name", n + 1) for n in range(call(grid, "Get number of tiers"))
        ]
        tiers = [n for n, name in enumerate(names, 1) if WORD in name.lower() or len(names) == 1]
        if len(tiers) != 1:
            raise InputError(f'{path} has the tiers {listing(names)}. Name just one "words".')
        starts = [
            call(grid, "Get start time of interval", *tiers, n)
            for n in range(1, call(grid, "Get number of intervals", *tiers) + 1)
            if call(grid, "Get label of interval", *tiers, n).strip().lower() not in _PAUSES
        ]
    except (praat.PraatError, praat.PraatWarning, UnicodeError) as error:
        cause = quote(str(error).partition("\n")[0], 100)
        raise InputError(f"{path} is not a TextGrid with a tier of intervals: {cause}.") from None
    if not starts or not 0 <= min(starts) <= max(starts) < seconds:
        raise InputError(f"{path} holds no words, or some outside the sound's {seconds:.1f} s.")
    return Marks(np.array(starts), np.ones(len(starts)))


def weak_band(pulses: Marks) -> tuple[float, float, float] | None:
    """The widest band, in Hz, that the pulses hardly determine, and the most noise there in dB."""
    train = np.bincount(np.rint(pulses.times * _COARSE).astype(int), pulses.amplitudes, _COARSE)
    frequencies, power = signal.welch(train, nperseg=_COARSE // 2, detrend=False, fs=_COARSE)
    gain = 10 * np.log10(2 * np.mean(train**2) / _COARSE / np.maximum(power, 1e-12))
    edges = np.flatnonzero(np.diff(gain > _WEAK, prepend=False, append=False)).reshape(-1, 2)
    if not len(edges):
        return None
    low, high = edges[np.diff(edges).argmax()]
    return frequencies[low], frequencies[high - 1], gain[low:high].max()


def table_text(events: dict[str, Marks], delimiter: str) -> str:
    """An event table, in the order of time."""
    rows = sorted((t, label, size) for label, marks in events.items() for t, size in np.c_[marks])
    lines = [("onset", "label", "amplitude")]
    lines += [(f"{time:.6f}", label, f"{size:.4f}") for time, label, size in rows]
    return "".join(delimiter.join(line) + "\n" for line in lines)
