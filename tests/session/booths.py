"""Virtual booths on injected time, for threshold searches: a real one, and a quick stand-in."""

import math
from dataclasses import dataclass, replace
from unittest import mock

import numpy as np
from scipy import linalg

from rtdeconv.base.condition import Condition
from rtdeconv.base.errors import InputError
from rtdeconv.base.text import read_toml
from rtdeconv.cli.protocol import SHIPPED
from rtdeconv.core import deconvolver
from rtdeconv.core.estimate import Estimate
from rtdeconv.core.options import Window
from rtdeconv.pipeline.eeg.filters import CausalFilter
from rtdeconv.pipeline.settings import Settings
from rtdeconv.pipeline.templates import found_in_block, louder_template
from rtdeconv.session.threshold import ThresholdOptions, ThresholdSearch
from rtdeconv.sim.people import DrawnPerson, _grown, draw_person
from rtdeconv.sim.response import read_label
from rtdeconv.sim.subject import Subject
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


# A wave's share of its full size, by the dB above threshold. None is the virtual people's own law.
GROWTHS = {
    "sudden": lambda above: 0.5 + above / 120,
    "steep": lambda above: 1 - math.exp(-above / 8),
    "root": lambda above: math.sqrt(above / 55),
    "straight": lambda above: above / 50,
    "slow": lambda above: 1.15 * above**2 / (above**2 + 25**2),
}


@dataclass(frozen=True, kw_only=True)
class _Regrown(DrawnPerson):
    growth: str

    def waves(self, sound, rate=0.0):
        above = self._reach_cochlea(sound)[2]
        factor = GROWTHS[self.growth](above) / _grown(above) if above > 0 else 0.0
        waves = super().waves(sound, rate)
        return {name: w._replace(amplitude=w.amplitude * factor) for name, w in waves.items()}


def subject_of(seed, hearing, growth=None, sfreq=4096, **options):
    """A virtual person, whose responses may grow by one of `GROWTHS` instead."""
    if growth:
        options["person"] = _Regrown(**vars(draw_person(seed, hearing)), growth=growth)
    return Subject.draw(seed, hearing, sfreq=sfreq, **options)


def truth_of(subject, found):
    return subject.person.audiogram.at(found.ear, float(found.sound.removesuffix("Hz")))


class RealBooth:
    """The virtual subject, the daemon's filter and templates, and a `Deconvolver`.

    That sums and learns in slabs of `slab` seconds. Longer ones than its own save much CPU time,
    and make its decisions a little later.
    """

    def __init__(self, subject, settings, slab=deconvolver.SLAB):
        self._subject, self._settings = subject, (settings := settings.resolved(subject.sfreq))
        sfreq, window = subject.sfreq, (settings.tmin, settings.tmax)
        self._filter = CausalFilter(sfreq, 1, settings.highpass, settings.lowpass)
        ringing = self._filter.ringing(Window.between(sfreq, *window).length)
        options = settings.core_options() | {"ringing": ringing, "partial": True, "max_delay": 0.1}
        with mock.patch.object(deconvolver, "SLAB", slab):
            self._core = deconvolver.Deconvolver(sfreq, 1, *window, **options)
        self._core.seek_templates(self._template)
        self._rng = np.random.default_rng([subject.seed, 11])
        self._next, self._conditions = {}, {}

    def _template(self, label, so_far):
        own = self._conditions[label]
        found = louder_template(own, {}, *found_in_block(own, "", self._conditions, so_far))
        return found and found.waveform

    def play(self, conditions, seconds):
        subject = self._subject
        now = subject.position / subject.sfreq
        self._next = {c: self._next.get(c) for c in conditions}
        for condition in conditions:
            self._conditions[condition.label] = condition
            intervals = parse_sequence(condition.intervals).intervals(self._rng)
            times = [self._next[condition] or now + next(intervals)]
            while times[-1] < now + seconds:
                times.append(times[-1] + next(intervals))
            self._next[condition] = times.pop()
            onsets = np.round(np.array(times) * subject.sfreq).astype(int)
            subject.hear(onsets, [f"{condition.label} {condition.polarity}"] * len(onsets))
            self._core.push_events(onsets, condition.label)
        self._core.push_samples(self._filter(subject.read(round(seconds * subject.sfreq)))[0])
        return replace(self._core.snapshot().solve(), info={"settings": vars(self._settings)})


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
        eeg = self._filtered(subject.read(round(40 * subject.sfreq))[0]).reshape(160, -1)
        weights = 1 / eeg.var(axis=1, keepdims=True)  # as weighting discounts bursts
        eeg = (eeg * weights / weights.mean()).ravel()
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
            if seen > 4.5 * np.linalg.norm(shape) * math.sqrt(each.events):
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
