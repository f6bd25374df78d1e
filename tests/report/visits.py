"""Saved visits with known waves, made quickly."""

from dataclasses import replace
from functools import cache

import numpy as np

from rtdeconv import deconvolve
from rtdeconv.base.condition import Condition
from rtdeconv.files import session_file
from rtdeconv.files.export import export
from tests.core import signals

SFREQ, TMAX = 8000, 0.015
LEVELS = (70, 50, 30, 10)  # dB nHL; the last is not heard


def wave_v(level, later=0.0):
    return 0.0057 + 0.000035 * (70 - level) + later


@cache
def level_series(later=0.0, ears=("left", "right")):
    """One block of clicks on the channel Cz. Wave V comes `later` than usual."""
    rng, times = np.random.default_rng(0), np.arange(round(TMAX * SFREQ) + 1) / SFREQ
    conditions = [Condition("click", ear, level, "dBnHL") for ear in ears for level in LEVELS]
    conditions.sort(key=lambda condition: condition.label)
    responses = []
    for condition in conditions:
        v, size = wave_v(condition.level, later), (condition.level - 10) / 60
        parts = [(v, 0.0004, 0.4), (v + 0.0013, 0.0006, -0.3), (v - 0.002, 0.00025, 0.2)]
        responses.append(size * signals.waves(times, parts))
    onsets = signals.jittered(rng, SFREQ, 2.5 * len(conditions), (0.004, 0.012))
    classes = rng.integers(len(conditions), size=len(onsets))
    eeg = signals.record(onsets[-1] + 200, onsets, np.array(responses)[:, None], classes)
    eeg += rng.normal(0, 0.2, eeg.shape)
    labels = [conditions[n].label for n in classes]
    found = deconvolve(eeg, onsets, SFREQ, 0, TMAX, labels, statistics=True, smallest=0.03)
    return replace(found, channels=["Cz"], conditions=conditions, info={"block": "1"})


def save_session(parent, subject="s01", estimate=None, **record):
    folder = parent / session_file.safe_name(subject)
    folder.mkdir(parents=True)
    about = {"subject": subject, "protocol": "abr", "task": "series", "state": "finished"}
    about |= {"started": "2026-03-01T10:00:00+01:00", "ended": "2026-03-01T10:12:00+01:00"}
    session_file.write_session(folder, about | record)
    export(estimate or level_series(), folder / session_file.RESULTS)
    return folder


def oddball(seed=0):
    """A deviant tone whose response has a mismatch negativity at 170 ms."""
    rng, times = np.random.default_rng(seed), np.arange(101) / 250
    usual = signals.waves(times, signals.CORTICAL)
    responses = np.array([usual + signals.waves(times, [(0.17, 0.025, -2.0)]), usual])
    onsets = signals.jittered(rng, 250, 60, (0.25, 0.35))
    classes = (rng.random(len(onsets)) > 0.2).astype(int)
    eeg = signals.record(onsets[-1] + 200, onsets, responses[:, None], classes)
    labels = np.array(["deviant both -40dBFS", "standard both -40dBFS"])[classes]  # as in a session
    found = deconvolve(
        eeg + rng.normal(0, 1.5, eeg.shape), onsets, 250, 0, 0.4, labels, statistics=True
    )
    return replace(found, channels=["Fz"], info={"block": "1"})
