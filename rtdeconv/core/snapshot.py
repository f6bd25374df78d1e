"""The sums at one moment, which can be solved while the recording goes on."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rtdeconv.core.detection.verdicts import Verdicts
from rtdeconv.core.estimate import LAYOUTS, Estimate
from rtdeconv.core.holding_back import explain, held_bands, hold_back
from rtdeconv.core.ledger import Ledger
from rtdeconv.core.options import Options, Window
from rtdeconv.core.solver import Result, Solver, System
from rtdeconv.core.statistics import describe
from rtdeconv.core.subspace import Space, Subspace
from rtdeconv.core.sums import Sums, TailSums
from rtdeconv.core.tail import Tails

_FRESH_FOR = 0.15  # seconds of EEG for which statistics may be used again
_FRESH_GROWTH = 1.05  # and growth in weight


@dataclass
class LastStatistics:
    """The newest statistics, and what they were made from. They spare rapid updates their cost."""

    ledger: Ledger | None = None
    moment: int = 0
    weight: np.ndarray = field(default_factory=lambda: np.empty(0))
    fields: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Snapshot:
    """Snapshots of one `Deconvolver` share `solver` and `last`, so solve one at a time."""

    window: Window
    options: Options
    space: Space
    solver: Solver
    last: LastStatistics
    sums: Sums
    labels: tuple[str, ...]  # in the order of the sums
    kernels: np.ndarray | None
    ledger: Ledger
    verdicts: Verdicts | None
    exact: bool
    tails: Tails | None  # of the last checkpoint
    tail_sums: TailSums | None  # to solve them afresh from

    def solve(self) -> Estimate:
        """The estimate. Raises `InseparableError` rather than return amplified noise, or with
        `partial` withholds it.

        Unless `exact`, a large solve stops with its error 60 dB below the noise, and statistics may
        be up to 0.15 s old.
        """
        sums, options, tails = self.sums, self.options, self.tails
        if tails and self.tail_sums:
            tails = tails.solved(self.tail_sums)
        equations = hold_back(tails.taken_from(sums) if tails else sums, options.hold_back)
        system = System(equations, self.space, self.kernels)
        hurried = system.large and not self.exact
        enough = 1e-3 * self.ledger.least_noise(len(self.labels)) if hurried else 0.0
        try:
            result = self.solver.solve(system, self.labels, afresh=self.exact, enough=enough)
        finally:
            self.solver.release()
        known = np.where(result.valid, 1.0, np.nan)[..., None]
        used, rejected, repaired, skipped = sums.counts
        average = sums.per_event(sums.z[..., sums.pad : sums.pad + sums.length])
        fields: dict[str, Any] = {
            "data": self.space.expand(result.x) * known,
            "average": np.where((sums.live & ~sums.given_up[:, None])[..., None], average, np.nan),
            "n_used": used,
            "n_rejected": rejected,
            "n_repaired": repaired,
        }
        if tails:
            fields["tail_modelled"] = tails.grown(len(self.labels)).known
        if isinstance(self.space, Subspace):
            fields["coefficients"] = result.x * known
        if options.statistics:
            fields |= self._statistics(result, tails)
            fields["replicates"] = fields["replicates"] + fields["data"]
            fields["peaks"] = list(fields["peaks"])

        order = sorted(range(len(self.labels)), key=self.labels.__getitem__)
        for name, value in fields.items():
            if isinstance(value, np.ndarray):
                axes = LAYOUTS[name].axes  # in the sums, channels come before classes
                ordered = np.einsum(f"{axes.replace('KC', 'CK')}->{axes}".replace("2", "R"), value)
                fields[name] = ordered.take(order, axes.index("K")) if "K" in axes else ordered
        if options.hold_back and options.solver != "average":
            bands = held_bands(sums, options.hold_back, self.window.sfreq)
            fields["held_back"] = [bands[a] for a in order]
            fields["doubts"] = [explain(self.labels[a], bands[a]) for a in order if bands[a]]
        return Estimate(
            times=self.window.times,
            labels=sorted(self.labels),
            n_events=used.max(axis=0)[order],
            n_skipped=skipped[0, order],
            withheld=[result.reasons.get(a, "") for a in order] if options.partial else None,
            sfreq=self.window.sfreq,
            iterations=result.iterations,
            converged=result.converged,
            newest_sample=sums.newest_sample,
            **fields,
        )

    def _statistics(self, result: Result, tails: Tails | None) -> dict[str, Any]:
        last, sums, window, options = self.last, self.sums, self.window, self.options
        weight = sums.weight * result.valid
        fresh = (
            not self.exact
            and last.ledger is self.ledger
            and 0 <= sums.moment - last.moment < _FRESH_FOR * window.sfreq
            and last.weight.shape == weight.shape
            and (
                (weight <= _FRESH_GROWTH * last.weight) & (last.weight <= _FRESH_GROWTH * weight)
            ).all()
        )
        if not fresh:
            forget = None if options.forget is None else options.forget * window.sfreq
            ledger = self.ledger.extended(sums, result, forget)
            if tails and self.tails:
                ledger = ledger.levelled(tails.changed_since(self.tails))
            assert self.verdicts is not None
            decided = self.verdicts.fields(result.valid)
            last.fields = decided | describe(
                ledger, result.valid, decided["detected"], self.labels, window, self.space, options
            )
            last.ledger, last.moment, last.weight = self.ledger, sums.moment, weight
        return last.fields
