"""The error of the preset ``full`` with blinks repaired, and with them subtracted."""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from rtdeconv.base.items import Chunk
from rtdeconv.pipeline.pipeline import Pipeline
from rtdeconv.pipeline.settings import Settings
from rtdeconv.sim.response import true_response
from rtdeconv.sim.subject import Subject
from tests.pipeline.scene import EEG, START, eeg_stream

SFREQ = 256
A_MINUTE = 20


def analysed(eeg, onsets, sizes=(4096,), sfreq=SFREQ, **settings):
    """The pipeline after (n_channels, n) of EEG with triggers at `onsets`."""
    trigger = np.isin(np.arange(eeg.shape[1]), onsets)
    data, stamps = np.vstack([eeg, trigger]), START + np.arange(eeg.shape[1]) / sfreq
    pipe = Pipeline(
        Settings.build(
            **{"preset": "full", "trigger_channel": "Trigger", "statistics": False, **settings}
        )
    )
    labels = [f"E{n}" for n in range(len(eeg))] + ["Trigger"]
    pipe.feed(eeg_stream(labels, sfreq, exact=True, complete=True))
    edges = np.cumsum(np.resize(sizes, len(stamps) // min(sizes) + 1))
    for part in np.split(np.arange(len(stamps)), edges[edges < len(stamps)]):
        pipe.feed(Chunk(EEG, data[:, part], stamps[part]))
    pipe.finish()
    return pipe


def compare(background, seed, intervals=(0.3, 0.9), **settings):
    """With a known response added, for repair and then subtraction: the squared error in µV², the
    response's size over its true one, and the share of deflections that were subtracted."""
    rng, n = np.random.default_rng([seed, 9]), background.shape[1]
    onsets = np.round(np.cumsum(rng.uniform(*intervals, n)) * SFREQ).astype(int)
    onsets = onsets[onsets < n]
    train = np.bincount(onsets, minlength=n)
    evoked = np.convolve(train, true_response(np.arange(SFREQ) / SFREQ))[None, :n]
    quiet = {"reject": "off", "flat": "off", "weighting": False, "whiten": False}
    truth = analysed(evoked, onsets, **settings | quiet).snapshot().solve().data[0, 0]
    figures = []
    for subtract in (False, True):
        pipe = analysed(background + evoked, onsets, subtract_blinks=subtract, **settings)
        found, counts = pipe.snapshot().solve().data[0], pipe.status()["blinks"]
        share = counts["subtracted"] / max(sum(counts.values()), 1) if counts else 0
        figures.append(
            [np.mean((found - truth) ** 2), np.mean(found @ truth) / (truth @ truth), share]
        )
    return np.array(figures)


def virtual(seed, seconds, blinks=A_MINUTE, n_channels=1):
    return Subject(SFREQ, n_channels, seed=seed, blinks=blinks).read(seconds * SFREQ)


def with_blinks(background, seed, draw):
    """With ``draw(rng)`` added `A_MINUTE` times a minute."""
    rng, eeg, at = np.random.default_rng([seed, 8]), background.copy(), 0
    while True:
        at += round((0.5 + rng.exponential(60 / A_MINUTE - 0.5)) * SFREQ)
        if at + (blink := draw(rng)).shape[1] > eeg.shape[1]:
            return eeg
        eeg[:, at : at + blink.shape[1]] += blink


def varied(seed, seconds):
    """Each blink has its own size, and its own times to close and to open, with an SD of 20%."""

    def draw(rng):
        size, closing, opening = [150, 0.1 * SFREQ, 0.25 * SFREQ] * rng.lognormal(0, 0.2, 3)
        phases = np.r_[np.arange(0, 1, 1 / closing), 1 + np.arange(0, 1, 1 / opening) ** 0.8]
        return size * np.sin(np.pi / 2 * phases)[None] ** 2

    return with_blinks(virtual(seed, seconds, blinks=0), seed, draw)


def muse(folder):
    """The two runs, one after the other, on TP9 and TP10, where their five blinks are."""
    runs = [
        np.loadtxt(f, delimiter=",", skiprows=1).T[[1, 4]] for f in sorted(folder.glob("*.csv"))
    ]
    return np.hstack([run - np.median(run, axis=1, keepdims=True) for run in runs])


def muse_blinking(eeg, seed):
    """With its whole blinks copied to random times, each along with the slow EEG under it."""
    slow = gaussian_filter1d(eeg, 0.008 * SFREQ)
    before, after = round(0.2 * SFREQ), round(0.7 * SFREQ)
    lowest = np.lib.stride_tricks.sliding_window_view(slow[0], before + after)
    starts = np.flatnonzero((lowest.argmin(axis=1) == before) & (lowest[:, before] < -150))
    taper = np.minimum(np.hanning(before + after) * 8, 1)
    blinks = [slow[:, start : start + before + after] * taper for start in starts]
    return with_blinks(eeg, seed, lambda rng: blinks[rng.integers(len(blinks))])
