"""Deconvolution of a finished recording, in one call."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rtdeconv.base.errors import InputError
from rtdeconv.core.deconvolver import Deconvolver
from rtdeconv.core.estimate import Estimate
from rtdeconv.core.inputs import as_samples, refuse_trigger_channel


def deconvolve(
    data: ArrayLike,
    onsets: ArrayLike,
    sfreq: float,
    tmin: float = 0.0,
    tmax: float = 0.1,
    labels: Any = None,
    solver: str = "fast",
    amplitudes: Any = None,
    **options: Any,
) -> Estimate:
    """The responses in a finished recording that holds all its events.

    Events whose window is not wholly in the data count as neighbours only.

    Parameters
    ----------
    data : array (n_channels, n_samples), or (n_samples,)
        High-passed EEG, in any unit. NaN marks a bad sample.
    onsets : array (n_events,)
        Sample indices.
    sfreq : float
        Sampling rate in Hz.
    tmin, tmax : float
        The window in seconds.
    labels : array (n_events,), optional
        The class of each event.
    amplitudes : array (n_events,), optional
        A factor on each event's response. The estimate is the response to an amplitude of 1.
    solver, **options
        As for `Deconvolver`.

    Returns
    -------
    Estimate
        Its `data` is (n_classes, n_channels, n_times), in the unit of the input.

    Examples
    --------
    >>> eeg = [0, 3, 2, 4, 2, 1, 0, 0, 3, 2, 1, 0]  # the first two responses overlap
    >>> deconvolve(eeg, [1, 3, 8], sfreq=1000, tmax=0.002).data.round(6)
    array([[[3., 2., 1.]]])
    >>> eeg = [0, 6, 4, -1, -2, -1]
    >>> deconvolve(eeg, [1, 3], 1000, tmax=0.002, amplitudes=[2, -1]).data.round(6)
    array([[[3., 2., 1.]]])
    """
    samples = as_samples(data)
    options = {**options, "max_delay": 0}
    deconvolver = Deconvolver(sfreq, len(samples), tmin, tmax, solver, **options)
    refuse_trigger_channel(onsets)
    deconvolver.push_events(onsets, labels, amplitudes=amplitudes)
    deconvolver.push_samples(samples)
    estimate = deconvolver.estimate()
    if not estimate.n_events.any():
        assert estimate.n_rejected is not None
        if estimate.n_rejected.any():
            raise InputError(
                "Every event touches a NaN sample or an artifact. "
                "Check the data, and that reject is in the data's unit."
            )
        if amplitudes is not None and np.size(onsets) and not np.any(amplitudes):
            raise InputError("Every amplitude is 0, so no event has a response.")
        raise InputError(
            f"No event has its whole window within the {samples.shape[1]:,} samples. "
            "Onsets are sample indices, and tmin and tmax are in seconds."
        )
    return estimate
