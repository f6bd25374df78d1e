"""Noise-free recordings with a known answer, and ways to feed them to a pipeline."""

import json

import numpy as np

from rtdeconv.base.items import Chunk, Stream
from rtdeconv.pipeline.pipeline import Pipeline
from rtdeconv.pipeline.settings import Settings
from tests.support import accuracy

START = 5000.0
EEG, MARKERS = 1, 2


def eeg_stream(labels=("Cz", "Fz"), sfreq=1000.0, *, id=EEG, units=None, types=None, **more):
    blank = ("",) * len(labels)
    columns = tuple(labels), tuple(units or blank), tuple(types or blank)
    return Stream(id, "amp", "EEG", sfreq, "float32", *columns, role="eeg", **more)


def marker_stream(labels=("m",), sfreq=0.0, format="string", *, id=MARKERS, type="Markers", **more):
    blank = ("",) * len(labels)
    return Stream(id, "cues", type, sfreq, format, labels, blank, blank, role="markers", **more)


def marker(text, stamp, id=MARKERS):
    return Chunk(id, np.array([[text]], dtype=object), np.array([float(stamp)]))


class Scene:
    """Two channels at 1 kHz with random responses of 50 ms, which overlap.

    They end within the window, so that results can be held to rounding error.
    """

    sfreq, length = 1000.0, 51

    def __init__(
        self, seconds=8, labels=("click",), intervals=(15, 30), seed=0, first=100, tail=700
    ):
        self.rng = rng = np.random.default_rng(seed)
        self.n = int(seconds * self.sfreq)
        onsets = first + np.cumsum([0, *rng.integers(*intervals, self.n // intervals[0])])
        self.onsets = onsets[onsets < self.n - tail]
        self.texts = [labels[k] for k in rng.integers(len(labels), size=len(self.onsets))]
        self.truth = {label: rng.normal(size=(2, self.length)) for label in labels}
        self.data = np.zeros((2, self.n))
        for onset, text in zip(self.onsets, self.texts, strict=True):
            self.data[:, onset : onset + self.length] += self.truth[text]
        self.stamps = START + np.arange(self.n) / self.sfreq

    def pulses(self, width=3, codes=None):
        channel = np.zeros(self.n)
        for onset, text in zip(self.onsets, self.texts, strict=True):
            channel[onset : onset + width] = codes[text] if codes else 1
        return channel

    def markers(self, shift=0.0, late=0):
        """Items, each with the sample at which it arrives."""
        pairs = zip(self.onsets, self.texts, strict=True)
        return [(at + late, marker(text, START + at / self.sfreq + shift)) for at, text in pairs]

    def items(self, extra=None, *, trigger=None, sizes=(20,), stamps=None, cues=True, **stream):
        """The streams, then the EEG in chunks with the `extra` items in their places."""
        data = self.data if trigger is None else np.vstack([self.data, trigger])
        stamps = self.stamps if stamps is None else stamps
        waiting = sorted(self.markers() if extra is None else extra, key=lambda pair: pair[0])[::-1]
        yield eeg_stream(("Cz", "Fz", "Trig1")[: len(data)], **stream)
        if cues:
            yield marker_stream() if cues is True else cues
        start = count = 0
        while start < self.n:
            stop = start + sizes[count % len(sizes)]
            while waiting and waiting[-1][0] < stop:
                yield waiting.pop()[1]
            yield Chunk(EEG, data[:, start:stop], stamps[start:stop])
            start, count = stop, count + 1
        yield from (item for _, item in waiting[::-1])

    def accuracy(self, estimate, labels=None):
        return accuracy(estimate.data, np.array([self.truth[k] for k in labels or estimate.labels]))


class Run:
    """A pipeline that has been fed `items`; plain, with the window of `Scene`, by default."""

    def __init__(self, items=(), finish=True, **settings):
        self.pipe = Pipeline(Settings.build(**{"plain": True, "tmax": 0.05, **settings}))
        self.notices = []
        self.feed(items)
        if finish:
            self.notices += self.pipe.finish()

    def feed(self, items):
        for item in items:
            self.notices += self.pipe.feed(item)
        json.dumps([self.pipe.status(), [n.details for n in self.notices]], allow_nan=False)

    @property
    def estimate(self):
        return self.pipe.snapshot().solve()

    @property
    def warnings(self):
        return [notice.kind for notice in self.notices if notice.level != "info"]

    def told(self, kind):
        return [notice for notice in self.notices if notice.kind == kind]
