"""A stimulus engine, a daemon and their companions as real processes on this machine."""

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
from rtdeconv.session.children import Child
from rtdeconv.wire.client import Client

_T = TypeVar("_T")
ANY_PORT = "tcp://127.0.0.1:0"
_ADDRESS = r"(tcp://\S+:\d+|ipc://\S+?)[.,]\s"
_PATIENCE = 90.0  # s for a process to come up; a first start compiles its libraries


class Interrupted(RtdeconvError):
    """The caller's `stop` event was set while the booth was starting."""


class Booth:
    """Starts commands as children, and ends them on exit.

    Parameters
    ----------
    logs : Path, optional
        The folder for their output; by default a temporary one.
    confined : bool
        Put them in an LSL session of their own on 127.0.0.1, not under the user's configuration.

    Attributes
    ----------
    daemon, engine : Client
        Connected by `connect`.
    """

    daemon: Client
    engine: Client

    def __init__(
        self, stop: threading.Event | None = None, logs: Path | None = None, confined: bool = False
    ) -> None:
        self._stop = stop or threading.Event()
        self._logs, self._confined = logs, confined
        self._children: list[Child] = []
        self._stack = ExitStack()

    def __enter__(self) -> Self:
        if self._logs is None:
            folder = tempfile.TemporaryDirectory(prefix="rtdeconv-", ignore_cleanup_errors=True)
            self._logs = Path(self._stack.enter_context(folder))
        self._folder, self._env = self._logs, dict(os.environ)
        if self._confined:
            self._env["LSLAPICFG"] = str(write_loopback_config(self._folder))
        return self

    def __exit__(self, *_: object) -> None:
        with self._stack:
            for child in self._children:
                child.ask_to_stop()

    def connect(
        self, stim: Sequence[object], run: Sequence[object], default_ports: bool = False
    ) -> None:
        """Start the engine and the daemon with these flags, and wait for their sockets.

        With `default_ports`, the daemon takes its usual ports if it can.
        """
        self.engine_process = self.spawn("stim", "--control", ANY_PORT, *stim)
        any_ports = ("--publish", ANY_PORT, "--control", ANY_PORT)
        self.daemon_process = self.spawn("run", *(() if default_ports else any_ports), *run)
        where = f"Publishing on {_ADDRESS}.*?{_ADDRESS}"
        try:
            publish, control = self.expect(self.daemon_process, where).groups()
        except RtdeconvError:
            failed = self.daemon_process
            if failed.code is None or "already in use" not in failed.output:
                raise
            self._children.remove(failed)
            self.daemon_process = self.spawn("run", *any_ports, *run)
            publish, control = self.expect(self.daemon_process, where).groups()
        self.daemon = self._stack.enter_context(Client(publish, control))
        control = self.expect(self.engine_process, f"Taking commands at {_ADDRESS}")[1]
        self.engine = self._stack.enter_context(Client(control=control))

    def spawn(self, *arguments: object) -> Child:
        """Start one more command in the booth."""
        child = Child(arguments, self._folder, self._env)
        self._stack.callback(child.close)
        self._children.append(child)
        return child

    def show(self, *flags: object, browser: bool) -> str:
        """Start the daemon's page, and return the line that gives its address."""
        addresses = "--publish", self.daemon.address, "--control", self.daemon.control
        quiet = () if browser else ("--no-browser",)
        page = self.spawn("dashboard", *addresses, *flags, "--port", 0, *quiet)
        return self.expect(page, r"(Dashboard: \S+)\s")[1]

    def expect(self, child: Child, pattern: str) -> re.Match[str]:
        """Wait for `child` to print something."""
        return self.wait(lambda: re.search(pattern, child.output), f"{child.name} to start", child)

    @property
    def daemon_stopped(self) -> bool:
        """Whether the daemon has ended cleanly, as after a ``stop`` command."""
        return self.daemon_process.code == 0

    def end_daemon(self) -> None:
        """Stop the daemon, by force if need be, while its streams are still there."""
        for child in self._children:
            if child.name == "rtdeconv run":
                child.close()

    def check(self) -> None:
        """Raise if a process has ended, other than a daemon that was told to."""
        for child in self._children:
            if child.code is not None and not (child.code == 0 and child is self.daemon_process):
                raise child.failure()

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


class VirtualBooth(Booth):
    """A confined booth with a virtual subject in it."""

    def __init__(self, stop: threading.Event | None = None) -> None:
        super().__init__(stop, confined=True)

    def start(
        self,
        stim: Sequence[object] = (),
        simulate: Sequence[object] = (),
        run: Sequence[object] = (),
        default_ports: bool = False,
    ) -> None:
        """Start the three commands with these flags, and wait until all are connected.

        The engine is left paused.
        """
        subject = self.spawn("simulate", *simulate)
        self.connect(("--paused", *stim), run, default_ports)
        self.expect(subject, "Listening to")
        self.wait(self._daemon_is_running, "the daemon to find its streams", self.daemon_process)

    def _daemon_is_running(self) -> bool:
        try:
            return self.daemon.receive_status(timeout=0.1)["state"] == "running"
        except TimeoutError:
            return False
