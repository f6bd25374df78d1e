"""A real sound path with no hardware: PortAudio into a PulseAudio null sink, recorded by parec."""

import os
import re
import shutil
import subprocess
import tempfile
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from tests.support import wait_for

SFREQ = 48_000
_MAP = "front-left,front-right,rear-left,rear-right"


def missing_program():
    return next((name for name in ("pulseaudio", "parec", "pactl") if not shutil.which(name)), None)


class VirtualCard:
    """A private four-channel sound server. Programs started with `env` play into it."""

    def __enter__(self):
        with ExitStack() as self._stack:
            folder = Path(self._stack.enter_context(tempfile.TemporaryDirectory()))
            socket, self._capture = folder / "native", folder / "capture"
            self.env = os.environ | {
                "PULSE_SERVER": f"unix:{socket}",
                "HOME": str(folder),
                "XDG_RUNTIME_DIR": str(folder),
                "XDG_CONFIG_HOME": str(folder),
            }
            # Whatever the machine's default output is, nothing may reach it.
            (folder / ".asoundrc").write_text("pcm.!default pulse\nctl.!default pulse\n")
            layout = f"rate={SFREQ} format=float32le channels=4 channel_map={_MAP}"
            server = ["pulseaudio", "-n", "--daemonize=no", "--exit-idle-time=-1", "--disable-shm"]
            server += ["-L", f"module-native-protocol-unix socket={socket}"]
            server += ["-L", f"module-null-sink sink_name=null norewinds=1 {layout}"]
            self.server = self._start(server, subprocess.DEVNULL)
            wait_for(socket.exists, "PulseAudio")
            self._start(
                f"parec -d null.monitor --latency-msec=20 --raw --format=float32le --rate={SFREQ} "
                f"--channels=4 --channel-map={_MAP}".split(),
                self._stack.enter_context(self._capture.open("wb")),
            )
            wait_for(self.n_frames, "the capture to begin")
            self._stack = self._stack.pop_all()
        return self

    def __exit__(self, *_):
        self._stack.close()

    def _start(self, command, stdout):
        process = subprocess.Popen(command, env=self.env, stdout=stdout, stderr=subprocess.DEVNULL)
        self._stack.callback(process.wait)
        self._stack.callback(process.kill)
        return process

    def pactl(self, *words):
        command = ["pactl", *map(str, words)]
        return subprocess.check_output(command, env=self.env, text=True).strip()

    def add_default_sink(self, name, sfreq=SFREQ):
        """Plug in a stereo device that the system prefers. Returns its module's number."""
        layout = (f"sink_name={name}", f"rate={sfreq}", "channels=2", "norewinds=1")
        self.pactl("set-default-source", "null.monitor")  # or the capture would follow the sink
        module = self.pactl("load-module", "module-null-sink", *layout)
        self.pactl("set-default-sink", name)
        # An idle sink would take on the rate of whatever plays.
        self._start(
            ["parec", "-d", f"{name}.monitor", f"--rate={sfreq}", "--latency-msec=20"],
            subprocess.DEVNULL,
        )
        wait_for(
            lambda: re.search(f"\t{name}.monitor.*RUNNING", self.pactl("list", "short", "sources"))
        )
        return module

    def n_frames(self):
        return self._capture.stat().st_size // 16

    def sounding(self):
        """Whether the newest 50 ms hold any sound."""
        first = max(self.n_frames() - SFREQ // 20, 0)
        return np.fromfile(self._capture, "<f4", offset=16 * first).any()

    def sound(self):
        """All that has been played so far, shape (samples, 4)."""
        wanted = self.n_frames() + SFREQ // 5
        wait_for(lambda: self.n_frames() >= wanted, "the capture to catch up")
        return np.fromfile(self._capture, "<f4", 4 * wanted).reshape(-1, 4)


def pulse_onsets(channel):
    """The first sample of each run of sound."""
    return np.flatnonzero(np.diff((channel != 0).astype(int), prepend=0) == 1)
