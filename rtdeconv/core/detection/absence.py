"""The evidence against a response of a given energy: of any shape, or like a template.

On the noise's principal axes, let the trace be x, the response r and the noise's variances v. With
weights ``w = c / (1 - 2 c v)``, the mean of ``exp(-sum(w x**2))`` is
``exp(-c sum(r**2)) / sqrt(prod(1 + 2 w v))``, which depends on r through its energy alone. The
ratio of the two therefore has a mean of at most 1 for every response of that energy or more. The
noisiest axis limits c: that is where a response hides best.
"""

import numpy as np

from rtdeconv.core.detection.evidence import UPRIGHT, excess_of, log_mean
from rtdeconv.core.detection.record import Whitened, triangular_inverse
from rtdeconv.core.detection.shapes import Waveforms

# c as a share of its limit. Any is valid. The quickest is the first plus the noisiest axis's share
# of the noise, kept between the other two.
_BOLDNESS, _LEAST_BOLD, _BOLDEST = 0.6, 0.7, 0.85
_RESEMBLANCE = 0.85  # of a response's size that is taken to lie along its template
_CLEAR = 0.5  # share of a template's features that count; the faster ones may be its noise
# Two things would keep the answer open for ever, or nearly. Their directions are left out, and a
# response is then taken to have this share of its energy in the others.
_ELSEWHERE = 0.5
# One is a lasting error, such as an artifact's ringing, with this many times the noisiest variance.
_LASTING = 2.0
# The other is slow noise with no high-pass, whose first axis has this many times the variance of
# all others together (the presets leave about 1 at most). It swamps the next axes too.
_SWAMPING, _SWAMPED = 3.0, 3


def _principal(seen: Whitened) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The noise's (C, F) variances, its whitened (C, F, F) axes, and (C, 1) if any is left out."""
    size = seen.trace.shape[1]
    colour = triangular_inverse(seen.whitener + ~seen.usable[:, None, None] * np.eye(size))
    doubts = colour @ seen.doubts
    noise = colour @ colour.mT - doubts @ doubts.mT
    directions, sizes, _ = np.linalg.svd(doubts, full_matrices=False)
    lasting = sizes**2 > _LASTING * np.einsum("cii->ci", noise).max(axis=1, keepdims=True)
    maybe = lasting.any(axis=1)  # only there is the noisiest axis worth finding
    lasting[maybe] &= sizes[maybe] ** 2 > _LASTING * np.linalg.eigvalsh(noise[maybe])[:, -1:]
    colour -= (directions * lasting[:, None]) @ (directions.mT @ colour)
    variances, axes = np.linalg.eigh(colour.mT @ colour)
    swamped = variances[:, -1:] > _SWAMPING * variances[:, :-1].sum(axis=1, keepdims=True)
    swamped &= size > 2 * _SWAMPED
    variances[:, -_SWAMPED:] *= ~swamped
    return np.maximum(variances, 0), axes, swamped | lasting.any(axis=1, keepdims=True)


def absence(seen: Whitened, energy: float, growths: np.ndarray) -> np.ndarray:
    """(C, growths) the logarithm of the evidence against any features of this `energy`.

    It is the one expected once the recording is `growths` times as long, if the rest is noise.
    """
    variances, axes, partial = _principal(seen)
    energies = energy * np.where(partial, _ELSEWHERE, 1)
    squares, samples = (seen.trace[:, None] @ axes)[:, 0] ** 2, seen.scatter @ axes
    # Noise may hide a response, but it also explains energy away. Where the model and the scatter
    # disagree, the higher counts for the first, and the lower for the second.
    most = variances * excess_of(samples)
    noisiest = most.max(axis=1, keepdims=True)
    share = noisiest / np.maximum(most.sum(axis=1, keepdims=True), 1e-300)
    boldness = np.clip(_BOLDNESS + share, _LEAST_BOLD, _BOLDEST)
    rate = boldness / (2 * np.where(noisiest > 0, noisiest, np.inf))
    weights = rate * variances / (1 - 2 * rate * most)  # of the whitened squares
    scattered = np.sum(weights * np.mean(samples**2, axis=1), axis=1, keepdims=True)
    total = weights.sum(axis=1, keepdims=True)
    least = np.minimum(scattered / np.maximum(total, 1e-200), 1)
    explained = np.log1p(2 * weights * least).sum(axis=1, keepdims=True) / 2
    found = np.sum(weights * squares, axis=1, keepdims=True)
    return rate * energies * growths + explained - (found + total * least * (growths - 1)) / growths


def absence_of(template: Waveforms, seen: Whitened, size: float, growths: np.ndarray) -> np.ndarray:
    """The same against a response of RMS `size` that resembles one of these waveforms.

    It is the likelihood of noise alone over their mean likelihood, so it says nothing of a response
    that is unlike them all.
    """
    clear = max(round(_CLEAR * seen.trace.shape[1]), 1)
    means = _RESEMBLANCE * size * seen.whitener[:, :clear] @ template.features.T
    energies = np.maximum(np.sum(means**2, axis=1), 1e-300)
    excess = excess_of(seen.scatter[..., :clear] @ means / np.sqrt(energies)[:, None])
    found = (seen.trace[:, None, :clear] @ means) / excess[:, None]
    missing = growths[:, None] * (energies / excess / 2)[:, None]
    prior = np.kron([UPRIGHT, 1 - UPRIGHT], template.prior)
    return -log_mean(np.concatenate([found - missing, -found - missing], axis=2), prior)
