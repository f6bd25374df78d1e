"""Classes that have fallen silent: when they may rest, and what they leave in the others' sums.

A class at rest keeps the solution that it had, and its share is taken out of its neighbours'
equations as a known quantity. That solution is unbiased, so the others' are too. `whole` solves for
it again in a final estimate, and it is an unknown again as soon as it sounds.
"""

import math
from collections.abc import Iterable, Mapping
from copy import copy
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy import fft

from rtdeconv.core.buffers import FAR, EventLog
from rtdeconv.core.ledger import Ledger
from rtdeconv.core.options import MAX_BLOCK_CLASSES
from rtdeconv.core.parts import Part
from rtdeconv.core.subspace import Space
from rtdeconv.core.sums import Sums, TailSums
from rtdeconv.core.tail import Tails

_INTERVALS = 20  # of its own for which a class must be silent, so that a rare one does not flicker


class Attendance:
    """When each class last sounded, and for how long it has been a member with weight.

    A class may rest once it has been silent for `linger` samples.
    """

    def __init__(self, linger: int) -> None:
        self.linger = linger
        self.age = np.zeros(MAX_BLOCK_CLASSES, np.int64)
        self._heard = np.full(MAX_BLOCK_CLASSES, -FAR)

    def call(self, events: EventLog, before: int, members: np.ndarray) -> np.ndarray:
        """Note the events up to an onset, and return their classes together with `members`."""
        part = events.between(-FAR, before)
        np.maximum.at(self._heard, events.classes[part], events.onsets[part])
        return np.flatnonzero(np.bincount(np.concatenate([members, events.classes[part]])))

    def all_sound(self, members: np.ndarray, events: EventLog, moment: int) -> bool:
        """Whether none of them will have fallen silent by a later `moment`."""
        lately = self._heard > moment - self.linger
        lately[events.classes[events.between(moment - self.linger + 1, moment)]] = True
        return bool(lately[members].all())

    def silence(self, sums: Sums) -> np.ndarray:
        """(K,) samples since each member's last event."""
        return np.asarray(sums.moment - self._heard[sums.members])

    def silent(self, sums: Sums) -> np.ndarray:
        """(K,) bool: the members that have ended while others go on."""
        silence = self.silence(sums)
        if not (silent := silence >= self.linger).any():
            return silent
        n_events = np.maximum(sums.counts[0].max(axis=0), 1)
        silent &= silence * n_events >= _INTERVALS * (self.age[sums.members] - silence)
        return silent & ~silent.all()


@dataclass(frozen=True)
class Rested:
    """The solution with which a class came to rest, on C channels."""

    x: np.ndarray  # (C, M)
    offset: np.ndarray  # (C, M) what a constant 1 in the EEG adds to it
    valid: np.ndarray  # (C,)
    kernels: np.ndarray | None  # that whitened it
    ledger: Ledger | None  # of this class alone
    held_back: str
    parts: list[Part] = field(default_factory=list)  # its part of an estimate, once made


@dataclass(frozen=True)
class Resting:
    """The `classes` at rest, by number: those on the shelf of the sums. Never changed.

    Their shares are worked out when first needed, as they were when the sums had `faded` so far.
    """

    space: Space
    overlapping: bool  # False for a plain average, which takes nothing out
    classes: Mapping[int, Rested] = field(default_factory=dict)
    tails: Tails | None = None  # that hold theirs
    faded: float = 0.0
    cache: dict[Any, Any] = field(default_factory=dict)

    def joined(self, more: Mapping[int, Rested], tails: Tails | None, faded: float) -> "Resting":
        return replace(self, classes={**self.classes, **more}, tails=tails, faded=faded, cache={})

    def without(self, members: Iterable[int]) -> "Resting":
        if not (woken := self.classes.keys() & members):
            return self
        classes = {k: rested for k, rested in self.classes.items() if k not in woken}
        return replace(self, classes=classes, cache={})

    def taken_from(self, sums: Sums) -> Sums:
        """`sums` as if these classes had no response. They share all arrays but `z`."""
        if not (self.classes and self.overlapping):
            return sums
        without = copy(sums)
        without.z = sums.z - self._share(sums, offset=False)
        return without

    def share_of_offset(self, sums: Sums) -> np.ndarray:
        """What `taken_from` takes out of `z` for a constant 1 in the EEG."""
        if not (self.classes and self.overlapping):
            return np.zeros(sums.z.shape)
        return self._share(sums, offset=True)

    def share_of_tails(self, tail: TailSums) -> np.ndarray:
        """(C, K, tests, 2): what they add to the tail's `z`, for the EEG and for a constant 1."""
        total = np.zeros((*tail.z.shape, 2))
        for k, number in enumerate(tail.members.tolist() if self.classes else ()):
            if (key := ("tail", number)) not in self.cache:
                others, tables = tail.shelved(number, self.faded)
                assert self.tails is not None
                self.cache[key] = self.tails.in_tail(others, *tables) if others else 0.0
            total[:, k] = self.cache[key]
        return total * math.exp(tail.faded - self.faded)

    def _share(self, sums: Sums, offset: bool) -> np.ndarray:
        total = np.zeros(sums.z.shape)
        for k, number in enumerate(sums.members.tolist()):
            if (key := (offset, number)) not in self.cache:
                self.cache[key] = self._row(sums, number, offset)
            total[:, k] = self.cache[key]
        return total * math.exp(sums.faded - self.faded)

    def _row(self, sums: Sums, number: int, offset: bool) -> np.ndarray | float:
        others, tables = sums.shelved(number, self.faded)
        if not others:
            return 0.0
        (c, earlier), rested = tables, [self.classes[other] for other in others]
        x = self.space.expand(np.stack([r.offset if offset else r.x for r in rested], axis=1))
        size = fft.next_fast_len(c.shape[2], real=True)
        product = np.sum(fft.rfft(c, size) * fft.rfft(x, size), axis=1)
        share = fft.irfft(product, size)[:, sums.length - 1 : c.shape[2]]
        if self.tails:
            share += self.tails.in_window(others, c, earlier, offset)
        return share
