"""Timing decisions through the whole pipeline, beside the textbook tests on the same EEG.

Tests run these small; scripts/bench_detection.py runs them in full.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import signal, stats

from rtdeconv.base.items import Action, Chunk, Stream
from rtdeconv.pipeline.pipeline import Pipeline
from rtdeconv.pipeline.settings import Settings

ALPHA = 0.01
_OUTLIER = 2.5  # the textbook tests drop an epoch whose peak is this many times the usual one


@dataclass
class Watched:
    """What was said at the end of each second: (seconds, channels + 1, classes), the last joint."""

    p_values: np.ndarray
    absent: np.ndarray
    needed: np.ndarray
    estimate: object  # the last

    def present_at(self, alpha=ALPHA):
        return first(self.p_values <= alpha)

    def absent_at(self):
        return first(self.absent & (self.p_values > ALPHA))


def first(flags):
    """The number, from 1, of the first look on axis 0 at which a flag is set; else infinity."""
    return np.where(flags.any(axis=0), flags.argmax(axis=0) + 1, np.inf)


def watch(eeg, onsets, sfreq, preset, codes=1, template=None, until=None, **flags):
    """Run the pipeline on a trigger channel, and read its verdicts after each second.

    `template` is the estimate of an earlier block. The run ends early once `until(verdicts)`.
    """
    n = len(eeg)
    trigger = np.zeros(eeg.shape[1])
    trigger[onsets] = codes
    names = (*(f"E{c}" for c in range(n)), "T")
    stream = Stream(1, "EEG", "EEG", sfreq, "double64", names, ("uV",) * (n + 1), ("",) * (n + 1))
    pipe = Pipeline(Settings.build(preset, trigger_channel="T", **flags))
    if template is not None:
        pipe.blocks["louder"] = template
        pipe.feed(Action("block", {"template": "louder"}))
    pipe.feed(replace(stream, role="eeg", exact=True, complete=True))
    shape = (int(eeg.shape[1] / sfreq), n + 1, len(np.unique(codes)))
    found = Watched(np.ones(shape), np.zeros(shape, bool), np.full(shape, np.nan), None)
    for second in range(shape[0]):
        part = np.arange(round(second * sfreq), round((second + 1) * sfreq))
        pipe.feed(Chunk(1, np.vstack([eeg[:, part], trigger[part]]), part / sfreq))
        # What an estimate would say, without the cost of solving for its trace.
        snapshot = pipe.snapshot().snapshot
        if len(snapshot.labels) == shape[2]:
            order, said = np.argsort(snapshot.labels), snapshot.verdicts
            found.p_values[second:] = said.p_values[:, order]
            found.absent[second:] = said.absent[:, order]
            found.needed[second] = said.needed[:, order]
            if until and until(said):
                break
    found.estimate = pipe.snapshot().solve()
    return found


def all_present(verdicts):
    return (verdicts.p_values <= ALPHA).all()


def filtered(eeg, sfreq, preset):
    """As the preset filters, by SciPy alone."""
    s = Settings.build(preset)
    sections = [signal.butter(s.highpass_order, s.highpass, "high", fs=sfreq, output="sos")]
    if s.lowpass < 0.45 * sfreq:
        sections.append(signal.butter(2, s.lowpass, fs=sfreq, output="sos"))
    return signal.sosfilt(np.vstack(sections), eeg - eeg[..., :1])


def textbook(eeg, onsets, sfreq, preset, n_means):
    """(2, seconds): Fmp, and minus the logarithm of T²'s p, on one `filtered` channel's epochs."""
    low, high = (round(t * sfreq) for t in Settings.build(preset).detect_range)
    onsets = onsets[onsets + high < len(eeg)]
    epochs = np.lib.stride_tricks.sliding_window_view(eeg, high + 1 - low)[onsets + low]
    peaks = np.abs(epochs).max(axis=1)
    kept = peaks <= _OUTLIER * np.median(peaks)
    epochs, ends = epochs[kept], (onsets[kept] + high) / sfreq
    edges = np.linspace(0, epochs.shape[1], n_means + 1).round().astype(int)
    means = np.add.reduceat(epochs, edges[:-1], axis=1) / np.diff(edges)
    points = epochs[:, (edges[:-1] + edges[1:]) // 2]
    counts = ends.searchsorted(np.arange(1, int(len(eeg) / sfreq) + 1))
    pieces = [slice(a, b) for a, b in zip([0, *counts], counts, strict=False)]

    def running(values):
        return np.cumsum([values(piece) for piece in pieces], axis=0)

    n = np.maximum(counts, 2)[:, None]
    average = running(lambda p: epochs[p].sum(axis=0)) / n
    at_points = running(lambda p: points[p].sum(axis=0)) / n
    variance = (running(lambda p: (points[p] ** 2).sum(axis=0)) - n * at_points**2) / (n - 1)
    fmp = np.where(counts > 5, average.var(axis=1) * counts / (variance.mean(axis=1) + 1e-30), 0)

    ready = counts > n_means + 1
    n, mean = n[ready], running(lambda p: means[p].sum(axis=0))[ready] / n[ready]
    scatter = running(lambda p: means[p].T @ means[p])[ready]
    scatter -= n[..., None] * mean[:, :, None] * mean[:, None]
    f = np.vecdot(mean, np.linalg.solve(scatter, mean[..., None])[..., 0])
    f *= n[:, 0] * (n[:, 0] - n_means) / n_means
    surprise = np.zeros(len(counts))
    surprise[ready] = -np.log(np.maximum(stats.f.sf(f, n_means, n[:, 0] - n_means), 1e-300))
    return np.stack([fmp, surprise])


def limits(null_runs):
    """(2, 1): what each test ever exceeds in `ALPHA` of these results of `textbook` on noise."""
    return np.quantile(np.max(null_runs, axis=2), 1 - ALPHA, axis=0)[:, None]
