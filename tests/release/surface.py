"""What programs can lean on: flags, Python names, and the shapes of messages.

Each function describes the rtdeconv that is imported. `scripts/lock_release.py` stores the
descriptions of a release, and the tests compare today's with them.
"""

import dataclasses
import inspect
import json
from contextlib import ExitStack, contextmanager

import click
import zmq

import rtdeconv
from rtdeconv.cli import COMMANDS, group
from rtdeconv.core.estimate import Peak
from rtdeconv.core.options import Options
from tests.support import Command, free_address, wait_for

ENGINE_REQUESTS = [
    {"command": "status"},
    {"command": "stop"},
    {"command": "set", "level": -45, "ear": "left", "intervals": "20-40ms", "label": "soft"},
    {"command": "start"},
]
DAEMON_REQUESTS = [
    {"command": "latest"},
    {"command": "solve"},
    {"command": "save", "name": "saved.npz", "block": "1"},
    {"command": "block", "name": "second"},
    {"command": "latest", "block": "1"},
    {"command": "pause"},
    {"command": "reset"},
    {"command": "set", "reject": 80, "interval": 0.2, "stop_detection": False},
    {"command": "set", "stop_noise": 1e-6, "stop_count": 10**6, "stop_time": 1000},
    {"command": "resume"},
    {"command": "status"},
    {"command": "no-such-command"},
]


def flags():
    """For each command, its arguments, and whether each flag is a switch, repeats or chooses."""
    found = {}
    for name in COMMANDS:
        for parameter in group.get_command(None, name).params:
            traits = [kind for kind in ("is_flag", "multiple") if getattr(parameter, kind, False)]
            if isinstance(parameter.type, click.Choice):
                traits += [f"choice {choice}" for choice in parameter.type.choices]
            for flag in parameter.opts + parameter.secondary_opts:
                found[f"{name} {flag}"] = traits
    return found


def _parameters(function):
    return [
        str(p.replace(annotation=p.empty)) for p in inspect.signature(function).parameters.values()
    ]


def python_names():
    """Every public name, with the parameters of those that can be called."""
    homes = {"rtdeconv": rtdeconv, "stim": rtdeconv.stim, "reference": rtdeconv.reference}
    found = {f"option {f.name}={f.default!r}": [] for f in dataclasses.fields(Options)}
    found |= {f"peak.{f.name}": [] for f in dataclasses.fields(Peak)}
    for home, module in homes.items():
        for name in module.__all__:
            value = getattr(module, name)
            found[f"{home}.{name}"] = _parameters(value) if inspect.isfunction(value) else []
            if inspect.isclass(value) and not issubclass(value, Exception):
                found[f"{home}.{name}"] = (
                    [] if dataclasses.is_dataclass(value) else _parameters(value)
                )
                members = {**getattr(value, "__dataclass_fields__", {}), **vars(value)}
                for key, member in members.items():
                    if not key.startswith("_"):
                        called = inspect.isfunction(member)
                        found[f"{home}.{name}.{key}"] = _parameters(member) if called else []
    return found


def shape(value, path=""):
    """The type of everything in a JSON value, by its path. A null has none."""
    if isinstance(value, dict):
        found = {path: "object"}
        for key, item in value.items():
            if key == "arrays":
                found |= {
                    f"{path}/[{a['name']}]": f"{a['dtype']} {len(a['shape'])}-d" for a in item
                }
            elif key not in ("notices", "faults", "details"):  # these differ from run to run
                found |= shape(item, f"{path}/{key}")
        return found
    if isinstance(value, list):
        return {path: "list"} | (shape(value[0], f"{path}/0") if value else {})
    kinds = {bool: "boolean", int: "number", float: "number", str: "string"}
    return {path: kinds.get(type(value))}


@contextmanager
def _socket(kind, address):
    with zmq.Context.instance().socket(kind) as socket:
        socket.linger, socket.rcvtimeo = 0, 60_000
        socket.connect(address)
        yield socket


def _ask(address, request):
    with _socket(zmq.REQ, address) as socket:
        socket.send_json(request)
        return json.loads(socket.recv_multipart()[0])


def _next(address, topic, wanted=lambda header: True, then=lambda: None):
    with _socket(zmq.SUB, address) as socket:
        socket.subscribe(topic)
        while True:
            then()
            if socket.poll(500):
                frames = socket.recv_multipart()
                if wanted(json.loads(frames[1])):
                    return frames


def converse(folder, name, *more_flags):
    """Run an engine, a subject and a daemon in `folder`, and talk to them with bare sockets.

    Returns the shape of each kind of message, and the frames of one response.
    """
    publish, daemon, engine = free_address(), free_address(), free_address()
    with ExitStack() as stack:
        markers = ["--markers", f"{name}-stim"]
        stim = ["--silent", "--name", markers[1], "--control", engine, "--level", "-40"]
        subject = [
            "--name",
            name,
            "--sfreq",
            500,
            "--noise",
            0.5,
            "--channels",
            2,
            "--threshold",
            -20,
        ]
        run = ["--eeg", name, "--preset", "mlr", "--publish", publish, "--control", daemon]
        stack.enter_context(Command("stim", *stim))
        stack.enter_context(Command("simulate", *markers, *subject))
        process = stack.enter_context(Command("run", *markers, *run, *more_flags, cwd=folder))
        response = _next(publish, b"response/", lambda header: header["peaks"])
        messages = {
            "response/": json.loads(response[1]),
            "status/": json.loads(_next(publish, b"status/")[1]),
        }
        event = _next(
            publish, b"event/", then=lambda: _ask(daemon, {"command": "set", "interval": 1})
        )
        messages["event/"] = json.loads(event[1])
        for address, requests in (engine, ENGINE_REQUESTS), (daemon, DAEMON_REQUESTS):
            for request in requests:
                side = "engine" if address == engine else "daemon"
                messages[f"{side} {json.dumps(request)}"] = _ask(address, request)
        wait_for(lambda: _ask(daemon, {"command": "status"})["result"]["events"] > 40, "events")
        messages["daemon stop"] = _ask(daemon, {"command": "stop"})
        assert process.wait() == 0, process.output
    shapes = {key: shape(header) | {"ok": header.get("ok")} for key, header in messages.items()}
    # The classes and peaks of one moment are not part of a shape.
    passing = ("/analysis/events/", "/peaks/0")
    for key, found in shapes.items():
        if key != "response/":
            shapes[key] = {k: v for k, v in found.items() if not k.startswith(passing)}
    return shapes, response
