"""A stimulus engine, a virtual subject and a daemon as real processes on this machine."""

import os
import re
import tempfile
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Self, TypeVar

from rtdeconv.base.errors import RtdeconvError
from rtdeconv.base.lsl import write_loopback_config
from rtdeconv.cli.children import Child
from rtdeconv.wire.client import Client

_T = TypeVar("_T")
_ANY_PORT = "tcp://127.0.0.1:0"
_ADDRESS = r"(tcp://[\d.]+:\d+)\D"
_PATIENCE = 90.0  # s for a process to come up; a first start compiles its libraries


class Interrupted(RtdeconvError):
    """The caller's `stop` event was set while the booth was starting."""


class VirtualBooth:
    """Runs its processes in an LSL session of their own, on 127.0.0.1, and ends them on exit.

    Attributes
    ----------
    daemon, engine : Client
        Connected by `start`.
    """

    daemon: Client
    engine: Client

    def __init__(self, stop: threading.Event | None = None) -> None:
        self._stop = stop or threading.Event()
        self._children: list[Child] = []
        self._stack = ExitStack()

    def __enter__(self) -> Self:
        folder = tempfile.TemporaryDirectory(prefix="rtdeconv-", ignore_cleanup_errors=True)
        self._folder = Path(self._stack.enter_context(folder))
        self._env = os.environ | {"LSLAPICFG": str(write_loopback_config(self._folder))}
        return self

    def __exit__(self, *_: object) -> None:
        with self._stack:
            for child in self._children:
                child.ask_to_stop()

    def start(
        self,
        stim: Sequence[object] = (),
        simulate: Sequence[object] = (),
        run: Sequence[object] = (),
        default_ports: bool = False,
    ) -> None:
        """Start the three commands with these flags, and wait until all are connected.

        The engine is left paused. With `default_ports`, the daemon takes its usual ports if it can.
        """
        engine = self.spawn("stim", "--paused", "--control", _ANY_PORT, *stim)
        subject = self.spawn("simulate", *simulate)
        any_ports = ("--publish", _ANY_PORT, "--control", _ANY_PORT)
        self._run = self.spawn("run", *(() if default_ports else any_ports), *run)
        where = f"Publishing on {_ADDRESS}.*?{_ADDRESS}"
        try:
            publish, control = self.expect(self._run, where).groups()
        except RtdeconvError:
            if self._run.code is None or "already in use" not in self._run.output:
                raise
            self._children.remove(self._run)
            self._run = self.spawn("run", *any_ports, *run)
            publish, control = self.expect(self._run, where).groups()
        self.daemon = self._stack.enter_context(Client(publish, control))
        control = self.expect(engine, f"Taking commands at {_ADDRESS}")[1]
        self.engine = self._stack.enter_context(Client(control=control))
        self.expect(subject, "Listening to")
        self.wait(self._daemon_is_running, "the daemon to find its streams", self._run)

    def spawn(self, *arguments: object) -> Child:
        """Start one more command in the booth."""
        child = Child(arguments, self._folder, self._env)
        self._stack.callback(child.close)
        self._children.append(child)
        return child

    def expect(self, child: Child, pattern: str) -> re.Match[str]:
        """Wait for `child` to print something."""
        return self.wait(lambda: re.search(pattern, child.output), f"{child.name} to start", child)

    @property
    def daemon_stopped(self) -> bool:
        """Whether the daemon has ended cleanly, as after a ``stop`` command."""
        return self._run.code == 0

    def check(self) -> None:
        """Raise if a process has ended, other than a daemon that was told to."""
        for child in self._children:
            if child.code is not None and not (child is self._run and self.daemon_stopped):
                raise child.failure()

    def _daemon_is_running(self) -> bool:
        try:
            return self.daemon.receive_status(timeout=0.1)["state"] == "running"
        except TimeoutError:
            return False

    def wait(self, condition: Callable[[], _T | None], what: str, child: Child | None = None) -> _T:
        """Poll `condition` while watching the processes; on a time-out, quote `child`."""
        deadline = time.monotonic() + _PATIENCE
        while not (value := condition()):
            if self._stop.wait(0.05):
                raise Interrupted("Stopped before anything was recorded.")
            self.check()
            if time.monotonic() > deadline:
                said = f" Its last output was:\n{child.output[-1000:]}" if child else ""
                raise RtdeconvError(f"Waited {_PATIENCE:g} s in vain for {what}.{said}")
        return value
