"""Recordings and their event tables."""

import random
from contextlib import ExitStack
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np

from fuzzing.damage import Case, damage, file_case, in_styles
from rtdeconv import RtdeconvError
from rtdeconv.base import text
from rtdeconv.base.description import parse_stream, stream_element, to_xml
from rtdeconv.base.items import Action, Chunk, Item
from rtdeconv.files import csv_reader, text_blocks
from rtdeconv.files.reader import open_recording
from rtdeconv.files.xdf_items import Encoder, file_header
from rtdeconv.pipeline.offline import analyse_file
from rtdeconv.pipeline.pipeline import Pipeline
from rtdeconv.pipeline.settings import Settings
from rtdeconv.sim.rig import Rig
from rtdeconv.sim.subject import Subject

SETTINGS = Settings.build("mlr", tmax=0.06)


def analyse(path: Path, **options: Any) -> None:
    """All the way through the pipeline, since damage that parses lands there."""
    recording = open_recording(path, **options)
    pipeline = Pipeline(
        Settings.from_stored(recording.settings) if recording.settings else SETTINGS
    )
    for item in recording.items():
        pipeline.feed(item)
    pipeline.finish()
    if job := pipeline.snapshot():
        job.solve()


def short_run() -> list[Item]:
    items = list(Rig(Subject(250, 1, seed=0)).items(3, intervals=(0.05, 0.15)))
    items.insert(len(items) // 2, Action("set", {"reject": 50.0}))
    return items


def table_text() -> str:
    rows = (f"{n / 250:.4f},{n * 7 % 13 - 6.5},{int(n * n % 47 < 3)}\n" for n in range(150))
    return "Subject 1\ntime (s),Cz (uV),marker\n" + "".join(rows)


def tables(folder: Path, _: ExitStack) -> Case:
    return file_case(folder / "eeg.csv", in_styles(table_text()), analyse)


def events(folder: Path, _: ExitStack) -> Case:
    (eeg := folder / "clean.csv").write_text(table_text())
    texts = ("onset,sample,label\n0.1,25,a\n0.2,50,1.0\n", "time (ms)\n100.5\n200.5\n300\n")
    contents = [content for text in texts for content in in_styles(text)]
    return file_case(
        folder / "e.csv", contents, lambda p: list(open_recording(eeg, events=p).items())
    )


def analyse_whole(path: Path, **flags: Any) -> None:
    """As the command does, so that what it says of the events is tried too."""
    analyse_file(path, lambda _: None, lambda _: None, plain=True, tmax=0.02, **flags)


def layouts(folder: Path, _: ExitStack) -> Case:
    """Counters, other sensors, times of day, and markers in JSON on rows of their own."""
    rows = [f"{n % 64};{n * 7 % 13 - 6.5};{n % 3};10:00:{n / 250:06.3f};" for n in range(150)]
    marked = rows.copy()
    for n in range(140, 0, -13):
        marked.insert(n, f";;;10:00:{n / 250:06.3f};" + str({"n": n, "ear": "LR"[n % 2]}))
    named = ["Counter;EEG.Cz;Gyro X;TimeStamp;Elements", *marked]
    bare = ["%Sample Rate = 250 Hz", *(row + str(int(n % 13 == 5)) for n, row in enumerate(rows))]
    contents = ["\n".join(lines).encode() for lines in (named, bare)]
    return file_case(folder / "a.txt", contents, lambda p: analyse_whole(p, marker_field="ear"))


def arrays(folder: Path, _: ExitStack) -> Case:
    onsets = np.arange(5, 140, 13)
    whole = {"eeg": np.sin(np.arange(300) ** 2).reshape(2, -1), "fs": 250, "onsets": onsets}
    whole |= {"labels": onsets % 2, "channels": ["Cz", "Fz"], "times": np.arange(150) / 250}

    def case(rng: random.Random) -> None:
        variables: dict[str, Any] = dict(whole)
        for name in rng.sample([*whole, "unit", "events", "trigger"], 2):
            shape = rng.choice([np.shape(whole.get(name, 0)), (), (0,), (11, 3), (150,), (2, 2, 2)])
            values = rng.choice([[1, 2], [np.nan, 0.5], [np.inf, -1e308], ["", "a"], [True], [1j]])
            variables[name] = np.resize(values, shape)
        np.savez(folder / "a.npz", **variables)
        analyse_whole(folder / "a.npz")

    return case


def descriptions(folder: Path, _: ExitStack) -> Case:
    xml = to_xml(stream_element(short_run()[0])).encode()  # type: ignore[arg-type]

    def case(rng: random.Random) -> None:
        stream = parse_stream(damage(xml, rng).decode(errors="replace"), 1)
        assert len(set(stream.labels)) == len(stream.units) and all(stream.labels)
        assert len(parse_stream(to_xml(stream_element(stream)), 1).labels) == len(stream.labels)

    return case


def xdf(folder: Path, _: ExitStack) -> Case:
    encoder = Encoder()
    own = file_header(SETTINGS.stored()) + b"".join(map(encoder.encode, short_run()))
    return file_case(folder / "run.xdf", [own, own.replace(b"rtdeconv>", b"stranger>")], analyse)


def xdf_cuts(folder: Path, _: ExitStack) -> Case:
    """However a file ends, it gives exactly the items that were written whole."""
    encoder, path = Encoder(), folder / "cut.xdf"
    parts = [file_header({}), *map(encoder.encode, short_run())]
    ends = np.cumsum([len(part) for part in parts])

    def case(rng: random.Random) -> None:
        size = rng.randrange(ends[0], ends[-1] + 1)
        path.write_bytes(b"".join(parts)[:size])
        try:
            count = len(list(open_recording(path).items()))
        except RtdeconvError as error:
            raise AssertionError(f"a cut file was refused: {error}") from error
        assert count == np.sum(ends[1:] <= size)

    return case


def table_bodies(folder: Path, stack: ExitStack) -> Case:
    """Beyond a table's first rows, NumPy's parser must read or refuse what ours does."""
    for module, name, size in [(text, "_RUN", 200), (text_blocks, "_CELLS", 9)]:
        stack.enter_context(patch.object(module, name, size))
    stack.enter_context(patch.object(csv_reader, "FIRST_ROWS", 35))
    stack.enter_context(patch("rtdeconv.base.table._HEAD_LINES", 10))
    path, lines = folder / "eeg.csv", table_text().splitlines(keepends=True)
    parts = "".join(lines[:40]), "".join(lines[40:90])

    def read() -> str:
        try:
            recording = open_recording(path)
            chunks = [item for item in recording.items() if isinstance(item, Chunk)]
        except RtdeconvError as error:
            return str(error)
        return repr([(chunk.data.tolist(), chunk.stamps.tolist()) for chunk in chunks])

    def case(rng: random.Random) -> None:
        style = rng.choice([",.", ";,", "\t.", " ."])
        head, body = (part.translate(str.maketrans(",.", style)).encode() for part in parts)
        path.write_bytes(head.replace(b" (", b"(") + damage(body, rng))
        found = read()
        with patch.object(text_blocks, "_parse", lambda *_: None):
            assert found == read()
        if not found.startswith("["):
            raise RtdeconvError(found)

    return case


TARGETS = tables, table_bodies, layouts, events, arrays, descriptions, xdf, xdf_cuts
