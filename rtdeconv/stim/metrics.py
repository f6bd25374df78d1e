"""How much noise a sequence lets through, after Peng et al. (2017).

Throughout, `exponent` describes the noise's amplitude spectrum, ``f ** -exponent``. Its power
falls twice as fast: 0 is white noise, 0.5 pink and 1 brown.
"""

import numpy as np
from numpy.typing import ArrayLike

from rtdeconv.base.errors import InputError
from rtdeconv.stim.sequences import Loop, Sequence

BAND = (10.0, 350.0)  # Hz; of the middle-latency response
MAX_TERMS = 100_000_000  # frequencies × stimuli
_NULL = 1e-7  # of a spectrum in which one stimulus has size 1
_LONGEST_WINDOW = 1.0  # seconds
_BAD_PENALTY = 15.0  # dB


def _as_soas(soas: ArrayLike) -> np.ndarray:
    values = np.asarray(soas, dtype=float)
    if values.ndim != 1 or not values.size or not (np.isfinite(values) & (values > 0)).all():
        raise InputError("soas must be a list of intervals in seconds, each more than zero.")
    return values


def check_band(fmin: float, fmax: float, exponent: float = 0.0) -> None:
    if not 0 <= fmin < fmax <= 100_000:
        raise InputError(f"The band {fmin:g} to {fmax:g} Hz must rise, within 0 to 100,000 Hz.")
    if not -4 <= exponent <= 4:
        raise InputError(f"The exponent must be from -4 to 4, not {exponent:g}.")


def _phasor_sums(onsets: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
    parts = np.array_split(frequencies, 1 + onsets.size * frequencies.size // 500_000)
    return np.concatenate([np.exp(-2j * np.pi * np.outer(f, onsets)).sum(axis=1) for f in parts])


def _weighted_mean(values: np.ndarray, frequencies: np.ndarray, exponent: float) -> float:
    return float(np.average(values, weights=frequencies ** (-2.0 * exponent)))


def _loop_spectrum(soas: np.ndarray, first: float, last: float) -> tuple[np.ndarray, np.ndarray]:
    """Frequencies and S at the loop's harmonics `first` to `last`; nulls are exactly zero."""
    if not (last - first + 1) * max(soas.size, 20) <= MAX_TERMS:
        raise InputError(
            f"A loop of {soas.sum():g} s and {soas.size} stimuli is too long to score in this "
            "band. Are the intervals in seconds?"
        )
    frequencies = np.arange(first, last + 1) / soas.sum()
    spectrum = _phasor_sums(np.cumsum(soas) - soas, frequencies)
    return frequencies, np.where(np.abs(spectrum) < _NULL, 0, spectrum)


def inverse_filter(soas: ArrayLike, fmin: float, fmax: float) -> tuple[np.ndarray, np.ndarray]:
    """The spectrum of a loop's inverse filter.

    Parameters
    ----------
    soas : array (n,)
        One loop of onset intervals, in seconds.
    fmin, fmax : float
        The band, in Hz.

    Returns
    -------
    frequencies : ndarray
        Hz. With T the loop's length, harmonics ``round(fmin*T) + 1`` to ``round(fmax*T) + 1``.
    gains : ndarray
        The filter's magnitude, ``1 / abs(S)``; infinite where the loop has no energy.

    Examples
    --------
    >>> frequencies, gains = inverse_filter([0.02, 0.03], 10, 50)
    >>> frequencies, gains.round(2)
    (array([20., 40., 60.]), array([1.62, 0.62, 0.62]))
    """
    values = _as_soas(soas)
    check_band(fmin, fmax)
    first, last = np.round(np.array([fmin, fmax]) * values.sum()) + 1
    frequencies, spectrum = _loop_spectrum(values, first, last)
    with np.errstate(divide="ignore"):
        return frequencies, 1 / np.abs(spectrum)


def noise_gain(soas: ArrayLike, fmin: float, fmax: float, exponent: float = 1.0) -> float:
    """RMS noise after deconvolving a loop, over RMS noise before it.

    Parameters
    ----------
    soas : array_like
        One loop of onset intervals, in seconds.
    fmin, fmax : float
        The band, in Hz.
    exponent : float
        The noise's amplitude spectrum is ``f ** -exponent``. 0 gives C_dec; any other, G_dec.

    Returns
    -------
    float
        Below 1, noise is attenuated. Infinite if some frequency cannot be recovered.

    Examples
    --------
    >>> round(noise_gain([0.02, 0.03], 10, 50, exponent=0), 2)
    1.06
    """
    check_band(fmin, fmax, exponent)
    frequencies, gains = inverse_filter(soas, fmin, fmax)
    return _weighted_mean(gains**2, frequencies, exponent) ** 0.5


def jitter_ratio(soas: ArrayLike) -> float:
    """The longest interval less the shortest, over the mean interval.

    Parameters
    ----------
    soas : array (n,)
        One loop of onset intervals, in seconds.

    Examples
    --------
    >>> round(jitter_ratio([0.02, 0.03]), 2)
    0.4
    """
    values = _as_soas(soas)
    return float(np.ptp(values) / values.mean())


def deconvolve_loop(
    average: ArrayLike,
    soas: ArrayLike,
    sfreq: float,
    fmin: float = 0.0,
    fmax: float | None = None,
) -> np.ndarray:
    """CLAD's inverse: the response to one stimulus, from the average of a loop.

    Parameters
    ----------
    average : array_like, shape (..., n)
        One round of the loop, starting at its first stimulus.
    soas : array_like
        The loop's intervals in seconds. They must add up to n samples.
    sfreq : float
        Hz.
    fmin, fmax : float
        Frequencies outside this band are set to zero. By default all are kept.

    Returns
    -------
    ndarray (..., n)
        In the unit of `average`.

    Examples
    --------
    >>> deconvolve_loop([3, 5, 3, 1, 0], [0.001, 0.004], sfreq=1000)[:3].round(6)
    array([3., 2., 1.])
    """
    data, values = np.atleast_1d(np.asarray(average, dtype=float)), _as_soas(soas)
    n = data.shape[-1]
    if not (n and abs(values.sum() * sfreq - n) <= 0.5):
        raise InputError(
            f"The loop lasts {values.sum() * sfreq:g} samples at {sfreq:g} Hz, and the average "
            f"has {n}. Average exactly one round."
        )
    frequencies, spectrum = _loop_spectrum(values, 0, n // 2)
    top = np.inf if fmax is None else fmax
    kept = (frequencies >= fmin - 1e-9) & (frequencies <= top + 1e-9)
    if not kept.any():
        raise InputError(f"The loop has no harmonic from {fmin:g} to {top:g} Hz.")
    if (nulls := frequencies[kept & (spectrum == 0)]).size:
        raise InputError(
            f"The loop has no energy at {nulls[0]:g} Hz, so it cannot be inverted there. "
            "Leave that frequency out with fmin and fmax, or use another loop."
        )
    inverse = np.divide(1, spectrum, out=np.zeros_like(spectrum), where=kept)
    return np.fft.irfft(np.fft.rfft(data) * inverse, n)


def fit_exponent(data: ArrayLike, sfreq: float, fmin: float, fmax: float) -> float:
    """The `exponent` of recorded noise, as `noise_gain` takes it.

    The slope is a median of slopes, so mains hum has little say in it.

    Parameters
    ----------
    data : array (n_channels, n_samples), or (n_samples,)
        EEG in any unit.
    sfreq : float
        Hz.
    fmin, fmax : float
        The band, in Hz.

    Examples
    --------
    >>> walk = np.random.default_rng(0).standard_normal(60_000).cumsum()
    >>> round(fit_exponent(walk, 1000, 10, 100), 1)
    1.0
    """
    from scipy.signal import welch
    from scipy.stats import theilslopes

    samples = np.atleast_2d(np.asarray(data, dtype=float))
    if not 0 < fmin < fmax <= sfreq / 2:
        raise InputError(
            f"The band {fmin:g} to {fmax:g} Hz must lie above 0 and within the {sfreq / 2:g} Hz "
            "that this recording holds."
        )
    segment = round(sfreq * max(8 / fmin, 16 / (fmax - fmin)))
    if samples.ndim != 2 or samples.shape[1] < 2 * segment:
        raise InputError(
            f"The fit needs {2 * segment / sfreq:.3g} s of data or more, as channels × samples."
        )
    samples = samples[np.isfinite(samples).all(axis=1)]
    samples = samples[np.ptp(samples, axis=1) > 0]
    if not samples.size:
        raise InputError("Every channel is flat or holds NaN, so there is no noise to fit.")
    frequencies, power = welch(samples, sfreq, nperseg=segment, average="median")
    # Points evenly spread in log frequency, so that each octave counts alike.
    picks = np.unique(np.searchsorted(frequencies[:-2], np.geomspace(fmin, fmax, 200)))
    if not (power[:, picks] > 0).all():
        raise InputError("A channel is flat for most of the recording. Leave it out.")
    slope = theilslopes(np.log(power[:, picks]).mean(axis=0), np.log(frequencies[picks])).slope
    return float(-slope / 2)


def penalty_spectrum(sequence: Sequence, fmin: float, fmax: float) -> tuple[np.ndarray, np.ndarray]:
    """Frequencies, and noise power over that of averaging as many stimuli with no overlap.

    Random sequences and loops of over a second are scored for a response of about a second,
    which is the hardest case.
    """
    check_band(fmin, fmax)
    if isinstance(sequence, Loop) and sequence.period <= _LONGEST_WINDOW:
        frequencies, gains = inverse_filter(sequence.soas, fmin, fmax)
        return frequencies, gains**2 * sequence.soas.size
    low, high = np.floor(fmin) + 1, np.floor(fmax) + 1
    frequencies = np.unique(np.round(np.linspace(low, high, 1000)))
    if isinstance(sequence, Loop):
        # The power spectrum at the window's resolution: a mean over stretches of that length.
        onsets = np.cumsum(np.resize(sequence.soas, 4000))
        edges = np.flatnonzero(np.diff(onsets // _LONGEST_WINDOW)) + 1
        stretches = np.split(onsets, edges)[1:-1][:200]
        power = np.sum([np.abs(_phasor_sums(s, frequencies)) ** 2 for s in stretches], axis=0)
        power /= sum(s.size for s in stretches)
    else:
        phi = sequence.characteristic(frequencies)
        power = ((1 + phi) / (1 - phi)).real  # the spectrum of a renewal process
    return frequencies, 1 / np.maximum(power, _NULL**2)


def overlap_penalty(sequence: Sequence, fmin: float, fmax: float, exponent: float = 1.0) -> float:
    """`penalty_spectrum` over the band, in dB. It compares loops and random sequences alike."""
    check_band(fmin, fmax, exponent)
    frequencies, penalty = penalty_spectrum(sequence, fmin, fmax)
    return float(10 * np.log10(_weighted_mean(penalty, frequencies, exponent)))


def sequence_warning(sequence: Sequence, fmin: float, fmax: float) -> str | None:
    """A sentence if overlapping responses to this sequence would deconvolve badly."""
    if sequence.shortest >= _LONGEST_WINDOW:
        return None
    if sequence.longest - sequence.shortest < 1e-6:
        return (
            "The intervals are constant, so responses that last longer than "
            f"{sequence.shortest * 1e3:g} ms cannot be deconvolved. Use a range such as 15-30ms."
        )
    penalty = max(overlap_penalty(sequence, fmin, fmax, exponent) for exponent in (0, 1))
    limit = _BAD_PENALTY
    if isinstance(sequence, Loop) and sequence.soas.size >= 4:
        limit = min(limit, 10 * np.log10(sequence.soas.size))  # C_dec or G_dec above 1
    if penalty <= limit:
        return None
    cost = f"gets {penalty:.0f} dB more noise than with no overlap" if penalty < 99 else "is lost"
    return (
        f"The sequence {sequence} deconvolves badly from {fmin:g} to {fmax:g} Hz: a response that "
        f"lasts longer than {sequence.shortest * 1e3:g} ms {cost}. Add jitter, or find a better "
        "sequence with rtdeconv design."
    )
