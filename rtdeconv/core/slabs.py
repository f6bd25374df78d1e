"""Summing events for good, slab after slab, once nothing can change them."""

from collections.abc import Collection, Iterator

from rtdeconv.core.accumulate import Accumulator
from rtdeconv.core.checkpoints import Checkpoints
from rtdeconv.core.options import Window
from rtdeconv.core.sums import Sums, TailSums

# A checkpoint's work grows with the square of the classes, so many at once get a longer slab, of up
# to so many seconds. The oldest must have lasted for some of those, which error bars need.
_CLASSES_A_SLAB, _LONGEST, _FEWEST_SLABS = 2, 2.0, 10


class Slabs:
    """Moves the events of `source` into the sums, in pieces of work that may be done at any time.

    A slab holds the onsets of `length` samples, or a multiple. `labels` is read afresh for each.
    """

    def __init__(
        self,
        window: Window,
        length: int,
        source: Accumulator,
        sums: Sums,
        tail: TailSums | None,
        checkpoints: Checkpoints,
        labels: Collection[str],
    ) -> None:
        self.length, self._window, self._labels = length, window, labels
        self._source, self._sums, self._tail, self._checkpoints = source, sums, tail, checkpoints
        self._next_length = length
        self._begun: Iterator[None] | None = None  # what is left of some slabs' work

    @property
    def overdue(self) -> int:
        """Samples since the next slab could be summed; negative until then."""
        source = self._source
        # An event's fate may hang on its neighbours', so their windows must be final too.
        final = min(source.screen.horizon(source.samples.stop), source.screen.settled)
        stop = final - 2 * source.reach - max(self._window.first, 0)
        return stop - self._sums.moment - self._next_length

    def step(self) -> bool:
        """Do the next piece of work; False if there is none."""
        if self._begun is None:
            if self.overdue < 0:
                return False
            self._begun = self._sum(self._next_length * self._n_at_once())
        if next(self._begun, True):
            self._begun = None
        return True

    def _sum(self, length: int) -> Iterator[None]:
        source, sums, checkpoints = self._source, self._sums, self._checkpoints
        end = sums.moment + length
        members = checkpoints.attendance.call(source.events, end + source.reach, sums.members)
        if len(members) > len(sums.members):
            checkpoints.admit(sums, members)
        summed = source.add(sums, sums.moment, end, source.screen.bad)
        if self._tail and checkpoints.tails:
            source.add_tails(self._tail, sums, source.screen.bad, checkpoints.tails)
        yield from checkpoints.after_slabs(sums, source, summed, tuple(self._labels), length)
        source.drop_before(sums.moment)
        self._next_length = self._choose_length()

    def _choose_length(self) -> int:
        sums, attendance = self._sums, self._checkpoints.attendance
        ages = attendance.age[sums.members[attendance.silence(sums) < self.length]]
        room = min(_LONGEST * self._window.sfreq, ages.max(initial=0) / _FEWEST_SLABS)
        most = round(room / self.length) * self._checkpoints.wanted
        return self.length * max(min(len(ages) // _CLASSES_A_SLAB, most), 1)

    def _n_at_once(self) -> int:
        """How many of the slabs that are due have nothing decided among them."""
        sums, checkpoints = self._sums, self._checkpoints
        stop, period = sums.moment + self.length + self.overdue, checkpoints.period
        steady = len(sums.members) == len(self._labels) and sums.live.all()
        if checkpoints.wanted or not steady or self._source.must_share(sums):
            return 1
        roll_calls = range(sums.moment // period * period + period, stop, period)
        for moment in roll_calls if len(sums.members) > 1 else ():
            if not checkpoints.attendance.all_sound(sums.members, self._source.events, moment):
                return (moment - sums.moment) // self.length
        return (stop - sums.moment) // self.length
