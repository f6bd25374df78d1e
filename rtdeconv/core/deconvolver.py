"""Least-squares deconvolution of a recording that is still going on."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from rtdeconv.base.declare import declared
from rtdeconv.base.errors import InputError
from rtdeconv.base.labels import to_label
from rtdeconv.core.accumulate import Accumulator, Summed
from rtdeconv.core.checkpoints import Checkpoints, Seeker
from rtdeconv.core.estimate import Estimate
from rtdeconv.core.forecast import Forecaster, Fulfilled, State
from rtdeconv.core.inputs import (
    Fingerprint,
    as_amplitudes,
    as_events,
    as_samples,
    as_templates,
)
from rtdeconv.core.options import MAX_CHANNELS, Options, Window
from rtdeconv.core.room import check_room, most_at_once
from rtdeconv.core.slabs import Slabs
from rtdeconv.core.snapshot import LastStatistics, Snapshot
from rtdeconv.core.solver import Solver, check_direct
from rtdeconv.core.spectra import affordable
from rtdeconv.core.splines import splines_for
from rtdeconv.core.subspace import space_for
from rtdeconv.core.sums import Sums, TailSums

_PIECE = 3 << 16  # values taken in at a time, which bounds memory whatever the chunk
SLAB = 0.5  # seconds of events that are summed for good at a time, at least


class Deconvolver:
    """Sums EEG and events as they come, and solves for the responses at any moment.

    Memory does not grow with the recording. The result depends on the samples and events alone,
    not on how they were chunked or how late they came. An instance belongs to one thread.

    Parameters
    ----------
    sfreq
        Sampling rate in Hz.
    n_channels
        Number of channels.
    tmin, tmax
        The window in seconds: lags ``round(tmin * sfreq)`` to ``round(tmax * sfreq)`` inclusive.
    solver, **options
        See below. Times are in seconds, and None turns a step off.

    Examples
    --------
    >>> dec = Deconvolver(sfreq=1000, n_channels=1, tmin=0.0, tmax=0.002)
    >>> dec.push_events([1, 3, 8])
    >>> dec.push_samples([0, 3, 2, 4, 2, 1, 0, 0, 3, 2, 1, 0])
    >>> dec.estimate().data.round(6)
    array([[[3., 2., 1.]]])

    Other Parameters
    ----------------
    """

    def __init__(
        self,
        sfreq: float,
        n_channels: int,
        tmin: float = 0.0,
        tmax: float = 0.1,
        solver: str = "fast",
        **options: Any,
    ) -> None:
        if not isinstance(n_channels, int | np.integer) or not 1 <= n_channels <= MAX_CHANNELS:
            raise InputError(
                f"There must be 1 to {MAX_CHANNELS} channels, not {n_channels!r}. "
                "Arrays are channels × samples."
            )
        self._n_channels = n_channels = int(n_channels)
        self._window = window = Window.between(sfreq, tmin, tmax)
        self._options = chosen = Options.given(solver=solver, **options)
        if chosen.forget is not None and chosen.forget * sfreq < 5 * window.length:
            raise InputError(f"forget must be at least five windows, {5 * (tmax - tmin):g} s.")
        self._space = space_for(window, chosen.subspace)
        self._solver = Solver(solver, self._space, window.sfreq, chosen.partial)
        self._last = LastStatistics()
        end = chosen.tail_end(window)
        splines = None if end is None else splines_for(window, chosen.whitening_order(window), end)
        self._source = Accumulator(window, n_channels, chosen, splines)
        # Events are summed for good in slabs, once nothing can change them. Each estimate sums
        # the few after that afresh, so late events and marks never have to be undone.
        slab = max(2 * window.length, round(SLAB * sfreq), 32)
        self._sums = Sums(n_channels, window.length, self._source.pad, splines)
        self._sums.moment = min(-window.first, 0) // slab * slab
        self._tail = None if splines is None else TailSums(n_channels, splines)
        self._checkpoints = Checkpoints(window, n_channels, chosen, self._space, slab, self._tail)
        self._checkpoints.expect(as_templates(chosen.templates, window.length))
        self._classes: dict[str, int] = {}
        self._slabs = Slabs(
            window, slab, self._source, self._sums, self._tail, self._checkpoints, self._classes
        )
        self._fingerprint = Fingerprint()
        # Samples by which summing for good may wait for `catch_up`. It changes no result.
        self.patience = 0
        # Whether snapshots of many long traces, unless exact, are as precise as a message only.
        self.single = False
        self._forecaster = Forecaster(self._source)

    @property
    def n_samples(self) -> int:
        """Samples pushed so far."""
        return self._source.samples.stop

    @property
    def n_finished(self) -> int:
        """Events whose window is complete, whatever their weight."""
        events = self._source.events
        return events.n_dropped + int(events.onsets.searchsorted(self._source.finished))

    @property
    def horizon(self) -> int:
        """The earliest onset that can still be pushed."""
        return self._source.screen.horizon(self.n_samples)

    @property
    def undetermined_tails(self) -> list[str]:
        """The classes whose intervals have proved too regular for `tail`; theirs may leak in."""
        tails = self._checkpoints.tails
        flags = tails.undetermined if tails else ()
        return [label for label, flag in zip(self._classes, flags, strict=False) if flag]

    def push_samples(self, chunk: ArrayLike) -> None:
        """Add the next samples.

        Parameters
        ----------
        chunk : array (n_channels, n), or (n,) for one channel
            High-passed EEG, in any unit. NaN makes a sample bad, on its own channel only.
        """
        samples = as_samples(chunk, self._n_channels)
        self._fingerprint.take(samples)
        step = max(_PIECE // self._n_channels, self._slabs.length)
        for start in range(0, samples.shape[1], step):
            self._source.screen.take(samples[:, start : start + step])
            self._commit()

    def push_events(
        self, onsets: ArrayLike, labels: Any = None, weights: Any = None, amplitudes: Any = None
    ) -> None:
        """Add events, in any order, before their samples or up to `max_delay` after.

        If the call is refused, nothing is added.

        Parameters
        ----------
        onsets : array (n,)
            Sample indices, counted from the first pushed sample.
        labels : optional
            One label for all, or (n,).
        weights : array (n,), optional
            An event of weight 0 is not summed, but its response is still taken out of its
            neighbours'.
        amplitudes : array (n,), optional
            A factor on each event's response, of either sign; the estimate is the response to an
            amplitude of 1. An event of amplitude 0 has no response, and is not counted.
        """
        indices, names, factors = as_events(onsets, labels, weights)
        sizes = as_amplitudes(amplitudes, len(indices))
        if not len(indices):
            return
        if indices.min() < self.horizon:
            late = (self.n_samples - indices.min()) / self._window.sfreq
            raise InputError(
                f"The event at sample {indices.min()} came too late, {late:.3g} s after its "
                f"sample; events from sample {self.horizon} on can still be added. "
                "Push events sooner or raise max_delay."
            )
        numbers = dict(self._classes)
        for name in (distinct := dict.fromkeys(names)):
            numbers.setdefault(name, len(numbers))
        classes = np.fromiter(map(numbers.__getitem__, names), np.int64, len(names))
        if len(numbers) > len(self._classes) or any(map(self.rests, distinct)):
            held, patience = self._source.events, self._checkpoints.patience
            every = np.r_[held.onsets, indices], np.r_[held.classes, classes]
            self._check_room(len(numbers), most_at_once(self._sums.members, *every, patience))
        self._classes.update(numbers)
        real = sizes != 0
        self._source.screen.note_events(indices[real])
        self._source.events.add(indices[real], classes[real], factors[real], sizes[real])

    def can_add(self, label: object) -> bool:
        """Whether events with this label would be within the limits on classes."""
        self.catch_up()
        try:
            if (new := to_label(label) not in self._classes) or self.rests(to_label(label)):
                awake = np.union1d(self._sums.members, self._source.events.classes)
                self._check_room(len(self._classes) + new, len(awake) + 1)
        except InputError:
            return False
        return True

    def rests(self, label: str) -> bool:
        """Whether a class has been silent for so long that it costs next to nothing."""
        number, resting = self._classes.get(label), self._checkpoints.resting.classes
        return number in resting and number not in self._source.events.classes

    def mark_bad(self, start: int, stop: int, channels: Sequence[int] | None = None) -> None:
        """Treat the samples ``[start, stop)`` as an artifact, back to `horizon` at most."""
        which = np.arange(self._n_channels) if channels is None else np.asarray(channels, np.int64)
        if ((which < 0) | (which >= self._n_channels)).any():
            raise InputError(f"Channels are numbered 0 to {self._n_channels - 1}, not {channels}.")
        if max(start, self.horizon) < stop:
            self._source.screen.bad.add(which, max(start, self.horizon), stop)

    def mark_gap(self, start: int, stop: int) -> None:
        """Say that samples were lost, or events are unknown or mistimed, in ``[start, stop)``.

        Every event within a window of it gets no weight, back to `horizon` at most, and with
        `tail` so do some later ones. After joining stimulation that is already running, call
        ``mark_gap(0, 0)``.
        """
        self._source.gaps.add(max(start, self.horizon), stop)

    def confirm(self, sample: int) -> None:
        """Promise that no event or mark before `sample` is still to come.

        Detection then need not wait for `max_delay` to pass.
        """
        screen = self._source.screen
        screen.confirmed = max(screen.confirmed, min(int(sample), self.n_samples))
        self._commit()

    def finish(self) -> None:
        """Confirm all samples pushed so far."""
        self.confirm(self.n_samples)
        self.catch_up()

    def set_reject(self, reject: float | Literal["auto"] | None) -> None:
        """Change the artifact threshold, from the next sample on."""
        self.catch_up()
        self._options = replace(self._options, reject=reject)
        self._source.screen.reject = reject
        self._checkpoints.repairs |= self._options.repairs(self._window)

    def set_template(self, label: object, waveform: ArrayLike) -> None:
        """Add to `templates`, before the class's first event.

        Parameters
        ----------
        label : object
            The class.
        waveform : array (n_times,)
            What its response may resemble.
        """
        if to_label(label) in self._classes:
            raise InputError(
                f"The class {to_label(label)!r} has events already. A template that is chosen "
                "after a look at the data would make the test invalid; give it beforehand."
            )
        self._checkpoints.expect(as_templates({label: waveform}, self._window.length))

    def seek_templates(self, seeker: Seeker) -> None:
        """Ask ``seeker(label, so_far)`` for a template, or None, as each class's test begins.

        ``so_far(label)`` is None unless that class's response is present. Then it has the
        `waveform` and `snr` of its best channel, from the EEG before this test, which stays valid.
        """
        self._checkpoints.seeker = seeker

    def snapshot(self, *, exact: bool = False) -> Snapshot:
        """The present sums. Their ``solve()`` may run on another thread, one at a time.

        With statistics, and unless `exact` or after `finish`, a large solve stops once its error
        is 60 dB below the noise, and statistics may be up to 0.15 s old. The tail is then that of
        the last checkpoint, and a class that has been silent for some seconds stays as it was.
        """
        if exact := exact or self._source.screen.confirmed == self.n_samples:
            self.catch_up()
        return self._snapshot(self._source, exact)[0]

    def foresee(self, leisure: bool = False) -> None:
        """Solve ahead for the next event to finish, for `foreseen`. No other solve may run.

        At `leisure`, first renew statistics that will soon be too old.
        """
        if leisure and self._last.are_ageing(self._checkpoints.ledger, self._source.finished):
            self._forecaster.renew_statistics(self._snapshot)
        self._forecaster.foresee(self._state(), self._snapshot)

    def foreseen(self) -> Fulfilled | None:
        """What `snapshot` would give, much quicker to solve, if `foresee` was right."""
        return self._forecaster.fulfilled(self._state())

    def catch_up(self) -> None:
        """Do the work that `patience` has put off."""
        while self.catch_up_a_little():
            pass

    def catch_up_a_little(self) -> bool:
        """Do the next piece of that work; False if there is none."""
        return self._slabs.step()

    def _state(self) -> State:
        return State(self._sums.moment, len(self._classes), str(self._fingerprint))

    def _snapshot(self, source: Accumulator, exact: bool) -> tuple[Snapshot, Summed | None]:
        sums, checkpoints, bad = self._sums.copy(), self._checkpoints, source.screen.provisional()
        tail = self._tail.copy() if self._tail and exact else None
        stop = max(source.finished, sums.moment)
        members = np.union1d(sums.members, source.classes_near(stop))
        for each in filter(None, (sums, tail)) if len(members) > len(sums.members) else ():
            each.regroup(members)
        dtype = affordable(sums.z.size * (self.single and not exact))
        summed = source.add(sums, sums.moment, stop, bad, dtype)
        if tail and checkpoints.tails:
            source.add_tails(tail, sums, bad, checkpoints.tails)
        snapshot = Snapshot(
            self._window,
            self._options,
            self._space,
            self._solver,
            self._last,
            sums,
            tuple(self._classes),
            checkpoints.kernels,
            checkpoints.ledger,
            checkpoints.verdicts(len(self._classes)),
            exact,
            checkpoints.tails,
            tail,
            checkpoints.resting.without(members.tolist()),
            str(self._fingerprint),
            dtype,
        )
        return snapshot, summed

    def estimate(self) -> Estimate:
        """The responses so far.

        Raises
        ------
        InseparableError
            If the onsets so far do not determine them, unless `partial`. Nothing is lost; ask
            again later.
        """
        return self.snapshot(exact=True).solve()

    def _check_room(self, n_in_all: int, n_at_once: int) -> None:
        options = self._options
        separate = options.reject is not None or options.weighting or options.whiten
        check_room(self._sums, n_in_all, n_at_once, separate or self._source.separate)
        if options.solver == "direct":
            check_direct(n_at_once, self._space)

    def _commit(self) -> None:
        if not self.patience or self._slabs.overdue >= self.patience:
            self.catch_up()


Deconvolver.__doc__ = (Deconvolver.__doc__ or "").rstrip() + "".join(
    f"\n    {name} : default {option.default!r}\n        {option.meaning}"
    for name, option in declared(Options).items()
)
