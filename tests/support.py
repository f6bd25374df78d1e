"""Small tools that tests in several folders share."""

import locale
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil

# Windows cannot send SIGTERM. There a command raises it in itself when its input is closed.
_WINDOWS = sys.platform == "win32"
_MODULE = "rtdeconv.cli.children" if _WINDOWS else "rtdeconv"


def accuracy(estimate, truth):
    """Energy of the truth over energy of the error, in dB."""
    error = np.sum((np.asarray(estimate, float) - truth) ** 2)
    return 10 * np.log10(np.sum(np.square(truth)) / max(error, 1e-300))


def wait_for(condition, what="the condition", timeout=30.0):
    """Poll until `condition()` is true, and return its value."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        assert time.monotonic() < deadline, f"timed out waiting for {what}"
        time.sleep(0.02)
    return value


def alive(processes):
    def runs(process):
        with suppress(psutil.NoSuchProcess):
            return process.is_running() and process.status() != psutil.STATUS_ZOMBIE

    return [process for process in processes if runs(process)]


def free_address():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return f"tcp://127.0.0.1:{probe.getsockname()[1]}"


def feed_in_chunks(push, data, sizes):
    """Call `push` on consecutive pieces of the last axis, cycling through `sizes`."""
    results, start = [], 0
    while start < data.shape[-1]:
        size = sizes[len(results) % len(sizes)]
        results.append(push(data[..., start : start + size]))
        start += size
    return results


class Command:
    """An `rtdeconv` command as a real process; a context manager that leaves none behind."""

    def __init__(self, *arguments, env=None, cwd=None, prefix=()):
        self._folder = tempfile.TemporaryDirectory(ignore_cleanup_errors=_WINDOWS)
        self._log = Path(self._folder.name) / "output"
        with self._log.open("wb") as log:
            self.process = subprocess.Popen(
                [*prefix, sys.executable, "-u", "-m", _MODULE, *map(str, arguments)],
                stdin=subprocess.PIPE if _WINDOWS else subprocess.DEVNULL,
                stdout=log,
                stderr=subprocess.STDOUT,
                env=env,
                cwd=cwd,
            )

    @property
    def output(self):
        return self._log.read_text(locale.getpreferredencoding(False), errors="replace")

    def wait_for_output(self, text, timeout=30.0):
        def seen():
            ended = self.process.poll() is not None
            output = self.output
            assert text in output or not ended, f"ended without {text!r}:\n{output}"
            return text in output

        wait_for(seen, repr(text), timeout)

    def wait(self, timeout=60.0):
        """The exit code, once the command ends by itself with no traceback."""
        code = self.process.wait(timeout)
        assert "Traceback" not in self.output, self.output
        return code

    def ask_to_stop(self):
        if _WINDOWS:
            self.process.stdin.close()
        else:
            self.process.terminate()

    def stop(self):
        self.ask_to_stop()
        return self.wait()

    def __enter__(self):
        return self

    def __exit__(self, kind, *_):
        self.ask_to_stop()
        try:
            self.process.wait(10)
        except subprocess.TimeoutExpired:
            self.process.kill()
            self.process.wait()
        if kind is not None:
            print(self.output)
        self._folder.cleanup()
