"""The operator's terminal: progress out, and typed commands in."""

import os
import re
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

from rich.console import Console
from rich.text import Text

from rtdeconv.acq.terminal import Terminal
from rtdeconv.base.errors import InputError, RtdeconvError
from rtdeconv.base.finding import Finding
from rtdeconv.base.items import Notice
from rtdeconv.base.text import plain, suggest
from rtdeconv.base.units import roughly
from rtdeconv.session.strategy import DONE, PLAYING, SKIPPED
from rtdeconv.wire.client import Client

HELP = (
    "Enter starts, pauses and resumes. You can also type: skip [LABEL], repeat LABEL, "
    "add [SOUND] [EAR] LEVEL, stop."
)
_COMMANDS = ("start", "pause", "resume", "skip", "repeat", "add", "stop")
_ADDITION = re.compile(
    r"(?:(?P<sound>.+?) +)??(?:(?P<ear>left|right|both) +)?(?P<level>[-+−]?[\d.,]+ *(?:db.*)?)",
    re.IGNORECASE,
)
_MOST_NAMED = 4  # playing classes in a line of progress


def progress_line(status: dict[str, Any]) -> str:
    steps, findings = status["steps"], status["thresholds"]
    parts = [status["state"], "{}:{:02d}".format(*divmod(int(status["elapsed"]), 60))]
    if findings:
        known = sum(finding["status"] != "searching" for finding in findings)
        parts.append(f"{known} of {len(findings)} thresholds")
    else:
        ended = sum(step["state"] in (DONE, SKIPPED) for step in steps)
        parts.append(f"{ended} of {len(steps)} done")
    playing = [step["label"] for step in steps if step["state"] == PLAYING]
    if playing and status["state"] == "running":
        few = len(playing) <= _MOST_NAMED
        parts.append(", ".join(playing) if few else f"{len(playing)} classes")
    if status["time_left"] and status["state"] == "running":
        parts.append(f"{roughly(status['time_left'])} left")
    return plain(" | ".join(filter(None, [*parts, status["message"]])))


def result_lines(record: dict[str, Any]) -> list[str]:
    """What a visit has found: its thresholds, or else its steps."""
    if record["thresholds"]:
        return [plain(str(Finding.from_dict(each))) for each in record["thresholds"]]
    width = max((len(step["label"]) for step in record["steps"]), default=0)
    words = {SKIPPED: "skipped", DONE: "done"}
    return [
        plain(
            f"{step['label']:<{width}}  {step['seconds']:5.0f} s  "
            f"{step['outcome'] or words.get(step['state'], 'not finished')}"
        )
        for step in record["steps"]
    ]


class SessionTerminal(Terminal):
    """Prints lines and redraws none, which would wipe out what the operator is typing."""

    def __init__(self) -> None:
        super().__init__(Console(highlight=False, force_interactive=False))

    def _line(self, status: dict[str, Any]) -> Text:
        return Text(progress_line(status))

    def _gist(self, status: dict[str, Any]) -> tuple[object, float]:
        message = re.sub(r"\d%", "", status["message"])  # a line for each tenth of the way
        return (status["state"], message), status["elapsed"]


def read_command(line: str, running: bool) -> tuple[str, dict[str, str]]:
    """A typed line as a command and its arguments."""
    word, _, rest = " ".join(line.split()).partition(" ")
    command, rest = word.lower() or ("pause" if running else "start"), rest.strip("\"'")
    if command not in _COMMANDS:
        raise InputError(f"That is no command.{suggest(command, _COMMANDS)} {HELP}")
    if command != "add":
        return command, {"label": rest} if rest else {}
    if not (parts := _ADDITION.fullmatch(rest[:200])):
        raise InputError("Write it like: add -55dBFS, add left 30 or add 1000Hz left 30dBnHL.")
    return command, {name: text for name, text in parts.groupdict().items() if text}


def take_typing(address: str, tell: Callable[[Notice], None]) -> None:
    """From now on, send each line of standard input to the session at `address`."""

    def work() -> None:
        with suppress(OSError, ValueError):  # there is no standard input
            for line in _typed_lines():
                try:
                    with Client(control=address) as session:
                        running = session.request("status")["wanted"]
                        command, arguments = read_command(line, running)
                        session.request(command, timeout=30.0, **arguments)
                except (RtdeconvError, TimeoutError) as error:
                    tell(Notice("refused", str(error)))

    threading.Thread(target=work, name="typing", daemon=True).start()


def _typed_lines() -> Iterator[str]:
    # On Windows a pending read of a pipe blocks the loading of DLLs, and a console's does not.
    if sys.platform == "win32" and not os.isatty(0):
        return
    # Python cannot exit while a thread reads its buffered standard input.
    waiting, encoding = b"", os.device_encoding(0) or "utf-8"
    while True:
        while _in_background():
            time.sleep(0.5)
        if not (more := os.read(0, 4096)):
            return
        *lines, waiting = (waiting[-4096:] + more).split(b"\n")
        yield from (line.decode(encoding, "replace") for line in lines)


def _in_background() -> bool:
    """A job in the background that reads its terminal is suspended."""
    if sys.platform == "win32":
        return False
    try:
        return os.tcgetpgrp(0) != os.getpgrp()
    except OSError:  # not a terminal
        return False
