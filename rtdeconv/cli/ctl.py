"""``rtdeconv ctl``: one command to the daemon or the stimulus engine."""

import json
from pathlib import Path
from typing import Any

import click

from rtdeconv.base.errors import InputError, RtdeconvError
from rtdeconv.base.units import parse_time
from rtdeconv.cli.common import DURATION
from rtdeconv.cli.security import client_security_options

# The argument that may be given without its name.
_BARE = {"block": "name", "save": "name", "latest": "block", "keygen": "name"}
_TEXTS = ("name", "block", "label", "template")  # a block called 60 is still text
_TIMES = ("interval", "stop_time")


def _value(key: str, text: str) -> Any:
    from rtdeconv.wire.messages import load_json

    if key in _TEXTS:
        return text
    word = text.strip().lower()
    if word in ("null", "none", "off"):
        return False if key in ("stop_detection", "stop_decision") else None
    if word in ("true", "false", "on"):
        return word != "false"
    if key in _TIMES:
        return parse_time(text)
    try:
        return load_json(f'{{"value": {text}}}'.encode(errors="replace"))["value"]
    except InputError:
        return text


def _arguments(name: str, words: tuple[str, ...]) -> dict[str, Any]:
    arguments: dict[str, Any] = {}
    for word in words:
        key, equals, text = word.partition("=")
        if not equals and name in _BARE:
            key, text = _BARE[name], word
        elif not (equals and key):
            raise InputError(f"Write {word!r} as NAME=VALUE, as in: rtdeconv ctl set reject=40")
        key = key.replace("-", "_")
        if key in arguments:
            raise InputError(f"{key!r} is given twice. Put quotes around a value with spaces.")
        if key in ("command", "timeout"):
            raise InputError(f"{key!r} is not an argument of any command.")
        arguments[key] = _value(key, text)
    return arguments


def _printable(text: str) -> str:
    """Names come from streams, so control characters are written as JSON escapes."""
    return "".join(c if c.isprintable() or c == "\n" else json.dumps(c)[1:-1] for c in text)


def _show(reply: dict[str, Any], traces: bool) -> str:
    from rtdeconv.wire.messages import dump_json
    from rtdeconv.wire.response import pack

    if (estimate := reply.pop("estimate", None)) is not None:
        arrays = pack(estimate)[1] | {"times": estimate.times}
        reply |= {n: a for n, a in arrays.items() if traces or (a.ndim < 3 and n != "times")}
    reply.pop("arrays", None)
    return _printable(json.dumps(json.loads(dump_json(reply)), indent=2, ensure_ascii=False))


@click.command()
@click.argument("name", metavar="COMMAND")
@click.argument("words", nargs=-1, metavar="[NAME=VALUE]...")
@click.option(
    "--control",
    metavar="ADDRESS",
    default="tcp://127.0.0.1:5556",
    show_default=True,
    help="The control address of the daemon or the stimulus engine.",
)
@click.option("--timeout", type=DURATION, default=30, show_default=True, help="Wait for the reply.")
@click.option("--traces", is_flag=True, help="Print the traces of `latest` and `solve` too.")
@client_security_options
def command(
    name: str, words: tuple[str, ...], control: str, timeout: float, traces: bool, **keys: Any
) -> None:
    """Send a command to the daemon or the stimulus engine, and print the reply as JSON.

    \b
    Daemon:  status, latest [BLOCK], solve, pause, resume, reset, block NAME,
             set reject=40 interval=500ms, save [FILE], stop
    Engine:  status, start, stop, set level=-50 ear=left intervals=15-30ms label=TEXT
    Keys:    keygen NAME writes NAME.key and NAME.key_secret

    For control from another machine, make a key pair on each side and swap the .key files. Start
    the daemon or engine with --secret-key and --allow, and use --secret-key and --server-key here.
    """
    from rtdeconv.wire.client import Client
    from rtdeconv.wire.keys import write_keys

    arguments = _arguments(name, words)
    if name == "keygen":
        if list(arguments) != ["name"] or not arguments["name"]:
            raise InputError("Name the key pair, as in: rtdeconv ctl keygen booth")
        public, secret = write_keys(Path(arguments["name"]))
        click.echo(f"Public key, for the other side: {public}\nSecret key, to keep here: {secret}")
        return
    with Client(control=control, **keys) as client:
        try:
            reply = client.request(name, timeout=timeout, **arguments)
        except RtdeconvError as error:
            raise RtdeconvError(_printable(str(error))) from None
    click.echo(_show(reply, traces))
