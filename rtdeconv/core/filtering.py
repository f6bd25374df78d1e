"""Zero-phase filters on finished responses.

A window of 15 ms is shorter than a high-pass rings, so what is assumed beyond its ends matters. A
straight line is set aside, and the rest is mirrored at both ends without limit, which the cosine
transform does. That leaves no step to ring from, and no weight on one noisy last sample.
"""

from dataclasses import replace

import numpy as np
from scipy import fft

from rtdeconv.base.errors import InputError
from rtdeconv.core.arithmetic import as_estimates
from rtdeconv.core.estimate import Estimate
from rtdeconv.core.options import check_number
from rtdeconv.core.propagation import interpolated, resampled, strands_of, variance_of

_FEWEST_SAMPLES = 4
_NO_TERMS = (
    "The noise's spectrum is not stored, so the band after a filter is not known. Analyse the "
    "recording again, and keep the result as .npz or .mat."
)


def zero_phase(
    estimate: Estimate, highpass: float | None = None, lowpass: float | None = None, order: int = 2
) -> Estimate:
    """Filter the responses without delaying them, as a Butterworth filter run both ways does.

    Replicates and `stderr` follow. The band covers noise, and not what the filter does to the
    response, which near the window's ends is a guess. Decisions and waves are left out.

    Parameters
    ----------
    estimate : Estimate
    highpass, lowpass : float or None
        The edges in Hz, where the amplitude is halved.
    order : int
        From 1 to 8. Each adds 12 dB an octave.

    Examples
    --------
    >>> est = deconvolve([0, 0, 0, 0, 4, 0, 0, 0], [1], 1000, tmax=0.006)
    >>> int(zero_phase(est, lowpass=200).data.argmax())
    3
    """
    if len(given := as_estimates(estimate)) > 1:
        raise InputError("zero_phase takes one Estimate. Filter each of a list in turn.")
    estimate = given[0]
    times, sfreq = estimate.times, estimate.sfreq
    _check(estimate, highpass, lowpass, order)
    even = times[0] + np.arange(round((times[-1] - times[0]) * sfreq) + 1) / sfreq
    gain = _gain(len(even), sfreq, highpass, lowpass, order)

    def filtered(values: np.ndarray | None, at: np.ndarray) -> np.ndarray | None:
        return (
            None
            if values is None
            else resampled(_filter(resampled(values, at, even), gain), even, at)
        )

    strands = {label: strands_of(estimate, row) for row, label in enumerate(estimate.labels)}
    kept = ("unit", "settings", "acquisition", "block", "virtual", "no_band", "n_averaged")
    info = {key: estimate.info[key] for key in kept if key in estimate.info}
    result = Estimate(
        data=np.asarray(filtered(estimate.data, times)),
        average=filtered(estimate.average, times),
        replicates=filtered(estimate.replicates, times),
        times=times,
        labels=estimate.labels,
        channels=estimate.channels,
        conditions=estimate.conditions,
        n_events=estimate.n_events,
        sfreq=sfreq,
        converged=estimate.converged,
        doubts=estimate.doubts,
        withheld=estimate.withheld,
        info={"no_band": ""}
        | info
        | {"strands": strands, "zero_phase": [highpass, lowpass, order]},
    )
    if estimate.stderr is None:
        return result
    if estimate.noise_terms is None or (grid := estimate.noise_times) is None:
        info = result.info | {"no_band": result.info["no_band"] or _NO_TERMS}
        return replace(result, stderr=np.full(result.data.shape, np.nan), info=info)
    whole = _filter(resampled(estimate.noise_terms, grid, even), gain)
    terms, ends = resampled(whole, even, grid), _raised_ends(whole)
    level = variance_of(terms / np.sqrt(interpolated(ends, even, grid))[:, :, None], grid, times)
    stderr = np.sqrt(level * interpolated(ends, even, times))
    return replace(result, stderr=stderr, noise_terms=terms, noise_times=grid)


def _check(estimate: Estimate, highpass: float | None, lowpass: float | None, order: int) -> None:
    check_number("order", order, 1, 8)
    nyquist = estimate.sfreq / 2
    for name, edge in (("highpass", highpass), ("lowpass", lowpass)):
        if edge is not None:
            check_number(f"{name} (Hz)", edge, 1e-3, 1e6)
            if edge >= nyquist:
                raise InputError(f"{name} must be below {nyquist:g} Hz, half the sample rate.")
    if highpass and lowpass and lowpass <= highpass:
        raise InputError(f"highpass ({highpass:g} Hz) must be below lowpass ({lowpass:g} Hz).")
    if len(estimate.times) < _FEWEST_SAMPLES:
        raise InputError(f"A window of fewer than {_FEWEST_SAMPLES} samples cannot be filtered.")


def _gain(
    n: int, sfreq: float, highpass: float | None, lowpass: float | None, order: int
) -> np.ndarray:
    """For each of `n` cosines."""
    warped, gain = np.tan(np.pi * np.arange(n) / (2 * n)), np.ones(n)
    if lowpass:
        gain /= 1 + (warped / np.tan(np.pi * lowpass / sfreq)) ** (2 * order)
    if highpass:
        gain *= 1 - 1 / (1 + (warped / np.tan(np.pi * highpass / sfreq)) ** (2 * order))
    return gain


def _filter(values: np.ndarray, gain: np.ndarray) -> np.ndarray:
    ramp = np.linspace(-1, 1, len(gain))
    slope = (values @ ramp / (ramp @ ramp))[..., None] * ramp
    return fft.idct(fft.dct(values - slope) * gain) + gain[0] * slope


def _raised_ends(terms: np.ndarray) -> np.ndarray:
    """(K, C, T) the variance of mirrored noise with the spectrum of `terms`, about its mean of 1.

    It doubles at the ends, too steeply for eight terms to show.
    """
    power = np.square(fft.dct(terms)).sum(axis=-2)
    n = power.shape[-1]
    # A cosine's square is a half, and half of the cosine of twice its frequency.
    twice = fft.fft(power * np.exp(-1j * np.pi * np.arange(n) / n)).real
    return np.maximum(1 + twice / (power.sum(axis=-1, keepdims=True) + 1e-300), 1e-3)
