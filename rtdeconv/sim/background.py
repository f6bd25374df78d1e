"""What an electrode picks up besides the response: noise, hum, offset, blinks, muscle, heart."""

import itertools
from collections.abc import Iterator

import numpy as np
from scipy import signal

_BLOCK = 2048  # samples are made in fixed blocks, so the caller's chunking cannot change them
_CORNER = 0.5  # Hz; the noise spectrum is flat below this
_BLINK_LENGTH = 0.3  # s
_BLINK_SIZE = 150.0  # µV
_MUSCLE_BAND = (30.0, 500.0)  # Hz
_MUSCLE_LENGTH = (0.2, 2.0)  # s
_MUSCLE_SIZE, _MUSCLE_SPREAD = 20.0, 0.6  # µV RMS in the median burst; deviation of its logarithm
_PULSE = (55.0, 85.0)  # beats a minute
_BEAT_LENGTH = 0.5  # s
# The waves Q, R, S and T of a heartbeat: time and width in s, and height.
_BEAT = ((0.035, 0.008, -0.15), (0.06, 0.009, 1.0), (0.085, 0.009, -0.3), (0.3, 0.04, 0.25))


def _noise_filter(sfreq: float, exponent: float) -> np.ndarray:
    """Second-order sections that turn unit white noise into unit noise of power 1/f^exponent."""
    step = 10 ** (2 / 3)
    poles = _CORNER * step ** np.arange(np.ceil(np.log(sfreq / 2 / _CORNER) / np.log(step)))
    zeros = poles * step ** (exponent / 2)
    sections = signal.zpk2sos(*(np.exp(-2 * np.pi * f / sfreq) for f in (zeros, poles)), 1.0)
    frequencies = np.geomspace(_CORNER / 1000, sfreq / 2, 2000)
    power = np.abs(signal.sosfreqz(sections, frequencies, fs=sfreq)[1]) ** 2
    sections[0, :3] /= np.sqrt(np.trapezoid(power, frequencies) / (sfreq / 2))
    return sections


def _muscle_filter(sfreq: float) -> np.ndarray:
    """Second-order sections that turn unit white noise into unit noise in the band of muscle."""
    band = _MUSCLE_BAND[0], min(_MUSCLE_BAND[1], 0.45 * sfreq)
    sections = signal.butter(1, band, "bandpass", fs=sfreq, output="sos")
    sections[0, :3] /= np.linalg.norm(signal.sosfilt(sections, signal.unit_impulse(round(sfreq))))
    return sections


class _Noise:
    """Filtered noise of unit power on each channel, of which they have `shared` in common."""

    def __init__(
        self, sections: np.ndarray, n_channels: int, shared: float, rng: np.random.Generator
    ) -> None:
        self._sections, self._rng = sections, rng
        self._shared = shared if n_channels > 1 else 0.0
        self._state = np.zeros((len(sections), n_channels, 2))

    def block(self) -> np.ndarray:
        white = self._rng.standard_normal((self._state.shape[1], _BLOCK))
        if self._shared:
            white *= np.sqrt(1 - self._shared)
            white += np.sqrt(self._shared) * self._rng.standard_normal(_BLOCK)
        coloured, self._state = signal.sosfilt(self._sections, white, zi=self._state)
        return coloured


Episode = tuple[float, float, float]  # start and length in s, and size


class _Episodes:
    """Things that happen now and then, one at a time."""

    def __init__(self, episodes: Iterator[Episode]) -> None:
        self._episodes = itertools.chain(episodes, [(np.inf, 1.0, 0.0)])
        self._next = next(self._episodes)

    def during(self, times: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray, float]]:
        """For each one in the next block: its samples, its progress from 0 to 1, and its size."""
        while self._next[0] <= times[-1]:
            start, length, size = self._next
            progress = (times - start) / length
            inside = (progress > 0) & (progress < 1)
            yield inside, progress[inside], size
            if progress[-1] < 1:
                break  # it goes on in the next block
            self._next = next(self._episodes)


def _blinks(per_minute: float, rng: np.random.Generator) -> Iterator[Episode]:
    start = 0.0
    while per_minute:
        start += _BLINK_LENGTH + rng.exponential(60 / per_minute - _BLINK_LENGTH)
        yield start, _BLINK_LENGTH, _BLINK_SIZE


def _bursts(per_minute: float, rng: np.random.Generator) -> Iterator[Episode]:
    end = 0.0
    while per_minute:
        start = end + rng.exponential(max(60 / per_minute - np.mean(_MUSCLE_LENGTH), 0.0))
        end = start + rng.uniform(*_MUSCLE_LENGTH)
        yield start, end - start, _MUSCLE_SIZE * rng.lognormal(0, _MUSCLE_SPREAD)


def _beats(size: float, rng: np.random.Generator) -> Iterator[Episode]:
    period = 60 / rng.uniform(*_PULSE)
    start = rng.uniform(0, period)
    while size:
        yield start, _BEAT_LENGTH, size
        start += period * rng.uniform(0.93, 1.07)


class Background:
    """An endless, seeded signal in µV. See `Subject` for the arguments."""

    def __init__(
        self,
        sfreq: float,
        n_channels: int,
        seed: int,
        *,
        noise: float,
        exponent: float,
        hum: float,
        mains: float,
        offset: float,
        blinks: float,
        muscle: float,
        heartbeat: float,
        shared: float,
    ) -> None:
        self._sfreq, self._noise_size, self._mains = sfreq, noise, mains
        for_noise, for_blinks, rng, for_muscle, for_bursts, for_beats = np.random.default_rng(
            seed
        ).spawn(6)
        self._noise = _Noise(_noise_filter(sfreq, exponent), n_channels, shared, for_noise)
        self._muscle = _Noise(_muscle_filter(sfreq), n_channels, shared, for_muscle)
        self._blinks = _Episodes(_blinks(blinks, for_blinks))
        self._bursts = _Episodes(_bursts(muscle, for_bursts))
        self._beats = _Episodes(_beats(heartbeat, for_beats))
        # The first channel has the stated sizes; the others have less.
        shares = rng.uniform(0.3, 1.0, (5, n_channels, 1))
        shares[:, 0] = 1.0
        self._hum, self._offset = hum * shares[0], offset * shares[1]
        self._blink_share, self._muscle_share, self._beat_share = shares[2:]
        self._made = 0
        self._spare = np.empty((n_channels, 0))

    def read(self, n: int) -> np.ndarray:
        """The next `n` samples, (n_channels, n)."""
        missing = n - self._spare.shape[1]
        if missing > 0:
            blocks = [self._block() for _ in range(-(-missing // _BLOCK))]
            self._spare = np.concatenate([self._spare, *blocks], axis=1)
        chunk, self._spare = self._spare[:, :n], self._spare[:, n:]
        return chunk

    def _block(self) -> np.ndarray:
        times = (self._made + np.arange(_BLOCK)) / self._sfreq
        self._made += _BLOCK
        sine = np.sin(2 * np.pi * self._mains * times)
        third_harmonic = sine * (3 - 4 * sine**2)
        block = self._offset + self._hum * (sine + 0.2 * third_harmonic)
        if self._noise_size:
            block += self._noise_size * self._noise.block()
        for inside, progress, size in self._blinks.during(times):
            block[:, inside] += size * self._blink_share * np.sin(np.pi * progress) ** 2
        for inside, progress, size in self._bursts.during(times):
            envelope = size * np.sqrt(2) * np.sin(np.pi * progress)
            block[:, inside] += self._muscle_share * envelope * self._muscle.block()[:, inside]
        for inside, progress, size in self._beats.during(times):
            at, width, height = np.array(_BEAT).T
            shape = height @ np.exp(-0.5 * ((progress[:, None] * _BEAT_LENGTH - at) / width) ** 2).T
            block[:, inside] += size * self._beat_share * shape
        return block
