"""Shorthand for building and running engines in tests."""

import json
from xml.sax.saxutils import escape

import numpy as np

from rtdeconv.base.labels import NOTE_PREFIX
from rtdeconv.base.lsl import load_pylsl
from rtdeconv.base.notes import EngineFollower
from rtdeconv.pipeline.pipeline import Pipeline
from rtdeconv.sim.rig import Rig
from rtdeconv.stim.cards import SilentCard
from rtdeconv.stim.classes import Choices
from rtdeconv.stim.engine import Engine
from rtdeconv.stim.levels import parse_level
from rtdeconv.stim.program import Setup
from rtdeconv.stim.sequences import parse_sequence
from rtdeconv.stim.waveforms import load_sound
from tests.pipeline.scene import marker, marker_stream
from tests.support import wait_for

SFREQ = 48_000


def choices(sound="click", ear="both", level="-40", intervals="15-30ms", **others):
    """Lists are separated by spaces."""
    return Choices(
        tuple(load_sound(text, SFREQ) for text in sound.split()),
        tuple(ear.split()),
        tuple(map(parse_level, level.split())),
        tuple(map(parse_sequence, intervals.split())),
        **others,
    )


def rig(ceiling="-40", **others):
    return Setup(parse_level(ceiling), SFREQ, **others)


class Markers:
    """Markers and notes, as they were sent."""

    def __init__(self):
        self.texts, self.all_stamps = [], []

    def add(self, text, stamp):
        self.texts.append(text)
        self.all_stamps.append(stamp)

    @property
    def labels(self):
        return [text for text in self.texts if not text.startswith(NOTE_PREFIX)]

    @property
    def stamps(self):
        pairs = zip(self.texts, self.all_stamps, strict=True)
        return np.array([stamp for text, stamp in pairs if not text.startswith(NOTE_PREFIX)])

    def notes(self, kind):
        found = (text for text in self.texts if text.startswith(NOTE_PREFIX))
        notes = (json.loads(text.removeprefix(NOTE_PREFIX)) for text in found)
        return [note for note in notes if note["kind"] == kind]


class Listener(Markers):
    """The markers of a real LSL stream."""

    def __init__(self, name):
        super().__init__()
        pylsl = load_pylsl()
        (self.info,) = wait_for(lambda: pylsl.resolve_byprop("name", name, timeout=1), name)
        self._inlet = pylsl.StreamInlet(self.info)
        self._inlet.open_stream(30)

    def wait_until(self, condition, what):
        def pulled():
            samples, stamps = self._inlet.pull_chunk()
            for (text,), stamp in zip(samples, stamps, strict=True):
                self.add(text, stamp)
            return condition()

        wait_for(pulled, what)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        del self._inlet


class Bench(Markers):
    """An engine on injected time, with all that it renders kept."""

    def __init__(self, choices, rig, *, keep_sound=True, seed=1, **options):
        super().__init__()
        self.now, self.sent_at, self._blocks = 1000.0, [], []
        self.engine = Engine(choices, rig, seed=seed, **options)
        blocks = self._blocks if keep_sound else None

        class Card(SilentCard):
            def start(self, render):
                self.render = render
                super().start(render if blocks is None else lambda n: blocks.append(render(n)))

        self.card = Card(SFREQ, 0.1, lambda: self.now)
        self.engine.start(self.card, self.add, lambda: self.now)
        self.origin = self.card.time_of(0)

    def add(self, text, stamp):
        super().add(text, stamp)
        self.sent_at.append(self.now)

    def run(self, seconds, step=0.02):
        """False if the engine ended."""
        for _ in range(round(seconds / step)):
            self.now += step
            if not self.engine.step():
                return False
        return True

    def request(self, command, **arguments):
        return self.engine.handle({"command": command, **arguments})

    @property
    def sound(self):
        return np.concatenate(self._blocks)

    @property
    def samples(self):
        return np.round((self.stamps - self.origin) * SFREQ).astype(int)


class Visit(Bench):
    """An engine, a subject who hears it and a pipeline, on injected time and in step.

    The pipeline connects to the markers once the engine has run for `late` seconds.
    """

    def __init__(self, choices, subject, settings, ceiling="-20", late=0.0, **options):
        self.pipe, self.notices, self._late = Pipeline(settings), [], late
        self._joined, self._coming = False, []
        super().__init__(choices, rig(ceiling), keep_sound=False, **options)
        self._ears = EngineFollower(self.engine.promised)
        self._booth = Rig(subject, start=self.now, markers=False)

    def add(self, text, stamp):
        super().add(text, stamp)
        self._coming.append((text, stamp))

    def run(self, seconds, step=0.1):
        for _ in range(round(seconds / step)):
            super().run(step, step)
            if not self._joined and self.now - self._booth.start > self._late:
                desc = f"<stimuli>1</stimuli><classes>{escape(self.engine.promised)}</classes>"
                xml = f"<info><desc><rtdeconv>{desc}</rtdeconv></desc></info>"
                self._joined = True
                self.feed(marker_stream(xml=xml))
            coming, self._coming = self._coming, []
            for text, stamp in coming:
                note = text.startswith(NOTE_PREFIX)
                for at, label, _ in (
                    self._ears.note(text) if note else self._ears.marker(stamp, text)
                ):
                    self._booth.play([at], [label])
                self.feed(marker(text, stamp))
            for item in self._booth.advance(self.now - 0.3):
                self.feed(item)

    def feed(self, item):
        self.notices += self.pipe.feed(item)

    @property
    def estimate(self):
        return self.pipe.snapshot().solve()

    @property
    def warnings(self):
        return [notice.kind for notice in self.notices if notice.level != "info"]
