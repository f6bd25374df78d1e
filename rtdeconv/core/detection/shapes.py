"""What a response may look like: the alternatives that the tests weigh against noise alone."""

from dataclasses import dataclass

import numpy as np
from scipy import signal

from rtdeconv.core.detection.features import Features

# Bands of the features, as shares of them all: (slowest, fastest).
_SLOW = ((0, 1 / 8), (0, 1 / 6), (0, 1 / 4), (0, 1 / 3), (0, 0.45), (0, 0.65), (0, 1))
_BANDS = (*_SLOW, (1 / 8, 0.4), (0.25, 0.65), (0.25, 1))  # the last for trains of like waves
_PART = 0.6  # prior of each way to split the range, where the whole of it has 1
_NARROWEST = 2  # functions in a tile
# A softer sound's response is later than the template by up to 40% of the latency.
_DELAYS = np.arange(-0.04, 0.41, 0.02)
_USUAL_DELAY, _DELAY_SPREAD = 0.09, 0.06
_TRACE = 0.01  # the share of a template's energy that must lie in the tested features

# A person's brainstem response, as Gaussians: ms after wave V, width in ms, and height. Near
# threshold there is only wave V on its slow wave, its steep fall, and the trough after it.
_SOFT = ((-0.5, 1.2, 0.4), (0.0, 0.4, 1.0), (1.0, 0.5, -0.5), (2.6, 1.3, -0.5))
_LOUD = ((-3.9, 0.3, 0.3), (-1.85, 0.33, 0.6), *_SOFT)  # with waves I and III
# Each kind: its waves, a factor on their widths and spacing, its latest wave V in ms, its prior.
_KINDS = ((_SOFT, 1.0, 13.5, 0.6), (_LOUD, 1.0, 9.0, 0.2), (_LOUD, 0.75, 9.0, 0.2))
_EARLIEST, _LIKELIEST, _SPREAD = 5.0, 7.0, 3.0  # ms, of wave V
_STEP = 1.035  # from one latency to the next
_SHARP, _BLURRING = 5.6, 6.0  # ms: later than the first, waves widen; twice by the second more
_HIGHPASS, _UNFILTERED = 100.0, 0.2  # Hz, causal, as in the preset; the prior of having none
_DRAWN = 8  # samples a ms
_BRAINSTEM_RANGE = 0.03  # s; a range that ends later is after other waves


@dataclass(frozen=True)
class Tiles:
    """Subspaces of the features, each a band of frequencies over a part of the range."""

    functions: np.ndarray  # (n, F)
    members: np.ndarray  # (n, tiles) 1 where a function belongs to a tile
    indices: np.ndarray  # (tiles, widest) the same, as the numbers of each tile's functions
    filled: np.ndarray  # (tiles, widest) bool: which of those count
    prior: np.ndarray  # (tiles,)

    @classmethod
    def over(cls, features: Features) -> "Tiles":
        size, tested = features.size, features.tested
        position = (tested * features.place) @ tested.T
        edges = {(int(low * size), max(round(high * size), 1)) for low, high in _BANDS}
        functions: list[np.ndarray] = []
        tiles, prior = [], []
        for low, high in sorted(edges):
            n, base = high - low, len(functions)
            # The band's functions that are most compact in time, in the order of their latency.
            compact = np.linalg.eigh(position[low:high, low:high])[1].T
            functions.extend(compact @ np.eye(size)[low:high])
            for split in (1, 2, 4, 8):
                width = round(n / split)
                if split == 1 or width >= _NARROWEST:
                    starts = np.unique(np.linspace(0, n - width, 2 * split - 1).round().astype(int))
                    tiles += [(base + start, base + start + width) for start in starts]
                    prior += [(_PART if split > 1 else 1) / len(starts)] * len(starts)
        numbers = np.arange(len(functions))[:, None]
        firsts, ends = np.array(tiles).T
        members = ((firsts <= numbers) & (numbers < ends)).astype(float)
        indices = firsts[:, None] + np.arange((ends - firsts).max())
        filled = indices < ends[:, None]
        shares = np.array(prior) / sum(prior)
        return cls(np.array(functions), members, indices * filled, filled, shares)


@dataclass(frozen=True)
class Waveforms:
    """Responses of size 1, that is of RMS 1 about their mean over the range."""

    features: np.ndarray  # (n, F)
    prior: np.ndarray  # (n,)

    @classmethod
    def of(cls, features: Features, shapes: np.ndarray, prior: np.ndarray) -> "Waveforms | None":
        """From shapes on the features' `grid`; None if next to nothing of each is tested."""
        widths = features.widths
        shapes = shapes - (shapes @ widths / features.length)[:, None]
        sizes = np.sqrt(shapes**2 @ widths / features.length)[:, None]
        found = shapes * widths @ features.tested[:, features.grid].T
        found /= np.where(sizes > 1e-9, sizes, np.inf)
        seen = np.sum(found**2, axis=1) > _TRACE * features.length
        return cls(found[seen], prior[seen] / prior[seen].sum()) if seen.any() else None


def variations(features: Features, template: np.ndarray) -> Waveforms | None:
    """A template on the window's lags, at the delays that a softer sound may give.

    Only the range is used, since a stimulus artifact before it does not move with the response.
    """
    shape = template[features.span] / max(np.abs(template).max(), 1e-300)
    times, axis, grid = features.times, features.axis, features.grid
    middle = np.sqrt(features.scale.min() * features.scale.max())
    shifted = [np.interp(times[grid] - delay * middle, times, shape) for delay in _DELAYS]
    stretched = [np.interp(axis[grid] - delay, axis, shape) for delay in _DELAYS]
    prior = (1 + ((_DELAYS - _USUAL_DELAY) / _DELAY_SPREAD) ** 2) ** -1.5
    return Waveforms.of(features, np.array(shifted + stretched), np.tile(prior, 2))


def brainstem(features: Features) -> Waveforms | None:
    """What people's brainstem responses usually look like; None if the range is not for them."""
    if not _EARLIEST / 1e3 < features.times[-1] <= _BRAINSTEM_RANGE:
        return None
    times = np.arange(2e3 * _BRAINSTEM_RANGE * _DRAWN) / _DRAWN - 1e3 * _BRAINSTEM_RANGE
    shapes, prior = [], []
    for waves, width, latest, share in _KINDS:
        latencies = np.exp(np.arange(np.log(_EARLIEST), np.log(latest), np.log(_STEP)))[:, None]
        relative = (times - latencies) / (width + width * (latencies - _SHARP).clip(0) / _BLURRING)
        shapes.append(sum(a * np.exp(-0.5 * ((relative - at) / w) ** 2) for at, w, a in waves))
        weights = 1 / (1 + ((latencies[:, 0] - _LIKELIEST) / _SPREAD) ** 2)
        prior.append(share * weights / weights.sum())
    drawn = np.vstack(shapes)
    highpass = signal.butter(2, _HIGHPASS, "highpass", fs=1e3 * _DRAWN, output="sos")
    lags = 1e3 * features.times[features.grid]
    both = [np.interp(lags, times, shape) for shape in (*signal.sosfilt(highpass, drawn), *drawn)]
    shares = np.kron([1 - _UNFILTERED, _UNFILTERED], np.concatenate(prior))
    return Waveforms.of(features, np.array(both), shares)
