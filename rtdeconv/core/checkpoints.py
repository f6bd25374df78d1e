"""Solves at fixed sample counts, from which the tail, repair, whitening and statistics learn.

They use only events that can no longer change, so what is learnt does not depend on when
estimates were asked for, or on how late events came. Silent classes come to rest here too.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from rtdeconv.base.errors import InseparableError
from rtdeconv.core.accumulate import Accumulator, Model, Summed
from rtdeconv.core.detection.detector import Detector
from rtdeconv.core.detection.verdicts import Verdicts
from rtdeconv.core.holding_back import held_bands, hold_back
from rtdeconv.core.ledger import Ledger
from rtdeconv.core.options import MAX_BLOCK_CLASSES, Options, Window
from rtdeconv.core.resting import Attendance, Rested, Resting
from rtdeconv.core.solver import Result, Solver, System
from rtdeconv.core.statistics import describe
from rtdeconv.core.subspace import Space
from rtdeconv.core.sums import Sums, TailSums
from rtdeconv.core.tail import Tails
from rtdeconv.core.whitening import BiasWatch, NoiseModel

_GROWTH = 24  # a stretch is one part in this many of the recording before it
_REDUCTION = 3e-3  # of a stretch's effect on the estimate may be left as the solver's error
_MOST_UNKNOWN = 0.05  # share of the events that may lack a tail, where the noise is whitened
_SOUND_WINDOWS = 8  # a model may repair after this many window lengths
_SOUND_EVENTS = 15  # and this many events
# A class is solved with its neighbours until it has been silent for so many responses' lengths, or
# slabs. While its tail is unknown, it waits `_PATIENCE` times as long for theirs to settle it.
_LINGER_TAILS, _LINGER_SLABS, _PATIENCE = 8, 4, 8
_LEAST_LINGER = 4.0  # seconds
_ROLL_CALL = 4  # times that, between looks for silent classes where nothing else needs a checkpoint


class Found(NamedTuple):
    """A response that is present, on the channel that shows it best."""

    waveform: np.ndarray
    snr: float  # dB; NaN while its noise is unknown


FoundSoFar = Callable[[str], Found | None]
Seeker = Callable[[str, FoundSoFar], np.ndarray | None]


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
        self._tail, self._options = tail, options
        self.seeker: Seeker | None = None
        self.tails = None if tail is None else Tails.empty(window, tail.splines, n_channels)
        self._window, self._space, self._slab = window, space, slab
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
        length = max(tail.splines.stop - tail.splines.first, abs(window.first)) if tail else 0
        linger = max(_LINGER_TAILS * length, _LINGER_SLABS * slab, _LEAST_LINGER * window.sfreq)
        self.attendance = Attendance(round(linger))
        self.period = -(-_ROLL_CALL * self.attendance.linger // slab) * slab
        self.resting = Resting(space, overlapping=method != "average")
        self._weighted = np.zeros(MAX_BLOCK_CLASSES, bool)  # classes that have had weight
        self._grown = False  # whether the sums have, since the last checkpoint
        self._began: int | None = None
        self._last = 0
        self.ledger = Ledger.empty(n_channels, space.size)
        self.kernels: np.ndarray | None = None
        self._entered = self.tails  # with the ledger's last group

    @property
    def wanted(self) -> bool:
        return bool(self.tails) or self._learns

    @property
    def patience(self) -> int:
        """Samples of silence after which a class rests, if it can be separated."""
        return self.attendance.linger * (_PATIENCE if self.tails else _ROLL_CALL + 1)

    @property
    def _learns(self) -> bool:
        return bool(self.repairs or self._noise or self._detector)

    def expect(self, templates: Mapping[str, np.ndarray]) -> None:
        if self._detector:
            self._detector.templates.update(templates)

    def verdicts(self, n_classes: int) -> Verdicts | None:
        return self._detector.verdicts(n_classes) if self._detector else None

    def admit(self, sums: Sums, members: np.ndarray) -> None:
        """Make these classes the members, which wakes any that rest."""
        for each in filter(None, (sums, self._tail)):
            each.regroup(members)
        self.resting = self.resting.without(members.tolist())

    def after_slabs(
        self,
        sums: Sums,
        source: Accumulator,
        summed: Summed | None,
        labels: Sequence[str],
        length: int,
    ) -> Iterator[None]:
        """Follow the summing of `length` more samples: one slab, if checkpoints are `wanted`.

        It yields between its dear parts, where a snapshot may be taken.
        """
        now, ages = sums.moment, self.attendance.age
        weighted = sums.members[sums.counts[0].any(axis=0)]
        if self._detector and summed:
            for number in weighted[~self._weighted[weighted]].tolist():
                self._seek(labels[number], labels)
            self._detector.observe(source, summed, labels)
        ages[weighted] += length * self._weighted[weighted]
        self._weighted[weighted] = True
        self._grown |= summed is not None
        if not self._grown or (not self.wanted and now % self.period):
            return
        silent = self.attendance.silent(sums)
        pause = min(ages[weighted].min() / _GROWTH, self._longest)
        if self.wanted and pause and now - self._last < pause:
            return
        if self._began is None:
            self._began = now - length
        fade = np.exp((self._last - now) / self._forget) if self._forget else 1.0
        self._last, self._grown = now, False
        if self._tail and self.tails and self.tails.due(self._tail):
            yield
            self.tails = self.tails.solved(self._tail, self.resting.share_of_tails(self._tail))
        if not (self._learns or silent.any()):
            return
        yield
        try:
            self._solve(sums, source, [labels[k] for k in sums.members.tolist()], silent, fade)
        except InseparableError:
            pass  # the stretch runs on to the next checkpoint; estimates report the cause
        finally:
            self._solver.release()
            self._whitened.release()

    def _seek(self, label: str, labels: Sequence[str]) -> None:
        template = self.seeker(label, partial(self._found, labels)) if self.seeker else None
        if template is not None:
            self.expect({label: template})

    def _found(self, labels: Sequence[str], label: str) -> Found | None:
        """That class's response at the last checkpoint."""
        verdicts = self.verdicts(len(labels))
        if verdicts is None or label not in labels:
            return None
        p_values = verdicts.p_values[:, (number := labels.index(label))]
        if p_values[-1] > verdicts.alpha:
            return None
        ledger, best = self.ledger.among(np.array([number])), int(p_values[:-1].argmin())
        valid = ledger.clean_weight > 0
        where = self._window, self._space, self._options
        snr = describe(ledger, valid, np.zeros_like(valid), [label], *where)["snr"]
        return Found(self._space.expand(ledger.x[best, 0]), snr[best, 0])

    def _solve(
        self, sums: Sums, source: Accumulator, labels: list[str], silent: np.ndarray, fade: float
    ) -> None:
        own = self.resting.taken_from(self.tails.taken_from(sums) if self.tails else sums)
        held = hold_back(own, self._options.hold_back)
        system = System(held, self._space, None, exact=not self._learns)
        result = self._solver.solve(system, labels, reduction=_REDUCTION * self._learns)
        if not result.converged or (not result.valid.any() and result.reasons):
            return
        offset = None
        if self._detector:
            responses = self._space.expand(result.x)
            level = np.abs(system.means.mean(axis=2)) > (responses * system.scale).std(axis=2)
            if level.any() or self._settled(sums, result, silent).any():
                offset = self._offset(sums, system)
            doubted = self._space.expand(offset) if offset is not None and level.any() else None
            self._detector.look(sums, responses, result.valid, doubted)
        if self._noise is not None:
            result = self._whiten(self._noise.kernels(), own, result, labels, fade)
        self._learn(sums, result, source, sums.moment - (self._began or 0))
        if (settled := self._settled(sums, result, silent)).any():
            self._rest(sums, result, 0 * result.x if offset is None else offset, settled)

    def _settled(self, sums: Sums, result: Result, silent: np.ndarray) -> np.ndarray:
        """(K,) bool: the `silent` members whose solution will do for good."""
        if not silent.any():
            return silent
        idle = ~sums.live | sums.given_up[:, None]
        settled = silent & (result.valid | idle).all(axis=0)
        if self._tail and self.tails:
            tails = self.tails.among(sums.members)
            known = (tails.known | idle).all(axis=0) & (tails.n_events == self._tail.n_events)
            settled &= known | (self.attendance.silence(sums) >= self.patience)
        return np.asarray(settled)

    def _rest(self, sums: Sums, result: Result, offset: np.ndarray, settled: np.ndarray) -> None:
        staying, more = sums.members[~settled], {}
        held = held_bands(sums, self._options, self._window.sfreq)
        if self._detector:
            self.ledger = self.ledger.among(staying, self._forget)
        for k in np.flatnonzero(settled).tolist():
            number = int(sums.members[k])
            x, shift, valid = (each[:, k].copy() for each in (result.x, offset, result.valid))
            more[number] = Rested(
                x, shift, valid, self.kernels, self.ledger.shelf.get(number), held[k]
            )
        self.resting = self.resting.joined(more, self.tails, sums.faded)
        self.admit(sums, staying)

    def _whiten(
        self, kernels: np.ndarray, sums: Sums, plain: Result, labels: Sequence[str], fade: float
    ) -> Result:
        """The whitened result, on the channels where it can be believed; sets `kernels`."""
        system = System(hold_back(sums, self._options.hold_back), self._space, kernels)
        result = self._whitened.solve(system, labels, reduction=_REDUCTION)
        both = result.valid & plain.valid
        off = self._watch.biased((result.x - plain.x) * both[..., None], sums, fade)
        off |= (both != plain.valid).any(axis=1) | ~both.any(axis=1) | (not result.converged)
        if self.tails:  # a tail that is not modelled would bias it
            unknown = sums.plain_weight * ~self.tails.among(sums.members).known
            off |= unknown.sum(axis=1) > _MOST_UNKNOWN * sums.plain_weight.sum(axis=1)
        self.kernels = np.where(off[:, None], np.arange(kernels.shape[1]) == sums.pad, kernels)
        return Result(np.where(off[:, None, None], plain.x, result.x), plain.valid)

    def _learn(self, sums: Sums, result: Result, source: Accumulator, age: int) -> None:
        responses = self._space.expand(result.x)
        if self._detector is not None:
            ledger = self.ledger.extended(sums, result, self._forget)
            if self.tails and self._entered:
                ledger = ledger.levelled(self.tails.changed_since(self._entered, sums.members))
            self.ledger, self._entered = ledger.merged(), self.tails
        if self.repairs and age >= _SOUND_WINDOWS * self._window.length:
            whole = responses
            if self.tails:
                whole = self.tails.among(sums.members).appended_to(responses)
            sound = result.valid & (sums.counts[0] >= _SOUND_EVENTS)
            source.model = Model(whole, sound, sums.members)
        if self._noise is not None:
            onsets = np.array([[sums.moment - self._slab], [sums.moment]])
            start, stop = np.maximum(onsets + self._window.first, 0)
            if stop - start > 2 * sums.pad and not source.gaps.touch(*onsets).any():
                span = int(start[0]), int(stop[0])
                residual = source.samples.view(*span) - source.predict(
                    responses, *span, sums.members
                )
                clean = source.screen.bad.covered(self._n_channels, start, stop)[:, 0] == 0
                self._noise.learn(residual, clean & result.valid.any(axis=1))

    def _offset(self, sums: Sums, system: System) -> np.ndarray:
        """What a constant 1 in the EEG adds to the solution of the `system` just solved."""
        taken = self.resting.share_of_offset(sums)
        if self.tails:
            taken += self.tails.share_of_offset(sums)
        ones = sums.offset_gain[..., None] - sums.per_event(taken)
        return self._solver.response_to_offset(system, ones)
