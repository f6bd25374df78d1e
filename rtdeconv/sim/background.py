"""What an electrode picks up besides the response: noise, hum, offset and blinks."""

import numpy as np
from scipy import signal

_BLOCK = 2048  # samples are made in fixed blocks, so the caller's chunking cannot change them
_CORNER = 0.5  # Hz; the noise spectrum is flat below this
_BLINK_LENGTH = 0.3  # s
_BLINK_SIZE = 150.0  # µV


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
    ) -> None:
        self._sfreq, self._noise, self._mains, self._blinks = sfreq, noise, mains, blinks
        self._noise_rng, self._blink_rng, rng = np.random.default_rng(seed).spawn(3)
        self._sections = _noise_filter(sfreq, exponent)
        self._state = np.zeros((len(self._sections), n_channels, 2))
        # The first channel has the stated sizes; the others have less.
        shares = rng.uniform(0.3, 1.0, (3, n_channels, 1))
        shares[:, 0] = 1.0
        self._hum, self._offset, self._blink_size = (
            shares * np.array([hum, offset, _BLINK_SIZE])[:, None, None]
        )
        self._next_blink = self._blink_interval()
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

    def _blink_interval(self) -> float:
        if not self._blinks:
            return np.inf
        return _BLINK_LENGTH + self._blink_rng.exponential(60 / self._blinks - _BLINK_LENGTH)

    def _block(self) -> np.ndarray:
        times = (self._made + np.arange(_BLOCK)) / self._sfreq
        self._made += _BLOCK
        phase = 2 * np.pi * self._mains * times
        block = self._offset + self._hum * (np.sin(phase) + 0.2 * np.sin(3 * phase))
        if self._noise:
            white = self._noise_rng.standard_normal(block.shape)
            coloured, self._state = signal.sosfilt(self._sections, white, zi=self._state)
            block += self._noise * coloured
        while self._next_blink <= times[-1]:
            progress = (times - self._next_blink) / _BLINK_LENGTH
            inside = (progress > 0) & (progress < 1)
            block[:, inside] += self._blink_size * np.sin(np.pi * progress[inside]) ** 2
            if progress[-1] < 1:
                break  # this blink goes on in the next block
            self._next_blink += self._blink_interval()
        return block
