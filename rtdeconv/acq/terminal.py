"""The daemon's terminal output: notices as lines, and one line of status below them."""

import threading
import time
from collections import deque
from typing import Any, Self

from rich.console import Console
from rich.live import Live
from rich.text import Text

from rtdeconv.base.items import Notice
from rtdeconv.base.text import plain
from rtdeconv.base.units import roughly

_STYLES = {"info": "", "warning": "yellow", "error": "bold red"}
_STATES = {"running": "bold green", "stalled": "bold red", "failed": "bold red"}
_LOG_EVERY = 10.0  # seconds between status lines where they cannot be redrawn


def _decisions(result: dict[str, Any]) -> str:
    """Such as "absent", or "3 present, 1 open, about 40 s more"."""
    counts = {word: result[word] for word in ("present", "absent", "open") if result[word]}
    several = sum(counts.values()) > 1
    parts = [f"{count} {word}" if several else word for word, count in counts.items()]
    if result["open"] and result["time_needed"] is not None:
        parts.append(f"{roughly(result['time_needed'])} more")
    return ", ".join(parts)


def status_line(status: dict[str, Any]) -> Text:
    """A status as one line, the most urgent first, since a narrow terminal cuts its end."""
    recording, result = status["recording"], status["result"]
    parts = [(status["state"], _STATES.get(status["state"], "bold yellow"))]
    if recording["trouble"]:
        parts.append(("RECORDING IN TROUBLE", "bold white on red"))
    elif recording["active"]:
        parts.append(("recording", ""))
    else:
        parts.append(("recorded", "") if recording.get("bytes") else ("not recording", "yellow"))
    if status["streams"]["eeg"]["samples"]:
        minutes, seconds = divmod(int(status["block_time"]), 60)
        block = f"block {status['analysis'].get('block')} " if status["blocks"] else ""
        parts.append((f"{block}{minutes}:{seconds:02d}", ""))
        rejected = f" ({result['rejected']} rejected)" if result["rejected"] else ""
        parts.append((f"{result['events']} events{rejected}", ""))
        if decided := _decisions(result):
            parts.append((decided, "" if result["open"] else "green"))
        parts.append((f"lag {status['lag'] * 1e3:.0f} ms", "yellow" if status["lag"] > 1 else ""))
    if result["noise"] is not None:
        parts.append((f"noise {result['noise']:.3g} µV", ""))
    silence = status["analysis"].get("silence") if status["state"] == "running" else None
    if why := status["message"] or status["updates"]["trouble"] or silence:
        parts.append((why, "yellow"))
    line = Text(" | ").join(Text(plain(text), style) for text, style in parts)
    line.no_wrap, line.overflow = True, "ellipsis"
    return line


class Terminal:
    """Prints on a thread of its own: selecting text in a Windows console blocks every write."""

    def __init__(self, console: Console | None = None, quiet: bool = False) -> None:
        self._console = console or Console(highlight=False)
        self._console.on_broken_pipe = self._give_up  # type: ignore[method-assign]
        self._quiet = quiet
        self._notices: deque[Notice] = deque(maxlen=1000)
        self._status: dict[str, Any] | None = None
        self._logged: tuple[object, float] = (None, 0.0)
        self._wake = threading.Event()
        self._closing = False
        self._thread = threading.Thread(target=self._run, name="terminal", daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._closing = True
        self._wake.set()
        self._thread.join(5.0)

    def notice(self, notice: Notice) -> None:
        if notice.level != "info" or not self._quiet:
            self._notices.append(notice)
            self._wake.set()

    def status(self, status: dict[str, Any]) -> None:
        if not self._quiet:
            self._status = status
            self._wake.set()

    @staticmethod
    def _give_up() -> None:
        raise BrokenPipeError

    def _run(self) -> None:
        try:
            if self._console.is_interactive and not self._quiet:
                with Live(
                    Text(),
                    console=self._console,
                    auto_refresh=False,
                    redirect_stdout=False,
                    redirect_stderr=False,
                ) as live:
                    self._print_until_closed(live)
            else:
                self._print_until_closed(None)
        except OSError:
            pass  # nobody is reading any more, which is no reason to end a recording

    def _print_until_closed(self, live: Live | None) -> None:
        closing = False
        while not closing:
            self._wake.wait()
            self._wake.clear()
            closing = self._closing
            while self._notices:
                notice = self._notices.popleft()
                level = "" if notice.level == "info" else f"{notice.level.capitalize()}: "
                text = f"{time.strftime('%H:%M:%S')} {level}{plain(notice.message)}"
                self._console.print(Text(text, _STYLES[notice.level]), soft_wrap=True)
            if self._status is None:
                continue
            if live:
                live.update(self._line(self._status), refresh=True)
            else:
                self._log(self._status)

    def _log(self, status: dict[str, Any]) -> None:
        gist, now = self._gist(status)
        if gist != self._logged[0] or now >= self._logged[1] + _LOG_EVERY:
            self._logged = (gist, now)
            self._console.print(self._line(status).plain, markup=False, emoji=False, soft_wrap=True)

    def _line(self, status: dict[str, Any]) -> Text:
        return status_line(status)

    def _gist(self, status: dict[str, Any]) -> tuple[object, float]:
        """What calls for a new line when it changes, and the time by which lines are spaced."""
        gist = status["state"], status["message"], bool(status["recording"]["trouble"])
        return gist, status["uptime"]
