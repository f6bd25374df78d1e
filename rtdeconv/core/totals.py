"""What all sums have: weights for each class, forgetting, and a shelf for classes at rest.

The arrays hold only the `members`: the classes that are sounding, or lately were. The sums of the
others lie on a shelf, which keeps only the pairs that ever overlapped. So the work and the dense
memory follow the classes that sound at once, however many a recording has had.
"""

import math
from collections.abc import Mapping
from copy import copy
from typing import Any, ClassVar, NamedTuple, Self, cast

import numpy as np

_UNIFORM = 1e-6  # amplitudes whose variance is less than this share of their power are all alike
NOBODY = np.zeros(0, np.int64)


def grow(array: np.ndarray, size: int, axis: int) -> np.ndarray:
    """`array` padded with zeros to at least `size` along `axis`."""
    if array.shape[axis] >= size:
        return array
    return np.pad(array, [(0, (size - n) * (k == axis)) for k, n in enumerate(array.shape)])


def regroup(array: np.ndarray, old: np.ndarray, new: np.ndarray, *axes: int) -> np.ndarray:
    """A copy of `array`, whose adjacent `axes` are for the classes `old`, for the classes `new`.

    Both are rising class numbers. A class that was not there gets zeros.
    """
    _, source, target = np.intersect1d(old, new, assume_unique=True, return_indices=True)
    shape = [len(new) if axis in axes else n for axis, n in enumerate(array.shape)]
    result, before = np.zeros(shape, array.dtype), [slice(None)] * axes[0]
    into, out_of = (cast(Any, (*before, *np.ix_(*[at] * len(axes)))) for at in (target, source))
    result[into] = array[out_of]
    return result


class Pair(NamedTuple):
    """The neighbours that one class has of another, as they were put on the shelf."""

    tables: tuple[np.ndarray, ...]  # each (1 or C, lags)
    faded: float


class Totals:
    """Sums for C channels and K `members`, which are rising class numbers.

    An event adds ``w * g**2`` to `weight`, which is how much it tells of the response.

    Attributes
    ----------
    shelf : dict
        For each class at rest, its own sums, with itself as their only member.
    faded : float
        The logarithm of all fading so far. What lies on the shelf fades when it is taken off.
    """

    # Each array's axis of classes, and the power with which it fades.
    _BY_CLASS: ClassVar[dict[str, tuple[int, int]]] = {
        "weight": (1, 1),
        "squared_weight": (1, 2),
        "plain_weight": (1, 1),
        "signed_weight": (1, 1),
    }
    _BY_PAIR: ClassVar[tuple[str, ...]] = ()  # (1 or C, K, K, lags) tables

    def __init__(self, n_channels: int) -> None:
        self.moment = 0  # the sample at which forgetting leaves a weight whole
        self.members, self.faded = NOBODY, 0.0
        self.weight = np.zeros((n_channels, 0))
        self.squared_weight = np.zeros((n_channels, 0))
        self.plain_weight = np.zeros((n_channels, 0))  # of w alone
        self.signed_weight = np.zeros((n_channels, 0))  # of w * g
        # Copies share these two, which are replaced and never changed.
        self.shelf: Mapping[int, Self] = {}
        self._pairs: Mapping[int, Mapping[int, Pair]] = {}  # of which either class is at rest

    def count(self, weights: np.ndarray, amplitudes: np.ndarray, member: np.ndarray) -> None:
        """Add (1 or C, n) `weights` to the classes that the events are (n, K) `member` of."""
        told = weights * amplitudes**2
        self.weight += told @ member
        self.squared_weight += told**2 @ member
        self.plain_weight += weights @ member
        self.signed_weight += (weights * amplitudes) @ member

    def copy(self) -> Self:
        twin = copy(self)
        vars(twin).update({k: v.copy() for k, v in vars(self).items() if isinstance(v, np.ndarray)})
        return twin

    @property
    def n_shelved_pairs(self) -> int:
        return sum(map(len, self._pairs.values()))

    @property
    def live(self) -> np.ndarray:
        """(C, K): where there is something to solve for."""
        return self.weight > 1e-100

    @property
    def effective_count(self) -> np.ndarray:
        """(C, K): the number of equally weighted events that the weights amount to."""
        return self.weight**2 / np.maximum(self.squared_weight, 1e-300)

    @property
    def scale(self) -> np.ndarray:
        """(C, K): the RMS of the amplitudes."""
        ones = np.ones_like(self.weight)
        return np.sqrt(np.divide(self.weight, self.plain_weight, out=ones, where=self.live))

    @property
    def offset_gain(self) -> np.ndarray:
        """(C, K): what a constant 1 in the EEG adds to the means."""
        return self.signed_weight / np.where(self.live, self.weight, np.inf)

    @property
    def varied(self) -> np.ndarray:
        """(C, K): where the amplitudes differ, so that `c` no longer counts neighbours."""
        return self.live & (np.abs(self.offset_gain) * self.scale < 1 - _UNIFORM)

    def forget(self, moment: int, time_constant: float | None) -> None:
        """Move on to the sample `moment`, fading by a time constant in samples."""
        if time_constant is not None and moment > self.moment:
            self.faded += (change := (self.moment - moment) / time_constant)
            powers = {name: power for name, (_, power) in self._BY_CLASS.items() if power}
            for name, power in (powers | dict.fromkeys(self._BY_PAIR, 1)).items():
                vars(self)[name] *= math.exp(power * change)
        self.moment = moment

    def among(self, members: np.ndarray) -> Self:
        """A copy for these classes alone, with no shelf. One that is no member gets zeros."""
        twin, arrays = copy(self), vars(self)
        twin.members, twin.shelf, twin._pairs = members, {}, {}
        for name, (axis, _) in self._BY_CLASS.items():
            vars(twin)[name] = regroup(arrays[name], self.members, members, axis)
        for name in self._BY_PAIR:
            vars(twin)[name] = regroup(arrays[name], self.members, members, 1, 2)
        return twin

    def regroup(self, members: np.ndarray) -> None:
        """Put the other members on the shelf, and take these off it or begin them."""
        shelf: dict[int, Any] = dict(self.shelf)
        pairs = dict(self._pairs)
        numbers, leaving = self.members.tolist(), ~np.isin(self.members, members)
        for k in np.flatnonzero(leaving).tolist():
            shelf[numbers[k]] = self.among(self.members[k : k + 1])
        if leaving.any():
            tables = [vars(self)[name] for name in self._BY_PAIR]
            overlap = np.any([table.any(axis=(0, 3)) for table in tables], axis=0)
            for a, b in np.argwhere(overlap & (leaving | leaving[:, None])).tolist():
                pair = Pair(tuple(table[:, a, b].copy() for table in tables), self.faded)
                pairs[numbers[a]] = {**pairs.get(numbers[a], {}), numbers[b]: pair}
        vars(self).update(vars(self.among(members)))
        places = {number: k for k, number in enumerate(members.tolist())}
        for number, a in places.items():
            if number in shelf:
                self._put(a, shelf.pop(number))
            if back := places.keys() & pairs.get(number, {}).keys():
                row = pairs[number] = dict(pairs[number])
                for other in back:
                    shelved, faded = row.pop(other)
                    for name, table in zip(self._BY_PAIR, shelved, strict=True):
                        vars(self)[name][:, a, places[other]] = table * math.exp(self.faded - faded)
        self.shelf, self._pairs = shelf, pairs

    def shelved(self, number: int, faded: float) -> tuple[list[int], list[np.ndarray]]:
        """The B classes whose pairs with this one lie on the shelf, and its tables of them.

        Each table is (1 or C, B, lags), as it was when all had `faded` so far.
        """
        row = self._pairs.get(number, {})
        factors = np.exp([faded - pair.faded for pair in row.values()])[:, None]
        tables = zip(*(pair.tables for pair in row.values()), strict=True)
        return list(row), [
            np.stack(np.broadcast_arrays(*each), axis=1) * factors for each in tables
        ]

    def _put(self, place: int, own: Self) -> None:
        for name, (axis, power) in self._BY_CLASS.items():
            values = vars(own)[name].take(0, axis)
            factor = math.exp(power * (self.faded - own.faded)) if power else 1
            np.moveaxis(vars(self)[name], axis, 0)[place] = values * factor
