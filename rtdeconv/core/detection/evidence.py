"""Likelihood ratios of a response against noise alone, as logarithms.

Each is an average over alternatives that were fixed beforehand. With no response it is therefore
a fair game, and by Ville's inequality the chance that it ever reaches ``1 / alpha`` is at most
`alpha`. That leans on the noise's covariance, so each alternative is also held against the
scatter between stretches in the very direction in which it sees a response.
"""

from itertools import pairwise
from typing import Any

import numpy as np
from scipy.special import hyp1f1

from rtdeconv.core.detection.likeness import Likeness, unit
from rtdeconv.core.detection.record import Whitened
from rtdeconv.core.detection.shapes import Tiles

# The sizes that are tried: those whose energy equals that of one feature's noise after this long.
_SECONDS = np.array([0.08, 0.5, 3.0, 20.0])
UPRIGHT = 0.9  # of a waveform's prior, for its own sign; a channel may be inverted
_OVERSHOOT, _LONGEST_STEP = 0.583, 2.0  # beyond such a step, that rule gives too much
_LEEWAY = 1.0  # standard errors by which the scatter may exceed the model and be put down to chance
_LATE_SHARE = 0.03  # of the prior, for a response that begins late and so looks like scatter
_LASTING = 0.3  # energy of such an error on all channels together, over one feature's noise
_FEWEST_JOINT = 3  # samples from which channels are combined
_SPATIAL_BANDS = (0.0, 0.25, 0.6, 1.0)  # shares of the features, each with its own correlations
_PER_CHANNEL = 20  # samples of noise that a band needs for correlations of its own
# Mixed by few samples, some patterns stay noisier than their mean. Beyond so many channels for each
# sample, the variance is taken to grow at this rate, as found by simulation.
_AMPLE, _UNEVEN = 0.035, 3.0
_ITERATIONS = 4  # any pattern gives a valid test, and these give nearly the best
_LEAST_OWN = 1e-3  # share of a channel's noise that is taken to be its own, even if bridged


def log_mean(logs: np.ndarray, prior: np.ndarray) -> np.ndarray:
    """The logarithm of the weighted mean of ``exp(logs)`` over the last axis."""
    top = logs.max(axis=-1)
    return top + np.log(np.exp(logs - top[..., None]) @ prior)


def excess_of(samples: np.ndarray) -> np.ndarray:
    """The factor, at least 1, by which samples on axis 1 show a variance of 1 to be too low."""
    allowed = 1 + _LEEWAY * np.sqrt(2 / samples.shape[1])
    return np.maximum(np.mean(samples**2, axis=1) / allowed, 1)


def _discount(energy: np.ndarray, samples: np.ndarray) -> np.ndarray:
    """The factor by which to lower an energy, given samples (axis 1) of noise in its direction.

    The more they refute the model, the more they stand alone, and Student's t applies.
    """
    excess = excess_of(samples)
    freedom = samples.shape[1] * (1 + np.maximum(excess - 1, 1e-6) ** -2)
    ratio = np.maximum(energy / excess / freedom, 1e-100)
    return np.log1p(ratio) / ratio / excess


def _over_sizes(energy: np.ndarray, rank: np.ndarray | int, seconds: float) -> np.ndarray:
    """For a Gaussian response in `rank` dimensions, in which `energy` was found."""
    gains = seconds / _SECONDS / np.asarray(rank)[..., None]
    logs = energy[..., None] * gains / (1 + gains) - np.asarray(rank)[..., None] * np.log1p(gains)
    return log_mean(logs / 2, np.full(len(_SECONDS), 1 / len(_SECONDS)))


def either(first: Any, second: Any, share: float) -> Any:
    """The evidence for one of two alternatives, of which the second has `share` of the prior."""
    return np.logaddexp(first + np.log1p(-share), second + np.log(share))


def with_overshoot(logs: np.ndarray, newest: float) -> np.ndarray:
    """The evidence at looks of which each brings the share `newest` of all the EEG.

    Ville's bound allows for a look after every event. Seen in steps, the evidence passes a limit
    only as often as it would pass one that is higher by 0.583 of a step's deviation (Siegmund).
    """
    step = np.sqrt(2 * np.maximum(logs, 0) * newest)
    return logs + _OVERSHOOT * np.minimum(step, _LONGEST_STEP)


def presence(seen: Whitened, tiles: Tiles, like: Likeness | None) -> np.ndarray:
    """(C,) the evidence for a response on each channel."""
    steady = _steady_presence(seen, tiles, like)
    late = -np.inf if seen.lately is None else _steady_presence(seen.lately, tiles, None)
    return either(steady, late, _LATE_SHARE)


def _steady_presence(seen: Whitened, tiles: Tiles, like: Likeness | None) -> np.ndarray:
    samples = seen.scatter
    found = seen.trace @ tiles.functions.T
    energy = np.maximum(found**2 @ tiles.members, 1e-300)
    along = (samples @ tiles.functions.T * found[:, None]) @ tiles.members
    energy *= _discount(energy, along / np.sqrt(energy)[:, None])
    plain = log_mean(_over_sizes(energy, tiles.members.sum(axis=0), seen.seconds), tiles.prior)
    if like is None:
        return plain
    directions, prior, share = like
    scores = _along(seen.trace, directions)
    energy = scores**2 * _discount(scores**2, samples @ directions)
    sign = np.log(2 * np.where(scores > 0, UPRIGHT, 1 - UPRIGHT))
    likened = log_mean(_over_sizes(energy, 1, seen.seconds) + sign, prior)
    return either(plain, likened, share)


def joint_presence(seen: Whitened, tiles: Tiles, like: Likeness | None) -> float | None:
    """The evidence for one waveform on all usable channels, each with a factor of its own.

    None until enough has been recorded to tell what their noise has in common.
    """
    both = np.concatenate([seen.trace[:, None], seen.scatter], axis=1)[seen.usable]
    n_channels, size = len(both), both.shape[2]
    edges = np.unique(np.round(np.array(_SPATIAL_BANDS) * size).astype(int))
    n_samples = seen.scatter.shape[1]
    if n_channels < 2 or n_samples < _FEWEST_JOINT or n_samples * size < 3 * n_channels:
        return None
    if n_samples * np.diff(edges).min() < _PER_CHANNEL * n_channels:
        edges = edges[[0, -1]]
    # Small on each channel, a lasting error would add up over them all.
    doubts = seen.doubts[seen.usable]
    doubted = np.linalg.qr(doubts[..., np.sum(doubts**2, axis=(0, 1)) > _LASTING])[0]
    both -= both @ doubted @ doubted.mT
    for low, high in pairwise(edges):
        both[..., low:high] = _decorrelated(both[..., low:high])
    trace, samples = both[:, 0], both[:, 1:]

    def weighed(
        top: np.ndarray, total: np.ndarray, pattern: np.ndarray, noise: np.ndarray, rank: np.ndarray
    ) -> Any:
        # The (C, n, alternatives) noise along each waveform is checked in its pattern, and in all.
        kept = np.minimum(
            _discount(top, np.einsum("tc,cnt->tn", pattern, noise)),
            _discount(top, noise.reshape(-1, len(top)).T),
        )
        return _over_patterns(top * kept, total * kept, n_channels, rank, seen.seconds)

    # The strongest pattern of each tile, by power iteration from its strongest channel.
    found = (trace @ tiles.functions.T)[:, tiles.indices].swapaxes(0, 1) * tiles.filled[:, None]
    energies = np.sum(found**2, axis=2)
    waveform = found[np.arange(len(found)), energies.argmax(axis=1)]
    for _ in range(_ITERATIONS):
        pattern = unit((found @ waveform[..., None])[..., 0], 1)
        waveform = _along(pattern, found)
    directions = _along(unit(waveform, 1), tiles.functions[tiles.indices])
    logs = weighed(
        np.sum(waveform**2, axis=1),
        energies.sum(axis=1),
        pattern,
        samples @ directions.T,
        tiles.filled.sum(1),
    )
    plain = log_mean(logs, tiles.prior)
    if like is None:
        return float(plain)
    directions = like.directions[seen.usable]
    directions -= doubted @ (doubted.mT @ directions)
    directions, prior = unit(directions.sum(axis=0), 0), like.prior
    scores = (trace @ directions).T
    energy = np.sum(scores**2, axis=1)
    likened = log_mean(
        weighed(energy, energy, unit(scores, 1), samples @ directions, np.ones(len(prior))), prior
    )
    return float(either(plain, likened, like.share))


def _decorrelated(both: np.ndarray) -> np.ndarray:
    """(C, 1 + n, F) a trace and samples of its noise, mixed so that the channels are independent.

    Each sample is mixed by what the others say, as the trace is, so it shows what that is worth.
    """
    rows = both.swapaxes(0, 1)
    products = rows @ rows.mT
    products[0] = 0
    others = products.sum(axis=0) - products
    sizes = np.sqrt(np.maximum(np.einsum("ncc->nc", others), 1e-100))
    values, vectors = np.linalg.eigh(others / sizes[:, None] / sizes[..., None])
    mixed = vectors / np.sqrt(np.maximum(values, _LEAST_OWN))[:, None] @ vectors.mT @ rows
    growth = np.sum(mixed[1:] ** 2) / max(np.sum(rows[1:] ** 2), 1e-100)
    unevenness = 1 + _UNEVEN * max(len(both) / both[0, 1:].size - _AMPLE, 0)
    return mixed.swapaxes(0, 1) / np.sqrt(max(growth, 1) * unevenness)


def _over_patterns(
    top: np.ndarray, total: np.ndarray, n_channels: int, rank: np.ndarray, seconds: float
) -> np.ndarray:
    """As `_over_sizes`, averaged over all patterns across channels.

    `top` is the energy in the strongest pattern. The rest of the `total` is taken to be spread
    evenly over the others, which can only lower the average.
    """
    top, rest = top[:, None], (total - top)[:, None] / (n_channels - 1)
    gains = seconds / _SECONDS / rank[:, None]
    kept, half = gains / (1 + gains) / 2, n_channels / 2
    spread = np.maximum(hyp1f1(half - 0.5, half, -kept * (top - rest)), 1e-300)
    logs = kept * top + np.log(spread) - rank[:, None] * np.log1p(gains) / 2
    return log_mean(logs, np.full(len(_SECONDS), 1 / len(_SECONDS)))


def _along(vectors: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """(C, n): each of (C, F) vectors along its (F, n) directions."""
    return (vectors[:, None] @ directions)[:, 0]
