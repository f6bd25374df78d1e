"""Responses to speech, by rtdeconv and by MNE, for the tests and scripts/bench_speech.py."""

import numpy as np
from mne import use_log_level
from mne.decoding import ReceptiveField, TimeDelayingRidge
from scipy import signal

from rtdeconv import Client, deconvolve
from rtdeconv.base.labels import with_amplitude
from rtdeconv.sim.response import true_response
from rtdeconv.sim.subject import Subject
from tests.support import wait_for

VIEWS = {  # latencies, and the high-pass
    "brainstem": (0.0, 0.015, 100),
    "brainstem unfiltered": (0.0, 0.015, None),
    "cortex": (0.05, 0.4, None),
}
LEVEL = "-30dBFS"  # the shipped protocol's


def listen(marks, sfreq):
    """The virtual subject's EEG with a second of silence either side, and the events' columns."""
    rows = [(round((t + 1) * sfreq), k, size) for k, m in marks.items() for t, size in np.c_[m]]
    onsets, labels, amplitudes = map(np.array, zip(*sorted(rows), strict=True))
    subject = Subject(sfreq)
    subject.hear(onsets, list(map(with_amplitude, labels, amplitudes)))
    return subject.read(onsets[-1] + sfreq)[0], (onsets, labels, amplitudes)


def by_rtdeconv(eeg, events, sfreq, tmax):
    onsets, labels, amplitudes = events
    return deconvolve(eeg, onsets, sfreq, 0, tmax, labels, amplitudes=amplitudes).data[:, 0]


def by_mne(eeg, events, sfreq, tmax):
    onsets, labels, amplitudes = events
    names, classes = np.unique(labels, return_inverse=True)
    regressors = np.zeros((len(eeg), len(names)))
    np.add.at(regressors, (onsets, classes), amplitudes)
    plain = TimeDelayingRidge(0, tmax, sfreq, 0.0, fit_intercept=False, edge_correction=False)
    with use_log_level("error"):
        return ReceptiveField(0, tmax, sfreq, estimator=plain).fit(regressors, eeg).coef_


def rehearse(page, simulate=(), run=(), stim=()):
    """Follow the manual. Returns the engine's output, and the last estimate that was published."""
    page.run("speech", timeout=300)
    subject, daemon = page.start("simulate", *simulate), page.start("run", *run)
    engine = page.start("stim", "--paused", "--control", page.ports["5557"], *stim)
    engine.wait_for_output("Waiting for start", 90)
    subject.wait_for_output("Listening to", 90)
    with (
        Client(page.ports["5555"], page.ports["5556"]) as client,
        Client(control=page.ports["5557"]) as player,
    ):
        wait_for(lambda: client.receive_status(90)["state"] == "running", "the daemon", 90)
        seconds = player.request("start")["file"]["seconds"]
        assert engine.wait(2 * seconds + 90) == 0, engine.output
        estimate = client.receive(30)
        client.request("stop")
    assert daemon.wait() == 0, daemon.output
    return engine.output, estimate


def correlations(estimate, label):
    """Of a class with the typical subject's response, in each of `VIEWS`."""
    trace, times = estimate.data[estimate.labels.index(label), 0], estimate.times
    both, found = np.array([trace, true_response(times, f"{label} {LEVEL}")]), {}
    for name, (first, last, highpass) in VIEWS.items():
        shown = both
        if highpass:
            band = signal.butter(1, highpass, "highpass", fs=estimate.sfreq, output="sos")
            shown = signal.sosfiltfilt(band, both, padlen=len(times) - 1)
        found[name] = np.corrcoef(shown[:, (first <= times) & (times <= last)])[0, 1]
    return found
