"""What says which sounds to play, and how loud."""

import io
import random
from contextlib import ExitStack
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
import soundfile

from fuzzing.damage import Case, damage, damaged_json, file_case, in_styles
from rtdeconv.cli.choices import _passage
from rtdeconv.stim.calibration import read_calibration
from rtdeconv.stim.cards import SilentCard
from rtdeconv.stim.classes import Choices
from rtdeconv.stim.engine import Engine
from rtdeconv.stim.levels import parse_level
from rtdeconv.stim.program import Setup
from rtdeconv.stim.sequence_file import has_times, read_labels, read_sequence
from rtdeconv.stim.sequences import parse_sequence
from rtdeconv.stim.sound_file import SoundFile
from rtdeconv.stim.speech import read_words
from rtdeconv.stim.turns import cast, parse_probabilities
from rtdeconv.stim.waveforms import load_sound
from rtdeconv.wire import messages
from rtdeconv.wire.control import parse_request


def sequences(folder: Path, _: ExitStack) -> Case:
    contents = [*in_styles("# a loop\ninterval_ms\n27.2\n36.8\n16.0\n"), b"20ms\n15ms\n0.03s\n"]
    return file_case(folder / "loop.csv", contents, read_sequence)


def calibrations(folder: Path, _: ExitStack) -> Case:
    reading = "[[reading]]\near = 'left'\nfrequency = 1000\ndbfs = -20\nspl = 84.2\n"
    text = f"version = 1\ndevice = 'a'\n{reading}[nhl]\nclick = 35\n1kHz = '25 dB'\n"
    return file_case(folder / "booth.toml", [text.encode()], read_calibration)


def engine_requests(folder: Path, _: ExitStack) -> Case:
    """No request makes the sound pass the ceiling."""
    choices = Choices(
        (load_sound("click", 48_000),), ("both",), (parse_level("-40"),), (parse_sequence("5-9ms"),)
    )
    changes: list[dict[str, Any]] = [
        {"level": -35, "ear": "left"},
        {"level": "-50dBFS", "label": "soft"},
        {"classes": [{"sound": "1000Hz", "ear": "left", "level": -33}, {"ear": "right"}]},
        {
            "classes": [
                {"sound": "click", "probability": 0.8},
                {"sound": "2kHz", "probability": 0.2},
            ]
        },
        {"intervals": "15-30ms"},
        {"intervals": [0.004, 0.008]},
        {"intervals": "poisson:mean=25ms,min=5ms"},
        {"intervals": "mls:order=5,min=2ms"},
        {"intervals": "loop:27.2,36.8,16ms"},
    ]

    def case(rng: random.Random) -> None:
        now, blocks = [0.0], []

        class Card(SilentCard):
            def start(self, render: Any) -> None:
                super().start(lambda n: blocks.append(render(n)))

        engine = Engine(choices, Setup(parse_level("-30"), 48_000), seed=0)
        engine.start(Card(48_000, 0.1, lambda: now[0]), lambda *_: None, lambda: now[0])
        try:
            request = damaged_json({"command": "set", **rng.choice(changes)}, rng)
            messages.encode(engine.handle(parse_request([request])))
        finally:
            for now[0] in np.arange(1, 8) * 0.05:
                assert engine.step()
            assert np.abs(np.concatenate(blocks)).max() <= 10 ** (-30 / 20) * 1.0001

    return case


def oddballs(folder: Path, _: ExitStack) -> Case:
    """A sequence file with labels, and probabilities as they are typed."""
    texts = [
        "interval_ms,label\n500,1000Hz\n600,1200Hz\n550,1000Hz\n",
        "label\nclick\n1kHz\nclick\n",
    ]

    def read(path: Path) -> None:
        if labels := read_labels(path):
            cast(labels, [], 8000)
        if has_times(path):
            read_sequence(path, every_row=bool(labels))

    from_file = file_case(folder / "order.csv", [s for t in texts for s in in_styles(t)], read)

    def case(rng: random.Random) -> None:
        if rng.random() < 0.8:
            return from_file(rng)
        typed = damage(b"0.85,10%,.05", rng).decode(errors="replace")
        assert all(0 <= share <= 1 for share in parse_probabilities([typed]))

    return case


def _tone(kind: str, subtype: str, n_channels: int = 1, n_samples: int = 200) -> bytes:
    samples = np.repeat(0.5 * np.sin(np.arange(n_samples))[:, None], n_channels, axis=1)
    soundfile.write(content := io.BytesIO(), samples, 8000, subtype, format=kind)
    return content.getvalue()


def sounds(folder: Path, _: ExitStack) -> Case:
    """A short sound and a long one. Whatever a file holds, no sample passes full scale."""
    waves = [_tone("WAV", kind, n) for kind, n in (("PCM_16", 1), ("FLOAT", 2), ("PCM_24", 1))]

    def short(path: Path) -> None:
        assert np.abs(load_sound(str(path), 8000).samples).max() <= 1

    def long(path: Path) -> None:
        file = SoundFile(path, 8000)
        assert 0 < file.rms <= 1.0001 and all(np.abs(part).max() <= 1 for part in file.pieces())

    cases = [file_case(folder / "a.wav", waves, read) for read in (short, long)]
    cases.append(file_case(folder / "a.flac", [_tone("FLAC", "PCM_16")], long))
    return lambda rng: rng.choice(cases)(rng)


def passages(folder: Path, stack: ExitStack) -> Case:
    """The events of a running sound, with their amplitudes."""
    (folder / "a.wav").write_bytes(_tone("WAV", "PCM_16", n_samples=8000))
    stack.enter_context(patch("rtdeconv.cli.choices.warn"))
    table = "onset,label,amplitude\n0.1,pulse,0.7\n0.11,pulse,-1.2\n0.2,word,\n0.5,pulse,1e-2\n"

    def read(path: Path) -> None:
        passage = _passage(folder / "a.wav", path, 8000, 0.0)
        assert np.isfinite(passage.amplitudes).all() and len(passage.sequences())
        assert 0 <= passage.onsets.min() <= passage.onsets.max() < 8000

    return file_case(folder / "a.csv", in_styles(table), read)


def text_grids(folder: Path, _: ExitStack) -> Case:
    head = 'File type = "ooTextFile"\nObject class = "TextGrid"\n\n0\n2\n<exists>\n1\n'
    tier = '"IntervalTier"\n"words"\n0\n2\n3\n0\n0.5\n""\n0.5\n1.2\n"one"\n1.2\n2\n"two"\n'

    def read(path: Path) -> None:
        assert all(0 <= time < 2 for time in read_words(path, 2.0).times)

    return file_case(folder / "a.TextGrid", [(head + tier).encode()], read)


TARGETS = sequences, oddballs, calibrations, sounds, passages, text_grids, engine_requests
