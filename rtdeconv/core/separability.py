"""Recognising onsets whose responses cannot be told apart, and saying why."""

from collections.abc import Sequence

import numpy as np

from rtdeconv.core.sums import Sums

_COMMON = 0.03  # share of a class's events that have a neighbour at one lag
_LONG_ENOUGH = 10
_FEWEST_EVENTS = 5  # fewer may repeat by chance
_HANDFUL, _SMALL_SHARE = 50, 0.2  # events, and their share of the largest class
_TIMING_SLACK = 0.0005  # seconds; this much scatter is no jitter
TOO_FEW = "has too few events"
_REPEATS = "Remove the repeats, or the responses cannot be separated."


def well_mixed(sums: Sums) -> bool:
    """Whether the onsets are plainly separable: a long recording in which no lag is common."""
    n, n_classes = sums.c.shape[:2]
    if not sums.live.all() or (sums.signed_weight <= 0).any() or sums.varied.any():
        return False
    weight, own = sums.weight[:n], np.eye(n_classes, dtype=bool)
    commonest = np.maximum(sums.c[..., : sums.reach].max(3), sums.c[..., sums.reach + 1 :].max(3))
    commonest = np.maximum(commonest, sums.c[..., sums.reach] - own * weight[..., None])
    # Events over neighbours is about half the recording's length in windows.
    neighbours = sums.c.sum(axis=(2, 3)) / weight
    return bool(
        (commonest.max(axis=2) < _COMMON * weight).all()
        and (sums.effective_count[:n] > _LONG_ENOUGH * neighbours).all()
    )


def scarce(sums: Sums) -> np.ndarray:
    """(C, K): classes with a handful of events beside larger ones, such as a level's last."""
    count = sums.effective_count
    small = np.maximum(_SMALL_SHARE * count.max(axis=1, keepdims=True), _FEWEST_EVENTS)
    return sums.live & (count < np.minimum(small, _HANDFUL))


def find_locks(sums: Sums, labels: Sequence[str], sfreq: float) -> dict[int, str]:
    """A message for each class whose events nearly always have a neighbour at one fixed lag.

    Amplitudes that vary can separate such events, so only a trial solve judges their classes.
    """
    locks: dict[int, str] = {}
    channel = int(sums.effective_count.sum(axis=1).argmax())
    c = sums.c[min(channel, len(sums.c) - 1), :, :, sums.pad : sums.c.shape[-1] - sums.pad]
    weight, count = sums.weight[channel], sums.effective_count[channel]
    middle, slack = sums.length - 1, max(round(_TIMING_SLACK * sfreq), 1)

    def locked_lags(a: int, b: int) -> np.ndarray:
        lags = np.abs(c[a, b]) / weight[a]
        if a == b:
            lags[middle] -= 1
        nearly_all = 0.98 - 1 / count[a]
        if lags.max() * (2 * slack + 1) < nearly_all:
            return np.zeros(len(lags), bool)
        near, wide = (_box(lags, half) for half in (slack, 3 * slack))
        locked = (lags >= nearly_all) | ((near >= nearly_all) & (wide <= near + 0.02))
        locked[middle] &= a != b
        return locked

    alike = sums.live[channel] & ~sums.varied[channel]
    classes = np.flatnonzero(alike & (count >= _FEWEST_EVENTS)).tolist()
    for a in classes:
        for b in classes[classes.index(a) :]:
            locked = locked_lags(a, b)
            if not locked.any():
                continue
            places = np.flatnonzero(locked & locked_lags(b, a)[::-1])
            if len(places):
                nearest = places[np.abs(places - middle).argmin()]
                around = places[np.abs(places - nearest) <= 2 * slack]
                if a == b and c[a, a, middle] > 1.9 * weight[a]:
                    locks[a] = f"The onsets of {labels[a]!r} are listed more than once. {_REPEATS}"
                    continue
                lag = abs(around[c[a, b, around].argmax()] - middle)
                # Scatter about a fixed beat stays as narrow two beats on; jitter adds up.
                twice = c[a, b, middle + 2 * (lag - slack) : middle + 2 * (lag + slack) + 1]
                narrow = _box(twice, slack).max(initial=0) / weight[a] >= 0.98 - 2 / count[a]
                if a == b and len(twice) > 4 * slack and not narrow:
                    continue
                message = _explain(labels[a], labels[b], lag / sfreq, middle / sfreq)
                locks = {a: message, b: message} | locks
    return dict(sorted(locks.items()))


def why_withheld(label: str, n_events: int, is_scarce: bool) -> str:
    """For a class that is not locked to any one lag."""
    if is_scarce:
        return (
            f"{label!r} {TOO_FEW} ({n_events}) to be separated from those that overlap "
            "them. Record more of it, or leave it."
        )
    return ILL_CONDITIONED.replace("these onsets", f"the onsets of {label!r}")


def _box(values: np.ndarray, half: int) -> np.ndarray:
    totals = np.cumsum(np.pad(values, (half + 1, half)))
    return totals[2 * half + 1 :] - totals[: -2 * half - 1]


def _explain(first: str, second: str, lag: float, window: float) -> str:
    if first == second:
        return (
            f"The responses cannot be separated: the onsets of {first!r} repeat at a constant "
            f"interval of {lag * 1e3:.4g} ms, within the window of {window * 1e3:.4g} ms. "
            "Jitter the intervals more widely, use a longer loop, or shorten the window to less "
            "than that interval."
        )
    how = f"are always {lag * 1e3:.4g} ms apart" if lag else "always coincide"
    return (
        f"The responses cannot be separated: the onsets of {first!r} and {second!r} {how}. "
        "Jitter the interval between them, merge them, or leave one out."
    )


ILL_CONDITIONED = (
    "The responses cannot be separated yet: these onsets would amplify the noise beyond use. "
    "If more events do not cure it, jitter the intervals more widely or shorten the window."
)
