"""Where PulseAudio or PipeWire really sends this process's sound, as ``pactl`` tells it.

Behind ALSA's ``default``, the sound server picks the device, resamples, and moves the sound when
the device goes. PortAudio sees none of that.
"""

import os
import re
import subprocess
import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

_PATIENCE = 2.0  # seconds for an answer, which takes 10 ms unless the server is frozen
_JOINING = 0.05  # seconds between looks, until the server's events arrive


@dataclass(frozen=True)
class Sink:
    """A sound server's device, as one stream meets it."""

    name: str  # with its active port, since one device may switch from earphones to speakers
    sfreq: float
    channels: int
    volume: str  # of the device and of the stream


def _pactl_options() -> dict[str, Any]:
    return {
        "stdin": subprocess.DEVNULL,
        "stdout": subprocess.PIPE,
        "stderr": subprocess.DEVNULL,
        "env": os.environ | {"LC_ALL": "C"},  # its headings are translated
        "encoding": "utf-8",
        "errors": "replace",
        "start_new_session": True,  # Ctrl-C must not end the watch before the sound
    }


def _entries(kind: str) -> dict[str, str]:
    """The text of each of the server's ``sinks`` or ``sink-inputs``, by its number."""
    try:
        text = subprocess.run(["pactl", "list", kind], timeout=_PATIENCE, **_pactl_options()).stdout
    except (OSError, subprocess.TimeoutExpired):
        return {}
    parts = re.split(r"^Sink (?:Input )?#(\d+)$", text, flags=re.MULTILINE)
    return dict(zip(parts[1::2], parts[2::2], strict=True))


def _field(entry: str, name: str) -> str:
    found = re.search(rf"^\t{name}: (.*)$", entry, re.MULTILINE)
    return found[1] if found else ""


def _volume(entry: str) -> str:
    if _field(entry, "Mute") == "yes":
        return "muted"
    each = re.findall(r"(\d+%)(?: / +(\S+ dB))?", _field(entry, "Volume"))
    return " and ".join(dict.fromkeys(f"{share} ({db})" if db else share for share, db in each))


def find_sink() -> Sink | None:
    """The sink of this process's open stream; None if no sound server tells of one."""
    ours = f'application.process.id = "{os.getpid()}"'
    streams = [entry for entry in _entries("sink-inputs").values() if ours in entry]
    if not streams:
        return None
    stream = streams[-1]
    sink = _entries("sinks").get(_field(stream, "Sink"), "")
    layout = re.search(r"(\d+)ch (\d+)Hz", _field(sink, "Sample Specification"))
    if not layout:
        return None
    name = ", ".join(filter(None, (_field(sink, "Name"), _field(sink, "Active Port"))))
    volume = f"{_volume(sink)} for the device, {_volume(stream)} for this program"
    return Sink(name, float(layout[2]), int(layout[1]), volume)


class SinkWatch:
    """Calls `seen` with the sink now and whenever it may have changed, on threads of its own.

    `lost` is called if the watch ends before `close`.
    """

    def __init__(self, seen: Callable[[Sink], None], lost: Callable[[], None]) -> None:
        self._seen, self._lost = seen, lost
        self._joined = self._closed = False
        self._changed = threading.Event()
        self._process = subprocess.Popen(["pactl", "subscribe"], **_pactl_options())
        for job in (self._listen, self._look):
            threading.Thread(target=job, name="sink watch", daemon=True).start()

    def close(self) -> None:
        self._closed = True
        self._changed.set()
        self._process.kill()
        self._process.wait()

    def _listen(self) -> None:
        assert self._process.stdout
        with self._process.stdout as events:
            for line in events:
                self._joined = True
                if " on sink" in line or " on card" in line:
                    self._changed.set()
        if not self._closed:
            self._lost()

    def _look(self) -> None:
        # A look is itself an event. Once one has been heard, no later change can be missed.
        while not self._closed:
            self._changed.clear()
            joined, sink = self._joined, find_sink()
            if sink:
                self._seen(sink)
            self._changed.wait(None if sink and joined and not self._closed else _JOINING)
