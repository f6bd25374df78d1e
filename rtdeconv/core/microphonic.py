"""Takes the cochlea's copy of a low tone out of a trace, so that no crest of it passes for wave V.

The copy is a pip of the tone's frequency that begins with the sound. Its start, taper, phase and
size are fitted, mostly where wave V has not yet begun.
"""

from functools import lru_cache

import numpy as np

from rtdeconv.base.stimulus import Stimulus
from rtdeconv.core.waves import expected_v

_HIGHEST = 1500.0  # Hz; a higher pip is over long before wave V
_STARTS = np.arange(-0.001, 0.0026, 0.00025)  # s; the delay may be wrong, or a tube uncorrected
_CYCLES = 5  # the engine's pips, and most others; trying other lengths too took away more of wave V
_TAPERS = (2, 3)  # powers of a sine: a Hann window, and nearly the engine's Blackman window
_LEAD, _LATE_WEIGHT = 0.001, 0.1  # from this many s before wave V is expected, samples count less
_CLEAR = 6.0  # standard errors at which half of the fitted pip is taken out
_FEWEST_SAMPLES = 3  # in a cycle
_RIDGE = 1e-3  # of a whole pip's energy; it steadies the fit of one that is mostly out of sight


@lru_cache(maxsize=32)
def _pips(packed_times: bytes, stimulus: Stimulus) -> tuple[slice, np.ndarray, np.ndarray] | None:
    """The S samples that pips reach, (P, 2, S) pips in two phases, and the rows that fit them.

    Each pair is orthonormal under the weights, so the largest sizes mark the best fit.
    """
    times, frequency = np.frombuffer(packed_times), stimulus.frequency
    if frequency is None or frequency > _HIGHEST:
        return None
    spacing = np.gradient(times)
    if _FEWEST_SAMPLES * frequency * np.interp(1 / frequency, times, spacing) > 1:
        return None
    span = slice(*times.searchsorted([_STARTS[0], _STARTS[-1] + _CYCLES / frequency]))
    times, spacing = times[span], spacing[span]
    progress = (times - _STARTS[:, None]) * frequency / _CYCLES
    envelopes = np.vstack([np.sin(np.pi * np.clip(progress, 0, 1)) ** n for n in _TAPERS])
    phase = 2 * np.pi * frequency * times
    pips = envelopes[:, None] * np.array([np.cos(phase), np.sin(phase)])
    early = times < expected_v(frequency, stimulus.level) - _LEAD
    weights = np.where(early, 1, _LATE_WEIGHT) * spacing * frequency
    gram = (pips * weights) @ pips.swapaxes(1, 2) + _RIDGE * np.eye(2)
    pips = np.linalg.solve(np.linalg.cholesky(gram), pips)
    return span, pips, pips * weights


def microphonic(times: np.ndarray, raw: np.ndarray, stimulus: Stimulus) -> np.ndarray | None:
    """The microphonic in a trace and in the terms of its noise, which are (1 + terms, T) `raw`."""
    if (found := _pips(times.tobytes(), stimulus)) is None:
        return None
    span, pips, fits = found
    best = np.square(fits @ raw[0, span]).sum(axis=1).argmax()
    sizes = raw[:, span] @ fits[best].T
    signal, noise = np.linalg.norm(sizes[0]), _CLEAR * np.linalg.norm(sizes[1:])
    if not signal > 0:
        return None
    copy = np.zeros(raw.shape)
    copy[:, span] = sizes @ pips[best] / (1 + min(noise / signal, 1e3) ** 4)
    return copy
