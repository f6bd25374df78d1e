"""Parameter types and signal handling that the commands share."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import click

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


def _positive_time(text: str) -> float:
    seconds = parse_time(text)
    if seconds <= 0:
        raise InputError(f"{text!r} must be more than zero.")
    return seconds


TIME = Parsed("time", parse_time)
DURATION = Parsed("time", _positive_time)
TIME_RANGE = Parsed("range", parse_time_range)


@contextmanager
def stop_on_signal() -> Iterator[threading.Event]:
    """An event that SIGINT, SIGTERM and Windows' Ctrl-Break set, in place of ending the process."""
    stop = threading.Event()
    numbers = [getattr(signal, n) for n in ("SIGINT", "SIGTERM", "SIGBREAK") if hasattr(signal, n)]

    def handle(*_: object) -> None:
        # The interrupted thread may hold the event's lock, so another thread must set it.
        threading.Thread(target=stop.set, daemon=True).start()

    before = {number: signal.signal(number, handle) for number in numbers}
    try:
        yield stop
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
