"""Tests for a response that may be looked at as often as one likes.

`residual` measures the noise in each slab. At each checkpoint, `record` whitens the `features` of
a class's estimate, `evidence` weighs the `shapes` and their `likeness` against noise alone,
`absence` weighs the estimate against any response of the smallest size, and this module decides.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rtdeconv.core.accumulate import Accumulator, Summed
from rtdeconv.core.detection import evidence
from rtdeconv.core.detection.absence import absence, absence_of
from rtdeconv.core.detection.features import Features
from rtdeconv.core.detection.inflation import inflation
from rtdeconv.core.detection.likeness import likeness
from rtdeconv.core.detection.record import Record, Whitened
from rtdeconv.core.detection.residual import Residual
from rtdeconv.core.detection.shapes import Tiles, Waveforms, brainstem, variations
from rtdeconv.core.detection.verdicts import Verdicts
from rtdeconv.core.options import Options, Window
from rtdeconv.core.sums import Sums

# "Absent" is said at this evidence against a response of the smallest size. 20 would keep the
# error to 5% at one look; this does so over all looks, as found by simulation.
_ABSENT = math.log(30.0)
_JOINT_SHARE = 0.6  # of the prior, for a response on many channels rather than on one
_LARGEST = 700.0  # logarithm of the evidence, beyond which its inverse is no number
# With forgetting, every few time constants are a new chance to err. The bar rises by this power
# of their number, whose inverse has a finite sum.
_SPENDING = 1.25
_LOOKS, _OLD = 30, 240.0  # a class is looked at after each such share of up to so many seconds
_GROWTHS = 2 ** np.arange(0, 10.1, 0.25)  # of the recording, that are tried for the time needed
_PROMISING = 1.0  # logarithm of the evidence from which a response is awaited, and not its absence
_HANDICAP = 4.0  # by which that logarithm lags behind a straight line through zero


class _Trial:
    """The state of one class. Its arrays have a place for each channel, and a last for them all."""

    def __init__(self, record: Record, n_channels: int, template: Waveforms | None) -> None:
        self.record, self.template = record, template
        self.evidence = np.zeros(n_channels + 1)  # the highest logarithm so far, or the newest
        self.absent = np.zeros(n_channels + 1, bool)
        self.needed = np.full(n_channels + 1, np.nan)
        self.seconds = self.looked = 0.0  # with events, not faded; and as of the last look
        self.heard = 0  # the end of the last slab that had some


class Detector:
    """Sequential tests for each class: one on each channel, and one over them all."""

    def __init__(self, window: Window, n_channels: int, options: Options) -> None:
        self._window, self._n_channels, self._options = window, n_channels, options
        self._features = features = Features(window, options)
        self._tiles, self._usual = Tiles.over(features), brainstem(features)
        self.templates: dict[str, np.ndarray] = {}  # by label, for classes still to come
        self._trials: dict[int, _Trial] = {}
        self._residual = Residual(features, n_channels, window.sfreq)
        self._moment = 0

    def observe(self, source: Accumulator, summed: Summed, labels: Sequence[str]) -> None:
        """Take in a slab whose events have just been summed."""
        sfreq, forget = self._window.sfreq, self._options.forget
        if forget is not None:
            for trial in self._trials.values():
                trial.record.fade(math.exp((self._moment - summed.stop) / (forget * sfreq)))
        self._moment = summed.stop
        seconds = (summed.stop - summed.start) / sfreq
        for share in self._residual.shares(source, summed):
            if share.number not in self._trials:
                record = Record(self._features, self._n_channels, sfreq)
                given = self.templates.get(labels[share.number])
                template = None if given is None else variations(self._features, given)
                self._trials[share.number] = _Trial(record, self._n_channels, template)
            trial = self._trials[share.number]
            trial.record.add(share, seconds)
            trial.seconds, trial.heard = trial.seconds + seconds, summed.stop

    def look(
        self, sums: Sums, responses: np.ndarray, valid: np.ndarray, offset: np.ndarray | None
    ) -> None:
        """Weigh the evidence at a checkpoint.

        `responses` are the estimate without whitening, and `offset` what a constant 1 in the EEG
        adds to it, both (C, K, lags) for the members of `sums`.
        """
        waiting = np.zeros(valid.shape, bool)
        numbers = sums.members.tolist()
        trials = {k: self._trials[n] for k, n in enumerate(numbers) if n in self._trials}
        for k, trial in trials.items():
            waiting[:, k] = trial.record.waiting & self._is_due(trial)
        self._residual.expect(responses, sums.members, valid & waiting)
        features = self._features
        span, length = features.span, features.length
        doubts = []
        if offset is not None:
            level = np.vecdot(sums.z.mean(axis=2), sums.offset_gain)
            level /= np.maximum(np.vecdot(sums.signed_weight, sums.offset_gain), 1e-300)
            offset = level[:, None, None] * offset
            responses, doubts = responses - offset, [offset[..., span]]
        before = np.linalg.norm(responses[..., : span.start], axis=2, keepdims=True)
        doubts += [before * shape for shape in features.ringing]
        together = np.asarray(valid.any(axis=0)) & (self._options.solver != "average")
        factors = inflation(sums, together, features.frequencies)
        for k, trial in trials.items():
            if not waiting[:, k].any():
                continue
            pairs = sums.c[:, k, k, sums.reach - length + 1 : sums.reach + length]
            pairs = pairs / np.maximum(sums.weight[: len(sums.c), k, None], 1e-300)
            pairs[:, length - 1] -= pairs[:, length - 1] > 0.5  # an event is not its own neighbour
            pairs *= (np.abs(pairs) > 1e-9) & (self._options.solver != "average")
            own = [doubt[:, k] for doubt in doubts]
            seen = trial.record.look(responses[:, k, span], valid[:, k], pairs, own, factors[k])
            if seen:
                self._weigh(trial, seen)
            trial.looked = trial.seconds

    def verdicts(self, n_classes: int) -> Verdicts:
        shape = (self._n_channels + 1, n_classes)
        logs, absent, needed = np.zeros(shape), np.zeros(shape, bool), np.full(shape, np.nan)
        for k, trial in self._trials.items():
            logs[:, k], absent[:, k], needed[:, k] = trial.evidence, trial.absent, trial.needed
        return Verdicts(np.exp(-logs), absent, needed, self._options.alpha)

    def _is_due(self, trial: _Trial) -> bool:
        """Checkpoints come at the youngest class's pace; an older one may let some of them pass."""
        step = min(trial.seconds, self._options.forget or math.inf, _OLD) / _LOOKS
        return trial.heard < self._moment or trial.seconds - trial.looked >= step

    def _weigh(self, trial: _Trial, seen: Whitened) -> None:
        options, usable = self._options, seen.usable
        if not usable.any():
            return
        like = likeness(seen.whitener, self._usual, trial.template)
        each = np.where(usable, evidence.presence(seen, self._tiles, like), 0)
        joint = float(evidence.log_mean(each[usable], np.full(usable.sum(), 1 / usable.sum())))
        # A drift leaves an error where the recording ends, which would add up over the channels.
        steady = replace(seen, usable=usable & ~self._residual.wandering)
        together = evidence.joint_presence(steady, self._tiles, like)
        if together is not None:
            joint = evidence.either(joint, together, _JOINT_SHARE)
        newest = (trial.seconds - trial.looked) / seen.seconds
        logs = evidence.with_overshoot(np.append(each, joint), newest)
        if options.forget is not None:
            logs -= _SPENDING * math.log1p(trial.seconds / (2 * options.forget))
            trial.evidence[:] = 0
        trial.evidence = np.clip(logs, trial.evidence, _LARGEST)

        # How many times as long the recording must become, for either answer.
        to_present = (_HANDICAP - math.log(options.alpha)) / (_HANDICAP + np.maximum(logs, 0))
        growth = np.where(awaited := logs > _PROMISING, to_present, np.inf)
        if options.smallest is not None and (trial.evidence < -math.log(options.alpha)).any():
            against, to_absent = self._against(trial, seen, options.smallest)
            # It stands until no evidence against a response of that size is left.
            needed = np.where(trial.absent[:-1], 0, np.where(awaited[:-1], np.inf, _ABSENT))
            absent = usable & (against >= needed)
            trial.absent = np.append(absent, absent[usable].all())
            to_absent[awaited[:-1] & (against >= _ABSENT)] = np.inf
            to_absent[absent] = 1
            growth = np.minimum(growth, np.append(to_absent, to_absent[usable].max()))
        known = np.append(usable, True) & np.isfinite(growth)
        trial.needed = np.where(known, np.maximum(growth - 1, 0) * seen.seconds, np.nan)
        if options.forget is not None:  # the noise falls no further than its memory lets it
            trial.needed[trial.needed + seen.seconds > 2 * options.forget] = np.nan

    def _against(self, trial: _Trial, seen: Whitened, size: float) -> tuple[np.ndarray, np.ndarray]:
        """(C,) the evidence against a response of `size`, and the growth that it still needs."""
        against = absence(seen, size**2 * self._features.length, _GROWTHS)
        if self._options.trust_templates and trial.template:
            against = np.maximum(against, absence_of(trial.template, seen, size, _GROWTHS))
        rising = np.maximum.accumulate(against, axis=1)
        reached = [np.interp(_ABSENT, row, _GROWTHS, right=np.inf) for row in rising]
        return against[:, 0], np.array(reached)
