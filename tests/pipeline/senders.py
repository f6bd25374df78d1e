"""Apps that send a known response, each chunk and marker at its own time, as a daemon gets them."""

import itertools
from dataclasses import replace

import numpy as np

from rtdeconv.base.arrivals import ArrivalLog
from rtdeconv.base.items import Chunk, Lost
from tests.pipeline.scene import EEG, MARKERS, START, Run, eeg_stream, marker_stream

# Latency in ms, size in µV, width in ms.
WAVES = [(7, 1.0, 1.5), (19, -1.6, 3), (31, 2.0, 4), (44, -1.2, 5)]


def response(times):
    return sum(size * np.exp(-0.5 * ((times * 1e3 - at) / width) ** 2) for at, size, width in WAVES)


class Senders:
    """`chunks` and `markers` hold (time sent, values, stamp); `others` holds (time, item)."""

    def __init__(self, sfreq=1000.0, chunk=20, seconds=20, ppm=0, seed=0, noise=1.0):
        self.rng = np.random.default_rng(seed)
        times = np.arange(int(sfreq * seconds)) / (sfreq * (1 + ppm * 1e-6))
        onsets = 0.3 + np.cumsum(self.rng.uniform(0.02, 0.05, 50 * seconds))
        self.onsets = onsets[onsets < seconds - 0.3]
        eeg = self.rng.normal(0, noise, (1, len(times)))
        for onset in self.onsets:
            near = slice(*np.searchsorted(times, [onset, onset + 0.08]))
            eeg[0, near] += response(times[near] - onset)
        ends = range(chunk, len(times), chunk)
        self.chunks = [(times[n - 1], eeg[:, n - chunk : n], times[n - 1]) for n in ends]
        self.markers = [(onset, "click", onset) for onset in self.onsets]
        self.eeg, self.cues = eeg_stream(("Cz",), sfreq, source_id="a"), marker_stream()
        self.others = []

    def replace_amplifier(self, at, **changes):
        successor = replace(self.eeg, id=EEG + 2, **changes)
        self.others += [(at, Lost(EEG)), (at, successor)]

    def items(self, arrivals=True, network=2e-4, split=False):
        """As LSL does, this gives a chunk's stamp to its last sample."""
        timed = []
        for sent, data, stamp in self.chunks:
            stamps = START + stamp - np.arange(data.shape[1])[::-1] / self.eeg.sfreq
            timed.append((sent, Chunk(EEG, data, stamps)))
        for sent, value, stamp in self.markers:
            data = np.array([[value]], object if isinstance(value, str) else None)
            timed.append((sent, Chunk(MARKERS, data, np.array([START + stamp]))))
        yield from (self.eeg, self.cues)
        log, eeg, rng = ArrivalLog(itertools.count(100)), EEG, np.random.default_rng(1)
        for sent, item in sorted(timed + self.others, key=lambda pair: pair[0]):
            if getattr(item, "role", "") == "eeg":
                eeg = item.id
            elif isinstance(item, Chunk) and item.stream == EEG:
                item = replace(item, stream=eeg)
            if split and isinstance(item, Chunk) and len(item.stamps) > 2:
                yield Chunk(item.stream, item.data[:, :2], item.stamps[:2])
                item = Chunk(item.stream, item.data[:, 2:], item.stamps[2:])
            yield item
            if arrivals:
                yield from log.note(item, START + sent + rng.exponential(network))

    def run(self, arrivals=True, network=2e-4, split=False, **settings):
        return Run(self.items(arrivals, network, split), **{"tmax": 0.1} | settings)

    def score(self, estimate):
        """Correlation with the truth, gain, and the share of events that were summed."""
        trace, truth = estimate.data[0, 0], response(estimate.times)
        share = estimate.n_events.sum() / len(self.onsets)
        return np.corrcoef(trace, truth)[0, 1], trace @ truth / (truth @ truth), share
