"""What comes over the network."""

import json
import random
import threading
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.sax.saxutils import escape

import numpy as np
import zmq

from fuzzing.damage import Case, damage, damaged_json
from fuzzing.recordings import SETTINGS, short_run
from rtdeconv import RtdeconvError, deconvolve
from rtdeconv.acq.archive import Archive
from rtdeconv.acq.daemon import Daemon, Plan
from rtdeconv.acq.stopping import StopRules
from rtdeconv.base.condition import Condition
from rtdeconv.base.items import Chunk, Stream
from rtdeconv.base.labels import NOTE_PREFIX
from rtdeconv.base.notes import class_entries
from rtdeconv.pipeline.pipeline import Pipeline
from rtdeconv.pipeline.settings import Settings
from rtdeconv.wire import messages, response
from rtdeconv.wire.control import ControlServer
from rtdeconv.wire.publisher import Publisher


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


def notes(folder: Path, _: ExitStack) -> Case:
    """The engine's description and notes, and amplitudes in markers, as far as the message."""
    classes = class_entries(
        {"a": Condition("click", "left", -40, "dBFS"), "b": Condition("1000Hz")}
    )
    said = [
        {"kind": "change", "playing": True, "classes": classes[::-1], "from_stimulus": 3},
        {"kind": "classes", "playing": False, "classes": classes},
        {"kind": "dropout", "start": 0.3, "stop": 0.4, "cause": "late", "asked": True},
    ]
    layout = "double64", ("Cz",), ("uV",), ("",)
    eeg = Stream(1, "eeg", "EEG", 100.0, *layout, role="eeg", exact=True)
    markers = Stream(2, "m", "Markers", 0.0, "string", ("m",), ("",), ("",), role="markers")
    settings, samples = Settings.build(plain=True, tmax=0.03), np.sin(np.arange(70.0) ** 2)[None]

    def case(rng: random.Random) -> None:
        texts = [
            json.dumps(classes).encode(),
            json.dumps(note := rng.choice(said)).encode(),
            b"0.7",
        ]
        which = rng.choice([0, 1, 1, 1, 2])
        texts[which] = damaged_json([classes, note, 0.7][which], rng)
        promised, body, amplitude = (each.decode(errors="replace") for each in texts)
        own = f"<stimuli>1</stimuli><classes>{escape(promised)}</classes>"
        xml = f"<info><desc><rtdeconv>{own}</rtdeconv></desc></info>"
        sent = ["a", "b", NOTE_PREFIX + body, f"a {NOTE_PREFIX}amplitude={amplitude}", "b"]
        pipeline = Pipeline(settings)
        items = eeg, replace(markers, xml=xml, exact=True)
        stamps = np.array([0.05, 0.14, 0.2, 0.5, 0.61])
        items += Chunk(2, np.array([sent], object), stamps), Chunk(1, samples, np.arange(70) / 100)
        told = [notice for item in items for notice in pipeline.feed(item)] + pipeline.finish()
        messages.encode(pipeline.status())
        messages.encode(*response.pack(pipeline.snapshot().solve()))
        if any(notice.kind == "marker-note" for notice in told):
            raise RtdeconvError("The note cannot be read.")

    return case


TARGETS = notes, responses, daemon_requests
