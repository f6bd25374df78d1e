"""Commands as child processes that cannot outlive their parent.

A child's standard input is a pipe that only the parent holds. However the parent ends, even by
SIGKILL, the system closes that pipe, and the child takes this as its order to stop. The same
closing is the clean way to stop a child on Windows, which has no SIGTERM to send.
"""

import itertools
import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Mapping, Sequence
from pathlib import Path

import rtdeconv
from rtdeconv.base.errors import RtdeconvError

_GRACE = 8.0  # s for a child to end by itself


class Child:
    """``rtdeconv ARGUMENTS``, with its output kept in `folder`."""

    def __init__(self, arguments: Sequence[object], folder: Path, env: Mapping[str, str]) -> None:
        self.name = f"rtdeconv {arguments[0]}"
        logs = (folder / f"{arguments[0]}{f'-{n}' * (n > 1)}.log" for n in itertools.count(1))
        self._log = next(log for log in logs if not log.exists())
        self._read = 0
        # Files in the user's folder must not shadow modules, unless it holds this very package.
        here = Path(rtdeconv.__file__).resolve().parents[1] == Path.cwd().resolve()
        python = [sys.executable, "-u", "-X", "utf8", *([] if here else ["-P"])]
        with self._log.open("wb") as log:
            self._process = subprocess.Popen(
                [*python, "-m", "rtdeconv.cli.children", *map(str, arguments)],
                stdin=subprocess.PIPE,
                stdout=log,
                stderr=subprocess.STDOUT,
                env=env,
                # Ctrl-C goes to the parent alone, which stops the children in order.
                start_new_session=True,
                creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
            )

    @property
    def output(self) -> str:
        return self._log.read_text(encoding="utf-8", errors="replace")

    def new_lines(self) -> list[str]:
        """The whole lines that it has printed since the last call."""
        with self._log.open("rb") as log:
            log.seek(self._read)
            whole, end, _ = log.read().rpartition(b"\n")
        self._read += len(whole) + len(end)
        return whole.decode(errors="replace").splitlines()

    @property
    def code(self) -> int | None:
        """The exit code; None while it runs."""
        return self._process.poll()

    def failure(self) -> RtdeconvError:
        """The error to raise for a child that should not have ended."""
        last = "".join(f"\n  {line}" for line in self.output.strip().splitlines()[-12:])
        said = f" Its last output was:{last}" if last else ""
        if "\n  Error: " in last and self.code in (1, 2):  # it has said why
            said = " " + last.rpartition("\n  Error: ")[2]
        return RtdeconvError(f"{self.name} ended unexpectedly (exit code {self.code}).{said}")

    def ask_to_stop(self) -> None:
        if self._process.stdin:
            self._process.stdin.close()

    def close(self) -> None:
        """Stop it, by force if need be, and wait until it is gone."""
        self.ask_to_stop()
        try:
            self._process.wait(_GRACE + 2)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()


def _stop_with_parent(pipe: int) -> None:
    while os.read(pipe, 1024):
        pass
    if sys.platform == "win32":
        signal.raise_signal(signal.SIGTERM)  # os.kill would end the process at once
    else:
        os.kill(os.getpid(), signal.SIGTERM)
    time.sleep(_GRACE)
    os._exit(1)


def follow_parent() -> None:
    """In a child: take the closing of standard input as the order to stop."""
    # On Windows, a read that is pending on standard input itself blocks the loading of DLLs.
    pipe = os.dup(0)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    threading.Thread(target=_stop_with_parent, args=(pipe,), daemon=True).start()
