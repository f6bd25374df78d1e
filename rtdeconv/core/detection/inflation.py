"""How much more noise a class's estimate has because other classes' events go with its own.

A voice's pulses swell with each syllable, so at a few hertz the two classes are nearly one. The
noise that this brings lies in a few directions, which the scatter between stretches finds too late.
"""

import numpy as np
from scipy import fft
from scipy.signal.windows import parzen

from rtdeconv.core.sums import Sums

_MEASURED = 1.0  # as much again as the class's own noise is left to the scatter
_PLACES = 96  # frequencies at which it is found: each of the lowest, then ever fewer
_RIDGE = 1e-6  # of a class's power; inseparable classes are not tested anyway


def inflation(sums: Sums, members: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
    """(K, n) factors on the variance at `frequencies`, in cycles a sample.

    `members` is a (K,) bool for the classes that are solved together.
    """
    factors, solved = np.ones((len(members), len(frequencies))), np.flatnonzero(members)
    if len(solved) < 2:
        return factors
    size = 2 * sums.reach + 1
    n_fft, taper = fft.next_fast_len(size, real=True), parzen(size)
    bins = np.unique(np.geomspace(1, n_fft // 2 + 1, _PLACES).astype(int)) - 1
    rows = [fft.rfft(sums.c[:, k].sum(axis=0)[solved] * taper, n_fft)[:, bins] for k in solved]
    spectra = (np.array(rows) * np.exp(2j * np.pi * bins * sums.reach / n_fft)).transpose(2, 0, 1)
    size_of = np.sqrt(np.maximum(np.einsum("fkk->fk", spectra).real, 1e-100))
    coherence = spectra / size_of[:, None] / size_of[..., None]
    found = np.abs(np.einsum("fkk->fk", np.linalg.inv(coherence + _RIDGE * np.eye(len(solved)))))
    for k, row in zip(solved, np.maximum(found.T - _MEASURED, 1), strict=True):
        factors[k] = np.interp(frequencies, bins / n_fft, row)
    return factors
