"""A virtual person who adapts, and their true response after each range of intervals."""

import numpy as np

from rtdeconv.pipeline.eeg.filters import CausalFilter
from rtdeconv.sim.adaptation import History
from rtdeconv.sim.rig import Rig
from rtdeconv.sim.subject import Subject

RANGES = {"5-15ms": (0.005, 0.015), "15-35ms": (0.015, 0.035), "35-60ms": (0.035, 0.06)}
SFREQ = 4000


def recording(seed, seconds, noise):
    """The items of clicks at 5-60 ms, and a function of the latencies that gives each class's
    mean response through the filters of ``abr``."""
    subject = Subject.draw(seed, sfreq=SFREQ, noise=noise, hum=0, muscle=0, heartbeat=0)
    rig, history = Rig(subject, on_samples=True), History(adapts=True)
    steps = np.random.default_rng(seed).integers(0.005 * SFREQ, 0.06 * SFREQ, seconds * 200) / SFREQ
    onsets = np.cumsum(steps)
    steps, onsets = steps[onsets < seconds], onsets[onsets < seconds]
    rig.play(rig.start + 0.5 + onsets)
    states = [history.add(onset, "click") for onset in onsets]

    def truth(times):
        waves = {state: subject.person.response(times, *state) for state in set(states)}
        each = np.array([waves[state] for state in states])
        means = np.array(
            [each[(low <= steps) & (steps < high)].mean(0) for low, high in RANGES.values()]
        )
        filtered = CausalFilter(SFREQ, len(means), 100, 3000)(means)
        return {f"click after {name}": row for name, row in zip(RANGES, filtered, strict=True)}

    return rig.items(seconds + 1, intervals=None), truth


def errors(estimate, truth):
    """The RMS of each trace (rows) less each true response (columns), over that response's RMS."""
    true = truth(estimate.times)
    found = estimate.data[[estimate.labels.index(label) for label in true], 0]
    true = np.array(list(true.values()))
    return np.linalg.norm(found[:, None] - true, axis=2) / np.linalg.norm(true, axis=1)
