"""The single waveforms that a response is likened to, on each channel's whitened features."""

from typing import NamedTuple

import numpy as np

from rtdeconv.core.detection.shapes import Waveforms

_TEMPLATE_SHARE = 0.8  # of the prior; a wrong template then costs a factor of 5 in evidence
_USUAL_SHARE = 0.6  # of the rest; an unusual response costs a factor of 2.5
_BANDS = (0.25, 0.5, 1.0)  # shares of a template's features that are kept; the rest may be noise
_BLENDED = 0.7  # of a template's prior, for its blend with the usual waveform nearest to it
_NEAREST = 30.0  # how sharply that one is singled out, by its correlation
_PULL = 3.0  # its weight in the blend, at a correlation of 1


class Likeness(NamedTuple):
    directions: np.ndarray  # (C, F, n), each of length 1
    prior: np.ndarray  # (n,), which sums to 1
    share: float  # of the whole prior; the rest is for responses of any shape


def unit(vectors: np.ndarray, axis: int) -> np.ndarray:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=axis, keepdims=True), 1e-150)


def likeness(
    whitener: np.ndarray, usual: Waveforms | None, template: Waveforms | None
) -> Likeness | None:
    """The `usual` waveforms and those of a `template`, under a (C, F, F) whitener."""
    parts, left = [], 1.0
    common = None if usual is None else unit(whitener @ usual.features.T, 1)
    if template is not None:
        whole, size = whitener @ template.features.T, whitener.shape[1]
        cut = [unit(whole * (np.arange(size) < band * size)[:, None], 1) for band in _BANDS]
        prior, left = _TEMPLATE_SHARE * template.prior, 1 - _TEMPLATE_SHARE
        if usual is not None and common is not None:
            parts.append((_blended(cut[1], common, usual.prior), _BLENDED * prior))
            prior = (1 - _BLENDED) * prior
        parts += [(directions, prior / len(cut)) for directions in cut]
    if usual is not None and common is not None:
        parts.append((common, left * _USUAL_SHARE * usual.prior))
    if not parts:
        return None
    directions, prior = (np.concatenate(each, axis=-1) for each in zip(*parts, strict=True))
    return Likeness(directions, prior / prior.sum(), float(prior.sum()))


def _blended(given: np.ndarray, usual: np.ndarray, prior: np.ndarray) -> np.ndarray:
    """Each direction, drawn towards the usual ones as far as it resembles them.

    That takes out much of a template's noise, and of the early waves that a softer sound lacks.
    """
    nearest = unit(usual @ (np.exp(_NEAREST * usual.mT @ given) * prior[:, None]), 1)
    correlation = np.sum(nearest * given, axis=1, keepdims=True).clip(0)
    return unit(given + _PULL * correlation**3 * nearest, 1)
