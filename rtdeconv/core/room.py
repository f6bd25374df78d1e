"""The limits on classes: in all, at once, and by the size of their sums."""

import numpy as np

from rtdeconv.base.errors import InputError
from rtdeconv.core.options import MAX_BLOCK_CLASSES, MAX_CLASSES, MAX_SUMS_BYTES
from rtdeconv.core.sums import Sums

_HANDFUL = 10  # events
_ADVICE = "Merge or leave out some labels"


def most_at_once(
    members: np.ndarray, onsets: np.ndarray, classes: np.ndarray, patience: int
) -> int:
    """The most members that these events may lead to, if each rests after `patience` samples."""
    # A class with a handful of events may never be separated from others, and so never rest.
    counts = np.bincount(classes)
    staying = np.union1d(members, np.flatnonzero((counts > 0) & (counts < _HANDFUL)))
    passing = ~np.isin(classes, staying)
    heard = np.unique(onsets[passing] // patience * len(counts) + classes[passing])
    lingering = np.union1d(heard, heard + len(counts)) // len(counts)
    return len(staying) + int(np.unique(lingering, return_counts=True)[1].max(initial=0))


def check_room(sums: Sums, n_in_all: int, n_at_once: int, separate_channels: bool) -> None:
    """Refuse so many classes, if they are too many."""
    if n_at_once > MAX_CLASSES:
        raise InputError(
            f"{n_at_once} classes are over the limit of {MAX_CLASSES} at once. {_ADVICE}."
        )
    if n_in_all > MAX_BLOCK_CLASSES:
        raise InputError(
            f"{n_in_all} classes are over the limit of {MAX_BLOCK_CLASSES} in all. {_ADVICE}."
        )
    if (size := sums.bytes_for(n_at_once, separate_channels)) > MAX_SUMS_BYTES:
        raise InputError(
            f"{n_at_once} classes on {len(sums.z)} channels with this window need "
            f"{size / 2**30:.1f} GiB of sums, over the limit of {MAX_SUMS_BYTES >> 30} GiB. "
            f"{_ADVICE}, use fewer channels, or shorten the window."
        )
