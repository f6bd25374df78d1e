"""How often wave V is named rightly, in real and virtual people. See scripts/validate_waves.py."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import interpolate, signal

from rtdeconv import Estimate, Series, deconvolve
from rtdeconv.base.stimulus import condition_in_words
from rtdeconv.core.peaks import find_peaks
from rtdeconv.pipeline.eeg.filters import CausalFilter
from rtdeconv.pipeline.settings import Settings
from rtdeconv.pipeline.templates import louder_template
from rtdeconv.sim.people import HEARING, draw_person
from rtdeconv.sim.response import read_label
from rtdeconv.sim.subject import Subject

FOUND, MISLABELLED = 0.0003, 0.0005  # s from the mark: at most, and more than
SOUNDS = ("click", "500Hz", "1000Hz", "2000Hz", "4000Hz")
LEVELS = (80, 60, 40, 30, 20)  # dB nHL
# The British Society of Audiology's clear response is over 40 nV and three times the gap between
# replicates, which is five times the residual noise.
PLAIN_SIZE, PLAIN_RATIO = 0.04, 5.0

# Wave V in ms, by level, where it is plain. The recordings (Wang and colleagues, iScience 24,
# 103285) come with no marks, so these are model-labelled, from plots of the mean of all sweeps.
# Where IV and V are one wave, the mark is its last summit or shoulder.
HUMAN_MARKS = {
    "P3": {60: 6.0, 55: 6.15, 50: 6.35, 45: 6.55, 40: 6.75, 35: 7.05, 30: 7.35, 25: 7.65, 20: 8.0},
    "P8": {60: 6.0, 55: 6.15, 50: 6.3, 45: 6.5, 40: 6.85},
}


@dataclass
class Case:
    estimate: Estimate
    mark: float  # wave V's latency in s, or NaN
    plain: bool


def outcome(peaks, mark):
    wave = next((peak for peak in peaks if peak.wave == "V"), None)
    if wave is None or not wave.sure:
        return "withheld" if wave is None else "unsure"
    error = abs(wave.latency - mark)
    return "found" if error <= FOUND else "imprecise" if error <= MISLABELLED else "mislabelled"


def outcomes(cases):
    """For each level: the case, and its peaks alone and in the series."""
    series = Series({level: case.estimate for level, case in cases.items()})
    return [(case, case.estimate.peaks, series.peaks[level]) for level, case in cases.items()]


def human(folder, name, label, delay, tmax=0.015):
    """A real series as it was recorded, with its replicates as the measure of its noise.

    Every level is passed as detected, so that those with only noise can mislead the others.
    """
    with np.load(folder / "hua-abr" / f"human-{name}.npz") as file:
        sfreq, levels, data = float(file["sfreq"]), file["levels"].tolist(), file["data"][:, -1]
    times = np.arange(data.shape[-1]) / sfreq + delay
    shown = (times >= 0) & (times <= tmax)
    cases = {}
    for level, replicates in zip(levels, data[..., shown].astype(float), strict=True):
        trace = replicates.mean(axis=0)
        errors = np.array([[1, -1, 0] / np.sqrt(2), [1, 1, -2] / np.sqrt(6)]) @ replicates / 6**0.5
        peaks = find_peaks(trace[None], errors[None], times[shown], [(label, 0)], None, None)
        estimate = Estimate(
            data=trace[None, None],
            times=times[shown],
            labels=[label],
            n_events=np.array([10_500]),
            sfreq=sfreq,
            stderr=np.full((1, 1, len(trace)), replicates.var(axis=0, ddof=1).mean() / 3) ** 0.5,
            noise=errors[None, :1] * 2**0.5,
            detected=np.array([[True]]),
            peaks=peaks,
        )
        mark = HUMAN_MARKS[name].get(level, np.nan) / 1e3 + delay
        cases[level] = Case(estimate, mark, level in HUMAN_MARKS[name])
    return cases


def _mark(times, truth, nominal):
    """The summit of the noiseless trace at wave V, or on a shoulder its own latency; its size."""
    fine = np.arange(0, times[-1], 2e-5)
    curve = interpolate.CubicSpline(times, truth)(fine)
    summits = fine[signal.find_peaks(curve)[0]]
    near = summits[np.abs(summits - nominal) < MISLABELLED]
    mark = near[np.abs(near - nominal).argmin()] if len(near) else nominal
    fall = curve[(fine >= mark) & (fine < mark + 0.004)]
    return mark, fall[0] - fall.min() if len(fall) else 0.0


def virtual(
    seed,
    sound,
    levels=LEVELS,
    told=True,
    seconds=8.0,
    stands_for=300.0,
    sfreq=8192.0,
    louder=True,
):
    """One ear of a drawn person filtered and summed as by the abr preset, from the top level down.

    The delay is wrong by up to 1 ms. The response is enlarged, and the EEG scaled back, so that
    `seconds` leave the noise of `stands_for` seconds. With `louder`, a level's trace is the
    template for the next, as in the daemon.
    """
    rng, hearing = np.random.default_rng(seed), HEARING[seed % len(HEARING)]
    ear, shift = rng.choice(["left", "right"]), round(rng.uniform(-0.001, 0.001) * sfreq)
    gain, person = np.sqrt(stands_for / seconds), draw_person(seed, hearing)
    person = replace(
        person, size=gain * person.size, microphonic_size=gain * person.microphonic_size
    )
    subject = Subject.draw(seed, hearing, sfreq=sfreq, person=person)
    settings = Settings.build("abr")
    options = settings.core_options()
    band = CausalFilter(sfreq, 1, settings.highpass, settings.lowpass)

    def filtered(samples):
        band.restart()
        return band(samples) / gain

    cases = {}
    for level in levels:
        label = f"{sound} {ear} {level}dBnHL"
        subject.read(round(0.6 * sfreq))  # the last level's response ends
        eeg, onsets = subject.record(seconds, (0.015, 0.03), label)
        name = label if told else "unknown"
        earlier = {str(key): case.estimate for key, case in cases.items()}
        template = louder_template(condition_in_words(name, None), earlier) if louder else None
        options["templates"] = template and {name: template.waveform}
        estimate = deconvolve(
            filtered(eeg), onsets - shift, sfreq, 0, settings.tmax, name, **options
        )
        lags = np.arange(-50, len(estimate.times))
        truth = filtered(subject.truth((lags - shift) / sfreq, label))[0, 50:]
        mark, size = np.nan, 0.0
        if waves := person.waves(read_label(label), rate=45):
            mark, size = _mark(estimate.times, truth, waves["V"].latency + shift / sfreq)
        plain = size >= max(PLAIN_SIZE, PLAIN_RATIO * estimate.residual_noise.item())
        cases[level] = Case(estimate, mark, bool(plain))
    return cases, person.audiogram.at(ear, read_label(sound).frequency)
