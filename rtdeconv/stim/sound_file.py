"""A sound file of any length, measured once and then read piece by piece."""

import math
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from rtdeconv.base.errors import InputError, RtdeconvError

MAX_LENGTH = 4 * 3600.0  # seconds; the whole file is read before any of it is played

_FRAMES = 20  # a second, whose powers tell speech from pauses
_PAUSE = 10 ** (-25 / 10)  # of the mean power; a fainter frame does not count towards the RMS
_SAME = 0.01  # of the power, by which channels may differ and still be one sound
_MARGIN = 0.02  # seconds either side of a piece; the resampler reaches ten samples
_LARGEST = 1e12  # a float file may hold anything, and squares must stay finite


class SoundFile:
    """The sound in `path`, as one channel at `sfreq` with a peak of 1.

    Attributes
    ----------
    n_samples : int
        At `sfreq`.
    rate : int
        The file's own sampling rate.
    rms : float
        Without the pauses, as a fraction of the peak.
    """

    def __init__(self, path: Path, sfreq: float) -> None:
        self.path, self.sfreq = path, round(sfreq)
        self._checksums: list[int] = []
        self.n_samples, self._peak = 0, 0.0
        powers, apart, whole = [], 0.0, 0.0
        for stored, piece in self._read():
            self._checksums.append(zlib.crc32(stored.tobytes()))
            if stored.shape[1] > 1:
                apart, whole = apart + stored.var(axis=1).sum(), whole + np.mean(stored**2, 1).sum()
            self.n_samples += len(piece)
            self._peak = max(self._peak, float(np.abs(piece).max()))
            frames = np.array_split(piece, math.ceil(_FRAMES * len(piece) / self.sfreq))
            powers += [frame @ frame / len(frame) for frame in frames]
        if apart > _SAME * whole:
            raise InputError(
                f"The channels of {path} differ. Save each as a mono file, and choose its ear "
                "with --ear."
            )
        if not self._peak > 1 / _LARGEST:
            raise InputError(f"{path} is silent.")
        power = np.array(powers)
        self._pauses = power < _PAUSE * power.mean()
        self.rms = math.sqrt(power[~self._pauses].mean()) / self._peak

    @property
    def seconds(self) -> float:
        return self.n_samples / self.sfreq

    def pauses_at(self, samples: np.ndarray) -> np.ndarray:
        """Whether each of these samples lies in a pause."""
        return self._pauses[np.minimum(samples * _FRAMES // self.sfreq, len(self._pauses) - 1)]

    def stillest(self, piece: np.ndarray) -> int | None:
        """The smallest sample in the faintest frame of a piece, if that frame is a pause."""
        size = self.sfreq // _FRAMES
        frames = piece[: len(piece) // size * size].reshape(-1, size)
        powers = np.mean(frames**2, axis=1)
        if not powers.min(initial=np.inf) < _PAUSE * self.rms**2:
            return None
        return int(powers.argmin() * size + np.abs(frames[powers.argmin()]).argmin())

    def pieces(self, start: int = 0) -> Iterator[np.ndarray]:
        """The sound from the sample `start` on, a second at a time.

        Raises rather than give any that was not measured.
        """
        second, within = divmod(start, self.sfreq)
        found = self._read(second)
        for checksum in self._checksums[second:]:
            stored, piece = next(found, (None, None))
            if stored is None or piece is None or zlib.crc32(stored.tobytes()) != checksum:
                raise RtdeconvError(f"{self.path} has changed since its level was measured.")
            yield piece[within:] / self._peak
            within = 0

    def _read(self, first: int = 0) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """For each second from `first` on, all stored samples that it depends on, and the sound."""
        import soundfile
        from scipy.signal import resample_poly

        try:
            with self.path.open("rb") as handle, soundfile.SoundFile(handle) as file:
                self.rate = rate = self._check_layout(file)
                step = rate // math.gcd(rate, self.sfreq)  # after which the two grids meet again
                margin = step * math.ceil(_MARGIN * rate / step)
                before, now = np.zeros((margin, file.channels)), self._second(file)
                for _ in range(first):  # a compressed file may decode otherwise after a seek
                    before, now = now, self._second(file)
                while len(now):
                    after = self._second(file)
                    stored = np.concatenate([before[-margin:], now, after[:margin]])
                    sound = resample_poly(stored.mean(axis=1), self.sfreq, rate)
                    start = margin * self.sfreq // rate
                    yield stored, sound[start : start + math.ceil(len(now) * self.sfreq / rate)]
                    before, now = now, after
        except OSError as error:
            raise InputError(f"{self.path} cannot be read: {error.strerror}.") from None
        except soundfile.SoundFileError as error:
            cause = getattr(error, "error_string", "").strip(". ") or "it is damaged"
            raise InputError(
                f"{self.path} is not a usable sound file ({cause}). Save it as WAV or FLAC."
            ) from None

    def _check_layout(self, file: Any) -> int:
        rate = int(file.samplerate)
        if not (1000 <= rate <= 384_000 and file.frames <= MAX_LENGTH * rate and file.channels < 9):
            raise InputError(
                f"{self.path} holds {file.frames:,} samples of {file.channels} channel(s) at "
                f"{rate} Hz. It may last up to {MAX_LENGTH / 3600:g} hours, at 1 to 384 kHz, with "
                "up to 8 channels that are alike."
            )
        return rate

    def _second(self, file: Any) -> np.ndarray:
        at = file.tell() / file.samplerate
        samples = file.read(file.samplerate, always_2d=True)
        if not (np.abs(samples) <= _LARGEST).all():
            raise InputError(f"From {at:.0f} s on, {self.path} holds samples that are no numbers.")
        return samples
