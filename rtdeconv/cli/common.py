"""Parameter types and signal handling that the commands share."""

import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import click
from click.core import ParameterSource

from rtdeconv.base.declare import Time
from rtdeconv.base.errors import InputError
from rtdeconv.base.units import parse_time, parse_time_range


class Parsed(click.ParamType):
    """A parameter read by a function that raises `InputError`."""

    def __init__(self, name: str, parse: Callable[[str], Any]) -> None:
        self.name = name
        self._parse = parse

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        text = ",".join(map(str, value)) if isinstance(value, list | tuple) else str(value)
        try:
            return self._parse(text)
        except InputError as error:
            self.fail(str(error), param, ctx)


SOUND_FILES = (".wav", ".flac", ".ogg", ".opus", ".mp3", ".aif", ".aiff")
TIME = Parsed("time", parse_time)
DURATION = Parsed("time", lambda text: Time().check("It", parse_time(text)))
TIME_RANGE = Parsed("range", parse_time_range)


def warn(message: str) -> None:
    click.echo(f"Warning: {message}", err=True)


def typed(name: str) -> bool:
    """Whether a flag is from the command line, and not from a protocol or a default."""
    return click.get_current_context().get_parameter_source(name) is ParameterSource.COMMANDLINE


@contextmanager
def on_signal(handle: Callable[..., Any]) -> Iterator[None]:
    """Have SIGINT, SIGTERM and Windows' Ctrl-Break call `handle`."""
    numbers = [getattr(signal, n) for n in ("SIGINT", "SIGTERM", "SIGBREAK") if hasattr(signal, n)]
    before = {number: signal.signal(number, handle) for number in numbers}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


@contextmanager
def stop_on_signal() -> Iterator[threading.Event]:
    """An event that those signals set, in place of ending the process."""
    stop = threading.Event()
    # The interrupted thread may hold the event's lock, so another thread must set it.
    with on_signal(lambda *_: threading.Thread(target=stop.set, daemon=True).start()):
        yield stop


def end_on_hangup(stack: ExitStack) -> None:
    """Closing the terminal must not lose the result. Under nohup, the run goes on."""
    if sys.platform != "win32" and signal.getsignal(signal.SIGHUP) == signal.SIG_DFL:
        signal.signal(signal.SIGHUP, signal.getsignal(signal.SIGTERM))
        stack.callback(signal.signal, signal.SIGHUP, signal.SIG_DFL)
