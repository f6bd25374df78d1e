"""Virtual booths on injected time, for threshold searches: a real one, and a quick stand-in."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from rtdeconv.base.condition import Condition
from rtdeconv.base.errors import InputError
from rtdeconv.base.text import read_toml
from rtdeconv.cli.protocol import SHIPPED
from rtdeconv.core.estimate import Estimate
from rtdeconv.pipeline.eeg.filters import CausalFilter
from rtdeconv.pipeline.pipeline import Pipeline
from rtdeconv.pipeline.settings import Settings
from rtdeconv.session.threshold import ThresholdOptions, ThresholdSearch
from rtdeconv.sim.faults import Quirks
from rtdeconv.sim.response import read_label
from rtdeconv.sim.rig import Rig
from rtdeconv.stim.levels import parse_level
from rtdeconv.stim.sequences import parse_sequence

AUDIOGRAM = read_toml(SHIPPED / "audiogram.toml")


def settings_of(protocol):
    return Settings.build(**{key.replace("-", "_"): x for key, x in protocol["run"].items()})


def search_of(protocol, **options):
    """As a session makes it. As in the engine, the peaks in an ear add up under the ceiling."""
    stim = protocol["stim"]
    start, ceiling = parse_level(stim["level"]), parse_level(stim["max-level"]).value

    def allowed(conditions):
        for ear in ("left", "right"):
            if sum(10 ** ((c.level - ceiling) / 20) for c in conditions if c.ear == ear) > 1 + 1e-9:
                raise InputError("Above the ceiling.")

    first = Condition(None, None, start.value, start.unit, stim.get("polarity"), stim["intervals"])
    firsts = [replace(first, sound=s, ear=e) for s in stim["sound"] for e in stim["ear"]]
    return ThresholdSearch(firsts, ceiling, allowed, ThresholdOptions(**options))


def visit(search, booth, every=1.0, heard=None):
    """Run to the end, with a look `every` so many seconds. Returns the seconds that it took."""
    seconds, playing = 0.0, search.advance(None)
    while playing:
        if heard is not None:
            heard.append(playing)
        playing = search.advance(booth.play(playing, every))
        seconds += every
        assert seconds < 6 * 3600
    return seconds


class RealBooth:
    """The virtual subject and amplifier, and the daemon's pipeline."""

    def __init__(self, subject, settings, chunk=0.25):
        self._rig, self._pipeline = Rig(subject, Quirks(chunk=chunk)), Pipeline(settings)
        self._rng = np.random.default_rng([subject.seed, 11])
        self._next = {}
        hear = subject.hear
        self._told = {}  # by label: the same with its polarity, which the subject reads
        subject.hear = lambda onsets, labels: hear(onsets, [self._told[x] for x in labels])

    def play(self, conditions, seconds):
        now, events = self._rig.now, []
        self._next = {c: self._next.get(c) for c in conditions}
        for condition in conditions:
            self._told[condition.label] = f"{condition.label} {condition.polarity}"
            intervals = parse_sequence(condition.intervals).intervals(self._rng)
            time = self._next[condition] or now + next(intervals)
            while time < now + seconds:
                events.append((time, condition.label))
                time += next(intervals)
            self._next[condition] = time
        self._rig.play(*zip(*sorted(events), strict=True))
        for item in self._rig.advance(now + seconds):
            self._pipeline.feed(item)
        job = self._pipeline.snapshot()
        return job and job.solve()


@dataclass
class _Class:
    response: np.ndarray
    sums: np.ndarray  # of the noise, and of the plus-minus trace
    bias: float  # of its figure for the noise
    events: int = 0
    decision: str = "open"


class DrawnBooth:
    """Draws each trace as the true response plus Gaussian noise with the subject's spectrum.

    "Present" comes at about the signal-to-noise ratio at which the detector says it. `respond`
    replaces the person: it takes times and a condition.
    """

    def __init__(self, subject, settings, respond=None):
        self._subject, self._settings = subject, settings.resolved(subject.sfreq)
        self._respond = respond or self._person
        self._rng = np.random.default_rng([subject.seed, 12])
        self._times = np.arange(round(settings.tmax * subject.sfreq) + 1) / subject.sfreq
        eeg = self._filtered(subject.read(round(8 * subject.sfreq))[0]).reshape(32, -1)
        eeg = eeg[np.argsort(eeg.var(axis=1))[:28]].ravel()  # as weighting discounts bursts
        lags = [eeg[: len(eeg) - k] @ eeg[k:] / len(eeg) for k in range(len(self._times))]
        self._root = np.linalg.cholesky(linalg.toeplitz(lags) + 1e-4 * lags[0] * np.eye(len(lags)))
        self._whitener, self._noise = np.linalg.inv(self._root), math.sqrt(lags[0])
        self._classes = {}

    def _filtered(self, values):
        band = self._settings.highpass, self._settings.lowpass
        return CausalFilter(self._subject.sfreq, 1, *band)(values[None])[0]

    def _person(self, times, condition):
        sound = read_label(f"{condition.label} {condition.polarity}")
        rate = 1 / parse_sequence(condition.intervals).mean
        return self._subject._person.response(times, sound, rate)

    def play(self, conditions, seconds):
        rng = self._rng
        for condition in conditions:
            if condition.label not in self._classes:
                response = self._filtered(self._respond(self._times, condition))
                sums = np.zeros((2, len(response)))
                self._classes[condition.label] = _Class(response, sums, rng.lognormal(0, 0.12))
            each = self._classes[condition.label]
            count = round(seconds / parse_sequence(condition.intervals).mean)
            each.events += count
            each.sums += math.sqrt(count) * rng.standard_normal(each.sums.shape) @ self._root.T
            shape = self._whitener @ each.response
            seen = shape @ self._whitener @ (each.response * each.events + each.sums[0])
            if seen > 5 * np.linalg.norm(shape) * math.sqrt(each.events):
                each.decision = "present"
        labels = sorted(self._classes)
        classes = [self._classes[label] for label in labels]
        events = np.array([each.events for each in classes])
        noise = np.array([each.sums for each in classes]) / events[:, None, None]
        residual = self._noise * np.array([each.bias for each in classes]) / np.sqrt(events)
        return Estimate(
            data=np.array([each.response for each in classes])[:, None] + noise[:, :1],
            times=self._times,
            labels=labels,
            n_events=events,
            sfreq=self._subject.sfreq,
            noise=noise[:, 1:],
            residual_noise=residual[:, None],
            joint_decision=np.array([each.decision for each in classes]),
            info={"settings": vars(self._settings)},
        )
