"""The next estimate, made before the last samples of its newest event have come.

An event's weight and its neighbours are usually known some milliseconds before its window ends.
The estimate is linear in the samples, so it is solved with zeros in their place, and their share
is added when they come. Anything else that changes meanwhile makes the forecast void.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from rtdeconv.base.errors import InseparableError
from rtdeconv.core.accumulate import Accumulator, Summed
from rtdeconv.core.estimate import Estimate, changed
from rtdeconv.core.iterations import Solution
from rtdeconv.core.snapshot import Snapshot

# A void forecast has taken time from real updates. It counts this many that were used, and when
# the debt has grown so far, so many chances are passed over. That happens in dense trains.
_VOID, _MOST_DEBT, _REST = 3, 12, 200

# Sums a source's finished events into a snapshot, which is exact or not.
Take = Callable[[Accumulator, bool], tuple[Snapshot, Summed | None]]


@dataclass(frozen=True)
class Forecast:
    """`estimate` lacks the last samples of one event."""

    snapshot: Snapshot
    estimate: Estimate
    inverse: Callable[[np.ndarray], Solution]
    member: int  # the event's class among those of the sums
    share: np.ndarray  # (C, 1) what one of its samples adds to that class's means
    rows: list[int] | slice  # of the members in `estimate`

    @classmethod
    def of(cls, snapshot: Snapshot, summed: Summed) -> "Forecast | None":
        """For the last event of `summed`. None unless every trace is a plain solution."""
        try:
            system, result, tails = snapshot.unknowns()
            inverse = snapshot.solver.inverse(system) if result.valid.all() else None
        except InseparableError:
            return None
        finally:
            snapshot.solver.release()
        if inverse is None or system.large or not result.converged:
            return None
        sums, estimate = snapshot.sums, snapshot.estimate_from(result, tails)
        member = int(sums.members.searchsorted(summed.classes[-1]))
        share = summed.weights[:, -1] * summed.amplitudes[-1] / sums.weight[:, member]
        rows = [estimate.labels.index(snapshot.labels[number]) for number in sums.members]
        all_in_order = rows == list(range(len(estimate.labels)))
        return cls(
            snapshot,
            estimate,
            inverse,
            member,
            share[:, None],
            slice(None) if all_in_order else rows,
        )


@dataclass(frozen=True)
class Fulfilled:
    """A forecast and the (C, n) `samples` that it lacked. It stands in for a `Snapshot`."""

    forecast: Forecast
    samples: np.ndarray

    def solve(self) -> Estimate:
        forecast = self.forecast
        estimate, sums, space = forecast.estimate, forecast.snapshot.sums, forecast.snapshot.space
        means = np.zeros(sums.z.shape)
        means[:, forecast.member, -self.samples.shape[1] :] = forecast.share * self.samples
        x, iterations, converged = forecast.inverse(means)
        traces, inside = space.expand(x), means[..., sums.pad : sums.pad + sums.length]
        changes = {"data": traces, "replicates": traces, "average": inside, "coefficients": x}
        fields: dict[str, Any] = {"converged": bool(converged.all())}
        fields["iterations"] = estimate.iterations + iterations
        for name, change in changes.items():
            if (values := getattr(estimate, name)) is not None:
                fields[name] = values = values.copy()
                values[..., forecast.rows, :, :] += change.swapaxes(0, 1)
        return changed(estimate, **fields)


class State(NamedTuple):
    """What a forecast rests on, beside the recent past."""

    moment: int  # up to which events are summed for good
    n_classes: int
    eeg_id: str


class Forecaster:
    """Keeps the forecast for the next event of `source` to finish."""

    def __init__(self, source: Accumulator) -> None:
        self._source = source
        self._basis: tuple[object, ...] = ()  # of the last attempt, which is not made again
        self._onset = self._missing = 0  # its event, and the first sample that had not come
        self._forecast: Forecast | None = None
        self._used, self._debt, self._rest = False, 0, 0

    def renew_statistics(self, take: Take) -> None:
        """From the samples that have come."""
        snapshot = take(self._source, False)[0]
        snapshot.last.ledger = None
        with suppress(InseparableError):
            snapshot.solve()

    def foresee(self, state: State, take: Take) -> None:
        source, onsets = self._source, self._source.events.onsets
        onsets = onsets[onsets.searchsorted(source.finished) :][:2]
        if not len(onsets) or (onsets[1:] == onsets[0]).any():
            return
        onset, ends = int(onsets[0]), onsets[:1] + source.extent
        starts, basis = ends - source.reach - source.pad, self._basis_of(state, onset)
        if not 0 <= starts[0] < source.samples.stop or basis == self._basis:
            return
        if self._forecast and (self._used or state == self._basis[1]):
            self._debt = max(self._debt - 1, 0) if self._used else self._debt + _VOID
        if self._debt >= _MOST_DEBT:
            self._debt, self._rest = _MOST_DEBT // 2, _REST
        self._basis, self._forecast, self._used = basis, None, False
        if self._rest:
            self._rest -= 1
            return
        self._onset, self._missing = onset, source.samples.stop
        snapshot, summed = take(source.ahead(state.moment, onset + 1), False)
        sums = snapshot.sums
        bad = source.screen.provisional().covered(len(sums.z), starts, ends)
        if summed is None or bad.any() or not sums.live.all():
            return
        if snapshot.options.statistics and not snapshot.has_statistics(sums.weight):
            self.renew_statistics(take)
            if not snapshot.has_statistics(sums.weight):
                return
        self._forecast = Forecast.of(snapshot, summed)

    def fulfilled(self, state: State) -> Fulfilled | None:
        """None unless its event is the newest to have finished, and nothing else has changed."""
        source, onset = self._source, self._onset
        if self._forecast is None or source.finished <= onset:
            return None
        others = source.events.between(onset + 1, source.finished)
        ended = source.screen.confirmed == source.samples.stop  # which asks for an exact solve
        if ended or others.start < others.stop or self._basis != self._basis_of(state, onset):
            return None
        self._used = True
        samples = source.samples.view(self._missing, onset + source.extent)
        return Fulfilled(self._forecast, samples.copy())

    def _basis_of(self, state: State, onset: int) -> tuple[object, ...]:
        return onset, state, self._source.basis(onset + 1)
