"""Feed damaged input to every parser that rtdeconv has of its own.

    python scripts/fuzz.py --cases 20000
    python scripts/fuzz.py xdf --seed 1234 --cases 1      # repeat one finding

A parser may accept its input or raise `RtdeconvError`. Any other exception, any warning, and a
broken promise (such as a level above the ceiling) is a finding. Everything stays on 127.0.0.1.
"""

import json
import os
import random
import re
import sys
import tempfile
import threading
import time
import traceback
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import click
import numpy as np
import zmq

from rtdeconv import RtdeconvError, deconvolve
from rtdeconv.acq.archive import Archive
from rtdeconv.acq.daemon import Daemon, Plan
from rtdeconv.acq.stopping import StopRules
from rtdeconv.base.description import parse_stream, stream_element, to_xml
from rtdeconv.base.items import Action, Item
from rtdeconv.base.lsl import write_loopback_config
from rtdeconv.cli import run
from rtdeconv.cli.analysis import given_settings
from rtdeconv.cli.planning import Wishes, make_plan
from rtdeconv.files.reader import open_recording
from rtdeconv.files.xdf_items import Encoder, file_header
from rtdeconv.pipeline.offline import analyse_file
from rtdeconv.pipeline.pipeline import Pipeline
from rtdeconv.pipeline.settings import Settings
from rtdeconv.session.conductor import Conductor
from rtdeconv.session.console import read_command
from rtdeconv.session.folder import SessionFolder
from rtdeconv.sim.rig import Rig
from rtdeconv.sim.subject import Subject
from rtdeconv.stim.calibration import read_calibration
from rtdeconv.stim.cards import SilentCard
from rtdeconv.stim.classes import Choices
from rtdeconv.stim.engine import Engine
from rtdeconv.stim.levels import parse_level
from rtdeconv.stim.program import Setup
from rtdeconv.stim.sequence_file import read_sequence
from rtdeconv.stim.sequences import parse_sequence
from rtdeconv.stim.waveforms import load_sound
from rtdeconv.wire import messages, response
from rtdeconv.wire.control import ControlServer, parse_request
from rtdeconv.wire.publisher import Publisher

Case = Callable[[random.Random], None]

NUMBERS = ["0", "-1", "1e-320", "1e308", "-1e308", "1e999", "nan", "inf", "9" * 30, "1,5", "1.2.3"]
PIECES = [*NUMBERS, *"\"',;\t\n\r#[]{}<>&=\\/ µ²٣\0\ufeff", "\n\n", "ms", "true", "9" * 5000]
VALUES = [None, True, False, 0, -1, 1, 0.5, 1e-320, 1e308, -1e308, 2**31, 10**400, "", " ", "nan"]
VALUES += ["auto", "off", "\ud800", "\0", "\x1b[2J", "../a.npz", "a" * 5000, "0dBFS", "1e9ms"]
VALUES += [[], [[]], [0, 0], [1e308, -1], ["a", None], {}, {"a": {}}]
SETTINGS = Settings.build("mlr", tmax=0.06)


def damage(content: bytes, rng: random.Random) -> bytes:
    """A few changes of bytes, words and lines."""
    data = bytearray(content)
    for _ in range(rng.choice([1, 1, 2, 3, 8])):
        at = int(
            len(data) * rng.random() ** rng.choice([1, 3])
        )  # headers get more than their share
        kind, size = rng.randrange(7), rng.choice([1, 2, 8, 40, 400])
        if kind == 0:
            data[at : at + size] = (
                rng.randbytes(size) if size < 9 else bytes([rng.choice(b"\0\xff")]) * size
            )
        elif kind == 1:
            del data[at : at + size]
        elif kind == 2:
            data[at:at] = data[at : at + size] * rng.choice([1, 30])
        elif kind == 3 and rng.random() < 0.3:
            del data[at:]
        elif kind == 4 and (word := re.compile(rb"[-\w.]+").search(data, at)):
            data[word.start() : word.end()] = rng.choice(NUMBERS).encode()
        elif kind == 5:
            data[at : at + 1] = bytes([rng.choice(b"0123456789\x01\x04\x08\x7f\xf0")])
        else:
            data[at : at + rng.randrange(2)] = rng.choice(PIECES).encode()
    return bytes(data)


def swap(value: Any, rng: random.Random) -> Any:
    """A JSON value with one part of it replaced or removed."""
    if not isinstance(value, dict | list) or not value or rng.random() < 0.1:
        return rng.choice(VALUES)
    value = value.copy()
    key = rng.choice(list(value) if isinstance(value, dict) else range(len(value)))
    if rng.random() < 0.15:
        del value[key]
    else:
        value[key] = swap(value[key], rng)
    return value


def damaged_json(value: Any, rng: random.Random) -> bytes:
    if rng.random() < 0.3:
        return damage(json.dumps(value).encode(), rng)
    return json.dumps(swap(value, rng)).encode()


def file_case(path: Path, contents: list[bytes], read: Callable[[Path], object]) -> Case:
    def case(rng: random.Random) -> None:
        path.write_bytes(damage(rng.choice(contents), rng))
        read(path)

    return case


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


def in_styles(text: str) -> list[bytes]:
    german = text.replace(",", ";").replace(".", ",")
    return [text.encode(), text.encode(), german.encode("utf-8-sig"), text.encode("utf-16")]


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


def sequences(folder: Path, _: ExitStack) -> Case:
    contents = [*in_styles("# a loop\ninterval_ms\n27.2\n36.8\n16.0\n"), b"20ms\n15ms\n0.03s\n"]
    return file_case(folder / "loop.csv", contents, read_sequence)


def calibrations(folder: Path, _: ExitStack) -> Case:
    reading = "[[reading]]\near = 'left'\nfrequency = 1000\ndbfs = -20\nspl = 84.2\n"
    text = f"version = 1\ndevice = 'a'\n{reading}[nhl]\nclick = 35\n1kHz = '25 dB'\n"
    return file_case(folder / "booth.toml", [text.encode()], read_calibration)


def protocols(folder: Path, _: ExitStack) -> Case:
    def read(path: Path) -> None:
        try:
            Settings.build(
                **given_settings(run.command.make_context("run", ["--protocol", str(path)]).params)
            )
        except click.UsageError as error:
            raise RtdeconvError(error.message) from None

    examples = sorted((Path(__file__).parents[1] / "rtdeconv" / "protocols").glob("*.toml"))
    contents = [re.sub(rb"(?m)^#.*\n", b"", path.read_bytes()) for path in examples]
    contents.append(b"[run]\ntmin = -0.1\nchannels = [1, 'Cz']\nsubspace = 40\nplain = false\n")
    return file_case(folder / "protocol.toml", contents, read)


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


def responses(folder: Path, _: ExitStack) -> Case:
    noise = np.random.default_rng(0).normal(size=(2, 4000))
    estimate = deconvolve(noise, np.arange(40) ** 2 * 2, 250, tmax=0.04, statistics=True)
    head, *frames = map(bytes, messages.encode(*response.pack(estimate)))
    peak = {"name": "V", "label": "1", "channel": 0, "latency": 0.006, "amplitude": 0.4}
    header = json.loads(head) | {"peaks": [peak | {"latency_stderr": 0, "amplitude_stderr": None}]}

    def case(rng: random.Random) -> None:
        hurt = [damage(frame, rng) if rng.random() < 0.02 else frame for frame in frames]
        found = messages.decode_header(damaged_json(header, rng))
        result = response.unpack(found, messages.decode_arrays(found, hurt))
        assert result.data.shape == (len(result.labels), len(result.channels), len(result.times))

    return case


class _NoDisplay:
    def notice(self, notice: object) -> None: ...
    def status(self, status: object) -> None: ...


def daemon_requests(folder: Path, stack: ExitStack) -> Case:
    """A running daemon, through its real socket."""
    publisher = stack.enter_context(Publisher("tcp://127.0.0.1:0"))
    control = stack.enter_context(ControlServer("tcp://127.0.0.1:0"))
    plan = Plan("fuzz-eeg", "fuzz-markers", rules=StopRules(action="pause"), folder=folder)
    daemon = Daemon(SETTINGS, plan, Archive(None, SETTINGS), publisher, control, _NoDisplay())
    for item in short_run():  # under ids that the daemon will not give out itself
        key = "id" if hasattr(item, "id") else "stream"
        daemon.put(replace(item, **{key: getattr(item, key) + 100}) if hasattr(item, key) else item)
    interrupt = threading.Event()
    thread = threading.Thread(target=daemon.run, args=[interrupt])
    thread.start()
    stack.callback(thread.join)
    stack.callback(interrupt.set)
    socket = stack.enter_context(stack.enter_context(zmq.Context()).socket(zmq.REQ))
    socket.rcvtimeo, socket.linger = 30_000, 0
    socket.connect(control.address)
    arguments: list[tuple[str, dict[str, Any]]] = [
        *((name, {"a": 1}) for name in ("status", "solve", "pause", "resume")),
        ("latest", {"block": "1"}),
        ("block", {"name": "b"}),
        ("save", {"name": "a.npz", "block": "1"}),
        ("set", {"reject": 40, "interval": 0.5}),
        ("set", {"stop_noise": 0.1, "stop_count": 9000}),
        ("set", {"stop_time": 600, "stop_detection": False}),
    ]

    def case(rng: random.Random) -> None:
        command, values = rng.choice(arguments)
        socket.send(damaged_json({"command": command, **values}, rng))
        reply = messages.load_json(socket.recv_multipart()[0])
        assert "unexpectedly" not in reply.get("error", ""), reply["error"]
        assert thread.is_alive() and daemon.error is None, daemon.error
        if "path" in reply:
            assert Path(reply["path"]).parent == folder
        if not reply["ok"]:
            raise RtdeconvError(reply["error"])

    return case


def engine_requests(folder: Path, _: ExitStack) -> Case:
    """No request makes the sound pass the ceiling."""
    choices = Choices(
        (load_sound("click", 48_000),), ("both",), (parse_level("-40"),), (parse_sequence("5-9ms"),)
    )
    changes: list[dict[str, Any]] = [
        {"level": -35, "ear": "left"},
        {"level": "-50dBFS", "label": "soft"},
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


def sessions(folder: Path, _: ExitStack) -> Case:
    """A protocol, a saved visit or a typed command never asks for a level over the ceiling."""
    stim = b'[stim]\near = ["left", "right"]\nlevel = -50\nmax-level = -30\n[session]\n'
    keys = [b'task = "series"\nuntil = "clear"\nstop-noise = "40nV"\norder = "interleaved"\n']
    keys += [b'task = "threshold"\nstep = 5\npatience = "2min"\n', b"stop-count = 200\n"]
    lines = [b"add click left -45dBFS", b"skip click left -50dBFS", b"repeat click left -50dBFS"]
    wishes, visits = Wishes(folder / "p.toml", "s01", silent=True), {}
    for each in keys:
        (folder / "p.toml").write_bytes(stim + each)
        (plan := make_plan(wishes, print)).strategy.advance(None)
        with SessionFolder(plan, folder) as visit:
            visits[visit.path] = visit.record

    def case(rng: random.Random) -> None:
        path, kind = rng.choice(list(visits)), rng.randrange(3)
        (folder / "p.toml").write_bytes(stim + damage(rng.choice(keys), rng))
        saved = damaged_json(visits[path], rng) if kind == 1 else json.dumps(visits[path]).encode()
        (path / "session.json").write_bytes(saved)
        plan = make_plan(Wishes(resume=path) if kind else wishes, lambda _: None)
        conductor = Conductor(plan, None, None, lambda _: None, float)
        if kind == 2:
            typed = damage(rng.choice(lines), rng).decode(errors="replace")
            command, arguments = read_command(typed, running=True)
            conductor.handle({"command": command, **arguments})
        json.dumps(conductor.record() | conductor.outlook(), allow_nan=False)
        assert all(condition.level <= -30 for condition in plan.strategy.advance(None))

    return case


TARGETS = {
    target.__name__: target
    for target in (
        *(tables, events, sequences, calibrations, protocols, descriptions, xdf, xdf_cuts),
        *(layouts, arrays, responses, daemon_requests, engine_requests, sessions),
    )
}


@dataclass
class Outcome:
    accepted: int = 0
    refused: int = 0
    slowest: float = 0.0  # seconds
    findings: dict[str, str] = field(default_factory=dict)  # the first seed for each place


@contextmanager
def prepared(name: str) -> Iterator[Case]:
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack, warnings.catch_warnings():
        warnings.simplefilter("error")
        yield TARGETS[name](Path(folder), stack)


def fuzz(name: str, seeds: range) -> Outcome:
    outcome = Outcome()
    with prepared(name) as case:
        for seed in seeds:
            began = time.perf_counter()
            try:
                case(random.Random(seed))
                outcome.accepted += 1
            except RtdeconvError:
                outcome.refused += 1
            except Exception as error:
                frames = traceback.extract_tb(error.__traceback__)
                frame = [f for f in frames if "site-packages" not in f.filename][-1]
                place = f"{Path(frame.filename).name}:{frame.lineno} {type(error).__name__}"
                outcome.findings.setdefault(place, f"--seed {seed}: {ascii(str(error))[:200]}")
            outcome.slowest = max(outcome.slowest, time.perf_counter() - began)
    return outcome


@click.command(help=__doc__)
@click.argument("targets", nargs=-1, type=click.Choice(list(TARGETS)))
@click.option("--cases", default=2000, show_default=True, help="For each target.")
@click.option("--seed", default=0, help="Of the first case.")
def main(targets: tuple[str, ...], cases: int, seed: int) -> None:
    found = False
    with tempfile.TemporaryDirectory() as folder:
        os.environ["LSLAPICFG"] = str(write_loopback_config(Path(folder)))
        for name in targets or TARGETS:
            outcome = fuzz(name, range(seed, seed + cases))
            print(
                f"{name}: {outcome.accepted} accepted, {outcome.refused} refused, "
                f"{len(outcome.findings)} findings, slowest {outcome.slowest:.2f} s",
                flush=True,
            )
            for place, finding in outcome.findings.items():
                print(f"    {place}, {finding}")
            found = found or bool(outcome.findings)
    sys.exit(found)


if __name__ == "__main__":
    main()
