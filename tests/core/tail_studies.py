"""The tail and `partial` against a known response. Tests run these small, and
scripts/validate_tail.py in full."""

import tempfile
import warnings
from dataclasses import dataclass
from pathlib import Path

import mne
import numpy as np
from scipy import signal

from rtdeconv import analyze
from rtdeconv.base.errors import InseparableError
from rtdeconv.base.items import Action, Chunk
from rtdeconv.files.reader import open_recording
from rtdeconv.pipeline.presets import PRESETS
from rtdeconv.sim.response import true_response
from tests.core import signals
from tests.files.samples import gather
from tests.pipeline.scene import EEG, START, Run, eeg_stream
from tests.support import accuracy

NOISE = 4.0  # µV of 1/f noise


@dataclass(frozen=True)
class Row:
    """A preset, with its high-pass, and intervals; the response runs from brainstem to cortex."""

    preset: str
    highpass: float
    intervals: tuple[float, float]
    sfreq: float

    def __str__(self):
        low, high = (1e3 * interval for interval in self.intervals)
        return f"{self.preset}, {self.highpass:g} Hz, {low:g}-{high:g} ms"

    @property
    def response(self):
        return true_response(np.arange(round(self.sfreq) + 1) / self.sfreq)

    @property
    def truth(self):
        """The window of the response, through the filters that the manual states."""
        preset, fs = PRESETS[self.preset], self.sfreq
        filters = [signal.butter(preset["highpass_order"], self.highpass, "high", fs=fs)]
        if preset["lowpass"] < 0.45 * fs:
            filters.append(signal.butter(2, preset["lowpass"], fs=fs))
        response = self.response
        for b, a in filters:
            response = signal.lfilter(b, a, response)
        return response[: round(preset["tmax"] * fs) + 1]

    def recording(self, rng, noise):
        """EEG that is (C, n) `noise` and the responses, and its trigger channel."""
        n = noise.shape[1]
        onsets = signals.jittered(rng, self.sfreq, (n - 2) / self.sfreq, self.intervals, start=0.02)
        eeg = noise + signals.record(n, onsets, self.response[None, None])
        return eeg, np.bincount(onsets, minlength=n)

    def noise(self, rng, n_channels, seconds, exponent=1.0):
        shape = n_channels, round(seconds * self.sfreq)
        return NOISE * signals.coloured(rng, shape, self.sfreq, exponent)

    def analyze(self, eeg, trigger, *variants):
        """What `analyze` gives for a file of this recording, with each dict of flags."""
        types = ["eeg"] * len(eeg) + ["stim"]
        info = mne.create_info([*(f"E{n}" for n in range(len(eeg))), "STI"], self.sfreq, types)
        raw = mne.io.RawArray(np.vstack([1e-6 * eeg, trigger]), info, verbose="error")
        with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # such as of real EEG's artifacts
            raw.save(path := Path(folder) / "study_raw.fif", fmt="double", verbose="error")
            given = {"preset": self.preset, "highpass": self.highpass}
            return [analyze(path, **given, **flags)[0] for flags in variants]


ROWS = [
    Row("abr", 100, (0.015, 0.030), 16384),
    Row("abr", 100, (0.007, 0.015), 16384),
    Row("abr", 30, (0.015, 0.030), 16384),
    Row("mlr", 10, (0.015, 0.030), 2048),
    Row("mlr", 10, (0.060, 0.120), 2048),
]
ON, OFF = {}, {"tail": "off"}


def exactness(row, seconds):
    """Accuracy in dB without noise, with the tail and without."""
    recording = row.recording(np.random.default_rng(0), np.zeros((1, round(seconds * row.sfreq))))
    return [accuracy(found.data, row.truth) for found in row.analyze(*recording, ON, OFF)]


def noise_cost(row, recordings, first=ON, second=OFF):
    """dB of noise with the `first` flags over that with the `second`.

    `recordings` yields (rng, noise). Each is analysed with the noise added and subtracted, and half
    the difference is the noise without any bias.
    """
    power = np.zeros(2)
    for rng, noise in recordings:
        evoked, trigger = row.recording(rng, 0 * noise)
        both = row.analyze(np.vstack([evoked + noise, evoked - noise]), trigger, first, second)
        power += [np.sum(np.subtract(*np.split(found.data[0], 2)) ** 2) for found in both]
    return 10 * np.log10(power[0] / power[1])


def coverage(row, recordings, variants=(ON, OFF)):
    """For each variant, the share of latencies at which the 95% band holds the truth."""
    inside = [
        [
            np.mean(np.abs(found.data[0] - row.truth) <= 1.96 * found.stderr[0])
            for found in row.analyze(*row.recording(rng, noise), *variants)
        ]
        for rng, noise in recordings
    ]
    return np.mean(inside, axis=0)


def simulated(row, runs, n_channels, seconds, exponent=1.0):
    for run in range(runs):
        rng = np.random.default_rng([1, run])
        yield rng, row.noise(rng, n_channels, seconds, exponent)


def real_noise(folder, preset):
    """By name, the rate and (C, n) µV of the public recordings that suit a preset."""
    if preset == "abr":
        with np.load(folder / "hua-abr" / "mouse-wt01.npz") as mouse:
            records, sfreq = mouse["data"].astype(float), float(mouse["sfreq"])
        records -= records.mean(axis=1, keepdims=True)  # the mouse's own response
        # Scaled to a person's noise in this band; end to end, as two channels of 51 s.
        return {"mouse": (sfreq, 2 * records.reshape(2, -1) / records.std())}
    runs = sorted((folder / "muse-auditory").glob("*.csv"))
    muse = np.vstack([np.loadtxt(f, delimiter=",", skiprows=1).T[1:5, :30_720] for f in runs])
    amplifier = open_recording(folder / "xdf" / "gusbamp-p300.xdf", want_markers=False)
    return {"Muse": (256, muse), "g.USBamp": (256, gather(amplifier, "eeg")[0].astype(float))}


def with_new_onsets(noise, runs):
    return ((np.random.default_rng([2, run]), noise) for run in range(runs))


def live(row, seconds, **flags):
    """A run with a muscle twitch every 2 s and lost samples every 3 s, updated for each chunk.

    Returns the seconds of EEG until the first estimate, the median samples from a window's end to
    the newest sample then, and the share of events kept.
    """
    rng, fs = np.random.default_rng(3), row.sfreq
    eeg, trigger = row.recording(rng, row.noise(rng, 1, seconds))
    times = np.arange(len(trigger)) / fs
    eeg += (times % 2 > 1.98) * rng.normal(0, 200, len(times))
    data, stamps = np.vstack([eeg, trigger])[:, times % 3 < 2.95], START + times[times % 3 < 2.95]
    flags |= {"preset": row.preset, "highpass": row.highpass, "tmax": PRESETS[row.preset]["tmax"]}
    run = Run(
        [eeg_stream(("Cz", "Trig1"), fs)], False, plain=False, trigger_channel="Trig1", **flags
    )
    first, waits, step = None, [], round(0.02 * fs)
    for start in range(0, len(stamps), step):
        run.pipe.feed(Chunk(EEG, data[:, start : start + step], stamps[start : start + step]))
        try:
            found = run.estimate
        except InseparableError:
            continue
        if np.isfinite(found.data).any():
            first = first or (start + step) / fs
            waits.append(start + step - 1 - found.newest_sample)
    return first, np.median(waits), found.n_events[0] / trigger.sum()


def level_change(seed, row, seconds, **flags):
    """Eight classes whose level changes up to 0.5 s after a new block has begun.

    Returns the worst accuracy in dB of the block's new classes, or None if it has no result.
    """
    rng, fs = np.random.default_rng([4, seed]), row.sfreq
    n, begins = round((1 + seconds) * fs), round(fs)
    onsets = signals.jittered(rng, fs, seconds + 0.9, row.intervals, start=0.02)
    codes = rng.integers(1, 9, len(onsets)) + 8 * (onsets > begins + rng.uniform(0, 0.5) * fs)
    sizes = np.r_[0, rng.uniform(1, 1.5, 8), rng.uniform(0.7, 1, 8)]
    eeg = signals.record(n, onsets, sizes[:, None, None] * row.response, codes)
    data, stamps = np.vstack([eeg, np.bincount(onsets, codes, n)]), START + np.arange(n) / fs
    items = [
        eeg_stream(("Cz", "Trig1"), fs),
        Chunk(EEG, data[:, :begins], stamps[:begins]),
        Action("block", {"name": "softer"}, stamps[begins]),
        Chunk(EEG, data[:, begins:], stamps[begins:]),
        Action("block", {}, stamps[-1]),
    ]
    flags |= {"preset": row.preset, "tmax": PRESETS[row.preset]["tmax"], "plain": False}
    select = [str(code) for code in range(1, 17)]
    block = Run(items, trigger_channel="Trig1", select=select, **flags).pipe.blocks.get("softer")
    if block is None:
        return None
    traces = dict(zip(block.labels, block.data, strict=True))
    return np.min([accuracy(traces[str(k)], sizes[k] * row.truth) for k in range(9, 17)])
