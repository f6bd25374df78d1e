"""The sums at one moment, which can be solved while the recording goes on."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from rtdeconv.core.detection.verdicts import Verdicts
from rtdeconv.core.estimate import Estimate
from rtdeconv.core.holding_back import explain, held_bands, hold_back
from rtdeconv.core.ledger import Ledger
from rtdeconv.core.options import Options, Window
from rtdeconv.core.parts import Part, joined
from rtdeconv.core.resting import Rested, Resting
from rtdeconv.core.solver import Result, Solver, System
from rtdeconv.core.statistics import as_traces, describe
from rtdeconv.core.subspace import Space, Subspace
from rtdeconv.core.sums import Sums, TailSums
from rtdeconv.core.tail import Tails
from rtdeconv.core.whole import Solved, solve_whole

_FRESH_FOR = 0.15  # seconds of EEG for which statistics may be used again
_FRESH_GROWTH = 1.05  # and growth in weight
_AGEING = 0.7  # share of that time after which a quiet moment renews them


@dataclass
class LastStatistics:
    """The newest statistics, and what they were made from. They spare rapid updates their cost."""

    ledger: Ledger | None = None
    moment: int = 0
    members: np.ndarray | None = None
    weight: np.ndarray = field(default_factory=lambda: np.empty(0))
    fields: dict[str, Any] = field(default_factory=dict)
    lifetime: float = 0.0  # samples

    def are_ageing(self, ledger: Ledger, moment: int) -> bool:
        """Whether there are any, and the next update may well find them too old."""
        old = self.ledger is not ledger or moment - self.moment > _AGEING * self.lifetime
        return bool(self.fields) and old


@dataclass(frozen=True)
class Snapshot:
    """Snapshots of one `Deconvolver` share `solver` and `last`, so solve one at a time."""

    window: Window
    options: Options
    space: Space
    solver: Solver
    last: LastStatistics
    sums: Sums
    labels: tuple[str, ...]  # in the order of the classes' numbers
    kernels: np.ndarray | None
    ledger: Ledger
    verdicts: Verdicts | None
    exact: bool
    tails: Tails | None  # of the last checkpoint
    tail_sums: TailSums | None  # to solve them afresh from
    resting: Resting
    eeg_id: str
    dtype: type = np.float64  # of the traces

    def solve(self) -> Estimate:
        """The estimate. Raises `InseparableError` rather than return amplified noise, or with
        `partial` withholds it.

        Unless `exact`, a large solve stops with its error 60 dB below the noise, statistics may be
        up to 0.15 s old, and the classes at rest stay as they were.
        """
        try:
            _, result, tails = self.unknowns()
        finally:
            self.solver.release()
        return self.estimate_from(result, tails)

    def apart(self) -> "Snapshot":
        """The same, sharing nothing with the others, so that it need not wait for their solves."""
        solver = Solver(self.options.solver, self.space, self.window.sfreq, self.options.partial)
        return replace(self, solver=solver, last=LastStatistics())

    def unknowns(self) -> tuple[System, Result, Tails | None]:
        """The first half of `solve`. The solver keeps its matrix until it is released."""
        sums, tails, resting, options = self.sums, self.tails, self.resting, self.options
        if tails and self.tail_sums:
            tails = tails.solved(self.tail_sums, resting.share_of_tails(self.tail_sums))
        own = resting.taken_from(tails.taken_from(sums) if tails else sums)
        system = System(hold_back(own, options.hold_back), self.space, self.kernels, self.exact)
        hurried = system.dear and not self.exact
        enough = 1e-3 * self.ledger.least_noise() if hurried else 0.0
        result = self.solver.solve(system, self._labels(sums), afresh=self.exact, enough=enough)
        return system, result, tails

    def estimate_from(self, result: Result, tails: Tails | None) -> Estimate:
        sums, resting, options = self.sums, self.resting, self.options
        if self.exact and resting.classes and resting.overlapping and not options.hold_back:
            result, resting = self._together(result, tails)

        statistics = self._statistics(result, tails) if options.statistics else {}
        held = held_bands(sums, options, self.window.sfreq)
        parts = [self._part(sums, result, tails, statistics, held, self.dtype)]
        if resting.classes:
            if "part" not in resting.cache:
                resting.cache["part"] = joined([self._rested(*e) for e in resting.classes.items()])
            parts.append(resting.cache["part"])
        if len(sums.members) + len(resting.classes) < len(self.labels):
            parts.append(self._unheard())
        whole = joined(parts)
        return Estimate(
            times=self.window.times,
            labels=whole.labels,
            withheld=whole.withheld if options.partial else None,
            held_back=whole.held_back if options.hold_back and resting.overlapping else None,
            doubts=[explain(*e) for e in zip(whole.labels, whole.held_back, strict=True) if e[1]],
            peaks=whole.peaks,
            sfreq=self.window.sfreq,
            iterations=result.iterations,
            converged=result.converged,
            newest_sample=sums.newest_sample,
            eeg_id=self.eeg_id if statistics else None,
            **whole.arrays,
        )

    def _labels(self, sums: Sums) -> list[str]:
        return [self.labels[number] for number in sums.members.tolist()]

    def _together(self, result: Result, tails: Tails | None) -> tuple[Result, Resting]:
        """The members' `result` and the classes at rest, solved as one system."""
        members, classes, x = (
            self.sums.members.tolist(),
            self.resting.classes,
            result.x + result.hidden,
        )
        solved = {n: Solved(each.x, each.valid, each.kernels) for n, each in classes.items()}
        solved |= {
            n: Solved(x[:, k], result.valid[:, k], self.kernels) for k, n in enumerate(members)
        }
        found, iterations, converged = solve_whole(self.sums, self.space, tails, solved)
        x = np.stack([found[number] for number in members], axis=1) * result.valid[..., None]
        iterations, converged = result.iterations + iterations, result.converged and converged
        classes = {n: replace(each, x=found[n], parts=[]) for n, each in classes.items()}
        return (
            replace(result, x=x, iterations=iterations, converged=converged),
            replace(self.resting, classes=classes, cache={}),
        )

    def _rested(self, number: int, rested: Rested) -> Part:
        if not rested.parts:
            sums, result = self.sums.shelf[number], Result(rested.x[:, None], rested.valid[:, None])
            statistics = {}
            if rested.ledger:
                statistics = self._described(replace(rested.ledger, x=result.x), sums, result)
            rested.parts.append(
                self._part(sums, result, self.tails, statistics, [rested.held_back])
            )
        return rested.parts[0]

    def _unheard(self) -> Part:
        """The classes whose first event is still to come."""
        heard = {*self.sums.members.tolist(), *self.resting.classes}
        numbers = [number for number in range(len(self.labels)) if number not in heard]
        sums, statistics = self.sums.among(np.array(numbers[:1])), {}
        result = Result(np.zeros((len(sums.z), 1, self.space.size)), sums.live)
        if self.options.statistics:
            ledger = Ledger.empty(len(sums.z), self.space.size).extended(sums, result, None)
            statistics = self._described(ledger, sums, result)
        blank = self._part(sums, result, self.tails, statistics, [""])
        return joined([blank._replace(labels=[self.labels[number]]) for number in numbers])

    def _part(
        self,
        sums: Sums,
        result: Result,
        tails: Tails | None,
        statistics: dict[str, Any],
        held_back: list[str],
        dtype: type = np.float64,
    ) -> Part:
        known = np.where(result.valid, 1.0, np.nan)[..., None]
        used, rejected, repaired, skipped = sums.counts
        weight = np.where(sums.live & ~sums.given_up[:, None], sums.weight, np.nan)[..., None]
        inside = sums.z[..., sums.pad : sums.pad + sums.length]
        fields: dict[str, Any] = statistics | {
            "data": self.space.expand(result.x * known, dtype),
            "average": np.divide(inside, weight, out=np.empty(inside.shape, dtype)),
            "n_events": used.max(axis=0),
            "n_used": used,
            "n_rejected": rejected,
            "n_repaired": repaired,
            "n_skipped": skipped[0],
        }
        if tails:
            fields["tail_modelled"] = tails.among(sums.members).known
        if isinstance(self.space, Subspace):
            fields["coefficients"] = result.x * known
        if statistics:
            fields |= as_traces(statistics, fields["data"], self.space)
        reasons = [result.reasons.get(k, "") for k in range(len(sums.members))]
        return Part.of(self._labels(sums), reasons, held_back, fields)

    def _described(self, ledger: Ledger, sums: Sums, result: Result) -> dict[str, Any]:
        assert self.verdicts is not None
        decided = self.verdicts.among(sums.members).fields(result.valid)
        labels, detected = self._labels(sums), decided["detected"]
        return decided | describe(
            ledger, result.valid, detected, labels, self.window, self.space, self.options
        )

    def has_statistics(self, weight: np.ndarray) -> bool:
        """Whether the last ones will do for traces of this (C, K) weight."""
        last, sums = self.last, self.sums
        return bool(
            not self.exact
            and last.ledger is self.ledger
            and 0 <= sums.moment - last.moment < last.lifetime
            and last.members is not None
            and np.array_equal(last.members, sums.members)
            and (
                (weight <= _FRESH_GROWTH * last.weight) & (last.weight <= _FRESH_GROWTH * weight)
            ).all()
        )

    def _statistics(self, result: Result, tails: Tails | None) -> dict[str, Any]:
        last, sums, window, options = self.last, self.sums, self.window, self.options
        if not self.has_statistics(weight := sums.weight * result.valid):
            forget = None if options.forget is None else options.forget * window.sfreq
            ledger = self.ledger.extended(sums, result, forget)
            if tails and self.tails and tails is not self.tails:
                ledger = ledger.levelled(tails.changed_since(self.tails, sums.members))
            last.fields, last.members = self._described(ledger, sums, result), sums.members
            last.ledger, last.moment, last.weight = self.ledger, sums.moment, weight
            last.lifetime = _FRESH_FOR * window.sfreq
        return last.fields
