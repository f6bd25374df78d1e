"""Solves at fixed sample counts, from which the tail, repair, whitening and statistics learn.

They use only events that can no longer change, so what is learnt does not depend on when
estimates were asked for, or on how late events came.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from rtdeconv.base.errors import InseparableError
from rtdeconv.core.accumulate import Accumulator, Model, Summed
from rtdeconv.core.detection.detector import Detector
from rtdeconv.core.detection.verdicts import Verdicts
from rtdeconv.core.holding_back import hold_back
from rtdeconv.core.ledger import Ledger
from rtdeconv.core.options import Options, Window
from rtdeconv.core.solver import Result, Solver, System
from rtdeconv.core.subspace import Space
from rtdeconv.core.sums import Sums, TailSums
from rtdeconv.core.tail import Tails
from rtdeconv.core.whitening import BiasWatch, NoiseModel

_GROWTH = 24  # a stretch is one part in this many of the recording before it
_REDUCTION = 3e-3  # of a stretch's effect on the estimate may be left as the solver's error
_MOST_UNKNOWN = 0.05  # share of the events that may lack a tail, where the noise is whitened
_SOUND_WINDOWS = 8  # a model may repair after this many window lengths
_SOUND_EVENTS = 15  # and this many events


class Checkpoints:
    """Decides after each slab of events whether to solve, and keeps what that taught."""

    def __init__(
        self,
        window: Window,
        n_channels: int,
        options: Options,
        space: Space,
        slab: int,
        tail: TailSums | None,
    ) -> None:
        self._tail = tail
        self.tails = None if tail is None else Tails.empty(window, tail.splines, n_channels)
        self._window, self._space, self._slab = window, space, slab
        self._hold_back = options.hold_back
        self.repairs = options.repairs(window)
        order = options.whitening_order(window)
        self._noise = NoiseModel(n_channels, order) if order else None
        self._detector = Detector(window, n_channels, options) if options.statistics else None
        method = "average" if options.solver == "average" else "fast"
        self._solver = Solver(method, space, window.sfreq, options.partial)
        self._whitened = Solver(method, space, window.sfreq, options.partial)
        self._watch = BiasWatch(n_channels, space.size)
        self._forget = None if options.forget is None else options.forget * window.sfreq
        self._longest = min(max(12 * slab, 10 * window.sfreq), (self._forget or np.inf) / _GROWTH)
        self._n_channels = n_channels
        self._n_live = 0  # classes with weight
        self._n_used = 0  # events at the last checkpoint
        self._began: int | None = None
        self._youngest = 0  # when the newest class began
        self._last = 0
        self.ledger = Ledger.empty(n_channels, space.size)
        self.kernels: np.ndarray | None = None
        self._remodelled = np.zeros(n_channels, bool)  # since the ledger's last group

    @property
    def wanted(self) -> bool:
        return bool(self.tails) or self._learns

    @property
    def _learns(self) -> bool:
        return bool(self.repairs or self._noise or self._detector)

    def expect(self, templates: Mapping[str, np.ndarray]) -> None:
        if self._detector:
            self._detector.templates.update(templates)

    def verdicts(self, n_classes: int) -> Verdicts | None:
        return self._detector.verdicts(n_classes) if self._detector else None

    def after_slab(
        self, sums: Sums, source: Accumulator, summed: Summed | None, labels: Sequence[str]
    ) -> None:
        if self._detector and summed:
            self._detector.observe(source, summed, labels)
        now, n_used = sums.moment, int(sums.counts[0].sum())
        if n_used == self._n_used:
            return
        if (n_live := int(sums.counts[0].any(axis=0).sum())) > self._n_live:
            self._n_live, self._youngest = n_live, now
        if self._began is None:
            self._began = now - self._slab
        elif now - self._last < min((now - self._youngest) / _GROWTH, self._longest):
            return
        fade = np.exp((self._last - now) / self._forget) if self._forget else 1.0
        self._last, self._n_used = now, n_used
        if self._tail and self.tails:
            before, self.tails = self.tails, self.tails.solved(self._tail, sparing=True)
            self._remodelled |= self.tails.changed_since(before)
            if not self._learns:
                return
            sums = self.tails.taken_from(sums)
        system = System(hold_back(sums, self._hold_back), self._space, None)
        try:
            result = self._solver.solve(system, labels, reduction=_REDUCTION)
            if not result.valid.any() and result.reasons:
                return
            if self._detector and result.converged:
                self._test(self._detector, sums, system, result)
            if self._noise is not None and result.converged:
                result = self._whiten(self._noise.kernels(), sums, result, labels, fade)
            if result.converged:
                self._learn(sums, result, source, now - self._began)
        except InseparableError:
            pass  # the stretch runs on to the next checkpoint; estimates report the cause
        finally:
            self._solver.release()
            self._whitened.release()

    def _whiten(
        self, kernels: np.ndarray, sums: Sums, plain: Result, labels: Sequence[str], fade: float
    ) -> Result:
        """The whitened result, on the channels where it can be believed; sets `kernels`."""
        system = System(hold_back(sums, self._hold_back), self._space, kernels)
        result = self._whitened.solve(system, labels, reduction=_REDUCTION)
        both = result.valid & plain.valid
        off = self._watch.biased((result.x - plain.x) * both[..., None], sums.weight, fade)
        off |= (both != plain.valid).any(axis=1) | ~both.any(axis=1) | (not result.converged)
        if self.tails:  # a tail that is not modelled would bias it
            unknown = sums.plain_weight * ~self.tails.grown(len(labels)).known
            off |= unknown.sum(axis=1) > _MOST_UNKNOWN * sums.plain_weight.sum(axis=1)
        self.kernels = np.where(off[:, None], np.arange(kernels.shape[1]) == sums.pad, kernels)
        return Result(np.where(off[:, None, None], plain.x, result.x), plain.valid)

    def _learn(self, sums: Sums, result: Result, source: Accumulator, age: int) -> None:
        responses = self._space.expand(result.x)
        if self._detector is not None:
            ledger = self.ledger.extended(sums, result, self._forget)
            self.ledger = ledger.levelled(self._remodelled).merged()
            self._remodelled[:] = False
        if self.repairs and age >= _SOUND_WINDOWS * self._window.length:
            whole = self.tails.appended_to(responses) if self.tails else responses
            source.model = Model(whole, result.valid & (sums.counts[0] >= _SOUND_EVENTS))
        if self._noise is not None:
            onsets = np.array([[sums.moment - self._slab], [sums.moment]])
            start, stop = np.maximum(onsets + self._window.first, 0)
            if stop - start > 2 * sums.pad and not source.gaps.touch(*onsets).any():
                span = int(start[0]), int(stop[0])
                residual = source.samples.view(*span) - source.predict(responses, *span)
                clean = source.screen.bad.covered(self._n_channels, start, stop)[:, 0] == 0
                self._noise.learn(residual, clean & result.valid.any(axis=1))

    def _test(self, detector: Detector, sums: Sums, system: System, plain: Result) -> None:
        responses, offset = self._space.expand(plain.x), None
        if (np.abs(system.means.mean(axis=2)) > (responses * system.scale).std(axis=2)).any():
            ones = np.ones_like(sums.z) * sums.offset_gain[..., None]
            if self.tails:
                ones -= sums.per_event(self.tails.share_of_offset(sums))
            offset = self._space.expand(self._solver.response_to_offset(system, ones))
        detector.look(sums, responses, plain.valid, offset)
